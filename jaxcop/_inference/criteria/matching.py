"""Estimators that match a copula's values to statistics of the ranks, by least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.evaluate import cdf_at
from jaxcop._core.execution.row_blocks import RowBlocks
from jaxcop._inference.criteria.row_sums import RowSum, Term
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.data.rank_statistics import MEASURES, Statistic, shares_below
from jaxcop._inference.optimizers.search import Evaluation
from jaxcop._inference.parts import Layout
from jaxcop._numerics.calculus.quadrature import sobol_points
from jaxcop._numerics.host_or_device import namespace

_DESIGN_POINTS = 1024
# Squared errors of a cdf are small; this gives them about a log-likelihood's curvature.
_LEAST_SQUARES_SCALE = 1e3


class Matching:
    """The mean of a squared miss over the columns of a table of statistics."""

    def __init__(self, miss: Term, layout: Layout, data: Observations, statistic: Statistic, with_errors: bool) -> None:
        xp, self._statistic = namespace(data), statistic
        table = statistic.values.reshape(len(statistic.values), -1).astype(data.lower.dtype)
        table, count = xp.where(xp.isnan(data.lower).any(), np.nan, table), table.shape[1]
        blocks, weights = RowBlocks(count, count if xp is np else None), xp.full(count, 1 / count, table.dtype)
        self._sum = RowSum(miss, layout.rebuilds[0], blocks, weights, inputs_move=with_errors)
        self._inputs, self.has_hessian, self.sensitivity_size = [table], self._sum.has_hessian, table.size
        self.has_creases = not layout.model._has_density

    def value(self, raw: Any) -> Any:
        return self._sum.values(raw, self._inputs).value

    def evaluate(self, raw: Any) -> Evaluation:
        return Evaluation(*self._sum(raw, self._inputs)[:3])

    def units(self, raw: Any) -> Any:
        return 0 * raw

    def sensitivities(self, raw: Any) -> tuple[Any, Any]:
        sums = self._sum(raw, self._inputs, with_inputs=True)
        return sums.gradient, sums.input_gradient.ravel()

    def pull(self, sensitivity: Any) -> Any:
        return self._statistic.pull(sensitivity.reshape(self._statistic.values.shape))


def _cdf_miss(copula: Copula, shares: Array) -> Array:
    """Below a column's lowest value there is no miss, and the cdf may have no slope."""
    is_empty = (shares[:-1] == 0).any()
    miss = cdf_at(copula, jnp.where(is_empty, 0.5, shares[:-1])) - shares[-1]
    return _LEAST_SQUARES_SCALE * jnp.where(is_empty, 0, miss) ** 2


def least_squares(layout: Layout, data: Observations, with_errors: bool) -> Matching:
    """The squared distance to the empirical copula, where that is known exactly.

    At fixed thresholds, the share of rows below all of them estimates C at the shares below each.
    That holds with ties too, and keeps clear of the creases on which a singular sample lies.
    """
    dim = data.lower.shape[1]
    design = (sobol_points(_DESIGN_POINTS, dim) ** (2 / dim)).astype(data.lower.dtype)
    return Matching(_cdf_miss, layout, data, shares_below(data, design), with_errors)


def _over_pairs(fn: Callable[[Copula, Array], Array], c: Copula) -> Array:
    """`fn(margin, columns)` for each pair of coordinates."""
    pairs = np.stack(np.triu_indices(c.dim, 1), -1)
    if c.dim == 2 or c._reordered(jnp.arange(c.dim)) is None:
        return jnp.stack([fn(c.margin(pair), pair) for pair in pairs])

    def of_pair(pair: Array) -> Array:
        reordered: Any = c._reordered(jnp.concatenate([pair, jnp.zeros(c.dim - 2, pair.dtype)]))
        return fn(reordered._margin((0, 1)), pair)

    return jax.vmap(of_pair)(jnp.asarray(pairs))


@dataclass(frozen=True)
class _MeasureMiss:
    name: str

    def __call__(self, copula: Copula, statistics: Array) -> Array:
        def measure(pair: Copula, columns: Array) -> Array:
            if self.name == "beta":
                drift = statistics[-copula.dim :][columns]
                return 4 * cdf_at(pair, 0.5 + drift) - 1 - 2 * jnp.sum(drift)
            return pair._kendall_tau() if self.name == "tau" else pair._spearman_rho()

        measures = _over_pairs(measure, copula)
        return jnp.sum((measures - statistics[: len(measures)]) ** 2)


def inversion(name: str, layout: Layout, data: Observations, with_errors: bool) -> Matching:
    """The squared differences between the model's and the sample's measure, over the pairs."""
    return Matching(_MeasureMiss(name), layout, data, MEASURES[name](data, with_errors), with_errors)
