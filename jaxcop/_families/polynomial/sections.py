"""Copulas with polynomial or prescribed sections."""

import math
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import constant, parameter, part, show
from jaxcop._core.point import Point
from jaxcop._curves.calculus import elementwise
from jaxcop._curves.conditions import Graph, Validated, has_moving_kink
from jaxcop._families.base_classes import BoundedDensity
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.arrays import as_floats
from jaxcop._numerics.calculus.quadrature import unit_integral


class QuadraticSections(BoundedDensity, Validated):
    """uv + ψ(v) u(1 − u), where ψ(0) = ψ(1) = 0 and |ψ′| ≤ 1 (Nelsen 2006, Theorem 3.2.4).

    >>> float(jc.QuadraticSections(lambda v: jnp.minimum(v, 1 - v)).cdf([0.5, 0.5]))
    0.375
    """

    psi: Any = part()

    def __init__(self, psi: Callable[..., Any], *, validate: bool = True) -> None:
        super().__init__(psi=as_function(psi, "QuadraticSections"), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        def test(psi: Graph, name: str) -> None:
            psi.starts_at(0, "psi(0) = 0")
            psi.ends_at(0, "psi(1) = 0")
            psi.slopes_between(-1, 1, "a psi whose slope is between -1 and 1")

        return {"psi": test}

    @property
    def _smooth_likelihood(self) -> bool:
        return not has_moving_kink(self.psi)

    def _cdf(self, u: Point) -> Array:
        x, y = u
        return x.value * (y.value + x.complement * call_scalar(self.psi, off_zero(y.value)))

    def _spearman_rho(self) -> Array:
        return 2 * unit_integral(elementwise(self.psi), self._dtype)

    def _kendall_tau(self) -> Array:
        return 2 * self._spearman_rho() / 3


def _partners(y: Array) -> tuple[Array, Array]:
    """The x with (x, y) in Nelsen's set S: the square [−1, 2] × [−2, 1] and the ellipse x² − xy + y² ≤ 3(x − y)."""
    square = 3 * (1 - y) * (3 + y)
    root = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
    return jnp.where(y < -2, (y + 3 - root) / 2, -1), (y + 3 + root) / 2


def _domain_beside_a1(c: "CubicSections") -> Interval:
    return Interval(*_partners(c.a1))


def _domain_of_b2(c: "CubicSections") -> Interval:
    # S is symmetric under (x, y) → (−y, −x). a1 itself always qualifies, whatever rounding says.
    (low, high), (other_low, other_high) = _partners(-c.a2), _partners(-c.b1)
    return Interval(jnp.minimum(-jnp.minimum(high, other_high), c.a1), jnp.maximum(-jnp.maximum(low, other_low), c.a1))


def _sarmanov(rho: Array) -> tuple[Array, Array, Array, Array]:
    across, along = rho * (3 - 5 * rho), rho * (3 + 5 * rho)
    return across, along, along, across


_REMEDY = "Otherwise the density is negative on an edge of the square; each range depends on the earlier parameters."


class CubicSections(BoundedDensity):
    """uv + uv ū v̄ (a₁ ū v + a₂ ū v̄ + b₁ u v + b₂ u v̄), with ū = 1 − u: all copulas cubic in both u and v.

    The pairs (a₂, a₁), (b₁, b₂), (b₁, a₁) and (a₂, b₂) must each lie in [−1, 2] × [−2, 1] or in the
    ellipse x² − xy + y² ≤ 3(x − y) (Nelsen 2006, Theorem 3.2.10).

    >>> float(jc.CubicSections(1.0, 0.5, 0.5, 0.0).cdf([0.5, 0.5]))
    0.28125
    """

    a1: Array = parameter(Interval(-3, 1), remedy=_REMEDY)
    a2: Array = parameter(_domain_beside_a1, remedy=_REMEDY)
    b1: Array = parameter(_domain_beside_a1, remedy=_REMEDY)
    b2: Array = parameter(_domain_of_b2, remedy=_REMEDY)

    def __init__(self, a1: ArrayLike, a2: ArrayLike, b1: ArrayLike, b2: ArrayLike) -> None:
        super().__init__(a1=a1, a2=a2, b1=b1, b2=b2)

    @classmethod
    def kotz_johnson(cls, theta: ArrayLike, phi: ArrayLike, *, tied: bool = False) -> "CubicSections":
        """The iterated FGM copula uv + θ uv ū v̄ (1 + φuv) (Nelsen 2006, Example 3.13).

        If `tied`, its parameters are `theta` and the product `theta_phi`, so a fit stays in this subfamily.
        """
        theta, phi = as_floats(theta, "theta"), as_floats(phi, "phi")
        return KotzJohnson(theta, theta * phi) if tied else cls(theta, theta, theta * (1 + phi), theta)

    @classmethod
    def lin(cls, theta: ArrayLike, phi: ArrayLike, *, tied: bool = False) -> "CubicSections":
        """The iterated FGM copula uv + θ uv ū v̄ (1 + φ ū v̄): the survival copula of `kotz_johnson`, tied alike."""
        theta, phi = as_floats(theta, "theta"), as_floats(phi, "phi")
        return Lin(theta, theta * phi) if tied else cls(theta, theta * (1 + phi), theta, theta)

    @classmethod
    def sarmanov(cls, theta: ArrayLike, *, tied: bool = False) -> "CubicSections":
        """uv + uv ū v̄ (3θ + 5θ²(1 − 2u)(1 − 2v)), for |θ| ≤ √7/5. Its Spearman's rho is θ.

        If `tied`, its one parameter is `theta`, so a fit stays in this subfamily.
        """
        return Sarmanov(theta) if tied else cls(*_sarmanov(as_floats(theta, "theta")))

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        theta = jnp.clip(3 * spearman[0, 1], -0.7, 0.7)
        return cls(theta, theta, theta, theta)

    def _cdf(self, u: Point) -> Array:
        x, y = u
        left, right = self.a1 * y.value + self.a2 * y.complement, self.b1 * y.value + self.b2 * y.complement
        return x.value * y.value * (1 + x.complement * y.complement * (left * x.complement + right * x.value))

    def _orthant(self, u: Point, above: Axes) -> Array:
        """The family is closed under reflections."""
        c = object.__new__(CubicSections)._replace(dim=2, a1=self.a1, a2=self.a2, b1=self.b1, b2=self.b2)
        if 0 in above:
            c = c._replace(a1=-c.b1, a2=-c.b2, b1=-c.a1, b2=-c.a2)
        if 1 in above:
            c = c._replace(a1=-c.a2, a2=-c.a1, b1=-c.b2, b2=-c.b1)
        return c._cdf(u.flip(np.isin((0, 1), above)))

    def _spearman_rho(self) -> Array:
        return (self.a1 + self.a2 + self.b1 + self.b2) / 12

    def _kendall_tau(self) -> Array:
        return 2 * self._spearman_rho() / 3 + (self.a2 * self.b1 - self.a1 * self.b2) / 450


class _Tied(CubicSections):
    """A subfamily, whose coefficients follow from fewer parameters."""

    a1, a2, b1, b2 = (property(lambda self, k=k: self._coefficients()[k]) for k in range(4))  # type: ignore[assignment,misc]

    def _coefficients(self) -> tuple[Array, Array, Array, Array]:
        raise NotImplementedError


def _domain_of_theta_phi(c: "_Iterated") -> Interval:
    low, high = _partners(c.theta)
    return Interval(low - c.theta, high - c.theta)


class _Iterated(_Tied):
    """The product θφ is the parameter, since φ has no bounds and no effect at θ = 0."""

    theta: Array = parameter(Interval(-1, 1))
    theta_phi: Array = parameter(_domain_of_theta_phi, remedy="That is the product of theta and phi.")

    def __init__(self, theta: ArrayLike, theta_phi: ArrayLike) -> None:
        Copula.__init__(self, theta=theta, theta_phi=theta_phi)

    def __repr__(self) -> str:
        if self._holds_errors or not all(isinstance(x, Array) for x in (self.theta, self.theta_phi)):
            return super().__repr__()
        phi = jnp.where(self.theta_phi == 0, 0, self.theta_phi / self.theta)
        return f"{self._name}(theta={show(self.theta)}, phi={show(phi)}, tied=True)"


class KotzJohnson(_Iterated):
    _constructor = "CubicSections.kotz_johnson"

    def _coefficients(self) -> tuple[Array, Array, Array, Array]:
        return self.theta, self.theta, self.theta + self.theta_phi, self.theta


class Lin(_Iterated):
    _constructor = "CubicSections.lin"

    def _coefficients(self) -> tuple[Array, Array, Array, Array]:
        return self.theta, self.theta + self.theta_phi, self.theta, self.theta


class Sarmanov(_Tied, OneParameter):
    theta: Array = parameter(Interval(-math.sqrt(7) / 5, math.sqrt(7) / 5))
    _constructor = "CubicSections.sarmanov"

    def __init__(self, theta: ArrayLike) -> None:
        Copula.__init__(self, theta=theta)

    def __repr__(self) -> str:
        return f"{self._name}(theta={show(self.theta)}, tied=True)"

    def _coefficients(self) -> tuple[Array, Array, Array, Array]:
        return _sarmanov(self.theta)


class HorizontalSection(BoundedDensity, Validated):
    """The copula with C(u, b) = h(u) that is linear in v on either side of b (Mesiar and Komorníková, section 5).

    h rises from h(0) = 0 to h(1) = b with a slope of at most 1. Since h fixes b, a fit leaves b alone.

    >>> float(jc.HorizontalSection(lambda u: u**2 / 2, 0.5).cdf([0.5, 0.25]))
    0.0625
    """

    h: Any = part()
    b: Array = constant(0)
    # A kink of h that moves carries mass from one side of b to the other.
    _sample_gradient = "none"

    def __init__(self, h: Callable[..., Any], b: ArrayLike, *, validate: bool = True) -> None:
        super().__init__(h=as_function(h, "HorizontalSection"), b=as_floats(b, "b"), validate=validate)

    def _check(self) -> None:
        if not np.all(np.abs(np.asarray(self.b) - 0.5) < 0.5):
            raise ValueError(f"HorizontalSection needs 0 < b < 1, got {self.b}.")
        super()._check()

    def _is_valid(self) -> Array:
        return super()._is_valid() & (self.b > 0) & (self.b < 1)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        def test(h: Graph, name: str) -> None:
            h.starts_at(0, "h(0) = 0")
            h.ends_at(np.asarray(self.b)[..., None], "h(1) = b")
            h.slopes_between(0, 1, "an h whose slope is between 0 and 1")

        return {"h": test}

    @property
    def _smooth_likelihood(self) -> bool:
        return not has_moving_kink(self.h)

    def _cdf(self, u: Point) -> Array:
        x, y = u
        section = call_scalar(self.h, off_zero(x.value))
        above = (section * y.complement + x.value * (y.value - self.b)) / (1 - self.b)
        return jnp.where(y.value <= self.b, section * y.value / self.b, above)

    def _spearman_rho(self) -> Array:
        return 6 * unit_integral(elementwise(self.h), self._dtype) - 3 * self.b

    def _kendall_tau(self) -> Array:
        return 2 * self._spearman_rho() / 3
