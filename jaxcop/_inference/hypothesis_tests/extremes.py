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
)
from jaxcop._inference.hypothesis_tests.resampling import TestResult, conclude, host_generator, read_ranks
from jaxcop._numerics.calculus.quadrature import sobol_points
from jaxcop._numerics.sorting.dominance import distinct_ranks

_POWERS = np.array([3, 4, 5])
_POINTS = 256
# The authors' correction of the empirical copula for small samples.
_EXTRA_ROWS = 0.85


@beside_data
def extreme_value_test(key: Array, x: Any, *, replicates: int = 999) -> TestResult:
    """Test that the copula of `x` is an extreme-value one, so that C(u) = C(u^(1/r))^r for all r.

    The statistic is n times the mean of (Cₙ(u^(1/r))^r − Cₙ(u))² over the cube, summed for r = 3, 4 and 5. Replicates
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
    count, dim = data.ranks.shape
    below = np.take_along_axis(np.asarray(data.ties.below), np.asarray(data.ranks), 0)
    u = (distinct_ranks(below + rng.random(below.shape)) + 1) / (count + 1)
    # In many dimensions the points move up, to where the copula is not negligible.
    points = (sobol_points(_POINTS, dim) ** (2 / dim / np.r_[1, _POWERS])[:, None, None]).reshape(-1, dim)
    slopes, powers = empirical_slopes(u, points), _POWERS[:, None]
    own, roots = np.split(empirical_copula(u, points).reshape(-1, _POINTS) * count / (count + _EXTRA_ROWS), [1])

    def influence(rows: slice) -> np.ndarray:
        pulls = copula_influence(u[rows], points, slopes).reshape(-1, 1 + len(powers), _POINTS)
        return (powers * roots ** (powers - 1) * pulls[:, 1:] - pulls[:, :1]).reshape(len(pulls), -1)

    null = replicated_misses(rng, influence, (count, roots.size), replicates)
    statistics = (count / _POINTS * np.sum(misses**2, -1) for misses in ((roots**powers - own).ravel(), null))
    return conclude("extreme-value dependence", data, *statistics)
