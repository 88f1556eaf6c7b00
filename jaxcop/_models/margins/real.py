"""Continuous margins with a location."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.parameters.domains import POSITIVE, REAL, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.elliptical.spherical import NormalLaw, Scaled, StudentLaw
from jaxcop._models.margins.base import Univariate, from_both_sides
from jaxcop._models.margins.cumulative_hazard import from_hazard, from_log_hazard, hazard
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import expm1_ratio, log1p_ratio, split_ratio
from jaxcop._numerics.host_or_device import namespace
from jaxcop._numerics.special.student import log_gamma_half_step

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class LocationScale(Univariate):
    loc: Array = parameter(REAL)
    scale: Array = parameter(POSITIVE)

    @property
    def _typical(self) -> Array:
        return self.loc


class Normal(LocationScale):
    """The normal distribution with mean `loc` and standard deviation `scale` > 0.

    >>> round(float(jc.margins.Normal(0.0, 1.0).icdf(0.975)), 6)
    1.959964
    """

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        super().__init__(loc=loc, scale=scale)

    def _standardize(self, x: Array) -> Array:
        return (x - self.loc) / self.scale

    def _tails(self, x: Array) -> Point:
        return NormalLaw().probability(Scaled(self._standardize(x), jnp.zeros_like(x)))

    def _log_density(self, x: Array) -> Array:
        return -(self._standardize(x) ** 2) / 2 - jnp.log(self.scale) - _LOG_ROOT_TWO_PI

    def _quantile(self, p: Point) -> Array:
        return self.loc + self.scale * NormalLaw().quantile(p).mantissa

    @classmethod
    def _guess(cls, column: Array) -> Self:
        xp = namespace(column)
        return cls(xp.nanmean(column), xp.nanstd(column))


class StudentT(LocationScale):
    """`loc + scale · T`, where T has Student's distribution with any real `df` > 0.

    >>> round(float(jc.margins.StudentT(4.0).icdf(0.975)), 6)
    2.776445
    """

    df: Array = parameter(POSITIVE, remedy="For infinite df use Normal.")

    def __init__(self, df: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        super().__init__(df=df, loc=loc, scale=scale)

    def _scaled(self, x: Array) -> Scaled:
        gap = x - self.loc
        return StudentLaw(self.df).scaled(*split_ratio(gap, self.scale, jnp.abs(gap) > 1e8 * self.scale))

    def _tails(self, x: Array) -> Point:
        return StudentLaw(self.df).probability(self._scaled(x))

    def _log_density(self, x: Array) -> Array:
        constant = log_gamma_half_step(self.df / 2) - jnp.log(self.scale) - _LOG_ROOT_TWO_PI
        return constant - (self.df + 1) * self._scaled(x).exponent

    def _quantile(self, p: Point) -> Array:
        t = StudentLaw(self.df).quantile(p)
        return self.loc + self.scale * t.mantissa * jnp.exp(t.exponent)

    @classmethod
    def _guess(cls, column: Array) -> Self:
        xp = namespace(column)
        low, median, high = xp.nanquantile(column, xp.array([0.1, 0.5, 0.9], column.dtype))
        spread = xp.where(high > low, (high - low) / 2.95, xp.nanstd(column))  # the deciles' distance at df 5
        return cls(xp.full_like(median, 5), median, spread)


class _Extreme(LocationScale):
    """The two laws of extremes, which stretch a standard one by the same power."""

    shape: Array = parameter(REAL)

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, shape: ArrayLike = 0.0) -> None:
        super().__init__(loc=loc, scale=scale, shape=shape)

    @property
    def _pole(self) -> Array:
        """Where 1 + shape · z is 0, if the shape is not."""
        return self.loc - self.scale / jnp.where(self.shape == 0, 1, self.shape)

    def _score(self, x: Array) -> Array:
        """log(1 + shape · z)/shape."""
        gap = x - self.loc
        far = self.shape * gap > self.scale / epsilon(x)
        (z, log_size), shape = split_ratio(gap, self.scale, far), jnp.where(far, self.shape, 1)
        stretched = self.shape * jnp.where(far, 0, gap) / self.scale
        floor = epsilon(x) / 2 - 1  # rounding can put a point of the support on its end
        near = z * log1p_ratio(jnp.where(stretched < floor, floor, stretched))
        return jnp.where(far, (jnp.log(jnp.abs(shape)) + log_size) / shape, near)

    def _from_score(self, y: Array) -> Array:
        return self.loc + self.scale * y * expm1_ratio(self.shape * y)


class GeneralizedExtremeValue(_Extreme):
    """The law of block maxima: F(x) = exp(−(1 + shape · z)^(−1/shape)) with z = (x − loc)/scale.

    A positive `shape` gives a heavy upper tail, 0 gives Gumbel's law, and a negative one gives an
    upper bound. SciPy's `genextreme` has the opposite sign.

    >>> round(float(jc.margins.GeneralizedExtremeValue(0.0, 1.0, 0.0).cdf(0.0)), 6)
    0.367879
    """

    @property
    def _support(self) -> tuple[Array, Array]:
        return jnp.where(self.shape > 0, self._pole, -jnp.inf), jnp.where(self.shape < 0, self._pole, jnp.inf)

    def _tails(self, x: Array) -> Point:
        return from_log_hazard(-self._score(x)).flip()

    def _log_density(self, x: Array) -> Array:
        y = self._score(x)
        return jnp.where(jnp.isinf(y), -jnp.inf, -(1 + self.shape) * y - hazard(-y) - jnp.log(self.scale))

    def _quantile(self, p: Point) -> Array:
        return self._from_score(-jnp.log(-p.log))

    @classmethod
    def _guess(cls, column: Array) -> Self:
        """Gumbel's law, whose support holds any data."""
        xp = namespace(column)
        scale = xp.nanstd(column) * math.sqrt(6) / math.pi
        return cls(xp.nanmean(column) - 0.5772 * scale, scale, xp.zeros_like(scale))


