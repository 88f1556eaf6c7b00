"""A law with extra probability at zero."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter, part
from jaxcop._core.point import Point
from jaxcop._models.margins.base import Univariate, off_the_ends, plain
from jaxcop._models.margins.unfitted import as_margin_or_class
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, logaddexp
from jaxcop._numerics.autodiff.gradients import forbid_gradient
from jaxcop._numerics.host_or_device import namespace


def _log_blend(p: Array, log: Array) -> Array:
    """log(p + (1 − p)·exp(log)). The plain sum keeps the slope in p at p = 0, and serves unless it underflows."""
    blend = p + (1 - p) * jnp.exp(log)
    deep = blend < tiny(blend) ** 0.25
    in_logs = logaddexp(log_or_minus_inf(jnp.where(deep, p, 1)), jnp.log1p(-p) + jnp.where(deep, log, 0))
    return jnp.where(deep, in_logs, jnp.log(jnp.where(deep, 1, blend)))


def _with_zero(low: Any, high: Any) -> tuple[Any, Any]:
    if isinstance(low, int | float) and isinstance(high, int | float):
        return min(low, 0), max(high, 0)
    return jnp.minimum(low, 0), jnp.maximum(high, 0)


def _without_zeros(column: Array) -> Array:
    return namespace(column).where(column == 0, math.nan, column)


class ZeroInflated(Univariate):
    """0 with probability `p` < 1, and otherwise a draw from `margin`.

    Over a count it is discrete. Over a continuous law, as for rainfall or claims, it is mixed:
    `log_prob` is a log-probability at 0 and a log-density elsewhere. For fitting, `margin` may be a class.

    >>> jc.margins.ZeroInflated(jc.margins.Uniform(0.0, 2.0), 0.5).cdf([0.0, 1.0]).tolist()
    [0.5, 0.75]
    """

    margin: Univariate = part()
    p: Array = parameter(Interval(0, 1, "[)"))
    _has_atoms = True

    def __init__(self, margin: Any, p: ArrayLike) -> None:
        super().__init__(margin=as_margin_or_class(margin, "ZeroInflated"), p=p)

    @property
    def _is_discrete(self) -> bool:
        return self.margin._is_discrete

    @property
    def _is_unfitted(self) -> bool:  # type: ignore[override]
        return self.margin._is_unfitted

    @property
    def _is_nonparametric(self) -> bool:  # type: ignore[override]
        return self.margin._is_nonparametric

    @property
    def _end_parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(f"margin.{path}" for path in self.margin._end_parameters)

    def _is_atom(self, x: Array) -> Array:
        return (x == 0) | self.margin._is_atom(x)

    @property
    def _support(self) -> tuple[Any, Any]:
        return _with_zero(*self.margin._support)

    @property
    def _fixed_support(self) -> tuple[Any, Any] | None:
        return None if (inner := self.margin._fixed_support) is None else _with_zero(*inner)

    @property
    def _extremes(self) -> tuple[Any, Any]:
        return _with_zero(*self.margin._extremes)

    @property
    def _typical(self) -> Any:
        return self.margin._typical

    def _of_common_size(self) -> Self:
        return self._replace(margin=self.margin._of_common_size())

    def _inflate(self, inner: Point, holds_zero: Array) -> Point:
        """The side of the point that lacks zero shrinks by 1 − p."""
        side = inner.flip(holds_zero)
        value = (1 - self.p) * side.value
        small = value < 0.5
        log_rest = jnp.where(small, jnp.log1p(-jnp.where(small, value, 0)), _log_blend(self.p, side.log_complement))
        shrunk = Point(value, self.p + (1 - self.p) * side.complement, jnp.log1p(-self.p) + side.log, log_rest)
        return off_the_ends(shrunk.flip(holds_zero))

    def _point(self, x: Array) -> Point:
        return self._inflate(self.margin._point(x), x >= 0)

    def _point_before(self, x: Array, strictly: Array | bool = True) -> Point:
        return self._inflate(self.margin._point_before(x, strictly), jnp.where(strictly, x > 0, x >= 0))

    def _log_prob(self, x: Array) -> Array:
        zero = x == 0
        if self.margin._has_atoms:
            inner = self.margin._log_prob(x)
            at_zero = _log_blend(self.p, jnp.where(zero & self.margin._is_atom(x), inner, -jnp.inf))
        else:
            inner, at_zero = self.margin._log_prob(jnp.where(zero, self._typical, x)), log_or_minus_inf(self.p)
        return jnp.where(zero, at_zero, jnp.log1p(-self.p) + inner)

    def _quantile(self, p: Point) -> Array:
        zero = jnp.zeros_like(p.value)
        before, after = self._point_before(zero), self._point(zero)
        # The slack lets icdf(cdf(0)) be 0 although the two programs round differently.
        negative = p.value <= plain(before)
        positive = p.log_complement < after.log_complement * (1 + 16 * epsilon(zero))
        log_side = jnp.where(positive, p.log_complement, p.log) - jnp.log1p(-self.p)
        side = Point.from_log(jnp.where(negative | positive, jnp.minimum(log_side, -tiny(zero)), -1))
        return jnp.where(negative | positive, self.margin._quantile(side.flip(positive)), 0)

    def _from_uniform(self, u: Array) -> Array:
        margin, support = self, self.margin._fixed_support
        if support is None or not support[0] <= 0 <= support[1]:
            reason = (
                "As p changes, samples of this ZeroInflated may jump to zero, which a gradient would miss. "
                "Differentiate log_prob or cdf instead, or wrap p in jax.lax.stop_gradient."
            )
            margin = self._replace(p=forbid_gradient(self.p, reason))
        return Univariate._from_uniform(margin, u)

    @classmethod
    def _guess(cls, column: Array) -> Self:
        raise TypeError("ZeroInflated needs a law to inflate. Pass an instance, such as ZeroInflated(Gamma, 0.1).")

    def _started(self, column: Array, weights: Array | None) -> Self:
        return self._replace(margin=self.margin._started(_without_zeros(column), weights))

    def _suggested(self, column: Array) -> Self:
        """A count's own zeros are unknown, so half of them are put down to inflation."""
        xp = namespace(column)
        zeros = xp.sum(column == 0, dtype=column.dtype)
        share = (zeros + 0.5) / (xp.sum(~xp.isnan(column), dtype=column.dtype) + 1)
        inner = self.margin if self._is_nonparametric else self.margin._suggested(_without_zeros(column))
        return type(self)(inner, share / 2 if self._is_discrete else share)
