"""The copula of a pair, given that its second coordinate is small."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.parts import conditionals_may_jump, require_bivariate
from jaxcop._core.copula import Copula, SampleGradient
from jaxcop._core.derived import sampling
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.sample_jumps import has_seams, is_users, transform_alarm
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter, part
from jaxcop._core.point import Point
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.calculus.roots import invert_unit
from jaxcop._numerics.random.threefry import uniform


class Conditioned(Copula):
    """The copula of (U, V) given V ≤ α, for a bivariate `c` and 0 < α ≤ 1.

    C_α(x, y) = C(t, α y)/α, where C(t, α) = α x. Clayton's copulas are unchanged by it. Mesiar and
    Komorníková, section 2.

    >>> round(float(jc.Conditioned(jc.Comonotone(), 0.5).cdf([0.25, 0.5])), 6)
    0.25
    """

    c: Copula = part()
    alpha: Array = parameter(Interval(0, 1, "(]"))

    def __init__(self, c: Copula, alpha: ArrayLike) -> None:
        super().__init__(c=require_bivariate(c, "Conditioned"), alpha=alpha)

    def _on_threshold(self, t: Array) -> Point:
        return Point.of(jnp.stack([t, self.alpha]))

    def _rank(self, t: Array) -> Array:
        """P(U ≤ t | V ≤ α)."""
        return self.c._cdf(self._on_threshold(t)) / self.alpha

    def _shrunk(self, y: Point) -> Point:
        return Point.from_log(y.log + jnp.log(self.alpha))

    def _original(self, u: Point) -> Point:
        return Point.stack([Point.of(invert_unit(self._rank, u.value[0])), self._shrunk(u[1])])

    def _survivors(self, x: Point) -> Array:
        """P(V ≤ α | U = x[0]), or 1 where that has underflowed, so that it is safe to divide by."""
        share = self.c._hfunc(self._on_threshold(x.value[0]), (0,))
        return jnp.where(share > 0, share, 1)

    @property
    def _has_density(self) -> bool | None:
        return self.c._has_density

    @property
    def _smooth_likelihood(self) -> bool:
        return super()._smooth_likelihood and not has_seams(self)

    @property
    def _sample_gradient(self) -> SampleGradient:
        return "none" if conditionals_may_jump(self.c) else "pathwise"

    def _cdf(self, u: Point) -> Array:
        return self.c._cdf(self._original(u)) / self.alpha

    def _log_prob(self, u: Point) -> Array:
        x = self._original(u)
        return self.c._log_prob(x) + jnp.log(self.alpha) - jnp.log(self._survivors(x))

    def _hfunc(self, u: Point, given: Axes) -> Array:
        x = self._original(u)
        return self.c._hfunc(x, given) / (self._survivors(x) if given == (0,) else 1)

    def _hinv(self, u: Point, given: Axes) -> Array:
        if given == (1,):
            return self._rank(self.c._hinv(u.set(1, self._shrunk(u[1])), given))
        x = self._original(u)
        return self.c._hinv(x.set(1, Point.of(u.value[1] * self._survivors(x))), given) / self.alpha

    def _from_uniforms(self, w: Point) -> Array:
        t = self.c._margin((1, 0))._inverse_rosenblatt(w.set(0, self._shrunk(w[0])), 1)[1]
        return jnp.stack([self._rank(t), w.value[0]])

    def _sample(self, key: Array, shape: Shape) -> Array:
        return sampling.over_points(self._from_uniforms, uniform(key, (*shape, 2), self._dtype))

    def _sample_alarm(self) -> Array | float:
        return transform_alarm(lambda c, w: c._from_uniforms(Point.of(w)), self, 2) if is_users(self) else 0.0
