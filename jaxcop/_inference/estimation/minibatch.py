"""Maximum likelihood on random batches of rows, for data too large for one pass."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.parameters.unconstrain import Rebuild, to_raw
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.criteria import likelihood
from jaxcop._inference.estimation.estimate import START_INSET, Estimate
from jaxcop._inference.estimation.planning import Problem
from jaxcop._inference.optimizers.descent import CONVERGED_GRADIENT, runs_away
from jaxcop._inference.progress import with_progress
from jaxcop._numerics.arrays import is_concrete

_STEPS_PER_TRANSFER = 50
_FULL_PASS_ROWS = 2**16


@cache
def _default_optimizer(steps: int) -> Any:
    import optax  # slow to import

    return optax.adam(optax.cosine_decay_schedule(0.05, steps))


def _loss(raw: Array, rebuild: Rebuild, batch: Observations) -> Array:
    return likelihood(batch)(rebuild(raw))


_loss_and_gradient = jax.jit(jax.value_and_grad(_loss))


@partial(jax.jit, static_argnames="optimizer")
def _train(state: tuple[Array, Any], rebuild: Rebuild, batches: Observations, optimizer: Any) -> tuple[Array, Any]:
    import optax  # slow to import

    solver = optax.with_extra_args_support(optimizer)

    def step(state: tuple[Array, Any], batch: Observations) -> tuple[tuple[Array, Any], None]:
        raw, inner = state
        loss = partial(_loss, rebuild=rebuild, batch=batch)
        value, gradient = jax.value_and_grad(loss)(raw)
        updates, inner = solver.update(gradient, inner, raw, value=value, grad=gradient, value_fn=loss)
        usable = jnp.isfinite(gradient).all()
        return jax.tree.map(lambda new, old: jnp.where(usable, new, old), (raw + updates, inner), state), None

    return lax.scan(step, state, batches)[0]


def _take(data: Observations, rows: Any) -> Observations:
    weights = None if data.weights is None else np.asarray(data.weights)[rows]
    return replace(data, lower=np.asarray(data.lower)[rows], weights=weights, below=None)


def _full_pass(raw: Array, rebuild: Rebuild, data: Observations) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean loss, its gradient and the total weight, added up in float64 on the host."""

    def parts() -> Iterator[np.ndarray]:
        for start in range(0, len(data.lower), _FULL_PASS_ROWS):
            batch = _take(data, slice(start, start + _FULL_PASS_ROWS))
            weight = len(batch.lower) if batch.weights is None else batch.weights.sum()
            if weight > 0:
                yield weight * np.hstack([1.0, *_loss_and_gradient(raw, rebuild, batch)]).astype(float)

    sums = np.sum(list(parts()), 0)
    return sums[1] / sums[0], sums[2:] / sums[0], sums[0]


def train(problem: Problem, batch_size: int, key: Array) -> Estimate:
    """The data stays on the host, and only the batches travel to the device."""
    data, plan = problem.data, problem.plan
    if problem.method != "mle" or data.codes is not None or problem.chain is not None:
        raise ValueError("batch_size= fits complete, independent rows by maximum likelihood. Leave it out.")
    if not is_concrete((problem.start, data, key)):
        raise ValueError("batch_size= feeds batches from the host, so it cannot run under jit or vmap.")
    optimizer = _default_optimizer(plan.max_steps) if plan.optimizer is None else plan.optimizer
    raw, rebuild = to_raw(problem.start, plan.fixed, START_INSET)
    state, rng = (raw, optimizer.init(raw)), np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
    for done in with_progress(range(0, plan.max_steps, _STEPS_PER_TRANSFER), "fit"):
        rows = rng.integers(len(data.lower), size=(min(_STEPS_PER_TRANSFER, plan.max_steps - done), batch_size))
        state = jax.block_until_ready(_train(state, rebuild, _take(data, rows), optimizer))
    raw = state[0]
    loss, gradient, weight = _full_pass(raw, rebuild, data)
    raw = raw if np.isfinite(loss) else raw * np.nan
    at_edge = runs_away(lambda moved: jnp.asarray(_full_pass(moved, rebuild, data)[0]), raw, jnp.asarray(loss))
    # Closer to the optimum than about one standard error is as good as there.
    converged = np.max(np.abs(gradient), initial=0) < max(CONVERGED_GRADIENT, 1 / math.sqrt(weight))
    return Estimate(
        model=rebuild(raw),
        raw=raw,
        log_likelihood=jnp.asarray(-weight * loss),
        weight=jnp.asarray(weight),
        converged=jnp.asarray(converged),
        at_edge=at_edge,
        at_boundary=at_edge.any(),
        walled=jnp.bool_(False),
        repaired=jnp.bool_(False),
        hessian=None,
    )
