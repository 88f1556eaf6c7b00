"""Sampling an Archimedean copula through its frailty, with an unbiased gradient."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._archimedean.conditional_laws import pool
from jaxcop._archimedean.copula import Archimedean
from jaxcop._core.derived.sampling import over_points
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.cpu_loops import staged
from jaxcop._numerics.random.threefry import split
from jaxcop._numerics.random.variates import exponential


def sample_with_frailty(
    copula: Archimedean, log_frailty: Callable[[Array, Shape], Array], key: Array, shape: Shape
) -> Array:
    """ψ(Eᵢ/V), for independent exponentials Eᵢ and one frailty V (Marshall and Olkin)."""
    frailty_key, key = split(key)
    noise = exponential(key, (copula.dim, *shape), copula._dtype)  # the long axes last, where they vectorise
    logs = staged(jnp.log(noise) - staged(log_frailty(frailty_key, shape))[None])
    return jnp.moveaxis(staged(jnp.vectorize(lambda log_s: copula._psi(log_s).value)(logs)), 0, -1)


def log_geometric(key: Array, log_rate: Array) -> Array:
    """Logarithms of counts V ≥ 1 with P(V > k) = exp(−rate·k), which can exceed the largest float."""
    log_time = jnp.log(exponential(key, log_rate.shape, log_rate.dtype)) - log_rate
    return jnp.where(log_time > -math.log(epsilon(log_rate)), log_time, jnp.log1p(jnp.floor(jnp.exp(log_time))))


@jax.custom_jvp
def follow_level(copula: Archimedean, u: Array) -> Array:
    """Exact samples, moving with the parameters as if drawn through Williamson's transform.

    A discrete frailty has no derivative. But a sample's shares, and the probability of its level
    C(u), have laws that are free of the parameters, so holding those still gives an unbiased one.
    """
    return u


@follow_level.defjvp
def _follow_level_jvp(primals: tuple[Archimedean, Array], tangents: tuple[Archimedean, Array]) -> tuple[Array, Array]:
    copula, u = primals[0], follow_level(*primals)
    laws = copula._laws(copula.dim - 1)

    def velocity(point: Point) -> Array:
        t, log_shares = pool(laws.generator, point)
        log_probability = laws.log_kendall(t)

        def moved(other: Archimedean) -> Array:
            others = other._laws(other.dim - 1)
            return others.spread(others.level(log_probability, jnp.log(-t.log)), log_shares)

        return jax.jvp(moved, (copula,), (tangents[0],))[1]

    return u, over_points(velocity, u)
