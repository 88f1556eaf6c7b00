"""Quasi-homogeneous copulas, which scale along rays from the origin through their diagonal."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import part
from jaxcop._core.point import Point
from jaxcop._curves.calculus import elementwise
from jaxcop._curves.conditions import Graph, Validated
from jaxcop._families.base_classes import Exchangeable
from jaxcop._families.diagonals.given_diagonal import diagonal_tail
from jaxcop._families.shared_formulas import off_zero, ordered
from jaxcop._numerics.arithmetic.floats import clamp, interior
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.roots import invert_unit


def _require_convex_diagonal(phi: Graph, name: str) -> None:
    phi.starts_at(0, "phi(0) = 0")
    phi.ends_at(1, "phi(1) = 1")
    phi.non_negative(phi.y - (2 * phi.t - 1).clip(0), "phi(t) >= max(2t - 1, 0)")
    phi.convex("a convex phi")


class QuasiHomogeneous(Exchangeable, Validated):
    """φ(M · φ⁻¹(m/M)) with m = min(u, v) and M = max(u, v); its diagonal is φ.

    φ is convex, with φ(0) = 0, φ(1) = 1 and φ(t) ≥ 2t − 1. Its kinks put mass on curves, and φ′(1) < 2
    puts mass on the diagonal (Mesiar and Komorníková, Proposition 1).

    >>> round(float(jc.QuasiHomogeneous(lambda t: jnp.maximum(t / 2, 2 * t - 1)).cdf([0.4, 0.6])), 6)
    0.25
    """

    phi: Any = part()
    # Where φ is straight the support has gaps, which parameters move mass across.
    _sample_gradient = "none"

    def __init__(self, phi: Callable[..., Any], *, validate: bool = True) -> None:
        super().__init__(phi=as_function(phi, "QuasiHomogeneous"), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"phi": _require_convex_diagonal}

    def _ray(self, u: Point) -> tuple[Array, Array, Array]:
        """M, the ratio m/M, and φ⁻¹ of that."""
        low, high = (off_zero(x.value) for x in ordered(u))
        ratio = interior(jnp.exp(jnp.log(low) - jnp.log(high)))
        return high, ratio, invert_unit(elementwise(self.phi), ratio)

    def _cdf(self, u: Point) -> Array:
        high, _, w = self._ray(u)
        return elementwise(self.phi)(high * w)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        (high, ratio, w), rise = self._ray(u), slope(elementwise(self.phi))
        gain = clamp(rise(high * w) / off_zero(rise(w)))
        return jnp.where(u.log[1 - given[0]] >= u.log[given[0]], gain, clamp(gain * (w * rise(w) - ratio)))

    def _log_prob(self, u: Point) -> Array:
        (high, ratio, w), rise = self._ray(u), slope(elementwise(self.phi))
        inverse_rise = jnp.exp(-jnp.log(off_zero(rise(w))))
        drift = ratio * inverse_rise
        along = slope(rise)(high * w) * (w - drift)
        across = rise(high * w) * inverse_rise * slope(rise)(w) * drift * jnp.exp(-jnp.log(high))
        return log_or_minus_inf((along + across) * inverse_rise)

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return diagonal_tail(self.phi, corner[0]) if corner[0] == corner[1] else super()._tail_coefficient(corner)
