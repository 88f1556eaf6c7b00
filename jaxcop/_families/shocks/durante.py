"""Exchangeable shock copulas in any dimension (Durante, Quesada-Molina and Úbeda-Flores)."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import UNIT
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import parameter, part
from jaxcop._core.point import Point
from jaxcop._curves.calculus import elementwise
from jaxcop._curves.conditions import Graph, Validated
from jaxcop._families.base_classes import Exchangeable
from jaxcop._families.shared_formulas import max_stable_kendall_distribution
from jaxcop._families.shocks.common_shock import (
    CurveLaw,
    Law,
    PowerLaw,
    Shocks,
    require_rising_to_one,
    require_shock_generator,
)
from jaxcop._numerics.calculus.quadrature import unit_integral


class _ExchangeableShocks(Shocks, Exchangeable):
    def _moment(self, degree: int, power: Array | int) -> Array:
        """∫ t^degree f(t)^power dt."""
        raise NotImplementedError

    def _kendall_tau(self) -> Array:
        """From ∫C dC = 1/2 − (n/2ⁿ) ∫ t² (f′/f) [(1 + f²)ⁿ⁻¹ − (1 − f²)ⁿ⁻¹] dt, by parts so that f may have kinks."""
        n, odd = self.dim, range(1, self.dim, 2)
        weights = np.array([n * math.comb(n - 1, k) / (k << n) for k in odd], self._dtype)
        moments = jax.vmap(lambda k: self._moment(1, 2 * k))(np.array(odd, self._dtype))
        return 1 - 2 * jnp.sum(weights * (1 - 2 * moments)) / (1 - 2.0 ** (1 - n))

    def _spearman_rho(self) -> Array:
        return 12 * self._moment(2, 1) - 3 if self.dim == 2 else super()._spearman_rho()


class Durante(_ExchangeableShocks, Validated):
    """u₍₁₎ f(u₍₂₎) ⋯ f(u₍ₙ₎) over the coordinates in rising order.

    The generator f rises to f(1) = 1 while f(t)/t falls; `curves` has ready ones and ways to
    combine them. Gradients of samples are unbiased, or NaN if f(t) or f(t)/t has a plateau that
    mass could cross (Durante, Quesada-Molina and Úbeda-Flores, Theorem 1).

    >>> float(jc.Durante(lambda t: (1 + t) / 2, dim=3).cdf([0.5, 0.25, 0.5]))
    0.140625
    """

    f: Any = part()

    def __init__(self, f: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> None:
        super().__init__(dim, f=as_function(f, "Durante"), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"f": require_shock_generator}

    @property
    def _laws(self) -> tuple[Law, ...]:
        return (CurveLaw(self.f),)

    def _moment(self, degree: int, power: Array | int) -> Array:
        return unit_integral(lambda t: t**degree * elementwise(self.f)(t) ** power, self._dtype)

    def _singular_mass(self) -> Array:
        """All but the chance that no two coordinates tie."""
        return 1 - self.dim * unit_integral(lambda t: (1 - elementwise(self.f)(t)) ** (self.dim - 1), self._dtype)


class CuadrasAuge(_ExchangeableShocks, OneParameter):
    """M^θ Π^(1−θ), for 0 ≤ θ ≤ 1: the extreme-value copula `Durante(t ** (1 - theta))` in closed form.

    Nelsen (2006), Exercise 2.5.

    >>> round(float(jc.CuadrasAuge(0.5).cdf([0.2, 0.25])), 6)
    0.1
    """

    theta: Array = parameter(UNIT, remedy="For negative dependence use rotate(CuadrasAuge(...), 90).")

    def __init__(self, theta: ArrayLike, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    @property
    def _laws(self) -> tuple[Law, ...]:
        return (PowerLaw(self.theta),)

    def _moment(self, degree: int, power: Array | int) -> Array:
        return 1 / (1 + degree + power * (1 - self.theta))

    def _singular_mass(self) -> Array:
        k = jnp.arange(1, self.dim, dtype=self._dtype)
        return 1 - jnp.prod((k + 1) * (1 - self.theta) / (1 + k * (1 - self.theta)))

    def _kendall_distribution(self, t: Point) -> Array:
        if self.dim > 2:
            return super()._kendall_distribution(t)
        return max_stable_kendall_distribution(self._kendall_tau(), t)


def _require_quasi_generator(f: Graph, name: str) -> None:
    require_rising_to_one(f, name)
    f.non_negative(f.y, f"{name} >= 0")
    f.rising(np.log(f.t) - f.y, f"t {name}'(t) <= 1")


class DuranteQuasiCopula(Validated):
    """`Durante`'s formula under the weaker condition t f′(t) ≤ 1, which makes it a quasi-copula.

    Durante, Quesada-Molina and Úbeda-Flores, Theorem 4.

    >>> float(jc.DuranteQuasiCopula(lambda t: t + t**2 - t**3).cdf([0.25, 0.5]))
    0.15625
    """

    f: Any = part()

    def __init__(self, f: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> None:
        super().__init__(dim, f=as_function(f, "DuranteQuasiCopula"), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"f": _require_quasi_generator}

    def _cdf(self, u: Point) -> Array:
        ranked = jnp.sort(u.value)
        return ranked[0] * jnp.prod(elementwise(self.f)(ranked[1:]))
