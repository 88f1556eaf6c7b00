"""Measures of one unbatched copula by quadrature, for copulas that state no closed form."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.point import Point
from jaxcop._numerics.quadrature import integrate, tanh_sinh

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula


def kendall_tau(copula: Copula) -> Array:
    """4 E[C(U, V)] − 1."""
    zero, rule = jnp.zeros((), copula._dtype), tanh_sinh(81)

    def at(u: Array, w: Array) -> Array:
        v = copula._hinv(Point.of(jnp.stack([u, w])), (0,))
        return copula._cdf(Point.of(jnp.stack([u, v])))

    return 4 * integrate(lambda u: integrate(lambda w: at(u, w), zero, zero + 1, rule), zero, zero + 1, rule) - 1


def spearman_rho(copula: Copula) -> Array:
    """12 ∫∫ C − 3, split along both diagonals, where strong dependence puts its crease."""
    rule = tanh_sinh(61)

    def strip(u: Array) -> Array:
        edges = jnp.stack([0 * u, jnp.minimum(u, 1 - u), jnp.maximum(u, 1 - u), 1 + 0 * u])

        def piece(low: Array, high: Array) -> Array:
            return integrate(lambda v: copula._cdf(Point.of(jnp.stack([u, v]))), low, high, rule)

        return jax.vmap(piece)(edges[:-1], edges[1:]).sum()

    halves = jnp.array([0, 0.5], copula._dtype)
    return 12 * jax.vmap(lambda low: integrate(strip, low, low + 0.5, rule))(halves).sum() - 3


def tail_coefficient(copula: Copula, corner: tuple[bool, ...]) -> Array:
    raise NotImplementedError(f"{copula._name} states no tail coefficients.")


def kendall_distribution(copula: Copula, t: Point) -> Array:
    raise NotImplementedError(f"{copula._name} states no Kendall distribution.")
