"""From values on the data's scale to what they say about a copula's coordinates."""

import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.derived.incomplete_rows import Kinds, axes_of, between, log_mass
from jaxcop._core.point import Point
from jaxcop._models.margins.base import Univariate
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.calculus.roots import find_root, locate_root


class Cell(NamedTuple):
    """The box [F(x−), F(x)] of one row, which is flat along the continuous coordinates."""

    lower: Point
    upper: Point
    kinds: Kinds

    @staticmethod
    def of(margins: Sequence[Univariate], x: Array) -> "Cell":
        upper = [margin._point(x[k]) for k, margin in enumerate(margins)]
        lower = [m._point_before(x[k]) if m._is_discrete else upper[k] for k, m in enumerate(margins)]
        return Cell(Point.stack(lower), Point.stack(upper), kinds_of(margins))


def given_cell(margins: Sequence[Univariate], x: Array) -> tuple[Cell, Array]:
    """`Cell.of` and the log-probabilities, for a single row: margins of one kind share a copy of their formulas."""

    def entry(margin: Univariate, x: Array) -> tuple[Point, Array]:
        return jax.vmap(margin._point_before, (None, 0))(x, jnp.array([True, False])), margin._log_prob(x)

    kinds: dict[Any, list[int]] = defaultdict(list)
    found: dict[int, Any] = {}
    for k, margin in enumerate(margins):
        kinds[jax.tree.structure(margin), *map(jnp.shape, jax.tree.leaves(margin))].append(k)
    for columns in kinds.values():
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *((margins[k], x[k]) for k in columns))
        entries = jax.vmap(entry)(*stacked)
        found |= {k: jax.tree.map(operator.itemgetter(place), entries) for place, k in enumerate(columns)}
    ends, log_probs = jax.tree.map(lambda *leaves: jnp.stack(leaves, -1), *map(found.get, range(len(margins))))
    return Cell(ends[0], ends[1], kinds_of(margins)), log_probs


def kinds_of(margins: Sequence[Univariate]) -> Kinds:
    return tuple("interval" if margin._is_discrete else "observed" for margin in margins)


def _settle(copula: Copula, sides: Array, kinds: Kinds, axis: int, ends: Point, level: Array, careful: bool) -> Array:
    """A quantile of one interval's coordinate, given the whole cell, whose `sides` are logits `[2, dim]`."""
    cut = np.array([[False, True], [True, False]])[..., None] & (np.arange(len(kinds)) == axis)

    # The search runs from the smaller half toward the larger, so that it ends in NaN if that half has cancelled.
    sign = jnp.where(level > 0, -1, jnp.ones_like(level))

    @jax.jit
    def gap(x: Array) -> Array:
        """In the log-odds of the mass below a place in the interval. Both halves come from one copy of the formula."""
        halves = Point.from_logit(jnp.where(cut, between(ends, sign * x), sides[None]))
        masses = jax.vmap(lambda half: log_mass(copula, half[0], half[1], kinds, careful=careful))(halves)
        near, far = (jnp.where(sign > 0, masses[k], masses[1 - k]) for k in (0, 1))
        if not careful:
            near, far = jnp.where(near == jnp.inf, jnp.nan, near), jnp.where(far == jnp.inf, -jnp.inf, far)
        return near - far - sign * level

    reach, solve = -math.log(tiny(level)), find_root if careful else locate_root
    return between(ends, sign * solve(gap, -reach, reach, sign * level, near=0.1, by_secants=True))


def complete(copula: Copula, cell: Cell, noise: Array, careful: bool = True) -> Array:
    """A draw of all coordinates given that the leading ones lie in `cell`, from `dim` uniforms.

    A program that is not `careful` is smaller, has no derivative, and gives NaN for the rare draw that needs the care.
    """
    known, kinds, levels = len(cell.kinds), list(cell.kinds), Point.of(noise).logit
    sides = jnp.stack([cell.lower.logit, cell.upper.logit])
    for axis in axes_of(cell.kinds, "interval"):
        ends = Point.stack([cell.lower[axis], cell.upper[axis]])
        if known == 1:
            place = between(ends, levels[axis])
        else:
            leading = copula._margin(tuple(range(known)))
            place = _settle(leading, sides, tuple(kinds), axis, ends, levels[axis], careful)
        sides, kinds[axis] = jnp.where(np.arange(known) == axis, place, sides), "observed"
    return copula._inverse_rosenblatt(Point.from_logit(jnp.concatenate([sides[1], levels[known:]])), known)
