"""Pairs of one kind on their edges' rows.

The rows are cut into tiles that carry their own parameters, so one program serves any number of rows and of edges.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxcop._core.derived.incomplete_rows import Kinds, log_mass
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.parameters.unconstrain import Rebuild
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.platforms import default_device
from jaxcop._vines.sweeps import point_of

_TILE = 256
_TILES_ON_A_CPU, _TILES_ELSEWHERE = 16, 1024

# A coordinate given some others, as logits `[1, n]`; or `[2, n]`, for the ends of a discrete one's cells. A missing
# cell is NaN.
Column = np.ndarray


class PairModel(NamedTuple):
    """An unrotated family with its leaves on the host, its raw values, and the axes that are reflected."""

    rebuild: Rebuild
    raw: np.ndarray
    axes: tuple[int, ...] = ()


@partial(jit_wide, static_argnames=("kinds", "careful"))
def _terms(rebuilds: Rebuild, raw: Array, ends: Array, direction: Array, kinds: Kinds, careful: bool) -> Array:
    """Each row's log-likelihood and its slope, as one complex number so that they come from one loop."""
    second = 1 + (kinds[0] == "interval")

    def tile(rebuild: Rebuild, raw: Array, ends: Array) -> Array:
        def terms(raw: Array) -> Array:
            def row(*x: Array) -> Array:
                return log_mass(pair, point_of(x[0], x[second]), point_of(x[second - 1], x[-1]), kinds, None, careful)

            pair = rebuild(raw)
            return jax.vmap(row)(*ends)

        return lax.complex(*jax.jvp(terms, (raw,), (direction,)))

    return jax.vmap(tile, (0, 0, 1))(rebuilds, raw, ends)


@jit_wide
def _conditionals(rebuilds: Rebuild, raw: Array, ends: Array) -> tuple[Array, Array]:
    def tile(rebuild: Rebuild, raw: Array, ends: Array) -> tuple[Array, Array]:
        pair = rebuild(raw)
        return jax.vmap(lambda *x: tuple(pair._hfunc_logit(point_of(*x), given) for given in (1, 0)))(*ends)

    return jax.vmap(tile, (0, 0, 1))(rebuilds, raw, ends)


def boundless(like: np.ndarray) -> float:
    """The size of the logit that stands for the outer end of a first or last cell."""
    return -math.log(tiny(like))


def log_widths(column: Column) -> np.ndarray | float:
    """Of a discrete column's cells."""
    if len(column) == 1:
        return 0.0
    return np.log(-np.expm1(column[0] - column[1])) - np.logaddexp(0, column[0]) - np.logaddexp(0, -column[1])


def _reflected(column: Column, flips: bool) -> Column:
    return -column[::-1] if flips else column


