"""The probabilities of a copula that can integrate over any row, which all come from that one formula."""

import jax.numpy as jnp
from jax import Array

from jaxcop._core.copula import Copula, SampleGradient
from jaxcop._core.derived.concordance import from_agreement
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.derived.incomplete_rows import Kind, Kinds, axes_of
from jaxcop._core.derived.logits import solve_for_logit
from jaxcop._core.derived.multivariate_integrals import moving_draws
from jaxcop._core.derived.sample_jumps import has_seams
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import product
from jaxcop._numerics.autodiff.gradients import forbid_gradient
from jaxcop._numerics.sorting.dominance import dominated_weight

EVEN_DRAWS = 2**14


class FromBoxes(Copula):
    """A subclass states `_log_box`."""

    _has_density = True
    _integrates_rows = True

    def _log_box(self, lower: Point, upper: Point, kinds: Kinds | Array, is_likelihood: bool) -> Array:
        """The log of the observed coordinates' density times the rest's mass. Kinds may be traced, as codes."""
        raise NotImplementedError

    def _row_log_mass(self, lower: Point, upper: Point, kinds: Kinds | Array) -> Array:
        return self._log_box(lower, upper, kinds, True)

    def _kinds(self, otherwise: Kind, axes: Axes = (), kind: Kind = "observed") -> Kinds:
        return tuple(kind if axis in axes else otherwise for axis in range(self.dim))

    @property
    def _cdf_error(self) -> float:
        return 1e-5 if self.dim <= 3 else 1e-3

    @property
    def _sample_gradient(self) -> SampleGradient:
        """A coordinate that drifts across a pair's seam makes the later ones jump."""
        return "none" if self.dim > 2 and has_seams(self) else "pathwise"

    def _cdf(self, u: Point) -> Array:
        return self._orthant(u, ())

    def _orthant(self, u: Point, above: Axes) -> Array:
        """An integral need not settle as deep as a face lies, so a line leads there from a shallower point."""
        below, shallow = ~axis_mask(self.dim, above), epsilon(u.value) ** 2
        on_face = below & (u.value <= tiny(u.value))
        ends = Point.where(below, u._with_exact_ones(), u)
        ends = Point.where(on_face, Point.of(jnp.full_like(u.value, shallow)), ends)
        mass = self._conditional_box(ends, ends, self._kinds("below", above, "above"))
        return mass * product(jnp.where(on_face, u.value / shallow, 1))

    def _volume(self, lower: Array, upper: Array) -> Array:
        return self._conditional_box(Point.of(lower), Point.of(upper)._with_exact_ones(), self._kinds("interval"))

    def _conditional_box(self, lower: Point, upper: Point, kinds: Kinds) -> Array:
        log_mass = self._log_box(lower, upper, kinds, False)
        if kinds.count("observed") < 2:
            return jnp.exp(log_mass)
        given = self._log_box(lower, upper, self._kinds("missing", axes_of(kinds, "observed")), False)
        return jnp.exp(log_mass - jnp.where(given == -jnp.inf, 0, given))

    def _log_prob(self, u: Point) -> Array:
        return self._log_box(u, u, self._kinds("observed"), False)

    def _conditional_logit(self, u: Point, given: Axes) -> Array:
        """Of the one free coordinate's probability."""
        tails = self._kinds("below", given), self._kinds("above", given)
        below, above = (self._log_box(u, u, kinds, False) for kinds in tails)
        is_impossible = (below == -jnp.inf) & (above == -jnp.inf)
        return jnp.where(is_impossible, u[free_axes(self.dim, given)[0]].logit, below - above)

    def _conditional_quantile(self, u: Point, given: Axes) -> Array:
        """Its inverse, as a logit too."""
        return solve_for_logit(lambda u: self._conditional_logit(u, given), u, free_axes(self.dim, given)[0])

    def _hfunc(self, u: Point, given: Axes) -> Array:
        if len(given) == self.dim - 1:
            return Point.from_logit(self._conditional_logit(u, given)).value
        return self._conditional_box(u, u, self._kinds("below", given))

    def _hfunc_complement(self, u: Point, given: Axes) -> Array:
        return Point.from_logit(self._conditional_logit(u, given)).complement

    def _hinv(self, u: Point, given: Axes) -> Array:
        return Point.from_logit(self._conditional_quantile(u, given)).value

    def _even_draws(self) -> Array:
        return moving_draws(self, EVEN_DRAWS, self._dtype)

    def _kendall_tau(self) -> Array:
        reason = f"This {self._name}'s Kendall's tau is found by counting, so it has no gradient. Use spearman_rho."
        draws = forbid_gradient(self, reason)._even_draws()
        return from_agreement(2 * (dominated_weight(draws) - 1).astype(draws.dtype).mean() / (EVEN_DRAWS - 1), self.dim)

    def _mean_corner_volumes(self) -> Array:
        u = self._even_draws()
        return jnp.mean(product(u) + product(1 - u))

    def _spearman_rho(self) -> Array:
        by_chance = 0.5 ** (self.dim - 1)
        return (self._mean_corner_volumes() - by_chance) / (2 / (self.dim + 1) - by_chance)
