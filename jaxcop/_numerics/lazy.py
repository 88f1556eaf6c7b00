"""SciPy's modules, imported on first use, so that importing jaxcop stays quick."""

import importlib
from typing import Any


class _Lazy:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self.__dict__[name] = value = getattr(importlib.import_module(self._module), name)
        return value


fft: Any = _Lazy("scipy.fft")
special: Any = _Lazy("scipy.special")
