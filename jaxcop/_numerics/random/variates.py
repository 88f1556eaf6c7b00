"""Random variates that never touch the ends of their range."""

import math
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcop._numerics.calculus.chebyshev import chebyshev_fit, chebyshev_nodes, evaluate_table, in_blocks
from jaxcop._numerics.random.threefry import Shape, split, uniform
from jaxcop._numerics.special.normal import normal_quantile

_SCORE_TERMS, _CONCENTRATION_TERMS = 48, 40
_SCORE_KNEE, _SCORE_REACH = 8.0, 8.3


def exponential(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    return -jnp.log(uniform(key, shape, dtype))


def normal(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    u = uniform(key, shape, dtype)
    return normal_quantile(u)


def _stretch(z: Any) -> Any:
    """A normal score on [0, 1], with the centre given more room than the tails."""
    return (1 + z / (z * z + _SCORE_KNEE**2) ** 0.5 * math.hypot(1, _SCORE_KNEE / _SCORE_REACH)) / 2


@cache
def _gamma_blocks(double: bool) -> np.ndarray:
    """√a · log(G/a) for the Gamma(a) quantile G, against 1/√a and the stretched normal score."""
    from scipy import special

    sine = (2 * chebyshev_nodes(_SCORE_TERMS) - 1) / math.hypot(1, _SCORE_KNEE / _SCORE_REACH)
    z, a = _SCORE_KNEE * sine / np.sqrt(1 - sine**2), chebyshev_nodes(_CONCENTRATION_TERMS)[:, None] ** -2
    tail = special.ndtr(-np.abs(z))
    quantile = np.where(z < 0, special.gammaincinv(a, tail), special.gammainccinv(a, tail))
    # SciPy's far tails lose digits at a large concentration, where the Cornish-Fisher series has them all.
    s = a**-0.5
    series = z - s * (z * z + 2) / 6 + s**2 * z * (z * z + 5) / 36 - s**3 * (6 * z**4 + 59 * z * z + 58) / 1620
    table = chebyshev_fit(np.where(a > 1e5, series, np.log(quantile / a) / s))
    return in_blocks(table if double else table[:, : _SCORE_TERMS // 2])


def log_gamma_quantile(concentration: Array, z: Array) -> Array:
    """The log of the Gamma quantile at normal scores |z| ≤ 8.3, for a scalar concentration ≥ 1."""
    spread, blocks = lax.rsqrt(concentration), _gamma_blocks(z.dtype == jnp.float64)
    return jnp.log(concentration) + spread * evaluate_table(blocks, spread, _stretch(z))


def log_gamma(key: Array, concentration: Array, shape: Shape) -> Array:
    """Logarithms of Gamma(concentration) variates, for a scalar concentration however small.

    They come from a tabulated quantile, good to 1e-10, rather than by rejection. So there is no
    loop, each depends on its own random bits alone, and they are smooth in the concentration.
    """
    score_key, boost_key = split(key)
    # Gamma(a) is Gamma(a + 1) · U^(1/a).
    boosted = log_gamma_quantile(concentration + 1, normal(score_key, shape, concentration.dtype))
    return boosted - exponential(boost_key, shape, concentration.dtype) / concentration
