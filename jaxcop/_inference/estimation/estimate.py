"""The compiled part of a fit: a plan's stages, run one after another."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.execution.batching import in_slabs_under_vmap
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.parameters.correlation import repaired, symmetrized
from jaxcop._core.parameters.functions import holds_function
from jaxcop._core.parameters.unconstrain import Rebuild, to_raw
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.criteria import CRITERIA, copula_of, likelihood, row_losses, sample_measure
from jaxcop._inference.optimizers import descent, newton
from jaxcop._numerics.arrays import float_dtype, is_float
from jaxcop._numerics.autodiff.gradients import forbid_gradient, nan_unless

_NEWTON_UP_TO = 12
# A CPU takes many fits a slab at a time, so that their temporaries stay in its cache.
_ENTRIES_IN_CACHE = 2**18
# A start on the edge of its domain, where the raw gradient vanishes, moves this far inside.
START_INSET = 0.02
_SMALLEST_EIGENVALUE = 1e-4


class Stage(NamedTuple):
    """Minimise a criterion over the parameters whose paths start with `prefix`."""

    criterion: str
    prefix: str = ""
    # For a correlation matrix that is sin(angle · measure)/sin(angle), and needs no search.
    angle: float | None = None

    def indices(self, rebuild: Rebuild) -> np.ndarray:
        chosen = [np.full(math.prod(shape), path.startswith(self.prefix)) for path, shape in rebuild._layout]
        return np.flatnonzero(np.concatenate(chosen)) if chosen else np.zeros(0, int)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Plan:
    """Everything about a fit that shapes its program."""

    stages: tuple[Stage, ...]
    fixed: tuple[str, ...]
    has_likelihood: bool
    optimizer: Any
    max_steps: int


class Estimate(NamedTuple):
    model: Any
    raw: Array
    log_likelihood: Array
    weight: Array
    converged: Array
    at_edge: Array
    at_boundary: Array
    walled: Array
    repaired: Array
    hessian: Array | None  # of the mean loss, if the search found it along the way


def in_one_precision(model: Any, data: Observations) -> tuple[Any, Observations]:
    dtype = float_dtype((model, data.lower))
    both = jax.tree.map(lambda leaf: leaf.astype(dtype) if is_float(leaf) else leaf, (model, data))
    reason = "fit cannot be differentiated. Differentiate log_likelihood, or use jax.lax.stop_gradient on its inputs."
    return forbid_gradient(both, reason)


def _invert_correlation(model: Any, data: Observations, stage: Stage) -> tuple[Array, Array]:
    """The raw values of the matrix that the sample's measures imply, and whether it needed repair."""
    assert stage.angle is not None
    entries = jnp.sin(stage.angle * sample_measure(stage.criterion, data)) / math.sin(stage.angle)
    upper = jnp.zeros_like(model.correlation).at[np.triu_indices(model.dim, 1)].set(entries)
    matrix = symmetrized(2 * upper)
    broken = jnp.linalg.eigvalsh(matrix)[0] < _SMALLEST_EIGENVALUE / 10
    matrix = jnp.where(broken, repaired(matrix, _SMALLEST_EIGENVALUE), matrix)
    return model._domain(dict(model._fields)["correlation"])._unconstrain(matrix, 0), broken


def _search(objective: newton.Objective, start: Array, plan: Plan, unit_scale: bool) -> newton.Optimum:
    if plan.optimizer is None and start.size <= _NEWTON_UP_TO:
        return newton.minimize(objective, start, unit_scale)
    return descent.minimize(newton.summed(objective), start, plan.optimizer, plan.max_steps)


@jit_wide
def estimate(model: Any, data: Observations, plan: Plan) -> Estimate:
    model, data = in_one_precision(model, data)
    may_close_over_values = plan.optimizer is not None or not isinstance(model, Copula) or holds_function(model)
    if may_close_over_values or jax.default_backend() != "cpu":
        return _estimate(model, data, plan)
    return in_slabs_under_vmap(_estimate, max(1, _ENTRIES_IN_CACHE // data.lower.size))(model, data, plan)


@jax.jit
def _estimate(model: Any, data: Observations, plan: Plan) -> Estimate:
    raw, rebuild = to_raw(model, plan.fixed, START_INSET)
    raw = raw.astype(data.lower.dtype)
    converged, broken, at_edge = model._is_valid(), jnp.bool_(False), jnp.zeros(raw.shape, bool)
    feasible, walled, mean_loss, hessian = converged, jnp.bool_(False), None, None
    for stage in plan.stages:
        indices = stage.indices(rebuild)
        if indices.size == 0:
            continue
        if stage.angle is not None:
            found, broken = _invert_correlation(copula_of(model), data, stage)
            raw, feasible = raw.at[indices].set(found), feasible & jnp.isfinite(found).all()
            continue
        loss = row_losses(data) if stage.criterion == "mle" else CRITERIA[stage.criterion](data)

        def objective(part: Array, loss: Any = loss, raw: Array = raw, indices: np.ndarray = indices) -> Array:
            return loss(rebuild(part if part.size == raw.size else raw.at[indices].set(part)))

        optimum = _search(objective, raw[indices], plan, model is copula_of(model))
        raw, at_edge = raw.at[indices].set(optimum.raw), at_edge.at[indices].set(optimum.at_edge)
        converged, feasible = converged & optimum.converged, feasible & jnp.isfinite(optimum.value)
        walled = walled | optimum.walled
        mean_loss = optimum.value if stage.criterion == "mle" else None
        hessian = optimum.hessian if indices.size == raw.size else None
    raw = nan_unless(feasible, raw)
    fitted, weight = rebuild(raw), jnp.sum(data.row_weights)
    if mean_loss is None:
        mean_loss = likelihood(data)(fitted) if plan.has_likelihood else jnp.full_like(weight, jnp.nan)
    log_likelihood = nan_unless(feasible, -weight * mean_loss)
    return Estimate(
        fitted, raw, log_likelihood, weight, converged & feasible, at_edge, at_edge.any(), walled, broken, hessian
    )
