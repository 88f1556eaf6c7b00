"""Goodness of fit, by parametric bootstrap."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.copula import Copula
from jaxcop._core.derived.multivariate_integrals import has_costly_cdf
from jaxcop._core.derived.sampling import as_key
from jaxcop._core.execution.devices import beside_data
from jaxcop._core.parameters.unconstrain import selected_paths
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.estimate import estimate
from jaxcop._inference.estimation.fitting import pose_like_fit, solve
from jaxcop._inference.estimation.plan import Plan
from jaxcop._inference.estimation.refits import goes_one_by_one, one_by_one
from jaxcop._inference.estimation.start import Start, start_of_model
from jaxcop._inference.hypothesis_tests.resampling import (
    TestResult,
    Ties,
    conclude,
    draw_replicates,
    read_ranks,
    replicate_keys,
    share_below,
)
from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.host_or_device import (
    fetched,
    namespace,
)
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


@jax.jit
def _simulated(copula: Copula, ties: Ties, keys: Array, index: int) -> tuple[Array, Ties, Array]:
    sample_key, cdf_key = jax.random.split(keys[index])
    ranks = distinct_ranks(copula.sample(sample_key, len(ties.below)))
    return ranks, ties.at(ranks), cdf_key


def _replicate(
    start: Start, copula: Copula, data: Observations, plan: Plan, ties: Ties, keys: Array, index: int
) -> Array:
    ranks, tied, cdf_key = _simulated(copula, ties, keys, index)
    tied = fetched(tied, namespace(data))
    data = replace(data, lower=tied.doubled_ranks.astype(data.lower.dtype) / (2 * len(ranks) + 2), below=tied.below)
    return _distance(start.layout.rebuilt(estimate(start, data, plan).raw), ranks, ties, cdf_key)


def _replicate_with_key(inputs: tuple[Start, Copula, Observations, Plan, Ties], key: Array) -> Array:
    return _replicate(*inputs, key[None], 0)


@beside_data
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
    if problem.subject is not None:
        raise ValueError(
            f'goodness_of_fit cannot refit by the {problem.method} estimate. Use a parametric family and method="mle".'
        )
    copula = solve(problem).copula
    key, cdf_key = jax.random.split(as_key(key, "goodness_of_fit"))
    statistic = _distance(copula, data.ranks, data.ties, cdf_key)
    if method == "auto" and problem.method != "least_squares" and not data.table.on_host:
        statistic = nan_unless(jnp.logical_not(data.coarse), statistic)
    start, hypothesis = (
        start_of_model(copula, problem.data, selected_paths(copula, problem.fixed)),
        f"fit to {copula._name}",
    )
    inputs = start, copula, problem.data, problem.plan, data.ties
    keys = replicate_keys(key, replicates)
    if is_concrete((keys, statistic)) and goes_one_by_one(len(keys), start, problem.data, problem.plan):
        null = one_by_one(partial(_replicate, *inputs, keys), len(keys), hypothesis)
    else:
        null = draw_replicates(key, hypothesis, data, Partial(_replicate_with_key, inputs), replicates)
    return replace(conclude(hypothesis, data, statistic, null), copula=copula)
