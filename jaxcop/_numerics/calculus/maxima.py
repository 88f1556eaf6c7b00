"""The maximum of a function on the unit interval, which may have kinks and several peaks."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._numerics import loops
from jaxcop._numerics.autodiff.search_rules import no_second_derivative, push_forward
from jaxcop._numerics.autodiff.slopes import value_and_slope


class Search(NamedTuple):
    """A grid of `peaks` × `points` values, then ever finer grids of `points` (odd) around its best peaks.

    The two sides of a peak are read at a distance of eps^`reach`. An outer search must reach
    further than the one nested in it.
    """

    dtype: np.dtype
    peaks: int = 8
    points: int = 129
    reach: float = 2 / 3


def _climb(search: Search, fn: Partial) -> tuple[Array, Array]:
    count, shrink = search.peaks * search.points, (search.points - 1) // 2
    finest = float(jnp.finfo(search.dtype).eps) ** (2 / 3) / 8
    rounds = 1 + math.ceil(math.log(finest * count) / -math.log(shrink))
    offsets = jnp.asarray(np.linspace(-1, 1, search.points), search.dtype)

    def zoom(x: Array, step: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        is_first, spacing = step
        values = jax.vmap(fn)(x)
        padded = jnp.pad(values, 1, constant_values=-jnp.inf)
        is_peak = (values > padded[:-2]) & (values >= padded[2:])
        peaks = lax.top_k(jnp.where(is_peak, values, -jnp.inf), search.peaks)[1]
        # On a plateau the centre stays, well away from the edges.
        rows = values.reshape(search.peaks, -1)
        within = jnp.where(rows.max(1) > rows[:, shrink], rows.argmax(1), shrink)
        best = jnp.where(is_first, peaks.astype(within.dtype), search.points * jnp.arange(search.peaks) + within)
        following = jnp.clip(x[best, None] + spacing * offsets[None], 0, 1).ravel()
        return following, (values.max(), x[best[jnp.argmax(values[best])]])

    spacings = jnp.asarray(float(shrink) ** -np.arange(rounds) / (count - 1), search.dtype)
    start = jnp.asarray(np.linspace(0, 1, count), search.dtype)
    heights, places = loops.scan(zoom, start, (jnp.arange(rounds) == 0, spacings))[1]
    return heights.max(), places[-1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def maximum(search: Search, fn: Partial) -> tuple[Array, Array]:
    """The maximum of fn over [0, 1], with first derivatives in its bound arguments; and its place, with none."""
    return _climb(search, fn)


def _maximum_jvp(search: Search, primals: tuple[Partial], tangents: tuple[Any]) -> tuple[Any, Any]:
    """At a kink the peak slides, and rises by the blend of its two sides that is level."""
    fn = no_second_derivative(primals[0])
    height, place = _climb(search, fn)
    reach = float(jnp.finfo(search.dtype).eps) ** search.reach
    x = jnp.clip(place + jnp.array([-reach, 0, reach], search.dtype), 0, 1)
    left, _, right = value_and_slope(jax.vmap(fn), x)[1]
    turns = (left > 0) & (right < 0)
    share = jnp.where(turns, right / (right - left), 0)
    on_sides = turns.astype(search.dtype)
    weights = jnp.stack([share, 1 - on_sides, on_sides - share])
    changes = push_forward(lambda fn: jax.vmap(fn)(jnp.where(turns, x, place)), fn, tangents[0])[1]
    return (height, place), (jnp.sum(weights * changes), jnp.zeros_like(place))


maximum.defjvp(_maximum_jvp, symbolic_zeros=True)
