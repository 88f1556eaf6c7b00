"""Copulas whose sections are cubic in the first variable."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import part
from jaxcop._core.point import Point
from jaxcop._curves.calculus import elementwise
from jaxcop._curves.conditions import Graph, Validated, graph_of, has_moving_kink
from jaxcop._families.base_classes import BoundedDensity
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.calculus.quadrature import unit_integral

_TESTED_SECTIONS = 257


class CubicInFirst(BoundedDensity, Validated):
    alpha: Any = part()
    beta: Any = part()
    _constructor = "theory.cubic_sections"

    def __init__(self, alpha: Callable[..., Any], beta: Callable[..., Any], *, validate: bool = True) -> None:
        super().__init__(alpha=as_function(alpha, self._name), beta=as_function(beta, self._name), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        def vanishes(f: Graph, name: str) -> None:
            f.starts_at(0, f"{name}(0) = 0")
            f.ends_at(0, f"{name}(1) = 0")

        def pairs_with_alpha(beta: Graph, name: str) -> None:
            """Each conditional distribution function must rise (Lemma 3.2.7)."""
            vanishes(beta, name)
            if alpha := graph_of(self.alpha, "alpha", self._name):
                u = np.linspace(0, 1, _TESTED_SECTIONS)[:, None]
                h = beta.t + alpha.y[..., None, :] * (1 - u) * (1 - 3 * u) + beta.y[..., None, :] * u * (2 - 3 * u)
                beta.rising(h, "slopes (x, y) of alpha and beta in [-1, 2] x [-2, 1] or with x² - xy + y² <= 3(x - y)")

        return {"alpha": vanishes, "beta": pairs_with_alpha}

    @property
    def _smooth_likelihood(self) -> bool:
        return not (has_moving_kink(self.alpha) or has_moving_kink(self.beta))

    def _cdf(self, u: Point) -> Array:
        x, y = u
        left, right = (call_scalar(fn, off_zero(y.value)) for fn in (self.alpha, self.beta))
        return x.value * (y.value + x.complement * (left * x.complement + right * x.value))

    def _spearman_rho(self) -> Array:
        return unit_integral(lambda v: elementwise(self.alpha)(v) + elementwise(self.beta)(v), self._dtype)


def cubic_sections(alpha: Callable[..., Any], beta: Callable[..., Any], *, validate: bool = True) -> Copula:
    """uv + u(1 − u)(α(v)(1 − u) + β(v) u): all copulas that are cubic in u.

    α and β are 0 at both ends. Their slopes (x, y) must lie in [−1, 2] × [−2, 1] or in the ellipse
    x² − xy + y² ≤ 3(x − y), which is tested on a grid (Nelsen 2006, Theorems 3.2.6 to 3.2.9).

    >>> float(jc.theory.cubic_sections(lambda v: jnp.minimum(v, 1 - v), lambda v: 0 * v).cdf([0.5, 0.5]))
    0.3125
    """
    return CubicInFirst(alpha, beta, validate=validate)
