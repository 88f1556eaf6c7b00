"""A copula folded about a point, and the copula of a joint survival function."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._constructions.parts import Remapped, require_bivariate
from jaxcop._constructions.transforms.inversion import from_joint
from jaxcop._constructions.transforms.symmetries import reflect
from jaxcop._core import evaluate
from jaxcop._core.copula import Copula
from jaxcop._core.derived import sampling
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.corners import corner_sum
from jaxcop._core.parameters.domains import UNIT
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import Module, parameter, part
from jaxcop._core.point import Point
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.arithmetic.floats import interior
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, product
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless

_LOW_ENDS = np.array([[False, False], [False, True], [True, False], [True, True]])


class Folded(Remapped):
    a: Array = parameter(UNIT)
    b: Array = parameter(UNIT)
    _constructor = "theory.fold"

    def __init__(self, c: Copula, a: ArrayLike, b: ArrayLike) -> None:
        super().__init__(c=require_bivariate(c, self._name), a=a, b=b)

    @property
    def _centre(self) -> Array:
        return jnp.stack([self.a, self.b])

    def _corner(self, u: Point, low: Array) -> Array:
        """A corner of the box that folds onto [0, u]."""
        return self._centre * u.complement + jnp.where(low, 0, u.value)

    def _shares(self, low: Array) -> Array:
        return jnp.where(low, self._centre, 1 - self._centre)

    def _cdf(self, u: Point) -> Array:
        return corner_sum(lambda low: evaluate.cdf_at(self.c, self._corner(u, low)), 2, (0, 1))

    def _log_prob(self, u: Point) -> Array:
        points = Point.of(off_zero(jax.vmap(lambda low: self._corner(u, low))(_LOW_ENDS)))
        logs, weights = jax.vmap(self.c._log_prob)(points), product(jax.vmap(self._shares)(jnp.asarray(_LOW_ENDS)))
        top = jax.lax.stop_gradient(jnp.max(logs + log_or_minus_inf(weights)))
        top = jnp.where(jnp.isfinite(top), top, 0)
        ratios = jnp.exp(jnp.minimum(logs - top, np.log(np.finfo(logs.dtype).max).item() / 2))
        return top + log_or_minus_inf(jnp.sum(weights * ratios))

    def _hfunc(self, u: Point, given: Axes) -> Array:
        def term(low: Array) -> Array:
            speed = jnp.where(low, -self._centre, 1 - self._centre)[given[0]]
            return speed * evaluate.hfunc_at(self.c, self._corner(u, low), given)

        return corner_sum(term, 2, (0, 1))

    def _sample(self, key: Array, shape: Shape) -> Array:
        x = sampling.draw(self.c, key, shape)
        centre = jnp.broadcast_to(self._centre, x.shape)
        folded = jnp.abs(x - centre) / jnp.where(x < centre, centre, 1 - centre)
        # A side of no width has no draws to show how its mass would spread.
        return nan_gradient_unless(jnp.all((self._centre > 0) & (self._centre < 1)), folded, self._centre)

    def _margin(self, indices: Axes) -> Copula:
        return self if indices == (0, 1) else self._replace(c=self.c._margin(indices), a=self.b, b=self.a)

    def _singular_mass(self) -> Array:
        return self.c._singular_mass().astype(self._dtype)


def fold(c: Copula, a: ArrayLike, b: ArrayLike) -> Copula:
    """K(u, v), the mass of `c` in a box of sides u and v that grows from the point (a, b) to the whole square.

    It is the copula of how far U is from a and V from b, each as a share of the way to its edge.
    At the corners it is `c` and its reflections (Nelsen 2006, Exercise 2.6).

    >>> float(jc.theory.fold(jc.Countermonotone(), 0.5, 0.5).cdf([0.25, 0.5]))  # M
    0.25
    """
    return Folded(c, a, b)


class AtNegative(Module):
    """The survival function of X, as the distribution function of −X."""

    fn: Any = part()

    def __call__(self, x: Array) -> Any:
        return self.fn(-x)


class _Negated(NamedTuple):
    margin: Any

    def icdf(self, level: Array) -> Array:
        return -self.margin.icdf(interior(1 - level))


def _negated(margin: Any) -> Any:
    if isinstance(margin, type) or not (hasattr(margin, "icdf") or callable(margin)):
        raise TypeError(f"from_survival needs each margin to have icdf or to be a survival function, got {margin!r}.")
    return _Negated(margin) if hasattr(margin, "icdf") else Partial(AtNegative.__call__, _at_negative(margin))


def _at_negative(fn: Callable[..., Any]) -> AtNegative:
    return AtNegative(fn=as_function(fn, "from_survival"))


def from_survival(
    survival: Callable[..., Any], margins: Iterable[Any] | None = None, *, dim: int | None = None, validate: bool = True
) -> Copula:
    """The copula of X, from `survival(x)`, which is P(X > x) in every coordinate for one point `x`.

    A margin is anything with `icdf`, or a plain survival function on the real line. The rest is as for
    `from_joint`. Reflecting every axis gives the survival copula H̄(F̄⁻¹(u), Ḡ⁻¹(v)) (Nelsen 2006, Exercise 2.26).

    >>> c = jc.theory.from_survival(lambda x: 1 / (1 + x.sum()), [jc.margins.Lomax(1.0, 1.0)] * 2)
    >>> round(float(c.survival([0.5, 0.5])), 5)  # Clayton(1), rotated
    0.33333
    """
    negated = [_negated(margin) for margin in margins] if isinstance(margins, Iterable) else margins
    c = from_joint(_at_negative(survival), negated, dim=dim, validate=validate)
    return reflect(c, range(c.dim))
