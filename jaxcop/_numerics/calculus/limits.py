"""The limit of a function at 0, by extrapolation, or NaN where it has not settled."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.autodiff.search_rules import along, with_slopes
from jaxcop._numerics.autodiff.slopes import value_and_slope

# The function is read at 2^−k, as deep as leaves 1 − 2^−k enough digits.
_DEPTH = {"float32": 14, "float64": 30}
_SETTLED = {"float32": 1e-3, "float64": 1e-5}
_WINDOW = 11
# Multiples of the deepest level. A function that repeats itself at every halving looks constant without them.
_BETWEEN = (1.25, 1.5, 1.75)


def _drift_left(window: Array) -> Array:
    """How much further terms that keep moving one way will go, if they slow down at their present rate."""
    steps, half = jnp.diff(window), _WINDOW // 2
    earlier, later = jnp.abs(steps[:half].sum()), jnp.abs(steps[half:].sum())
    steady = (jnp.all(steps >= 0) | jnp.all(steps <= 0)) & (earlier > 64 * epsilon(window))
    # Rounding errors grow with depth too, but by a factor at every level.
    steady &= later < 4 * earlier
    return jnp.where(steady, jnp.where(later < earlier, later**2 / (earlier - later), jnp.inf), 0)


def _extrapolate(terms: Array, witnesses: Array, is_slope: Array) -> Array:
    """Wynn's epsilon algorithm, which removes powers of t whatever their exponents are.

    The witnesses are values between the last two terms, and then any deeper ones. A NaN among them is
    ignored, and an infinity, which stands for an overflow, discredits all the deeper ones.
    """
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
    tolerance = _SETTLED[terms.dtype.name]
    # Terms that agree with their neighbours may still be creeping a long way.
    drift, recent = jnp.where(is_slope, 0, _drift_left(window)), jnp.ptp(window[-3:])
    ignores_drift = jnp.abs(table[:, -1] - window[-1]) <= jnp.minimum(recent, drift / 4)
    spreads = jnp.where((drift > tolerance) & ignores_drift, jnp.inf, spreads)
    # If they creep like a logarithm, so do the estimates, which then have many times their spread still to go.
    spreads *= jnp.where((drift > tolerance) & (drift > 3 * recent), _WINDOW, 1)
    limit = table[jnp.argmin(spreads), -1]
    strays = jnp.abs(witnesses - limit) > jnp.abs(window[-3:] - limit).max() + 2 * tolerance
    believed = (np.arange(len(witnesses)) < len(_BETWEEN)) | ~jnp.isinf(witnesses).any()
    contradicted = ~is_slope & (finite == len(terms)) & (strays & believed).any()
    return jnp.where((spreads.min() <= tolerance) & ~contradicted, limit, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _limits(dtype: np.dtype, deeper: tuple[float, ...], fn: Partial) -> Array:
    depth = _DEPTH[dtype.name]
    levels = jnp.asarray([*0.5 ** np.arange(1, depth + 1), *0.5**depth * np.array(_BETWEEN), *deeper], dtype)
    sequences = jax.vmap(fn)(levels).reshape(len(levels), -1).T
    return jax.vmap(_extrapolate)(sequences[:, :depth], sequences[:, depth:], jnp.arange(len(sequences)) > 0)


def _limits_jvp(
    dtype: np.dtype, deeper: tuple[float, ...], primals: tuple[Partial], tangents: tuple[Any]
) -> tuple[Array, Array]:
    fn, moves = with_slopes(primals[0], tangents[0])
    table = _limits(dtype, deeper, fn).reshape(1 + len(moves), -1)
    return table[0], along(moves, table[1:] + 0 * table[0])  # no limit, no slope


_limits.defjvp(_limits_jvp, symbolic_zeros=True)


def limit_at_zero(fn: Partial, dtype: np.dtype, deeper: tuple[float, ...] = ()) -> Array:
    """The limit of a scalar fn(t) as t falls to 0. Its derivative is the limit of the derivatives.

    It is NaN if `fn` is farther from it at one of the `deeper` levels than where it was read.
    """
    return _limits(dtype, deeper, fn)[0]


def slope_at_zero(fn: Partial, dtype: np.dtype, deep: bool) -> Array:
    """The limit of fn(t)/t by l'Hôpital's rule. If `deep`, `fn` may keep its digits far below epsilon.

    Unlike the ratio, the slope loses no digits to a difference, and turns an overflow into NaN.
    """

    def slope(fn: Partial, t: Array) -> Array:
        value, slope = value_and_slope(fn, t)
        # Far down, the formula is believed only if its value bears out its slope.
        sound = jnp.abs(value / t - slope) < 0.6 * slope
        far = jnp.where(sound, slope, jnp.where(jnp.isfinite(slope), jnp.nan, jnp.inf))
        return jnp.where(t >= 0.5 ** _DEPTH[dtype.name], slope, far)

    deeper = np.geomspace(0.3 * 0.5 ** _DEPTH[dtype.name], float(np.finfo(dtype).tiny) ** 0.3, 6)
    return limit_at_zero(Partial(slope, fn), dtype, tuple(deeper.tolist()) if deep else ())
