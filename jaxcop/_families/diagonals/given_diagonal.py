"""Copulas with a given diagonal section δ(t) = C(t, …, t)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.arguments import as_count, as_dim
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, free_axes
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import part, static
from jaxcop._core.point import Point
from jaxcop._curves.calculus import Curve, elementwise, final_slope, guard_gaps
from jaxcop._curves.conditions import ConditionError, Graph, Validated, graph_of
from jaxcop._families.base_classes import Singular
from jaxcop._families.shared_formulas import off_zero, without_conditional_gradient
from jaxcop._numerics.arithmetic.floats import clamp, interior
from jaxcop._numerics.arithmetic.logspace import largest, smallest, total
from jaxcop._numerics.arrays import Shape, eagerly
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.limits import limit_at_zero
from jaxcop._numerics.calculus.quadrature import unit_integral
from jaxcop._numerics.calculus.roots import invert_unit
from jaxcop._numerics.random.threefry import split, uniform


def require_diagonal(d: Graph, name: str, dim: int = 2) -> None:
    d.starts_at(0, f"{name}(0) = 0")
    d.rising(d.y, f"a non-decreasing {name} (D1)")
    d.non_negative(d.t - d.y, f"{name}(t) <= t (D2)")
    d.ends_at(1, f"{name}(1) = 1 (D3)")
    d.rising(d.t - d.y / dim, f"a {name} whose slope is at most the dimension, {dim} (D4)")


def is_diagonal(delta: Callable[..., Any], dim: int = 2) -> bool:
    """Whether δ is the diagonal of some copula in `dim` dimensions, judged on a grid.

    It must be non-decreasing (D1), at most t (D2), 1 at 1 (D3), and have slopes of at most `dim`
    (D4). `DiagonalCopula` says which fails, and where (Mesiar, Kalická and Šipeky, Proposition 1).

    >>> jc.is_diagonal(lambda t: t**3, dim=2), jc.is_diagonal(lambda t: t**3, dim=3)
    (False, True)
    """
    fn, dim = as_function(delta, "is_diagonal"), as_dim(dim)
    try:
        with eagerly(fn):
            graph = graph_of(fn, "delta", "is_diagonal")
        if graph is None:
            raise TypeError("is_diagonal needs concrete values; call it outside jit, grad and vmap.")
        require_diagonal(graph, "delta", dim)
    except ConditionError:
        return False
    return True


def diagonal_tail(delta: Any, upper: bool, dim: int = 2) -> Array:
    """The lower tail coefficient of any copula with this diagonal, or the upper one of Jaworski's.

    In two dimensions that too holds for any copula.
    """
    if upper:
        return clamp((dim - final_slope(delta)) / (dim - 1))
    return clamp(limit_at_zero(Partial(lambda delta, t: call_scalar(delta, t) / t, delta), delta._dtype))


def _companion(d: Curve, order: int) -> Curve:
    return lambda t: (order * t - d(t)) / (order - 1)


class DiagonalCopula(Singular, Validated):
    """The exchangeable singular copula with the diagonal δ: min(u, v, (δ(u) + δ(v))/2) in two dimensions.

    In n it is Jaworski's (1/n) Σₖ min(δ(uₖ), f(uⱼ) for j ≠ k), with f(t) = (nt − δ(t))/(n − 1): one
    coordinate, chosen at random, is the largest and has the law δ, and the others are equal and have
    the law f. δ must pass `is_diagonal`. Gradients of unconditional samples are unbiased, or NaN if δ or
    f has a plateau that mass could cross (Mesiar, Kalická and Šipeky, Proposition 3).

    >>> float(jc.DiagonalCopula(jnp.square).cdf([0.25, 0.5]))
    0.15625
    """

    delta: Any = part()

    def __init__(self, delta: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> None:
        super().__init__(dim, delta=as_function(delta, "DiagonalCopula"), validate=validate)

    @property
    def _order(self) -> int:
        """The n of the construction, which a margin keeps."""
        return self.dim

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"delta": partial(require_diagonal, dim=self._order)}

    @property
    def _laws(self) -> tuple[Curve, Curve]:
        """Of the largest coordinate, and of the others."""
        d = elementwise(self.delta)
        return d, _companion(d, self._order)

    def _cdf(self, u: Point) -> Array:
        # δ ≤ f and both rise, so of all the values of f only that at the smallest coordinate counts.
        d, f = self._laws
        x = off_zero(u.value)
        ceiling = f(smallest(x))
        return (total(jnp.minimum(d(x), ceiling)) + (self._order - self.dim) * ceiling) / self._order

    def _roles(self, u: Point, given: Axes) -> tuple[Array, Array, Array]:
        """The smallest given value; the chance that it is the largest of all; that of each other being so."""
        known = u[given].value
        x = smallest(known)
        if len(given) == 1:
            chance = clamp(slope(self._laws[0])(off_zero(x)) / self._order)
            return x, chance, (1 - chance) / (self._order - 1)
        return x, jnp.zeros_like(x), (largest(known) == x).astype(x.dtype) / (self._order - len(given))

    def _hfunc(self, u: Point, given: Axes) -> Array:
        (d, f), (x, on_top, each_other) = self._laws, self._roles(u, given)
        free = u[free_axes(self.dim, given)].value
        lowest = smallest(free)
        cut_off = total(jnp.where(d(free) < f(x), each_other, 0))
        return jnp.where(f(lowest) >= d(x), on_top, 0) + jnp.where(lowest >= x, 1 - on_top - cut_off, 0)

    def _hinv(self, u: Point, given: Axes) -> Array:
        """The free coordinate is below, level with, or above the smallest given one."""
        (d, f), (x, on_top, each_other) = self._laws, self._roles(u, given)
        level = u[free_axes(self.dim, given)[0]]
        below = level.value <= on_top
        # With two coordinates there is nothing between the other two cases.
        above = ~below if self._order == 2 else ~below & (level.complement < each_other)
        target = interior(jnp.where(below, d(off_zero(x)), f(off_zero(x))))
        partner = invert_unit(lambda t: jnp.where(below, f(t), d(t)), target)
        return jnp.where(below | above, partner, x)

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        return Copula._inverse_rosenblatt(without_conditional_gradient(self), w, known)

    def _sample(self, key: Array, shape: Shape) -> Array:
        level_key, axis_key = split(key)
        levels = uniform(level_key, (*shape, 1), self._dtype)
        top, rest = (jnp.vectorize(partial(invert_unit, law))(levels) for law in self._laws)
        on_top = jax.random.randint(axis_key, (*shape, 1), 0, self._order) == np.arange(self.dim)
        return guard_gaps(jnp.where(on_top, top, rest), self.delta, lambda d: (d, _companion(d, self._order)))

    def _margin(self, indices: Axes) -> Copula:
        if len(indices) == self.dim:
            return self
        return object.__new__(DiagonalMargin)._replace(**vars(self) | {"dim": len(indices), "order": self._order})

    def _kendall_tau(self) -> Array:
        """∫C dC = ∫δ in every dimension."""
        if self.dim < self._order:
            return super()._kendall_tau()
        by_chance = 0.5 ** (self.dim - 1)
        return (2 * unit_integral(self._laws[0], self._dtype) - by_chance) / (1 - by_chance)

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        if self.dim < self._order or len(set(corner)) > 1:
            return super()._tail_coefficient(corner)
        return diagonal_tail(self.delta, corner[0], self.dim)


class DiagonalMargin(DiagonalCopula):
    """`dim` of the `order` coordinates of Jaworski's copula."""

    order: int = static()

    def __init__(self, delta: Callable[..., Any], dim: int, order: int, *, validate: bool = True) -> None:
        order = as_count(order, "order", dim + 1)
        Copula.__init__(self, dim, delta=as_function(delta, "DiagonalCopula"), order=order, validate=validate)

    def __repr__(self) -> str:
        whole = object.__new__(DiagonalCopula)._replace(delta=self.delta, dim=self.order, validate=self.validate)
        return f"{whole!r}.margin({tuple(range(self.dim))})"

    @property
    def _order(self) -> int:
        return self.order


class DiagonalQuasiCopula(Validated):
    """K(u) = min(u₁, …, uₙ, (δ(u₁) + … + δ(uₙ))/n), a symmetric quasi-copula with the diagonal δ.

    In two dimensions it is `DiagonalCopula`; above, it need not be a copula (Mesiar, Kalická and Šipeky).

    >>> float(jc.DiagonalQuasiCopula(jnp.square, dim=3).cdf([0.25, 0.25, 0.5]))
    0.125
    """

    delta: Any = part()

    def __init__(self, delta: Callable[..., Any], dim: int = 2, *, validate: bool = True) -> None:
        super().__init__(dim, delta=as_function(delta, "DiagonalQuasiCopula"), validate=validate)

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        return {"delta": partial(require_diagonal, dim=self.dim)}

    def _cdf(self, u: Point) -> Array:
        return jnp.minimum(smallest(u.value), total(elementwise(self.delta)(off_zero(u.value))) / self.dim)
