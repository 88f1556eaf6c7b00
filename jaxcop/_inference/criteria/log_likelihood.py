"""The log-likelihood of rows that may be censored, discrete or missing."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.arguments import as_points
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived.incomplete_rows import INTERVAL, OBSERVED, Kinds, log_mass
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.devices import beside_data, is_spread
from jaxcop._core.execution.progress import reported
from jaxcop._core.point import Point
from jaxcop._inference.data.patterns import Patterns, classify
from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless


def can_sort(copula: Copula) -> bool:
    """Whether sorting each row's coordinates by kind is possible, and would save patterns."""
    return copula.dim > 2 and not copula.batch_shape and follows_an_order(copula)


def follows_an_order(copula: Copula) -> bool:
    return _in_some_order.eval_shape(copula) is not None


@jax.jit
def _in_some_order(copula: Copula) -> Copula | None:
    return copula._reordered(jnp.arange(copula.dim))


def _row_log_mass(copula: Copula, kinds: Kinds, order: Any, codes: Any, lower: Point, upper: Point) -> Array:
    if order is None:
        return log_mass(copula, lower, upper, kinds, codes)
    reordered = copula._reordered(order)
    assert reordered is not None
    return log_mass(reordered, lower[order], upper[order], kinds)


def _plain_row(copula: Copula, kinds: Kinds, order: Any, codes: Any, lower: Array, upper: Array) -> Array:
    value = _row_log_mass(copula, kinds, order, codes, Point.of(lower), Point.of(upper))
    outside = jnp.any((upper < 0) | (lower > 1))
    return nan_unless(jnp.all(lower <= upper), jnp.where(outside, -jnp.inf, value))


@reported
@jax.jit
def _log_likelihood(copula: Copula, lower: Array, upper: Array, patterns: Patterns) -> Array:
    if copula.batch_shape or patterns.members is None:
        labels = {name: x for name in ("order", "codes") if (x := getattr(patterns, name)) is not None}

        def row(copula: Copula, lower: Array, upper: Array, index: Array, *own: Array) -> Array:
            order, codes = map(dict(zip(labels, own, strict=True)).get, ("order", "codes"))
            return patterns.choose(partial(_plain_row, copula), index, order, codes, lower, upper)

        return vectorize(
            row, copula, lower, upper, patterns.index, *labels.values(), ranks=(1, 1, 0, *[1] * len(labels))
        )

    def rows(copula: Copula, lower: Array, upper: Array) -> Array:
        return patterns.map_rows(partial(_plain_row, copula), lower, upper)

    return vectorize(rows, copula, lower, upper, ranks=(2, 2))


@beside_data
def log_likelihood(c: Copula, lower: ArrayLike, upper: ArrayLike | None = None) -> Array:
    """Each row's log-likelihood, where a coordinate is observed if lower = upper and an interval if not.

    So `[u, 1]` is right-censored, `[F(x−), F(x)]` is discrete and `[0, 1]` is missing. Without
    `upper` this is `c.log_prob(lower)`. Pass the bounds as concrete arrays where you can: each
    row then pays only for its own pattern of intervals.

    >>> round(float(jnp.exp(jc.log_likelihood(jc.Gaussian(0.5), [0.5, 0.5], [1, 1]))), 6)
    0.333333
    """
    require_copula(c, "log_likelihood")
    if upper is None:
        return c.log_prob(lower)
    ends = as_points(lower, c.dim, "lower"), as_points(upper, c.dim, "upper")
    xp: Any = np if is_concrete(ends) and not any(map(is_spread, ends)) else jnp
    low, high = xp.broadcast_arrays(*map(xp.asarray, ends))
    shape = np.broadcast_shapes(c.batch_shape, low.shape[:-1])
    if 0 in shape:
        return jnp.zeros(shape, c._dtype)
    if xp is np and (low > high).any():
        raise ValueError(f"log_likelihood needs lower <= upper, which fails at index {np.argwhere(low > high)[0]}.")
    if xp is np and not c.batch_shape:
        low, high = low.reshape(-1, c.dim), high.reshape(-1, c.dim)
    if c._integrates_rows:
        patterns = Patterns.for_integrals(classify(low, high, 0, 1))
    elif xp is np:
        patterns = Patterns.find(classify(low, high, 0, 1), can_sort(c))
    else:
        codes = jnp.where(low == high, OBSERVED, INTERVAL)
        patterns = Patterns.anticipate(codes, [(OBSERVED, INTERVAL)] * c.dim, can_sort(c))
    return _log_likelihood(c, low, high, patterns).reshape(shape)
