"""Gradients against the axioms: a search for negative boxes, and a penalty that removes them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._analysis.lattice import (
    MAX_CELLS_RETURNED,
    Slabs,
    as_cube_function,
    boundary_misses,
    cell_volumes,
    checked_grid,
    fresh_cells,
    on_lattice,
    rounding_error,
    volume_tolerance,
)
from jaxcop._core.copula import CubeFunction
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.progress import reported
from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.arrays import as_factor
from jaxcop._numerics.calculus.quadrature import sobol_points

_CANDIDATES, _SEARCHES, _STEPS = 8192, 64, 80


def search_negative_box(c: CubeFunction, grid: int, worst_cell: Array) -> tuple[Array, Array]:
    """The least volume found off the grid, and the `[2, dim]` corners of its box.

    Small boxes are scattered over the cube and the grid's worst cell. Those with the lowest mean
    density then move and resize downhill.
    """
    dtype, tolerance = c._dtype, volume_tolerance(c)

    def corners(centre: Array, log_width: Array) -> Array:
        width = jnp.exp(jnp.minimum(log_width, 0))
        lower = jnp.clip(centre - width / 2, 0, 1 - width)
        return jnp.stack([lower, lower + width])

    def density(centre: Array, log_width: Array) -> tuple[Array, Array]:
        """The tolerance keeps a box from shrinking until rounding makes it negative."""
        volume = c._volume(*corners(centre, log_width))
        return (volume + 2 * tolerance) * jnp.exp(-jnp.sum(jnp.minimum(log_width, 0))), volume

    def descend(centre: Array, log_width: Array) -> tuple[Array, Array]:
        def step(box: tuple[Array, Array], rate: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            slopes, volume = jax.grad(density, (0, 1), has_aux=True)(*box)
            move, resize = (rate * jnp.sign(jnp.nan_to_num(slope)) for slope in slopes)
            return (jnp.clip(box[0] - move * jnp.exp(box[1]), 0, 1), box[1] - resize / 2), (volume, corners(*box))

        return loops.scan(step, (centre, log_width), jnp.geomspace(0.6, 0.03, _STEPS, dtype=dtype))[1]

    points = jnp.asarray(sobol_points(_CANDIDATES, c.dim + 1), dtype)
    in_worst = (jnp.arange(_CANDIDATES) < _CANDIDATES // 16)[:, None]
    centres = jnp.where(in_worst, (worst_cell[None].astype(dtype) + points[:, 1:]) / grid, points[:, 1:])
    log_widths = jnp.broadcast_to(jnp.log(16.0 ** -points[:, :1] / grid), centres.shape)
    scores = lax.map(lambda box: density(*box)[0], (centres, log_widths), batch_size=256)
    chosen = jnp.argsort(scores)[:_SEARCHES]
    volumes, boxes = jax.vmap(descend)(centres[chosen], log_widths[chosen])
    best = jnp.nanargmin(volumes)
    return volumes.ravel()[best], boxes.reshape(-1, 2, c.dim)[best]


@reported
@partial(jax.jit, static_argnames="grid")
def _penalty(c: CubeFunction, grid: int) -> Array:
    slabs = Slabs.plan(grid, c.dim)

    def single(c: CubeFunction) -> Array:
        @jax.checkpoint
        def add(total: Array, start: Array, overlap: Array) -> Array:
            ticks = slabs.ticks(start, c._dtype)
            values = on_lattice(lambda u: c._cdf(Point.of(u)), ticks)
            negative = jnp.maximum(-cell_volumes(values) - volume_tolerance(c), 0)
            misses = (jnp.maximum(miss - 4 * rounding_error(c), 0) for miss in boundary_misses(values, ticks))
            return (
                total
                + jnp.sum(negative * as_factor(fresh_cells(negative.shape, overlap), negative))
                + sum(map(jnp.mean, misses))
            )

        return slabs.fold(add, jnp.zeros((), c._dtype))

    return vectorize(single, c)


def validity_penalty(c: Any, grid: int = 32, *, dim: int | None = None) -> Array:
    """A differentiable loss that is 0 for a copula: negative mass on a grid, plus mean boundary errors.

    `c` is a copula, a quasi-copula, or a bare function of one point with `dim`.

    >>> float(jc.validity_penalty(jc.Comonotone()))
    0.0
    >>> round(float(jc.validity_penalty(lambda u: jnp.maximum(u.sum() - 2, 0), grid=2, dim=3)), 9)
    0.5
    """
    c = as_cube_function(c, dim, "validity_penalty")
    return _penalty(c, checked_grid(grid, c.dim, MAX_CELLS_RETURNED))
