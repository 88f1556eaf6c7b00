"""A margin's class, in the place of a margin that is yet to be fitted."""

from typing import Any, NoReturn

from jax import Array

from jaxcop._core.parameters.module import static
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.foreign import as_margin


class Unfitted(Univariate):
    family: type[Univariate] = static()
    _is_stored = False
    _is_unfitted = True

    def __repr__(self) -> str:
        return self.family.__name__

    def _started(self, column: Array, weights: Array | None) -> Univariate:
        return self.family._from_data(column, weights)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            f"The margin {self!r} is a class, which has no parameters until it is fitted. "
            "Pass an instance of it, or use the model that fit returns, result.model."
        )

    _point = _log_prob = _quantile = _refuse


def as_margin_or_class(value: Any, owner: str) -> Univariate:
    is_class = isinstance(value, type) and issubclass(value, Univariate)
    return Unfitted(family=value) if is_class else as_margin(value, owner)
