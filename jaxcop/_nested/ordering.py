"""The domain of a tree's parameters, in which a child's are bounded by its parent's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.parameters.domains import UNIT, Domain, Interval, expand
from jaxcop._families.archimedean.ali_mikhail_haq import AliMikhailHaq
from jaxcop._families.archimedean.bb import BB1, BB6, BB7, BB8
from jaxcop._families.archimedean.clayton import Clayton
from jaxcop._families.archimedean.frank import Frank
from jaxcop._families.archimedean.gumbel import Gumbel
from jaxcop._families.archimedean.joe import Joe
from jaxcop._families.archimedean.nelsen.positive import Nelsen12, Nelsen13, Nelsen19, Nelsen20
from jaxcop._nested.nodes import Kind, first_slots
from jaxcop._nested.tree import Tree
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arrays import Shape

# Below 0 these have no frailty.
_FROM_ZERO = (AliMikhailHaq, Clayton, Frank)
_RISING = (*_FROM_ZERO, Gumbel, Joe, Nelsen12, Nelsen13, Nelsen19, Nelsen20)
# For a parent's family and a child's: (the parent's parameter or a number, relation, the child's or a number).
_CONDITIONS: dict[tuple[type, type], list[tuple[Any, str, Any]]] = {
    **{(family, family): [("theta", "<=", "theta")] for family in _RISING},
    **{(family, family): [("theta", "=", "theta"), ("delta", "<=", "delta")] for family in (BB1, BB6, BB7)},
    (BB8, BB8): [("theta", "<=", "theta"), ("delta", "=", "delta")],
    (AliMikhailHaq, Clayton): [(1, "<=", "theta")],
    (AliMikhailHaq, BB1): [(1, "<=", "theta")],
    (AliMikhailHaq, Nelsen19): [(0, "<=", "theta")],
    (AliMikhailHaq, Nelsen20): [(1, "<=", "theta")],
    (Clayton, BB1): [("theta", "<=", "theta")],
    (Clayton, Nelsen12): [("theta", "<=", 1)],
    (Clayton, Nelsen19): [("theta", "<=", 1)],
    (Clayton, Nelsen20): [("theta", "<=", "theta")],
    (Joe, BB6): [("theta", "<=", "theta")],
    (Joe, BB7): [("theta", "<=", "theta")],
}


class Bounds(NamedTuple):
    """For each number: its own interval, and the earlier one that bounds it or to which it is tied, or else itself.

    The direction of a `presumed` bound is not known, and is taken from the values at hand.
    """

    low: np.ndarray
    high: np.ndarray
    source: np.ndarray
    tied: np.ndarray
    presumed: np.ndarray


def conditions(parent: Kind, child: Kind) -> list[tuple[Any, str, Any]]:
    """Those that are known for a pair of families."""
    return _CONDITIONS.get((parent.family, child.family), []) if parent.slots and child.slots else []


def is_settled(tree: Tree, kinds: Sequence[Kind]) -> bool:
    """Whether the known conditions are all there is to check."""
    pairs = {(kinds[parent], kinds[node]) for node, parent in enumerate(tree.parents) if node}
    return all(conditions(*pair) for pair in pairs or [(kinds[0], kinds[0])])


def bounds_of(tree: Tree, kinds: Sequence[Kind]) -> Bounds:
    slots, first = [(kind, domain) for kind in kinds for _, domain in kind.slots or ()], first_slots(kinds)
    low = np.array([0 if kind.family in _FROM_ZERO else domain.low for kind, domain in slots], float)
    high, source = np.array([domain.high for _, domain in slots], float), np.arange(len(slots), dtype=np.int32)
    tied, presumed = np.zeros((2, len(slots)), bool)

    def place(node: int, name: str) -> int:
        return first[node] + [own for own, _ in kinds[node].slots or ()].index(name)

    for child, parent in reversed(list(enumerate(tree.parents))[1:]):
        known = conditions(kinds[parent], kinds[child])
        if not known and kinds[parent] == kinds[child] and len(kinds[child].slots or ()) == 1:
            source[first[child]], presumed[first[child]] = first[parent], True
        for left, relation, right in known:
            if not isinstance(left, str):
                low[place(child, right)] = left
            elif not isinstance(right, str):
                high[place(parent, left)] = right
            else:
                above, own = place(parent, left), place(child, right)
                source[own], tied[own], high[above] = above, relation == "=", min(high[above], high[own])
    return Bounds(low, high, source, tied, presumed)


@dataclass(frozen=True, eq=False)
class Ordering(Domain):
    """`values` is the vector whose presumed directions are to be kept."""

    bounds: Bounds
    values: Any

    @property
    def _rank(self) -> int:
        return 1

    def _holds(self, x: Any) -> Any:
        """For each entry, whether the known conditions do."""
        low, high, source, tied, presumed = self.bounds
        follows = (x == x[..., source]) | ((x > x[..., source]) & ~tied) | presumed
        return follows & (x >= low.astype(x.dtype)) & (x <= high.astype(x.dtype)) & (abs(x) < math.inf)

    def _contains(self, x: Any) -> Any:
        return self._holds(x).all(-1)

    def _describe(self, name: str) -> str:
        return f"a {name} that meets the nesting condition"

    def _free_entries(self, shape: Shape) -> np.ndarray:
        return ~self.bounds.tied

    def _sides(self) -> tuple[Array, Array]:
        """Whether each number's source bounds it from below, and whether from above."""
        source, presumed = self.bounds.source, self.bounds.presumed
        values, is_bound = jnp.asarray(self.values), source != np.arange(len(source))
        rises = (values - values[..., source]).reshape(-1, len(source)).sum(0)
        # A child that equals its parent goes the way of the others.
        falls = presumed & (jnp.where(rises == 0, jnp.where(presumed, rises, 0).sum(), rises) < 0)
        return is_bound & ~falls, falls

    def _unconstrain(self, x: Array, inset: float) -> Array:
        if x.ndim > 1:
            return jax.vmap(lambda own: self._unconstrain(own, inset))(x)
        if not len(x):
            return x
        low, high = (jnp.asarray(end.astype(x.dtype)) for end in self.bounds[:2])
        low, high = _narrowed(low, high, jnp.asarray(x)[self.bounds.source], *self._sides())
        has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
        least = jnp.maximum(inset * jnp.where(has_low & has_high, high - low, 1), tiny(x))
        above, below = (
            jnp.log(jnp.where(has_end, jnp.maximum(gap, least), 1))
            for has_end, gap in ((has_low, x - low), (has_high, high - x))
        )
        return jnp.where(has_low | has_high, expand(above - below), x)[np.flatnonzero(~self.bounds.tied)]

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        if not len(raw):
            return raw, jnp.zeros((), raw.dtype)
        low, high, source, tied, _ = self.bounds
        raw = raw[np.cumsum(~tied) - 1]
        forms = [jax.vmap(domain._constrain)(raw) for domain in (UNIT, Interval(0), Interval(high=0))]

        def place(x: Array, entry: Any) -> tuple[Array, Array]:
            k, source, tied, ends, sides, raw, ((share, inner), (gain, upward), (loss, downward)) = entry
            low, high = _narrowed(ends[0], ends[1], x[source], *sides)
            cases = [tied, jnp.isfinite(low) & jnp.isfinite(high), jnp.isfinite(low), jnp.isfinite(high)]
            low, high = jnp.where(cases[2], low, 0), jnp.where(cases[3], high, 0)
            between, width = low + (high - low) * share, jnp.where(cases[1], jnp.maximum(high - low, tiny(x)), 1)
            value = jnp.select(cases, [x[source], jnp.minimum(between, high), low + gain, high + loss], raw)
            # At equality a strong pair's density falls off a cliff, so rounding must not land there.
            is_level = ~tied & sides[0] & (value == x[source]) & ~(cases[3] & (value * (1 + epsilon(x)) >= high))
            value += jnp.where(is_level, epsilon(x) * jnp.abs(lax.stop_gradient(value)), 0)
            return x.at[k].set(value), jnp.select(cases, [0 * raw, jnp.log(width) + inner, upward, downward], 0 * raw)

        ends = jnp.asarray(np.stack([low, high], 1), raw.dtype)
        entries = np.arange(len(raw)), source, tied, ends, self._sides(), raw, forms
        x, log_slopes = loops.scan(place, jnp.zeros_like(raw), entries)
        return x, log_slopes.sum()


def _narrowed(low: Array, high: Array, source: Array, rises: Array, falls: Array) -> tuple[Array, Array]:
    return jnp.where(rises & (source >= low), source, low), jnp.where(falls & (source <= high), source, high)