class GeneralizedPareto(_Extreme):
    """The law of values above a threshold `loc`: P(X > x) = (1 + shape · z)^(−1/shape) with z = (x − loc)/scale.

    A positive `shape` gives a heavy tail, 0 gives the exponential law, and a negative one gives an upper bound.

    >>> round(float(jc.margins.GeneralizedPareto(10.0, 2.0, 0.5).survival(14.0)), 6)
    0.25
    """

    _end_parameters = ("loc",)

    @property
    def _support(self) -> tuple[Array, Array]:
        return self.loc, jnp.where(self.shape < 0, self._pole, jnp.inf)

    @property
    def _typical(self) -> Array:
        return self.loc + self.scale / (2 + jnp.abs(self.shape))

    def _tails(self, x: Array) -> Point:
        y = self._score(x)
        return from_hazard(y, jnp.log(y))

    def _log_density(self, x: Array) -> Array:
        return -(1 + self.shape) * self._score(x) - jnp.log(self.scale)

    def _quantile(self, p: Point) -> Array:
        return self._from_score(-p.log_complement)

    @classmethod
    def _guess(cls, column: Array) -> Self:
        """The exponential law, whose least value lies about scale/n above its threshold."""
        xp = namespace(column)
        least, median = xp.nanmin(column), xp.nanmedian(column)
        scale = xp.where(median > least, (median - least) / math.log(2), xp.nanmean(column) - least)
        return cls(least - scale / xp.sum(~xp.isnan(column), dtype=column.dtype), scale, xp.zeros_like(scale))


class Uniform(Univariate):
    """The uniform distribution on [low, high].

    >>> float(jc.margins.Uniform(1.0, 5.0).cdf(2.0))
    0.25
    """

    low: Array = parameter(REAL)
    high: Array = parameter(lambda self: Interval(self.low, ends="()"))
    _end_parameters = ("low", "high")

    def __init__(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> None:
        super().__init__(low=low, high=high)

    @property
    def _support(self) -> tuple[Any, Any]:
        return self.low, self.high

    @property
    def _typical(self) -> Array:
        return (self.low + self.high) / 2

    def _tails(self, x: Array) -> Point:
        width = self.high - self.low
        return from_both_sides((x - self.low) / width, (self.high - x) / width)

    def _log_density(self, x: Array) -> Array:
        return -jnp.log(self.high - self.low)

    def _quantile(self, p: Point) -> Array:
        width = self.high - self.low
        return jnp.where(p.value < 0.5, self.low + width * p.value, self.high - width * p.complement)

    @classmethod
    def _guess(cls, column: Array) -> Self:
        """The unbiased estimates of the ends, which leave every point strictly inside."""
        xp = namespace(column)
        low, high = xp.nanmin(column), xp.nanmax(column)
        gap = (high - low) / (xp.sum(~xp.isnan(column), dtype=column.dtype) - 1)
        return cls(low - gap, high + gap)
