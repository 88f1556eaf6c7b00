"""Goodness of fit, by parametric bootstrap."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.copula import Copula
from jaxcop._core.derived.multivariate_integrals import has_costly_cdf
from jaxcop._core.derived.sampling import as_key
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.estimate import Plan, estimate
from jaxcop._inference.estimation.fitting import pose_like_fit, solve
from jaxcop._inference.hypothesis_tests.resampling import TestResult, Ties, conclude, read_ranks, share_below
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.sorting.dominance import distinct_ranks

_DRAWS_PER_ROW = 20


def _fitted_cdf(copula: Copula, points: Array, key: Array) -> Array:
    """A cubature at each row of each replicate would take hours, so such a cdf is read off a sample.

    The data's statistic and the replicates' carry the same small noise, which leaves the level as it is.
    """
    if copula.dim == 2 or not has_costly_cdf(copula):
        return copula.cdf(points)
    draws = copula.sample(key, _DRAWS_PER_ROW * len(points))
    # Ranking the draws removes the noise in their margins, which is most of it.
    return nan_unless(~jnp.isnan(draws).any(), share_below(distinct_ranks(draws), jnp.round(points * len(draws))))


@jax.jit
def _distance(copula: Copula, ranks: Array, ties: Ties, key: Array) -> Array:
    """At the top of each block of ties, the empirical copula does not depend on the order within it."""
    through = ties.at(ranks).through
    fitted = _fitted_cdf(copula, through.astype(float) / (len(ranks) + 1), key)
    return jnp.sum((share_below(ranks, through) - fitted) ** 2)


def _replicate(copula: Copula, data: Observations, plan: Plan, ties: Ties, key: Array) -> Array:
    rows = len(data.lower)
    sample_key, cdf_key = jax.random.split(key)
    ranks = distinct_ranks(copula.sample(sample_key, rows))
    tied = ties.at(ranks)
    data = replace(data, lower=tied.doubled_ranks.astype(data.lower.dtype) / (2 * rows + 2), below=tied.below)
    return _distance(estimate(copula, data, plan).model, ranks, ties, cdf_key)


def goodness_of_fit(
    key: Array, model: Any, x: Any, *, replicates: int = 999, method: str = "auto", fixed: Iterable[str] = ()
) -> TestResult:
    """Test that the copula of `x` belongs to a family, by the Cramér-von Mises statistic Σ (Cₙ − Ĉ)².

    `model`, `method` and `fixed` are as for `fit`. Each replicate is drawn from the fitted copula,
    given the data's ties, and refitted. Coarse ties bias the other estimators, so "auto" then
    means least squares; under `jit` or `vmap` ask for that by name, or the p-value is NaN. Where Ĉ is
    a cubature, as an elliptical cdf is above two dimensions, it is estimated from 20 draws per row.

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
    problem = pose_like_fit(model, x, method=method, fixed=fixed)
    copula = solve(problem, stderr=False).copula
    key, cdf_key = jax.random.split(as_key(key, "goodness_of_fit"))
    statistic = _distance(copula, data.ranks, data.ties, cdf_key)
    if method == "auto" and problem.method != "least_squares":
        statistic = nan_unless(jnp.logical_not(data.coarse), statistic)
    replicate = Partial(_replicate, copula, problem.data, problem.plan, data.ties)
    return replace(conclude(key, f"fit to {copula._name}", data, statistic, replicate, replicates), copula=copula)
