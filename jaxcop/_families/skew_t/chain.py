"""The Rosenblatt transforms: each coordinate given those before it, in one loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.point import Point
from jaxcop._families.elliptical.sequential import Chain, after_observing, pick
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw
from jaxcop._families.skew_t import margin
from jaxcop._families.skew_t.conditional import Conditional
from jaxcop._numerics import loops


def _after(
    df: Array, factor: Array, known: Scaled, step: Callable[[Conditional, Any], tuple[Scaled, Array]], inputs: Any
) -> Array:
    """Visit the coordinates that follow the known ones. `step` gives each one standardised, and an output."""
    law, latent, count = StudentLaw(df), factor[-1], len(known.mantissa)
    past = after_observing(law, chain := Chain.of_factor(factor), known, lambda *_: None)[0]
    # The latent coordinate's spread, before each of the others is seen.
    spreads = jnp.sqrt(jnp.cumsum(latent[::-1] ** 2)[::-1])

    def advance(past: Any, item: tuple[Any, ...]) -> tuple[Any, Array]:
        (k, own, latent_spread, loading), value = item
        links = past.link(law, k, own), past.link(law, k, Chain(latent, latent_spread, None))
        t, output = step(Conditional(*links, loading / latent_spread), value)
        return past.extend(law, k, own, t), output

    rows = (jnp.arange(len(factor), dtype=factor.dtype), chain, spreads, latent)
    return loops.scan(advance, past, (pick(rows, slice(count, -1)), inputs))[1]


def rosenblatt(df: Array, skew: Array, factor: Array, u: Point) -> Array:
    """`factor` is the Cholesky factor of the bordered matrix."""

    def step(conditional: Conditional, x: Scaled) -> tuple[Scaled, Array]:
        t = conditional.link.standardize(x)
        return t, jax.nn.sigmoid(conditional.logit(t))

    x, _ = margin.quantiles(df, skew, u)
    return jnp.concatenate([u.value[:1], _after(df, factor, pick(x, slice(1)), step, pick(x, slice(1, None)))])


def inverted(df: Array, conditional: Conditional, skew: Array, logit: Array) -> tuple[Scaled, Point]:
    """A conditional quantile: standardised, and as a coordinate of the copula."""
    t = conditional.quantile(logit)
    return t, margin.probability(df, skew, conditional.link.locate(StudentLaw(df), t))


def _drawn(df: Array, conditional: Conditional, item: tuple[Array, Array]) -> tuple[Scaled, Array]:
    t, u = inverted(df, conditional, *item)
    return t, u.value


def inverse_rosenblatt(df: Array, skew: Array, factor: Array, w: Point, known: int) -> Array:
    x, _ = margin.quantiles(df, skew[:known], w[:known])
    drawn = _after(df, factor, x, partial(_drawn, df), (skew[known:], w[known:].logit))
    return jnp.concatenate([w.value[:known], drawn])
