"""Generators whose ψ″(0) vanishes at one end of their domain, and with it the density at (1, 1)."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._archimedean.generators.base import Derivatives, Generator, Order
from jaxcop._archimedean.generators.composed import Bend, BoxCox
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.calculus.quadrature import gauss_legendre


class Straightening(Generator):
    """It states ψ″, which the general formulas would find near there as a difference of equals."""

    def convexity(self, t: Point) -> Array:
        """ψψ″/ψ′², from terms that are all positive."""
        raise NotImplementedError

    def drop(self, anchor: Point, log_gain: Array) -> Array:
        """How far log t falls in `advance`."""
        raise NotImplementedError

    def derivatives(self, top: int, like: Array) -> Derivatives:
        general = self.power_derivatives(top, jnp.ones((), like.dtype))

        def evaluate(t: Point, n: Order) -> Scaled:
            second = Scaled.of(self.convexity(t)).times_exp(2 * self.log_reach(t) - t.log)
            return Scaled.where(n == 2, second, general(t, n))

        return evaluate if top > 1 else general

    def flattening(self, anchor: Point, log_gain: Array) -> Array:
        drop, (nodes, _, weights) = self.drop(anchor, log_gain), gauss_legendre(6).cast(log_gain.dtype)
        return drop * jnp.sum(weights * jax.vmap(self.convexity)(Point.from_log(anchor.log - drop * nodes)))


class BentBoxCox(Straightening, Bend):
    inner: BoxCox

    def drop(self, anchor: Point, log_gain: Array) -> Array:
        for layer in (self, self.inner):
            log_gain = layer.inward_step(anchor, log_gain)[0]
        return self.inner.inner.flattening(anchor, log_gain)  # for −log t the two are one


class PowerOfLog(BentBoxCox):
    """φ = ((1 − log t)^θ − 1)/θ."""

    def __init__(self, theta: Array) -> None:
        super().__init__(BoxCox(0), p=1, q=theta)

    def convexity(self, t: Point) -> Array:
        return (self.q - t.log) / (1 - t.log)
