"""The copula integral, which turns scores on several criteria into one."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.evaluate import cdf_at
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.progress import reported
from jaxcop._numerics.arrays import as_floats, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless


def _slack(capacity: Array) -> float:
    """Weights that were summed may be off by a few roundings, of the precision that they are used in."""
    return 16 * float(jnp.finfo(jax.dtypes.canonicalize_dtype(capacity.dtype)).eps)


def _gains(capacity: Array, criterion: int) -> Array:
    """What a criterion adds to each subset without it, in order of their masks."""
    halves = capacity.reshape(*capacity.shape[:-1], -1, 2, 2**criterion)
    return (halves[..., 1, :] - halves[..., 0, :]).reshape(*capacity.shape[:-1], -1)


def _is_normalised(capacity: Array) -> Array:
    return (abs(capacity[..., 0]) <= _slack(capacity)) & (abs(capacity[..., -1] - 1) <= _slack(capacity))


def _check_capacity(capacity: Array, count: int) -> None:
    for row in np.reshape(np.asarray(capacity), (-1, 2**count)):
        if not _is_normalised(row):
            raise ValueError(
                "A capacity must be normalised, with weight 0 for no criteria and 1 for all of them; "
                f"got {row[0]} and {row[-1]}."
            )
        for criterion in range(count):
            if (falls := ~(_gains(row, criterion) >= -_slack(row))).any():
                smaller = np.flatnonzero(np.arange(len(row)) >> criterion & 1 == 0)[falls.argmax()]
                masks = smaller, smaller | 1 << criterion
                sets = ([k for k in range(count) if mask >> k & 1] for mask in masks)
                raise ValueError(
                    f"A capacity must be monotone, but the criteria {next(sets)} weigh {row[masks[0]]} "
                    f"and the larger set {next(sets)} weighs {row[masks[1]]}."
                )


def _integral(c: Copula, scores: Array, capacity: Array) -> Array:
    order = jnp.argsort(scores)
    at_least = jnp.cumsum(1 << order[::-1])[::-1]
    weights = capacity[jnp.stack([at_least, at_least - (1 << order)])]
    points = jnp.stack(jnp.broadcast_arrays(scores[order], weights), -1)
    with_it, without_it = jnp.vectorize(partial(cdf_at, c), signature="(2)->()")(points)
    monotone = jnp.stack([_gains(capacity, criterion).min() for criterion in range(len(scores))]) >= -_slack(capacity)
    valid = _is_normalised(capacity) & jnp.all(monotone & (scores >= 0) & (scores <= 1))
    return nan_unless(valid, jnp.sum(with_it - without_it))


@reported
@jax.jit
def _batched_integral(c: Copula, scores: Array, capacity: Array) -> Array:
    return vectorize(_integral, c, scores, capacity, ranks=(1, 1))


def copula_integral(c: Copula, scores: ArrayLike, capacity: ArrayLike) -> Array:
    """Σ C(xᵢ, m(Eᵢ)) − C(xᵢ, m(Eᵢ₊₁)), over the scores in rising order; Eᵢ holds the criteria from the i-th on.

    `scores` has shape `[..., k]` and lies in [0, 1]. `capacity` has shape `[..., 2^k]`, and its
    entry `mask` is the weight m of the criteria whose bits are set. It must be monotone, from 0 to
    1. Independence gives Choquet's integral, and `Comonotone` gives Sugeno's.

    >>> float(jc.copula_integral(jc.Independence(), [0.25, 0.75], [0, 0.25, 0.5, 1]))
    0.5

    Reference: Mesiar and Komorníková, Copulas: an Approach How to Model the Dependence Structure
    of Random Vectors, section 7.
    """
    if require_copula(c, "copula_integral").dim != 2:
        raise ValueError(
            f"copula_integral needs a bivariate copula for any number of criteria, got {c.dim} dimensions."
        )
    x, weights = as_floats(scores, "scores"), as_floats(capacity, "capacity")
    if x.ndim == 0 or x.shape[-1] == 0 or weights.shape[-1:] != (2 ** x.shape[-1],):
        raise ValueError(
            "copula_integral needs scores of shape [..., k] and a capacity of shape [..., 2^k], with one weight "
            f"for each subset of the criteria; got {x.shape} and {weights.shape}."
        )
    if is_concrete(x) and (outside := np.abs(np.asarray(x) - 0.5) > 0.5).any():
        raise ValueError(f"Scores must lie in [0, 1], got {np.asarray(x)[outside][0]}. Rescale them.")
    if is_concrete(weights):
        _check_capacity(weights, x.shape[-1])
    return _batched_integral(c, x, weights)
