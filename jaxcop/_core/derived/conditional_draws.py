"""Draws given that some coordinates are observed, and that others lie in intervals."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.incomplete_rows import Kinds, axes_of, between, log_mass
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.calculus.roots import find_root, locate_root

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula


class Cell(NamedTuple):
    """A box that is flat along the observed coordinates."""

    lower: Point
    upper: Point
    kinds: Kinds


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


def settled(
    copula: Copula, given: Axes, cell: Cell, levels: Array, careful: bool = True, only: int | None = None
) -> Array:
    """The logits of a draw from within the cell of the `given` coordinates, from the logits of as many uniforms.

    A program that is not `careful` is smaller, has no derivative, and gives NaN for the rare draw that needs the care.
    With `only`, just that coordinate is drawn.
    """
    kinds, sides = list(cell.kinds), jnp.stack([cell.lower.logit, cell.upper.logit])
    for axis in axes_of(cell.kinds, "interval", "above", "below") if only is None else (only,):
        kinds[axis] = "interval"
        ends = Point.stack([cell.lower[axis], cell.upper[axis]])
        if len(given) == 1:
            place = between(ends, levels[axis])
        else:
            place = _settle(copula._margin(given), sides, tuple(kinds), axis, ends, levels[axis], careful)
        sides, kinds[axis] = jnp.where(np.arange(len(given)) == axis, place, sides), "observed"
    return sides[1]


def complete(copula: Copula, cell: Cell, noise: Array, careful: bool = True) -> Array:
    """A draw of all coordinates given that the leading ones lie in `cell`, from `dim` uniforms."""
    known, levels = len(cell.kinds), Point.of(noise).logit
    leading = settled(copula, tuple(range(known)), cell, levels, careful)
    return copula._inverse_rosenblatt(Point.from_logit(jnp.concatenate([leading, levels[known:]])), known)
