"""A learnable Archimedean copula that is valid by construction."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._archimedean.copula import Archimedean
from jaxcop._archimedean.frailty import follow_level, sample_with_frailty
from jaxcop._archimedean.generators.base import Derivatives, Generator, Order, log_depth_of, point_at_depth
from jaxcop._archimedean.one_parameter import tau_from_spearman
from jaxcop._core.parameters.domains import Interval, Simplex
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import capped_exp
from jaxcop._numerics.arithmetic.logspace import expm1_ratio, log1p_ratio
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.arrays import Shape, as_factor, as_floats
from jaxcop._numerics.calculus.roots import find_root


@dataclass(frozen=True)
class Exponentials(Generator):
    weights: Array
    log_rates: Array

    def _moment(self, log_s: Array, n: Order) -> Scaled:
        logs = self.log_rates + log_s
        return Scaled(self.weights, as_factor(n, logs) * logs - capped_exp(logs)).sum()

    def _log_depth(self, log_s: Array) -> Array:
        """log(−log ψ), through 1 − ψ while that is small."""
        slope = jnp.sum(self.weights * jnp.exp(self.log_rates) * expm1_ratio(-capped_exp(self.log_rates + log_s)))
        complement = slope * capped_exp(log_s)
        near = (complement < 0.5) & (log_s + self.log_rates.min() < 0)
        ratio = slope * log1p_ratio(-jnp.where(near, complement, 0))
        return jnp.where(near, log_s, 0) + jnp.log(jnp.where(near, ratio, -self._moment(log_s, 0).log()))

    def log_phi(self, t: Point) -> Array:
        log_depth = log_depth_of(t)
        low, high = log_depth - self.log_rates.max() - 1, log_depth - self.log_rates.min() + 1
        guess = log_depth - jnp.log(jnp.sum(self.weights * jnp.exp(self.log_rates)))
        return find_root(lambda x: self._log_depth(x) - log_depth, *lax.stop_gradient((low, high, guess)))

    def psi(self, log_s: Array) -> Point:
        return point_at_depth(self._log_depth(log_s))

    def log_reach(self, t: Point) -> Array:
        return self._moment(self.log_phi(t), 1).log()

    def derivatives(self, top: int, like: Array) -> Derivatives:
        return lambda t, n: self._moment(self.log_phi(t), n)


class FrailtyMixture(Archimedean):
    """The Archimedean copula with ψ(s) = Σ wₖ exp(−rₖs), in any dimension.

    The weights lie on the simplex and the rates are positive. Such sums approximate every
    completely monotone ψ (Nelsen 2006, Lemma 4.6.5), so this learns a generator that cannot become
    invalid. A common factor in the rates changes nothing, so they have no standard errors.

    >>> round(float(jc.FrailtyMixture([0.5, 0.5], [1.0, 2.0]).cdf([0.375, 0.375])), 6)
    0.15625
    """

    weights: Array = parameter(Simplex())
    rates: Array = parameter(Interval(0, ends="()"), rank=1)
    _has_density = True
    _strict = True

    def __init__(self, weights: ArrayLike, rates: ArrayLike, dim: int = 2) -> None:
        shapes = as_floats(weights, "weights").shape, as_floats(rates, "rates").shape
        if shapes[0][-1:] != shapes[1][-1:]:
            raise ValueError(f"FrailtyMixture needs one rate for each weight, got shapes {shapes[0]} and {shapes[1]}.")
        super().__init__(dim, weights=weights, rates=rates)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        """Five equal weights, with rates spread more widely the stronger the dependence."""
        tau = jnp.clip(tau_from_spearman(spearman), 0.02, 0.7)
        steps = jnp.arange(-2, 3, dtype=spearman.dtype)
        return cls(jnp.full_like(steps, 0.2), jnp.exp(steps * jnp.sqrt(tau) / (1 - tau)), len(spearman))

    def _generator(self) -> Generator:
        return Exponentials(self.weights / self.weights.sum(), jnp.log(self.rates))

    def _sample(self, key: Array, shape: Shape) -> Array:
        fixed = lax.stop_gradient(self)

        def log_frailty(key: Array, shape: Shape) -> Array:
            return jax.random.choice(key, jnp.log(fixed.rates), shape, p=fixed.weights)

        return follow_level(self, sample_with_frailty(fixed, log_frailty, key, shape))
