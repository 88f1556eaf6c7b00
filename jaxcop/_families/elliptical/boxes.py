"""Box probabilities above two dimensions, by Genz's separation of variables on fixed points."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.parameters.correlation import cholesky
from jaxcop._core.point import Point
from jaxcop._families.elliptical.sequential import Link, begin, pick, quantiles, walk
from jaxcop._families.elliptical.spherical import Law, Scaled
from jaxcop._numerics.arithmetic.floats import interior
from jaxcop._numerics.calculus.quadrature import sobol_points, tanh_sinh

_BLOCK = 64
_SOBOL_POINTS = 2**13


def absolute_error(dim: int) -> float:
    """A bound on the errors measured against independent integration, for correlations up to 0.9."""
    return 0.0 if dim == 2 else 1e-6 if dim == 3 else 3e-4


@cache
def _rule(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights in blocks, for the integral over all but the last of `dim` coordinates."""
    weights: np.ndarray
    if dim == 3:  # two integrals are few enough for a product rule, which is far more accurate
        line = tanh_sinh(32, 2.7)
        nodes = np.stack(np.meshgrid(line.nodes, line.nodes), -1)
        weights = np.outer(line.weights, line.weights)
    else:
        nodes, weights = sobol_points(_SOBOL_POINTS, dim - 1), np.full(_SOBOL_POINTS, 1 / _SOBOL_POINTS)
    return nodes.reshape(-1, _BLOCK, dim - 1), weights.reshape(-1, _BLOCK)


def _slice(law: Law, lower: Point | None, upper: Point, w: Array) -> tuple[Scaled, Array]:
    """The quantile a fraction w through an interval's probability, and that probability."""
    if lower is None:
        return law.quantile(Point.of(w * upper.value)), upper.value
    mass = jnp.where(lower.value < 0.5, upper.value - lower.value, lower.complement - upper.complement)
    below, above = interior(lower.value + w * mass), interior(upper.complement + (1 - w) * mass)
    return law.quantile(Point(below, above, jnp.log(below), jnp.log(above))), mass


def box_probability(law: Law, correlation: Array, lower: Point | None, upper: Point) -> Array:
    """P(lower < U ≤ upper); no `lower` means 0."""
    dim, dtype = len(upper), correlation.dtype
    # With the narrowest intervals first, the integrand varies least.
    order = jnp.argsort(upper.value if lower is None else upper.value - lower.value)
    factor, limits = cholesky(correlation[order][:, order]), pick((lower, upper), order)
    scores = tuple(limit and quantiles(law, limit[1:]) for limit in limits)

    def step(link: Link, item: tuple[Scaled | None, Scaled, Array]) -> tuple[Scaled, Array]:
        low, high, w = item
        start = None if low is None else link.law.probability(link.standardize(low))
        return _slice(link.law, start, link.law.probability(link.standardize(high)), w)

    def integrand(w: Array) -> Array:
        first, mass = _slice(law, pick(limits[0], 0), limits[1][0], w[0])
        # The last coordinate's draw is not used, so any fraction will do for it.
        _, masses = walk(law, factor, begin(law, dim, first), 1, step, (*scores, jnp.roll(w, -1)))
        return mass * jnp.prod(masses)

    @jax.checkpoint
    def add(running: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return running + jnp.sum(block[1] * jax.vmap(integrand)(block[0])), None

    nodes, weights = _rule(dim)
    return lax.scan(add, jnp.zeros((), dtype), (jnp.asarray(nodes, dtype), jnp.asarray(weights, dtype)))[0]
