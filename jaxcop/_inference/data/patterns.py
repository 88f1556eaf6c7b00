"""Rows sorted by what is known of each coordinate, since every such pattern is a program of its own."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.derived.incomplete_rows import ABOVE, BELOW, INTERVAL, KINDS, MISSING, OBSERVED, Kinds
from jaxcop._numerics import loops

MAX_TRACED_PATTERNS = 32
# The mass of this many intervals is exact, and that of more is a cubature.
_EXACT_UP_TO = 2
_FEW_INTEGRALS = 2


def classify(lower: Any, upper: Any, floor: float, ceiling: float) -> Any:
    """The index in `KINDS` of each interval of a variable that ranges from `floor` to `ceiling`."""
    xp: Any = np if isinstance(lower, np.ndarray) and isinstance(upper, np.ndarray) else jnp
    open_below, open_above = lower <= floor, upper >= ceiling
    conditions = [lower == upper, open_below & open_above, open_above, open_below]
    return xp.select(conditions, [OBSERVED, MISSING, ABOVE, BELOW], INTERVAL).astype(np.int32)


def _distinct_rows(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorting rows as strings of bytes is far quicker than `np.unique` along an axis."""
    rows = np.ascontiguousarray(codes, np.uint8).view(f"V{codes.shape[-1]}")[:, 0]
    _, first, index = np.unique(rows, return_index=True, return_inverse=True)
    return codes[first], index


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Patterns:
    """The distinct patterns, which one each row has, and, if known, the rows that have each.

    With `order`, a row's pattern describes its coordinates in that order. Sorting them by kind
    leaves few patterns, for a copula that can follow a traced order. If it reads codes too, they are
    kept in that order, and a pattern only counts the unobserved coordinates.
    """

    kinds: tuple[Kinds, ...] = field(metadata={"static": True})
    index: Any
    order: Any
    members: tuple[Any, ...] | None
    codes: Any = None

    @staticmethod
    def find(codes: np.ndarray, sort: bool) -> "Patterns":
        order = np.argsort(codes, -1, kind="stable").astype(np.int32) if sort else None
        flat = (np.sort(codes, -1) if sort else codes).reshape(-1, codes.shape[-1])
        distinct, index = _distinct_rows(flat)
        members = tuple(np.flatnonzero(index == k).astype(np.int32) for k in range(len(distinct)))
        kinds = tuple(tuple(KINDS[code] for code in row) for row in distinct)
        return Patterns(kinds, index.reshape(codes.shape[:-1]).astype(np.int32), order, members)

    @staticmethod
    def by_count(codes: np.ndarray) -> "Patterns":
        """For a copula that reads codes.

        A missing cell may count as an interval from 0 to 1. If that lets all rows of one count join those
        of the next, it saves a program. They join a cubature only if that at most doubles its work.
        """
        hidden, missing = (codes != OBSERVED) & (codes != MISSING), codes == MISSING
        counts, spare = hidden.sum(-1), missing.sum(-1)
        for low, high in itertools.pairwise(np.unique(counts)):
            rows = counts == low
            if (high <= _EXACT_UP_TO or rows.sum() <= (counts == high).sum()) and (spare[rows] >= high - low).all():
                counts, spare = np.where(rows, high, counts), np.where(rows, spare - (high - low), spare)
        hidden |= missing & (np.cumsum(missing, -1) <= (counts - hidden.sum(-1))[:, None])
        found = Patterns.find(np.where(hidden, INTERVAL, OBSERVED), sort=True)
        return replace(found, codes=np.take_along_axis(codes, found.order, -1).astype(np.int32))

    @staticmethod
    def for_integrals(codes: Any) -> "Patterns":
        """For a copula that integrates any row. Unless their patterns are few, incomplete rows keep them as data."""
        dim = codes.shape[-1]
        if not isinstance(codes, np.ndarray):
            return Patterns((("interval",) * dim,), jnp.zeros(codes.shape[:-1], np.int32), None, None, codes)
        if len((found := Patterns.find(codes, sort=False)).kinds) <= _FEW_INTEGRALS:
            return found
        is_incomplete = np.broadcast_to(codes.any(-1, keepdims=True), codes.shape)
        return replace(Patterns.find(np.where(is_incomplete, INTERVAL, OBSERVED), False), codes=codes.astype(np.int32))

    @staticmethod
    def anticipate(codes: Array, possible: Sequence[Sequence[int]], sort: bool) -> "Patterns":
        """For traced codes: every pattern that the `possible` codes of each column allow."""
        if sort:
            pool = sorted(set().union(*possible))
            count = math.comb(len(pool) + len(possible) - 1, len(possible))
            candidates: Any = itertools.combinations_with_replacement(pool, len(possible))
        else:
            count, candidates = math.prod(map(len, possible)), itertools.product(*possible)
        if count > MAX_TRACED_PATTERNS:
            raise ValueError(
                f"Traced intervals could take {count} patterns of observed and unobserved coordinates, and the "
                f"limit is {MAX_TRACED_PATTERNS}. Close over the data as a NumPy array, rather than passing it "
                "through jit or vmap."
            )
        distinct = np.array(list(candidates), np.int32)
        order = jnp.argsort(codes, -1) if sort else None
        rows = (jnp.sort(codes, -1) if sort else codes)[..., None, :].astype(np.int32)
        index = jnp.argmax(jnp.all(rows == np.expand_dims(distinct, tuple(range(codes.ndim - 1))), -1), -1)
        return Patterns(tuple(tuple(KINDS[code] for code in row) for row in distinct), index, order, None)

    def choose(self, fn: Callable[..., Array], index: Array, *row: Any) -> Array:
        """`fn(kinds, *row)` for one row. Under `vmap` every row pays for every pattern."""
        return loops.switch(index, [partial(fn, kinds) for kinds in self.kinds], *row)

    def map_rows(self, fn: Callable[..., Array], *columns: Any) -> Array:
        """`fn(kinds, order, codes, *row)` for each row of some `[n, ...]` arrays."""
        columns = (self.order, self.codes, *columns)
        if len(self.kinds) == 1:
            return jax.vmap(partial(fn, self.kinds[0]))(*columns)
        if self.members is None:
            return jax.vmap(partial(self.choose, fn))(self.index, *columns)
        values = [
            jax.vmap(partial(fn, kinds))(*jax.tree.map(lambda column, rows=rows: column[rows], columns))
            for kinds, rows in zip(self.kinds, self.members, strict=True)
        ]
        return (
            jnp.zeros(len(self.index), values[0].dtype).at[jnp.concatenate(self.members)].set(jnp.concatenate(values))
        )
