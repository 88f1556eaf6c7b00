"""Pairs of one kind on their edges' rows.

The rows are cut into tiles that carry their own parameters, so one program serves any number of rows and of edges.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._constructions.grids.kernel import Kernel
from jaxcop._core.derived.incomplete_rows import Kinds, log_mass
from jaxcop._core.execution.compiling import jit_serial
from jaxcop._core.parameters.unconstrain import Rebuild
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.cpu_loops import staged, staged_together
from jaxcop._numerics.platforms import default_device
from jaxcop._vines.sweeps import point_of

_TILE = 256
_TILES_ON_A_CPU, _TILES_ELSEWHERE = 64, 1024
# So many slopes come from one run of a program.
_MOST_DIRECTIONS = 3

# A coordinate given some others, as logits `[1, n]`; or `[2, n]`, for the ends of a discrete one's cells. A missing
# cell is NaN.
Column = np.ndarray


class PairModel(NamedTuple):
    """An unrotated family with its leaves on the host, its raw values, and the axes that are reflected."""

    rebuild: Rebuild
    raw: np.ndarray
    axes: tuple[int, ...] = ()

    @property
    def is_kernel(self) -> bool:
        return isinstance(self.rebuild._template, Kernel)


def _over_tiles(fn: Callable[..., Sequence[Array]], rebuilds: Rebuild, raw: Array, ends: Array, count: int) -> Array:
    """`[tiles, outputs, rows]`. A CPU takes them in turn, and only the first `count`."""
    tiles, tile = (rebuilds, raw, ends), jax.jit(lambda *own: jnp.stack(fn(*own)))
    if default_device().platform != "cpu":
        return jax.vmap(tile)(*tiles)

    def fill(k: Array, found: Array) -> Array:
        return lax.dynamic_update_index_in_dim(found, tile(*jax.tree.map(lambda x: x[k], tiles)), k, 0)

    shape = tile.eval_shape(*jax.tree.map(lambda x: x[0], tiles)).shape
    return lax.fori_loop(0 * count, count, fill, jnp.zeros((len(raw), *shape), ends.dtype))


@partial(jit_serial, static_argnames=("kinds", "careful"))
def _terms(*tiles: Any, directions: Array, kinds: Kinds, careful: bool) -> Array:
    """Each row's log-likelihood, and its slopes along those directions."""
    second = 1 + (kinds[0] == "interval")

    def tile(rebuild: Rebuild, raw: Array, ends: Array) -> Sequence[Array]:
        def terms(raw: Array) -> Array:
            def row(*x: Array) -> Array:
                return log_mass(pair, point_of(x[0], x[second]), point_of(x[second - 1], x[-1]), kinds, None, careful)

            pair = rebuild(raw)
            return jax.vmap(row)(*ends)

        if len(directions) < 2:
            return staged_together(*jax.jvp(terms, (raw,), (directions[0],))) if raw.size else [terms(raw)]
        values, slopes = jax.vmap(lambda way: jax.jvp(terms, (raw,), (way,)), out_axes=(None, 0))(directions)
        return [staged(values), *staged(slopes)]

    return _over_tiles(tile, *tiles)


@jit_serial
def _conditionals(*tiles: Any) -> Array:
    def tile(rebuild: Rebuild, raw: Array, ends: Array) -> Sequence[Array]:
        pair = rebuild(raw)
        return jax.vmap(lambda *x: [staged(pair._hfunc_logit(point_of(*x), given)) for given in (1, 0)])(*ends)

    return _over_tiles(tile, *tiles)


def boundless(like: np.ndarray) -> float:
    """The size of the logit that stands for the outer end of a first or last cell."""
    return -math.log(tiny(like))


def log_widths(column: Column) -> np.ndarray | float:
    """Of a discrete column's cells. A continuous one adds nothing to a sum of them."""
    if len(column) == 1:
        return 0.0
    return np.log(-np.expm1(column[0] - column[1])) - np.logaddexp(0, column[0]) - np.logaddexp(0, -column[1])


def _reflected(column: Column, flips: bool) -> Column:
    return -column[::-1] if flips else column


def outward(*sides: int) -> np.ndarray:
    """For columns with so many ends each, −1 at a lower end and 1 at the others. As ends, they are harmless."""
    return np.array([end for count in sides for end in (-1, 1)[-count:]], np.int8)[:, None, None]


