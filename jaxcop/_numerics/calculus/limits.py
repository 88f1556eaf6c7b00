"""The limit of a function at 0, by extrapolation, or NaN where it has not settled."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._numerics.autodiff.search_rules import along, with_slopes

# The function is read at 2^−k, as deep as leaves 1 − 2^−k enough digits.
_DEPTH = {"float32": 14, "float64": 30}
_SETTLED = {"float32": 1e-3, "float64": 1e-5}
_WINDOW = 11


def _extrapolate(terms: Array, is_slope: Array) -> Array:
    """Wynn's epsilon algorithm, which removes powers of t whatever their exponents are."""
    # A formula that overflows at some depth has lost digits just before it.
    finite = jnp.cumprod(jnp.isfinite(terms).astype(jnp.int32)).sum()
    end = jnp.where(finite == len(terms), finite, finite - 2)
    window = jnp.concatenate([jnp.full(_WINDOW + 2, jnp.nan, terms.dtype), terms])[end + 2 + jnp.arange(_WINDOW)]
    before, column, endings = jnp.zeros(_WINDOW + 1, terms.dtype), window, [window[-3:]]
    for order in range(1, _WINDOW - 2):
        before, column = column, before[1:-1] + 1 / jnp.diff(column)
        if order % 2 == 0:
            endings.append(column[-3:])
    table = jnp.stack(endings)

    # The algorithm also finds the point that a sequence flees or circles, so the terms must be
    # slowing toward the answer. A slope, such as t^a log t, may still be turning round.
    steps = jnp.diff(window[-5:])[None] * jnp.sign(table[:, -1:] - window[-1])
    approaching = jnp.all(steps > 0, 1) & jnp.all(jnp.diff(steps) <= 0, 1)
    credible = (np.arange(len(table)) == 0) | jnp.where(is_slope, abs(steps[:, -1]) <= abs(steps[:, 0]), approaching)
    spreads = jnp.where(credible & jnp.isfinite(table).all(1), jnp.ptp(table, axis=1), jnp.inf)
    return jnp.where(spreads.min() <= _SETTLED[terms.dtype.name], table[jnp.argmin(spreads), -1], jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _limits(dtype: np.dtype, fn: Partial) -> Array:
    levels = jnp.asarray(0.5 ** np.arange(1, _DEPTH[dtype.name] + 1), dtype)
    sequences = jax.vmap(fn)(levels).reshape(len(levels), -1).T
    return jax.vmap(_extrapolate)(sequences, jnp.arange(len(sequences)) > 0)


def _limits_jvp(dtype: np.dtype, primals: tuple[Partial], tangents: tuple[Any]) -> tuple[Array, Array]:
    fn, moves = with_slopes(primals[0], tangents[0])
    table = _limits(dtype, fn).reshape(1 + len(moves), -1)
    return table[0], along(moves, table[1:] + 0 * table[0])  # no limit, no slope


_limits.defjvp(_limits_jvp, symbolic_zeros=True)


def limit_at_zero(fn: Partial, dtype: np.dtype) -> Array:
    """The limit of a scalar fn(t) as t falls to 0. Its derivative is the limit of the derivatives."""
    return _limits(dtype, fn)[0]
