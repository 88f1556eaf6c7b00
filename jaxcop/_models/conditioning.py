"""From values on the data's scale to what they say about a copula's coordinates."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.derived.conditional_draws import Cell
from jaxcop._core.derived.incomplete_rows import Kinds
from jaxcop._core.point import Point
from jaxcop._models.columns import by_kind, each_column
from jaxcop._models.margins.base import Univariate


def cell_of(margins: Sequence[Univariate], x: Array) -> Cell:
    """The box [F(x−), F(x)] of one row."""
    upper = lower = each_column(lambda margin, x: margin._point(x), margins, x)
    if any(margin._is_discrete for margin in margins):
        lower = each_column(lambda margin, x: margin._point_before(x), margins, x)
    return Cell(lower, upper, kinds_of(margins))


def given_cell(margins: Sequence[Univariate], x: Array) -> tuple[Cell, Array]:
    """`cell_of` and the log-probabilities, in a program that is small rather than quick."""

    def entry(margin: Univariate, x: Array) -> tuple[Point, Array]:
        return jax.vmap(margin._point_before, (None, 0))(x, jnp.array([True, False])), margin._log_prob(x)

    ends, log_probs = by_kind(entry, margins, x)
    return Cell(ends[0], ends[1], kinds_of(margins)), log_probs


def kinds_of(margins: Sequence[Univariate]) -> Kinds:
    return tuple("interval" if margin._is_discrete else "observed" for margin in margins)
