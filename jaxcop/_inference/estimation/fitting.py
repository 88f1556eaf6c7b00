"""`fit`, and its bootstrap."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.arguments import as_count
from jaxcop._core.derived.sampling import as_key
from jaxcop._core.execution.devices import explicit_sharding, left_to_compiler
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.estimate import Estimate, Plan, estimate
from jaxcop._inference.estimation.minibatch import train
from jaxcop._inference.estimation.planning import Problem, pose
from jaxcop._inference.estimation.result import FitResult
from jaxcop._inference.estimation.uncertainty import MAX_PARAMETERS, standard_errors
from jaxcop._inference.progress import map_in_batches
from jaxcop._numerics.arrays import is_concrete

_ENTRIES_PER_BATCH = 2**21


def _report(problem: Problem, found: Estimate, stderr: bool) -> FitResult:
    size, notes = found.raw.shape[-1], []
    errors = covariance = None
    if stderr and size > MAX_PARAMETERS:
        notes.append(f"Standard errors are not computed for more than {MAX_PARAMETERS} parameters; use bootstrap.")
    elif stderr:
        errors, covariance = standard_errors(found, problem.data, problem.plan, problem.chain is not None)
    model = found.model
    if problem.chain is not None and problem.chain.margin is None:
        model, errors = (part and problem.chain._replace(copula=part) for part in (model, errors))
    return FitResult(
        model=model,
        log_likelihood=found.log_likelihood,
        stderr=errors,
        covariance=covariance,
        converged=found.converged,
        at_boundary=found.at_boundary,
        repaired=found.repaired,
        num_observations=found.weight,
        num_parameters=size,
        method=problem.method,
        columns=problem.columns,
        _walled=found.walled,
        _scale=problem.scale,
        _fixed=problem.plan.fixed,
        _notes=tuple(notes),
        _bias=problem.bias,
    )


def _require_feasible(problem: Problem, found: Estimate) -> Estimate:
    if is_concrete(found.raw) and np.isnan(np.asarray(found.raw)).any():
        raise ValueError(
            f"No parameters of {problem.start._name} were found that give every row a finite likelihood: some rows "
            "lie where the model has no mass, or the data has NaN. Try another start, another family, or "
            'method="least_squares".'
        )
    return found


def solve(problem: Problem, stderr: bool) -> FitResult:
    return _report(problem, _require_feasible(problem, estimate(problem.start, problem.data, problem.plan)), stderr)


def warn_of_bias(bias: str | None) -> None:
    """To be called by a public function, so that the warning points at its caller."""
    if bias:
        warnings.warn(bias, RuntimeWarning, stacklevel=3)


def fit(
    model: Any,
    x: Any,
    *,
    method: str = "auto",
    margins: str = "ranks",
    weights: Any = None,
    upper: Any = None,
    censored: Any = None,
    fixed: Iterable[str] = (),
    nan: str = "raise",
    stderr: bool = True,
    optimizer: Any = None,
    max_steps: int = 5000,
    batch_size: int | None = None,
    key: Array | None = None,
) -> FitResult:
    """Fit a model to data with one observation per row. Works under `jit` and `vmap`.

    Args:
        model: A family's class, whose dimension and start then come from the data; or a copula,
            `Joint` or `MarkovChain` to start from.
        x: An array, a list of rows, or a pandas or polars frame; for a chain, one series.
        method: "mle", "tau", "rho", "beta", "least_squares", or "two_stage" for a `Joint`. "auto"
            is "mle", or "least_squares" for a copula with a singular part.
        margins: "ranks" ranks each column; "uniform" takes the data as probabilities. A model
            with its own margins ignores it.
        weights: How many times each row counts.
        upper: Upper bounds, shaped like `x`, which then holds the lower ones. Equal bounds are an
            exact value.
        censored: Flags shaped like `x`, true where the value is only known to exceed `x`.
        fixed: Names of parameters that keep their values, such as "df" or "margins[0]".
        nan: "raise", "omit" to drop incomplete rows, or "marginalize" to use the rest of them.
        stderr: Whether to compute standard errors. They allow for ranking and for a first stage.
        optimizer: Any optax optimiser. The default is Newton's method for up to 12 parameters,
            and L-BFGS for more.
        max_steps: The most steps that an optax optimiser takes.
        batch_size: Train on random batches of this many rows, for `max_steps` steps, by default
            with Adam. The data stays on the host, and there are no standard errors.
        key: Chooses those batches.

    >>> x = jc.Gaussian(0.6).sample(jax.random.key(0), 2000)
    >>> result = jc.fit(jc.Gaussian, x)
    >>> round(float(result.copula.correlation[0, 1]), 1), bool(result.converged)
    (0.6, True)
    """
    options: dict[str, Any] = {"method": method, "margins": margins, "fixed": fixed, "nan": nan, "optimizer": optimizer}
    inputs: dict[str, Any] = {"x": x, "weights": weights, "upper": upper, "censored": censored}

    def run(arrays: dict[str, Any]) -> FitResult:
        problem = pose(model, max_steps=max_steps, **options, **inputs | arrays)
        if batch_size is None:
            return solve(problem, stderr)
        found = train(problem, as_count(batch_size, "batch_size", 1), jax.random.key(0) if key is None else key)
        return _report(problem, _require_feasible(problem, found), stderr=False)

    arrays = {name: value for name, value in inputs.items() if isinstance(value, Array)}
    result = left_to_compiler(run, explicit_sharding(list(arrays.values()), [()] * len(arrays)))(arrays)
    warn_of_bias(result._bias)
    return result


_DEFAULTS = {
    name: argument.default
    for name, argument in inspect.signature(fit).parameters.items()
    if name not in ("model", "x", "stderr", "batch_size", "key")
}


def pose_like_fit(model: Any, x: Any, **options: Any) -> Problem:
    """With `fit`'s defaults for the options that are left out."""
    if unknown := options.keys() - _DEFAULTS.keys():
        raise TypeError(f"{min(unknown)!r} is not an option here; these are: {', '.join(_DEFAULTS)}.")
    return pose(model, x, **_DEFAULTS | options)


