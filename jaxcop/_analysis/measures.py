"""Measures of concordance and of tail dependence."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.batching import vectorize
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.module import as_floats
from jaxcop._core.point import Point


@partial(jax.jit, static_argnums=0)
def _measure(single: Callable[..., Any], c: Copula, *arrays: Array) -> Any:
    return vectorize(single, c, *arrays, ranks=(0,) * len(arrays))


def _tau(c: Copula) -> Array:
    return c._kendall_tau()


def _rho(c: Copula) -> Array:
    return c._spearman_rho()


def _beta(c: Copula) -> Array:
    centre, scale = Point.of(jnp.full(c.dim, 0.5, c._dtype)), 2.0 ** (c.dim - 1)
    return (scale * (c._cdf(centre) + c._orthant(centre, tuple(range(c.dim)))) - 1) / (scale - 1)


def _tails(c: Copula) -> tuple[Array, Array]:
    return c._tail_coefficient((False,) * c.dim), c._tail_coefficient((True,) * c.dim)


def _kendall(c: Copula, t: Array) -> Array:
    return jnp.where(t < 0, 0, jnp.where(t >= 1, 1, c._kendall_distribution(Point.of(t))))


def kendall_tau(c: Copula) -> Array:
    """Kendall's tau."""
    return _measure(_tau, require_copula(c, "kendall_tau"))


def spearman_rho(c: Copula) -> Array:
    """Spearman's rho."""
    return _measure(_rho, require_copula(c, "spearman_rho"))


def blomqvist_beta(c: Copula) -> Array:
    """Blomqvist's beta."""
    return _measure(_beta, require_copula(c, "blomqvist_beta"))


def tail_dependence(c: Copula) -> tuple[Array, Array]:
    """The lower and upper tail coefficients."""
    return _measure(_tails, require_copula(c, "tail_dependence"))


def kendall_distribution(c: Copula, t: ArrayLike) -> Array:
    """P(C(U) ≤ t)."""
    return _measure(_kendall, require_copula(c, "kendall_distribution"), as_floats(t, "t"))


def pairwise(measure: Callable[[Copula], Any], c: Copula) -> Any:
    """The matrix of a measure over all bivariate margins."""
    axes = range(require_copula(c, "pairwise").dim)
    values = {(i, j): measure(c.margin((i, j))) for i in axes for j in axes if i < j}
    one = jax.tree.map(jnp.ones_like, values[0, 1])
    entries = [values.get((min(i, j), max(i, j)), one) for i in axes for j in axes]
    return jax.tree.map(lambda *x: jnp.stack(x, -1).reshape(*x[0].shape, c.dim, c.dim), *entries)
