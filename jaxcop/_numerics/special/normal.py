"""The standard normal distribution, accurate in both tails."""

import math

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


@jax.jit
def normal_quantile(u: Array, log_tail: Array | None = None) -> Array:
    """Φ⁻¹(u). Tails too deep for `u` to hold are read from `log_tail` = log min(u, 1 − u)."""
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


@jax.jit
def normal_tail(x: Array) -> tuple[Array, Array]:
    """Φ(−x) for x ≥ 0, and its logarithm, which stays finite where it underflows."""
    tail = lax.erfc(x * math.sqrt(0.5)) / 2
    far = x > (30 if x.dtype == jnp.float64 else 8)
    z = jnp.where(far, x, 30)
    mills = polynomial(1 / (z * z), (1, -1, 3, -15, 105, -945, 10395)) / (z * math.sqrt(2 * math.pi))
    return tail, jnp.log(jnp.where(far, mills, tail)) - jnp.where(far, z * z / 2, 0)
