"""Kendall's tau, Spearman's rho and the tail coefficients, without integrating the cdf."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.derived.concordance import from_agreement
from jaxcop._core.derived.incomplete_rows import Kind
from jaxcop._core.parameters.correlation import cholesky, reordered
from jaxcop._core.point import Point
from jaxcop._families.elliptical.copulas import StudentT
from jaxcop._families.elliptical.sequential import Link, pick
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw
from jaxcop._families.skew_t import margin
from jaxcop._families.skew_t.observed import Observed
from jaxcop._families.skew_t.scores import chance_below, from_score, origin
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.calculus.quadrature import tanh_sinh

_NODES, _REACH = 61, 2.9


def kendall_tau(df: Array, matrix: Array) -> Array:
    """From the chance that one draw is below another in every coordinate, as an integral over one angle γ.

    Their difference is a multiple of δ R cos γ plus normal noise of covariance Ω − δδᵀ, where R² is χ²₂. So given γ
    that chance is a t probability with df 2. The density of γ is symmetric about π/2, and below that it is
    2/π T(−√df cot 2γ), which steps at π/4 if df is large.
    """
    skew, law, noise_law = matrix[-1, :-1], StudentLaw(df), StudentLaw(jnp.full_like(df, 2))
    spreads = jnp.sqrt((1 - skew) * (1 + skew))
    noise = StudentT((matrix[:-1, :-1] - jnp.outer(skew, skew)) / jnp.outer(spreads, spreads), noise_law.df)
    rule = tanh_sinh(_NODES, _REACH)
    angles = np.concatenate([rule.nodes, 1 + rule.nodes]) * math.pi / 4
    columns = np.cos(angles), -1 / np.tan(2 * angles), np.tile(rule.weights, 2)
    cosines, cotangents, weights = (jnp.asarray(column, df.dtype) for column in columns)

    def cdf(law: StudentLaw, x: Array) -> Point:
        return jax.vmap(lambda x: law.probability(law.scaled(x, 0 * x)))(x)

    def below(cosine: Array) -> Array:
        return noise._cdf(cdf(noise_law, math.sqrt(2) * cosine * skew / spreads))

    chances = lax.map(jax.checkpoint(below), jnp.concatenate([cosines, -cosines])).reshape(2, -1).sum(0)
    return from_agreement(jnp.sum(weights * cdf(law, jnp.sqrt(df) * cotangents).value * chances), len(skew))


def spearman_rho(df: Array, matrix: Array) -> Array:
    """12 E[(U − ½)(V − ½)], in polar coordinates of the uncorrelated pair.

    The integrand is steep only across the rays on which a coordinate, or the latent one's mean, is 0. Panels end there.
    """
    law, factor = StudentLaw(df), cholesky(matrix)
    nodes, _, weights = tanh_sinh(_NODES, _REACH).cast(df.dtype)
    rows = lax.stop_gradient(factor)
    rays = jnp.sort((jnp.arctan2(rows[:, 1], rows[:, 0]) + math.pi / 2) % math.pi)
    widths = jnp.diff(rays, append=rays[:1] + math.pi)
    angles = (rays[:, None] + widths[:, None] * nodes[None]).ravel()
    shares = jnp.outer(widths, weights).ravel() / math.pi
    directions = jnp.stack([jnp.cos(angles), jnp.sin(angles)], -1)
    later, scale = law.after(2)

    def term(direction: Array, score: Array) -> Array:
        radius = from_score(df, score)
        means = jnp.sum(factor[:, :2] * direction[None], -1) * radius.mantissa
        u, v = (margin.probability(df, matrix[2, k], law.scaled(means[k], radius.exponent)).value for k in (0, 1))
        latent = Link(later, means[2], scale * factor[2, 2], radius.exponent)
        return (u - 0.5) * (v - 0.5) * chance_below(latent, origin(score)).complement

    scores = jnp.asarray(np.sqrt(-2 * np.log(tanh_sinh(_NODES, _REACH).nodes)), df.dtype)
    terms = jax.vmap(jax.vmap(term, (None, 0)), (0, None))(jnp.concatenate([directions, -directions]), scores)
    return 12 * jnp.sum(jnp.outer(jnp.tile(shares, 2), weights) * terms)


def lower_tail(df: Array, matrix: Array) -> Array:
    """The sum over the coordinates of P(the others are further out | this one is far out).

    Far out, each margin's tail is a multiple of Student's, which fixes the ratios of their quantiles.
    """
    dim, depth = len(matrix) - 1, -math.log(epsilon(df))
    far = jnp.sqrt(2 * depth * df)  # the score whose exponent is this depth
    log_multiples = jax.vmap(lambda skew: margin.log_tilt(df, skew, jnp.bool_(True), far))(matrix[-1, :-1])
    exponents = depth + (log_multiples - lax.stop_gradient(jnp.min(log_multiples))) / df
    below: Kind = "below"

    def others_further(order: Array) -> Array:
        x = Scaled(jnp.full(dim, -jnp.sqrt(df)), exponents[order[:-1]])
        first, others = Observed.of(df, reordered(matrix, order), pick(x, slice(1))), pick(x, slice(1, None))
        if dim > 2:
            return first.box(others, others, (below,) * (dim - 1))
        return first.last_between(others, others, False)[1].value

    return jax.vmap(others_further)(jnp.array([[*np.roll(np.arange(dim), k), dim] for k in range(dim)])).sum()
