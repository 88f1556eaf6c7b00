"""Mixtures of the two Fréchet-Hoeffding bounds and independence."""

from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.base_classes import Exchangeable, TwoShares
from jaxcop._families.shared_formulas import excess
from jaxcop._numerics.arithmetic.floats import clamp
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, product, smallest
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless


class _BoundsAndIndependence(Exchangeable):
    _has_density = False

    @property
    def _weights(self) -> tuple[Array, Array, Array]:
        """Of M, Π and W."""
        raise NotImplementedError

    def _cdf(self, u: Point) -> Array:
        return self._orthant(u, ())

    def _orthant(self, u: Point, above: Axes) -> Array:
        # Reflecting one axis exchanges M and W.
        upper, flat, lower = self._weights[:: -1 if len(above) == 1 else 1]
        u = u.flip(axis_mask(2, above))
        return upper * smallest(u.value) + flat * product(u.value) + lower * jnp.maximum(excess(u), 0)

    def _log_prob(self, u: Point) -> Array:
        return log_or_minus_inf(self._weights[1])

    def _hfunc(self, u: Point, given: Axes) -> Array:
        (upper, flat, lower), x, v = self._weights, u[given[0]], u[1 - given[0]]
        return flat * v.value + jnp.where(v.log >= x.log, upper, 0) + jnp.where(v.log >= x.log_complement, lower, 0)

    def _hinv(self, u: Point, given: Axes) -> Array:
        """A uniform law, interrupted by atoms at x and 1 − x."""
        (upper, flat, lower), x, level = self._weights, u[given[0]], u.value[1 - given[0]]
        left = x.value < 0.5
        first, second = jnp.where(left, x.value, x.complement), jnp.where(left, x.complement, x.value)
        first_mass = jnp.where(left, upper, lower)

        def past(atom: Array, mass_so_far: Array, otherwise: Array) -> Array:
            beyond = (level - mass_so_far > flat * atom) & (flat > 0)
            return jnp.where(beyond, (level - mass_so_far) / jnp.where(beyond, flat, 1), otherwise)

        v = past(jnp.zeros_like(first), jnp.zeros_like(flat), first)
        v = past(first, first_mass, jnp.where(level >= flat * first, first, v))
        v = past(second, upper + lower, jnp.where(level - first_mass > flat * second, second, v))
        return clamp(v)

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        # With no independent part to pass through, mass jumps from one diagonal to the other.
        return nan_gradient_unless(self._weights[1] > 0, super()._inverse_rosenblatt(w, known), self)

    def _singular_mass(self) -> Array:
        upper, _, lower = self._weights
        return upper + lower

    def _kendall_tau(self) -> Array:
        return self._spearman_rho() * (self._singular_mass() + 2) / 3

    def _spearman_rho(self) -> Array:
        upper, _, lower = self._weights
        return upper - lower

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return self._weights[0 if corner[0] == corner[1] else 2]


class Frechet(_BoundsAndIndependence, TwoShares):
    """αM + (1 − α − β)Π + βW, for α, β ≥ 0 with α + β ≤ 1 (Nelsen 2006, Exercise 2.4).

    >>> float(jc.Frechet(0.5, 0.25).cdf([0.5, 0.5]))
    0.3125
    """

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        rho = 0.7 * spearman[0, 1]
        return cls(0.1 + jnp.maximum(rho, 0), 0.1 + jnp.maximum(-rho, 0))

    @property
    def _weights(self) -> tuple[Array, Array, Array]:
        return self.alpha, clamp(1 - self.alpha - self.beta), self.beta


class Mardia(_BoundsAndIndependence, OneParameter):
    """θ²(1 + θ)/2 · M + (1 − θ²)Π + θ²(1 − θ)/2 · W, for −1 ≤ θ ≤ 1 (Nelsen 2006, Exercise 2.4).

    >>> float(jc.Mardia(0.5).singular_mass())
    0.25
    """

    theta: Array = parameter(Interval(-1, 1))

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        # The family is stationary at 0, so a fit must not start there.
        rho = spearman[0, 1]
        return cls(jnp.copysign(jnp.clip(jnp.cbrt(jnp.abs(rho)), 0.2, 0.95), rho))

    @property
    def _weights(self) -> tuple[Array, Array, Array]:
        up, down, half_square = 1 + self.theta, 1 - self.theta, self.theta**2 / 2
        return half_square * up, up * down, half_square * down

    def _spearman_rho(self) -> Array:
        return self.theta**3
