"""Median and quantile regression."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.arguments import as_axes, as_points
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived.conditionals import free_axes
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.progress import reported
from jaxcop._core.point import Point
from jaxcop._models.aggregates import as_level
from jaxcop._models.conditioning import atoms_in
from jaxcop._models.joint import Joint
from jaxcop._models.margins.real import Uniform
from jaxcop._numerics.arrays import as_floats, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.host_or_device import fetched


@reported
@partial(jax.jit, static_argnames="response")
def _regress(joint: Joint, x: Array, level: Array, response: int) -> Array:
    given = free_axes(joint.dim, (response,))

    def single(joint: Joint, x: Array, level: Array) -> Array:
        slots = [joint.margins[axis]._point(x[k]) for k, axis in enumerate(given)]
        slots.insert(response, Point.of(level))
        v = joint.copula._hinv(Point.stack(slots), given)
        valid = (level > 0) & (level < 1) & ~jnp.isnan(x).any() & ~jnp.isnan(v)
        valid &= ~jnp.any(atoms_in([joint.margins[axis] for axis in given], x))
        return nan_unless(valid, joint.margins[response]._quantile(Point.of(v)))

    return vectorize(single, joint, x, level, ranks=(1, 0))


def quantile_regression(
    c: Copula, x: ArrayLike, level: ArrayLike = 0.5, *, margins: Iterable[Any] | None = None, response: int = -1
) -> Array:
    """The quantile at `level` of one coordinate, by default the last, given that the others equal `x`.

    The default level gives the median regression. With two variables `x` holds the predictor's
    values, in any shape; with more it has shape `[..., dim − 1]`. `margins` puts both `x` and the
    result on the data's scale, and without them both are uniform. The predictors must be continuous.

    >>> normal = jc.margins.Normal(0.0, 1.0)
    >>> round(float(jc.quantile_regression(jc.Gaussian(0.6), 1.0, 0.975, margins=[normal, normal])), 4)
    2.168

    Reference: Nelsen, An Introduction to Copulas, section 5.5.
    """
    dim = require_copula(c, "quantile_regression").dim
    (axis,) = as_axes([response], dim, "response")
    predictors = as_floats(x, "x")[..., None] if dim == 2 else as_points(x, dim - 1, "x")
    zero = predictors.dtype.type(0)
    joint = Joint(c, [Uniform(zero, zero + 1)] * dim if margins is None else margins)
    for place, k in enumerate(free_axes(dim, (axis,))):
        margin, column = joint.margins[k], fetched(predictors, np)[..., place] if is_concrete(predictors) else None
        if margin._is_discrete or (column is not None and margin._is_atom(column).any()):
            fault = "is discrete" if margin._is_discrete else "has an atom at one of these values"
            raise ValueError(
                f"Regression needs continuous predictors, but margin {k} {fault}. "
                "Take quantiles of Joint(c, margins).sample(key, n, given=...) instead."
            )
    return _regress(joint, predictors, as_level(level, "quantile_regression"), axis)
