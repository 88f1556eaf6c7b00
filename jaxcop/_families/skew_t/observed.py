"""What the leading coordinates, once observed, say about the others. The latent coordinate comes last."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.derived.incomplete_rows import Kinds
from jaxcop._core.point import Point
from jaxcop._families.elliptical.copulas import StudentT
from jaxcop._families.elliptical.incomplete import given_leading
from jaxcop._families.elliptical.sequential import Link, pick
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw
from jaxcop._families.elliptical.structures.base import Dense
from jaxcop._families.skew_t.conditional import Conditional
from jaxcop._families.skew_t.margin import by_coordinate
from jaxcop._families.skew_t.scores import chance_below, log_cdf
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log1p_ratio
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.autodiff.slopes import in_forward_mode


def with_latent(v: Point) -> Point:
    """Coordinates of the t copula, followed by the latent one's median."""
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b]), v, Point.of(jnp.full(1, 0.5, v.value.dtype)))


@in_forward_mode
def _log_positive(df: Array, mean: Array) -> Array:
    """log P(mean + T > 0)."""
    return log_cdf(df, mean * jnp.sqrt(log1p_ratio(mean * mean / df)))


class Observed(NamedTuple):
    """The t copula's log-density in the observed coordinates, and the t law of the rest given them."""

    log_student: Array
    links: Link
    correlation: Array

    @staticmethod
    def of(df: Array, matrix: Array, x: Scaled, present: Array | None = None) -> "Observed":
        """`present` has a flag for every coordinate, the latent one included."""
        present = jnp.ones(len(matrix), bool) if present is None else present
        return Observed(*given_leading(StudentLaw(df), Dense(matrix), x, present))

    @property
    def _df(self) -> Array:
        assert isinstance(self.links.law, StudentLaw)
        return self.links.law.df

    def _link(self, index: int) -> Link:
        return self.links._replace(mean=self.links.mean[index], scale=self.links.scale[index])

    @property
    def log_density(self) -> Array:
        """The skew t's log-density, less those of Student's margins."""
        latent = self._link(-1)
        return self.log_student + math.log(2) + _log_positive(self._df, latent.mean / latent.scale)

    @property
    def next(self) -> Conditional:
        """The law of the first coordinate that is not observed."""
        return Conditional(self._link(0), self._link(-1), self.correlation[0, -1])

    def last_between(self, lower: Scaled, upper: Scaled, two_sided: bool) -> tuple[Point, Point]:
        """Where one coordinate is left, its cdf at the last entries of these ends, which may be the same."""

        def cdf(x: Scaled) -> Point:
            return Point.from_logit(self.next.logit(self.next.link.standardize(x)))

        if not two_sided:
            point = cdf(pick(upper, -1))
            return point, point
        low, high = by_coordinate(cdf, jax.tree.map(lambda a, b: jnp.stack([a[-1], b[-1]]), lower, upper))
        return low, high

    def box(self, lower: Scaled, upper: Scaled, kinds: Kinds) -> Array:
        """The probability of intervals in all the others; NaN if the condition is too rare to divide by."""

        def chance(mean: Array, scale: Array, x: Scaled) -> Point:
            return chance_below(self.links._replace(mean=mean, scale=scale), x)

        def chances(x: Scaled) -> Point:
            return jax.vmap(chance)(self.links.mean, self.links.scale, Scaled(*(jnp.pad(part, (0, 1)) for part in x)))

        low, high = chances(lower), chances(upper)
        condition = high.complement[-1]
        mass = StudentT(self.correlation, self._df)._conditional_box(low, high, (*kinds, "above"))
        return nan_unless(condition > tiny(mass) / epsilon(mass), mass / condition)
