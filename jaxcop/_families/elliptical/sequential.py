"""An elliptical vector as a chain: each coordinate given those before it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._families.elliptical.spherical import Law, Scaled
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import total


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


class Past(NamedTuple):
    """The uncorrelated coordinates so far, as `spherical` · exp(exponent), padded with zeros."""

    spherical: Array
    exponent: Array

    def link(self, law: Law, count: Array | int, row: Array, spread: Array) -> Link:
        """The next coordinate, with this row of the Cholesky factor and this residual spread."""
        later, scale = law.after(count)
        return Link(later, total(row * self.spherical), spread * scale, self.exponent)

    def extend(self, law: Law, count: Array | int, t: Scaled) -> "Past":
        slot = jnp.arange(len(self.spherical), dtype=jnp.result_type(count)) == count
        spherical = jnp.where(slot, t.mantissa * law.after(count)[1], self.spherical * jnp.exp(-t.exponent))
        return Past(spherical, self.exponent + t.exponent)


def pick(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def begin(law: Law, dim: int, first: Scaled) -> Past:
    """The past that holds only the first coordinate."""
    return Past(jnp.zeros(dim, first.mantissa.dtype), jnp.zeros_like(first.exponent)).extend(law, 0, first)


def walk(
    law: Law,
    factor: Array,
    past: Past,
    start: int,
    step: Callable[[Link, Any], tuple[Scaled, Any]],
    inputs: Any,
) -> tuple[Past, Any]:
    """Visit coordinates from `start` on, one for each entry of `inputs`.

    `step(link, input)` returns that coordinate's T, and an output to be stacked.
    """
    count = len(jax.tree.leaves(inputs)[0])
    if count == 0:
        return past, None

    def advance(past: Past, item: tuple[Any, ...]) -> tuple[Past, Any]:
        k, row, spread, value = item
        t, output = step(past.link(law, k, row, spread), value)
        return past.extend(law, k, t), output

    rows = slice(start, start + count)
    items = (jnp.arange(len(factor), dtype=factor.dtype)[rows], factor[rows], jnp.diag(factor)[rows], inputs)
    if count == 1:
        past, output = advance(past, pick(items, 0))
        return past, pick(output, None)
    return loops.scan(advance, past, items)


def observe(law: Law, factor: Array, u: Point) -> tuple[Past, Any]:
    """The past after the leading coordinates `u`, and the conditional probabilities of all but the first."""

    def step(link: Link, x: Scaled) -> tuple[Scaled, Array]:
        t = link.standardize(x)
        return t, link.law.probability(t).value

    x = quantiles(law, u)
    return walk(law, factor, begin(law, len(factor), pick(x, 0)), 1, step, pick(x, slice(1, None)))


def quantiles(law: Law, u: Point) -> Scaled:
    return u._map(law.quantile)
