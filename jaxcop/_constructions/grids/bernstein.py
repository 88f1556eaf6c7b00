"""Bernstein copulas."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._constructions.grids.tensor import RegularTensor
from jaxcop._core.copula import SampleGradient
from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.calculus.roots import invert_unit
from jaxcop._numerics.random.variates import exponential


def _log_choose(n: int, k: np.ndarray) -> np.ndarray:
    return np.array([math.log(math.comb(n, j)) for j in range(n + 1)])[k]


def _binomial(n: int, u: Point) -> Array:
    """The probabilities of 0, …, n successes."""
    k = jnp.arange(n + 1, dtype=u.value.dtype)
    return jnp.exp(jnp.asarray(_log_choose(n, np.arange(n + 1)), k.dtype) + k * u.log + (n - k) * u.log_complement)


class Bernstein(RegularTensor):
    """The polynomial copula that smooths each cell's mass into a product of beta laws.

    Along an axis of m cells, cell i becomes Beta(i + 1, m − i). The masses are those of a
    `Checkerboard`; for a batch of arrays, give `dim`. On a 2 × 2 grid it is the FGM family.

    >>> round(float(jc.Bernstein([[0.5, 0], [0, 0.5]]).cdf([0.5, 0.5])), 6)
    0.3125
    """

    @property
    def _sample_gradient(self) -> SampleGradient:
        return "implicit"

    def _cdfs(self, axis: int, u: Point) -> Array:
        return lax.cumsum(_binomial(self._shape[axis], u)[1:], reverse=True)

    def _survivals(self, axis: int, u: Point) -> Array:
        return lax.cumsum(_binomial(self._shape[axis], u)[:-1])

    def _densities(self, axis: int, u: Point) -> Array:
        return self._shape[axis] * _binomial(self._shape[axis] - 1, u)

    def _quantile(self, axis: int, weights: Array, level: Point) -> Array:
        running = jnp.cumsum(weights)
        return invert_unit(lambda v: jnp.sum(running * _binomial(len(weights), Point.of(v))[1:]), level.value)

    def _draw(self, axis: int, key: Array, index: Array) -> Array:
        """An order statistic of uniforms is a share of a sum of exponentials."""

        def add(k: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            gap = exponential(jax.random.fold_in(key, k), index.shape, self._dtype)
            return sums[0] + jnp.where(k <= index, gap, 0), sums[1] + gap

        zero = jnp.zeros(index.shape, self._dtype)
        below, whole = loops.fori_loop(0, self._shape[axis] + 1, add, (zero, zero))
        return below / whole

    def _means(self, axis: int) -> Array:
        return jnp.arange(1, self._shape[axis] + 1, dtype=self._dtype) / (self._shape[axis] + 1)

    def _precedence(self, axis: int) -> np.ndarray:
        m = self._shape[axis]
        k, j = np.arange(1, m + 1)[:, None], np.arange(m)
        # The chance that exactly k of m uniforms fall below a variate of law j.
        exactly = np.exp(_log_choose(m, k) + _log_choose(m - 1, j) - _log_choose(2 * m - 1, k + j)) / 2
        return np.cumsum(exactly[::-1], 0)[::-1]
