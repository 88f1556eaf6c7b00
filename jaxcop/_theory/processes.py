"""Markov processes in continuous time, given by the copula of every two times."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.mixtures.markov_product import MarkovProduct
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import Module, constant, part, static
from jaxcop._models.markov_chain import MarkovChain, is_function
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import as_floats, is_concrete

_LEVELS = np.array([0.1, 0.37, 0.64, 0.9])


class _AtTimes(Module):
    """A function of `span` consecutive times, as one of the step's number."""

    fn: Any = part()
    times: Array = constant(1)
    span: int = static()
    _is_stored = False

    def __call__(self, step: Array) -> Any:
        index = step.astype(jnp.int32)
        return self.fn(*(self.times.at[index + k].get(mode="fill", fill_value=jnp.nan) for k in range(self.span)))


def chapman_kolmogorov_gap(copula: Callable[[Array, Array], Copula], times: ArrayLike) -> Array:
    """The largest |C(s, t) − C(s, r) * C(r, t)| over 16 points, for the three `times` s < r < t.

    `copula(s, t)` is the copula of the values at two times. A Markov process has no gap.

    Reference: Nelsen, An Introduction to Copulas, Theorem 6.4.3.
    """
    times = _as_times(times, "chapman_kolmogorov_gap")
    if len(times) != 3:
        raise ValueError(f"chapman_kolmogorov_gap needs three times, got {len(times)}.")
    first, second, whole = (
        require_copula(copula(times[i], times[j]), "The function of two times") for i, j in ((0, 1), (1, 2), (0, 2))
    )
    points = np.stack(np.meshgrid(_LEVELS, _LEVELS), -1).astype(times.dtype)
    return jnp.abs(MarkovProduct(first, second).cdf(points) - whole.cdf(points)).max()


def _as_times(times: ArrayLike, owner: str) -> Array:
    values = jnp.asarray(as_floats(times, "times"))
    if values.ndim != 1 or len(values) < 2 or (is_concrete(values) and not np.all(np.diff(np.asarray(values)) > 0)):
        raise ValueError(f"{owner} needs a vector of two or more increasing times, got {times!r:.80}.")
    return values


def markov_process(
    copula: Callable[[Array, Array], Copula], times: ArrayLike, margin: Any = None, *, validate: bool = True
) -> MarkovChain:
    """A process in continuous time, as the `MarkovChain` of its values at increasing `times`, however spaced.

    `copula(s, t)` gives the copula of the values at s < t, and `margin` is a margin or a function of the
    time. Wrap either in `Parametric` to fit it. Unless `validate=False`, `chapman_kolmogorov_gap` is
    tested at the first, middle and last times. A path that outruns the times is NaN.

    Reference: Nelsen, An Introduction to Copulas, Theorem 6.4.3 and Example 6.9.
    """
    times, fn = _as_times(times, "markov_process"), as_function(copula, "markov_process")
    if validate and len(times) > 2:
        gap = chapman_kolmogorov_gap(fn, times[np.array([0, len(times) // 2, -1])])
        if is_concrete(gap) and not gap <= epsilon(gap) ** 0.4:
            raise ValueError(
                f"These copulas miss the Chapman-Kolmogorov equation by {gap:.2g}, so no Markov process has them all. "
                "Pass validate=False for the chain that has those of consecutive times."
            )
    if is_function(margin):
        margin = _AtTimes(fn=as_function(margin, "markov_process"), times=times, span=1)
    return MarkovChain(_AtTimes(fn=fn, times=times, span=2), margin)
