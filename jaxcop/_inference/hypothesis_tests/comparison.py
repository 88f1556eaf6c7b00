"""Vuong's comparison of two fits."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcop._core.execution.devices import beside_data
from jaxcop._frames.alignment import in_row_order
from jaxcop._frames.reading import as_numbers
from jaxcop._inference.data.observations import _rows_to_keep, read_rows
from jaxcop._inference.estimation.fitting import pose_like_fit, solve
from jaxcop._inference.estimation.result import FitResult, title
from jaxcop._inference.hypothesis_tests.resampling import TestResult
from jaxcop._inference.parts import discrete_columns
from jaxcop._models.markov_chain import MarkovChain
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import is_concrete

_LEVEL = 0.05


def _require_regular(result: Any, which: str) -> None:
    if not isinstance(result, FitResult):
        raise TypeError(f"vuong_test takes two results of fit and then their data; the {which} is {result!r:.80}.")
    if not is_concrete(result) or np.ndim(result.converged):
        raise ValueError("vuong_test compares two single fits, outside jit and vmap. Call it in a Python loop.")
    if isinstance(result.model, MarkovChain) or result.model._is_path:
        raise ValueError("vuong_test needs independent rows, and a series has none. Compare the fits' aic.")
    if result.method == "kernel" or not np.isfinite(result.log_likelihood):
        raise ValueError(
            f"vuong_test needs parametric likelihoods, and the {which} fit has none. Compare the models on held-out rows."
        )
    if result._walled or not result.converged:
        raise ValueError(f"The {which} fit reached no regular optimum. Fit it from another start, or choose another.")


def _row_shares(result: FitResult, which: str, x: Any, weights: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """The log-likelihood's slopes in the rows' weights: each row's own term, and its pull on ranks and estimates."""
    is_regression = hasattr(type(result.model), "_posed")
    options = options | {"method": result.method, "fixed": result._fixed}
    options |= {"margins": "uniform" if result._scale == "uniform" else "ranks"}
    options |= {} if is_regression else {"covariates": None}

    def log_likelihood(weights: Array) -> Array:
        return solve(pose_like_fit(result.model, x, weights=weights, **options)).log_likelihood

    own = np.asarray(result.log_likelihood)
    again, slopes = map(np.asarray, jax.value_and_grad(log_likelihood)(weights.astype(own.dtype)))
    if not abs(again - own) <= 1e-3 + (1e-7 + 16 * epsilon(own)) * (abs(own) + weights.sum()):
        raise ValueError(
            f"The {which} fit has the log-likelihood {own:.3f}, but on this data its model reaches {again:.3f}. Pass "
            "the rows that both were fitted to, with the same weights, censored, upper, nan and covariates."
        )
    if not np.isfinite(slopes[weights > 0]).all():
        raise ValueError(f"The data cannot identify the {which} fit's parameters. Hold some with fixed=.")
    return np.where(weights > 0, slopes, 0).astype(float)


@beside_data
def vuong_test(
    first: FitResult,
    second: FitResult,
    x: Any,
    *,
    criterion: str | None = "aic",
    weights: Any = None,
    upper: Any = None,
    censored: Any = None,
    nan: str = "raise",
    covariates: Any = None,
    discrete: Any = (),
) -> TestResult:
    """Test that two models, fitted to the same rows `x`, are equally close to the truth. Neither need be true.

    The statistic is the difference of the log-likelihoods over its standard error, which allows for ranking and for
    estimation in stages. It is positive if `first` fits better, and the p-value is two-sided. `criterion` is "aic",
    "bic" or None, and first takes its penalty from each log-likelihood. The other options must be those of the fits.

    Nested or overlapping models may have the same best member, and then the statistic is not normal. So the p-value
    is the larger of its own and that of a test that the two densities differ at all.

    >>> x = jc.Clayton(3.0).sample(jax.random.key(0), 300)
    >>> result = jc.vuong_test(jc.fit(jc.Clayton, x), jc.fit(jc.Gumbel, x), x)  # doctest: +SKIP

    References: Vuong (1989), Econometrica 57; for ranks, Chen and Fan (2005), Canadian Journal of Statistics 33.
    """
    from scipy.special import chdtrc  # slow to import

    fits = {"first": first, "second": second}
    for which, result in fits.items():
        _require_regular(result, which)
    if criterion not in ("aic", "bic", None):
        raise ValueError(f'criterion must be "aic", "bic" or None, got {criterion!r}.')
    if first._scale != second._scale or discrete_columns(first.model) != discrete_columns(second.model):
        raise ValueError(
            "These likelihoods are of different things, so they cannot be compared. Fit both to ranks, both to "
            "probabilities, or both as Joints with the same discrete columns."
        )
    table = read_rows(x, nan=nan, open_ended=upper is not None, scale=first._scale)
    if not table.on_host:
        raise ValueError("vuong_test runs on the host, so it cannot run under jit or vmap. Call it in a Python loop.")
    options = {"upper": upper, "censored": censored, "nan": nan, "covariates": covariates, "discrete": discrete}
    counts = np.ones(len(table.values))
    if weights is not None:
        counts = np.asarray(as_numbers(in_row_order(weights, x, "weights"), "weights"), float)
    gaps = np.subtract(*(_row_shares(result, which, x, counts, options) for which, result in fits.items()))
    counts = counts * _rows_to_keep(table.values, nan)
    squares = counts @ (gaps - np.average(gaps, weights=counts)) ** 2
    scores = [-float(getattr(r, criterion)) / 2 if criterion else float(r.log_likelihood) for r in fits.values()]
    size = first.num_parameters + second.num_parameters
    differ = squares > counts.sum() * epsilon(first.log_likelihood) ** (2 / 3)
    statistic = (scores[0] - scores[1]) / math.sqrt(squares) if differ else 0.0
    # If the densities are the same, that sum of squares is about a chi-square of at most so many degrees.
    p_same = (chdtrc(size, squares) if size else 0.0) if differ else 1.0
    p_value = max(math.erfc(abs(statistic) / math.sqrt(2)), p_same)
    remark = f"The {'first' if statistic > 0 else 'second'} fits better."
    if p_value > _LEVEL:
        remark = "The two densities cannot be told apart." if p_same > _LEVEL else "Neither is clearly better."
    dtype, hypothesis = first.log_likelihood.dtype, f"equal fit of {title(first.copula)} and {title(second.copula)}"
    arrays = jax.device_put((np.array(statistic, dtype), np.array(p_value, dtype), np.int32(0)))
    return TestResult(*arrays, hypothesis, 0, table.names, _remark=remark)
