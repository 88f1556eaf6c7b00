"""Counting the pairs of rows that are in order in every column, in n logᵈ⁻¹ n steps on the host."""

from typing import NamedTuple

import numpy as np

# Pairs are compared one by one once there are only this many for each row, or in all.
_PAIRS_PER_ROW, _FEW_PAIRS = 6, 2**15


class _Rows(NamedTuple):
    """Rows in groups. A pair is a lower and an upper row of one group."""

    number: np.ndarray
    group: np.ndarray
    is_upper: np.ndarray

    def taken(self, chosen: np.ndarray) -> "_Rows":
        return _Rows(*(part[chosen] for part in self))


def _numbered(keys: np.ndarray) -> np.ndarray:
    """Sorted keys as 0, 1, …."""
    return np.concatenate([[0], np.cumsum(keys[1:] != keys[:-1])])


def _one_by_one(columns: np.ndarray, rows: _Rows, lower_counts: np.ndarray) -> float:
    lower, upper, groups = rows.number[~rows.is_upper], rows.number[rows.is_upper], rows.group[rows.is_upper]
    counts, ends = lower_counts[groups], np.cumsum(lower_counts)[groups]
    lower, upper = (
        lower[np.arange(counts.sum()) + np.repeat(ends - np.cumsum(counts), counts)],
        np.repeat(upper, counts),
    )
    weights = np.ones(len(lower))
    for column in columns:
        signs = np.sign(column[upper] - column[lower])
        kept = np.flatnonzero(signs >= 0)
        lower, upper, weights = lower[kept], upper[kept], weights[kept] * (1 + signs[kept]) / 2
    return float(weights.sum())


def _count(columns: np.ndarray, rows: _Rows) -> float:
    """The groups are sorted. Two ranks first differ at one bit, which settles that column for a whole group."""
    if not len(rows.number):
        return 0.0
    rows = rows._replace(group=_numbered(rows.group))
    lower, upper = np.bincount(2 * rows.group + rows.is_upper, minlength=2 * rows.group[-1] + 2).reshape(-1, 2).T
    if (pairs := int(lower @ upper)) <= max(_PAIRS_PER_ROW * len(rows.number), _FEW_PAIRS):
        return _one_by_one(columns, rows, lower) if pairs else 0.0
    rows = rows.taken(np.flatnonzero((lower * upper > 0)[rows.group]))
    keys = rows.group * columns.shape[1] + columns[0][rows.number]
    order = np.argsort(keys)
    rows, ties = rows.taken(order), _numbered(keys[order])
    is_first = np.concatenate([[True], rows.group[1:] != rows.group[:-1]])
    starts = np.maximum.accumulate(np.where(is_first, ties, 0))
    if len(columns) == 1:
        tied = np.bincount(ties, ~rows.is_upper)
        before = np.cumsum(tied) - tied
        return float(((before + tied / 2)[ties] - before[starts]) @ rows.is_upper)
    ranks = ties - starts
    total = _count(columns[1:], rows._replace(group=ties)) / 2
    for bit in range(int(ranks.max()).bit_length()):
        parted = rows._replace(group=starts + (ranks >> bit + 1))
        total += _count(columns[1:], parted.taken(np.flatnonzero((ranks >> bit & 1) == rows.is_upper)))
    return total


def ordered_pairs(ranks: np.ndarray) -> float:
    """Of integer ranks `[n, d]` below n, over all n² pairs of rows. Each tie halves a pair's weight."""
    index = np.arange(len(ranks))
    rows = _Rows(np.tile(index, 2), np.zeros(2 * len(index), np.int64), np.repeat([False, True], len(index)))
    return _count(np.ascontiguousarray(ranks.T), rows)
