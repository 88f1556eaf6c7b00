"""Standard errors, from each row's influence on the estimate.

Every estimator solves equations Ψ(θ, w) = 0 that are smooth in the rows' weights w, through the
ranks and any first stage too. So a row's influence is −(∂Ψ/∂θ)⁻¹ ∂Ψ/∂wᵢ, and the covariance is the
sum of its outer products. For ranks this is the sandwich of Genest, Ghoudi and Rivest (1995).
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.parameters.unconstrain import Rebuild, list_parameters, map_parameters, to_raw
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.criteria import CRITERIA
from jaxcop._inference.estimation.estimate import Estimate, Plan, in_one_precision
from jaxcop._numerics.autodiff.gradients import nan_unless

# The work grows as rows × parameters², and a sandwich of more is too noisy to be worth it.
MAX_PARAMETERS = 500
_DIRECTIONS_AT_ONCE = 8


def _matmul(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _directional(fn: Any, raw: Array, indices: np.ndarray) -> Any:
    """The derivatives of `fn` along some raw axes, stacked, a few at a time."""
    basis = jnp.eye(raw.size, dtype=raw.dtype)[indices]
    if len(basis) == 1:
        return jax.tree.map(lambda x: x[None], jax.jvp(fn, (raw,), (basis[0],))[1])
    size = max(k for k in range(1, _DIRECTIONS_AT_ONCE + 1) if len(basis) % k == 0)  # a remainder compiles twice
    return lax.map(lambda direction: jax.jvp(fn, (raw,), (direction,))[1], basis, batch_size=size)


def _sensitivities(found: Estimate, rebuild: Rebuild, data: Observations, plan: Plan) -> tuple[Array, Array]:
    """∂Ψ/∂θ, of shape `[k, k]`, and ∂Ψ/∂w, of shape `[k, n]`."""
    size, weights = found.raw.size, data.row_weights
    slopes = jnp.zeros((size, size), weights.dtype) if found.hessian is None else found.hessian
    pulls = jnp.zeros((size, len(weights)), weights.dtype)
    for stage in plan.stages:
        if (indices := stage.indices(rebuild)).size == 0:
            continue

        def loss(raw: Array, weights: Array, criterion: str = stage.criterion) -> Array:
            return CRITERIA[criterion](data.perturbed(weights))(rebuild(raw))

        gradient = jax.grad(loss, (0, 1) if found.hessian is None else (1,))
        *slope, pull = _directional(lambda raw, gradient=gradient: gradient(raw, weights), found.raw, indices)
        slopes, pulls = slopes.at[indices].set(slope[0]) if slope else slopes, pulls.at[indices].set(pull)
    return slopes, pulls


def _serial_sums(influence: Array) -> Array:
    """Moving sums whose outer products add up to the long-run variance, with Bartlett's window."""
    window = math.isqrt(influence.shape[1])
    running = jnp.cumsum(jnp.pad(influence, ((0, 0), (window, window - 1))), 1)
    return (running[:, window:] - running[:, :-window]) / math.sqrt(window)


def _raw_covariance(found: Estimate, rebuild: Rebuild, data: Observations, plan: Plan, serial: bool) -> Array:
    slopes, pulls = _sensitivities(found, rebuild, data, plan)
    # A parameter on an edge is held there.
    free = jnp.outer(~found.at_edge, ~found.at_edge)
    slopes = jnp.where(free, slopes, jnp.eye(len(slopes), dtype=slopes.dtype))
    inverse = jnp.where(free, 1 / slopes if len(slopes) == 1 else jnp.linalg.inv(slopes), 0)
    if data.below is None and [stage.criterion for stage in plan.stages] == ["mle"]:
        return inverse / found.weight  # a full likelihood: the observed information
    influence = _matmul(inverse, jnp.where(found.at_edge[:, None], 0, pulls)) * jnp.sqrt(data.row_weights)[None]
    influence = _serial_sums(influence) if serial else influence
    return _matmul(influence, influence.T)


@partial(jit_wide, static_argnames="serial")
def standard_errors(found: Estimate, data: Observations, plan: Plan, serial: bool) -> tuple[Any, Array]:
    """The model with standard errors as its parameters, and the covariance of its free entries."""
    model, data = in_one_precision(found.model, data)
    _, rebuild = to_raw(model, plan.fixed)
    estimated = dict(rebuild._layout)
    if found.raw.size == 0:
        return map_parameters(lambda _, __, value: 0 * value, model), jnp.zeros((0, 0), found.raw.dtype)
    covariance = _raw_covariance(found, rebuild, data, plan, serial)
    jacobians = jax.jacfwd(lambda raw: {path: value for path, _, value in list_parameters(rebuild(raw))})(found.raw)
    free_rows = []

    def error(path: str, domain: Any, value: Array) -> Array:
        rows = jacobians[path].reshape(value.size, found.raw.size)
        variance = jnp.sum(_matmul(rows, covariance) * rows, -1)
        held = (variance == 0) & jnp.any((rows != 0) & found.at_edge[None], -1)
        if path in estimated:
            free_rows.append(nan_unless(~held[:, None], rows)[np.flatnonzero(domain._free_entries(value.shape))])
        return nan_unless(~held, jnp.sqrt(variance)).reshape(value.shape)

    errors = map_parameters(error, model)
    rows = jnp.concatenate(free_rows)
    return errors, _matmul(_matmul(rows, covariance), rows.T)
