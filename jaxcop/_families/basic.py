"""Independence and the two Fréchet-Hoeffding bounds."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.derived.incomplete_rows import Kinds, axes_of, log_width
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.logspace import largest, logsumexp, product, smallest, total
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.random.threefry import uniform


class _Fixed(Copula):
    """An exchangeable copula with no parameters."""

    def __init__(self, dim: int = 2) -> None:
        super().__init__(dim)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        return cls() if len(spearman) == 2 else cls(len(spearman))

    def _margin(self, indices: Axes) -> Copula:
        return self._replace(dim=len(indices))

    def _constant(self, value: float) -> Array:
        return jnp.full((), value, self._dtype)


class Independence(_Fixed):
    """Π(u) = u₁ ⋯ u_d, the copula of independent variables.

    >>> float(jc.Independence(3).cdf([0.5, 0.5, 0.5]))
    0.125
    """

    _has_density = True

    def _cdf(self, u: Point) -> Array:
        return product(u.value)

    def _orthant(self, u: Point, above: Axes) -> Array:
        return product(u.flip(axis_mask(self.dim, above)).value)

    def _volume(self, lower: Array, upper: Array) -> Array:
        return product(upper - lower)

    def _conditional_box(self, lower: Point, upper: Point, kinds: Kinds) -> Array:
        hidden = free_axes(self.dim, axes_of(kinds, "observed"))
        return jnp.exp(total(jnp.stack([log_width(lower[k], upper[k], kinds[k]) for k in hidden])))

    def _log_prob(self, u: Point) -> Array:
        return jnp.zeros((), u.value.dtype)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return product(u[free_axes(self.dim, given)].value)

    _hinv = _hfunc

    def _hfunc_logit(self, u: Point, given: int) -> Array:
        return u[1 - given].logit

    _hinv_logit = _hfunc_logit

    def _rosenblatt(self, u: Point) -> Array:
        return u.value

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        return w.value

    def _kendall_tau(self) -> Array:
        return self._constant(0)

    _spearman_rho = _kendall_tau

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return self._constant(0)

    def _kendall_distribution(self, t: Point) -> Array:
        """t Σ (−log t)^k/k! over k < d."""
        k = jnp.arange(self.dim, dtype=t.value.dtype)
        return jnp.exp(t.log + logsumexp(k * jnp.log(-t.log) - jnp.cumsum(jnp.log(jnp.maximum(k, 1)))))


class _Bound(_Fixed):
    """All mass lies on one line."""

    _has_density = False

    def _log_prob(self, u: Point) -> Array:
        return jnp.full((), -jnp.inf, u.value.dtype)

    def _singular_mass(self) -> Array:
        return self._constant(1)


class Comonotone(_Bound):
    """M(u) = min(u), the upper Fréchet-Hoeffding bound: all coordinates are equal.

    >>> float(jc.Comonotone().cdf([0.25, 0.5]))
    0.25
    """

    def _cdf(self, u: Point) -> Array:
        return smallest(u.value)

    def _orthant(self, u: Point, above: Axes) -> Array:
        if len(above) == self.dim:
            return smallest(u.complement)
        return jnp.maximum(smallest(u[free_axes(self.dim, above)].value) - largest(u[above].value), 0)

    def _volume(self, lower: Array, upper: Array) -> Array:
        return jnp.maximum(smallest(upper) - largest(lower), 0)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return (smallest(u[free_axes(self.dim, given)].value) >= u.value[given[0]]).astype(u.value.dtype)

    def _hinv(self, u: Point, given: Axes) -> Array:
        return u.value[given[0]]

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        return jnp.where(np.arange(self.dim) < known, w.value, w.value[0])

    def _sample(self, key: Array, shape: Shape) -> Array:
        return jnp.broadcast_to(uniform(key, (*shape, 1), self._dtype), (*shape, self.dim))

    def _kendall_tau(self) -> Array:
        return self._constant(1)

    _spearman_rho = _kendall_tau

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return self._constant(len(set(corner)) == 1)

    def _kendall_distribution(self, t: Point) -> Array:
        return t.value


class Countermonotone(_Bound):
    """W(u, v) = max(u + v − 1, 0), the lower Fréchet-Hoeffding bound: V = 1 − U.

    >>> float(jc.Countermonotone().cdf([0.75, 0.5]))
    0.25
    """

    def __init__(self) -> None:
        super().__init__()

    def _cdf(self, u: Point) -> Array:
        return jnp.maximum(smallest(u.value) - smallest(u.complement), 0)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return (u.value[1 - given[0]] >= u.complement[given[0]]).astype(u.value.dtype)

    def _hinv(self, u: Point, given: Axes) -> Array:
        return u.complement[given[0]]

    def _kendall_tau(self) -> Array:
        return self._constant(-1)

    _spearman_rho = _kendall_tau

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return self._constant(corner[0] != corner[1])

    def _kendall_distribution(self, t: Point) -> Array:
        return jnp.ones_like(t.value)
