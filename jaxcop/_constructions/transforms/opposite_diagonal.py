"""A copula with a given opposite diagonal: the diagonal copula, reflected."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._constructions.transforms.symmetries import Reflected
from jaxcop._core.copula import Copula
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import Module, part
from jaxcop._core.point import Point
from jaxcop._curves.conditions import Graph, Validated
from jaxcop._families.diagonals.given_diagonal import DiagonalCopula
from jaxcop._families.shared_formulas import excess, off_zero


class ReflectedSection(Module):
    """The diagonal t − ω(t) of a copula whose reflection has the opposite diagonal ω."""

    omega: Any = part()

    def __call__(self, t: Array) -> Array:
        return t - call_scalar(self.omega, t)


def _require_opposite_diagonal(omega: Graph, name: str) -> None:
    omega.non_negative(omega.y, "omega >= 0")
    omega.non_negative(np.minimum(omega.t, 1 - omega.t) - omega.y, "omega(t) <= min(t, 1 - t)")
    omega.slopes_between(-1, 1, "an omega whose slope is between -1 and 1")


class OppositeDiagonal(Validated, Reflected):
    """max(0, u + v − 1, (u + v − 1 + ω(u) + ω(1 − v))/2), a singular copula with C(t, 1 − t) = ω(t).

    It needs 0 ≤ ω(t) ≤ min(t, 1 − t) and |ω′| ≤ 1 (Mesiar and Komorníková, section 5).

    >>> float(jc.OppositeDiagonal(lambda t: t * (1 - t)).cdf([0.5, 0.5]))
    0.25
    """

    base: DiagonalCopula

    def __init__(self, omega: Callable[..., Any], *, validate: bool = True) -> None:
        base = DiagonalCopula(ReflectedSection(omega=as_function(omega, "OppositeDiagonal")), validate=False)
        Copula.__init__(self, base=base, axes=(1,), validate=validate)

    def __repr__(self) -> str:
        return f"OppositeDiagonal(omega={self.omega!r}{'' if self.validate else ', validate=False'})"

    @property
    def omega(self) -> Any:
        """The opposite diagonal that it was built from."""
        return self.base.delta.omega

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"omega": _require_opposite_diagonal}

    def _cdf(self, u: Point) -> Array:
        sections = call_scalar(self.omega, off_zero(u.value[0])) + call_scalar(self.omega, u.complement[1])
        return jnp.maximum(jnp.maximum(excess(u), 0), (excess(u) + sections) / 2)
