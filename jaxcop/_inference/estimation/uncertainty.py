"""Standard errors, from each row's influence on the estimate.

Every estimator solves equations Ψ(θ, w) = 0 that are smooth in the rows' weights w, through the
ranks and any first stage too. So a row's influence is −(∂Ψ/∂θ)⁻¹ ∂Ψ/∂wᵢ, and the covariance is the
sum of its outer products. For ranks this is the sandwich of Genest, Ghoudi and Rivest (1995).
Ψ is a loss's gradient in θ, so both factors are slopes in θ of that loss's first derivatives.
"""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcop._core.execution.compiling import jit_brief, jit_wide
from jaxcop._core.execution.progress import Activity
from jaxcop._core.parameters.unconstrain import Rebuild, list_parameters, map_parameters
from jaxcop._inference.criteria.interface import Criterion
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.estimate import Estimate
from jaxcop._inference.estimation.information import Information, invert
from jaxcop._inference.estimation.plan import Plan
from jaxcop._inference.optimizers.curvature import slopes_at_optimum
from jaxcop._inference.optimizers.search import Objective
from jaxcop._inference.padding import Padded, trimmed
from jaxcop._inference.parts import Layout
from jaxcop._models.markov_chain import MarkovChain
from jaxcop._numerics.arrays import is_float
from jaxcop._numerics.host_or_device import fetched, host_first, matmul, namespace, stack_map
from jaxcop._numerics.loops import varying_alike

# The work grows as rows × parameters², and a sandwich of more is too noisy to be worth it.
MAX_PARAMETERS = 500


def _stage_slopes(criterion: Criterion, raw: Any, indices: np.ndarray, with_pulls: bool) -> tuple[Any, Any, Any]:
    """One stage's rows of ∂Ψ/∂θ and of ∂Ψ/∂w, and its raw values' widths."""
    xp, widths = namespace(raw), Objective(criterion.evaluate, criterion.units(raw)).widths(raw)
    like = 0 * raw, xp.zeros(criterion.sensitivity_size if with_pulls else 0, raw.dtype)

    def derivatives(raw: Any) -> tuple[Any, Any]:
        return criterion.sensitivities(raw) if with_pulls else (criterion.evaluate(raw).gradient, like[1])

    def along(index: Any) -> tuple[Any, Any]:
        activity.count += xp is np
        slope, sensitivity = slopes_at_optimum(derivatives, like, raw, index, widths[index])
        return slope, criterion.pull(sensitivity) if with_pulls else sensitivity

    with Activity("standard errors", len(indices)) as activity:
        return *stack_map(along, indices, xp), widths[indices]


def _serial_sums(influence: Any) -> Any:
    """Moving sums whose outer products add up to the long-run variance, with Bartlett's window."""
    xp, window = namespace(influence), math.isqrt(influence.shape[1])
    running = xp.cumsum(xp.pad(influence, ((0, 0), (window, window - 1))), 1)
    return (running[:, window:] - running[:, :-window]) / math.sqrt(window)


def staged_influence(data: Observations, found: Estimate, layout: Layout, plan: Plan) -> tuple[Any, Information]:
    """The raw values' slopes `[size, n]` in the rows' weights."""
    xp, raw = namespace((data, found)), found.raw
    # The stages take the raw values in an order of their own.
    stages = [(stage, indices) for stage in plan.stages if (indices := layout.indices(stage.prefix)).size]
    order = np.argsort(np.concatenate([indices for _, indices in stages]))
    rows = [_stage_slopes(plan.criterion(stage, layout, data, raw), raw, indices, True) for stage, indices in stages]
    slopes, pulls, widths = (xp.concatenate(blocks)[order] for blocks in zip(*rows, strict=True))
    information = invert(slopes, widths, found.at_edge)
    return matmul(-information.inverse, xp.where(found.at_edge[:, None], 0, pulls)), information


def _raw_covariance(
    data: Observations, found: Estimate, layout: Layout, plan: Plan, is_serial: bool
) -> tuple[Any, Information]:
    xp, raw = namespace((data, found)), found.raw
    if data.below is None and plan.is_plain_likelihood:  # a full likelihood: the observed information
        slopes, widths = found.hessian, 1 + abs(raw)
        if slopes is None:
            slopes, _, widths = _stage_slopes(plan.likelihood(layout, data), raw, np.arange(raw.size), False)
        information = invert((slopes + slopes.T) / 2, widths, found.at_edge)
        return information.inverse / found.weight, information
    influence, information = staged_influence(data, found, layout, plan)
    influence = influence * xp.sqrt(data.row_weights)[None]
    influence = _serial_sums(influence) if is_serial else influence
    return matmul(influence, influence.T), information


