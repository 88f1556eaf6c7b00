"""Copulas as a user would type them. They state no closed form, so they test the derived measures."""

import jax.numpy as jnp

import jaxcop as jc


def family(cdf, dim=2):
    """The copulas of `cdf(u, theta)`. All members share their compiled programs."""
    return lambda theta: jc.from_cdf(jc.Parametric(cdf, theta=theta), dim)


def _circle(u):
    middle = (u[0] + u[1]) / 2 - 0.25
    return jnp.clip(middle, jnp.maximum(u[0] + u[1] - 1, 0), jnp.minimum(u[0], u[1]))


def _cyclic_shift(u, theta):
    """V = U + θ modulo 1."""
    return jnp.clip(u[1] - theta, 0, jnp.minimum(u[0], 1 - theta)) + jnp.clip(u[0] - 1 + theta, 0, u[1])


def _frank(u, theta):
    """For theta < 0, where the textbook form keeps its digits."""
    return -jnp.log1p(jnp.expm1(-theta * u[0]) * jnp.expm1(-theta * u[1]) / jnp.expm1(-theta)) / theta


def _shocks(u, theta):
    return jnp.min(u) ** theta * jnp.prod(u) ** (1 - theta)


def _clayton(u, theta):
    return (jnp.sum(u**-theta) - len(u) + 1) ** (-1 / theta)


circle = jc.from_cdf(_circle)
clayton = family(_clayton)
cyclic_shift = family(_cyclic_shift)
frank = family(_frank)
gumbel = family(lambda u, theta: jnp.exp(-(jnp.sum((-jnp.log(u)) ** theta) ** (1 / theta))))
marshall_olkin = family(lambda u, theta: u[0] * u[1] * jnp.minimum(u[0] ** -theta[0], u[1] ** -theta[1]))
# Mass on the two segments from (0, 0) to (θ, 1) to (1, 0).
tent = family(lambda u, theta: jnp.maximum(jnp.minimum(u[0], theta * u[1]), u[0] + u[1] - 1))


def shocks(theta, dim):
    return family(_shocks, dim)(theta)
