"""Results about diagonal sections."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.copula import CubeFunction
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import part
from jaxcop._core.point import Point
from jaxcop._curves.built_in import UnitCurve
from jaxcop._curves.calculus import elementwise
from jaxcop._curves.conditions import CELLS, Graph, Validated, graph_of, tabulate
from jaxcop._families.diagonals.bertino import Bertino
from jaxcop._families.diagonals.given_diagonal import is_diagonal, require_diagonal
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.arithmetic.floats import interior
from jaxcop._numerics.arithmetic.logspace import largest, total
from jaxcop._numerics.arrays import eagerly
from jaxcop._numerics.autodiff.slopes import value_and_slope
from jaxcop._numerics.calculus.maxima import Search, maximum


class BertinoQuasiCopula(Validated):
    delta: Any = part()
    _constructor = "theory.bertino_quasi_copula"

    def __init__(self, delta: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> None:
        super().__init__(dim, delta=as_function(delta, self._name), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"delta": partial(require_diagonal, dim=self.dim)}

    @property
    def _cdf_error(self) -> float:
        return self.dim * float(jnp.finfo(self._dtype).eps) ** (2 / 3)

    def _cdf(self, u: Point) -> Array:
        """One search between each coordinate and the next, so that the formula's own kinks are at the ends."""
        x = jnp.sort(u.value)

        def bound(delta: Any, x: Array, k: Array, s: Array) -> Array:
            t = interior(x[k] * (1 - s) + x[k + 1] * s)
            return call_scalar(delta, off_zero(t)) - total(jnp.where(jnp.arange(len(x)) <= k, t - x, 0))

        def highest(k: Array) -> Array:
            return maximum(Search(x.dtype, points=33), Partial(bound, self.delta, x, k))[0]

        return largest(jax.vmap(highest)(jnp.arange(self.dim - 1)))


def bertino_quasi_copula(delta: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> CubeFunction:
    """The largest value over t of δ(t) − Σ (t − uₖ)⁺: the smallest quasi-copula with the diagonal δ.

    In two dimensions it equals `Bertino`. Above, it need not be a copula: the smallest diagonal gives Wⁿ
    (Mesiar, Kalická and Šipeky, after Proposition 3).

    >>> round(float(jc.theory.bertino_quasi_copula(lambda t: t**3, 3).cdf([0.5, 0.5, 0.75])), 6)
    0.125
    """
    return BertinoQuasiCopula(delta, dim, validate=validate)


def on_both_diagonals(delta: Callable[..., Any], *, validate: bool = True) -> Bertino:
    """The copula with the diagonal δ and all its mass on the square's two diagonals, which is a `Bertino`.

    t − δ(t) must be symmetric about 1/2, and rise until there. The cdf is δ(min(u, v)) where u + v ≤ 1, and
    δ(max(u, v)) − |u − v| elsewhere (Nelsen 2006, Exercise 3.34).

    >>> float(jc.theory.on_both_diagonals(jnp.square).cdf([0.5, 0.75]))
    0.3125
    """
    fn = as_function(delta, "on_both_diagonals")
    with eagerly(fn):
        d = graph_of(fn, "delta", "on_both_diagonals") if validate else None
    if d is not None:
        shortfall = d.t - d.y
        d.non_negative(-np.abs(shortfall - shortfall[..., ::-1]), "t - delta(t) to be symmetric about 1/2")
        d.rising(shortfall[..., : CELLS // 2 + 1], "t - delta(t) to be non-decreasing up to 1/2")
    return Bertino(fn, validate=validate)


def _height_and_slope(delta: Any, t: Array) -> tuple[Array, Array]:
    return value_and_slope(partial(call_scalar, delta), t)


def is_extreme_diagonal(delta: Callable[..., Any], dim: int = 2) -> bool:
    """Whether δ is a diagonal in `dim` dimensions that is no mixture of two others, judged on a grid.

    Its slope must be 0 or `dim` wherever δ(t) < t. Ordinal sums of the smallest diagonal are examples
    (Mesiar, Kalická and Šipeky, before Proposition 5).

    >>> jc.theory.is_extreme_diagonal(lambda t: jnp.maximum(2 * t - 1, 0)), jc.theory.is_extreme_diagonal(jnp.square)
    (True, False)
    """
    fn = as_function(delta, "is_extreme_diagonal")
    if not is_diagonal(fn, dim):
        return False
    t = (np.arange(4 * CELLS) + 0.618) / (4 * CELLS)  # off the kinks at round numbers
    with eagerly(fn):
        heights, slopes = tabulate(_height_and_slope, fn, t)
    noise = 64 * float(jnp.finfo(fn._dtype).eps)
    return bool(np.all((t - heights <= noise) | (np.minimum(slopes, dim - slopes) <= dim * noise)))


class SurvivalDiagonal(UnitCurve):
    delta: Any = part()
    _constructor = "theory.survival_diagonal"

    def _at(self, t: Array) -> Array:
        return t - ((1 - t) - elementwise(self.delta)(interior(1 - t)))


def survival_diagonal(delta: Callable[..., Any]) -> UnitCurve:
    """2t − 1 + δ(1 − t): the diagonal of the survival copula of any bivariate copula with the diagonal δ.

    It keeps the parameters of δ. Building a copula from it and rotating that by 180 degrees gives the dual
    of the construction, which has the diagonal δ again (Mesiar, Kalická and Šipeky, after Proposition 5).

    >>> float(jc.theory.survival_diagonal(lambda t: t**3 / 4 + 3 * t / 4)(0.5))
    0.40625
    """
    return SurvivalDiagonal(delta=as_function(delta, "survival_diagonal"))
