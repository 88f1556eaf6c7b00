"""Kendall's tau and Spearman's rho with one factor. Given it, each is a product over the variables."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._factors.latent import factor_at
from jaxcop._factors.links import Links, from_level, given_factor
from jaxcop._numerics.host_or_device import matmul

_SCORES = np.linspace(-6, 6, 96)


def _quantiles(links: Links, dtype: np.dtype) -> tuple[Array, Point, Array]:
    """Each variable's quantiles as logits `[dim, factor, level]`, with the nodes and weights of both those axes."""
    nodes, weights = factor_at(jnp.asarray(_SCORES, dtype)), np.exp(-(_SCORES**2) / 2)
    found = links._map(from_level, nodes.logit[None, None], nodes._indexed(None, ..., None))
    return found, nodes, jnp.asarray(weights / weights.sum(), dtype)


def chance_of_agreement(links: Links, dtype: np.dtype) -> Array:
    """That one of two independent draws is below the other in every coordinate."""
    u, nodes, weights = _quantiles(links, dtype)

    def given_one(v: Point) -> Array:
        below = Point.from_logit(links._map(given_factor, u, v._indexed(None, None, None))).value
        return matmul(jnp.prod(matmul(below, weights), 0), weights)

    return 2 * matmul(lax.map(given_one, nodes), weights)


def mean_corner_volumes(links: Links, dtype: np.dtype) -> Array:
    """E ΠU + E Π(1 − U)."""
    logits, _, weights = _quantiles(links, dtype)
    u = Point.from_logit(logits)
    return matmul(jnp.prod(matmul(u.value, weights), 0) + jnp.prod(matmul(u.complement, weights), 0), weights)
