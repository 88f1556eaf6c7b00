"""The Box-Cox pair grow(a, x) = (exp(ax) − 1)/a and its inverse shrink(a, x) = log(1 + ax)/a.

Both are the identity at a = 0, and keep their derivatives in a there. Nearly every Archimedean
generator is a chain of them. A Python 0 for `a` skips the work altogether.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcop._numerics.logspace import expm1_ratio, log1mexp, log1p_ratio, log1pexp, polynomial

Rate = Array | int

_NEAR = 0.1
_LOG1P_RATIO = [(-1) ** k / (k + 1) for k in range(18)]
_LOG_EXPM1_RATIO = [0, 1 / 2, 1 / 24, 0, -1 / 2880, 0, 1 / 181440, 0, -1 / 9676800, 0, 1 / 479001600]


def log_largest(x: Array) -> float:
    """The logarithm of the largest float of an array's dtype."""
    return math.log(float(jnp.finfo(x.dtype).max))


def log_beyond(x: Array) -> float:
    """What stands for log ∞. It is finite, so that gradients through it stay finite."""
    return log_largest(x) / 4


def capped_exp(x: Array) -> Array:
    """exp(x), levelling off while there is still room to multiply it by a parameter."""
    cap = log_largest(x) - 12
    return jnp.exp(jnp.where(x > cap, cap, x))


def magnitude(x: Array) -> Array:
    """|x|, on one analytic branch at 0, so that a formula split by sign keeps its derivatives there."""
    return jnp.where(x < 0, -x, x)


def grow(a: Rate, x: Array) -> Array:
    return x * expm1_ratio(a * x)


def shrink(a: Rate, x: Array) -> Array:
    return x * log1p_ratio(a * x)


def shrink_quotient(a: Array, top: Array, bottom: Array, rest: Array, shift: Array) -> Array:
    """shrink(a, top/bottom) with one logarithm, given that 1 + a·top/bottom = rest·exp(a·shift).

    The caller knows `rest` without the cancellation or overflow that forming it here would bring.
    """
    near = jnp.abs(a * top) < _NEAR * bottom
    x = jnp.where(near, top, 0) / jnp.where(near, bottom, 1)
    far = shift + jnp.log(jnp.where(near, 1, rest)) / jnp.where(near, 1, a)
    return jnp.where(near, x * polynomial(a * x, _LOG1P_RATIO), far)


def _is_absent(a: Rate) -> bool:
    return isinstance(a, int) and a == 0


def _log_size(a: Rate, like: Array) -> Array:
    a = jnp.asarray(a, like.dtype)
    return jnp.log(jnp.where(a == 0, 1, jnp.abs(a)))


def log_grow(a: Rate, log_x: Array) -> Array:
    """log grow(a, x) from log x."""
    if _is_absent(a):
        return log_x
    ax = a * capped_exp(log_x)
    near = jnp.abs(ax) < _NEAR
    far = jnp.where(near, 1, ax)
    closed_form = jnp.where(far > 0, far, 0) + log1mexp(-jnp.abs(far)) - _log_size(a, log_x)
    return jnp.where(near, log_x + polynomial(jnp.where(near, ax, 0), _LOG_EXPM1_RATIO), closed_form)


def log_shrink(a: Rate, log_x: Array) -> Array:
    """log shrink(a, x) from log x; `log_beyond` where 1 + ax ≤ 0."""
    if _is_absent(a):
        return log_x
    log_size = _log_size(a, log_x)
    log_ax = log_x + log_size
    near, beyond = (a == 0) | (log_ax < math.log(_NEAR)), (a < 0) & (log_ax >= 0)
    far = jnp.where(near | beyond, -1, log_ax)
    if isinstance(a, int):
        size = log1pexp(far) if a > 0 else -log1mexp(far)
    else:
        size = jnp.where(a < 0, -log1mexp(jnp.where(a < 0, far, -1)), log1pexp(far))
    ratio = polynomial(a * capped_exp(jnp.where(near, log_x, -jnp.inf)), _LOG1P_RATIO)
    inside = jnp.log(jnp.where(near, ratio, size)) + jnp.where(near, log_x, -log_size)
    return jnp.where(beyond, log_beyond(log_x), inside)
