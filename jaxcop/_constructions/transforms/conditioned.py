"""The copula of a vector, given that its last coordinate is small."""

from functools import partial

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.parts import Remapped
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived import sampling
from jaxcop._core.derived.conditionals import Axes, free_axes
from jaxcop._core.derived.sample_jumps import is_users, transform_alarm
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.calculus.roots import invert_unit
from jaxcop._numerics.random.threefry import uniform


class Conditioned(Remapped):
    """The copula of (U, V) given V ≤ α, where V is the last coordinate of `c` and 0 < α ≤ 1.

    C_α(x, y) = C(t, α y)/α, where P(Uₖ ≤ tₖ, V ≤ α) = α xₖ. Clayton's copulas are unchanged by it.
    Mesiar and Komorníková, section 2.

    >>> round(float(jc.Conditioned(jc.Comonotone(), 0.5).cdf([0.25, 0.5])), 6)
    0.25
    """

    alpha: Array = parameter(Interval(0, 1, "(]"))

    def __init__(self, c: Copula, alpha: ArrayLike) -> None:
        super().__init__(require_copula(c, "Conditioned").dim, c=c, alpha=alpha)

    @property
    def _last(self) -> int:
        return self.dim - 1

    def _with_last(self, axes: Axes) -> Copula:
        return self.c.margin((*axes, self._last))

    def _rank(self, axis: int, t: Array) -> Array:
        """P(U[axis] ≤ t | V ≤ α)."""
        return self._with_last((axis,))._cdf(Point.of(jnp.stack([t, self.alpha]))) / self.alpha

    def _shrunk(self, y: Point) -> Point:
        return Point.from_log(y.log + jnp.log(self.alpha))

    def _original(self, u: Point) -> Point:
        others = (Point.of(invert_unit(partial(self._rank, k), u.value[k])) for k in range(self._last))
        return Point.stack([*others, self._shrunk(u[self._last])])

    def _survivors(self, x: Point, given: Axes) -> Array:
        """P(V ≤ α | the given coordinates of x), or 1 where that has underflowed, so that it is safe to divide by."""
        threshold = Point.of(jnp.append(x[given].value, self.alpha))
        share = self._with_last(given)._hfunc(threshold, tuple(range(len(given))))
        return jnp.where(share > 0, share, 1)

    def _cdf(self, u: Point) -> Array:
        return self.c._cdf(self._original(u)) / self.alpha

    def _log_prob(self, u: Point) -> Array:
        x = self._original(u)
        stretches = (jnp.log(self.alpha) - jnp.log(self._survivors(x, (k,))) for k in range(self._last))
        return self.c._log_prob(x) + sum(stretches)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        x = self._original(u)
        return self.c._hfunc(x, given) / (1 if self._last in given else self._survivors(x, given))

    def _hinv(self, u: Point, given: Axes) -> Array:
        (free,), x = free_axes(self.dim, given), self._original(u)
        if free != self._last:
            return self._rank(free, self.c._hinv(x.set(free, u[free]), given))
        return self.c._hinv(x.set(free, Point.of(u.value[free] * self._survivors(x, given))), given) / self.alpha

    def _margin(self, indices: Axes) -> Copula:
        """The coordinates that are left out need no inverting."""
        others = tuple(axis for axis in indices if axis != self._last)
        if len(others) == self._last:
            return super()._margin(indices)
        smaller = self._replace(dim=len(others) + 1, c=self._with_last(others))
        return smaller.margin((*others, self._last).index(axis) for axis in indices)

    def _from_uniforms(self, w: Point) -> Array:
        order = sampling.drawing_order(self.c, (self._last,))
        t = self.c._margin(order)._inverse_rosenblatt(w.set(0, self._shrunk(w[0])), 1)
        return jnp.stack([*(self._rank(k, t[order.index(k)]) for k in range(self._last)), w.value[0]])

    def _sample(self, key: Array, shape: Shape) -> Array:
        return sampling.over_points(self._from_uniforms, uniform(key, (*shape, self.dim), self._dtype))

    def _sample_alarm(self) -> Array | float:
        return transform_alarm(lambda c, w: c._from_uniforms(Point.of(w)), self, self.dim) if is_users(self) else 0.0
