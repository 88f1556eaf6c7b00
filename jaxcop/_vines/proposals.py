"""A normal law for the scores that drive a vine's unobserved coordinates, fitted to weighted points."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._numerics.arithmetic.logspace import logsumexp
from jaxcop._numerics.host_or_device import matmul


def log_effective_count(log_weights: Array) -> Array:
    """log((Σw)²/Σw²), over the last axis."""
    return 2 * logsumexp(log_weights) - logsumexp(2 * log_weights)


def finite_logs(log_weights: Array) -> Array:
    """With a weight of 0 made merely negligible, so that any power of it can be taken."""
    return jnp.where(log_weights == -jnp.inf, -1e12, log_weights)


def tempering(log_weights: Array, count: float) -> Array:
    """A power of the weights, at most 1, that leaves about so many effective points. It is smooth in them."""
    powers = 0.5 ** jnp.arange(14, dtype=log_weights.dtype)
    shortfalls = math.log(count) - log_effective_count(powers[:, None] * log_weights[None])
    return 0.5 ** jax.nn.sigmoid(4 * shortfalls).sum()


class Proposal(NamedTuple):
    mean: Array
    covariance: Array

    @staticmethod
    def standard(is_active: Array, spread: float = 1.0) -> "Proposal":
        """The scores' own law, with the active ones widened to `spread`."""
        return Proposal(0 * is_active, jnp.diag(1 + (spread**2 - 1) * is_active))

    def refitted(self, scores: Array, log_weights: Array, is_active: Array) -> "Proposal":
        """To scores `[dim, points]`. What too few effective points could not determine is drawn toward this law."""
        weights, count, size = jax.nn.softmax(log_weights), jnp.exp(log_effective_count(log_weights)), is_active.sum()
        mean = matmul(scores, weights)
        centred = (scores - mean[:, None]) * is_active[:, None]
        covariance = matmul(centred * weights[None], centred.T) + jnp.diag(1 - is_active)
        mean_trust, own_trust, cross_trust = (count / (count + doubt) for doubt in (size / 4, size / 2, size**2 / 2))
        blended = self.covariance + own_trust * (covariance - self.covariance)
        covariance = cross_trust * blended + (1 - cross_trust) * jnp.diag(jnp.diag(blended))
        return Proposal(self.mean + mean_trust * is_active * (mean - self.mean), covariance)

    @property
    def factor(self) -> Array:
        return jnp.linalg.cholesky(self.covariance)
