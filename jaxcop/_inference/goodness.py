"""Goodness of fit, by parametric bootstrap."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.copula import Copula
from jaxcop._inference.estimate import Plan, estimate
from jaxcop._inference.fitting import solve
from jaxcop._inference.observations import Observations
from jaxcop._inference.planning import pose
from jaxcop._inference.resampling import TestResult, Ties, conclude, read_ranks, share_below
from jaxcop._numerics.dominance import distinct_ranks
from jaxcop._numerics.gradients import nan_unless


@jax.jit
def _distance(copula: Copula, ranks: Array, ties: Ties) -> Array:
    """At the top of each block of ties, the empirical copula does not depend on the order within it."""
    through = ties.at(ranks).through
    return jnp.sum((share_below(ranks, through) - copula.cdf(through.astype(float) / (len(ranks) + 1))) ** 2)


def _replicate(copula: Copula, data: Observations, plan: Plan, ties: Ties, key: Array) -> Array:
    rows = len(data.lower)
    ranks = distinct_ranks(copula.sample(key, rows))
    tied = ties.at(ranks)
    data = replace(data, lower=tied.doubled_ranks.astype(data.lower.dtype) / (2 * rows + 2), below=tied.below)
    return _distance(estimate(copula, data, plan).model, ranks, ties)


def goodness_of_fit(
    key: Array, model: Any, x: Any, *, replicates: int = 999, method: str = "auto", fixed: Iterable[str] = ()
) -> TestResult:
    """Test that the copula of `x` belongs to a family, by the Cramér-von Mises statistic Σ (Cₙ − Ĉ)².

    `model`, `method` and `fixed` are as for `fit`. Each replicate is drawn from the fitted copula,
    given the data's ties, and refitted. Coarse ties bias the other estimators, so "auto" then
    means least squares; under `jit` or `vmap` ask for that by name, or the p-value is NaN.

    >>> x = jc.Gaussian(0.5).sample(jax.random.key(0), 50)
    >>> float(jc.goodness_of_fit(jax.random.key(1), jc.Independence(), x, replicates=99).p_value) < 0.05
    True

    References: Genest, Rémillard and Beaudoin (2009), Insurance: Mathematics and Economics 44;
    for ties, Kojadinovic (2017), Computational Statistics and Data Analysis 112.
    """
    if not (isinstance(model, Copula) or (isinstance(model, type) and issubclass(model, Copula))):
        raise TypeError(
            f"goodness_of_fit takes a key, a family's class or a copula, and the data; got a {type(model).__name__} "
            "for the model. Of a fit or a Joint, pass its .copula."
        )
    data = read_ranks(x, model.dim if isinstance(model, Copula) else None)
    if method == "auto" and data.table.on_host and data.coarse:
        method = "least_squares"
    problem = pose(model, x, method=method, fixed=fixed)
    copula = solve(problem, stderr=False).copula
    statistic = _distance(copula, data.ranks, data.ties)
    if method == "auto" and problem.method != "least_squares":
        statistic = nan_unless(jnp.logical_not(data.coarse), statistic)
    replicate = Partial(_replicate, copula, problem.data, problem.plan, data.ties)
    return replace(conclude(key, f"fit to {copula._name}", data, statistic, replicate, replicates), copula=copula)
