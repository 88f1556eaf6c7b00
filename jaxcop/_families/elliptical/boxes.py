"""Box probabilities above two dimensions, by Genz's separation of variables on fixed points."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.parameters.correlation import cholesky, reordered
from jaxcop._core.point import Point
from jaxcop._families.elliptical.sequential import Link, begin, pick, quantiles, walk
from jaxcop._families.elliptical.spherical import Law, Scaled
from jaxcop._numerics import loops
from jaxcop._numerics.calculus.quadrature import sobol_points, tanh_sinh

_BLOCK = 64
_SOBOL_POINTS = 2**13


def absolute_error(dim: int) -> float:
    """A bound on the errors measured against independent integration, for correlations up to 0.9."""
    return 0.0 if dim == 2 else 1e-6 if dim == 3 else 3e-4


def _interval(link: Link, low: Scaled | None, high: Scaled) -> tuple[Array, Array, Array]:
    """Where an interval starts in a coordinate's conditional law, and its mass.

    One that lies high is mirrored first, so that its mass does not cancel. The third result is then −1, and else 1.
    """
    law, high = link.law, link.standardize(high)
    if low is None:
        return jnp.zeros_like(high.mantissa), law.probability(high).value, jnp.ones_like(high.mantissa)
    low = link.standardize(low)
    sign = jnp.where(low.mantissa + high.mantissa > 0, -1, jnp.ones_like(low.mantissa))
    a, b = (law.probability(Scaled(sign * end.mantissa, end.exponent)).value for end in (low, high))
    return jnp.where(sign < 0, b, a), sign * (b - a), sign


def _draw(law: Law, interval: tuple[Array, Array, Array], w: Array) -> Scaled:
    """The quantile a fraction w through an interval's probability."""
    start, mass, sign = interval
    t = law.quantile(Point.of(start + jnp.where(sign < 0, 1 - w, w) * mass))
    return Scaled(sign * t.mantissa, t.exponent)


def _in_three_dimensions(law: Law, matrix: Array, low: Scaled | None, high: Scaled) -> Array:
    """Two integrals are few enough for a product rule, which is far more accurate. It is written on scalars."""
    nodes, _, weights = tanh_sinh(32, 2.7).cast(matrix.dtype)
    (second_law, second_scale), (third_law, third_scale) = law.after(1), law.after(2)
    r01, r02, zero = matrix[0, 1], matrix[0, 2], jnp.zeros((), matrix.dtype)
    second_spread = jnp.sqrt((1 - r01) * (1 + r01))
    loading = (matrix[1, 2] - r01 * r02) / second_spread
    third_spread = jnp.sqrt((1 - r02) * (1 + r02) - loading**2)

    def interval(axis: int, link: Link) -> tuple[Array, Array, Array]:
        return _interval(link, *pick((low, high), axis))

    def second(x: Scaled) -> tuple[Array, Array, Array]:
        return interval(1, Link(second_law, r01 * x.mantissa, second_scale * second_spread, x.exponent))

    def third_mass(x: Scaled, second: tuple[Array, Array, Array], w: Array) -> Array:
        t = _draw(second_law, second, w)
        mean = r02 * x.mantissa * jnp.exp(-t.exponent) + loading * second_scale * t.mantissa
        return interval(2, Link(third_law, mean, third_scale * third_spread, x.exponent + t.exponent))[1]

    @jax.checkpoint
    def inner_integral(outer: tuple[Scaled, Any]) -> Array:
        return jnp.sum(weights * jax.vmap(partial(third_mass, *outer))(nodes))

    first = interval(0, Link(law, zero, zero + 1, zero))
    x = jax.vmap(partial(_draw, law, first))(nodes)
    seconds = jax.vmap(second)(x)
    return first[1] * jnp.sum(weights * seconds[1] * lax.map(inner_integral, (x, seconds)))


def _by_cubature(law: Law, matrix: Array, low: Scaled | None, high: Scaled) -> Array:
    dim, factor, zero = len(matrix), cholesky(matrix), jnp.zeros((), matrix.dtype)
    first = _interval(Link(law, zero, zero + 1, zero), *pick((low, high), 0))

    def step(link: Link, item: tuple[Scaled | None, Scaled, Array]) -> tuple[Scaled, Array]:
        interval = _interval(link, *item[:2])
        return _draw(link.law, interval, item[2]), interval[1]

    def integrand(w: Array) -> Array:
        # The last coordinate's draw is not used, so any fraction will do for it.
        items = (*pick((low, high), slice(1, None)), jnp.roll(w, -1))
        return jnp.prod(walk(law, factor, begin(law, dim, _draw(law, first, w[0])), 1, step, items)[1])

    @jax.checkpoint
    def add(running: Array, block: Array) -> tuple[Array, None]:
        return running + jnp.sum(jax.vmap(integrand)(block)), None

    nodes = jnp.asarray(sobol_points(_SOBOL_POINTS, dim - 1).reshape(-1, _BLOCK, dim - 1), matrix.dtype)
    return first[1] * loops.scan(add, zero, nodes)[0] / _SOBOL_POINTS


def mass_between(law: Law, correlation: Array, low: Scaled | None, high: Scaled) -> Array:
    """The mass of a box whose corners are scores; no `low` means −∞."""
    zero = jnp.zeros((), correlation.dtype)
    still_law, still_low, still_high = lax.stop_gradient((law, low, high))
    # With the narrowest intervals first, the integrand varies least.
    order = jnp.argsort(jax.vmap(partial(_interval, Link(still_law, zero, zero + 1, zero)))(still_low, still_high)[1])
    rule = _in_three_dimensions if len(order) == 3 else _by_cubature
    return rule(law, reordered(correlation, order), *pick((low, high), order))


def box_probability(law: Law, correlation: Array, lower: Point | None, upper: Point) -> Array:
    """P(lower < U ≤ upper); no `lower` means 0."""
    return mass_between(law, correlation, None if lower is None else quantiles(law, lower), quantiles(law, upper))
