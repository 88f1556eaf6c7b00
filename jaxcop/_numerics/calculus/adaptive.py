"""The adaptive search behind every integral whose ridges, kinks or jumps lie at unknown places."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._numerics import loops


class Panel(NamedTuple):
    """What a rule finds on one panel."""

    value: Array
    urgency: Array  # positive if the panel must be split; the most urgent goes first
    marks: Array  # sizes of features, of which the search reports the largest


class Refined(NamedTuple):
    total: Array
    marks: Array
    is_resolved: Array


class _Search(NamedTuple):
    ends: Array
    waiting: Panel
    total: Array
    marks: Array
    overflowed: Array
    splits: Array


def _unless(dropped: Array, x: Array) -> Array:
    return jnp.where(dropped.reshape(-1, *[1] * (x.ndim - 1)), 0, x)


def refine(
    rule: Callable[[Array, Array, Array], Panel], edges: Array, empty: Panel, *, split: float, slots: int, splits: int
) -> Refined:
    """Sum `rule(low, high, total so far)` over ever finer panels between the sorted `edges`.

    Each step cuts one panel at the share `split` of its width, for at most `splits` steps. Only
    unresolved panels are kept, in `slots` places. `empty` is a panel of zeros, which gives the shapes.
    """

    def cut(s: _Search) -> _Search:
        worst = jnp.argmax(s.waiting.urgency)
        spare = jnp.argmin(s.waiting.urgency.at[worst].set(jnp.inf))
        low, high = s.ends[worst]
        middle = low + split * (high - low)
        ends, places = jnp.array([[low, middle], [middle, high]]), jnp.stack([worst, spare])
        parts = jax.vmap(rule, (0, 0, None))(ends[:, 0], ends[:, 1], s.total)
        waits = parts.urgency > 0
        return _Search(
            s.ends.at[places].set(ends),
            jax.tree.map(lambda old, new: old.at[places].set(_unless(~waits, new)), s.waiting, parts),
            s.total + _unless(waits, parts.value).sum(0),
            jnp.maximum(s.marks, _unless(waits, parts.marks).max(0)),
            s.overflowed | (s.waiting.urgency[spare] > 0),
            s.splits + 1,
        )

    def is_waiting(s: _Search) -> Array:
        return s.waiting.urgency.max() > 0

    ends = jnp.pad(jnp.stack([edges[:-1], edges[1:]], -1), ((0, slots + 1 - len(edges)), (0, 0)))
    waiting = jax.tree.map(lambda zero: jnp.broadcast_to(zero, (slots, *zero.shape)), empty)
    waiting = waiting._replace(urgency=jnp.where(ends[:, 1] > ends[:, 0], jnp.inf, waiting.urgency))
    first = _Search(ends, waiting, empty.value, empty.marks, jnp.bool_(False), jnp.int32(0))
    s = loops.while_loop(lambda s: is_waiting(s) & (s.splits < splits), cut, first)
    marks = jnp.maximum(s.marks, s.waiting.marks.max(0))
    return Refined(s.total + s.waiting.value.sum(0), marks, ~is_waiting(s) & ~s.overflowed)
