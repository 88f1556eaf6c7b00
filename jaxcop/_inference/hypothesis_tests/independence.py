"""A permutation test of independence."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.execution.devices import beside_data
from jaxcop._inference.hypothesis_tests.resampling import (
    TestResult,
    Ties,
    conclude,
    draw_replicates,
    read_ranks,
    share_below,
)
from jaxcop._numerics.arithmetic.logspace import product


@jax.jit
def _dependence(ranks: Array, ties: Ties) -> Array:
    through = ties.at(ranks).through
    return jnp.sum((share_below(ranks, through) - product(through.astype(float) / len(ranks))) ** 2)


def _with_columns_shuffled(ranks: Array, ties: Ties, key: Array) -> Array:
    shuffled = jax.random.permutation(key, ranks[:, 1:], 0, independent=True)
    return _dependence(jnp.concatenate([ranks[:, :1], shuffled], 1), ties)


@beside_data
def independence_test(key: Array, x: Any, *, replicates: int = 999) -> TestResult:
    """Test that the columns of `x` are mutually independent, against any kind of dependence.

    The statistic is Σ (Fₙ(x) − Π Fₙₖ(xₖ))² over the rows, for the joint and marginal empirical
    cdfs. The p-value comes from shuffling each column, so it is exact, with or without ties.

    >>> x = jc.Gaussian(0.8).sample(jax.random.key(0), 50)
    >>> float(jc.independence_test(jax.random.key(1), x, replicates=99).p_value)
    0.01

    Reference: Blum, Kiefer and Rosenblatt (1961), Annals of Mathematical Statistics 32.
    """
    data = read_ranks(x)
    replicate = Partial(_with_columns_shuffled, data.ranks, data.ties)
    null = draw_replicates(key, "independence", data, replicate, replicates)
    return conclude("independence", data, _dependence(data.ranks, data.ties), null)
