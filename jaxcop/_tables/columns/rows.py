"""Whole rows, from columns' floats to cells of normal scores, and from scores back."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcop._core.parameters.domains import Interval
from jaxcop._frames.typed.labels import objects
from jaxcop._frames.typed.libraries import as_vector
from jaxcop._frames.typed.storage import UNSEEN, as_floats_of
from jaxcop._models.margins.base import Univariate
from jaxcop._tables.columns.codings import Generator, Measure
from jaxcop._tables.columns.column import Column, spans
from jaxcop._tables.columns.tree import Tree
from jaxcop._tables.latent.cells import Cells
from jaxcop._tables.latent.margin_scores import cells_of, sides, values_at

# A narrower interval of scores has a mass that is lost in rounding, and is as good as a point.
_NARROWEST = 1e-9


def _weighted_medians(scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Along the last axis, between the two middle draws."""
    order = np.argsort(scores, -1)
    scores, shares = np.take_along_axis(scores, order, -1), np.take_along_axis(shares, order, -1)
    levels = np.cumsum(shares, -1) - shares / 2
    pair = (levels < 0.5).sum(-1, keepdims=True).clip(1, scores.shape[-1] - 1) - np.array([1, 0])
    (low, high), (first, last) = (np.take_along_axis(x, pair, -1).T for x in (scores, levels))
    return low + (high - low) * ((0.5 - first) / (last - first)).clip(0, 1)


class Rows(NamedTuple):
    """A table's columns, and the margins of all their coordinates."""

    columns: list[Column]
    margins: Sequence[Univariate]

    def cells(self, floats: Mapping[int, np.ndarray], rows: int) -> tuple[Cells, dict[int, np.ndarray]]:
        """With each of these columns' log-likelihoods, but for the copula's part. Any other column is missing."""
        shape, log_likelihoods = (len(self.margins), rows), {}
        cells = Cells(np.full(shape, -np.inf), np.full(shape, np.inf))
        for k, (column, span) in enumerate(zip(self.columns, spans(self.columns), strict=True)):
            if k in floats and (coding := column.coding).width:
                coordinates, total = column.encode(floats[k])
                for j, x in enumerate(coordinates, span.start):
                    cells.low[j], cells.high[j], log_density = cells_of(self.margins[j], x)
                    # A density becomes the probability of one step.
                    scale = math.log((coding.step or 1) / coding.unit) if isinstance(coding, Measure) else 0
                    total = total + log_density + scale * (cells.low[j] == cells.high[j])
                log_likelihoods[k] = total
        return cells, log_likelihoods

    def floats(self, k: int, scores: np.ndarray, rng: Generator) -> np.ndarray:
        """One column, from the scores `[coordinates, rows]` of all."""
        span = spans(self.columns)[k]
        values = [values_at(margin, z) for margin, z in zip(self.margins[span], scores[span], strict=True)]
        return self.columns[k].coding.decode(np.array(values).reshape(len(values), scores.shape[1]), rng)

    def centres(self, wanted: Sequence[int], scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """`[rows, wanted]` from weighted draws: the median score of a column, or the commonest value of a tree."""
        found = []
        for k in wanted:
            coding, span = self.columns[k].coding, spans(self.columns)[k]
            if isinstance(coding, Tree):
                answers = [values_at(self.margins[j], scores[:, j]) for j in range(span.start, span.stop)]
                found.append(coding.likeliest(np.array(answers), shares))
            else:
                found.append(_weighted_medians(scores[:, span.start], shares))
        return np.stack(found, 1)

    def from_centres(self, k: int, centres: np.ndarray) -> np.ndarray:
        coding, margin = self.columns[k].coding, self.margins[spans(self.columns)[k].start]
        return centres if isinstance(coding, Tree) else coding.decode(values_at(margin, centres)[None], None)

    def given_floats(self, k: int, value: Any) -> np.ndarray:
        """One value or several, as a user writes them."""
        column = self.columns[k]
        is_one = isinstance(value, str | bytes) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0
        single = (
            value[()]
            if isinstance(value, np.ndarray)
            else value.item()
            if hasattr(value, "devices") and is_one
            else value
        )
        vector = objects([single]) if is_one else as_vector(value)
        return as_floats_of(vector, column.storage, f"value given for {column.name!r}")

    def given_range(self, k: int, interval: Interval) -> tuple[tuple[float, float], tuple[float, float]]:
        """Its closed ends as the column's floats, and as scores."""
        column, ends = self.columns[k], []
        if isinstance(column.coding, Tree):
            raise ValueError(f"The labels of {column.name!r} have no order, so they have no ranges. Give one label.")
        for end, bracket, inward in zip(
            (interval.low, interval.high), interval.ends, (math.inf, -math.inf), strict=True
        ):
            x = end if isinstance(end, float) and math.isinf(end) else self.given_floats(k, end).item()
            if column.storage.nature == "label" and x == UNSEEN:
                raise ValueError(f"The column {column.name!r} has no label {end!r:.60}.")
            nudge = max(1e-6 * column.coding.grain, 4 * math.ulp(x), 1e-30)
            ends.append(x if bracket in "[]" or math.isinf(x) else x + math.copysign(nudge, inward))
        coordinates = np.array(column.coding.between(*ends))
        before, after, _ = sides(
            self.margins[spans(self.columns)[k].start], np.nan_to_num(coordinates, posinf=0, neginf=0)
        )
        low, high = np.where(np.isinf(coordinates), coordinates, [before[0], after[1]])
        if not low < high:
            raise ValueError(f"The model gives {column.name!r} no probability in {interval}. Widen the range.")
        return (ends[0], ends[1]), (low, high if high - low > _NARROWEST else low)
