"""An elliptical vector as a chain: each coordinate given those before it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._families.elliptical.spherical import Law, Scaled
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import largest, total
from jaxcop._numerics.host_or_device import matmul


class Link(NamedTuple):
    """A coordinate given the past: (mean + scale · T) · exp(exponent), with T of the law `law`."""

    law: Law
    mean: Array
    scale: Array
    exponent: Array

    def standardize(self, x: Scaled) -> Scaled:
        """The T that gives the coordinate x."""
        gap = x.exponent - self.exponent
        extra = lax.stop_gradient(jnp.maximum(gap, 0))
        return self.law.scaled((x.mantissa * jnp.exp(gap - extra) - self.mean * jnp.exp(-extra)) / self.scale, extra)

    def locate(self, law: Law, t: Scaled) -> Scaled:
        """The coordinate, of the unconditional `law`, that T gives."""
        return law.scaled(self.mean * jnp.exp(-t.exponent) + self.scale * t.mantissa, self.exponent + t.exponent)


def shifted(past: Array, newest: Array) -> Array:
    return jnp.concatenate([newest[None], past[:-1]])


class Chain(NamedTuple):
    """Coordinate j is rows[j] · memory + spreads[j] · z, for fresh noise z. The memory then gains gains[j] · z.

    With no gains, the memory is the last few coordinates.
    """

    rows: Array
    spreads: Array
    gains: Array | None

    @staticmethod
    def of_factor(factor: Array) -> "Chain":
        """From a Cholesky factor. The memory is all the noise so far."""
        return Chain(factor, jnp.diag(factor), jnp.eye(len(factor), dtype=factor.dtype))

    @staticmethod
    def of_factors(loadings: Array, covariance: Array, own: Array) -> "Chain":
        """For diag(own) + loadings · covariance · loadingsᵀ. The memory is the factors' conditional mean."""

        def learn(covariance: Array, item: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            shared = matmul(covariance, item[0])
            spread = jnp.sqrt(item[1] + total(item[0] * shared))
            return covariance - jnp.outer(shared, shared) / spread**2, (spread, shared / spread)

        return Chain(loadings, *loops.scan(learn, covariance, (loadings, own))[1])


class Past(NamedTuple):
    """A chain's memory, as `memory` · exp(exponent). A `step` is one coordinate's entry of the chain."""

    memory: Array
    exponent: Array

    def link(self, law: Law, count: Array | int, step: Chain) -> Link:
        later, scale = law.after(count)
        return Link(later, total(step.rows * self.memory), step.spreads * scale, self.exponent)

    def extend(self, law: Law, count: Array | int, step: Chain, t: Scaled) -> "Past":
        memory, z = self.memory * jnp.exp(-t.exponent), t.mantissa * law.after(count)[1]
        if step.gains is None:
            return Past(shifted(memory, total(step.rows * memory) + step.spreads * z), self.exponent + t.exponent)
        return Past(memory + step.gains * z, self.exponent + t.exponent)


def pick(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def walk(
    law: Law, chain: Chain, past: Past, start: int, step: Callable[[Link, Any], tuple[Scaled, Any]], inputs: Any
) -> tuple[Past, Any]:
    """Visit coordinates from `start` on, one for each entry of `inputs`.

    `step(link, input)` returns that coordinate's T, and an output to be stacked.
    """
    count = len(jax.tree.leaves(inputs)[0])
    if count == 0:
        return past, None

    def advance(past: Past, item: tuple[Any, ...]) -> tuple[Past, Any]:
        k, own, value = item
        t, output = step(past.link(law, k, own), value)
        return past.extend(law, k, own, t), output

    items = jnp.arange(start, start + count, dtype=chain.rows.dtype), pick(chain, slice(start, start + count)), inputs
    if count == 1:
        past, output = advance(past, pick(items, 0))
        return past, pick(output, None)
    return loops.scan(advance, past, items)


def after_observing(law: Law, chain: Chain, x: Scaled, output: Callable[[Law, Scaled], Any]) -> tuple[Past, Any]:
    """The past after the leading coordinates x, and `output` of the law and T of all but the first."""

    def step(link: Link, x: Scaled) -> tuple[Scaled, Array]:
        t = link.standardize(x)
        return t, output(link.law, t)

    nothing = Past(jnp.zeros_like(chain.rows[0]), jnp.zeros_like(x.exponent[0]))
    return walk(law, chain, nothing.extend(law, 0, pick(chain, 0), pick(x, 0)), 1, step, pick(x, slice(1, None)))


def observe(law: Law, chain: Chain, u: Point) -> tuple[Past, Any]:
    """With their conditional probabilities."""
    return after_observing(law, chain, quantiles(law, u), lambda law, t: law.probability(t).value)


def quantiles(law: Law, u: Point) -> Scaled:
    return u._map(law.quantile)


def common_exponent(x: Scaled) -> tuple[Array, Array]:
    """A vector divided by exp(exponent), and that exponent."""
    exponent = lax.stop_gradient(largest(x.exponent))
    return x.mantissa * jnp.exp(x.exponent - exponent), exponent
