"""A correlation matrix from the sample's pairwise measures, entry by entry."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.parameters.correlation import CorrelationMatrix, repaired, symmetrized
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.data.rank_statistics import MEASURES
from jaxcop._inference.estimation.plan import Stage
from jaxcop._numerics import loops
from jaxcop._numerics.host_or_device import fetched, namespace

_SMALLEST_EIGENVALUE = 1e-4


@partial(jax.jit, static_argnames=("dim", "angle"))
def _raw_values(measures: Array, dim: int, angle: float) -> tuple[Array, Array]:
    entries = jnp.sin(angle * measures) / math.sin(angle)
    matrix = symmetrized(2 * jnp.zeros((dim, dim), entries.dtype).at[np.triu_indices(dim, 1)].set(entries))
    broken = jnp.linalg.eigvalsh(matrix)[0] < _SMALLEST_EIGENVALUE / 10
    matrix = loops.cond(broken, lambda: repaired(matrix, _SMALLEST_EIGENVALUE), lambda: matrix)
    return CorrelationMatrix()._unconstrain(matrix, 0), broken


def inverted_correlation(stage: Stage, data: Observations) -> tuple[Any, Any]:
    """The matrix's raw values, and whether it needed repair."""
    xp = namespace(data)
    measures = xp.where(xp.isnan(data.lower).any(), np.nan, MEASURES[stage.criterion](data, False).values)
    return fetched(_raw_values(measures, data.lower.shape[1], stage.angle), xp)
