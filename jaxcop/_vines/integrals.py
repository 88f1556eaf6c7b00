"""A vine's density in some coordinates and mass in the others, as a smooth and repeatable integral.

Each unobserved coordinate is drawn inside its cell, and weighted by the cell's conditional probability, so the error is
relative. The normal scores behind the draws are a fixed lattice, which a few pilot rounds move to where the mass is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.derived.incomplete_rows import MISSING, OBSERVED
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import logsumexp
from jaxcop._numerics.arrays import as_factor
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.host_or_device import matmul, namespace
from jaxcop._numerics.random.lattice import shifted_lattice
from jaxcop._vines.proposals import Proposal, finite_logs, tempering


class Effort(NamedTuple):
    """Rounds of so many points: first the pilots, and then those that make up the estimate."""

    points: int
    pilots: int
    rounds: int
    least_count: float  # of effective points, below which there is no answer
    spread: float = 1.0  # of the first pilot. A wide one finds a far peak, where there are points enough to cover it

    @staticmethod
    def of(drawn: int, is_likelihood: bool) -> "Effort":
        """For so many coordinates to integrate over. A likelihood needs far fewer digits, for far more rows."""
        if drawn == 0:
            return Effort(1, 0, 1, 0)
        if drawn == 1:
            return Effort(32, 3, 2 if is_likelihood else 8, 4)
        if drawn == 2:
            return Effort(64, 3, 4, 4) if is_likelihood else Effort(128, 4, 16, 30, 3.0)
        if is_likelihood:
            return Effort(64 if drawn <= 8 else 256, 3, 8, 4)
        return Effort(512, 4, 16, 100) if drawn <= 8 else Effort(2048, 6, 16, 100)


def to_integrate(codes: Array) -> Array:
    """Which coordinates, in the vine's order, are unobserved and bear on a later one."""
    xp = namespace(codes)
    later = xp.cumsum((codes != MISSING)[::-1].astype(np.int32))[::-1] - (codes != MISSING).astype(np.int32)
    return (codes != OBSERVED) & (later > 0)


def log_integral(log_weights: Callable[[Array], Array], is_drawn: Array, effort: Effort, dtype: np.dtype) -> Array:
    """log E exp(log_weights(z)) for standard normal scores z `[dim, points]`, of which only some matter."""
    dim, count = len(is_drawn), effort.points * effort.rounds
    if not effort.pilots:
        return log_weights(jnp.zeros((dim, 1), dtype))[0]
    is_active = as_factor(is_drawn, jnp.zeros((), dtype))
    ranks = jnp.maximum(jnp.cumsum(is_drawn.astype(np.int32)) - 1, 0)
    steps, shifts = (jnp.asarray(x)[ranks, None] for x in shifted_lattice(count, dim))
    # A logistic law's long tails make the integrand die away at the lattice's faces. Many dimensions need it narrow.
    width = 0.58 + 0.8 / jnp.maximum(is_active.sum(), 1)

    def run(proposal: Proposal, index: Array) -> tuple[Proposal, Array]:
        k = jnp.arange(effort.points, dtype=np.int32) * effort.rounds + index % effort.rounds
        shares = (((steps * k[None] + shifts) % count).astype(dtype) + 0.5) / count
        below, above, factor = jnp.log(shares), jnp.log1p(-shares), proposal.factor
        noise = width * (below - above) * is_active[:, None]
        scores, log_spacings = proposal.mean[:, None] + matmul(factor, noise), -matmul(is_active, below + above)
        logs = log_weights(scores) + log_spacings - (scores**2).sum(0) / 2 + jnp.log(jnp.diag(factor)).sum()
        # The same rule for the fitted normal law, whose integral is 1, shares much of the error.
        controls = log_spacings - (noise**2).sum(0) / 2

        def refitted() -> Proposal:
            usable = finite_logs(logs)
            return proposal.refitted(scores, tempering(usable, 2 + effort.points / 16) * usable, is_active)

        sums = logsumexp(jnp.stack([logs, 2 * logs, controls]))
        return loops.cond(index < effort.pilots, refitted, lambda: proposal), sums

    indices = jnp.arange(effort.pilots + effort.rounds, dtype=np.int32)
    rounds = loops.scan(run, Proposal.standard(is_active, effort.spread), indices)[1]
    sums, squares, control = logsumexp(rounds[effort.pilots :].T)
    is_settled = (sums == -jnp.inf) | (2 * sums - squares >= math.log(effort.least_count))
    return nan_unless(is_settled, sums - control)
