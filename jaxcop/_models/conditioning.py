"""From values on the data's scale to what they say about a copula's coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.derived.incomplete_rows import Kinds, log_mass
from jaxcop._core.point import Point
from jaxcop._models.margins.base import Univariate, off_the_ends
from jaxcop._numerics.arithmetic.logspace import logaddexp
from jaxcop._numerics.calculus.roots import invert_unit


class Cell(NamedTuple):
    """The box [F(x−), F(x)] of one row, which is flat along the continuous coordinates."""

    lower: Point
    upper: Point
    kinds: Kinds

    @staticmethod
    def of(margins: Sequence[Univariate], x: Array) -> "Cell":
        upper = [margin._point(x[k]) for k, margin in enumerate(margins)]
        lower = [m._point_before(x[k]) if m._is_discrete else upper[k] for k, m in enumerate(margins)]
        kinds: Kinds = tuple("interval" if margin._is_discrete else "observed" for margin in margins)
        return Cell(Point.stack(lower), Point.stack(upper), kinds)


def between(lower: Point, upper: Point, fraction: Array) -> Point:
    """The point that fraction of the way from `lower` to `upper`."""
    share = Point.of(fraction)
    value = share.complement * lower.value + share.value * upper.value
    complement = share.complement * lower.complement + share.value * upper.complement
    log = logaddexp(share.log_complement + lower.log, share.log + upper.log)
    log_complement = logaddexp(share.log_complement + lower.log_complement, share.log + upper.log_complement)
    # The logarithm of the form that is near 1 has cancelled, so it is rebuilt from the other.
    left = value < 0.5
    rebuilt = jnp.log1p(-jnp.where(left, value, complement))
    return off_the_ends(
        Point(value, complement, jnp.where(left, log, rebuilt), jnp.where(left, rebuilt, log_complement))
    )


def _settle(copula: Copula, cell: Cell, axis: int, level: Array) -> Cell:
    """Fix one interval at a quantile of its coordinate's law given the whole cell."""
    lower, upper, kinds = cell

    def place(fraction: Array) -> Point:
        return between(lower[axis], upper[axis], fraction)

    def log_below(fraction: Array) -> Array:
        return log_mass(copula, lower, upper.set(axis, place(fraction)), kinds)

    if kinds.count("missing") < len(kinds) - 1:
        whole = log_mass(copula, lower, upper, kinds)
        level = invert_unit(lambda fraction: jnp.exp(log_below(fraction) - whole), level)
    return Cell(
        lower.set(axis, place(level)), upper.set(axis, place(level)), (*kinds[:axis], "observed", *kinds[axis + 1 :])
    )


def complete(copula: Copula, cell: Cell, noise: Array) -> Array:
    """A draw of all coordinates given that the leading ones lie in `cell`, from `dim` uniforms."""
    known = len(cell.kinds)

    def padded(given: Point) -> Point:
        return jax.tree.map(lambda head, rest: jnp.concatenate([head, rest[known:]]), given, Point.of(noise))

    unknown: Kinds = ("missing",)
    cell = Cell(padded(cell.lower), padded(cell.upper), cell.kinds + unknown * (copula.dim - known))
    for axis in range(known):
        if cell.kinds[axis] == "interval":
            cell = _settle(copula, cell, axis, noise[axis])
    return copula._inverse_rosenblatt(cell.upper, known)