class PairRows:
    """Some pairs of one kind, each with its own two columns. Their kinds of cell must agree too."""

    def __init__(self, pairs: Sequence[PairModel], columns: Sequence[tuple[Column, Column]]) -> None:
        self._axes, (first, second) = [pair.axes for pair in pairs], columns[0]
        self._rows, self._sides = first.shape[1], len(first)
        rebuilds = {id(pair.rebuild): pair.rebuild for pair in pairs}
        self._places = np.array([list(rebuilds).index(id(pair.rebuild)) for pair in pairs])
        self._rebuilds = jax.tree.flatten(jax.tree.map(lambda *leaves: np.stack(leaves), *rebuilds.values()))
        self._is_exchangeable = len(first) != len(second) and pairs[0].rebuild._template._is_exchangeable
        harmless = outward(len(first), len(second))
        self._ends = np.empty((len(harmless), len(pairs), -(-self._rows // _TILE) * _TILE), first.dtype)
        self._ends[..., self._rows :], used = harmless, self._ends[..., : self._rows]
        for k, (axes, (a, b)) in enumerate(zip(self._axes, columns, strict=True)):
            used[: len(a), k], used[len(a) :, k] = _reflected(a, 0 in axes), _reflected(b, 1 in axes)
        self._is_missing: Any = np.isnan(used).any(0)
        self._has_gaps = self._is_missing.any()
        if self._has_gaps:
            np.copyto(used, harmless, where=self._is_missing)

    def _run(self, program: Callable[..., Any], lanes: np.ndarray, raw: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A table `[lanes, outputs, n]`."""
        size = _TILES_ON_A_CPU if default_device().platform == "cpu" else _TILES_ELSEWHERE
        tiles, per_lane = ends.reshape(len(ends), -1, _TILE).swapaxes(0, 1), ends.shape[2] // _TILE
        count, (leaves, structure), raw = len(lanes) * per_lane, self._rebuilds, raw.astype(ends.dtype)

        def run(start: int) -> Array:
            owners, places = np.divmod(np.minimum(np.arange(start, start + size), count - 1), per_lane)
            rebuilds = jax.tree.unflatten(structure, [leaf[self._places[lanes[owners]]] for leaf in leaves])
            return program(
                rebuilds, raw[owners], tiles[lanes[owners] * per_lane + places], np.int32(min(size, count - start))
            )

        blocks = list(map(np.asarray, list(map(run, range(0, count, size)))))
        table = (blocks[0] if len(blocks) == 1 else np.concatenate(blocks))[:count]
        table = table.reshape(len(lanes), per_lane, -1, _TILE).swapaxes(1, 2)
        return np.array(table).reshape(len(lanes), -1, per_lane * _TILE)[..., : self._rows]

    def _masses(self, lanes: np.ndarray, raw: np.ndarray, ends: np.ndarray, sides: int, first: int = 0) -> np.ndarray:
        """With the slopes in the raw values from `first` on, or in as many of them as a program takes."""
        if self._is_exchangeable and (len(ends), sides) == (3, 2):
            ends, sides = np.roll(ends, 1, 0), 1
        kinds = tuple("interval" if count == 2 else "observed" for count in (sides, len(ends) - sides))
        directions = np.eye(min(raw.shape[1], _MOST_DIRECTIONS), raw.shape[1], first, ends.dtype)
        program = partial(_terms, directions=directions, kinds=kinds)
        found = self._run(partial(program, careful=False), lanes, raw, ends)
        if len(ends) > 2 and (cancelled := (found[:, 0] == np.inf).any(1)).any():
            found[cancelled] = self._run(partial(program, careful=True), lanes[cancelled], raw[cancelled], ends)
        return found

    def terms(self, lanes: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """The rows' log-likelihoods and then their gradients, `[lanes, 1 + size, n]`; 0 where a cell is missing."""
        firsts = range(0, max(raw.shape[1], 1), _MOST_DIRECTIONS)
        found, *more = (self._masses(lanes, raw, self._ends, self._sides, first) for first in firsts)
        found = np.concatenate([found, *(x[:, 1:] for x in more)], 1)[:, : 1 + raw.shape[1]] if more else found
        return np.where(self._is_missing[lanes, None], 0, found) if self._has_gaps else found

    def _given_cells(self, raw: np.ndarray, own: np.ndarray, cells: np.ndarray, axis: int) -> np.ndarray:
        """One column's ends given the other's cells, from masses that keep them in order."""
        far, lanes = boundless(own), np.arange(len(raw))
        cuts = [np.full_like(own[0], -far), *np.clip(own, -far, far), np.full_like(own[0], far)]

        def mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            span = np.where(is_wide := low < high, np.stack([low, high]), outward(2))
            found = self._masses(lanes, raw, np.concatenate([cells, span] if axis else [span, cells]), 2)[:, 0]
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
            found = np.stack([self._run(_conditionals, lanes, raw, ends)[:, axis] for ends in points])
            is_outer = abs(own[..., : self._rows]) > 0.9 * boundless(own)
            return np.where(is_outer, own[..., : self._rows], found)

        if len(self._ends) == 2:
            tables = list(self._run(_conditionals, lanes, raw, self._ends).swapaxes(0, 1)[:, None])
        else:
            tables = [given_other(0), given_other(1)]
        if self._has_gaps:
            tables = [np.where(self._is_missing, np.nan, table) for table in tables]
        return [
            (_reflected(tables[0][:, k], 0 in axes), _reflected(tables[1][:, k], 1 in axes))
            for k, axes in enumerate(self._axes)
        ]
