"""Newton's method for a few parameters, made safe for any start and for optima on an edge."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.cpu_loops import staged, staged_together

# Gives the loss, or terms that add up to it.
Objective = Callable[[Array], Array]

_MAX_EVALUATIONS = 150
_RESTARTS = 24
# About 1e-4 from a finite bound, or above 8,000.
_FAR_OUT = 30.0


class Optimum(NamedTuple):
    raw: Array
    value: Array
    converged: Array
    at_edge: Array  # for each raw value, whether the objective keeps falling as it runs away
    hessian: Array | None
    walled: Array  # whether it keeps falling up to where it stops being finite


def summed(objective: Objective) -> Objective:
    return lambda raw: jnp.sum(objective(raw))


def _exact_expansion(objective: Objective, raw: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian."""
    if raw.size == 1:
        one = jnp.ones_like(raw)
        _, (slope, curvature) = jax.jvp(lambda x: jax.jvp(objective, (x,), (one,)), (raw,), (one,))
        slope, curvature = map(jnp.sum, staged_together(slope, curvature))
        # Computing the value afresh is cheaper than storing the steps that it shares with those two.
        return jnp.sum(staged(objective(staged(raw)))), slope[None], curvature[None, None]

    def with_gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(summed(objective))(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(with_gradient, has_aux=True)(raw)
    return value, gradient, hessian


def _differenced_expansion(objective: Objective, raw: Array) -> tuple[Array, Array, Array]:
    """With the Hessian from differences of exact gradients, which compiles three times as fast.

    The Hessian only steers, so the optimum is the same.
    """
    steps = epsilon(raw) ** (1 / 3) * (1 + jnp.abs(raw))
    points = raw[None] + jnp.eye(raw.size + 1, raw.size, -1, dtype=raw.dtype) * steps[None]
    values, gradients = lax.map(jax.value_and_grad(summed(objective)), points)
    slopes = (gradients[1:] - gradients[:1]) / steps[:, None]
    # Of an entry's two estimates, the one that differences the flatter direction's gradient has less noise.
    curvature = jnp.abs(jnp.diag(slopes))
    return values[0], gradients[0], jnp.where(curvature[None] < curvature[:, None], slopes, slopes.T)


def _downhill(gradient: Array, hessian: Array) -> Array:
    """The Newton step with every curvature made positive, so that it leaves a saddle."""
    scale = lax.rsqrt(jnp.maximum(jnp.abs(jnp.diag(hessian)), tiny(gradient) ** 0.5))
    if gradient.size == 1:
        return -gradient * scale**2
    values, vectors = jnp.linalg.eigh(hessian * jnp.outer(scale, scale))
    along = jnp.sum(vectors * (scale * gradient)[:, None], 0) / jnp.maximum(jnp.abs(values), 100 * epsilon(gradient))
    return -scale * jnp.sum(vectors * along[None], 1)


def restart_offsets(size: int) -> np.ndarray:
    """Where to look, further and further from the start, if the objective is not finite there."""
    radii = np.repeat(0.5 * 1.5 ** np.arange(_RESTARTS // 2), 2) * np.resize([1, -1], _RESTARTS)
    directions = np.random.default_rng(0).normal(size=(_RESTARTS // 2, size))
    directions /= np.abs(directions).max(-1, keepdims=True)
    return radii[:, None] * np.repeat(directions, 2, 0)


class _State(NamedTuple):
    raw: Array
    value: Array
    gradient: Array
    hessian: Array
    step: Array
    boost: Array
    trial: Array
    hit_wall: Array
    done: Array
    evaluations: Array


def minimize(objective: Objective, start: Array, unit_scale: bool) -> Optimum:
    """Minimise a mean loss. The loop has one evaluation in it, which keeps the program small.

    `unit_scale` says that the raw values have no units, as a copula's have not and a margin's location has.
    """
    eps = epsilon(start)
    exact = start.size == 1 or not unit_scale
    expansion = _exact_expansion if exact else _differenced_expansion
    tolerance = max(1e-13, 1e-2 * eps) if exact else max(1e-9, 4 * eps)
    offsets = jnp.asarray(restart_offsets(start.size), start.dtype)

    def running_away(raw: Array, step: Array) -> Array:
        return (step * raw > 0) & (jnp.abs(step) > 0.05 * jnp.abs(raw)) & (jnp.abs(raw) > 4)

    def advance(s: _State) -> _State:
        value, gradient, hessian = expansion(objective, s.trial)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all() & jnp.isfinite(hessian).all()
        accepted = finite & (value <= s.value + 8 * eps * (1 + jnp.abs(value)))
        step = _downhill(gradient, hessian)
        # Toward an edge the steps do not shrink, so those are lengthened again and again.
        boost = jnp.where(running_away(s.trial, step) & running_away(s.raw, s.step), 2 * s.boost, 1)
        reach = jnp.max(jnp.abs(step * boost) / (2 + jnp.abs(s.trial)))
        settled = (jnp.abs(step) < 1e-2 * (1 + jnp.abs(s.trial))) | running_away(s.trial, step)
        converged = (-jnp.sum(gradient * step) < tolerance * jnp.where(settled.all(), 1, 1e-12)) & finite
        trial = s.trial + step * boost / jnp.maximum(reach, 1)
        forward = _State(s.trial, value, gradient, hessian, step, boost, trial, s.hit_wall, converged, s.evaluations)

        lost = jnp.isinf(s.value)
        shorter = (s.trial - s.raw) / 4
        stalled = jnp.all(jnp.abs(shorter) <= eps**0.6 * (1 + jnp.abs(s.raw)))
        backward = s._replace(
            trial=jnp.where(lost, start + offsets[s.evaluations % _RESTARTS], s.raw + shorter),
            boost=jnp.ones_like(boost) / 2,
            hit_wall=~finite,
            done=jnp.where(lost, s.evaluations >= _RESTARTS, stalled),
        )
        chosen = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), forward, backward)
        return chosen._replace(evaluations=s.evaluations + 1)

    zeros, infinity = jnp.zeros_like(start), jnp.full((), jnp.inf, start.dtype)
    no = jnp.bool_(False)
    first = _State(start, infinity, zeros, jnp.diag(zeros), zeros, zeros + 1, start, no, no, jnp.int32(0))
    s = lax.while_loop(lambda s: ~s.done & (s.evaluations < _MAX_EVALUATIONS), advance, first)

    # At a crease of the objective the search stalls a negligible gain short of the tolerance.
    gain = -jnp.sum(s.gradient * s.step)
    converged = jnp.isfinite(s.value) & (gain < max(1e-6, 100 * eps))
    at_edge = running_away(s.raw, s.step)
    if not exact:  # far out, a differenced step is noise; but the loss is then flat over the raw value's own size
        spread = jax.vmap(lambda unit: -jnp.sum(unit * _downhill(unit, s.hessian)))(jnp.diag(zeros + 1))
        at_edge |= (jnp.abs(s.raw) > _FAR_OUT) & (spread > 1e3 * s.raw**2)
    elif unit_scale:  # some families reach their limit to working precision while the raw value is still small
        at_edge |= jnp.abs(s.hessian[0]) * (1 + jnp.abs(s.raw)) ** 2 < max(1e-8, 100 * eps)
    walled = s.hit_wall & s.done & jnp.isfinite(s.value) & ~converged & ~at_edge.any()
    # With one parameter the wall is the optimum. With more, a better point may lie along it.
    converged, at_edge = converged | (walled & (start.size == 1)), at_edge | walled
    polish = (gain < tolerance) & (jnp.abs(s.step) < 1e-2 * (1 + jnp.abs(s.raw)))
    return Optimum(
        s.raw + jnp.where(polish, s.step, 0), s.value, converged, at_edge, s.hessian if exact else None, walled
    )
