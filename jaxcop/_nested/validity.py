"""Whether generators nest: by their families' known conditions, and otherwise by a test on a grid."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._archimedean.copula import Archimedean
from jaxcop._archimedean.generators.base import vanishes
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.point import Point
from jaxcop._nested.nodes import Kind, Nodes, first_slots
from jaxcop._nested.ordering import Ordering, conditions
from jaxcop._nested.series_links import Series, negative_orders, powers_of_link
from jaxcop._nested.tree import Tree
from jaxcop._nested.wide import Wide
from jaxcop._numerics.arithmetic.floats import epsilon

_GRID = 24
_SHOWN = 8
# What `grid_faults` gives for a generator with a zero set.
_NOT_STRICT = -1


def _first_order(fails: Array) -> Array:
    """From flags `[orders, grid]`; 0 if there is none."""
    return jnp.argmax(fails.any(-1)).astype(np.int32)


def grid_faults(nodes: Nodes, like: Array, top: int) -> Array:
    """For each node, the first order up to `top` at which its link, or the root's ψ, has the wrong sign; or 0."""
    nodes, count, top = lax.stop_gradient(nodes), len(nodes.seats), min(top, len(nodes.tree.homes))
    logits = -math.log(epsilon(like)) / 3 * jnp.linspace(-1, 1, _GRID, dtype=like.dtype)
    series = Series(nodes, Point.from_logit(jnp.tile(logits[None], (count, 2))), top + 1)
    terms = series.of_root()
    logs = Wide(jnp.abs(terms.mantissa), terms.exponent).log()
    # The two orders before give the scale of a derivative that is really 0.
    is_sizeable = logs[2:] > 2 * logs[1:-1] - logs[:-2] + math.log(epsilon(like)) / 3
    faults = _first_order(jnp.pad((terms.mantissa[2:] < 0) & is_sizeable, ((2, 0), (0, 0))))[None]

    def link_fault(link: tuple[Wide, Wide, Array]) -> Array:
        own, above, size = link
        is_needed = jnp.arange(len(own.mantissa), dtype=size.dtype) <= size
        return _first_order(negative_orders(powers_of_link(own, above), own, above) & is_needed[:, None])

    if count > 1:
        sizes = np.minimum(nodes.tree.sizes[1:], top).astype(np.int32)
        links = *series.of_links(np.arange(1, count), sizes.max() + 1), sizes
        faults = jnp.concatenate([faults, lax.map(link_fault, links)])

    def has_zero_set(copula: Archimedean) -> Array:
        if copula._strict:
            return jnp.bool_(False)
        return vanishes(
            copula._generator().rescale(Point.of(jnp.full((), 0.5, like.dtype)), jnp.full((), 8, like.dtype))
        )

    return jnp.where(nodes.each(has_zero_set, range(count)), _NOT_STRICT, faults)


def _named(copula: Archimedean, axes: Axes) -> str:
    listed = ", ".join(map(str, axes[:_SHOWN])) + ", ..." * (len(axes) > _SHOWN)
    return f"{copula!r} on ({listed})"


def _refuse_link(tree: Tree, copulas: Sequence[Archimedean], node: int, reason: str) -> ValueError:
    child, parent = (_named(copulas[k], tree.coordinates[k]) for k in (node, tree.parents[node]))
    return ValueError(f"The nesting condition fails for {child} under {parent}: {reason}")


def require_known_conditions(
    tree: Tree, kinds: Sequence[Kind], copulas: Sequence[Archimedean], ordering: Ordering, theta: np.ndarray
) -> None:
    for node, parent in list(enumerate(tree.parents))[1:]:
        for left, relation, right in conditions(kinds[parent], kinds[node]):
            sides = ((copulas[parent], left, "the parent's"), (copulas[node], right, "the child's"))
            low, high = (np.asarray(getattr(c, x) if isinstance(x, str) else x) for c, x, _ in sides)
            if not np.all(low == high if relation == "=" else low <= high):
                first, second = (f"{owner} {x}" if isinstance(x, str) else x for _, x, owner in sides)
                remedy = "Put the stronger dependence in the child, or let select_nested find the tree."
                raise _refuse_link(tree, copulas, node, f"it needs {first} {relation} {second}. {remedy}")
    if not (holds := ordering._holds(theta).all(tuple(range(theta.ndim - 1)))).all():
        node = int(np.searchsorted(first_slots(kinds), holds.argmin(), "right")) - 1
        low, high = (end[holds.argmin()] for end in ordering.bounds[:2])
        raise ValueError(
            f"The nesting condition fails for {_named(copulas[node], tree.coordinates[node])}: in this tree its "
            f"parameter must lie between {low:g} and {high:g}. For negative dependence, reflect coordinates."
        )


def require_no_faults(tree: Tree, copulas: Sequence[Archimedean], faults: np.ndarray) -> None:
    """`faults` is from `grid_faults`, with any leading axes."""
    if not faults.any():
        return
    *_, node = index = np.argwhere(faults == _NOT_STRICT if (faults == _NOT_STRICT).any() else faults)[0]
    order, name = faults[tuple(index)], _named(copulas[node], tree.coordinates[node])
    if order == _NOT_STRICT:
        raise ValueError(
            f"The nesting condition fails for {name}: it has a zero set. Use a generator with phi(0) = inf."
        )
    if node == 0:
        raise ValueError(
            f"The nesting condition fails for {name}: the root's inverse generator must be {len(tree.homes)}-monotone, "
            f"but its derivative of order {order} has the wrong sign. Use a root that exists in so many dimensions."
        )
    raise _refuse_link(
        tree,
        copulas,
        node,
        f"the derivatives of phi_parent(psi_child(s)) must alternate in sign, but that of order {order} does not. "
        "Make the child's dependence stronger than its parent's in both tails, or use one family for both.",
    )
