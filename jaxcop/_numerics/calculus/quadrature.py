"""Fixed rules on the unit interval and cube. Nodes are NumPy constants, made on first use."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import interior


class Rule(NamedTuple):
    """Nodes in [0, 1], their exact distances from 1, and weights that sum to 1."""

    nodes: np.ndarray
    complements: np.ndarray
    weights: np.ndarray

    def cast(self, dtype: DTypeLike) -> tuple[Array, ...]:
        return tuple(jnp.asarray(part, dtype) for part in self)


@cache
def gauss_legendre(count: int, panels: int = 1) -> Rule:
    """`count` nodes in each of `panels` equal panels, for integrands smooth up to the ends."""
    x, w = np.polynomial.legendre.leggauss(count)
    nodes = ((np.arange(panels)[:, None] + (x + 1) / 2) / panels).ravel()
    return Rule(nodes, nodes[::-1], np.tile(w, panels) / (2 * panels))


@cache
def tanh_sinh(count: int, reach: float = 3.1) -> Rule:
    """For integrands with singularities or thin layers at the ends.

    The outermost nodes lie exp(−π sinh(reach)) from the ends: 8e-16 by default.
    """
    t = np.linspace(-reach, reach, count)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * nodes * nodes[::-1]
    return Rule(nodes, nodes[::-1], weights / weights.sum())


@cache
def lobatto(count: int) -> Rule:
    """Gauss's rule with both ends among the nodes, so that no jump can hide beside an end."""
    legendre = np.polynomial.Legendre.basis(count - 1)
    x = np.concatenate([[-1], np.sort(legendre.deriv().roots().real), [1]])
    x = (x - x[::-1]) / 2
    return Rule((1 + x) / 2, (1 - x) / 2, 1 / (count * (count - 1) * legendre(x) ** 2))


@cache
def last_coefficients(count: int) -> np.ndarray:
    """The map from values at Lobatto's nodes to their three highest Legendre coefficients, which show the error."""
    nodes, complements, _ = lobatto(count)
    return np.linalg.inv(np.polynomial.legendre.legvander(nodes - complements, count - 1))[-3:]


@cache
def fine_rule() -> Rule:
    """Panels narrow enough for a kink to cost about 1e-8, and crowded toward the ends for powers."""
    base = gauss_legendre(4, 1024)
    nodes = np.sin(np.pi / 2 * base.nodes) ** 2
    weights = base.weights * np.sin(np.pi * base.nodes)
    return Rule(nodes, nodes[::-1], weights / weights.sum())


def unit_integral(curve: Callable[[Array], Array], dtype: DTypeLike) -> Array:
    """∫ over [0, 1] of an elementwise function. It must not jump, or its gradient misses the jump's motion."""
    nodes, _, weights = fine_rule().cast(dtype)
    return jnp.sum(weights * curve(interior(nodes)))


def accumulate(fn: Callable[[Array], Array], rule: Rule, dtype: DTypeLike) -> Array:
    """∫ fn over [0, 1], a few nodes at a time: under `vmap`, memory does not grow with the rule."""

    def add(running: Array, node: tuple[Array, ...]) -> tuple[Array, None]:
        return running + node[2] * fn(node[0]), None

    return loops.scan(add, jnp.zeros((), dtype), rule.cast(dtype), unroll=2)[0]


@cache
def sobol_points(count: int, dim: int) -> np.ndarray:
    """The same `count` (a power of two) scrambled Sobol points on every call, inside the cube."""
    from scipy.stats import qmc  # slow to import, and rarely needed

    return qmc.Sobol(dim, bits=23, rng=0).random(count) + 2.0**-24
