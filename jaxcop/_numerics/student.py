"""Student's t at any real df > 0, differentiable in df to every order.

The work is done on the score y = sign(t) √(df · log(1 + t²/df)), which never overflows and tends
to a normal score as df grows. Its density is proportional to exp(−y²/2) g(y²/df), with
g(a) = √(a/(1 − e⁻ᵃ)). Once scaled, its quantile and its tail probability are smooth in both df
and position, so one two-dimensional Chebyshev table for each replaces the incomplete beta
function. The tables are computed by quadrature on first use, and are good to about 1e-12.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._numerics.chebyshev import chebyshev_basis, chebyshev_fit, chebyshev_nodes, chebyshev_sum
from jaxcop._numerics.gradients import in_forward_mode
from jaxcop._numerics.logspace import polynomial
from jaxcop._numerics.quadrature import gauss_legendre, tanh_sinh

_DF_TERMS, _POSITION_TERMS, _POSITION_TERMS_FLOAT32 = 80, 52, 26

# Depth is −log(2 · tail probability). Past depth 30·df the tail is a pure power law, which needs
# no table. The tables' reach levels off above this df, at a depth of 1,800: for df above 100,
# probabilities below 1e-480 are extrapolated, with a relative error of up to 2e-4 in the depth.
_LARGE_DF = 60.0

# The tables are logarithmic in df between these two.
_LOW_DF, _HIGH_DF = 0.5, 200.0


def _reach(df: Any) -> Any:
    return 30 / (1 / df + 1 / _LARGE_DF)


def _knee(df: Any) -> Any:
    """The depth at which the centre gives way to the tail."""
    return 1.5 / (1 + 1 / df)


def _df_position(df: Array) -> Array:
    """df on [0, 1]: logarithmic in between, and analytic at both 0 and ∞."""
    return 1 - jnp.log1p((_HIGH_DF - _LOW_DF) / (_LOW_DF + df)) / math.log(_HIGH_DF / _LOW_DF)


def _df_nodes() -> np.ndarray:
    span = np.expm1((1 - chebyshev_nodes(_DF_TERMS)) * math.log(_HIGH_DF / _LOW_DF))
    return ((_HIGH_DF - _LOW_DF) / span - _LOW_DF)[:, None]


def _position(x: Array, knee: Array, reach: Array, roots: int) -> Array:
    """x ≥ 0 on [0, 1], through repeated square roots, which are cheaper than a logarithm."""
    here, end = knee / (knee + jnp.where(x < reach, x, reach)), knee / (knee + reach)
    for _ in range(roots):
        here, end = jnp.sqrt(here), jnp.sqrt(end)
    return (1 - here) / (1 - end)


def _position_nodes(knee: np.ndarray, reach: np.ndarray, roots: int) -> np.ndarray:
    end = (knee / (knee + reach)) ** 0.5**roots
    return knee * np.expm1(-(2**roots) * np.log1p(-(1 - end) * chebyshev_nodes(_POSITION_TERMS)))


def _g(y: np.ndarray, df: np.ndarray) -> np.ndarray:
    a = y * y / df
    return np.sqrt(a / -np.expm1(-a))


def _scaled_tail(y: np.ndarray, df: np.ndarray) -> np.ndarray:
    """exp(y²/2) times the integral of the unnormalised density from y upward."""
    rule = tanh_sinh(181, 3.3)
    width = 80 / (np.sqrt(y * y + 80) + y)
    s, y = width[..., None] * rule.nodes, y[..., None]
    return width * np.sum(rule.weights * np.exp(-s * (y + s / 2)) * _g(y + s, df[..., None]), -1)


@cache
def _tail_table() -> np.ndarray:
    df = _df_nodes()
    y = _position_nodes(3 * np.sqrt(_knee(df)), np.sqrt(2 * _reach(df)), 2)
    return chebyshev_fit(_scaled_tail(y, df) / _scaled_tail(0 * df, df))


@cache
def _quantile_table() -> np.ndarray:
    df, rule = _df_nodes(), gauss_legendre(24)
    depth, half = _position_nodes(_knee(df), _reach(df), 3), _scaled_tail(0 * df, df)
    y = depth * np.sqrt(2 / (depth + _knee(df)))
    for _ in range(5):  # Newton's method on log depth against log y
        tail, s = _scaled_tail(y, df), y[..., None] * rule.nodes
        centre = y * np.sum(rule.weights * np.exp(-s * s / 2) * _g(s, df[..., None]), -1) / half
        near = (y * y < df) & (centre < 0.5)
        reached = np.where(near, -np.log1p(-centre * near), y * y / 2 - np.log(tail / half))
        y = y * (depth / reached) ** (reached * tail / (_g(y, df) * y))
    return chebyshev_fit(y * np.sqrt(depth + _knee(df)) / depth)


def _look_up(table: Callable[[], np.ndarray], df: Array, position: Array) -> Array:
    terms = _POSITION_TERMS if df.dtype == jnp.float64 else _POSITION_TERMS_FLOAT32
    basis = chebyshev_basis(_df_position(df), _DF_TERMS)
    coefficients = jnp.matmul(basis, jnp.asarray(table()[:, :terms], df.dtype), precision="highest")
    return chebyshev_sum(coefficients, position)


@jax.jit
@in_forward_mode
def score_at_depth(df: Array, depth: Array) -> Array:
    """The score y ≥ 0 with P(|Y| > y) = exp(−depth), for scalars."""
    knee, reach = _knee(df), _reach(df)
    inside = depth < reach
    capped = jnp.where(inside, depth, reach)
    y = _look_up(_quantile_table, df, _position(depth, knee, reach, 3)) * capped / jnp.sqrt(capped + knee)
    return jnp.where(inside, y, jnp.sqrt(jnp.where(inside, 1, y * y + 2 * (depth - reach))))


@jax.jit
@in_forward_mode
def tail_factor(df: Array, y: Array) -> Array:
    """P(|Y| > y) · exp(y²/2) for a score y ≥ 0, for scalars."""
    return _look_up(_tail_table, df, _position(y, 3 * jnp.sqrt(_knee(df)), jnp.sqrt(2 * _reach(df)), 2))


def log_gamma_half_step(x: Array) -> Array:
    """log(Γ(x + ½)/(Γ(x) √x)), without the cancellation of two `lgamma`s at large x."""
    shift = 12
    steps = jnp.log1p(0.5 / (x[..., None] + jnp.arange(shift, dtype=x.dtype))).sum(-1)
    series = (-1 / 8, 1 / 192, -1 / 640, 17 / 14336, -31 / 18432, 691 / 180224)
    return polynomial((x + shift) ** -2, series) / (x + shift) + jnp.log1p(shift / x) / 2 - steps
