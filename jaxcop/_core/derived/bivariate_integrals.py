"""Integrals of one unbatched bivariate copula over the unit square, smooth or singular."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import product, smallest
from jaxcop._numerics.arrays import float_dtype
from jaxcop._numerics.autodiff.search_rules import push_forward
from jaxcop._numerics.calculus.roots import invert_unit
from jaxcop._numerics.calculus.stieltjes import Plan, integral

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula

# Textbook formulas overflow near the faces. Staying this far off them costs about its square.
_BORDER = {"float32": 1e-4, "float64": 1e-7}
_PANELS = 48


def _off_the_faces(u: Array) -> Array:
    border = _BORDER[u.dtype.name]
    return jnp.clip(u, border, 1 - border)


@jax.jit
def excess(c: Copula, u: Array) -> Array:
    """C(u) − Π(u) at a plain point of the closed square."""
    inside = _off_the_faces(u)
    fade = smallest(jnp.minimum(jnp.minimum(u, 1 - u) / _BORDER[u.dtype.name], 1))
    return fade * (c._cdf(Point.of(inside)) - product(inside))


def _outer(dtype: np.dtype) -> Plan:
    """A patchwork has all its seams across this direction, where panels are spent only once."""
    return Plan(dtype, 3 * _PANELS)


def _inner(dtype: np.dtype) -> Plan:
    return Plan(dtype, _PANELS, split=0.5171)


def over_square(fn: Partial, dtype: np.dtype) -> Array:
    """∫∫ fn(u) du, for a continuous `fn` of one plain point."""

    def line(fn: Partial, u: Array) -> Array:
        return integral(_inner(dtype), Partial(lambda fn, u, v: fn(jnp.stack([u, v])), fn, u))

    return integral(_outer(dtype), Partial(line, fn))


@jax.jit
def _conditional(c: Copula, u: Array) -> Array:
    return c._hfunc(Point.of(_off_the_faces(u)), (0,))


def _against(axis: int, other: Copula, c: Copula) -> Array:
    """∫∫ ∂₁(other) dC, where C varies along `axis`. It is differentiable in `c`, whose cdf is continuous."""
    dtype = float_dtype((c, other))

    def point(fixed: Array, x: Array) -> Array:
        return jnp.stack([fixed, x] if axis else [x, fixed])

    def line(c: Copula, other: Copula, fixed: Array) -> Array:
        h = Partial(lambda other, fixed, x: _conditional(other, point(fixed, x)), other, fixed)
        cdf = Partial(lambda c, fixed, x: excess(c, point(fixed, x)) + fixed * x, c, fixed)
        return integral(_inner(dtype), h, cdf)

    return integral(_outer(dtype), Partial(line, c, other))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def slope_product(axis: int, copulas: tuple[Copula, ...]) -> Array:
    """∫∫ ∂A/∂u₀ · ∂B/∂u[axis], for two copulas A and B or for one with itself."""
    return _against(axis, copulas[-1], copulas[0])


def _slope_product_jvp(axis: int, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
    """An h-function's jumps move with the parameters, and autodiff cannot see that.

    But the form is symmetric, so each copula can take its turn as the cdf while the other stays still.
    """
    (copulas,), (moves,) = primals, tangents
    turns = zip(copulas[::-1], copulas, moves, strict=True)
    values, changes = zip(*(push_forward(partial(_against, axis, b), a, move) for b, a, move in turns), strict=True)
    return values[0], changes[0] + changes[-1]


slope_product.defjvp(_slope_product_jvp, symbolic_zeros=True)


def mass_under_level(c: Copula, t: Point) -> Array:
    """P(C(U, V) ≤ t): all of the strip u ≤ t, and beyond it the mass on or below the level curve."""

    def below_curve(c: Copula, t: Point, x: Array) -> Array:
        u, eps = t.value + t.complement * _off_the_faces(x), epsilon(x)
        # Aim just above the level and step just past the root, to count mass that lies on the curve.
        level = t.value * (1 + 16 * eps) + _BORDER[x.dtype.name] ** 2
        v = invert_unit(lambda v: c._cdf(Point.of(jnp.stack([u, v]))), jnp.minimum(level, 1 - eps))
        return c._hfunc(Point.of(jnp.stack([u, v + 2 * eps ** (2 / 3) * v * (1 - v)])), (0,))

    plan = Plan(t.value.dtype, 2 * _PANELS, continuous=False)
    return t.value + t.complement * integral(plan, Partial(below_curve, c, t))
