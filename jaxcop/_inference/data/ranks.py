"""From data to the unit cube."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._frames.reading import as_column, is_vector, read_table
from jaxcop._numerics.sorting.ties import tie_spans


def rank_columns(values: Any) -> tuple[Any, Any]:
    """Average ranks over n + 1, and how many entries lie below each; n leaves out a column's NaNs."""
    xp: Any = np if isinstance(values, np.ndarray) else jnp
    below, through = tie_spans(values)
    missing = xp.isnan(values)
    count = xp.sum(~missing, axis=0, keepdims=True)
    ranks = (below + through + 1).astype(values.dtype) / (2 * count + 2).astype(values.dtype)
    return xp.where(missing, xp.nan, ranks), below


def pseudo_observations(x: Any) -> Array:
    """Each column's ranks over n + 1, with ties given their average rank.

    `x` is an array, a list of rows, or a pandas or polars frame; a vector is one column.

    >>> jc.pseudo_observations([1, 1, 2]).tolist()
    [0.375, 0.375, 0.75]
    """
    if is_vector(x):
        return pseudo_observations(as_column(x))[:, 0]
    table = read_table(x)
    return jnp.asarray(rank_columns(table.values if table.on_host else lax.stop_gradient(table.values))[0])


def weight_in_order(weights: Array, below: Array) -> tuple[Array, Array]:
    """For each entry of a column, the weight of the entries below it and of those tied with it."""
    tied = jax.ops.segment_sum(weights, below, len(below) + 1)
    return (jnp.cumsum(tied) - tied)[below], tied[below]


def _average_ranks(weights: Array, below: Array) -> Array:
    before, tied = weight_in_order(weights, below)
    return (before + (tied + 1) / 2) / (jnp.sum(weights) + 1)


@jax.custom_jvp
def moving_ranks(ranks: Array, below: Array, weights: Array) -> Array:
    """Average ranks `[n, d]` that are known already, with their first derivative in the rows' weights."""
    return ranks


def _rank_changes(change: Array, _: Array, ranks: Array, below: Array, weights: Array) -> Array:
    before, tied = jax.vmap(weight_in_order, (None, 1), 1)(change, below)
    return (before + tied / 2 - ranks * jnp.sum(change)) / (jnp.sum(weights) + 1)


moving_ranks.defjvps(None, None, _rank_changes)


def _product_limit_ranks(weights: Array, below: Array, censored: Array) -> Array:
    """Kaplan and Meier's estimate, scaled so that without censoring it gives the average ranks."""
    whole = jnp.sum(weights)
    leaving, ending = (jax.ops.segment_sum(w, below, len(below) + 1) for w in (weights, weights * ~censored))
    at_risk = jnp.flip(jnp.cumsum(jnp.flip(leaving)))
    hazard = ending / jnp.where(at_risk > 0, at_risk, 1)
    steps = jnp.log1p(-jnp.where(hazard < 1, hazard, 0))  # nothing follows a hazard of 1
    before = jnp.exp(jnp.cumsum(steps) - steps)[below]
    surviving = before * (1 - jnp.where(censored, hazard[below], hazard[below] / 2))
    return ((1 - surviving) * whole + 0.5) / (whole + 1)


def weighted_ranks(weights: Array, below: Array, present: Array | None, censored: Array | None) -> Array:
    """Pseudo-observations `[n, d]` as a smooth function of the rows' weights.

    `below` counts the smaller entries of each column, and so fixes the order and the ties.
    """
    weights = jnp.broadcast_to(weights[:, None], below.shape) if present is None else weights[:, None] * present
    if censored is None:
        return jax.vmap(_average_ranks, 1, 1)(weights, below)
    return jax.vmap(_product_limit_ranks, 1, 1)(weights, below, censored)
