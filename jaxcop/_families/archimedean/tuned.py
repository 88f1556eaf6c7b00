"""The common families' shortcuts: closed forms in two dimensions, and a frailty above."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.derived import Axes
from jaxcop._core.domains import Shape
from jaxcop._core.point import Point
from jaxcop._core.sampling import over_points
from jaxcop._families.archimedean.base import Archimedean
from jaxcop._families.archimedean.family import Family
from jaxcop._families.archimedean.laws import pool
from jaxcop._numerics.bits import split, uniform
from jaxcop._numerics.floats import epsilon, interior
from jaxcop._numerics.pieces import staged
from jaxcop._numerics.roots import implicit_root
from jaxcop._numerics.variates import exponential


class Tuned(Family):
    """A strict family with the closed forms `_pair_*` and a frailty wherever θ ≥ 0."""

    _strict = True

    def _pair_cdf(self, u: Point, v: Point) -> Array:
        raise NotImplementedError

    def _pair_log_prob(self, u: Point, v: Point) -> Array:
        raise NotImplementedError

    def _pair_hfunc(self, given: Point, v: Point) -> Array:
        raise NotImplementedError

    def _pair_hinv(self, given: Point, level: Point) -> Array:
        raise NotImplementedError

    def _pair_sample(self, key: Array, shape: Shape) -> Array:
        return over_points(lambda w: self._inverse_rosenblatt(w, 1), uniform(key, (*shape, 2), self._dtype))

    def _log_frailty(self, key: Array, shape: Shape) -> Array:
        """Logarithms of variates whose Laplace transform is ψ."""
        raise NotImplementedError

    def _cdf(self, u: Point) -> Array:
        return self._pair_cdf(*u) if self.dim == 2 else super()._cdf(u)

    def _log_prob(self, u: Point) -> Array:
        return self._pair_log_prob(*u) if self.dim == 2 else super()._log_prob(u)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return self._pair_hfunc(u[given[0]], u[1 - given[0]]) if self.dim == 2 else super()._hfunc(u, given)

    def _hinv(self, u: Point, given: Axes) -> Array:
        return self._pair_hinv(u[given[0]], u[1 - given[0]]) if self.dim == 2 else super()._hinv(u, given)

    def _sample(self, key: Array, shape: Shape) -> Array:
        if self.dim == 2:
            return self._pair_sample(key, shape)
        fixed = lax.stop_gradient(self)
        if self._theta_domain(2).low >= 0:
            return follow_level(self, sample_with_frailty(fixed, fixed._log_frailty, key, shape))
        u = lax.cond(
            fixed.theta >= 0,
            lambda: sample_with_frailty(fixed, fixed._log_frailty, key, shape),
            lambda: interior(Archimedean._sample(fixed, key, shape)),
        )
        return follow_level(self, u)


def sample_with_frailty(
    copula: Archimedean, log_frailty: Callable[[Array, Shape], Array], key: Array, shape: Shape
) -> Array:
    """ψ(Eᵢ/V), for independent exponentials Eᵢ and one frailty V (Marshall and Olkin)."""
    frailty_key, key = split(key)
    noise = exponential(key, (copula.dim, *shape), copula._dtype)  # the long axes last, where they vectorise
    logs = staged(jnp.log(noise) - staged(log_frailty(frailty_key, shape))[None])
    return jnp.moveaxis(staged(jnp.vectorize(lambda log_s: copula._psi(log_s).value)(logs)), 0, -1)


def log_geometric(key: Array, log_rate: Array) -> Array:
    """Logarithms of counts V ≥ 1 with P(V > k) = exp(−rate·k), which can exceed the largest float."""
    log_time = jnp.log(exponential(key, log_rate.shape, log_rate.dtype)) - log_rate
    return jnp.where(log_time > -math.log(epsilon(log_rate)), log_time, jnp.log1p(jnp.floor(jnp.exp(log_time))))


@jax.custom_jvp
def follow_level(copula: Archimedean, u: Array) -> Array:
    """Exact samples, moving with the parameters as if drawn through Williamson's transform.

    A discrete frailty has no derivative. But a sample's shares, and the probability of its level
    C(u), have laws that are free of the parameters, so holding those still gives an unbiased one.
    """
    return u


@follow_level.defjvp
def _follow_level_jvp(primals: tuple[Archimedean, Array], tangents: tuple[Archimedean, Array]) -> tuple[Array, Array]:
    copula, u = primals[0], follow_level(*primals)
    laws = copula._laws(copula.dim - 1)

    def velocity(point: Point) -> Array:
        t, log_shares = pool(laws.generator, point)
        log_probability = laws.log_kendall(t)

        def moved(other: Archimedean) -> Array:
            others = other._laws(other.dim - 1)
            return others.spread(others.level(log_probability, jnp.log(-t.log)), log_shares)

        return jax.jvp(moved, (copula,), (tangents[0],))[1]

    return u, over_points(velocity, u)


def solve_convex(equation: Callable[[Array], tuple[Array, Array, Array]], start: Array, steps: int) -> Array:
    """The root of a convex increasing function, given with two derivatives, by Halley's method from above."""

    def improve(x: Array, _: None) -> tuple[Array, None]:
        value, slope, curvature = equation(x)
        newton = value / slope
        return staged(lax.stop_gradient(x - newton / jnp.maximum(1 - newton * curvature / (2 * slope), 0.25))), None

    # XLA would run a loop this simple on one thread.
    root = lax.scan(improve, staged(lax.stop_gradient(start)), length=steps, unroll=True)[0]
    return implicit_root(lambda x: equation(x)[0], root)
