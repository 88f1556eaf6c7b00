"""Polynomials in a node's frailty V, as coefficients `[degree + 1, rows]` that are never negative.

The basis is V(V − step)(V − 2·step)⋯ for a frailty on the multiples of a step, and powers of V if that is None.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcop._nested.wide import Wide
from jaxcop._numerics import loops


def degrees(count: int, like: Array) -> Array:
    return jnp.arange(count, dtype=like.dtype)[:, None]


def rescaled(p: Wide, log_factor: Array) -> Wide:
    """Coefficient k times the factor's k-th power."""
    return p.times(Wide.from_log(degrees(len(p.mantissa), log_factor) * log_factor[None]))


def _combination(weights: Wide, first: Wide, stay: Callable[[Array, Array], Wide] | None) -> Wide:
    """Σ weights[j] Qⱼ, where Q₀ = `first` and Qⱼ₊₁[k] = Qⱼ[k − 1] + stay(j, k) Qⱼ[k]."""
    like = first.mantissa
    k = degrees(len(like), like)

    def add(state: tuple[Wide, Wide], item: tuple[Wide, Array]) -> tuple[tuple[Wide, Wide], None]:
        (total, q), (weight, j) = state, item
        following = q.padded(1, -1)
        following = following if stay is None else following.plus(q.times(stay(j, k))).normalized()
        return (total.plus(q.times(weight.pick(None))), following), None

    empty = Wide.zeros((len(like), weights.mantissa.shape[1]), like.dtype)
    items = weights, jnp.arange(len(weights.mantissa), dtype=like.dtype)
    return loops.scan(add, (empty, first), items)[0][0].normalized()


def product(short: Wide, long: Wide, step: Array | None) -> Wide:
    """Up to the degree that `long` has room for."""
    return _combination(short, long, None if step is None else lambda j, k: Wide.of(step * (k - j)).only(k > j))


def through_stirling(p: Wide, a: Array, b: Array) -> Wide:
    """Σⱼ p[j] S[j, k], for the numbers of `stirling_table`, which are formed a row at a time."""
    one = Wide.of(jnp.ones((1, 1), a.dtype)).padded(0, len(p.mantissa) - 1)
    return _combination(p, one, lambda j, k: Wide.of(a * (j - k) + b * k).only(k > 0))
