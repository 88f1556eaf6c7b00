"""What generators say of their copulas' order, dependence and limits, and whether a family is ordered."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._analysis.measures import compiled
from jaxcop._analysis.properties import is_more_concordant
from jaxcop._archimedean.conditional_laws import pool
from jaxcop._archimedean.copula import Archimedean
from jaxcop._archimedean.generators.base import Generator, vanishes
from jaxcop._archimedean.generators.composed import NegativeLog
from jaxcop._core.arguments import as_within
from jaxcop._core.copula import Copula
from jaxcop._core.parameters.functions import call_scalar
from jaxcop._core.point import Point
from jaxcop._curves.conditions import CELLS, tolerance
from jaxcop._families.shocks.durante import Durante
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log1mexp
from jaxcop._numerics.arrays import as_floats
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.limits import limit_at_zero
from jaxcop._theory.level_sets import require_archimedean

_LOGITS = np.linspace(-7, 7, 97)


def _steps(generator: Generator, t: Point) -> tuple[Array, Array, Array]:
    """The changes in log φ and in log |φ′| from each tick to the next, and a bound on their rounding."""
    values, reaches = jax.vmap(generator.log_ratio)(t[1:], t[:-1]), jax.vmap(generator.log_reach)(t)
    noise = epsilon(values) ** (2 / 3) * (1 + jnp.abs(values) + jnp.abs(reaches[1:]))
    return values, values - jnp.diff(reaches), noise


def _never_negative(x: Array) -> Array:
    """A generator may overflow at the outer ticks, but most of them must be read."""
    return ~jnp.any(x < 0) & (2 * jnp.isnan(x).sum() < x.size)


def _order(first: Generator, second: Generator, t: Point) -> dict[str, Array]:
    def excess(u: Point, v: Point) -> Array:
        """log((f(x) + f(y))/f(x + y)), at x = φ₂(u) and y = φ₂(v)."""
        whole = pool(second, Point.stack([u, v]))[0]
        inside = jnp.logaddexp(first.log_ratio(u, whole), first.log_ratio(v, whole))
        on_zero_set = jnp.logaddexp(first.log_phi(u), first.log_phi(v)) - first.log_at_zero(u.value)
        return jnp.where(vanishes(whole), on_zero_set, inside)

    (values, slopes, noise), (other_values, other_slopes, other_noise) = _steps(first, t), _steps(second, t)
    excesses = jax.vmap(jax.vmap(excess, (0, None)), (None, 0))(t, t)
    return {
        "subadditive": _never_negative(excesses + 2 * jnp.pad(noise, (0, 1), "edge")[None]),
        "rising_ratio": _never_negative(values - other_values + noise + other_noise),
        "concave": _never_negative(slopes - other_slopes + noise + other_noise),
    }


def _ticks(c: Copula) -> Point:
    return Point.from_logit(jnp.asarray(_LOGITS, c._dtype))


def _archimedean_order(pair: tuple[Archimedean, Archimedean]) -> dict[str, Array]:
    return _order(pair[0]._generator(), pair[1]._generator(), _ticks(pair[0]))


def _durante_order(pair: tuple[Durante, Durante]) -> dict[str, Array]:
    t = jnp.arange(1, CELLS, dtype=pair[0]._dtype) / CELLS
    f, g = (jax.vmap(partial(call_scalar, c.f))(t) for c in pair)
    return {"below": jnp.all(f <= g + tolerance(t))}


def _verdicts(single: Callable[..., dict[str, Array]], model: Any) -> dict[str, Array]:
    return compiled(single, lax.stop_gradient(model))


def order_criteria(smaller: Copula, larger: Copula) -> dict[str, Array]:
    """Which criteria on the generators for `smaller` ≺ `larger` hold on a grid. Passing is evidence, not proof.

    For two bivariate Archimedean copulas, with f = φ₁ ∘ ψ₂, each of these implies the one before:

    - "subadditive": f(x + y) ≤ f(x) + f(y), which is the order itself (Nelsen 2006, Theorem 4.4.2);
    - "rising_ratio": φ₁/φ₂ never falls (Corollary 4.4.5);
    - "concave": f is concave, or equally φ₁′/φ₂′ never falls (Corollaries 4.4.4 and 4.4.6).

    For two `Durante` copulas of any one dimension there is "below": f₁ ≤ f₂, which is the order itself.

    >>> bool(jc.theory.order_criteria(jc.Gumbel(1.5), jc.Gumbel(2.0))["concave"])
    True
    """
    if isinstance(smaller, Durante) and isinstance(larger, Durante):
        if smaller.dim != larger.dim:
            raise ValueError(f"order_criteria needs copulas of one dimension, got {smaller.dim} and {larger.dim}.")
        return _verdicts(_durante_order, (smaller, larger))
    if not (isinstance(smaller, Archimedean) and isinstance(larger, Archimedean)):
        raise TypeError(
            f"order_criteria needs two Archimedean or two Durante copulas, got {smaller!r} and {larger!r}. "
            "is_more_concordant compares any two."
        )
    return _verdicts(_archimedean_order, tuple(require_archimedean(c, "order_criteria") for c in (smaller, larger)))


def _dependence(c: Archimedean) -> dict[str, Array]:
    generator, t = c._generator(), _ticks(c)
    order, (values, slopes, noise) = _order(NegativeLog(), generator, t), _steps(generator, t)
    # The secants of log |ψ′| against s, in logarithms and each in units of φ at its own first tick.
    secants, errors = jnp.log(jnp.maximum(-slopes, noise)) - log1mexp(values), noise / jnp.maximum(-slopes, noise)
    is_log_convex = _never_negative(jnp.diff(secants) - values[:-1] + errors[1:] + errors[:-1] + noise[1:])
    pqd = order["subadditive"] & (generator.log_at_zero(t.value[0]) == jnp.inf)
    ltd = pqd & order["concave"]
    return {"pqd": pqd, "ltd": ltd, "si": ltd & is_log_convex}


def dependence_criteria(c: Archimedean) -> dict[str, Array]:
    """A bivariate Archimedean copula's positive dependence, from tests of its ψ on a grid.

    "pqd" holds if −log ψ is subadditive; "ltd", which here is also LCSD, if log ψ is convex; and "si" if log |ψ′| is
    convex. All fail if φ(0) is finite.

    >>> bool(jc.theory.dependence_criteria(jc.Frank(2.0))["si"])
    True

    Reference: Nelsen, An Introduction to Copulas, Exercise 5.34.
    """
    return _verdicts(_dependence, require_archimedean(c, "dependence_criteria"))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _limit(family: Callable[[Array], Archimedean], start: float, end: float, s: Array, t: Array) -> Array:
    def ratio(s: Array, t: Array, gap: Array) -> Array:
        theta = start + math.copysign(1, end) * (1 / gap - 1) if math.isinf(end) else end + (start - end) * gap
        c, low, high = family(theta), Point.of(jnp.minimum(s, t)), Point.of(jnp.maximum(s, t))
        log_ratio = jnp.sign(s - t) * c._generator().log_ratio(high, low)
        return nan_unless(c._is_valid(), -jnp.exp(log_ratio + c._generator().log_reach(Point.of(t))))

    def single(s: Array, t: Array) -> Array:
        limit = limit_at_zero(Partial(ratio, s, t), s.dtype)
        return nan_unless((jnp.minimum(s, t) > 0) & (jnp.maximum(s, t) < 1), limit)

    dtype = jnp.result_type(s, t)
    return jnp.vectorize(single)(*jnp.broadcast_arrays(s.astype(dtype), t.astype(dtype)))


def generator_limit(
    family: Callable[[Array], Archimedean], s: ArrayLike, t: ArrayLike, *, start: float, end: float
) -> Array:
    """The limit of φ(s)/φ′(t), for s and t inside (0, 1), as θ in `family(theta)` goes from `start` to `end`.

    `end` may be infinite. The copulas tend to W if the limit is s − 1, to independence if it is t log s, and to any
    other Archimedean copula if it is that one's ratio. They tend to M if it is 0 wherever s = t. It is extrapolated,
    to 1e-5 in float64, and is NaN where it diverges or has not settled, or if θ leaves the family's domain.

    >>> round(float(jc.theory.generator_limit(jc.Nelsen7, 0.25, 0.5, start=0.5, end=0.0)), 6)
    -0.75

    Reference: Nelsen, An Introduction to Copulas, Theorems 4.4.7 and 4.4.8.
    """
    owner = "generator_limit"
    require_archimedean(family(as_floats(start, "start")), owner)
    return _limit(family, float(start), float(end), as_within(s, "s", owner), as_within(t, "t", owner))


def family_order(
    family: Callable[[Array], Copula], thetas: ArrayLike, *, grid: int | None = None
) -> Literal["positive", "negative", "neither"]:
    """Whether `family(theta)` grows or shrinks in concordance along the rising `thetas`, or does neither.

    Neighbours are compared by `is_more_concordant`, on its `grid`. A family that does not change is "positive".

    >>> jc.theory.family_order(jc.FGM, [-1.0, 0.0, 1.0])
    'positive'

    Reference: Nelsen, An Introduction to Copulas, section 2.8.
    """
    values = np.asarray(as_floats(thetas, "thetas"))
    if values.ndim != 1 or len(values) < 2 or not np.all(np.diff(values) > 0):
        raise ValueError(f"family_order needs two or more thetas in rising order, got {thetas}.")
    members = [family(theta) for theta in values]
    if all(is_more_concordant(b, a, grid=grid) for a, b in pairwise(members)):
        return "positive"
    return "negative" if all(is_more_concordant(a, b, grid=grid) for a, b in pairwise(members)) else "neither"
