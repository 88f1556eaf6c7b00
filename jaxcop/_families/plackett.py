"""Plackett's family.

The formulas are homogeneous in p = θ/(1 + θ) and q = 1/(1 + θ), so that no θ overflows them, and
each root of a quadratic is taken in the form that adds terms of one sign.
"""

from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import POSITIVE
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.base_classes import BoundedDensity, Exchangeable
from jaxcop._families.shared_formulas import excess
from jaxcop._numerics.arithmetic.logspace import product, total, with_series

_RHO_SERIES = (0, 1 / 3, 0, -1 / 90, 0, 1 / 2520, 0, -1 / 75600, 0, 1 / 2395008)


def _difference(u: Point, v: Point) -> Array:
    return jnp.where(u.value < v.complement, u.value - v.value, v.complement - u.complement)


def _discriminant(p: Array, q: Array, u: Point) -> Array:
    return (q * excess(u)) ** 2 + 2 * p * q * total(u.value * u.complement) + (p * _difference(*u)) ** 2


class Plackett(Exchangeable, BoundedDensity, OneParameter):
    """The copula whose odds ratio C(1 − u − v + C)/((u − C)(v − C)) is θ > 0 at every point.

    It runs from W as θ → 0 through independence at 1 to M (Nelsen 2006, section 3.3.1).

    >>> round(float(jc.Plackett(9.0).cdf([0.5, 0.5])), 6)
    0.375
    """

    theta: Array = parameter(POSITIVE, remedy="Negative dependence is theta < 1.")

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        return cls(jnp.exp(3 * jnp.arctanh(0.99 * spearman[0, 1])))

    @property
    def _shares(self) -> tuple[Array, Array]:
        return self.theta / (1 + self.theta), 1 / (1 + self.theta)

    def _cdf(self, u: Point) -> Array:
        return self._orthant(u, ())

    def _orthant(self, u: Point, above: Axes) -> Array:
        # Reflecting one axis inverts the odds ratio.
        p, q = self._shares[:: -1 if len(above) == 1 else 1]
        u = u.flip(axis_mask(2, above))
        linear, root = p * total(u.value) - q * excess(u), jnp.sqrt(_discriminant(p, q, u))
        positive = linear >= 0
        numerator = jnp.where(positive, 2 * p * product(u.value), root - linear)
        return numerator / jnp.where(positive, root + linear, 2 * (q - p))

    def _log_prob(self, u: Point) -> Array:
        (p, q), (x, y) = self._shares, u
        concordant = product(u.value) + product(u.complement)
        discordant = x.value * y.complement + x.complement * y.value
        return jnp.log(p * q * (q * concordant + p * discordant)) - 1.5 * jnp.log(_discriminant(p, q, u))

    def _hfunc(self, u: Point, given: Axes) -> Array:
        (p, q), x, v = self._shares, u[given[0]], u[1 - given[0]]
        linear, root = p * _difference(x, v) - q * excess(u), jnp.sqrt(_discriminant(p, q, u))
        positive = linear >= 0
        numerator = jnp.where(positive, 4 * p * q * v.value * v.complement, root - linear)
        return numerator / jnp.where(positive, root + linear, 1) / (2 * root)

    def _hinv(self, u: Point, given: Axes) -> Array:
        (p, q), x, level = self._shares, u[given[0]], u[1 - given[0]]
        spread, side = level.value * level.complement, level.complement - level.value
        bend = spread * (p - q) ** 2
        linear = 2 * spread * (p * p * x.value + q * q * x.complement) + p * q * (1 - 2 * spread)
        root = side * jnp.sqrt(p * q) * jnp.sqrt(p * q + 4 * bend * x.value * x.complement)
        low = side > 0
        numerator = jnp.where(low, 2 * spread * (p * x.value + q * x.complement) ** 2, linear - root)
        return numerator / jnp.where(low, linear + root, 2 * (p * q + bend))

    def _spearman_rho(self) -> Array:
        def closed_form(log_odds: Array) -> Array:
            coth = 1 / jnp.tanh(log_odds / 2)
            return coth - log_odds * (coth * coth - 1) / 2

        return with_series(jnp.log(self.theta), _RHO_SERIES, closed_form)