class PairRows:
    """Some pairs of one kind, each with its own two columns. Their kinds of cell must agree too."""

    def __init__(self, pairs: Sequence[PairModel], columns: Sequence[tuple[Column, Column]]) -> None:
        self._axes, first = [pair.axes for pair in pairs], columns[0][0]
        self._rows, self._sides = first.shape[1], len(first)
        self._rebuilds = jax.tree.map(lambda *leaves: np.stack(leaves), *(pair.rebuild for pair in pairs))
        self._ends = np.zeros(
            (self._sides + len(columns[0][1]), len(pairs), -(-self._rows // _TILE) * _TILE), first.dtype
        )
        for k, (axes, own) in enumerate(zip(self._axes, columns, strict=True)):
            self._ends[:, k, : self._rows] = np.concatenate([_reflected(own[a], a in axes) for a in (0, 1)])
        self.is_present = ~np.isnan(self._ends[..., : self._rows]).any(0)
        if len(self._ends) > 2 or not self.is_present.all():
            harmless = np.array([*(-1, 1)[-self._sides :], *(-1, 1)[self._sides - len(self._ends) :]], first.dtype)
            is_used = np.pad(self.is_present, ((0, 0), (0, self._ends.shape[2] - self._rows)))
            self._ends = np.where(is_used, self._ends, harmless[:, None, None])
        self._is_exchangeable = len(self._ends) == 3 and pairs[0].rebuild._template._is_exchangeable

    def _run(self, program: Callable[..., Any], lanes: np.ndarray, raw: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A table `[..., lanes, n]`."""
        size = _TILES_ON_A_CPU if default_device().platform == "cpu" else _TILES_ELSEWHERE
        tiles, per_lane = ends.reshape(len(ends), -1, _TILE), ends.shape[2] // _TILE
        count = len(lanes) * per_lane
        owners, places = np.divmod(np.minimum(np.arange(-(-count // size) * size), count - 1), per_lane)
        leaves, structure = jax.tree.flatten(self._rebuilds)
        leaves, raw = [leaf[lanes[owners]] for leaf in leaves], raw.astype(ends.dtype)[owners]
        chosen, found = lanes[owners] * per_lane + places, []
        for part in (slice(start, start + size) for start in range(0, count, size)):
            rebuilds = jax.tree.unflatten(structure, [leaf[part] for leaf in leaves])
            found.append(program(rebuilds, raw[part], tiles.take(chosen[part], 1)))
        table = np.concatenate([np.asarray(block) for block in found], -2)[..., :count, :]
        return table.reshape(*table.shape[:-2], len(lanes), -1)[..., : self._rows]

    def _masses(self, lanes: np.ndarray, raw: np.ndarray, ends: np.ndarray, sides: int, direction: Any) -> np.ndarray:
        if self._is_exchangeable and len(ends) == 3 and sides == 2:
            ends, sides = np.roll(ends, 1, 0), 1
        kinds = tuple("interval" if count == 2 else "observed" for count in (sides, len(ends) - sides))
        program = partial(_terms, direction=direction.astype(ends.dtype), kinds=kinds)
        found = self._run(partial(program, careful=False), lanes, raw, ends)
        if len(ends) > 2 and (cancelled := (found.real == np.inf).any(1)).any():
            found[cancelled] = self._run(partial(program, careful=True), lanes[cancelled], raw[cancelled], ends)
        return found

    def terms(self, lanes: np.ndarray, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' log-likelihoods `[lanes, n]`, and their gradients `[lanes, size, n]`; 0 where a cell is missing."""
        directions = np.eye(raw.shape[1]) if raw.size else np.zeros((1, 0))
        found = np.stack([self._masses(lanes, raw, self._ends, self._sides, way) for way in directions], 1)
        if not self.is_present.all():
            found = np.where(self.is_present[lanes, None], found, 0)
        return found[:, 0].real, found[:, : raw.shape[1]].imag

    def _given_cells(self, raw: np.ndarray, own: np.ndarray, cells: np.ndarray, axis: int) -> np.ndarray:
        """One column's ends given the other's cells, from masses that keep them in order."""
        far, lanes = boundless(own), np.arange(len(raw))
        cuts = [np.full_like(own[0], -far), *np.clip(own, -far, far), np.full_like(own[0], far)]

        def mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            span = np.where(is_wide := low < high, np.stack([low, high]), np.array([-1, 1], own.dtype)[:, None, None])
            ends = np.concatenate([cells, span] if axis else [span, cells])
            found = self._masses(lanes, raw, ends, 2, np.zeros(raw.shape[1])).real
            return np.where(is_wide[:, : self._rows], found, -np.inf)

        masses = np.stack(list(map(mass, cuts[:-1], cuts[1:])))
        below, above = np.logaddexp.accumulate(masses)[:-1], np.logaddexp.accumulate(masses[::-1])[-2::-1]
        return np.clip(below - above, -far, far)

    def conditionals(self, raw: np.ndarray) -> list[tuple[Column, Column]]:
        """For each pair, its first column given its second, and its second given its first."""
        columns, lanes = np.split(self._ends, [self._sides]), np.arange(len(raw))

        def given_other(axis: int) -> np.ndarray:
            own, other = columns[axis], columns[1 - axis]
            if len(other) == 2:
                return self._given_cells(raw, own, other, axis)
            points = (np.stack([other[0], end] if axis else [end, other[0]]) for end in own)
            found = np.stack([self._run(_conditionals, lanes, raw, ends)[axis] for ends in points])
            is_outer = abs(own[..., : self._rows]) > 0.9 * boundless(own)
            return np.where(is_outer, own[..., : self._rows], found)

        if len(self._ends) == 2:
            tables = list(self._run(_conditionals, lanes, raw, self._ends)[:, None])
        else:
            tables = [given_other(0), given_other(1)]
        if not self.is_present.all():
            tables = [np.where(self.is_present, table, np.nan) for table in tables]
        return [
            (_reflected(tables[0][:, k], 0 in axes), _reflected(tables[1][:, k], 1 in axes))
            for k, axes in enumerate(self._axes)
        ]
