"""Arithmetic on truncated power series, whose coefficients lie along the first axis.

Each operation is one loop, so a program does not grow with the order. A coefficient never reads a
later one, and so survives the overflow of those after it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics import loops

Bilinear = Callable[[Array, Array], Array]


def orders(a: Array) -> Array:
    """0, 1, 2, …, shaped to broadcast against a series."""
    return jnp.arange(len(a), dtype=a.real.dtype).reshape(-1, *[1] * (a.ndim - 1))


def starting_at(value: Array, a: Array) -> Array:
    """`a` with another constant term."""
    return jnp.where(orders(a) == 0, value, a)


def _product_term(a: Array, b: Array, n: Array, multiply: Bilinear = jnp.multiply) -> Array:
    partner = b[jnp.abs(n - jnp.arange(len(b)))]
    last = n.astype(a.real.dtype)
    return jax.vmap(multiply)(jnp.where(orders(a) <= last, a, 0), jnp.where(orders(b) <= last, partner, 0)).sum(0)


def _recur(first: Array, count: int, term: Callable[[Array, Array], Array]) -> Array:
    """The series whose n-th coefficient is term(the series so far, n)."""
    start = jnp.zeros((count, *first.shape), first.dtype).at[0].set(first)

    def extend(y: Array, n: Array) -> tuple[Array, None]:
        return jnp.where(orders(y) == n.astype(y.real.dtype), term(y, n)[None], y), None

    return loops.scan(extend, start, jnp.arange(1, count))[0]


def multiply(a: Array, b: Array, product: Bilinear = jnp.multiply) -> Array:
    return lax.map(lambda n: _product_term(a, b, n, product), jnp.arange(len(a)))


def divide(a: Array, b: Array) -> Array:
    return _recur(a[0] / b[0], len(a), lambda y, n: (a[n] - _product_term(b, y, n)) / b[0])


def integrate(value: Array, scaled_slope: Array) -> Array:
    """The series y with y(0) = `value` and x·y′ = `scaled_slope`."""
    return starting_at(value, scaled_slope / jnp.maximum(orders(scaled_slope), 1))


def exponential(value: Array, a: Array) -> Array:
    """value · exp(a − a₀)."""
    slope = orders(a) * starting_at(jnp.zeros((), a.dtype), a)
    return _recur(value, len(a), lambda y, n: _product_term(slope, y, n) / n.astype(a.dtype))


def logarithm(value: Array, a: Array) -> Array:
    """value + log(a/a₀)."""
    return integrate(value, divide(orders(a) * a, a))


def power(value: Array, a: Array, exponent: Array | float) -> Array:
    """value · (a/a₀)^exponent, by Euler's recurrence; 0 for a series that has been clamped to 0."""
    k, relative = orders(a), a / jnp.where(a[0] == 0, 1, a[0])

    def term(y: Array, n: Array) -> Array:
        order = n.astype(a.dtype)
        return _product_term((exponent * k - (order - k)) * relative, y, n) / order

    return _recur(value, len(a), term)


def riccati(value: Array, count: int, a: Array, b: Array, c: Array) -> Array:
    """The first `count` coefficients of the solution of y′ = a + by + cy²."""

    def term(y: Array, n: Array) -> Array:
        return (jnp.where(n == 1, a, 0) + b * y[n - 1] + c * _product_term(y, y, n - 1)) / n.astype(y.dtype)

    return _recur(value, count, term)
