"""From data to the unit cube."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.execution.devices import beside_data, is_on_accelerator, is_spread
from jaxcop._frames.reading import as_column, is_vector, read_table
from jaxcop._numerics.arrays import as_factor
from jaxcop._numerics.host_or_device import (
    matmul,
    namespace,
    segment_sum,
)
from jaxcop._numerics.sorting.ties import tie_spans


def rank_columns(values: Any) -> tuple[Any, Any]:
    """Average ranks over n + 1, and how many entries lie below each; n leaves out a column's NaNs."""
    xp: Any = np if isinstance(values, np.ndarray) else jnp
    below, through = tie_spans(values)
    missing = xp.isnan(values)
    count = xp.sum(~missing, axis=0, keepdims=True)
    ranks = (below + through + 1).astype(values.dtype) / (2 * count + 2).astype(values.dtype)
    return xp.where(missing, xp.nan, ranks), below


@jax.jit
def _ranked_in_place(x: Array) -> tuple[Array, Array]:
    """Ranks, and whether the data is finite. Integers are ordered as they are, since floats would tie large ones."""
    below, through = tie_spans(x.reshape(len(x), -1))
    return ((below + through + 1).astype(float) / (2 * len(x) + 2)).reshape(x.shape), jnp.isfinite(x).all()


@beside_data
def pseudo_observations(x: Any) -> Array:
    """Each column's ranks over n + 1, with ties given their average rank.

    `x` is an array, a list of rows, or a pandas or polars frame; a vector is one column.

    >>> jc.pseudo_observations([1, 1, 2]).tolist()
    [0.375, 0.375, 0.75]
    """
    if is_on_accelerator(x) and x.ndim in (1, 2) and x.size and not jnp.iscomplexobj(x):
        ranks, is_finite = _ranked_in_place(x)
        if not x.is_fully_addressable or jax.device_get(is_finite):  # or else the host names the bad entry
            return ranks
    if is_vector(x):
        return pseudo_observations(as_column(x))[:, 0]
    table = read_table(x)
    ranks = rank_columns(table.values if table.on_host else lax.stop_gradient(table.values))[0]
    return jax.device_put(ranks, x.sharding if is_spread(x) else None)


def _sums_before(x: Any) -> Any:
    return x.cumsum() - x


def _sums_from(x: Any) -> Any:
    return x[::-1].cumsum()[::-1]


def weight_in_order(weights: Any, below: Any) -> tuple[Any, Any]:
    """For each entry of a column, the weight of the entries below it and of those tied with it."""
    tied = segment_sum(weights, below, len(below) + 1)
    return _sums_before(tied)[below], tied[below]


class AverageRanks:
    """One column's pseudo-observations, as a smooth function of the rows' weights.

    `below` counts the column's smaller entries, and so fixes the order and the ties.
    """

    def __init__(self, weights: Any, below: Any) -> None:
        self._weights, self._below, self._whole = weights, below, weights.sum()

    def values(self) -> Any:
        before, tied = weight_in_order(self._weights, self._below)
        return (before + (tied + 1) / 2) / (self._whole + 1)

    def pull(self, ranks: Any, slopes: Any) -> Any:
        """From derivatives in those `ranks` to derivatives in the weights."""
        before, tied = weight_in_order(slopes, self._below)
        return (slopes.sum() - before - tied / 2 - matmul(slopes, ranks)) / (self._whole + 1)


class ProductLimitRanks(AverageRanks):
    """Kaplan and Meier's estimate, scaled so that without censoring it gives the average ranks."""

    def __init__(self, weights: Any, below: Any, censored: Any) -> None:
        super().__init__(weights, below)
        xp, self._ends = namespace((weights, below, censored)), as_factor(~censored, weights)
        at_risk = _sums_from(self._by_level(weights))
        self._at_risk = xp.where(at_risk > 0, at_risk, 1)
        self._hazard = self._by_level(weights * self._ends) / self._at_risk
        self._passing = xp.where(self._hazard < 1, self._hazard, 0)  # nothing follows a hazard of 1
        self._before = xp.exp(_sums_before(xp.log1p(-self._passing)))[below]
        self._own_share = 1 - self._ends / 2
        self._surviving = self._before * (1 - self._own_share * self._hazard[below])

    def _by_level(self, x: Any) -> Any:
        return segment_sum(x, self._below, len(self._below) + 1)

    def values(self) -> Any:
        return ((1 - self._surviving) * self._whole + 0.5) / (self._whole + 1)

    def pull(self, ranks: Any, slopes: Any) -> Any:
        surviving = self._by_level(slopes * self._surviving)
        later = (_sums_from(surviving) - surviving) * as_factor(self._hazard < 1, slopes) / (1 - self._passing)
        per_ending = (self._by_level(slopes * self._own_share * self._before) + later) / self._at_risk
        moved = self._ends * per_ending[self._below] - (per_ending * self._hazard).cumsum()[self._below]
        return (moved * self._whole + matmul(slopes, 1 - self._surviving - ranks)) / (self._whole + 1)
