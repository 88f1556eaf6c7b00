"""Pearson's correlation, and what two margins allow of it and of their distance."""

import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._analysis.distances import as_exponent
from jaxcop._analysis.measures import compiled
from jaxcop._core.parameters.module import Module
from jaxcop._families.basic import Comonotone, Countermonotone
from jaxcop._models.covariance import covariance
from jaxcop._models.joint import Joint
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.foreign import Foreign, as_margin
from jaxcop._models.margins.ladders import deepest, quantiles, stops
from jaxcop._models.spread import NEGLIGIBLE
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arrays import float_dtype, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.quadrature import gauss_legendre

_PANELS = 2048


def pearson_correlation(joint: Joint) -> Array:
    """The correlation matrix `[..., dim, dim]` of a `Joint`, from `covariance`. A constant variable gives NaN.

    Reference: Nelsen, An Introduction to Copulas, Exercises 5.26 and 5.27.
    """
    matrix = covariance(joint)
    spreads = jnp.sqrt(jnp.diagonal(matrix, axis1=-2, axis2=-1))
    return matrix / spreads[..., None] / spreads[..., None, :]


def pearson_bounds(margin_x: Any, margin_y: Any) -> tuple[Array, Array]:
    """The `(least, greatest)` correlation that two margins can have, which W and M attain.

    Reference: Nelsen, An Introduction to Copulas, Exercise 5.26.
    """
    margins = as_margin(margin_x, "pearson_bounds"), as_margin(margin_y, "pearson_bounds")
    least, greatest = (pearson_correlation(Joint(c, margins))[..., 0, 1] for c in (Countermonotone(), Comonotone()))
    return least, greatest


def _may_stall(margin: Module) -> bool:
    """Whether its quantile function may stop at the last float below 1."""
    return isinstance(margin, Foreign) or any(map(_may_stall, margin._parts()))


def _steps(margin: Univariate, like: Array) -> Array:
    """The logits at which its quantile function may jump."""
    if not margin._has_atoms and not margin._parts():
        return jnp.zeros(0, like.dtype)
    x = lax.stop_gradient(stops(margin, like))
    hooks = [margin._point] + [margin._point_before] * (margin._has_atoms and not margin._is_discrete)
    return jnp.concatenate([jax.vmap(hook)(x).logit for hook in hooks])


def _mean_distance(margins: tuple[Univariate, Univariate], sign: int, p: float) -> Array:
    """∫ |F⁻¹(u) − G⁻¹(v)|ᵖ du, where logit v = sign · logit u, on panels that end at every jump."""
    like = jnp.zeros((), float_dtype(margins))
    is_shallow = any(map(_may_stall, margins))
    reach = -math.log(4 * epsilon(like) if is_shallow else deepest(like) ** 0.5)
    regular = jnp.asarray(np.sinh(np.linspace(-1, 1, _PANELS + 1) * math.asinh(reach)), like.dtype)
    jumps = jnp.concatenate([_steps(margins[0], like), sign * _steps(margins[1], like)])
    edges = jnp.sort(jnp.concatenate([regular, jnp.clip(jumps, -reach, reach)]))
    nodes, _, weights = gauss_legendre(2).cast(like.dtype)
    widths = jnp.diff(edges)[:, None]
    inner = (edges[:-1, None] + widths * nodes[None]).ravel()
    logits = jnp.concatenate([inner, jnp.array([-reach, 3 - reach, reach, reach - 3], like.dtype)])
    first, second = (
        quantiles(margin, (lax.stop_gradient(logits) if margin._is_discrete else logits) * own)
        for margin, own in zip(margins, (1, sign), strict=True)
    )
    gaps = jnp.abs(first - second)
    is_apart = gaps > tiny(gaps)
    log_density = -jnp.abs(logits) - 2 * jnp.log1p(jnp.exp(-jnp.abs(logits)))
    terms = jnp.where(is_apart, jnp.exp(p * jnp.log(jnp.where(is_apart, gaps, 1)) + log_density), 0)
    total = jnp.sum(terms[:-4] * (widths * weights[None]).ravel())
    last, before = terms[-4::2], terms[-3::2]
    decay = jnp.fmax(jnp.log(before / last) / 3, 1e-4)
    return nan_unless(jnp.isfinite(total) & jnp.all(last <= NEGLIGIBLE[like.dtype.name] * decay * total), total)


def _both_distances(margins: tuple[Univariate, Univariate], p: float) -> tuple[Array, Array]:
    return _mean_distance(margins, 1, p), _mean_distance(margins, -1, p)


def distance_bounds(margin_x: Any, margin_y: Any, p: float = 1) -> tuple[Array, Array]:
    """The `(least, greatest)` E|X − Y|ᵖ over all copulas, for a concrete p ≥ 1. M and W attain them.

    The least is the p-th power of the Wasserstein distance. One that is infinite, or too far out in
    the tails to integrate, is NaN, with a warning outside `jit`.

    Reference: Nelsen, An Introduction to Copulas, Exercise 6.5.
    """
    margins = as_margin(margin_x, "distance_bounds"), as_margin(margin_y, "distance_bounds")
    bounds = compiled(_both_distances, margins, p=as_exponent(p, "distance_bounds", finite=True))
    if is_concrete(bounds) and np.isnan(bounds).any():
        message = f"A bound is NaN, since the margins' moments of order {p} are infinite or beyond this precision."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return bounds
