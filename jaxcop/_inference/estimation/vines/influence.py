"""Each row's influence on a tree-by-tree estimate (Hobæk Haff 2013, Bernoulli 19).

An edge's score reads two columns, which move with the earlier edges' parameters and with the ranks or margins. Every
column carries its slopes in those, which the chain rule passes from tree to tree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcop._core.execution.progress import with_progress
from jaxcop._inference.estimation.information import Information, invert
from jaxcop._inference.estimation.vines.first_stage import Source
from jaxcop._inference.estimation.vines.pair_fits import Inputs, PairFit, for_each_kind
from jaxcop._inference.estimation.vines.pair_rows import Column, PairModel, PairRows, outward
from jaxcop._numerics.arithmetic.floats import noise
from jaxcop._vines.structure import Structure


class _Local(NamedTuple):
    """An edge's scores `[size, n]` and output ends, and the slopes of both in its input ends and its raw values."""

    scores: np.ndarray
    outputs: Inputs
    slopes: np.ndarray


class _Moving(NamedTuple):
    """A column with its slopes `[causes, ends, n]`. A cause is a raw value's index, or ~(2 · coordinate + end)."""

    column: Column
    causes: np.ndarray
    slopes: np.ndarray


def _locals(pairs: list[PairModel], inputs: list[Inputs]) -> list[_Local]:
    """By differences of the programs that the fit has compiled. A cell's ends move outward, so that it stays one."""
    ends, sides = np.stack([np.concatenate(own) for own in inputs]), len(inputs[0][0])
    raw, count = np.stack([pair.raw for pair in pairs]).astype(ends.dtype), ends.shape[1]
    # A cell's mass is a difference already, whose rounding a short step would magnify.
    size, step = raw.shape[1], noise(ends) ** (0.4 if count == 2 else 0.25)
    # The first copy stays, and each other moves one end or one raw value.
    moves = np.eye(1 + count + size, count + size, -1, ends.dtype) * step
    moved_ends = ends + moves[:, None, :count, None] * outward(sides, count - sides)[..., 0] * (1 + abs(ends))
    moved_raw = raw + moves[:, None, count:] * (1 + abs(raw))
    rows = PairRows(pairs * len(moves), [(own[:sides], own[sides:]) for own in moved_ends.reshape(-1, *ends.shape[1:])])
    lanes, flat = np.arange(len(moves) * len(pairs)), moved_raw.reshape(len(moves) * len(pairs), size)
    outputs = np.stack([np.concatenate(own) for own in rows.conditionals(flat)])
    table = np.concatenate([rows.terms(lanes, flat)[:, 1:], outputs], 1) if size else outputs
    table = table.reshape(len(moves), len(pairs), *table.shape[1:])
    steps = (moved_ends - ends).sum(2) + (moved_raw - raw).sum(2)[..., None]
    slopes = ((table[1:] - table[0]) / steps[1:, :, None]).swapaxes(0, 1)
    slopes[np.isnan(slopes)] = 0  # in rows that miss a cell
    return [
        _Local(own[:size], (own[size : size + sides], own[size + sides :]), own_slopes)
        for own, own_slopes in zip(table[0], slopes, strict=True)
    ]


def _chained(a: _Moving, b: _Moving, own: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From slopes `[ends of a, of b, own raw values; outputs; n]` to all the causes, and the slopes in those."""
    causes = np.concatenate([np.union1d(a.causes, b.causes), own])
    found, used = np.zeros((len(causes), *slopes.shape[1:]), slopes.dtype), 0
    for source in (a, b):
        places, ends = np.searchsorted(causes, source.causes), len(source.column)
        found[places] += np.einsum("cen,eon->con", source.slopes, slopes[used : used + ends])
        used += ends
    found[len(causes) - len(own) :] = slopes[used:]
    return causes, found


def influences(
    structure: Structure, fits: Sequence[PairFit], sources: Sequence[Source], weights: np.ndarray
) -> tuple[np.ndarray, list[Information | None]]:
    """The slopes `[raw values, n]` of all the estimates in the weights, and what each edge's data determines."""
    starts = np.cumsum([0, *(len(fit.pair.raw) for fit in fits)])
    found, informations = np.zeros((starts[-1], len(weights))), [None] * len(fits)

    def solve(edge: int, causes: np.ndarray, slopes: np.ndarray, scores: np.ndarray) -> Information:
        weighted, size, fit = slopes * weights, len(scores), fits[edge]
        sums, is_earlier = weighted.sum(-1), (causes >= 0) & (causes < starts[edge])
        drift = scores - (scores @ weights / weights.sum())[:, None] + sums[is_earlier].T @ found[causes[is_earlier]]
        for coordinate in np.unique(~causes[causes < 0] // 2):
            ends = weighted[~causes // 2 == coordinate][::-1].swapaxes(0, 1)
            drift += np.stack([sources[coordinate].pull(own) for own in ends])  # type: ignore[misc]
        information = invert(-sums[-size:].T / weights.sum(), 1 + abs(fit.pair.raw), fit.at_edge)
        found[starts[edge] : starts[edge + 1]] = information.inverse @ drift / weights.sum()
        return information

    def begun(k: int, source: Source) -> tuple[_Moving]:
        ends = np.arange(len(source.column))[::-1][: 2 * (source.pull is not None)]
        slopes = np.eye(len(source.column), dtype=source.column.dtype)[ends, :, None] * np.ones_like(source.column)
        return (_Moving(source.column, ~(2 * k + ends), slopes),)

    nodes: dict[int, tuple[_Moving, ...]] = {k: begun(k, source) for k, source in enumerate(sources)}
    for tree in with_progress(structure.trees, "standard errors, tree"):
        nodes = {k: tuple(nodes[node][side] for node, side in structure.sources[k]) for k in tree}
        edges = [k for k in tree if not fits[k].is_independent]
        inputs = [(nodes[k][0].column, nodes[k][1].column) for k in edges]
        for k, local in zip(edges, for_each_kind(_locals, [fits[k].pair for k in edges], inputs, "pairs"), strict=True):
            (a, b), own = nodes[k], np.arange(starts[k], starts[k + 1])
            causes, slopes = _chained(a, b, own, local.slopes)
            if own.size:
                informations[k] = solve(k, causes, slopes[:, : own.size], local.scores)  # type: ignore[call-overload]
            parts = np.split(slopes[:, own.size :], [len(a.column)], 1)
            nodes[k] = tuple(_Moving(column, causes, part) for column, part in zip(local.outputs, parts, strict=True))
    return found, informations  # type: ignore[return-value]
