"""Continuous margins on the positive numbers."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._archimedean.generators.base import log_depth_of
from jaxcop._core.parameters.domains import POSITIVE, REAL
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.elliptical.spherical import NormalLaw
from jaxcop._models.margins.base import Univariate, from_tail
from jaxcop._models.margins.cumulative_hazard import from_hazard, from_log_hazard, hazard
from jaxcop._models.margins.real import Normal
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import expm1, log1p_ratio, split_ratio
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.calculus.roots import find_root
from jaxcop._numerics.host_or_device import namespace
from jaxcop._numerics.random.variates import log_gamma
from jaxcop._numerics.special.incomplete_gamma import is_upper_tail, log_gamma_kernel, log_gamma_tail


class Positive(Univariate):
    @property
    def _support(self) -> tuple[Any, Any]:
        return 0, math.inf

    @property
    def _tail_powers(self) -> tuple[Array | float, Array | float]:
        """(a, b) such that the quantile varies like p^a at 0, and like (1 − p)^−b at 1."""
        raise NotImplementedError

    def _log_quantile(self, p: Point) -> Array:
        """It outlives the quantile's underflow and overflow."""
        raise NotImplementedError


def _logs(column: Array) -> Array:
    xp = namespace(column)
    return xp.log(xp.where(column > 0, column, xp.nan))


def log_density_at_zero(shape: Array, log_rate: Array) -> Array:
    """The log-density at 0 of a law that starts like x^(shape − 1), and is exponential at shape 1."""
    return jnp.where(shape == 1, log_rate, jnp.where(shape < 1, jnp.inf, -jnp.inf))


def gamma_tails(shape: Array, x: Array) -> Point:
    """The cdf of Gamma(shape, 1) at x > 0."""
    return from_tail(log_gamma_tail(shape, x), is_upper_tail(shape, x))


class LogNormal(Positive):
    """exp(Y), where Y is normal with mean `loc` and standard deviation `scale` > 0.

    >>> float(jc.margins.LogNormal(0.0, 2.0).icdf(0.5))
    1.0
    """

    loc: Array = parameter(REAL)
    scale: Array = parameter(POSITIVE)

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        super().__init__(loc=loc, scale=scale)

    @property
    def _typical(self) -> Array:
        return jnp.exp(self.loc)

    @property
    def _of_log(self) -> Normal:
        return Normal(self.loc, self.scale)

    def _tails(self, x: Array) -> Point:
        return self._of_log._tails(jnp.log(x))

    def _log_density(self, x: Array) -> Array:
        y = jnp.log(jnp.where(x == 0, 1, x))
        return jnp.where(x == 0, -jnp.inf, self._of_log._log_density(y) - y)

    def _quantile(self, p: Point) -> Array:
        return jnp.exp(self._log_quantile(p))

    def _log_quantile(self, p: Point) -> Array:
        return self._of_log._quantile(p)

    @property
    def _tail_powers(self) -> tuple[float, float]:
        return 0.0, 0.0

    @classmethod
    def _guess(cls, column: Array) -> Self:
        xp = namespace(column)
        return cls(xp.nanmean(_logs(column)), xp.nanstd(_logs(column)))


class Exponential(Positive):
    """P(X > x) = exp(−rate · x), for `rate` > 0.

    >>> round(float(jc.margins.Exponential(2.0).survival(0.5)), 6)
    0.367879
    """

    rate: Array = parameter(POSITIVE)

    def __init__(self, rate: ArrayLike = 1.0) -> None:
        super().__init__(rate=rate)

    @property
    def _typical(self) -> Array:
        return 1 / self.rate

    def _tails(self, x: Array) -> Point:
        return from_hazard(self.rate * x, jnp.log(self.rate) + jnp.log(x))

    def _log_density(self, x: Array) -> Array:
        return jnp.log(self.rate) - self.rate * x

    def _quantile(self, p: Point) -> Array:
        return -p.log_complement / self.rate

    def _log_quantile(self, p: Point) -> Array:
        return log_depth_of(p.flip()) - jnp.log(self.rate)

    @property
    def _tail_powers(self) -> tuple[float, float]:
        return 1.0, 0.0

    @classmethod
    def _guess(cls, column: Array) -> Self:
        xp = namespace(column)
        return cls(1 / xp.nanmean(xp.abs(column)))


