"""The columns that a vine's first tree is fitted to, and how they move with the rows' weights."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcop._core.derived.incomplete_rows import MISSING
from jaxcop._inference.criteria.margin_rows import MarginRows
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.data.ranks import weight_in_order
from jaxcop._inference.estimation.vines.pair_rows import Column, boundless
from jaxcop._inference.parts import Layout, mixed_columns
from jaxcop._numerics.arithmetic.floats import epsilon


class Source(NamedTuple):
    column: Column
    terms: Any  # each row's log-likelihood under its margin
    # From derivatives in the column's logits, to those in the weights; or None if the column is known.
    pull: Callable[[np.ndarray], np.ndarray] | None


def _logits(u: np.ndarray) -> np.ndarray:
    return np.log(u) - np.log1p(-u)


def _from_probabilities(data: Observations, k: int) -> Source:
    u = data.lower[:, k]
    if data.below is None:
        return Source(_logits(u)[None], 0.0, None)
    own = replace(
        data, **{name: x[:, [k]] for name in ("lower", "below", "codes") if (x := getattr(data, name)) is not None}
    )
    return Source(_logits(u)[None], 0.0, lambda slopes: own.pull_through_ranks(slopes / (u * (1 - u))))


def _from_steps(data: Observations, k: int, is_present: np.ndarray) -> Source:
    """A discrete column's cells lie between the steps of its empirical distribution."""
    weights, below = (data.row_weights * is_present).astype(float), data.below[:, k]
    before, tied = weight_in_order(weights, below)
    counts = np.stack([before, before + tied])
    rests = np.stack([weights.sum() - before, weight_in_order(weights, len(below) - below)[0]])
    ends, far = counts / weights.sum(), boundless(data.lower)

    def pull(slopes: np.ndarray) -> np.ndarray:
        slopes = np.where((counts > 0) & (rests > 0), slopes * weights.sum() / (counts * rests), 0)
        lower, upper = (weight_in_order(side, below) for side in slopes)
        return is_present * (slopes.sum() - sum(lower) - upper[0] - (slopes * ends).sum())

    logits = np.clip(np.log(counts) - np.log(rests), -far, far)
    return Source(np.where(tied > 0, logits, np.nan).astype(data.lower.dtype), 0.0, pull)


def _from_margin(data: Observations, k: int, layout: Layout, raw: np.ndarray, influence: Any) -> Source:
    span = layout.slices[1 + k]
    entries = MarginRows(layout.rebuilds[1 + k], data, k, influence is not None)(raw[span])

    def pull(slopes: np.ndarray) -> np.ndarray:
        return entries.gradient(slopes.astype(raw.dtype), np.zeros_like(entries.terms)) @ influence[span]

    logits = np.asarray(entries.logits)
    if mixed_columns(layout.model)[k]:
        # A column's rows are all cells or all points. A narrow cell differs from a point by its width squared.
        is_point = ~layout.model.margins[k]._is_atom(data.lower[:, k])
        logits = logits + np.outer([-0.5, 0.5], is_point * epsilon(logits) ** (1 / 6)).astype(logits.dtype)
    return Source(logits, entries.terms, pull if span.stop > span.start else None)


def sources(
    data: Observations, discrete: tuple[int, ...], layout: Layout, raw: np.ndarray, influence: Any = None
) -> list[Source]:
    """The layout and raw values are those of any margins, and `influence` holds those values' slopes in the weights."""

    def source(k: int) -> Source:
        is_present = np.ones(len(data.lower), bool) if data.codes is None else data.codes[:, k] != MISSING
        if len(layout.rebuilds) > 1:
            found = _from_margin(data, k, layout, raw, influence)
        else:
            found = _from_steps(data, k, is_present) if k in discrete else _from_probabilities(data, k)
        is_used = is_present & (data.row_weights > 0)
        return found if is_used.all() else found._replace(column=np.where(is_used, found.column, np.nan))

    return list(map(source, range(data.lower.shape[1])))