def _refit(start: Any, data: Observations, plan: Plan, key: Array) -> Estimate:
    """Drawing rows with replacement is giving them multinomial weights, which keeps every shape."""
    rows = len(data.lower)
    if data.weights is None:
        counts = jnp.bincount(jax.random.randint(key, (rows,), 0, rows), length=rows)
    else:
        counts = jax.random.poisson(key, data.weights)
    return estimate(start, data.reweighted(counts.astype(data.lower.dtype)), plan)


def bootstrap(key: Array, model: Any, x: Any, *, replicates: int = 200, **options: Any) -> FitResult:
    """Fits to resamples of the rows, as one result with a leading axis of length `replicates`.

    The options are those of `fit`, except `stderr`, `batch_size` and `key`. Each resample is ranked
    afresh, and the fits are one `vmap`, in batches if memory requires. Weighted rows are resampled
    by Poisson counts.

    >>> x = jc.Gaussian(0.6).sample(jax.random.key(0), 100)
    >>> jc.bootstrap(jax.random.key(1), jc.Gaussian, x, replicates=50).copula.correlation.shape
    (50, 2, 2)
    """
    keys = jax.random.split(as_key(key, "bootstrap"), as_count(replicates, "replicates", 1))
    problem = pose_like_fit(model, x, **options)
    if problem.chain is not None:
        raise ValueError("Resampling rows would break up a MarkovChain. Simulate from the fit and refit instead.")
    warn_of_bias(problem.bias)
    refit = jax.tree_util.Partial(_refit, problem.start, problem.data, problem.plan)
    found = map_in_batches(refit, keys, max(1, _ENTRIES_PER_BATCH // problem.data.lower.size), "bootstrap")
    return _report(problem, found, stderr=False)
