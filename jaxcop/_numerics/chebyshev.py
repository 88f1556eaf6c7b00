"""Chebyshev series on [0, 1]: fitted on the host, evaluated on the device."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _angles(count: int) -> np.ndarray:
    return np.pi * (np.arange(count) + 0.5) / count


def chebyshev_nodes(count: int) -> np.ndarray:
    return np.cos(_angles(count) / 2) ** 2


def chebyshev_fit(values: np.ndarray) -> np.ndarray:
    """The coefficients that interpolate values given at `chebyshev_nodes` along every axis."""
    for count in values.shape:
        transform = np.cos(np.outer(_angles(count), np.arange(count))) * 2 / count
        transform[:, 0] /= 2
        values = np.tensordot(values, transform, (0, 0))
    return values


def chebyshev_basis(x: Array, count: int) -> Array:
    """The first `count` polynomials at a scalar x."""

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], (4 * x - 2) * pair[1] - pair[0]), pair[0]

    return lax.scan(step, (jnp.ones_like(x), 2 * x - 1), length=count)[1]


def chebyshev_sum(coefficients: Array, x: Array) -> Array:
    """Clenshaw's recurrence at a scalar x, unrolled so that it fuses into one loop over points."""
    twice = 4 * x - 2

    def step(pair: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return ((coefficient - pair[1]) + twice * pair[0], pair[0]), None

    zero = jnp.zeros_like(x)
    (last, before), _ = lax.scan(step, (zero, zero), coefficients, reverse=True, unroll=True)
    return last - twice / 2 * before
