"""The skew t copula."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.derived.incomplete_rows import (
    ABOVE,
    BELOW,
    INTERVAL,
    MISSING,
    Kind,
    Kinds,
    anchor,
    axes_of,
    log_width,
)
from jaxcop._core.derived.small_boxes import bivariate_box, cancellation_level
from jaxcop._core.parameters.correlation import CorrelationMatrix, cholesky, from_pairs, reordered
from jaxcop._core.parameters.domains import POSITIVE
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.elliptical.boxes import absolute_error
from jaxcop._families.elliptical.copulas import StudentT
from jaxcop._families.elliptical.sequential import pick
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw
from jaxcop._families.skew_t import chain, margin, measures
from jaxcop._families.skew_t.domain import Skews, bordered
from jaxcop._families.skew_t.observed import Observed, with_latent
from jaxcop._numerics.arithmetic.logspace import total
from jaxcop._numerics.arrays import Shape, as_floats, eagerly
from jaxcop._numerics.random import variates
from jaxcop._numerics.random.threefry import split


class SkewT(Copula):
    """The copula of Azzalini and Capitanio's skew t distribution, whose two tails can differ.

    That is the law of a t vector with this `correlation` and `df`, given that one more coordinate is positive. `skew`
    is δ, that coordinate's correlation with each of the others, and needs δᵀ correlation⁻¹ δ < 1. A negative skew
    strengthens the lower tail, and zero gives `StudentT`. `correlation` is a matrix `[..., d, d]`, or a scalar or
    vector of bivariate correlations. `skew` is `[..., d]`, or one number for every coordinate. The cdf's error is that
    of `StudentT` in one more dimension, doubled.

    >>> [round(float(tail), 4) for tail in jc.tail_dependence(jc.SkewT(0.6, [-0.7, -0.7], df=4))]
    [0.3232, 0.1015]

    Reference: Azzalini and Capitanio, Journal of the Royal Statistical Society B 65, 2003.
    """

    correlation: Array = parameter(CorrelationMatrix())
    skew: Array = parameter(lambda c: Skews(c.correlation), rank=1)
    df: Array = parameter(POSITIVE, remedy="For the skew normal copula use a large df, such as 1e8.")
    _has_density = True

    def __init__(self, correlation: ArrayLike, skew: ArrayLike, df: ArrayLike) -> None:
        matrix, skew = as_floats(correlation, "SkewT's correlation"), as_floats(skew, "SkewT's skew")
        with eagerly((matrix, skew)):
            matrix = from_pairs(matrix) if matrix.ndim < 2 else matrix
            dim = matrix.shape[-1]
            skew = skew if skew.ndim else jnp.full(dim, skew)
        if dim < 2 or matrix.shape[-2] != dim or skew.shape[-1] != dim:
            raise ValueError(
                "SkewT needs a correlation of shape [..., d, d] with d >= 2, or bivariate correlations, and a skew of "
                f"shape [..., d] or one number; got shapes {matrix.shape} and {skew.shape}."
            )
        super().__init__(dim, correlation=matrix, skew=skew, df=df)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        """Rank correlations say nothing of the skew. At a small df, the likelihood's slope at zero skew does."""
        symmetric = StudentT._guess(spearman)
        return cls(symmetric.correlation, jnp.zeros(len(spearman), spearman.dtype), symmetric.df)

    @property
    def _matrix(self) -> Array:
        return bordered(self.correlation, self.skew)

    @property
    def _cdf_error(self) -> float:
        return 2 * absolute_error(self.dim + 1)

    def _margin(self, indices: Axes) -> "SkewT":
        kept = np.array(indices)
        correlation = self.correlation[..., kept[:, None], kept[None]]
        return self._replace(dim=len(kept), correlation=correlation, skew=self.skew[..., kept])

    def _reordered(self, order: Array) -> Copula:
        return self._replace(correlation=reordered(self.correlation, order), skew=self.skew[order])

    def _ends(self, lower: Point, upper: Point, two_sided: Axes) -> tuple[Scaled, Scaled, Array]:
        """The quantiles of the lower ends on these axes and of `upper` elsewhere; those of `upper`; and their tilts."""
        if not two_sided:
            x, tilts = margin.quantiles(self.df, self.skew, upper)
            return x, x, tilts
        extra, places = np.array(two_sided), np.arange(self.dim)
        both = jax.tree.map(lambda a, b: jnp.concatenate([a, b[extra]]), upper, lower)
        x, tilts = margin.quantiles(self.df, jnp.concatenate([self.skew, self.skew[extra]]), both)
        places[extra] = self.dim + np.arange(len(extra))
        return pick(x, places), pick(x, slice(self.dim)), tilts[: self.dim]

    def _as_student(self, lower: Scaled, upper: Scaled) -> tuple[StudentT, Point, Point]:
        """The t copula that includes the latent coordinate, and the same ends as its points."""
        low, high = (with_latent(jax.vmap(StudentLaw(self.df).probability)(x)) for x in (lower, upper))
        return StudentT(self._matrix, self.df), low, high

    def _log_prob(self, u: Point) -> Array:
        x, tilts = margin.quantiles(self.df, self.skew, u)
        return Observed.of(self.df, self._matrix, x).log_density - total(tilts)

    def _cdf(self, u: Point) -> Array:
        return self._orthant(u, ())

    def _orthant(self, u: Point, above: Axes) -> Array:
        return self._conditional_box(u, u, tuple("above" if axis in above else "below" for axis in range(self.dim)))

    def _volume(self, lower: Array, upper: Array) -> Array:
        low, high = (Point.of(end)._with_exact_ones() for end in (lower, upper))
        kind: Kind = "interval"
        return jnp.where(jnp.any(lower == upper), 0, self._conditional_box(low, high, (kind,) * self.dim))

    def _conditional_box(self, lower: Point, upper: Point, kinds: Kinds) -> Array:
        given = axes_of(kinds, "observed")
        order, count = given + free_axes(self.dim, given), len(given)
        if order != tuple(range(self.dim)):
            return self._margin(order)._conditional_box(lower[order], upper[order], tuple(kinds[k] for k in order))
        low, high, _ = self._ends(lower, anchor(lower, upper, kinds), axes_of(kinds, "interval"))
        if not count:
            student, lower, upper = self._as_student(low, high)
            return 2 * student._conditional_box(lower, upper, (*kinds, "above"))
        observed = Observed.of(self.df, self._matrix, pick(high, slice(count)))
        if count < self.dim - 1:
            return observed.box(pick(low, slice(count, None)), pick(high, slice(count, None)), kinds[count:])
        return jnp.exp(log_width(*observed.last_between(low, high, kinds[-1] == "interval"), kinds[-1]))

    def _cancellation_level(self, kinds: Kinds, dtype: np.dtype) -> float:
        return cancellation_level(kinds, dtype) if kinds == ("interval", "interval") else 0.0

    def _small_box(self, lower: Point, upper: Point, kinds: Kinds) -> Array:
        return bivariate_box(self, lower, upper, kinds)

    @property
    def _reads_codes(self) -> bool:
        return True

    def _coded_log_mass(self, lower: Point, upper: Point, codes: Array, hidden: int, careful: bool) -> Array:
        count, present = self.dim - hidden, codes != MISSING
        median = Point.of(jnp.full(self.dim, 0.5, self._dtype))
        upper = Point.where(present, Point.where(codes == ABOVE, lower, upper), median)
        low, high, tilts = self._ends(
            Point.where(codes == INTERVAL, lower, upper), upper, tuple(range(count, self.dim))
        )
        margins = total(jnp.where(present & (np.arange(self.dim) < count), tilts, 0))
        if hidden > 1:
            student, lower, upper = self._as_student(low, high)
            codes = jnp.pad(codes, (0, 1), constant_values=ABOVE)
            return math.log(2) + student._coded_log_mass(lower, upper, codes, hidden + 1, careful) - margins
        linked = jnp.pad(present, (0, 1), constant_values=True)
        observed = Observed.of(self.df, self._matrix, pick(high, slice(count)), linked)
        if not hidden:
            return observed.log_density - margins
        ends = observed.last_between(low, high, True)
        widths = [log_width(*ends, kind) for kind in ("interval", "above", "below")]
        width = jnp.select([codes[-1] == code for code in (INTERVAL, ABOVE, BELOW)], widths, 0 * margins)
        return observed.log_density - margins + width

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return self._conditional_box(u, u, tuple("observed" if axis in given else "below" for axis in range(self.dim)))

    def _hfunc_complement(self, u: Point, given: Axes) -> Array:
        return self._conditional_box(u, u, tuple("observed" if axis in given else "above" for axis in range(self.dim)))

    def _hfunc_logit(self, u: Point, given: int) -> Array:
        order = (given, 1 - given)
        pair = self._margin(order)
        x, _ = margin.quantiles(self.df, pair.skew, u[order])
        return Observed.of(self.df, pair._matrix, pick(x, slice(1))).last_between(x, x, False)[1].logit

    def _inverted(self, u: Point, given: Axes) -> Point:
        (free,) = free_axes(self.dim, given)
        ordered = self._margin((*given, free))
        x, _ = margin.quantiles(self.df, ordered.skew[:-1], u[given])
        return chain.inverted(self.df, Observed.of(self.df, ordered._matrix, x).next, self.skew[free], u[free].logit)[1]

    def _hinv(self, u: Point, given: Axes) -> Array:
        return self._inverted(u, given).value

    def _hinv_logit(self, u: Point, given: int) -> Array:
        return self._inverted(u, (given,)).logit

    def _rosenblatt(self, u: Point) -> Array:
        return chain.rosenblatt(self.df, self.skew, cholesky(self._matrix), u)

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        return chain.inverse_rosenblatt(self.df, self.skew, cholesky(self._matrix), w, known)

    def _sample(self, key: Array, shape: Shape) -> Array:
        """The latent coordinate is drawn first, and positive. Flipping whole draws by its sign would make them jump."""
        normal_key, radius_key = split(key)
        law, z = StudentLaw(self.df), variates.normal(normal_key, (self.dim + 1, *shape), self._dtype)
        factor = cholesky(jnp.roll(self._matrix, (1, 1), (0, 1)))[1:]
        x = jnp.tensordot(factor, jnp.concatenate([jnp.abs(z[:1]), z[1:]]), 1, precision="highest")
        log_radii = law.log_radii(radius_key, shape, z.dtype)

        def to_uniform(skew: Array, x: Array) -> Array:
            return jnp.vectorize(lambda *x: margin.probability(self.df, skew, law.scaled(*x)).value)(x, log_radii)

        return jnp.moveaxis(margin.by_coordinate(to_uniform, self.skew, x), 0, -1)

    def _kendall_tau(self) -> Array:
        return super()._kendall_tau() if self.dim == 3 else measures.kendall_tau(self.df, self._matrix)

    def _spearman_rho(self) -> Array:
        return measures.spearman_rho(self.df, self._matrix) if self.dim == 2 else super()._spearman_rho()

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        flipped = axis_mask(self.dim + 1, tuple(axis for axis, upper in enumerate(corner) if upper))
        return measures.lower_tail(self.df, jnp.where(flipped[:, None] ^ flipped, -self._matrix, self._matrix))
