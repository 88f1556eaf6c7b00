"""An extreme-value copula from a user's Pickands function, which may have kinks."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.copula import Copula
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import part
from jaxcop._curves.conditions import Graph, Validated, has_moving_kink
from jaxcop._families.extreme_value.parametric import ExtremeValue, Slopes
from jaxcop._numerics.arithmetic.floats import epsilon, interior
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, total
from jaxcop._numerics.autodiff.gradients import with_value
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.quadrature import fine_rule, unit_integral
from jaxcop._numerics.calculus.roots import implicit_level, locate_level


def _require_pickands(A: Graph, name: str) -> None:
    A.starts_at(1, "A(0) = 1")
    A.ends_at(1, "A(1) = 1")
    A.non_negative(A.y - np.maximum(A.t, 1 - A.t), "A(t) >= max(t, 1 - t)")
    A.convex("a convex A")


def _off_ends(t: Array) -> Array:
    """A has slopes of at most 1, so this costs it only a rounding, and spares its higher derivatives."""
    return with_value(jnp.clip(t, epsilon(t), 1 - epsilon(t)), t)


class FromPickands(ExtremeValue, Validated):
    A: Any = part()
    _constructor = "from_pickands"
    _has_density = None
    _orthant = Copula._orthant  # from A itself, since its slopes may jump

    def __init__(self, A: Callable[..., Any], *, validate: bool = True) -> None:
        super().__init__(A=as_function(A, "from_pickands"), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"A": _require_pickands}

    @property
    def _smooth_likelihood(self) -> bool:
        return not has_moving_kink(self.A, order=1)

    def _pickands(self, t: Array) -> Array:
        return call_scalar(self.A, _off_ends(t))

    def _stable_tail(self, x: Array) -> Array:
        return total(x) * self._pickands(jax.nn.sigmoid(jnp.log(x[1]) - jnp.log(x[0])))

    def _slopes(self, log_ratio: Array) -> Slopes:
        t = _off_ends(jax.nn.sigmoid(-log_ratio))
        height, rise, curvature = self._pickands(t), slope(self._pickands)(t), slope(slope(self._pickands))(t)
        logs = log_or_minus_inf(jnp.stack([height - t * rise, height + (1 - t) * rise]))
        return Slopes(logs, curvature, 2 * jnp.log(t) + jnp.log1p(-t))

    def _angle_law(self, t: Array) -> Array:
        """The distribution function of log V/log UV. It jumps at each kink of A, by the mass that lies there."""
        return t + t * (1 - t) * slope(self._pickands)(t) / self._pickands(t)

    def _angle_quantile(self, level: Array) -> tuple[Array, Array]:
        """The quantile, and the atom on it or 0. A kink moves so that A agrees on its two sides."""
        root = locate_level(self._angle_law, level)
        reach = 64 * epsilon(root)

        def across(fn: Callable[[Array], Array], t: Array) -> Array:
            return jnp.diff(jax.vmap(fn)(t + jnp.array([-reach, reach], t.dtype)))[0]

        steepness = lax.stop_gradient(slope(self._angle_law)(root))
        at_kink = across(self._angle_law, root) > 4 * reach * steepness + math.sqrt(epsilon(root))
        t = implicit_level(lambda t: jnp.where(at_kink, across(self._pickands, t), self._angle_law(t) - level), root)
        return t, jnp.where(at_kink, across(self._angle_law, t), 0)

    def _kendall_tau(self) -> Array:
        """−E log A(angle) − ∫ log A, whose integrand stays continuous where A has kinks."""

        def integrand(level: Array) -> Array:
            return -jnp.log(self._pickands(self._angle_quantile(level)[0]) * self._pickands(level))

        return unit_integral(jax.vmap(integrand), self._dtype)

    def _singular_mass(self) -> Array:
        angles, atoms = jax.vmap(self._angle_quantile)(interior(fine_rule().cast(self._dtype)[0]))
        is_new = jnp.diff(angles, prepend=-1) > 64 * epsilon(angles)
        return jnp.sum(jnp.where(is_new, atoms, 0))


def from_pickands(A: Callable[..., Any], *, validate: bool = True) -> Copula:
    """The extreme-value copula exp(log(uv) · A(log v/log(uv))) (Nelsen 2006, section 3.3.4).

    A is convex, with max(t, 1 − t) ≤ A(t) ≤ 1. Each kink of A puts mass on a curve, which is
    sampled exactly and counted by `singular_mass`. Gradients of samples are unbiased.

    >>> round(float(jc.from_pickands(lambda t: 1 - t * (1 - t)).cdf([0.25, 0.25])), 6)
    0.125
    """
    return FromPickands(A, validate=validate)
