"""The gamma distribution's tails, in log space and differentiable in the shape to every order.

JAX's `gammainc` underflows, and has only one derivative in the shape.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcop._numerics.arithmetic.logspace import expm1, polynomial, with_series
from jaxcop._numerics.autodiff.slopes import value_and_slope
from jaxcop._numerics.calculus.quadrature import accumulate, gauss_legendre

_SERIES_UP_TO, _SERIES_TERMS = 1.5, 22
_STIRLING_FROM = 12.0
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
# The integrand is followed until its logarithm has fallen this far.
_DROP, _NODES = 40.0, 48


def above_tangent(s: Array) -> Array:
    """exp(s) − 1 − s."""
    return with_series(s, [0, 0, *(1 / math.factorial(k) for k in range(2, 12))], lambda s: expm1(s) - s)


def log_gamma_kernel(a: Array, x: Array) -> Array:
    """log(xᵃ e⁻ˣ/Γ(a)) for x > 0. At large a the three terms cancel, so Stirling's series joins them."""
    near_peak = (a > _STIRLING_FROM) & (jnp.abs(x - a) < a / 2)
    big, y = jnp.where(near_peak, a, _STIRLING_FROM), jnp.where(near_peak, x, _STIRLING_FROM)
    peak = jnp.log(big / (2 * math.pi)) / 2 - polynomial(big**-2, _STIRLING) / big
    joined = peak - big * above_tangent(jnp.log1p((y - big) / big))
    return jnp.where(near_peak, joined, a * jnp.log(x) - x - lax.lgamma(a))


def _by_series(a: Array, x: Array) -> tuple[Array, Array]:
    signs = jnp.array([(-1) ** n / math.factorial(n) for n in range(1, _SERIES_TERMS)], a.dtype)
    log_sum = jnp.log1p(a * x * polynomial(x, signs / (a + jnp.arange(1, _SERIES_TERMS, dtype=a.dtype))))
    return a * jnp.log(x) - lax.lgamma(a + 1) + log_sum, log_sum + x - jnp.log(a)


def _by_quadrature(a: Array, x: Array) -> tuple[Array, Array]:
    """Substituting t = x·exp(±s) leaves a log-concave integrand that falls from 1 at s = 0."""
    gap, upward = jnp.abs(x - a), x >= a
    # Bounds on the s at which it has fallen by _DROP, from bounds on exp(±s) − 1 ∓ s.
    quadratic = 2 * _DROP / (gap + jnp.hypot(gap, jnp.sqrt(x) * math.sqrt(2 * _DROP)))
    half = gap - _DROP / 2
    downward = 2 * _DROP / (half + jnp.hypot(half, jnp.sqrt(2 * _DROP * a)))
    reach = lax.stop_gradient(jnp.where(upward, jnp.log1p((_DROP + a * quadratic) / x), -downward))

    def integrand(t: Array) -> Array:
        return jnp.exp((a - x) * reach * t - x * above_tangent(reach * t))

    log_ratio = jnp.log(jnp.abs(reach) * accumulate(integrand, gauss_legendre(_NODES), x.dtype))
    return log_gamma_kernel(a, x) + log_ratio, log_ratio


def is_upper_tail(a: Array, x: Array) -> Array:
    """Which tail `log_gamma_tail` gives."""
    return (x >= a) & (x > _SERIES_UP_TO)


@jax.jit
def _tail_and_ratio(a: Array, x: Array) -> tuple[Array, Array]:
    """The logarithms of the tail, and of its ratio to the kernel."""
    small = x <= _SERIES_UP_TO
    both = zip(_by_series(a, jnp.where(small, x, 1)), _by_quadrature(a, jnp.where(small, 2, x)), strict=True)
    tail, ratio = (jnp.where(small, series, quadrature) for series, quadrature in both)
    return tail, ratio


@jax.custom_jvp
def log_gamma_tail(a: Array, x: Array) -> Array:
    """log P(X > x) where `is_upper_tail`, and log P(X ≤ x) elsewhere, for scalars and X ~ Gamma(a)."""
    return _tail_and_ratio(a, x)[0]


@partial(log_gamma_tail.defjvp, symbolic_zeros=True)
def _log_gamma_tail_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    """The slope in x is the density's, so only the shape needs the quadrature differentiated."""
    (a, x), (a_move, x_move) = primals, tangents
    if isinstance(a_move, SymbolicZero):
        tail, ratio = _tail_and_ratio(a, x)
        change = jnp.zeros_like(tail)
    else:
        (tail, ratio), (along_a, _) = value_and_slope(lambda a: _tail_and_ratio(a, x), a)
        change = along_a * a_move
    if not isinstance(x_move, SymbolicZero):
        change += jnp.where(is_upper_tail(a, x), -1, 1) * jnp.exp(-ratio) * (x_move / x)
    return tail, change
