"""A test of extreme-value dependence."""

from typing import Any

import numpy as np
from jax import Array

from jaxcop._core.arguments import as_count
from jaxcop._core.execution.devices import beside_data
from jaxcop._inference.hypothesis_tests.multipliers import (
    copula_influence,
    empirical_copula,
    empirical_slopes,
    replicated_misses,
    spread_rows,
)
from jaxcop._inference.hypothesis_tests.resampling import TestResult, conclude, host_generator, read_ranks
from jaxcop._numerics.sorting.dominance import distinct_ranks

_POWERS = np.array([3, 4, 5])
_MOST_POINTS = 512


@beside_data
def extreme_value_test(key: Array, x: Any, *, replicates: int = 999) -> TestResult:
    """Test that the copula of `x` is an extreme-value one, so that C(u) = C(u^(1/r))^r for all r.

    The statistic is Σ (Cₙ(u^(1/r))^r − Cₙ(u))² over the rows' pseudo-observations and r = 3, 4 and 5. Its replicates
    come from multipliers, so it works in any dimension and needs no model. Ties are broken at random, and coarse ones
    are refused. It does not run under `jit`. For minima, negate the data.

    >>> x = jc.Clayton(3.0).sample(jax.random.key(0), 200)
    >>> round(float(jc.extreme_value_test(jax.random.key(1), x, replicates=99).p_value), 2)
    0.01

    Reference: Kojadinovic, Segers and Yan (2011), Canadian Journal of Statistics 39.
    """
    data, replicates = read_ranks(x), as_count(replicates, "replicates", 1)
    rng = host_generator(key, data, "extreme_value_test")
    if data.coarse:
        raise ValueError(
            "The data's ties are too coarse for extreme_value_test: they hide more of the copula than chance does. "
            "Test one family with goodness_of_fit, which allows for them."
        )
    ranks = distinct_ranks(
        np.take_along_axis(np.asarray(data.ties.below), np.asarray(data.ranks), 0) + rng.random(data.ranks.shape)
    )
    count, dim = ranks.shape
    u = (ranks + 1) / (count + 1)
    chosen = u[spread_rows(ranks, _MOST_POINTS)]
    points = (chosen ** (1 / np.r_[1, _POWERS])[:, None, None]).reshape(-1, dim)
    slopes = empirical_slopes(u, points)
    own, *roots = empirical_copula(u, points).reshape(-1, len(chosen)) * count / (count + OFFSET)
    misses = roots ** _POWERS[:, None] - own
    errors = replicated_misses(
        rng, lambda rows: copula_influence(u[rows], points, slopes), (count, len(points)), replicates
    )
    errors = errors.reshape(replicates, -1, len(chosen))
    null = _POWERS[:, None] * roots ** (_POWERS[:, None] - 1) * errors[:, 1:] - errors[:, :1]
    statistics = (count * np.mean(miss**2, -1).sum(-1) for miss in (misses, null))
    return conclude("extreme-value dependence", data, *statistics)


OFFSET = 0.85
