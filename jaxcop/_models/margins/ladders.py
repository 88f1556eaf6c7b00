"""Values that span a margin from one far tail to the other, for sums and integrals over it."""

import math
from collections.abc import Iterator
from functools import cache
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.discrete import Empirical
from jaxcop._numerics.arithmetic.floats import epsilon, tiny

# Of a discrete law, this finds every atom while the standard deviation is below about 125.
DISCRETE_RUNGS = 2049
_CONTINUOUS_RUNGS = 257


def deepest(like: Array) -> float:
    """The smallest tail probability that leaves room for arithmetic."""
    return tiny(like) ** 0.9


@cache
def spread_logits(count: int, depth: float) -> np.ndarray:
    """Of an odd count of levels from `depth` to 1 − depth, whose normal scores are evenly spaced."""
    scores = np.linspace(0, -NormalDist().inv_cdf(depth), count // 2 + 1)
    tails = np.array([math.erfc(score / math.sqrt(2)) / 2 for score in scores])
    upper = np.log1p(-tails) - np.log(tails)
    return np.concatenate([-upper[:0:-1], upper])


def quantiles(margin: Univariate, logits: Array) -> Array:
    return jax.vmap(lambda logit: margin._quantile(Point.from_logit(logit)))(logits)


def rungs(margin: Univariate, like: Array) -> Array:
    """The quantiles of an unbatched margin at `spread_logits`, with no derivative."""
    count, depth = (DISCRETE_RUNGS, 4 * epsilon(like)) if margin._is_discrete else (_CONTINUOUS_RUNGS, deepest(like))
    return quantiles(lax.stop_gradient(margin), jnp.asarray(spread_logits(count, depth), like.dtype))


def _landmarks(margin: Univariate, like: Array) -> Iterator[Array]:
    if isinstance(margin, Empirical):
        yield margin.x
        return
    yield jnp.stack([jnp.asarray(end, like.dtype) for end in margin._extremes])
    for part in margin._parts():
        if isinstance(part, Univariate):
            yield from _landmarks(part, like)


def stops(margin: Univariate, like: Array) -> Array:
    """Sorted values, some repeated, that include its atoms and the ends of any gaps in its support."""
    values = jnp.concatenate(list(_landmarks(margin, like)))
    if not isinstance(margin, Empirical):
        values = jnp.concatenate([values, rungs(margin, like)])
    is_finite = jnp.isfinite(values)
    return jnp.sort(jnp.where(is_finite, values, jnp.max(jnp.where(is_finite, values, -jnp.inf))))
