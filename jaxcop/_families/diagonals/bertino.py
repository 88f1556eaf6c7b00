"""The smallest copula with a given diagonal δ, written in its shortfall t − δ(t)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import part
from jaxcop._core.point import Point
from jaxcop._curves.calculus import Curve, elementwise
from jaxcop._curves.conditions import CELLS, Graph, Validated, refuse
from jaxcop._families.base_classes import Exchangeable, Singular
from jaxcop._families.diagonals.given_diagonal import diagonal_tail, require_diagonal
from jaxcop._families.shared_formulas import off_zero, ordered
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, interior
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.autodiff.slopes import slope

_MAX_VALLEYS = 64


class _SmallestWithDiagonal(Singular, Exchangeable, Validated):
    delta: Any = part()
    # Parameters move mass between the diagonal and the curves on either side.
    _sample_gradient = "none"

    def __init__(self, delta: Callable[..., Any], *, validate: bool = True) -> None:
        super().__init__(delta=as_function(delta, self._name), validate=validate)

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return diagonal_tail(self.delta, corner[0]) if corner[0] == corner[1] else super()._tail_coefficient(corner)

    def _from_the_ends(self, low: Array, high: Array) -> Array:
        """The cdf if the shortfall over [low, high] is smallest at an end."""
        d = elementwise(self.delta)
        return jnp.maximum(d(off_zero(low)), d(off_zero(high)) - (high - low))


def _valleys(d: Curve, dtype: np.dtype) -> tuple[Array, Array]:
    """The places and depths of the shortfall's local minima, padded with copies of a harmless point."""
    ticks = interior(jnp.linspace(0, 1, CELLS + 1, dtype=dtype))

    def falls(t: Array) -> Array:
        return slope(d)(off_zero(t)) > 1 + 8 * epsilon(t)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        further = falls(middle)
        return jnp.where(further, middle, bracket[0]), jnp.where(further, bracket[1], middle)

    falling = falls(ticks)
    turns = falling[:-1] & ~falling[1:]
    cells = jnp.nonzero(turns, size=_MAX_VALLEYS, fill_value=CELLS // 2)[0]
    low, high = loops.fori_loop(0, jnp.finfo(dtype).nmant, halve, (ticks[cells], ticks[cells + 1]))
    # A step to each side clears a kink, where a slope would be the average of two.
    sides = interior(jnp.stack([low - 2 * epsilon(low), high + 2 * epsilon(high)]))
    left, right = lax.stop_gradient(1 - slope(d)(sides))
    # A kink slides with the parameters, and sinks by the blend of its two sides that is level.
    share = jnp.where((left < 0) & (right > 0), right / (right - left), 0)
    depths = sides - d(sides)
    return low, nan_unless(turns.sum() <= _MAX_VALLEYS, share * depths[0] + (1 - share) * depths[1])


class Bertino(_SmallestWithDiagonal):
    """min(u, v) − min(t − δ(t)) over t between u and v: the smallest copula with the diagonal δ.

    δ must pass `is_diagonal`. Up to 64 local minima of t − δ(t) are found to full precision, if
    they are further than 1/1024 from a local maximum (Nelsen 2006, equation 3.2.23).

    >>> float(jc.Bertino(jnp.square).cdf([0.25, 0.5]))
    0.0625
    """

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        def test(d: Graph, name: str) -> None:
            require_diagonal(d, name)
            falling = np.diff(d.t - d.y) < -d.tolerance
            if (count := (falling[..., :-1] & ~falling[..., 1:]).sum(-1).max()) > _MAX_VALLEYS:
                refuse(self._name, f"at most {_MAX_VALLEYS} local minima of t - delta(t)", f"with {count}")

        return {"delta": test}

    def _cdf(self, u: Point) -> Array:
        low, high = (x.value for x in ordered(u))
        places, depths = _valleys(elementwise(self.delta), low.dtype)
        ends = self._from_the_ends(low, high)
        inner = low - jnp.min(depths + jnp.where((low < places) & (places < high), 0, 2))
        return jnp.where(inner <= ends, ends, inner)


class MayorTorrens(_SmallestWithDiagonal):
    """max(0, δ(max(u, v)) − |u − v|), for a diagonal whose slope is at least 1 wherever δ > 0.

    It equals `Bertino` of the same diagonal, with no search (Mesiar and Komorníková, section 5).

    >>> float(jc.MayorTorrens(lambda t: jnp.maximum(1.5 * t - 0.5, 0)).cdf([0.5, 0.75]))
    0.375
    """

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        def test(d: Graph, name: str) -> None:
            require_diagonal(d, name)
            d.rising(np.where(d.y > d.tolerance, d.y - d.t, -1), "delta(t) - t to be non-decreasing where delta > 0")

        return {"delta": test}

    def _cdf(self, u: Point) -> Array:
        return self._from_the_ends(*(x.value for x in ordered(u)))
