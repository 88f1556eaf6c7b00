"""The Box-Cox pair grow(a, x) = (exp(ax) − 1)/a and its inverse shrink(a, x) = log(1 + ax)/a.

Both are the identity at a = 0, and keep their derivatives in a there. Nearly every Archimedean
generator is a chain of them. A Python 0 for `a` skips the work altogether.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import expm1, expm1_ratio, log1p_ratio, polynomial

Rate = Array | int

_NEAR = 0.1
_LOG1P_RATIO = [(-1) ** k / (k + 1) for k in range(18)]
_BERNOULLI_RATIO = [1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160]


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


def _slopes(a: Array, log_x: Array) -> tuple[Array, Array]:
    """The derivatives of `log_grow` in a and in log x."""
    x = capped_exp(log_x)
    near = jnp.abs(a * x) < _NEAR
    small, large = jnp.where(near, a * x, 0), jnp.where(near, 1, a * x)
    excess = 0.5 + small * polynomial(small * small, _BERNOULLI_RATIO)
    elasticity = jnp.abs(large) * jnp.exp(jnp.minimum(large, 0)) / -expm1(-jnp.abs(large))
    return jnp.where(near, x * excess, (elasticity - 1) / jnp.where(near, 1, a)), jnp.where(
        near, 1 + small * excess, elasticity
    )


def _along(slopes: tuple[Array, Array], tangents: tuple[Any, Any]) -> Array:
    return sum(slope * t for slope, t in zip(slopes, tangents, strict=True) if not isinstance(t, SymbolicZero))  # type: ignore


@jax.custom_jvp
def _log_grow(a: Array, log_x: Array) -> Array:
    ax = a * capped_exp(log_x)
    near = jnp.abs(ax) < 1
    excess = jnp.where(near, jnp.where(ax == 0, 0, jnp.expm1(ax) / ax - 1), -jnp.exp(-jnp.abs(ax)))
    return jnp.log1p(excess) + jnp.where(near, log_x, jnp.maximum(ax, 0) - jnp.log(jnp.abs(a)))


@partial(_log_grow.defjvp, symbolic_zeros=True)
def _log_grow_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    return _log_grow(*primals), _along(_slopes(*primals), tangents)


@jax.custom_jvp
def _log_shrink(a: Array, log_x: Array) -> Array:
    log_size = jnp.log(jnp.abs(a))
    log_ax = log_x + log_size
    small = jnp.exp(-jnp.abs(log_ax))
    size = jnp.where((a < 0) & (small > 0.5), -jnp.log(-jnp.expm1(log_ax)), jnp.abs(jnp.log1p(jnp.sign(a) * small)))
    ratio = jnp.where(log_ax < 0, jnp.where(small < epsilon(small), 1, size / small), log_ax + size)
    return jnp.where(
        (a < 0) & (log_ax >= 0), log_beyond(log_x), jnp.log(ratio) + jnp.where(log_ax < 0, log_x, -log_size)
    )


@partial(_log_shrink.defjvp, symbolic_zeros=True)
def _log_shrink_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    a, value = primals[0], _log_shrink(*primals)
    beyond = (a < 0) & (value >= log_beyond(value))
    along_a, elasticity = _slopes(a, jnp.where(beyond, 0, value))
    return value, _along((jnp.where(beyond, 0, -along_a / elasticity), jnp.where(beyond, 0, 1 / elasticity)), tangents)


def _for_any_rate(fn: Callable[[Array, Array], Array]) -> Callable[[Rate, Array], Array]:
    """A generator calls these dozens of times, so each is traced just once."""
    traced = jax.jit(fn)
    return lambda a, log_x: log_x if isinstance(a, int) and a == 0 else traced(jnp.asarray(a, log_x.dtype), log_x)


# log grow(a, x) and log shrink(a, x) from log x. Where 1 + ax ≤ 0 the second is `log_beyond`.
log_grow, log_shrink = _for_any_rate(_log_grow), _for_any_rate(_log_shrink)
