"""From data to the unit cube."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.tables import read_table
from jaxcop._numerics.ranks import tie_spans


def scaled_ranks(values: Any) -> Any:
    """Average ranks over n + 1, where n counts a column's values that are not NaN."""
    xp: Any = np if isinstance(values, np.ndarray) else jnp
    below, through = tie_spans(values)
    missing = xp.isnan(values)
    count = xp.sum(~missing, axis=0, keepdims=True)
    return xp.where(missing, xp.nan, (below + through + 1).astype(values.dtype) / (2 * count + 2).astype(values.dtype))


def pseudo_observations(x: Any) -> Array:
    """Each column's ranks over n + 1, with ties given their average rank.

    `x` is an array, a list of rows, or a pandas or polars frame; a vector is one column.

    >>> jc.pseudo_observations([1, 1, 2]).tolist()
    [0.375, 0.375, 0.75]
    """
    if not hasattr(x, "columns") and all(np.ndim(entry) == 0 for entry in x[:1]):
        return pseudo_observations(x[:, None] if isinstance(x, Array | np.ndarray) else [[v] for v in x])[:, 0]
    table = read_table(x)
    if table.values.size == 0:
        raise ValueError(f"The data is empty, with shape {table.values.shape}; there is nothing to rank.")
    return jnp.asarray(scaled_ranks(table.values if table.on_host else lax.stop_gradient(table.values)))
