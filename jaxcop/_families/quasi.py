"""Quasi-copulas: uniform margins and slopes between 0 and 1, but boxes may have negative volume."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import CubeFunction
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import part, static
from jaxcop._core.point import Point
from jaxcop._curves.conditions import refuse, require_testable, tolerance
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.arithmetic.logspace import largest, smallest, total
from jaxcop._numerics.arrays import is_concrete

_LINES_PER_AXIS = 128
_TICKS = 65


@jax.jit
def _values(q: CubeFunction, points: Array) -> Array:
    return vectorize(lambda q, u: jax.vmap(lambda x: q._cdf(Point.of(x)))(u), q, points, ranks=(2,))


class QuasiCopula(CubeFunction):
    """The quasi-copula `fn(u)`, for one point of shape `[dim]` (Nelsen 2006, Definition 6.2.6).

    It has `cdf`, `volume` and `diagonal`, and no sampler. The boundary conditions and the slopes
    are tested along lines parallel to each axis; `check` covers a whole grid.

    >>> q = jc.QuasiCopula(lambda u: jnp.maximum(u.sum() - 2, 0), dim=3)
    >>> float(q.volume([0.5] * 3, [1.0] * 3))
    -0.5
    """

    fn: Any = part()
    validate: bool = static()

    def __init__(self, fn: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> None:
        super().__init__(dim, fn=as_function(fn, "QuasiCopula"), validate=validate)

    def _cdf(self, u: Point) -> Array:
        return call_scalar(self.fn, off_zero(u.value))

    def _check(self) -> None:
        if not self.validate:
            return
        require_testable(self._name, self.dim, "Pass validate=False.")
        ticks = np.linspace(0, 1, _TICKS)
        # Most of a high-dimensional quasi-copula is near 0, so the lines crowd toward the top.
        anchors = np.random.default_rng(0).uniform(size=(_LINES_PER_AXIS, 1, self.dim)) ** (2 / self.dim)
        anchors[0] = 1
        for axis in range(self.dim):
            points = np.where(np.arange(self.dim) == axis, ticks[:, None], anchors)
            values = _values(self, points.reshape(-1, self.dim).astype(self._dtype))
            if not is_concrete(values):
                return
            q = np.asarray(values, float).reshape(-1, _LINES_PER_AXIS, _TICKS)
            on_edge = np.arange(_LINES_PER_AXIS)[:, None] == 0
            misses = {
                "finite values": np.where(np.isfinite(q), 0, np.inf),
                "the value 0 where a coordinate is 0": np.where(ticks == 0, np.abs(q), 0),
                "uniform margins": np.where(on_edge, np.abs(q - ticks), 0),
                "a function that never decreases": np.maximum.accumulate(q, -1) - q,
                "slopes of at most 1": np.maximum.accumulate(ticks - q, -1) - (ticks - q),
            }
            for condition, miss in misses.items():
                if miss.max() > tolerance(values) * self.dim:
                    worst = np.unravel_index(np.argmax(miss), miss.shape)[1:]
                    refuse(self._name, condition, f"at u = {points[worst].round(4).tolist()}", miss.max())


class FrechetLowerBound(CubeFunction):
    """Wⁿ(u) = max(Σuₖ − n + 1, 0), which lies below every copula, and is one only for n = 2.

    Nelsen (2006), Exercise 6.8.

    >>> float(jc.FrechetLowerBound(4).volume([0.5] * 4, [1.0] * 4))
    -1.0
    """

    def __init__(self, dim: int = 2) -> None:
        super().__init__(dim)

    def _cdf(self, u: Point) -> Array:
        return jnp.maximum(1 - total(u.complement), 0)


class _Envelope(CubeFunction):
    copulas: tuple[CubeFunction, ...] = part()

    def __init__(self, copulas: Iterable[CubeFunction]) -> None:
        members = tuple(copulas) if isinstance(copulas, Iterable) else ()
        if not members or not all(isinstance(member, CubeFunction) for member in members):
            raise TypeError(f"{self._name} needs a non-empty list of copulas or quasi-copulas, got {copulas!r}.")
        if len(dims := {member.dim for member in members}) > 1:
            raise ValueError(f"{self._name} needs copulas of one dimension, got {sorted(dims)}.")
        super().__init__(members[0].dim, copulas=members)

    def _members_at(self, u: Point) -> Array:
        return jnp.stack([member._cdf(u) for member in self.copulas])


class Supremum(_Envelope):
    _constructor = "supremum"

    def _cdf(self, u: Point) -> Array:
        return largest(self._members_at(u))


class Infimum(_Envelope):
    _constructor = "infimum"

    def _cdf(self, u: Point) -> Array:
        return smallest(self._members_at(u))


def supremum(copulas: Iterable[CubeFunction]) -> CubeFunction:
    """The pointwise largest of some copulas or quasi-copulas: a quasi-copula (Nelsen 2006, Theorem 6.2.5).

    >>> float(jc.supremum([jc.Independence(), jc.Countermonotone()]).cdf([0.5, 0.5]))
    0.25
    """
    return Supremum(copulas)


def infimum(copulas: Iterable[CubeFunction]) -> CubeFunction:
    """The pointwise smallest of some copulas or quasi-copulas: a quasi-copula (Nelsen 2006, Theorem 6.2.5).

    >>> float(jc.infimum([jc.Independence(), jc.Comonotone()]).cdf([0.5, 0.5]))
    0.25
    """
    return Infimum(copulas)
