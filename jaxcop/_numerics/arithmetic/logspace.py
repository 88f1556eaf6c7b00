"""Elementary functions that keep their digits, and those of their derivatives, at the extremes.

Each `where` masks its input as well as its output: an infinity in the unused branch would
otherwise turn the gradient into NaN.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics.jaxprs import recognisable

# XLA fuses and vectorises a short chain of elementwise operations, but not a short reduction.
_UNROLL_UP_TO = 4
_SHORT_POLYNOMIAL = 8

# Below this radius the quotients below use a series: the closed forms' second derivatives cancel.
_SERIES_RADIUS = 0.1
_SERIES_TERMS = 18


def _horner(x: Array, coefficients: Sequence[float] | Sequence[Array] | Array) -> Array:
    value = jnp.zeros_like(x) + coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        value = value * x + coefficients[k]
    return value


@partial(jax.jit, static_argnums=0)
def _in_two_chains(coefficients: tuple[float, ...], x: Array) -> Array:
    """The even and odd powers do not wait on each other."""
    if len(coefficients) <= _SHORT_POLYNOMIAL:
        return _horner(x, coefficients)
    return _horner(x * x, coefficients[::2]) + x * _horner(x * x, coefficients[1::2])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fixed_polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    return _in_two_chains(coefficients, x)


@_fixed_polynomial.defjvp
def _fixed_polynomial_jvp(coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]) -> Any:
    """Each derivative is one more polynomial; differentiating Horner's rule doubles the work with each order."""
    slope = polynomial(*primals, [k * term for k, term in enumerate(coefficients)][1:])
    return _fixed_polynomial(coefficients, *primals), slope * tangents[0]


def polynomial(x: Array, coefficients: Sequence[float] | Sequence[Array] | Array) -> Array:
    """Σ coefficients[k] x^k."""
    if len(coefficients) > 3 and isinstance(coefficients, Sequence) and all(isinstance(c, Real) for c in coefficients):
        return _fixed_polynomial(tuple(map(float, coefficients)), x)
    return _horner(x, coefficients)


def _fold(combine: Callable[[Array, Array], Array], reduction: Callable[..., Array], x: Array) -> Array:
    if 0 < x.shape[-1] <= _UNROLL_UP_TO:
        return reduce(combine, (x[..., k] for k in range(x.shape[-1])))
    return reduction(x, axis=-1)


def total(x: Array) -> Array:
    """The sum over the last axis."""
    return _fold(jnp.add, jnp.sum, x)


def product(x: Array) -> Array:
    """The product over the last axis."""
    return _fold(jnp.multiply, jnp.prod, x)


def largest(x: Array) -> Array:
    """The maximum over the last axis; of booleans, whether any is true."""
    return _fold(jnp.maximum, jnp.max, x)


def smallest(x: Array) -> Array:
    """The minimum over the last axis; of booleans, whether all are true."""
    return _fold(jnp.minimum, jnp.min, x)


@jax.custom_jvp
def expm1(x: Array) -> Array:
    """exp(x) − 1. JAX differentiates its own as expm1(x) + 1, which is 0 for very negative x."""
    return jnp.expm1(x)


expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return 1 / x


_reciprocal.defjvps(lambda tangent, r, _: -(r * r) * tangent)


@jax.custom_jvp
def _quotient(a: Array, b: Array) -> Array:
    """a/b, whose derivatives of every order share one more division; JAX's own second takes eight."""
    return a / b


_quotient.defjvps(lambda da, _, a, b: _reciprocal(b) * da, lambda db, q, a, b: -(q * _reciprocal(b)) * db)


def log_or_minus_inf(x: Array) -> Array:
    """log(x), or −inf with a zero gradient where x ≤ 0."""
    empty = x <= 0
    return jnp.where(empty, -jnp.inf, jnp.log(jnp.where(empty, 1, x)))


def log1mexp(x: Array) -> Array:
    """log(1 − exp(x)) for x < 0."""
    near_zero = x > -math.log(2)
    near, far = jnp.where(near_zero, x, -1), jnp.where(near_zero, -1, x)
    return jnp.where(near_zero, jnp.log(-expm1(near)), jnp.log1p(-jnp.exp(far)))


def log1pexp(x: Array) -> Array:
    """log(1 + exp(x))."""
    positive = x > 0
    return jnp.where(positive, x, 0) + jnp.log1p(jnp.exp(jnp.where(positive, -x, x)))


def logaddexp(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)); either or both may be −inf."""
    high, low = jnp.where(a > b, a, b), jnp.where(a > b, b, a)
    return high + jnp.log1p(jnp.exp(low - jnp.where(jnp.isinf(high), 0, high)))


def logsumexp(x: Array) -> Array:
    """log Σ exp(x) over the last axis; any or all terms may be −inf."""
    if x.shape[-1] == 2:
        return logaddexp(x[..., 0], x[..., 1])
    shift = lax.stop_gradient(largest(x))
    shift = jnp.where(jnp.isinf(shift), 0, shift)
    return shift + log_or_minus_inf(total(jnp.exp(x - shift[..., None])))


def with_series(x: Array, coefficients: Sequence[float], closed_form: Callable[[Array], Array]) -> Array:
    """`closed_form(x)`, replaced by its power series around a removable singularity at 0."""
    small = jnp.abs(x) < _SERIES_RADIUS
    series = polynomial(jnp.where(small, x, 0), coefficients)
    return jnp.where(small, series, closed_form(jnp.where(small, 1, x)))


@recognisable
def expm1_ratio(x: Array) -> Array:
    """(exp(x) − 1)/x, smooth through 0."""
    return with_series(x, [1 / math.factorial(k + 1) for k in range(11)], lambda x: _quotient(expm1(x), x))


@recognisable
def log1p_ratio(x: Array) -> Array:
    """log(1 + x)/x, smooth through 0."""
    return with_series(x, [(-1) ** k / (k + 1) for k in range(_SERIES_TERMS)], lambda x: _quotient(jnp.log1p(x), x))


def log_expm1_ratio(x: Array) -> Array:
    """log((exp(x) − 1)/x), smooth through 0 and free of overflow."""

    def closed_form(x: Array) -> Array:
        return jnp.where(x > 0, x, 0) + jnp.log(-expm1(-jnp.abs(x)) / jnp.abs(x))

    series = [0, 1 / 2, 1 / 24, 0, -1 / 2880, 0, 1 / 181440, 0, -1 / 9676800, 0, 1 / 479001600]
    return with_series(x, series, closed_form)


def split_ratio(x: Array, scale: Array, far: Array) -> tuple[Array, Array]:
    """(a, b) with x/scale = a · exp(b). Where x is `far`, so that the ratio may overflow, a is ±1; elsewhere b is 0."""
    log_size = jnp.log(jnp.abs(jnp.where(far, x, 1))) - jnp.log(scale)
    return jnp.where(far, jnp.sign(x), jnp.where(far, 0, x) / scale), jnp.where(far, log_size, 0)
