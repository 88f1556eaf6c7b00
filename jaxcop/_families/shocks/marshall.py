"""The bivariate common-shock copulas of Marshall and Olkin."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.parameters.domains import UNIT
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import parameter, part
from jaxcop._core.point import Point
from jaxcop._curves.conditions import Graph, Validated
from jaxcop._families.shared_formulas import max_stable_kendall_distribution, off_zero
from jaxcop._families.shocks.common_shock import CurveLaw, Law, PowerLaw, Shocks, require_shock_generator
from jaxcop._numerics.calculus.quadrature import unit_integral


class Marshall(Shocks, Validated):
    """min(v·a(u), u·b(v)), where a and b rise to 1 while a(t)/t and b(t)/t fall.

    Marshall's generalisation of `MarshallOlkin` (Nelsen 2006, Exercise 3.3). Gradients of samples
    are unbiased, or NaN if a(t) or a(t)/t, or the same of b, has a plateau that mass could cross.

    >>> float(jc.Marshall(jnp.sqrt, lambda t: (1 + t) / 2).cdf([0.25, 0.5]))
    0.1875
    """

    a: Any = part()
    b: Any = part()

    def __init__(self, a: Callable[..., Any], b: Callable[..., Any], *, validate: bool = True) -> None:
        super().__init__(a=as_function(a, "Marshall"), b=as_function(b, "Marshall"), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"a": require_shock_generator, "b": require_shock_generator}

    @property
    def _laws(self) -> tuple[Law, ...]:
        return CurveLaw(self.a), CurveLaw(self.b)

    def _margin(self, indices: Axes) -> Copula:
        return self if indices == (0, 1) else self._replace(a=self.b, b=self.a)

    def _singular_mass(self) -> Array:
        def both_shared(level: Array) -> Array:
            first, second = (law.log_own(Point.of(law.shared_quantile(jnp.log(level)))) for law in self._laws)
            return jnp.exp(first + second)

        return self._guarded(unit_integral(both_shared, self._dtype), uses_shared=True)


class MarshallOlkin(Shocks):
    """min(u^(1−α) v, u v^(1−β)), for α and β in [0, 1] (Nelsen 2006, section 3.1.1).

    An extreme-value copula with the mass αβ/(α + β − αβ) on the curve u^α = v^β.

    >>> round(float(jc.MarshallOlkin(0.5, 0.75).singular_mass()), 6)
    0.428571
    """

    alpha: Array = parameter(UNIT)
    beta: Array = parameter(UNIT)

    def __init__(self, alpha: ArrayLike, beta: ArrayLike) -> None:
        super().__init__(alpha=alpha, beta=beta)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        rho = jnp.clip(spearman[0, 1], 0.05, 0.95)
        return cls(4 * rho / (3 + rho), 4 * rho / (3 + rho))

    @property
    def _laws(self) -> tuple[Law, ...]:
        return PowerLaw(self.alpha), PowerLaw(self.beta)

    def _margin(self, indices: Axes) -> Copula:
        return self if indices == (0, 1) else self._replace(alpha=self.beta, beta=self.alpha)

    def _kendall_tau(self) -> Array:
        both = self.alpha * self.beta
        return both / off_zero(self.alpha + self.beta - both)

    _singular_mass = _kendall_tau

    def _spearman_rho(self) -> Array:
        tau = self._kendall_tau()
        return 3 * tau / (2 + tau)

    def _kendall_distribution(self, t: Point) -> Array:
        return max_stable_kendall_distribution(self._kendall_tau(), t)
