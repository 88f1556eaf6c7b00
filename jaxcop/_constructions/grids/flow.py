"""A velocity for draws from a grid of masses, whose inverse Rosenblatt transform jumps above two dimensions.

A gradient through draws is unbiased if their velocity v solves ∂ρ/∂θ + div(ρ v) = 0 and no mass crosses
a face. The change in the density ρ is a telescoping sum: term k is the change in the margin of the first
k axes, less that of the first k − 1. It sums to zero along axis k, so a flux along that axis carries it.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._constructions.grids.tensor import Tensor, contract
from jaxcop._core.derived.conditionals import Axes, free_axes
from jaxcop._core.point import Point
from jaxcop._numerics.autodiff.gradients import nan_unless


def _transported(c: Tensor, u: Point, given: Axes) -> tuple[Array, Array]:
    """For each axis, the mass whose rate of change is the flux; and the density, given some coordinates."""
    factors = [c._densities(k, x) if k in given else jnp.ones(c._shape[k], c._dtype) for k, x in enumerate(u)]
    whole, moved = contract(c.masses, factors), jnp.zeros(c.dim, c._dtype)
    for k in free_axes(c.dim, given):
        factors[k] = u.value[k] - c._cdfs(k, u[k])
        moved = moved.at[k].set(contract(c.masses, factors))
        factors[k] = c._densities(k, u[k])
    return moved / whole, contract(c.masses, factors) / whole


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def flowing(c: Tensor, u: Array, given: Axes) -> Array:
    """Exact draws, with a first derivative in the masses."""
    return u


@flowing.defjvp
def _flowing_jvp(given: Axes, primals: tuple[Tensor, Array], tangents: tuple[Any, Array]) -> tuple[Array, Array]:
    c, u = primals

    def velocity(x: Array) -> Array:
        _, flux, density = jax.jvp(lambda c: _transported(c, Point.of(x), given), (c,), tangents[:1], has_aux=True)
        return flux / density

    # Mass cannot flow through an empty cell.
    return u, tangents[1] + nan_unless(jnp.all(c.masses > 0), jnp.vectorize(velocity, signature="(d)->(d)")(u))
