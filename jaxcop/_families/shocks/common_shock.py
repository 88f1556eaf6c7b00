"""Copulas of a common shock: each variable is the larger of its own draw and one that all share.

If the own draw has the distribution function f, the shared one must have g(t) = t/f(t) for the
margin to be uniform. Then C(u) = Π fₖ(uₖ) · min gₖ(uₖ). The coordinate with the smallest g leads:
it is the only one that the shared draw can have set alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.parameters.functions import call_scalar
from jaxcop._core.point import Point
from jaxcop._curves.calculus import Curve, elementwise, final_slope, guard_gaps
from jaxcop._curves.conditions import Graph
from jaxcop._families.shared_formulas import off_zero, without_conditional_gradient
from jaxcop._numerics.arithmetic.floats import clamp, epsilon, interior
from jaxcop._numerics.arithmetic.logspace import expm1, largest, log_or_minus_inf, product, smallest, total
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.limits import limit_at_zero
from jaxcop._numerics.calculus.roots import invert_unit
from jaxcop._numerics.random.variates import exponential


class PowerLaw(NamedTuple):
    """f(t) = t^(1−θ) and g(t) = t^θ."""

    theta: Array

    def log_own(self, u: Point) -> Array:
        return (1 - self.theta) * u.log

    def log_shared(self, u: Point) -> Array:
        return off_zero(self.theta) * u.log

    def own_share(self, u: Point) -> Array:
        """The chance that a variable equal to u is its own draw: u f′(u)/f(u)."""
        return jnp.zeros_like(u.log) + (1 - self.theta)

    def own_quantile(self, log_level: Array) -> Array:
        return jnp.exp(log_level / off_zero(1 - self.theta))

    def shared_quantile(self, log_level: Array) -> Array:
        return jnp.exp(log_level / off_zero(self.theta))

    def ends(self) -> tuple[Array, Array]:
        """f(0+) and f′(1)."""
        return (self.theta == 1).astype(self.theta.dtype), 1 - self.theta

    def guard(self, x: Array, uses_shared: bool) -> Array:
        """A draw that never shows at an end of the domain shows with a jump just inside it."""
        return nan_gradient_unless((self.theta < 1) & ((self.theta > 0) | (not uses_shared)), x, self.theta)


def _shared(f: Curve) -> Curve:
    return lambda t: jnp.exp(jnp.log(t) - jnp.log(interior(f(t))))


class CurveLaw(NamedTuple):
    """The same for a user's f."""

    fn: Any

    def log_own(self, u: Point) -> Array:
        return jnp.log(elementwise(self.fn)(off_zero(u.value)))

    def log_shared(self, u: Point) -> Array:
        return jnp.log(off_zero(u.value)) - self.log_own(u)

    def own_share(self, u: Point) -> Array:
        return clamp(slope(elementwise(self.fn))(off_zero(u.value)) * jnp.exp(self.log_shared(u)))

    def own_quantile(self, log_level: Array) -> Array:
        return self._quantile(elementwise(self.fn), log_level)

    def shared_quantile(self, log_level: Array) -> Array:
        return self._quantile(_shared(elementwise(self.fn)), log_level)

    def _quantile(self, law: Curve, log_level: Array) -> Array:
        return jnp.vectorize(lambda level: invert_unit(law, level))(interior(jnp.exp(log_level)))

    def ends(self) -> tuple[Array, Array]:
        return clamp(limit_at_zero(Partial(call_scalar, self.fn), self.fn._dtype)), final_slope(self.fn)

    def guard(self, x: Array, uses_shared: bool) -> Array:
        return guard_gaps(x, self.fn, lambda f: (f, _shared(f)))


Law = PowerLaw | CurveLaw


def require_rising_to_one(f: Graph, name: str) -> None:
    f.ends_at(1, f"{name}(1) = 1")
    f.rising(f.y, f"a non-decreasing {name}")


def require_shock_generator(f: Graph, name: str) -> None:
    require_rising_to_one(f, name)
    f.non_negative(f.y - f.t, f"a non-increasing {name}(t)/t, and so {name}(t) >= t")
    f.rising(f.t[1:] / f.y[..., 1:], f"a non-increasing {name}(t)/t", start=1)


def _first_smallest(keys: Array) -> Array:
    return jnp.arange(len(keys)) == jnp.argmin(keys)


def _pick(chosen: ArrayLike, values: Array) -> Array:
    return total(jnp.where(chosen, values, 0))


