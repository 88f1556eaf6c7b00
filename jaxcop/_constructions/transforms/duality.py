"""The dual and the co-copula: probabilities that at least one coordinate is small, or large."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.transforms.symmetries import reflect
from jaxcop._core import evaluate
from jaxcop._core.arguments import as_points
from jaxcop._core.copula import Copula, require_copula
from jaxcop._numerics.arithmetic.floats import clamp


@evaluate.batched(1)
def _any_below(c: Copula, u: Array) -> Array:
    if c.dim == 2:  # this form keeps its digits near the origin
        return jnp.sum(clamp(u), -1) - evaluate.cdf_at(c, u)
    return 1 - evaluate.survival_at(c, u)


def dual(c: Copula, u: ArrayLike) -> Array:
    """P(Uₖ ≤ uₖ for some k), which for two variables is u + v − C(u, v). Nelsen (2006), 2.6.

    >>> float(jc.dual(jc.Independence(), [0.5, 0.5]))
    0.75
    """
    return _any_below(c, as_points(u, require_copula(c, "dual").dim))


def co_copula(c: Copula, u: ArrayLike) -> Array:
    """1 − C(1 − u), which is P(Uₖ > 1 − uₖ for some k). Nelsen (2006), 2.6.

    >>> float(jc.co_copula(jc.Comonotone(), [0.25, 0.5]))
    0.5
    """
    return dual(reflect(c, range(require_copula(c, "co_copula").dim)), u)
