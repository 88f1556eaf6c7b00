"""One copula in the place of another's argument."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._analysis.axioms import check
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.evaluate import cdf_at
from jaxcop._families.from_cdf import from_cdf
from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless

_CELLS = 2**15


def _nested_cdf(outer: Copula, inner: Copula, u: Array) -> Array:
    value = cdf_at(outer, jnp.concatenate([cdf_at(inner, u[: inner.dim])[None], u[inner.dim :]]))
    return nan_unless(outer._is_valid() & inner._is_valid(), value)


def _nested(outer: Copula, inner: Copula, owner: str) -> Copula:
    if require_copula(outer, owner).batch_shape or require_copula(inner, owner).batch_shape:
        raise ValueError(f"{owner} needs two single copulas. For a batch, use vmap.")
    return from_cdf(Partial(_nested_cdf, outer, inner), outer.dim + inner.dim - 1)


def _passes(c: Copula) -> Array:
    return check(c, grid=max(2, round(_CELLS ** (1 / c.dim)))).is_copula


def can_nest(outer: Copula, inner: Copula) -> Array:
    """Whether outer(inner(u, v), w) is a copula on a grid: the book's direct compatibility of `inner` with `outer`.

    Passing is evidence, not proof.

    Reference: Nelsen, An Introduction to Copulas, Theorem 3.5.1.
    """
    return _passes(_nested(outer, inner, "can_nest"))


def nest(outer: Copula, inner: Copula) -> Copula:
    """The copula outer(inner(u, v), w), in any dimensions. It raises if a concrete pair fails `can_nest`.

    The result is a `from_cdf`. For Archimedean copulas `Nested` is faster, and can be fitted and saved.

    Reference: Nelsen, An Introduction to Copulas, Example 3.29.
    """
    c = _nested(outer, inner, "nest")
    passes = _passes(c)
    if not is_concrete(passes):
        return from_cdf(Partial(_guarded, passes, outer, inner), c.dim)
    if not np.all(passes):
        raise ValueError(f"{outer!r} holding {inner!r} gives some box a negative volume. Join them in a Vine instead.")
    return c


def _guarded(passes: Array, outer: Copula, inner: Copula, u: Array) -> Array:
    return nan_unless(passes, _nested_cdf(outer, inner, u))