class Shocks(Copula):
    _has_density = False

    @property
    def _laws(self) -> tuple[Law, ...]:
        """One law for each coordinate, or a single one for all."""
        raise NotImplementedError

    def _each(self, read: Callable[[Law, Point], Array], u: Point) -> Array:
        if len(self._laws) == 1:
            return read(self._laws[0], u)
        return jnp.stack([read(law, x) for law, x in zip(self._laws, u, strict=True)])

    def _log_own(self, u: Point) -> Array:
        return self._each(lambda law, x: law.log_own(x), u)

    def _log_shared(self, u: Point) -> Array:
        return self._each(lambda law, x: law.log_shared(x), u)

    def _own_share(self, u: Point) -> Array:
        return self._each(lambda law, x: law.own_share(x), u)

    def _order(self, u: Point) -> Array:
        """Keys that sort the coordinates as g does."""
        return u.log if len(self._laws) == 1 else self._log_shared(u)

    def _cdf(self, u: Point) -> Array:
        return product(jnp.where(_first_smallest(self._order(u)), u.value, jnp.exp(self._log_own(u))))

    def _cdf_complement(self, u: Point) -> Array:
        return -expm1(total(jnp.where(_first_smallest(self._order(u)), u.log, self._log_own(u))))

    def _log_prob(self, u: Point) -> Array:
        log_slopes = log_or_minus_inf(self._own_share(u)) - self._log_shared(u)
        return _pick(~_first_smallest(self._order(u)), log_slopes)

    def _leader(self, u: Point, given: Axes) -> tuple[Array, Array]:
        """Which given coordinate leads, and the chance that the shared draw lies below it rather than on it."""
        keys = jnp.where(axis_mask(self.dim, given), self._order(u), jnp.inf)
        leader = _first_smallest(keys) if len(given) > 1 else jnp.asarray(axis_mask(self.dim, given))
        chance = _pick(leader, self._own_share(u))
        # Only the shared draw makes ties, and it makes none where g is flat.
        tied = largest(~leader & (keys == smallest(keys))) & (chance < 1 - 8 * epsilon(chance))
        return leader, jnp.where(tied, 0, chance)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        leader, chance = self._leader(u, given)
        free, keys, log_shared = ~axis_mask(self.dim, given), self._order(u), self._log_shared(u)
        lowest = _first_smallest(jnp.where(free, keys, jnp.inf))
        undercut = _pick(lowest, keys) < _pick(leader, keys)
        drop = jnp.where(undercut, _pick(lowest, log_shared) - _pick(leader, log_shared), 0)
        return jnp.where(undercut, chance, 1) * jnp.exp(_pick(free, self._log_own(u)) + drop)

    def _hinv(self, u: Point, given: Axes) -> Array:
        """The law is uniform up to an atom level with the leader, and is the own draw's beyond."""
        (free,) = free_axes(self.dim, given)
        law, level, (leader, chance) = self._laws[free % len(self._laws)], u[free], self._leader(u, given)
        log_bound = _pick(leader, self._log_shared(u))
        if len(self._laws) == 1:
            atom = jax.tree.map(lambda form: _pick(leader, form), u)
        else:
            atom = Point.of(law.shared_quantile(log_bound))
        short = level.log + log_bound < log_or_minus_inf(chance) + atom.log
        near = jnp.where(short, level.value * jnp.exp(log_bound) / jnp.where(short, chance, 1), atom.value)
        return jnp.where(level.log > law.log_own(atom), law.own_quantile(level.log), near)

    def _guarded(self, x: Array, uses_shared: bool) -> Array:
        for law in self._laws:
            x = law.guard(x, uses_shared)
        return x

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        if self.dim - known > 1:  # whether one coordinate ties decides the law of the next
            return Copula._inverse_rosenblatt(without_conditional_gradient(self), w, known)
        return self._guarded(super()._inverse_rosenblatt(w, known), uses_shared=False)

    def _sample(self, key: Array, shape: Shape) -> Array:
        if self.dim == 2 and isinstance(self._laws[0], PowerLaw):
            # Inversion needs one draw fewer, and its gradient stays unbiased at independence.
            return super()._sample(key, shape)
        log_levels = -exponential(key, (*shape, self.dim + 1), self._dtype)
        own = jnp.split(log_levels[..., 1:], len(self._laws), -1)
        columns = [
            jnp.maximum(law.own_quantile(levels), law.shared_quantile(log_levels[..., :1]))
            for law, levels in zip(self._laws, own, strict=True)
        ]
        return self._guarded(jnp.concatenate(columns, -1), uses_shared=True)

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        starts, slopes = (jnp.stack(values) for values in zip(*(law.ends() for law in self._laws), strict=True))
        if not any(corner):
            return smallest(starts) ** (self.dim - 1)
        return 1 - largest(slopes) if all(corner) else jnp.zeros((), self._dtype)
