"""Chebyshev series on [0, 1]: fitted on the host or in a program, and evaluated on the device."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxcop._numerics.arithmetic.logspace import polynomial

_BLOCK = 8


def _angles(count: int) -> np.ndarray:
    return np.pi * (np.arange(count) + 0.5) / count


def chebyshev_nodes(count: int) -> np.ndarray:
    return np.cos(_angles(count) / 2) ** 2


def _transform(count: int) -> np.ndarray:
    transform = np.cos(np.outer(_angles(count), np.arange(count))) * 2 / count
    transform[:, 0] /= 2
    return transform


def chebyshev_fit(values: np.ndarray) -> np.ndarray:
    """The coefficients that interpolate values given at `chebyshev_nodes` along every axis."""
    for count in values.shape:
        values = np.tensordot(values, _transform(count), (0, 0))
    return values


def chebyshev_slopes(coefficients: np.ndarray, axis: int) -> np.ndarray:
    """A two-dimensional series' derivative along one axis, at its nodes."""
    rows, columns = (2 * chebyshev_nodes(count) - 1 for count in coefficients.shape)
    return chebyshev.chebgrid2d(rows, columns, chebyshev.chebder(coefficients, scl=2, axis=axis))


def in_blocks(coefficients: np.ndarray) -> np.ndarray:
    """Each row's series as Σ m[j, k] yʲ zᵏ, where z = 2x − 1, y = T₈(z) and k < 8.

    That takes half the operations of Clenshaw's recurrence, in independent chains, and powers
    this low lose no digits.
    """
    count = coefficients.shape[-1]
    basis = np.zeros((count, count // _BLOCK, _BLOCK))
    for n in range(_BLOCK):
        basis[n, 0, : n + 1] = chebyshev.cheb2poly([0] * n + [1])
    basis[_BLOCK, 1, 0] = 1
    for n in range(_BLOCK + 1, count):  # Tₙ = 2y Tₙ₋₈ − Tₙ₋₁₆
        basis[n] = 2 * np.roll(basis[n - _BLOCK], 1, 0) - basis[abs(n - 2 * _BLOCK)]
    return np.tensordot(coefficients, basis, 1)


def fit_in_blocks(values: Array) -> Array:
    """The flat series `in_blocks` through traced values at `chebyshev_nodes`. One product would lose digits."""
    count = len(values)
    for matrix in (_transform(count), in_blocks(np.eye(count)).reshape(count, count)):
        values = jnp.matmul(values, jnp.asarray(matrix, values.dtype), precision="highest")
    return values


@partial(jax.jit, static_argnums=0)
def _basis(count: int, z: Array) -> Array:
    """Tₙ(z) for n < count. Each n climbs by its binary digits from (Tₖ, Tₖ₊₁) to the pair at 2k or 2k + 1."""
    orders = jnp.arange(count)
    low, high = jnp.ones(count, z.dtype), jnp.full(count, z)
    for place in reversed(range((count - 1).bit_length())):
        odd = (orders & (1 << place)) > 0
        between, doubled = 2 * low * high - z, 2 * jnp.where(odd, high, low) ** 2 - 1
        low, high = jnp.where(odd, between, doubled), jnp.where(odd, doubled, between)
    return low


def evaluate_table(blocks: np.ndarray, row: Array, x: Array) -> Array:
    """A two-dimensional series, `in_blocks`, at a scalar `row` and any x. The row's work is done once."""
    basis = _basis(len(blocks), 2 * row - 1)
    flat = jnp.matmul(basis, jnp.asarray(blocks.reshape(len(blocks), -1), row.dtype), precision="highest")
    return evaluate_series(flat, x)


def evaluate_series(flat: Array, x: Array) -> Array:
    """A series `in_blocks`, flattened."""
    coefficients, z = jnp.unstack(flat), 2 * x - 1
    y = z
    for _ in range(3):
        y = 2 * y * y - 1
    return polynomial(y, [polynomial(z, coefficients[k : k + _BLOCK]) for k in range(0, len(flat), _BLOCK)])
