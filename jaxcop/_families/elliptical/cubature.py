"""A box's mass by Genz's separation of variables, on fixed quasi-random points and in logarithms."""

import math
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.parameters.correlation import reordered
from jaxcop._families.elliptical.radius import Box, likely_log_radius, log_radii
from jaxcop._families.elliptical.spherical import Law, StudentLaw
from jaxcop._families.elliptical.tilting import Saddle, common_factor, saddle, tightest_first
from jaxcop._families.elliptical.truncated import log_mass_and_draw
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import expm1, logsumexp
from jaxcop._numerics.calculus.quadrature import sobol_points

_BLOCK = 256


@cache
def _cells(count: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Sobol points in units of 1/count: the first block, and for each block what to XOR with that to get it."""
    cells = (sobol_points.__wrapped__(count, dim) * count).astype(np.int32)  # too many to keep
    return cells[:_BLOCK].T.copy(), cells[::_BLOCK] ^ cells[0]


def _log_mass(df: Array | None, factor: Array, box: Box, centre: Saddle, count: int, tilted: bool) -> Array:
    """`factor` is the Cholesky factor of the normal vector's covariance."""
    dim = len(factor)
    first_block, masks = _cells(count, dim + (df is not None))

    @jax.checkpoint
    def block(mask: Array) -> Array:
        w = ((mask[:, None] ^ first_block).astype(factor.dtype) + 0.5) / count
        y, log_weights, stretch = None, jnp.zeros_like(w[0]), jnp.zeros_like(w[0])
        if df is not None:
            (y, log_weights), w = log_radii(df, centre.y, centre.curvature, w[0]), w[1:]
            # The tilt follows the radius linearly, as far as that can be trusted.
            stretch = lax.stop_gradient(expm1(jnp.minimum(y - centre.y, jnp.log1p(2 * lax.rsqrt(centre.curvature)))))

        def advance(draws: Array, item: tuple[Any, ...]) -> tuple[Array, Array]:
            k, row, spread, ends, tilt, drift, fractions = item
            tilt = tilt + drift * stretch if tilted else 0.0
            mean = jnp.matmul(row, draws, precision="highest") + spread * tilt
            log_mass, z = log_mass_and_draw(ends.normal(y).standardized(mean, spread), fractions)
            return lax.dynamic_update_index_in_dim(draws, z + tilt, k, 0), log_mass - tilt * (z + tilt / 2)

        items = (jnp.arange(dim), factor, jnp.diag(factor), box, centre.tilt, centre.drift, w)
        zeros = lax.stop_gradient(0 * factor[:, :1] * box.high.mantissa[:, None] * log_weights[None])
        return logsumexp(log_weights + jnp.sum(loops.scan(advance, zeros, items)[1], 0))

    return logsumexp(lax.map(block, masks)) - math.log(count)


def plain_log_mass(law: Law, matrix: Array, box: Box, count: int) -> Array:
    """In the given order and with no search: a small program, whose gradient is exactly that of its value."""
    zeros = jnp.zeros_like(box.high.mantissa)
    df = law.df if isinstance(law, StudentLaw) else None
    y, curvature = (zeros[0], zeros[0]) if df is None else (likely_log_radius(box), df)
    return _log_mass(df, jnp.linalg.cholesky(matrix), box, Saddle(zeros, zeros, y, curvature), count, False)


def _arranged(matrix: Array, box: Box, y: Array | None) -> tuple[Array, Box]:
    """A Cholesky factor and its box in a good order, led by the common factor as a coordinate with no ends."""
    loadings = common_factor(lax.stop_gradient(matrix))
    rest = matrix - jnp.outer(loadings, loadings)
    order = tightest_first(*lax.stop_gradient((rest, box.normal(y))))
    column = jnp.pad(loadings[order], (1, 0), constant_values=1)
    others = jnp.pad(jnp.linalg.cholesky(reordered(rest, order)), ((1, 0), (0, 0)))
    ends = jax.tree.map(lambda a, b: jnp.concatenate([a, b[order]]), box.whole_line(), box)
    return jnp.concatenate([column[:, None], others], 1), ends


@partial(jax.jit, static_argnums=3)
def tilted_log_mass(law: Law, matrix: Array, box: Box, count: int) -> Array:
    """With the points moved to where the mass is, so that the error is relative."""
    df = law.df if isinstance(law, StudentLaw) else None
    start = None if df is None else likely_log_radius(box)
    # In three dimensions the arrangement is not worth its time to compile.
    factor, box = _arranged(matrix, box, start) if len(matrix) > 3 else (jnp.linalg.cholesky(matrix), box)
    centre = saddle(*lax.stop_gradient((factor, box, df, start)))
    if df is not None and start is not None:
        # The radii move with the peak, which takes most of the noise out of the gradient.
        shift, growth = start - lax.stop_gradient(start), df / lax.stop_gradient(df)
        centre = centre._replace(y=centre.y + shift, curvature=centre.curvature * growth)
    return _log_mass(df, factor, box, centre, count, True)