@jit_brief
def _along(rebuild: Rebuild, raw: Array, directions: Array) -> tuple[dict[str, Array], Any]:
    def parameters(steps: Array) -> tuple[dict[str, Array], Any]:
        model = rebuild(raw + matmul(directions, steps))
        return {path: value for path, _, value in list_parameters(model)}, model

    return jax.jacfwd(parameters, has_aux=True)(0 * directions[0])


def _with_jacobians(rebuild: Rebuild, raw: Any) -> tuple[dict[str, Any], Any]:
    """Each parameter's derivatives in the raw values, and the model."""
    if not isinstance(raw, np.ndarray) or (padded := Padded.of(rebuild)).sources is None:
        return _along(rebuild, raw, np.eye(raw.size, dtype=raw.dtype))
    directions = padded.sources[:, None] == np.arange(min(len(padded.sources), MAX_PARAMETERS))
    jacobians, form = _along(padded.rebuild, padded.spread(raw), directions.astype(raw.dtype))
    own = list_parameters(model := trimmed(form, rebuild._template))
    return {path: np.asarray(jacobians[path])[: len(value), ..., : raw.size] for path, _, value in own}, model


def part_errors(
    rebuild: Rebuild, span: slice, found: Estimate, covariance: Any, information: Any
) -> tuple[Any, Any, list[Any]]:
    """A fitted part; the same with its errors; and its free entries' derivatives, with which of them are lost.

    Without a covariance there is only the first.
    """
    xp, raw, estimated, free_rows = namespace(covariance), found.raw, dict(rebuild._layout), []
    if not estimated:
        zeros = map_parameters(lambda _, __, value: xp.zeros(value.shape, value.dtype), rebuild._template)
        return rebuild._template, zeros, []
    jacobians, part = _with_jacobians(rebuild, raw[span])
    if covariance is None:
        return part, None, []

    def error(path: str, domain: Any, value: Any) -> Any:
        rows = fetched(jacobians[path], xp).reshape(value.size, -1)
        rows = xp.pad(rows, ((0, 0), (span.start, raw.size - span.stop)))
        variance = (matmul(rows, covariance) * rows).sum(-1)
        lost = information.is_lost(rows)
        undefined = lost | ((variance == 0) & ((rows != 0) & found.at_edge[None]).any(-1))
        if path in estimated:
            free = np.flatnonzero(domain._free_entries(value.shape))
            free_rows.append((xp.where(undefined[:, None], np.nan, rows)[free], lost[free]))
        return xp.where(undefined, np.nan, xp.sqrt(variance)).reshape(value.shape)

    errors = map_parameters(error, part)
    if part._overridden:  # values that are no parameters have no errors
        errors = jax.tree.map(lambda new, old: new * np.nan if new is old and is_float(new) else new, errors, part)
    return part, errors, free_rows


def covariance_of(blocks: list[Any], raw_covariance: Any) -> tuple[Any, Any]:
    """From `part_errors`' blocks, the covariance of their entries and which are lost."""
    if not blocks:
        return raw_covariance, None
    jacobian, lost = map(namespace(raw_covariance).concatenate, zip(*blocks, strict=True))
    return matmul(matmul(jacobian, raw_covariance), jacobian.T), lost


def _standard_errors(
    arrays: tuple[Observations, Estimate], layout: Layout, plan: Plan, chain: MarkovChain | None
) -> tuple[Any, Any, Any, Any]:
    (data, found), xp = arrays, namespace(arrays)
    covariance, information = xp.zeros((0, 0), found.raw.dtype), None
    if found.raw.size:
        covariance, information = _raw_covariance(data, found, layout, plan, chain is not None or layout.model._is_path)
    spans = layout.reported
    parts, errors, rows = zip(*(part_errors(*part, found, covariance, information) for part in spans), strict=True)
    covariance, lost = covariance_of([block for blocks in rows for block in blocks], covariance)
    return layout.joined(parts), layout.joined(errors), covariance, lost


# The fitted model; the same with standard errors as its parameters; the covariance of its free entries; and which
# of those the data cannot identify.
standard_errors = host_first(_standard_errors, jit_wide(lambda *inputs: _standard_errors(*varying_alike(inputs))))
