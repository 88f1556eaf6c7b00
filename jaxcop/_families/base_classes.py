"""Base classes for what several families have in common, such as a bounded density."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.parameters.domains import UNIT, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point


class Exchangeable(Copula):
    """Every margin, in any order, is the same family with the same parameters."""

    def _margin(self, indices: Axes) -> Copula:
        return self._replace(dim=len(indices))


class TwoShares(Copula):
    """Its parameters are two shares of the whole mass."""

    alpha: Array = parameter(UNIT)
    beta: Array = parameter(lambda c: Interval(0, 1 - c.alpha), remedy="alpha + beta must not exceed 1.")

    def __init__(self, alpha: ArrayLike, beta: ArrayLike) -> None:
        super().__init__(alpha=alpha, beta=beta)


class BoundedDensity(Copula):
    """Absolutely continuous with a bounded density, and so free of tail dependence."""

    _has_density = True

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return jnp.zeros((), self._dtype)


class Singular(Copula):
    """All mass lies on curves."""

    _has_density = False

    def _log_prob(self, u: Point) -> Array:
        return jnp.full((), -jnp.inf, u.value.dtype)

    def _singular_mass(self) -> Array:
        return jnp.ones((), self._dtype)
