"""A generator given as a plain function. Its inverse and derivatives are found numerically."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._archimedean.generators.base import (
    Bivariate,
    Derivatives,
    Order,
    off_zero_faces,
    point_at_zero,
    unless_noisy,
)
from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, interior, tiny
from jaxcop._numerics.arithmetic.logspace import log1pexp
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.autodiff import series, taylor
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.autodiff.near_one import keeping_digits
from jaxcop._numerics.autodiff.slopes import slope, value_and_slope
from jaxcop._numerics.calculus.roots import Scalar, find_root


def _stretch(terms: Array, log_bound: float) -> Array:
    """The logarithm of the factor in x that brings a series' largest finite coefficient to the bound."""
    k, logs = series.orders(terms), jnp.log(jnp.abs(terms))
    stretch = jnp.min(jnp.where((k > 0) & jnp.isfinite(logs), (log_bound - logs) / jnp.maximum(k, 1), jnp.inf))
    return jnp.where(jnp.isfinite(stretch), stretch, 0)


@dataclass(frozen=True)
class Formula(Bivariate):
    """Where the formula overflows or underflows, or C(u) does, densities are NaN rather than wrong."""

    phi: Scalar
    inverse: Scalar | None = None

    @staticmethod
    def careful(phi: Scalar, inverse: Scalar | None) -> "Formula":
        return Formula(partial(keeping_digits, phi), inverse and partial(keeping_digits, inverse))

    def admit(self, u: Point) -> Point:
        return off_zero_faces(u)

    def log_at_zero(self, like: Array) -> Array:
        is_strict = self._is_strict(like)
        return jnp.where(is_strict, jnp.inf, jnp.log(self.phi(jnp.where(is_strict, 0.5, jnp.zeros_like(like)))))

    def _is_strict(self, like: Array) -> Array:
        return ~jnp.isfinite(self.phi(jnp.zeros_like(like)))

    def depth(self, like: Array, dim: int) -> Array | float:
        deepest = -math.log(tiny(like))
        return jnp.where(
            self._is_strict(like), deepest + 1, jnp.full_like(like, min(deepest / 3 + 2 * dim, deepest - 2))
        )

    def _value(self, t: Array) -> Array:
        """φ, or its tangent at 1 where rounding has left nothing of it."""
        value, slope = value_and_slope(self.phi, t)
        return jnp.where(value <= 0, jnp.maximum(lax.stop_gradient(slope * (t - 1)), tiny(t)), value)

    def log_phi(self, t: Point) -> Array:
        return jnp.log(self._value(t.value))

    def log_reach(self, t: Point) -> Array:
        fall = -slope(self.phi)(t.value)
        usable = (fall > 0) & (fall < jnp.inf) & (t.log >= math.log(tiny(fall)))
        return nan_unless(usable, self.log_phi(t) - jnp.log(fall))

    def curvature(self, t: Point) -> Scaled:
        rise, bend = jax.jvp(slope(self.phi), (t.value,), (t.value,))
        return Scaled.of(-bend / rise).times_exp(-t.log)

    def psi(self, log_s: Array) -> Point:
        smallest, middle = jnp.full_like(log_s, tiny(log_s)), jnp.full_like(log_s, 0.5)
        beyond = log_s >= jnp.log(self.phi(smallest))
        target = jnp.where(beyond, lax.stop_gradient(jnp.log(self.phi(middle))), log_s)
        t = self._solve(target) if self.inverse is None else Point.of(self.inverse(jnp.exp(target)))
        underflow = Point.where(self._is_strict(log_s), Point.from_log(2 * jnp.log(smallest)), point_at_zero(log_s))
        return Point.where(beyond, underflow, t)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        has_underflowed = self._value(anchor.value) <= tiny(log_gain)
        return super().advance(anchor, nan_unless(~has_underflowed, log_gain))

    def _solve(self, log_s: Array) -> Point:
        def gap(logit: Array) -> Array:
            # Measured from the nearer end, since the sigmoid's slope is lost once it rounds to 1.
            near = jax.nn.sigmoid(jnp.where(logit > 0, -logit, logit))
            return log_s - jnp.log(self._value(interior(jnp.where(logit > 0, 1 - near, near))))

        logit = find_root(gap, math.log(tiny(log_s)), -math.log(epsilon(log_s) / 2), jnp.zeros_like(log_s))
        return Point.from_log(nan_unless(~jnp.isnan(log_s), -log1pexp(-logit)))

    def derivatives(self, top: int, like: Array) -> Derivatives:
        if top <= 2:
            return super().derivatives(top, like)
        k = jnp.arange(top + 1, dtype=like.dtype)

        def evaluate(t: Point, n: Order) -> Scaled:
            terms, log_step = (self._invert_series if self.inverse is None else self._expand_inverse)(t, k)
            # Through the reach, so that it is NaN wherever that is.
            return Scaled(terms, t.log + 0 * self.log_reach(t) + lax.lgamma(k + 1) - k * log_step).pick(n)

        return unless_noisy(evaluate, top)

    def _expand_inverse(self, t: Point, k: Array) -> tuple[Array, Array]:
        """The series of ψ(s(1 − step·x))/t, and the logarithm of a step that keeps it in range."""
        assert self.inverse is not None
        inverse, s = self.inverse, self._value(t.value)

        def expand(log_step: Array) -> Array:
            line = jnp.where(k == 0, s, jnp.where(k == 1, -s * jnp.exp(log_step), 0))
            return taylor.expand(inverse, taylor.Series(line)) / t.value

        def retry(_: Array, log_step: Array) -> Array:
            return lax.stop_gradient(log_step + _stretch(expand(log_step), len(k) / math.e))

        log_step = loops.fori_loop(0, 2, retry, jnp.zeros_like(s))
        return expand(log_step), log_step

    def _invert_series(self, t: Point, k: Array) -> tuple[Array, Array]:
        """The same by Newton's method on series, which doubles the number of right coefficients each time.

        The unknown is the series of log ψ, since most generators are simple functions of log t.
        """
        s, zero = self._value(t.value), jnp.zeros_like(t.value)

        def residual(logs: Array, log_step: Array) -> Array:
            """Coefficients from the first on, here and in `logs`."""
            terms = taylor.expand(self.phi, taylor.exponential(t.value, jnp.pad(logs, (1, 0))))
            return terms[1:] / s + jnp.where(k[1:] == 1, jnp.exp(log_step), 0)

        def improve(state: tuple[Array, Array], right: Array) -> tuple[tuple[Array, Array], None]:
            logs, log_step = state
            error = residual(logs, log_step)
            slope = k[1:] * error - jnp.where(k[1:] == 1, jnp.exp(log_step), 0)
            logs = jnp.where(k[1:] <= right, logs - series.divide(series.multiply(error, k[1:] * logs), slope), 0)
            stretch = _stretch(jnp.pad(logs, (1, 0)), math.log(len(k) / math.e))
            stretched = jnp.sign(logs) * jnp.exp(jnp.log(jnp.abs(logs)) + k[1:] * stretch)
            return lax.stop_gradient((stretched, log_step + stretch)), None

        log_first = self.log_reach(t) - t.log
        start = jnp.where(k[1:] == 1, jnp.exp(jnp.minimum(log_first, 0)), zero), -jnp.maximum(log_first, 0)
        rights = (2 ** jnp.arange(2, len(k).bit_length() + 2) - 1).astype(k.dtype)
        logs, log_step = loops.scan(improve, lax.stop_gradient(start), rights)[0]

        def undo(linear: Callable[[Array], Array], change: Array) -> Array:
            return series.divide(change, linear((k[1:] == 1).astype(k.dtype)))

        logs = lax.custom_root(lambda y: residual(y, log_step), logs, lambda _, y: y, undo)
        return series.exponential(zero + 1, jnp.pad(logs, (1, 0))), log_step
