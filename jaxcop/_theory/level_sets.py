"""C-powers, and the mass on and under an Archimedean copula's level curves (Nelsen 2006, section 4.3)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._analysis.measures import compiled, require_bivariate
from jaxcop._archimedean.copula import Archimedean
from jaxcop._core.arguments import as_count, as_within
from jaxcop._core.copula import Copula
from jaxcop._core.evaluate import cdf_at
from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import expm1
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless, nan_unless


def require_archimedean(c: Any, owner: str) -> Archimedean:
    if not isinstance(require_bivariate(c, owner), Archimedean):
        raise TypeError(f"{owner} needs an Archimedean copula, got {c!r}. Independence is Clayton(0), W Clayton(-1).")
    return c


def _power(c: Copula, u: Array, p: int) -> Array:
    power = loops.scan(lambda v, _: (cdf_at(c, jnp.stack([u, v])), None), u, None, length=p - 1)[0]
    return nan_unless((u >= 0) & (u <= 1), power)


def c_power(c: Copula, u: ArrayLike, n: int) -> Array:
    """C(u, C(u, … C(u, u))), with n copies of u. For an Archimedean copula it is ψ(nφ(u)), which falls to 0.

    >>> round(float(jc.theory.c_power(jc.Clayton(1.0), 0.5, 3)), 6)
    0.25

    Reference: Nelsen, An Introduction to Copulas, Theorem 4.3.1.
    """
    return compiled(_power, require_bivariate(c, "c_power"), as_within(u, "u", "c_power"), p=as_count(n, "n", 1))


def _reaches(c: Archimedean, t: Array) -> Array:
    """φ/|φ′| just before and just after t. At 0 there is nothing before."""
    sides = jnp.where(t == 0, 0.5, t) * (1 + 32 * epsilon(t) * jnp.array([-1, 1], t.dtype))
    inside = jnp.exp(jax.vmap(c._generator().log_reach)(Point.of(sides)))
    return jnp.where(t == 0, jnp.pad(c._zero_set_mass()[None], (1, 0)), inside)


def _curve_mass(c: Archimedean, t: Array) -> Array:
    before, after = _reaches(c, t)
    is_kink = (t > 0) & (after - before > epsilon(t) ** 0.5 * after + 256 * epsilon(t)) & c._is_formula
    mass = jnp.where((t == 0) | is_kink, after - before, 0)
    return nan_unless((t >= 0) & (t <= 1), nan_gradient_unless(~is_kink, mass, (c, t)))


def level_curve_mass(c: Archimedean, t: ArrayLike) -> Array:
    """P(C(U, V) = t) for an Archimedean copula. It is positive only at a kink of φ, or on the zero curve.

    At a kink its derivative is NaN, since the kink may move off t.

    >>> round(float(jc.theory.level_curve_mass(jc.Nelsen2(4.0), 0.0)), 6)
    0.25

    Reference: Nelsen, An Introduction to Copulas, Theorem 4.3.3.
    """
    owner = "level_curve_mass"
    return compiled(_curve_mass, require_archimedean(c, owner), as_within(t, "t", owner))


def _joint(c: Archimedean, s: Array, t: Array) -> Array:
    level = jnp.where(s > t, t, 0.25)
    reach = _reaches(c, level)[1]
    # A strict generator has no zero curve, and may overflow on the way to 0.
    level = jnp.where((level == 0) & (reach == 0), s / 2, level)
    log_share = c._generator().log_ratio(Point.of(jnp.where(s > t, s, 0.5)), c._level(level))
    beyond = t + reach * jnp.where(s == 1, 1, -expm1(log_share))
    return nan_unless((jnp.minimum(s, t) >= 0) & (jnp.maximum(s, t) <= 1), jnp.where(s > t, beyond, s))


def joint_kendall_distribution(c: Archimedean, s: ArrayLike, t: ArrayLike) -> Array:
    """P(U ≤ s, C(U, V) ≤ t) for an Archimedean copula. At s = 1 it is `kendall_distribution`.

    >>> round(float(jc.theory.joint_kendall_distribution(jc.Clayton(1.0), 0.5, 0.25)), 6)
    0.375

    Reference: Nelsen, An Introduction to Copulas, Corollary 4.3.5.
    """
    owner = "joint_kendall_distribution"
    return compiled(_joint, require_archimedean(c, owner), as_within(s, "s", owner), as_within(t, "t", owner))