class Gamma(Positive):
    """The density is proportional to x^(shape − 1) exp(−rate · x), with both parameters positive.

    >>> round(float(jc.margins.Gamma(2.0, 1.0).survival(1.0)), 6)
    0.735759
    """

    shape: Array = parameter(POSITIVE)
    rate: Array = parameter(POSITIVE)

    def __init__(self, shape: ArrayLike, rate: ArrayLike = 1.0) -> None:
        super().__init__(shape=shape, rate=rate)

    @property
    def _typical(self) -> Array:
        return self.shape / self.rate

    def _standardize(self, x: Array) -> Array:
        return jnp.where(self.rate * x < tiny(x), tiny(x), self.rate * x)

    def _tails(self, x: Array) -> Point:
        z, largest = self._standardize(x), 1 / tiny(x)  # beyond it, the tail's derivatives overflow
        return gamma_tails(self.shape, jnp.where(z > largest, largest, z))

    def _log_density(self, x: Array) -> Array:
        overflows = jnp.isinf(self.rate * x)
        z = self._standardize(jnp.where((x == 0) | overflows, self._typical, x))
        inside = jnp.where(overflows, -jnp.inf, log_gamma_kernel(self.shape, z) - jnp.log(z) + jnp.log(self.rate))
        return jnp.where(x == 0, log_density_at_zero(self.shape, jnp.log(self.rate)), inside)

    def _quantile(self, p: Point) -> Array:
        return jnp.exp(self._log_standard_quantile(p)) / self.rate

    def _log_quantile(self, p: Point) -> Array:
        return self._log_standard_quantile(p) - jnp.log(self.rate)

    @property
    def _tail_powers(self) -> tuple[Array, float]:
        return 1 / self.shape, 0.0

    def _log_standard_quantile(self, p: Point) -> Array:
        a = self.shape

        def gap(log_x: Array) -> Array:
            reached = gamma_tails(a, jnp.exp(log_x))
            return reached.logit - p.logit

        # F(x) ≤ xᵃ/Γ(a + 1), which is exact once x underflows; above, Bernstein's inequality bounds the tail.
        power_law, floor = (p.log + lax.lgamma(a + 1)) / a, math.log(tiny(a)) + 1
        high = jnp.log(a + jnp.sqrt(-2 * a * p.log_complement) - p.log_complement)
        cube_root = 1 - 1 / (9 * a) + NormalLaw().quantile(p).mantissa / jnp.sqrt(9 * a)  # Wilson and Hilferty
        guess = jnp.maximum(jnp.log(a) + 3 * jnp.log(jnp.maximum(cube_root, 1e-9)), power_law)
        bracket = lax.stop_gradient((jnp.maximum(power_law - 1, floor), jnp.maximum(high, floor), guess))
        return jnp.where(power_law < -40, power_law, find_root(gap, *bracket))

    def _sample(self, key: Array, shape: Shape) -> Array:
        return jnp.exp(log_gamma(key, self.shape, shape)) / self.rate

    @classmethod
    def _guess(cls, column: Array) -> Self:
        xp = namespace(column)
        mean, variance = xp.nanmean(xp.abs(column)), xp.nanvar(column)
        return cls(mean**2 / variance, mean / variance)


class _ShapeAndScale(Positive):
    shape: Array = parameter(POSITIVE)
    scale: Array = parameter(POSITIVE)

    def __init__(self, shape: ArrayLike, scale: ArrayLike = 1.0) -> None:
        super().__init__(shape=shape, scale=scale)

    @property
    def _typical(self) -> Array:
        return self.scale


class Weibull(_ShapeAndScale):
    """P(X > x) = exp(−(x/scale)^shape), with both parameters positive.

    >>> round(float(jc.margins.Weibull(2.0, 3.0).survival(3.0)), 6)
    0.367879
    """

    def _log_ratio(self, x: Array) -> Array:
        return jnp.log(x) - jnp.log(self.scale)

    def _tails(self, x: Array) -> Point:
        return from_log_hazard(self.shape * self._log_ratio(x))

    def _log_density(self, x: Array) -> Array:
        y = self._log_ratio(jnp.where(x == 0, self.scale, x))
        inside = jnp.log(self.shape / self.scale) + (self.shape - 1) * y - hazard(self.shape * y)
        return jnp.where(x == 0, log_density_at_zero(self.shape, -jnp.log(self.scale)), inside)

    def _quantile(self, p: Point) -> Array:
        return self.scale * jnp.exp(jnp.log(-p.log_complement) / self.shape)

    def _log_quantile(self, p: Point) -> Array:
        return jnp.log(self.scale) + log_depth_of(p.flip()) / self.shape

    @property
    def _tail_powers(self) -> tuple[Array, float]:
        return 1 / self.shape, 0.0

    @classmethod
    def _guess(cls, column: Array) -> Self:
        """−log X follows Gumbel's law, so match its moments."""
        xp = namespace(column)
        shape = math.pi / math.sqrt(6) / xp.nanstd(_logs(column))
        return cls(shape, xp.exp(xp.nanmean(_logs(column)) + 0.5772 / shape))


class Lomax(_ShapeAndScale):
    """Pareto's law of the second kind: P(X > x) = (1 + x/scale)^(−shape), with both parameters positive.

    >>> round(float(jc.margins.Lomax(2.0, 10.0).survival(10.0)), 6)
    0.25
    """

    def _log_growth(self, x: Array) -> Array:
        """log(1 + x/scale)."""
        far = x > self.scale / epsilon(x)
        z, log_size = split_ratio(x, self.scale, far)
        return jnp.where(far, log_size, jnp.log1p(z))

    def _tails(self, x: Array) -> Point:
        small, value = x < self.scale, self.shape * self._log_growth(x)
        ratio = log1p_ratio(jnp.where(small, x, 0) / self.scale)
        log_hazard = jnp.log(self.shape / self.scale) + jnp.log(x) + jnp.log(ratio)
        return from_hazard(value, jnp.where(small, log_hazard, jnp.log(jnp.where(small, 1, value))))

    def _log_density(self, x: Array) -> Array:
        return jnp.log(self.shape / self.scale) - (self.shape + 1) * self._log_growth(x)

    def _quantile(self, p: Point) -> Array:
        return self.scale * expm1(-p.log_complement / self.shape)

    def _log_quantile(self, p: Point) -> Array:
        """The odds of 1 − exp(−H) are exp(H) − 1."""
        log_hazard = log_depth_of(p.flip()) - jnp.log(self.shape)
        return jnp.log(self.scale) + from_log_hazard(log_hazard).logit

    @property
    def _tail_powers(self) -> tuple[float, Array]:
        return 1.0, 1 / self.shape

    @classmethod
    def _guess(cls, column: Array) -> Self:
        """A scale from the geometric mean, since moments may not exist, and the likeliest shape for it."""
        xp = namespace(column)
        scale = 2 * xp.exp(xp.nanmean(_logs(column)))
        return cls(1 / xp.nanmean(xp.log1p(xp.abs(column) / scale)), scale)
