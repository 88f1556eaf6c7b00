"""The standard normal distribution, accurate in both tails."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics.arithmetic.logspace import polynomial

# Numerators and denominators of Wichura's algorithm AS 241 (Applied Statistics 37, 1988).
# fmt: off
_CENTRE = (
    (3.387132872796366608, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
     45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727),
    (1.0, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077,
     21213.794301586595867, 39307.89580009271061, 28729.085735721942674, 5226.495278852854561),
)
_SHOULDER = (
    (1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
     1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833, 7.7454501427834140764e-4),
    (1.0, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
     0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4, 1.05075007164441684324e-9),
)
_TAIL = (
    (6.6579046435011037772, 5.4637849111641143699, 1.7848265399172913358, 0.29656057182850489123,
     0.026532189526576123093, 0.0012426609473880784386, 2.71155556874348757815e-5, 2.01033439929228813265e-7),
    (1.0, 0.59983220655588793769, 0.13692988092273580531, 0.0148753612908506148525,
     7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7, 2.04426310338993978564e-15),
)
# fmt: on
_DEEPEST_FITTED = 729.0
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
LOG_ROOT_TWO_PI = math.log(_ROOT_TWO_PI)


def _fraction(x: Array, coefficients: tuple[tuple[float, ...], ...]) -> tuple[Array, ...]:
    return tuple(polynomial(x, part) for part in coefficients)


def _beyond_floats(depth: Array) -> Array:
    """|x| with Φ(−|x|) = exp(−depth), by iterating the asymptotic series of Mills' ratio."""
    leading = -jnp.log(4 * math.pi * depth)
    excess, scale = leading, 1 / (2 * depth)
    for _ in range(3):
        growth = polynomial(excess * scale, (0, 1, -1 / 2, 1 / 3, -1 / 4))
        excess = leading - growth + polynomial(scale * (1 - growth + growth**2 / 2), (0, -2, 5, -74 / 3))
    return jnp.sqrt(2 * depth + excess)


@jax.custom_jvp
@jax.jit
def normal_quantile(u: Array, log_tail: Array | None = None) -> Array:
    """Φ⁻¹(u). Tails too deep for `u` to hold are read from `log_tail` = log min(u, 1 − u), if that is given."""
    q = u - 0.5
    depth = -(jnp.log(jnp.where(q < 0, u, 1 - u)) if log_tail is None else log_tail)
    central, fitted = jnp.abs(q) <= 0.425, depth < _DEEPEST_FITTED
    r = jnp.sqrt(jnp.where(fitted, depth, 1))
    fractions = (
        _fraction(jnp.where(central, 0.180625 - q * q, 0), _CENTRE),
        _fraction(r - 1.6, _SHOULDER),
        _fraction(jnp.maximum(r, 4) - 5, _TAIL),
    )
    top, bottom = (jnp.where(central, a, jnp.where(r < 5, b, c)) for a, b, c in zip(*fractions, strict=True))
    size = top / bottom
    if log_tail is not None:
        size = jnp.where(fitted, size, _beyond_floats(jnp.where(fitted, _DEEPEST_FITTED, depth)))
    return jnp.where(central, q * size, jnp.where(q < 0, -size, size))


def _far_out(x: Array) -> tuple[Array, Array]:
    """Whether Φ(−x) is near underflow, and if so its ratio to the density."""
    far = x > (30 if x.dtype == jnp.float64 else 8)
    inverse = 1 / jnp.where(far, x, 30)
    return far, inverse * polynomial(inverse * inverse, (1, -1, 3, -15, 105, -945, 10395))


def _mills_ratio(x: Array, log_tail: Array) -> Array:
    """Φ(−x)/φ(x) for x ≥ 0, given log Φ(−x)."""
    far, series = _far_out(x)
    return jnp.where(far, series, _ROOT_TWO_PI * jnp.exp(jnp.where(far, 0, log_tail + x * x / 2)))


@normal_quantile.defjvp
def _normal_quantile_jvp(primals: tuple[Array, Any], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
    """Stating it makes a far smaller program than differentiating the rational functions."""
    (u, log_tail), x = primals, normal_quantile(*primals)
    if log_tail is None:
        return x, _ROOT_TWO_PI * jnp.exp(x * x / 2) * tangents[0]
    sign = jnp.where(u < 0.5, 1, -1)
    return x, sign * _mills_ratio(-sign * x, log_tail) * tangents[1]


@jax.custom_jvp
@jax.jit
def normal_tail(x: Array) -> tuple[Array, Array]:
    """Φ(−x) for x ≥ 0, and its logarithm, which stays finite where it underflows."""
    tail, (far, series) = lax.erfc(x * math.sqrt(0.5)) / 2, _far_out(x)
    return tail, jnp.log(jnp.where(far, series / _ROOT_TWO_PI, tail)) - jnp.where(far, x * x / 2, 0)


@normal_tail.defjvp
def _normal_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    (x,), (move,), (tail, log) = primals, tangents, normal_tail(*primals)
    return (tail, log), (-jnp.exp(-x * x / 2) / _ROOT_TWO_PI * move, -1 / _mills_ratio(x, log) * move)
