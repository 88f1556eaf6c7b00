"""The mass of a wedge under the spherical bivariate t law, relative to the mass beyond its apex.

The wedge lies between the ray from the origin through its apex, and a line through the apex. The ray makes an angle θ
with the line's normal. If the apex has the score y, as in `student.py`, the mass is exp(−y²/2) cos θ/(2π) times the
factor found here, which is of moderate size however far out the apex is.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics.arithmetic.logspace import expm1
from jaxcop._numerics.calculus.chebyshev import chebyshev_nodes, evaluate_series, fit_in_blocks
from jaxcop._numerics.calculus.quadrature import accumulate, gauss_legendre
from jaxcop._numerics.special.student import SCORE


@jax.jit
def wedge_factor(df: Array, sine: Array, y: Array) -> Array:
    """∫ (1 + q (c² − 1))^(−df/2)/c ds over s > 0, with c = cosh s + sin θ sinh s and q = 1 − exp(−y²/df); θ ≥ 0."""
    count, drop = (72, 31.0) if y.dtype == jnp.float64 else (40, 17.0)
    q = -expm1(-y * y / df)
    # The integrand has fallen by exp(−drop) once c² − 1 reaches this.
    growth = jnp.minimum(jnp.expm1(2 * drop / (df + 1)) / q, jnp.exp(jnp.full_like(q, 2 * drop)))
    rise = growth / (jnp.sqrt(1 + growth) + 1) + growth / (jnp.sqrt(growth + sine**2) + sine)
    width = lax.stop_gradient(jnp.log1p(rise / (1 + sine)))

    def integrand(node: Array) -> Array:
        step = jnp.expm1(width * node)
        excess = step * (step + sine * (2 + step)) / (2 + 2 * step)
        return jnp.exp(-df / 2 * jnp.log1p(q * excess * (2 + excess))) / (1 + excess)

    return width * accumulate(integrand, gauss_legendre(count), y.dtype)


@jax.jit
def wedge_table(df: Array, sine: Array) -> Array:
    """The factor's logarithm as a series in the score, which makes many wedges of one angle cheap."""
    positions = jnp.asarray(chebyshev_nodes(56 if df.dtype == jnp.float64 else 24), df.dtype)
    scores = SCORE.nodes(lax.stop_gradient(df), positions, jnp)
    return fit_in_blocks(jnp.log(jax.vmap(partial(wedge_factor, df, sine))(scores)))


@jax.jit
def log_wedge_factor(table: Array, df: Array, y: Array) -> Array:
    """From a `wedge_table`. Beyond its reach the tail is a power law, whose factor is constant."""
    df = lax.stop_gradient(df)
    reach = SCORE.reach(df)
    return evaluate_series(table, SCORE.position(df, jnp.where(y < reach, y, reach)))
