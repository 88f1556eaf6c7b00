"""Margins made from others: their mixtures, and their independent sums."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._core.parameters.domains import Simplex
from jaxcop._core.parameters.module import parameter, part
from jaxcop._core.point import Point
from jaxcop._models.margins.base import Univariate, off_the_ends
from jaxcop._models.margins.foreign import as_margin, gap_alarm
from jaxcop._models.margins.ladders import deepest, quantiles, rungs
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, logaddexp
from jaxcop._numerics.arrays import Shape, as_floats
from jaxcop._numerics.autodiff.gradients import forbid_gradient
from jaxcop._numerics.calculus.bisection import bisect
from jaxcop._numerics.calculus.roots import implicit_root, locate_root
from jaxcop._numerics.calculus.small_integrals import integrate_positive
from jaxcop._numerics.random.threefry import split

_TOLERANCE = {"float32": 1e-5, "float64": 1e-9}
# Shares of the way from a split to the deepest logit, where an integral's first panels end.
_EDGES = np.concatenate([[0], 4.0 ** np.arange(-4, 1)])


def _from_tail(log: Array, is_upper: Array) -> Point:
    return Point.from_log(jnp.minimum(log, -tiny(log))).flip(is_upper)


class _Combined(Univariate):
    """Its quantiles are roots of its cdf."""

    def _bracket(self, p: Point) -> tuple[Array, Array]:
        raise NotImplementedError

    def _quantile(self, p: Point) -> Array:
        held, level = lax.stop_gradient((self, p))
        low, high = held._bracket(level)
        # The slack lets icdf(cdf(x)) be the atom x although the two programs round differently.
        target = level.logit - 16 * epsilon(low) * self._has_atoms * (1 + jnp.abs(level.logit))
        low, root = bisect(
            lambda x: held._point(x).logit >= target, low - jnp.abs(low) - tiny(low), high, not self._has_atoms
        )
        if self._is_discrete:
            return root
        unit = jnp.maximum(jnp.maximum(jnp.abs(low), jnp.abs(root)), tiny(root))
        if not self._has_atoms:
            ends = low / unit, root / unit
            root = unit * locate_root(
                lambda y: held._point(unit * y).logit - target, *ends, (ends[0] + ends[1]) / 2, 1e-3, False
            )
        is_still = held._is_atom(root) | (held._log_prob(root) == -jnp.inf)
        moving = implicit_root(lambda x: jnp.where(is_still, x - root, self._point(x).logit - p.logit), root)
        return jnp.where(is_still, root, moving)

    def _from_uniform(self, u: Array) -> Array:
        if self._has_atoms:
            reason = (
                f"A {self._name}'s samples jump onto its atoms, which a gradient would miss. Differentiate log_prob."
            )
            return Univariate._from_uniform(*forbid_gradient((self, u), reason))
        return super()._from_uniform(u) + gap_alarm(self, u)

    @classmethod
    def _guess(cls, column: Array) -> Self:
        raise TypeError(f"A {cls.__name__} margin needs its parts. Pass an instance, whose values are the start.")

    def _suggested(self, column: Array) -> Self:
        return self


def _joined(combine: Callable[[Any, Any], Any], on_device: Callable[[Any, Any], Any], ends: Iterable[Any]) -> Any:
    """Python numbers stay so, which tells a fit that the support does not move."""
    ends = list(ends)
    return reduce(combine if all(isinstance(end, int | float) for end in ends) else on_device, ends)


def _hull(intervals: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
    lows, highs = zip(*intervals, strict=True)
    return _joined(min, jnp.minimum, lows), _joined(max, jnp.maximum, highs)


class Mixture(_Combined):
    """A draw from one of several `margins`, chosen with the probabilities `weights`: F = Σ wₖ Fₖ.

    The parts may be continuous, discrete or mixed. At an atom, `log_prob` is a log-probability.

    >>> parts = [jc.margins.Uniform(0.0, 1.0), jc.margins.Uniform(0.0, 2.0)]
    >>> round(float(jc.margins.Mixture(parts, [0.5, 0.5]).cdf(1.0)), 6)
    0.75

    Reference: Nelsen, An Introduction to Copulas, Example 6.6.
    """

    margins: tuple[Univariate, ...] = part()
    weights: Array = parameter(Simplex())

    def __init__(self, margins: Iterable[Any], weights: ArrayLike) -> None:
        if isinstance(margins, Mapping) or not isinstance(margins, Iterable):
            raise TypeError(f"Mixture needs a list of margins, got {margins!r:.80}.")
        margins, weights = tuple(as_margin(m, "Mixture") for m in margins), as_floats(weights, "Mixture's weights")
        if not margins or jnp.shape(weights)[-1:] != (len(margins),):
            raise ValueError(f"Mixture needs one weight for each of {len(margins)} margins, got {jnp.shape(weights)}.")
        super().__init__(margins=margins, weights=weights)

    @property
    def _is_discrete(self) -> bool:
        return all(margin._is_discrete for margin in self.margins)

    @property
    def _has_atoms(self) -> bool:
        return any(margin._has_atoms for margin in self.margins)

    def _is_atom(self, x: Array) -> Array:
        """Among continuous parts, a discrete one has atoms only where it has mass."""
        if self._is_discrete or not self._has_atoms:
            return super()._is_atom(x)
        found = [m._is_atom(x) & (m.log_prob(x) > -math.inf) for m in lax.stop_gradient(self.margins) if m._has_atoms]
        atoms: Any = reduce(jnp.logical_or, found)
        return np.asarray(atoms) if isinstance(x, np.ndarray) else atoms  # type: ignore[return-value]

    @property
    def _support(self) -> tuple[Any, Any]:
        return _hull(margin._support for margin in self.margins)

    @property
    def _extremes(self) -> tuple[Any, Any]:
        shares = jnp.unstack(self.weights, axis=-1)
        return _hull(
            (jnp.where(share > 0, margin._extremes[0], math.inf), jnp.where(share > 0, margin._extremes[1], -math.inf))
            for margin, share in zip(self.margins, shares, strict=True)
        )

    @property
    def _typical(self) -> Any:
        return self.margins[0]._typical

    def _log_mean(self, logs: Array) -> Array:
        """log Σ wₖ exp(logs[k]). A weight of 0 keeps its slope."""
        shift = lax.stop_gradient(jnp.max(logs + log_or_minus_inf(self.weights)))
        finite = jnp.where(jnp.isinf(shift), 0, shift)
        terms = self.weights * jnp.exp(jnp.minimum(logs - finite, -math.log(tiny(logs))))
        return jnp.where(shift == jnp.inf, shift, finite + log_or_minus_inf(terms.sum() / self.weights.sum()))

    def _blend(self, points: list[Point]) -> Point:
        u = Point.stack(points)
        below, above = self._log_mean(u.log), self._log_mean(u.log_complement)
        # The parts hold 0 as the least float, and so must their mean.
        is_zero = jnp.all(jnp.where(above < below, u.log_complement, u.log) == math.log(tiny(below)))
        tail = jnp.where(is_zero, math.log(tiny(below)), jnp.where(above < below, above, below))
        point = _from_tail(tail, jnp.bool_(False))
        point = Point(jnp.where(is_zero, 0, point.value), point.complement, point.log, point.log_complement)
        return off_the_ends(point.flip(above < below))

    def _point(self, x: Array) -> Point:
        return self._blend([margin._point(x) for margin in self.margins])

    def _point_before(self, x: Array, strictly: Array | bool = True) -> Point:
        return self._blend([margin._point_before(x, strictly) for margin in self.margins])

    def _log_prob(self, x: Array) -> Array:
        is_atom = self._is_atom(x)
        return self._log_mean(
            jnp.stack([jnp.where(m._is_atom(x) == is_atom, m._log_prob(x), -jnp.inf) for m in self.margins])
        )

    def _bracket(self, p: Point) -> tuple[Array, Array]:
        each = jnp.stack([margin._quantile(p) for margin in self.margins])
        return each.min(), each.max()


def _beyond(term: Univariate, log_f: Partial, start: Array, is_upper: Array, used: Array | bool = True) -> Array:
    """The log of ∫ exp(log_f(x)) dF(x) from `start` to one end of the support, taken over the logits of F."""
    direction = jnp.where(is_upper, 1, -jnp.ones_like(start))
    first = direction * term._point(start).logit
    length = lax.stop_gradient(jnp.abs(first) - math.log(deepest(start)) / 4)

    def log_term(term: Univariate, log_f: Partial, first: Array, length: Array, direction: Array, s: Array) -> Array:
        u = Point.from_logit(direction * (first + length * s))
        return log_f(term._quantile(u)) + u.log + u.log_complement + jnp.log(length)

    at = Partial(log_term, term, log_f, first, length, direction)
    edges = jnp.sort(jnp.append(jnp.asarray(_EDGES, start.dtype), jnp.clip(-lax.stop_gradient(first) / length, 0, 1)))
    shift = jax.vmap(lax.stop_gradient(at))(edges).max()
    shift = jnp.where(jnp.isfinite(shift) & used, shift, jnp.inf)

    def scaled(at: Partial, shift: Array, s: Array) -> Array:
        return jnp.exp(jnp.where(shift < jnp.inf, at(s) - shift, -jnp.inf))

    total = integrate_positive(Partial(scaled, at, shift), edges, _TOLERANCE[start.dtype.name])
    return log_or_minus_inf(total) + jnp.where(shift < jnp.inf, shift, 0)


class Convolution(_Combined):
    """The law of X + Y, for independent variables with the continuous margins `first` and `second`.

    Its cdf and density are adaptive integrals, and its quantiles are roots of those.

    Reference: Nelsen, An Introduction to Copulas, Example 6.5.
    """

    first: Univariate = part()
    second: Univariate = part()

    def __init__(self, first: Any, second: Any) -> None:
        first, second = as_margin(first, "Convolution"), as_margin(second, "Convolution")
        if with_atoms := [term for term in (first, second) if term._has_atoms]:
            raise ValueError(
                f"Convolution needs continuous margins, and {with_atoms[0]._name} has atoms. "
                "Add samples of the two, and pass those to Empirical."
            )
        super().__init__(first=first, second=second)

    @property
    def _support(self) -> tuple[Any, Any]:
        (a, b), (c, d) = self.first._support, self.second._support
        return a + c, b + d

    @property
    def _typical(self) -> Any:
        return self.first._typical + self.second._typical

    def _split(self, z: Array) -> tuple[Array, Array, Array]:
        """Values of the two terms that add up to z at about one level; and whether that is above the median."""
        first, second = (rungs(term, z) for term in (self.first, self.second))
        sums, held = first + second, lax.stop_gradient(z)
        after = jnp.clip(jnp.sum(sums < held), 1, len(sums) - 1)
        gap = sums[after] - sums[after - 1]
        share = jnp.where(gap > 0, (held - sums[after - 1]) / gap, 0.5)
        x = first[after - 1] + share * (first[after] - first[after - 1])
        (low, high), (least, most) = (lax.stop_gradient(term)._support for term in (self.first, self.second))
        low, high = jnp.maximum(low, held - most), jnp.minimum(high, held - least)
        x = jnp.where((low < x) & (x < high), x, (low + high) / 2)
        return x, z - x, held > sums[len(sums) // 2]

    def _tails(self, z: Array) -> Point:
        """The tail of the sum is the union of two strips, which overlap in the quadrant at the split."""
        x, y, is_upper = self._split(z)

        def log_tail(term: Univariate, z: Array, is_upper: Array, x: Array) -> Array:
            return term._point(z - x).flip(is_upper).log

        one = _beyond(self.first, Partial(log_tail, self.second, z, is_upper), x, is_upper)
        other = _beyond(self.second, Partial(log_tail, self.first, z, is_upper), y, is_upper)
        both = self.first._point(x).flip(is_upper).log + self.second._point(y).flip(is_upper).log
        union = logaddexp(one, other)
        return _from_tail(union + jnp.log1p(-jnp.exp(both - union)), is_upper)

    def _log_density(self, z: Array) -> Array:
        """Each side of the split is integrated over the term whose support ends first, where it may have a pole."""
        low, high = self._support
        at_an_end = (z <= low) | (z >= high)
        z = jnp.where(at_an_end, self._typical, z)
        x, y, _ = self._split(z)
        (low, high), (least, most) = self.first._support, self.second._support
        sides = jnp.array([False, True])
        # Where neither support ends, each term takes the side on which it moves toward its median.
        is_upper = self.first._point(x).value > 0.5
        over_first = jnp.stack([low > z - most, high < z - least])
        is_open = jnp.stack([low == z - most, high == z - least])
        over_first = jnp.where(is_open, sides != is_upper, over_first)

        def side(term: Univariate, other: Univariate, start: Array, is_upper: Array, used: Array) -> Array:
            return _beyond(term, Partial(lambda other, z, x: other._log_prob(z - x), other, z), start, is_upper, used)

        each = jax.vmap(side, (None, None, None, 0, 0))
        logs = (
            each(self.first, self.second, x, sides, over_first),
            each(self.second, self.first, y, ~sides, ~over_first),
        )
        return jnp.where(at_an_end, -jnp.inf, logaddexp(*jnp.where(over_first, *logs)))

    def _bracket(self, p: Point) -> tuple[Array, Array]:
        """Each tail of the sum holds at most those of its terms together."""
        logits = jnp.stack(
            [Point.from_log(p.log - math.log(2)).logit, -Point.from_log(p.log_complement - math.log(2)).logit]
        )
        low, high = quantiles(self.first, logits) + quantiles(self.second, logits)
        return low, high

    def _sample(self, key: Array, shape: Shape) -> Array:
        one, other = split(key, 2)
        return self.first._sample(one, shape) + self.second._sample(other, shape)
