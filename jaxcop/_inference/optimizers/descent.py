"""Minimisation by any optax optimiser, and by L-BFGS where there are too many parameters for Newton."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._inference.optimizers.newton import Objective, Optimum, restart_offsets
from jaxcop._numerics.arithmetic.floats import epsilon

# The gradient of a mean loss is about as large as the error in a raw value.
CONVERGED_GRADIENT = 1e-3
_FAR_OUT = 10.0


class _State(NamedTuple):
    raw: Array
    inner: Any
    best: Array
    best_value: Array
    best_slope: Array
    since_best: Array
    steps: Array


def _feasible(objective: Objective, start: Array) -> Array:
    """The start, or failing that the first point around it with a finite objective."""
    offsets = jnp.asarray(restart_offsets(start.size), start.dtype)

    def lost(state: tuple[Array, Array]) -> Array:
        return ~jnp.isfinite(objective(state[0])) & (state[1] < len(offsets))

    return lax.while_loop(lost, lambda state: (start + offsets[state[1]], state[1] + 1), (start, jnp.int32(0)))[0]


def runs_away(objective: Objective, raw: Array, value: Array) -> Array:
    """The raw values that are far out, if the objective is no worse further out still."""
    far = jnp.abs(raw) > _FAR_OUT
    return far & (objective(jnp.where(far, 4 * raw, raw)) <= value + 8 * epsilon(raw) * (1 + jnp.abs(value)))


def minimize(objective: Objective, start: Array, optimizer: Any, max_steps: int) -> Optimum:
    """The best point visited. An optimiser that steps where the loss is not finite is drawn back."""
    import optax  # slow to import, and most fits never need it

    patience = 10 if optimizer is None else max(max_steps // 10, 10)
    solver = optax.with_extra_args_support(optax.lbfgs() if optimizer is None else optimizer)

    def bounded(raw: Array) -> Array:
        value = objective(raw)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def advance(s: _State) -> _State:
        if optimizer is None:  # its line search has just computed both
            value, gradient = optax.value_and_grad_from_state(bounded)(s.raw, state=s.inner)
        else:
            value, gradient = jax.value_and_grad(bounded)(s.raw)
        updates, inner = solver.update(gradient, s.inner, s.raw, value=value, grad=gradient, value_fn=bounded)
        slope = jnp.max(jnp.abs(gradient))
        finite = jnp.isfinite(value) & jnp.isfinite(slope)
        # Near the optimum the value is lost in rounding, and the gradient tells which point is better.
        noise = 4 * epsilon(start) * (1 + jnp.abs(value))
        better = finite & ((value < s.best_value - noise) | ((value < s.best_value + noise) & (slope < s.best_slope)))
        return _State(
            raw=jnp.where(finite, s.raw + updates, (s.raw + s.best) / 2),
            inner=jax.tree.map(lambda new, old: jnp.where(finite, new, old).astype(old.dtype), inner, s.inner),
            best=jnp.where(better, s.raw, s.best),
            best_value=jnp.where(better, value, s.best_value),
            best_slope=jnp.where(better, slope, s.best_slope),
            since_best=jnp.where(better, 0, s.since_best + 1),
            steps=s.steps + 1,
        )

    def unfinished(s: _State) -> Array:
        return (s.best_slope > max(1e-7, 100 * epsilon(start))) & (s.since_best < patience) & (s.steps < max_steps)

    start, infinity, zero = _feasible(objective, start), jnp.full((), jnp.inf, start.dtype), jnp.int32(0)
    inner = jax.tree.map(jnp.asarray, solver.init(start))
    s = lax.while_loop(unfinished, advance, _State(start, inner, start, infinity, infinity, zero, zero))
    at_edge = runs_away(objective, s.best, s.best_value)
    return Optimum(s.best, s.best_value, s.best_slope < CONVERGED_GRADIENT, at_edge, None, jnp.bool_(False))
