"""Users' functions as parts of a model, with their arrays as its parameters."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import Module, constant, parameter, show, static
from jaxcop._numerics.arrays import as_floats, is_float


class _Opaque:
    """Makes any object fit for a pytree's structure: equal if hashable and equal, or identical."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            hash(value)
            self._key = (type(value), value)
        except TypeError:
            self._key = (type(value), id(value))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and self._key == other._key


class Parametric(Module):
    """A function with named, fittable parameters: calling it with `x` calls `fn(x, **parameters)`.

    `bounds` maps a parameter's name to its `(low, high)`. Finite bounds belong to the domain, and
    a parameter without bounds is any real number. An array is one parameter, not a batch; use
    `vmap` for a batch.

    >>> power = jc.Parametric(lambda t, alpha: t**alpha, bounds={"alpha": (0, 1)}, alpha=0.5)
    >>> float(power(0.25)), float(power.alpha)
    (0.5, 0.5)
    """

    _fn: _Opaque = static()

    def __init__(
        self,
        fn: Callable[..., Any],
        bounds: Mapping[str, tuple[float, float]] | None = None,
        **parameters: Any,
    ) -> None:
        bounds = dict(bounds or {})
        _require_callable(fn, "Parametric")
        if unknown := sorted(bounds.keys() - parameters.keys()):
            raise ValueError(f"Parametric has bounds for {unknown[0]} but no value; pass {unknown[0]}=...")
        if reserved := [name for name in parameters if hasattr(Parametric, name)]:
            raise ValueError(f"Parametric cannot hold a parameter called {reserved[0]}; rename it.")
        fields = []
        for name, value in parameters.items():
            low, high = (float(bound) for bound in bounds.get(name, (-math.inf, math.inf)))
            if not low < high:
                raise ValueError(f"The bounds of {name} must be (low, high) with low < high, got {(low, high)}.")
            fields.append((name, parameter(Interval(low, high), rank=as_floats(value, name).ndim)))
        self.__dict__["_fields"] = (*self._fields, *fields)
        super().__init__(_fn=_Opaque(fn), **parameters)

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name, _, _ in self._parameters()}

    def __call__(self, *args: Any) -> Any:
        return self._fn.value(*args, **self._values())

    def __repr__(self) -> str:
        values = "".join(f", {name}={show(value)}" for name, value in self._values().items())
        return f"Parametric({_describe(self._fn.value)}{values})"


class Function(Module):
    """How a model holds a plain function or a callable pytree, as in `from_generator(network).phi`.

    Its float arrays are parameters, and everything else is held fixed, since a network keeps its
    activation functions among its leaves, where `jit` cannot take them. Attributes are read from
    the callable.
    """

    _structure: Any = static()
    _slots: tuple[str | _Opaque, ...] = static()

    def __init__(self, fn: Callable[..., Any]) -> None:
        leaves, structure = jax.tree_util.tree_flatten_with_path(fn)
        slots: list[str | _Opaque] = []
        fields, arrays = [], {}
        for path, leaf in leaves:
            if not isinstance(leaf, Array | np.ndarray | np.floating | float):
                slots.append(_Opaque(leaf))
                continue
            name = jax.tree_util.keystr(path)  # never an identifier, so it cannot shadow a method
            leaf = np.float64(leaf) if type(leaf) is float else leaf
            rank = jnp.ndim(leaf)
            fields.append((name, parameter(Interval(), rank=rank) if is_float(leaf) else constant(rank)))
            slots.append(name)
            arrays[name] = leaf
        self.__dict__["_fields"] = (*self._fields, *fields)
        super().__init__(_structure=structure, _slots=tuple(slots), **arrays)

    def unwrap(self) -> Any:
        """The callable as it was given, with the current values of its arrays."""
        leaves = [slot.value if isinstance(slot, _Opaque) else vars(self)[slot] for slot in self._slots]
        return jax.tree.unflatten(self._structure, leaves)

    def __call__(self, *args: Any) -> Any:
        return self.unwrap()(*args)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.unwrap(), name)

    def __repr__(self) -> str:
        return _describe(self.unwrap())


def _describe(fn: Any) -> str:
    return getattr(fn, "__name__", None) or f"<{type(fn).__name__}>"


def _require_callable(fn: Any, owner: str) -> None:
    if not callable(fn):
        raise TypeError(f"{owner} needs a function, got {fn!r}.")


def as_function(fn: Any, owner: str) -> Any:
    """A user's callable as a module, to be stored in a `part()` field of `owner`."""
    _require_callable(fn, owner)
    return fn if isinstance(fn, Module) else Function(fn)


def call_scalar(fn: Callable[..., Any], *args: Array) -> Array:
    """Call a user's function that returns one number, in the precision of its first argument."""
    value = jnp.asarray(fn(*args))
    if value.size != 1:
        raise ValueError(
            f"{fn!r} must return one number for one point, got shape {value.shape}. "
            "Write it for a single point; batching is automatic."
        )
    return value.reshape(()).astype(args[0].dtype)


def holds_function(module: Module) -> bool:
    """Whether a model, or any of its parts, has a user's function, which may close over traced values."""
    return isinstance(module, Function | Parametric) or any(map(holds_function, module._parts()))
