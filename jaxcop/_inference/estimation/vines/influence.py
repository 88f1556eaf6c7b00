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
from jaxcop._inference.estimation.vines.pair_rows import Column, PairModel, PairRows
from jaxcop._numerics.arithmetic.floats import noise
from jaxcop._vines.structure import Structure


class _Local(NamedTuple):
    """An edge's scores `[size, n]` and output ends, and the slopes of both in its input ends and its raw values."""

    scores: np.ndarray
    outputs: Inputs
    score_slopes: np.ndarray
    output_slopes: np.ndarray


class _Moving(NamedTuple):
    """A column with its slopes `[causes, ends, n]`. A cause is a raw value's index, or ~(2 · coordinate + end)."""

    column: Column
    causes: np.ndarray
    slopes: np.ndarray


def _locals(pairs: list[PairModel], inputs: list[Inputs]) -> list[_Local]:
    """By differences of the programs that the fit has compiled. A cell's ends move outward, so that it stays one."""
    raw, sides, lanes = np.stack([pair.raw for pair in pairs]), len(inputs[0][0]), np.arange(len(pairs))
    ends = np.stack([np.concatenate(own) for own in inputs])
    step, raw = noise(ends) ** 0.4, raw.astype(ends.dtype)

    def at(ends: np.ndarray, raw: np.ndarray) -> np.ndarray:
        rows = PairRows(pairs, [(own[:sides], own[sides:]) for own in ends])
        scores = rows.terms(lanes, raw)[1] if raw.size else ends[:, :0]
        return np.concatenate([scores, np.stack([np.concatenate(own) for own in rows.conditionals(raw)])], 1)

    here, slopes = at(ends, raw), []
    for k, way in enumerate([*(-1, 1)[-sides:], *(-1, 1)[sides - ends.shape[1] :]]):
        moved = ends.copy()
        moved[:, k] += way * step * (1 + abs(ends[:, k]))
        slopes.append((at(moved, raw) - here) / (moved - ends)[:, k, None])
    for k in range(size := raw.shape[1]):
        moved = raw.copy()
        moved[:, k] += step * (1 + abs(raw[:, k]))
        slopes.append((at(ends, moved) - here) / (moved - raw)[:, k, None, None])
    table = np.nan_to_num(np.stack(slopes, 1), copy=False, posinf=np.inf, neginf=-np.inf)
    return [
        _Local(np.nan_to_num(own[:size]), (own[size : size + sides], own[size + sides :]), t[:, :size], t[:, size:])
        for own, t in zip(here, table, strict=True)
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
            both = np.concatenate([local.score_slopes, local.output_slopes], 1)
            causes, slopes = _chained(a, b, own, both)
            if own.size:
                informations[k] = solve(k, causes, slopes[:, : own.size], local.scores)  # type: ignore[call-overload]
            parts = np.split(slopes[:, own.size :], [len(a.column)], 1)
            nodes[k] = tuple(_Moving(column, causes, part) for column, part in zip(local.outputs, parts, strict=True))
    return found, informations  # type: ignore[return-value]
