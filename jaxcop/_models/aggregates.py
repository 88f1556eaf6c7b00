"""The sum, the maximum and the minimum of variables with given margins."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.progress import reported
from jaxcop._core.point import Point
from jaxcop._models.joint import Joint
from jaxcop._models.margins.base import Univariate, plain
from jaxcop._models.margins.foreign import as_margin
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import as_factor, as_floats, float_dtype, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.maxima import Search, maximum
from jaxcop._numerics.calculus.stieltjes import crowd_the_ends

Margins = tuple[Univariate, Univariate]


def as_level(level: ArrayLike, owner: str) -> Array:
    """Probabilities strictly between 0 and 1."""
    levels = as_floats(level, "level")
    if is_concrete(levels) and np.any((np.asarray(levels) <= 0) | (np.asarray(levels) >= 1)):
        raise ValueError(f"{owner} needs 0 < level < 1, got {level}.")
    return levels


def _quantile(margin: Univariate, p: Array) -> Array:
    """Kept far enough from the ends that heavy tails and their gradients stay finite."""
    return margin._quantile(Point.of(jnp.clip(p, epsilon(p) / 2, 1 - epsilon(p) / 2)))


def quantile_along(margin: Univariate, s: Array) -> Array:
    """A walk through the quantiles, for s in [0, 1], that lingers in the tails."""
    return _quantile(margin, crowd_the_ends(s))


def greatest(
    objective: Callable[..., Array], margins: Margins, argument: Any, swapped: Callable[..., Array] | None = None
) -> Array:
    """The maximum of `objective(first, second, argument, s)`, which walks along the first margin's quantiles.

    An optimum at an atom is a plateau of the walk along that atom's margin, and a cliff of the walk
    along the other. Only a plateau has the right gradient, so the margins with atoms lead. An objective
    that is not symmetric has a `swapped` form for when the second does.
    """
    walks = Partial(objective, *margins, argument), Partial(swapped or objective, *margins[::-1], argument)
    with_atoms = [k for k in (0, 1) if margins[k]._has_atoms]
    leaders = [k for k in with_atoms if margins[k]._is_discrete] or with_atoms or [0]
    return jnp.stack([maximum(Search(float_dtype(argument), points=257), walks[k])[0] for k in leaders]).max()


def _surely_below(first: Univariate, second: Univariate, z: Array, s: Array) -> Array:
    """F(x) + G(z − x) − 1, a share that is at most z under any copula."""
    x = quantile_along(first, s)
    return plain(second._point(z - x)) - plain(first._point(x).flip())


def _surely_above(first: Univariate, second: Univariate, z: Array, s: Array) -> Array:
    """1 − F(x−) − G(z − x), a share that exceeds z under any copula."""
    x = quantile_along(first, s)
    return plain(first._point_before(x).flip()) - plain(second._point(z - x))


def _makarov(margins: Margins, z: Array) -> tuple[Array, Array]:
    finite = jnp.where(jnp.isinf(z), 0, z)
    below, above = (jnp.maximum(greatest(share, margins, finite), 0) for share in (_surely_below, _surely_above))
    lower, upper = (
        nan_unless(~jnp.isnan(z), jnp.where(jnp.isinf(z), as_factor(z > 0, z), bound)) for bound in (below, 1 - above)
    )
    return lower, upper


def _worst_case(first: Univariate, second: Univariate, level: Array, s: Array) -> Array:
    """Less the sum of two quantiles whose upper tails hold 1 − level between them."""
    x = _quantile(first, level + (1 - level) * crowd_the_ends(s))
    return -x - _quantile(second, level + plain(first._point(x).flip()) - _rounding(second, level))


def _best_case(first: Univariate, second: Univariate, level: Array, s: Array) -> Array:
    """The sum of two quantiles whose lower tails hold `level` between them."""
    x = _quantile(first, level * crowd_the_ends(s) - _rounding(first, level))
    return x + _quantile(second, level - plain(first._point_before(x)) - _rounding(second, level))


def _rounding(margin: Univariate, level: Array) -> float:
    """A level that should equal a step of the cdf must not be rounded onto the next atom."""
    return 4 * epsilon(level) * margin._has_atoms


def _value_at_risk(margins: Margins, level: Array) -> tuple[Array, Array]:
    valid = (level > 0) & (level < 1)
    best, worst = (nan_unless(valid, greatest(case, margins, level)) for case in (_best_case, _worst_case))
    return best, -worst


@reported
@partial(jax.jit, static_argnums=0)
def _over_batch(single: Callable[..., Any], margins: Margins, argument: Array) -> tuple[Array, Array]:
    return vectorize(single, margins, argument, ranks=(0,))


def sum_bounds(margin_x: Any, margin_y: Any, z: ArrayLike) -> tuple[Array, Array]:
    """Makarov's `(lower, upper)` bounds on P(X + Y ≤ z), over all copulas of two margins.

    They are sup max(F(x) + G(z − x) − 1, 0) and inf min(F(x) + G(z − x), 1), over all x.

    >>> uniform = jc.margins.Uniform(0.0, 1.0)
    >>> [round(float(bound), 6) for bound in jc.sum_bounds(uniform, uniform, 1.25)]
    [0.25, 1.0]

    Reference: Nelsen, An Introduction to Copulas, Theorem 6.1.1.
    """
    margins = as_margin(margin_x, "sum_bounds"), as_margin(margin_y, "sum_bounds")
    return _over_batch(_makarov, margins, as_floats(z, "z"))


def value_at_risk_bounds(margin_x: Any, margin_y: Any, level: ArrayLike) -> tuple[Array, Array]:
    """The `(best, worst)` quantile of X + Y at a level such as 0.99, over all copulas of two margins.

    These invert `sum_bounds`: they are the supremum of F⁻¹(p) + G⁻¹(level − p), and the infimum of
    F⁻¹(p) + G⁻¹(1 + level − p).

    >>> uniform = jc.margins.Uniform(0.0, 1.0)
    >>> [round(float(bound), 6) for bound in jc.value_at_risk_bounds(uniform, uniform, 0.9)]
    [0.9, 1.9]

    Reference: Nelsen, An Introduction to Copulas, Theorems 6.1.1 and 6.1.2.
    """
    margins = as_margin(margin_x, "value_at_risk_bounds"), as_margin(margin_y, "value_at_risk_bounds")
    return _over_batch(_value_at_risk, margins, as_level(level, "value_at_risk_bounds"))


def _repeated(z: ArrayLike, dim: int) -> Array:
    values = jnp.asarray(as_floats(z, "z"))
    return jnp.broadcast_to(values[..., None], (*values.shape, dim))


def maximum_cdf(c: Copula, margins: Iterable[Any], z: ArrayLike) -> Array:
    """P(max X ≤ z) = C(F₁(z), …, F_d(z)).

    >>> float(jc.maximum_cdf(jc.Independence(), [jc.margins.Uniform(0.0, 1.0)] * 2, 0.5))
    0.25

    Reference: Nelsen, An Introduction to Copulas, Exercise 2.16.
    """
    return Joint(c, margins).cdf(_repeated(z, c.dim))


def minimum_cdf(c: Copula, margins: Iterable[Any], z: ArrayLike) -> Array:
    """P(min X ≤ z) = 1 − P(X > z in every coordinate).

    >>> float(jc.minimum_cdf(jc.Independence(), [jc.margins.Uniform(0.0, 1.0)] * 2, 0.5))
    0.75

    Reference: Nelsen, An Introduction to Copulas, Exercise 2.16.
    """
    return 1 - Joint(c, margins).survival(_repeated(z, c.dim))
