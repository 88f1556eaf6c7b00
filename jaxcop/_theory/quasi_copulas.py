"""Quasi-copulas with much negative mass, and the envelopes of a whole family."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._constructions.parts import member
from jaxcop._core import evaluate
from jaxcop._core.arguments import as_count
from jaxcop._core.copula import CubeFunction
from jaxcop._core.parameters.domains import REAL, Interval
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import parameter, part, show, static
from jaxcop._core.point import Point
from jaxcop._numerics.arrays import as_floats, eagerly, float_dtype
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.maxima import Search, maximum


def _cell_of(u: Array, count: int, fn: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    """On a regular grid: u within its cell, the cell's volume, and the rest of the bilinear form of `fn(indices)`."""
    index = jnp.clip(jnp.floor(u * count), 0, count - 1)
    x, y = local = u * count - index
    corners = index[None] + jnp.array([[0, 0], [1, 0], [0, 1], [1, 1]], u.dtype)
    origin, right, top, far = jnp.vectorize(fn, signature="(2)->()")(corners)
    return local, far - right - top + origin, origin + x * (right - origin) + y * (top - origin)


def _diamond(u: Array, order: int) -> Array:
    """The quasi-copula whose cells hold ±1/order in turn, within a diamond that touches each side. `order` is odd."""

    def at_node(index: Array) -> Array:
        both = index[0] + index[1]
        # The running sums are as near to the middle of their range as their parity allows.
        level = order // 2 + (both - order // 2) % 2
        return (both - jnp.clip(level, jnp.abs(index[0] - index[1]), jnp.minimum(both, 2 * order - both))) / (2 * order)

    local, volume, rest = _cell_of(u, order, at_node)
    return rest + volume * local[0] * local[1]


class Rippled(CubeFunction):
    """The mass that `q` gives to each cell of a grid is laid out as a diamond of both signs."""

    q: CubeFunction = part()
    grid: int = static()
    order: int = static()

    def _check(self) -> None:
        if as_count(self.grid, "grid", 1) and as_count(self.order, "order", 1) % 2 == 0:
            raise ValueError(f"A diamond needs an odd order, got {self.order}.")

    def __repr__(self) -> str:
        return f"theory.with_negative_mass({self.q!r}, {(self.order // 2) ** 2 / self.order:g}, {1 / self.grid:g})"

    def _cdf(self, u: Point) -> Array:
        local, volume, rest = _cell_of(u.value, self.grid, lambda index: evaluate.cdf_at(self.q, index / self.grid))
        return rest + volume * _diamond(local, self.order)


def with_negative_mass(q: CubeFunction, mass: float, tolerance: float) -> CubeFunction:
    """A quasi-copula within `tolerance` of the bivariate `q`, with more than `mass` of negative volume.

    That volume is in cells of a regular grid, which has the result's `grid * order` of them on each side
    (Nelsen 2006, Theorem 6.2.4).

    >>> q = jc.theory.with_negative_mass(jc.Independence(), 0.25, 1.0)
    >>> round(float(q.volume([1 / 3, 1 / 3], [2 / 3, 2 / 3])), 4)
    -0.3333
    """
    if not isinstance(q, CubeFunction):
        raise TypeError(f"with_negative_mass needs a copula or a quasi-copula, got {q!r}.")
    if q.dim != 2 or not (0 <= mass < math.inf and 0 < tolerance < math.inf):
        raise ValueError(
            "with_negative_mass needs two dimensions, a finite mass >= 0 and a finite tolerance > 0, "
            f"got {q.dim}, {mass} and {tolerance}."
        )
    # A diamond of order 2k + 1 has k² negative cells.
    grid, order = math.ceil(1 / tolerance), 2 * math.floor(mass + math.sqrt(mass * (mass + 1))) + 3
    if (grid * order) ** 2 * float(np.finfo(q._dtype).eps) > order:
        raise ValueError(
            f"with_negative_mass needs {grid * order:,} cells a side, whose volumes {q._dtype} cannot resolve. "
            "Ask for less mass or a wider tolerance."
        )
    return Rippled(q=q, grid=grid, order=order)


class FamilyEnvelope(CubeFunction):
    family: Any = part()
    low: Array = parameter(REAL)
    high: Array = parameter(lambda self: Interval(self.low))
    upper: bool = static()
    _constructor = "theory.envelopes"

    def __repr__(self) -> str:
        return f"{self._name}({self.family!r}, {show(self.low)}, {show(self.high)})[{int(self.upper)}]"

    @property
    def _cdf_error(self) -> float:
        return 16 * float(jnp.finfo(self._dtype).eps) ** (2 / 3)

    def _signed(self, u: Point, s: Array) -> Array:
        index = self.low * (1 - s) + self.high * s
        c = member(
            self.family,
            jnp.where(index < self.low, self.low, jnp.where(index > self.high, self.high, index)),
            self._name,
            CubeFunction,
        )
        return nan_unless(c._is_valid(), c._cdf(u) if self.upper else -c._cdf(u))

    def _cdf(self, u: Point) -> Array:
        height, _ = maximum(Search(u.value.dtype, points=33), Partial(FamilyEnvelope._signed, self, u))
        return height if self.upper else -height


def envelopes(family: Callable[..., Any], low: ArrayLike, high: ArrayLike) -> tuple[CubeFunction, CubeFunction]:
    """The pointwise `(infimum, supremum)` of `family(theta)` over low ≤ θ ≤ high: two quasi-copulas.

    The members are copulas or quasi-copulas. At each point 264 values of θ are tried, and the best eight
    peaks refined, so a narrower peak can be missed (Nelsen 2006, Theorem 6.2.5).

    >>> lower, upper = jc.theory.envelopes(jc.FGM, -1, 0.5)
    >>> round(float(upper.cdf([0.5, 0.5])), 6)
    0.28125
    """
    fn, low, high = as_function(family, "envelopes"), as_floats(low, "low"), as_floats(high, "high")
    with eagerly((fn, low, high)):  # a concrete member checks itself
        ends = (jnp.asarray(end, float_dtype((low, high))).ravel()[0] for end in (low, high))
        dim = min(member(fn, end, "envelopes", CubeFunction).dim for end in ends)
    lower, upper = (FamilyEnvelope(dim, family=fn, low=low, high=high, upper=side) for side in (False, True))
    return lower, upper
