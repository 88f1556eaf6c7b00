"""Draws given coordinates that no order of the vine puts first, by sequential Monte Carlo.

The particles are the normal scores that drive the other coordinates. The likelihood of what is given comes in by
powers. After each resampling, Metropolis steps move the particles until they forget where they were copied from.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcop._numerics import loops
from jaxcop._numerics.host_or_device import matmul
from jaxcop._vines.proposals import Proposal, finite_logs, log_effective_count

_MOST_STEPS = 400
# How much of its starting place a particle may remember: before the next resampling, and at the end.
_MEMORY_BETWEEN, _MEMORY_AT_END = 0.4, 0.02


class _Particles(NamedTuple):
    scores: Array
    logits: Array
    log_likelihoods: Array


class _State(NamedTuple):
    particles: _Particles
    anchors: Array  # the scores just after the last resampling
    proposal: Proposal
    power: Array
    stride: Array
    memory: Array
    steps: Array


def _resampled(s: _State, key: Array, is_active: Array) -> _State:
    """At the highest power that leaves half of the possible particles effective."""
    logs, count = finite_logs(s.particles.log_likelihoods), len(s.particles.log_likelihoods)
    rises = (1 - s.power) * 0.6 ** jnp.arange(40, dtype=logs.dtype)
    log_counts = log_effective_count(rises[:, None] * logs[None])
    choice = jnp.argmax(log_counts >= log_counts[-1] - jnp.log(2))
    log_weights = rises[choice] * logs
    levels = (jnp.arange(count, dtype=logs.dtype) + jax.random.uniform(key, (), logs.dtype)) / count
    chosen = jnp.minimum(jnp.searchsorted(jnp.cumsum(jax.nn.softmax(log_weights)), levels), count - 1)
    particles = jax.tree.map(lambda x: x[..., chosen], s.particles)
    return s._replace(
        particles=particles,
        anchors=particles.scores,
        proposal=s.proposal.refitted(s.particles.scores, log_weights, is_active),
        power=jnp.where(choice == 0, 1, s.power + rises[choice]),
    )


def _memory(anchors: Array, scores: Array, is_active: Array) -> Array:
    """The largest correlation of a score with its anchor, less what chance would give; or the share never moved."""
    a, b = (x - x.mean(1, keepdims=True) for x in (anchors, scores))
    spreads = jnp.sqrt((a * a).sum(1) * (b * b).sum(1))
    correlations = jnp.where(spreads > 0, (a * b).sum(1) / jnp.where(spreads > 0, spreads, 1), 1)
    unmoved = (anchors == scores).all(0).astype(scores.dtype).mean()
    return jnp.maximum((is_active * correlations).max() - 2 / scores.shape[1] ** 0.5, unmoved)


def draw_particles(sweep: Callable[[Array], Any], is_active: Array, key: Array, count: int) -> tuple[Array, Array]:
    """Logits `[dim, count]` in random order, and their flaw: the memory that is left, or 1 if the powers never ended.

    `sweep` maps scores to logits and log-likelihoods. `is_active` is 1 where a score bears on those likelihoods.
    """
    dtype, shape = is_active.dtype, (len(is_active), count)

    def step(s: _State) -> _State:
        resampling_key, noise_key, choice_key = jax.random.split(jax.random.fold_in(key, s.steps), 3)
        is_first, is_due = s.steps == 0, (s.power < 1) & (s.memory < _MEMORY_BETWEEN)
        s = loops.cond(is_due, lambda: _resampled(s, resampling_key, is_active), lambda: s)
        old, mean, factor = s.particles, s.proposal.mean[:, None], s.proposal.factor
        # A Crank-Nicolson step, which leaves the proposal's law as it is.
        before = solve_triangular(factor, old.scores - mean, lower=True)
        after = jnp.sqrt(1 - s.stride**2) * before + s.stride * jax.random.normal(noise_key, shape, dtype)
        scores = mean + matmul(factor, after)
        new = _Particles(scores, *sweep(scores))
        log_odds = s.power * (finite_logs(new.log_likelihoods) - finite_logs(old.log_likelihoods))
        log_odds += (old.scores**2 - scores**2 + after**2 - before**2).sum(0) / 2
        accepted = is_first | (jnp.log(jax.random.uniform(choice_key, (count,), dtype)) < log_odds)
        particles = jax.tree.map(lambda a, b: jnp.where(jnp.expand_dims(accepted, range(a.ndim - 1)), a, b), new, old)
        stride = jnp.minimum(s.stride * jnp.exp(2 * (accepted.astype(dtype).mean() - 0.3)), 1)
        memory = jnp.where(is_first, 0, _memory(s.anchors, particles.scores, is_active))
        return s._replace(particles=particles, stride=stride, memory=memory, steps=s.steps + 1)

    def proceeds(s: _State) -> Array:
        return ((s.power < 1) | (s.memory > _MEMORY_AT_END)) & (s.steps < _MOST_STEPS)

    zeros, one = jnp.zeros(shape, dtype), jnp.ones((), dtype)
    particles, standard = _Particles(zeros, zeros, zeros[0]), Proposal.standard(is_active)
    end = loops.while_loop(proceeds, step, _State(particles, zeros, standard, 0 * one, one, one, jnp.int32(0)))
    has_arrived = (end.power == 1) & jnp.isfinite(end.particles.log_likelihoods).all()
    shuffled = jax.random.permutation(jax.random.fold_in(key, _MOST_STEPS), count)
    return end.particles.logits[:, shuffled], jnp.where(has_arrived, end.memory, 1)
