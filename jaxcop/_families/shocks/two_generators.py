"""Durante's copula under a distortion, which generalises the Archimedean copulas."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._archimedean.copula import Archimedean
from jaxcop._archimedean.generators.user_formula import Formula
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import part, static
from jaxcop._core.point import Point
from jaxcop._curves.calculus import elementwise
from jaxcop._curves.conditions import CELLS, graph_of
from jaxcop._families.archimedean.from_generator import from_generator
from jaxcop._families.base_classes import Exchangeable
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.arithmetic.floats import clamp, epsilon
from jaxcop._numerics.arithmetic.logspace import log1pexp, log_or_minus_inf, product, total
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.roots import invert_unit


class TwoGenerators(Exchangeable):
    """g₁⁻¹(g₁(u₍₁₎) + g₂(u₍₂₎) + … + g₂(u₍ₙ₎)) over the coordinates in rising order.

    g₁ generates an Archimedean copula in `dim` dimensions, and both g₂ and g₁ − g₂ fall to 0 at 1.
    With g₂ = g₁ it is that copula, and otherwise coordinates can tie; with g₁ = −log it is
    `Durante` of exp(−g₂) (Durante, Quesada-Molina and Úbeda-Flores, section 5).

    >>> c = jc.TwoGenerators(lambda t: 1 / t - 1, lambda t: 1 - t)
    >>> round(float(c.cdf([0.5, 0.5])), 6)
    0.4
    """

    g1: Any = part()
    g2: Any = part()
    validate: bool = static()
    _has_density = False
    # Where g₂ is flat, mass jumps onto the diagonal.
    _sample_gradient = "none"

    def __init__(self, g1: Callable[..., Any], g2: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> None:
        g1, g2 = (as_function(g, "TwoGenerators") for g in (g1, g2))
        super().__init__(dim, g1=g1, g2=g2, validate=validate)

    def _check(self) -> None:
        if not self.validate:
            return
        try:
            from_generator(self.g1, self.dim)
        except ValueError as error:
            raise ValueError(f"TwoGenerators needs g1 to be an Archimedean generator. {error}") from None
        g1, g2 = (graph_of(getattr(self, name), name, self._name, lowest=0.5 / CELLS) for name in ("g1", "g2"))
        if g1 is not None and g2 is not None:
            g2.ends_at(0, "g2(1) = 0")
            g2.non_negative(-np.diff(g2.y) / (1 + np.abs(g2.y[..., :-1])), "a non-increasing g2")
            g2.non_negative(np.diff(g2.y - g1.y) / (1 + g1.y[..., :-1]), "a non-increasing g1 - g2")

    @property
    def _archimedean(self) -> Archimedean:
        return from_generator(self.g1, self.dim, validate=False)

    def _admit(self, u: Point) -> Point:
        return Formula(elementwise(self.g1)).admit(u)

    def _pool(self, u: Point, axes: Axes) -> tuple[Array, Point, Array]:
        """Of these coordinates: which is the smallest, their cdf, and the logarithm of g₁ of that."""
        members = axis_mask(self.dim, axes)
        index = jnp.argmin(jnp.where(members, u.log, jnp.inf))
        others = total(jnp.where(members & (jnp.arange(self.dim) != index), elementwise(self.g2)(u.value), 0))
        log_first = jnp.log(off_zero(elementwise(self.g1)(u.value[index])))
        log_gain = jnp.log(off_zero(others)) - log_first
        return index, self._archimedean._generator().advance(u[index], log_gain), log_first + log1pexp(log_gain)

    def _log_slopes(self, u: Point) -> tuple[Array, Array]:
        first, second = (log_or_minus_inf(-slope(elementwise(g))(u.value)) for g in (self.g1, self.g2))
        return first, second

    def _cdf(self, u: Point) -> Array:
        return jnp.exp(self._pool(self._admit(u), tuple(range(self.dim)))[1].log)

    def _log_prob(self, u: Point) -> Array:
        u = self._admit(u)
        index, whole, log_sum = self._pool(u, tuple(range(self.dim)))
        slopes = total(jnp.where(jnp.arange(self.dim) == index, *self._log_slopes(u)))
        return self._archimedean._laws(self.dim).log_derivative(whole, self.dim) - self.dim * log_sum + slopes

    def _conditional(self, u: Point, given: Axes) -> tuple[Array, Array, Array]:
        """The smallest given coordinate, the h-function above it, and the share of that which is left below it."""
        u = self._admit(u)
        index, known, log_known = self._pool(u, given)
        _, whole, log_whole = self._pool(u, tuple(range(self.dim)))
        first, second = (logs[index] for logs in self._log_slopes(u))
        share = clamp(jnp.exp(second - jnp.where(jnp.isinf(first), 0, first)))
        # Tied coordinates count as one, and nothing can lie below them.
        level_with = axis_mask(self.dim, given) & (u.log == u.log[index])
        ties = jnp.where(share < 1 - epsilon(share) ** 0.5, level_with.sum() - 1, 0).astype(jnp.int32)
        free = product(u[free_axes(self.dim, given)].value)
        h = self._archimedean._laws(len(given)).conditional(
            known, whole, log_known - log_whole, len(given) - ties, free
        )
        return index, h, jnp.where(ties > 0, 0, share)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        index, h, share = self._conditional(u, given)
        return jnp.where(u.log.min() < u.log[index], share * h, h)

    def _hinv(self, u: Point, given: Axes) -> Array:
        (free,) = free_axes(self.dim, given)
        level, lowest = u.value[free], u[given][jnp.argmin(u[given].log)]
        _, h, share = self._conditional(u.set(free, lowest), given)
        # The search would only come near the atom, and later coordinates need the tie to be exact.
        on_atom = (share * h < level) & (level <= h)
        v = invert_unit(lambda v: jnp.where(on_atom, v, self._hfunc(u.set(free, Point.of(v)), given)), level)
        return jnp.where(on_atom, lowest.value, v)
