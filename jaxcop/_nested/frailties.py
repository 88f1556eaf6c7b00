"""Draws of a tree of Gumbel's or Clayton's family, through a frailty for each node (McNeil, 2008)."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.derived.sampling import over_points
from jaxcop._core.point import Point
from jaxcop._families.archimedean.gumbel import Gumbel, log_stable
from jaxcop._nested.conditionals import inverse_rosenblatt, rosenblatt
from jaxcop._nested.nodes import Nodes
from jaxcop._nested.tilted_stable import log_tilted_stable
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, interior
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.random.threefry import split
from jaxcop._numerics.random.variates import exponential, log_gamma


def _descend(nodes: Nodes, key: Array, root: Array, draw: Callable[[Array, Array, Array, Array], Array]) -> Array:
    """Points `[dim, count]`. `draw(key, parent's θ, own θ, parent's log-frailty)` gives a child's."""
    theta, parents, homes = nodes.stacks[0].theta, np.array(nodes.tree.parents), np.array(nodes.tree.homes)
    frailty_key, key = split(key)

    def visit(logs: Array, link: tuple[Array, Array]) -> tuple[Array, None]:
        node, parent = link
        own = draw(jax.random.fold_in(frailty_key, node), theta[parent], theta[node], logs[parent])
        return logs.at[node].set(own), None

    start = jnp.broadcast_to(root, (len(parents), len(root)))
    logs = loops.scan(visit, start, (np.arange(1, len(parents)), parents[1:]))[0]
    log_sums = jnp.log(exponential(key, (len(homes), len(root)), root.dtype)) - logs[homes]
    return nodes.each_row(lambda generator, x: generator.psi(x).value, homes, log_sums)


def _gumbel(nodes: Nodes, key: Array, count: int) -> Array:
    def draw(key: Array, above: Array, theta: Array, log_frailty: Array) -> Array:
        return theta / above * log_frailty + log_stable(key, theta / above, (count,))

    root_key, key = split(key)
    return _descend(nodes, key, log_stable(root_key, nodes.root.theta, (count,)), draw)


def _clayton(nodes: Nodes, key: Array, count: int) -> Array:
    """The generator's scale gives each frailty the mean 1. Nothing can tell a θ below the floor from 0."""
    floor = epsilon(nodes.root.theta) ** 1.5

    def draw(key: Array, above: Array, theta: Array, log_frailty: Array) -> Array:
        above, theta = jnp.maximum(above, floor), jnp.maximum(theta, floor)
        return log_frailty + log_tilted_stable(key, above / theta, log_frailty - jnp.log(above))

    (root_key, key), shape = split(key), 1 / jnp.maximum(nodes.root.theta, floor)
    return _descend(nodes, key, log_gamma(root_key, shape, (count,)) - jnp.log(shape), draw)


def draw_with_frailties(nodes: Nodes, key: Array, shape: Shape) -> Array:
    draw = _gumbel if isinstance(nodes.stacks[0], Gumbel) else _clayton
    u = draw(lax.stop_gradient(nodes), key, math.prod(shape))
    return _follow_levels(nodes, interior(u.T.reshape(*shape, len(u))))


@jax.custom_jvp
def _follow_levels(nodes: Nodes, u: Array) -> Array:
    """As `follow_rosenblatt`, but coordinate by coordinate, which forms no Jacobian.

    Rejection has no derivative, and that of a stable variate has no variance where a child equals its parent.
    """
    return u


@_follow_levels.defjvp
def _follow_levels_jvp(primals: tuple[Nodes, Array], tangents: tuple[Nodes, Array]) -> tuple[Array, Array]:
    nodes, u = primals[0], _follow_levels(*primals)
    levels = over_points(partial(rosenblatt, nodes), u)

    def moved(nodes: Nodes) -> Array:
        def invert(w: Array, u: Array) -> Array:
            return inverse_rosenblatt(nodes, Point.of(w), 1, Point.of(u).logit)

        return jnp.vectorize(invert, signature="(d),(d)->(d)")(levels, u)

    return u, jax.jvp(moved, (nodes,), (tangents[0],))[1]
