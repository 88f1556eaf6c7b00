"""A continuous margin that follows the data.

It holds logit F as a rational quadratic spline (Gregory and Delbourgo, 1982), which increases and inverts in
closed form. Beyond the end knots logit F is linear in the logarithm of a distance, which gives Pareto tails.

The formulas run in the namespace of their argument. So `kernel._on_host()` has `_logit(x)`, `_log_prob(x)` and
`_from_logit(logit)` for NumPy arrays of any shape, with nothing compiled; F is expit(logit), and 1 − F expit(−logit).
"""

import math
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.parameters.module import constant
from jaxcop._core.point import Point
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.smoothing import smoothed_logits
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arrays import as_floats, float_dtype, is_concrete
from jaxcop._numerics.host_or_device import namespace

_TAIL_INDEX = 3.0  # of an unbounded tail, which thus has a variance


class _Piece(NamedTuple):
    """The spline between two knots. Its slopes at them are relative to the chord's."""

    x: Array
    logit: Array
    run: Array
    rise: Array
    first: Array
    last: Array


def _separated(values: np.ndarray, low: float, high: float, dtype: np.dtype) -> np.ndarray:
    """In the given precision, with any that rounding has merged moved apart, strictly between two bounds."""
    found = np.concatenate([[low], values, [high]]).astype(dtype)
    if (np.diff(found) <= 0).any():
        steps = np.maximum(2 * epsilon(found) * np.abs(found), math.sqrt(tiny(found)))
        for k in range(1 + math.isinf(low), len(found) - 1):
            found[k] = max(found[k], found[k - 1] + steps[k - 1])
        for k in range(len(found) - 2 - math.isinf(high), 0, -1):
            found[k] = min(found[k], found[k + 1] - steps[k + 1])
    return found[1:-1]


def _sorted_sample(x: Any, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    x = np.asarray(x, float)
    if x.ndim != 1:
        raise ValueError(f"A kernel margin needs one column of values, got shape {x.shape}.")
    if weights is None:
        x = np.sort(x[~np.isnan(x)])
        return x, np.ones(len(x))
    weights = np.asarray(as_floats(weights, "Kernel's weights"), float)
    if weights.shape != x.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"A kernel margin needs one finite, non-negative weight for each of its {len(x)} values.")
    kept = np.flatnonzero(~np.isnan(x) & (weights > 0))
    order = kept[np.argsort(x[kept])]
    return x[order], weights[order]


class Kernel(Univariate):
    """A smooth estimate of the distribution of the values `x`, in which NaN counts as missing.

    Its density is positive everywhere between `lower` and `upper`, which are unbounded by default.
    The values are smoothed on a scale that suits their skewness and tails, and cross-validation chooses
    the bandwidth. A given `bandwidth` is the standard deviation of a normal kernel, in the units of `x`.
    It is built from concrete values, has no parameters, and has the same size whatever their number.

    >>> margin = jc.margins.Kernel([1.2, 1.9, 2.4, 3.1, 4.8, 9.5], lower=0.0)
    >>> round(float(margin.cdf(margin.icdf(0.9))), 6), float(margin.cdf(0.0))
    (0.9, 0.0)
    """

    knots: Array = constant(1)
    logits: Array = constant(1)
    slopes: Array = constant(1)
    lower: Array = constant(0)
    upper: Array = constant(0)
    _is_nonparametric = True

    def __init__(
        self,
        x: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        lower: float | None = None,
        upper: float | None = None,
        bandwidth: float | None = None,
    ) -> None:
        if not is_concrete((x, weights, lower, upper, bandwidth)):
            raise TypeError(
                "A kernel margin needs concrete values. Build it outside jit, vmap and grad, and pass it in."
            )
        given = as_floats(x, "Kernel's x")
        dtype, (values, shares) = float_dtype(given), _sorted_sample(given, weights)
        bounds = np.array([-math.inf if lower is None else lower, math.inf if upper is None else upper], float)
        if not len(values) or values[0] == values[-1] or np.isinf(values[[0, -1]]).any():
            raise ValueError("A kernel margin needs finite values, of which at least two differ.")
        if not (bounds[0] <= values[0] and values[-1] <= bounds[1]):
            raise ValueError(
                f"A kernel margin's values run from {values[0]:g} to {values[-1]:g}, "
                f"which is not within lower = {bounds[0]:g} and upper = {bounds[1]:g}."
            )
        if bandwidth is not None and not 0 < bandwidth < math.inf:
            raise ValueError(f"A kernel margin needs a finite bandwidth > 0, got {bandwidth}.")
        knots, logits, slopes = smoothed_logits(values, shares, bounds, bandwidth)
        super().__init__(
            knots=_separated(knots, bounds[0], bounds[1], dtype),
            logits=_separated(logits, -math.inf, math.inf, dtype),
            slopes=slopes.astype(dtype),
            lower=bounds[0].astype(dtype),
            upper=bounds[1].astype(dtype),
        )

    def _check(self) -> None:
        knots, logits, slopes, lower, upper = map(np.asarray, jax.tree.leaves(self))
        if not (knots.shape == logits.shape == slopes.shape and knots.shape[-1] > 1):
            raise ValueError("A kernel margin needs as many logits and slopes as knots, and at least two.")
        increases = (np.diff(knots) > 0).all() and (np.diff(logits) > 0).all() and (slopes > 0).all()
        inside = (lower < knots[..., 0]).all() and (knots[..., -1] < upper).all()
        if not (increases and inside and np.isfinite([logits, slopes]).all()):
            raise ValueError(
                f"A kernel margin's knots must increase between its bounds, as {knots.dtype} numbers, and so must "
                "its logits. If the values lie very close together, centre and rescale them."
            )

    def __repr__(self) -> str:
        ends = dict(zip(("lower", "upper"), self._fixed_support or (), strict=False))
        bounds = "".join(f", {name}={end:g}" for name, end in ends.items() if math.isfinite(end))
        return f"Kernel(<smoothed values>{bounds})"

    def _on_host(self) -> Self:
        """The same law with NumPy leaves, in double precision."""
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), self)

    @property
    def _support(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    @property
    def _fixed_support(self) -> tuple[Any, Any] | None:
        return (float(self.lower), float(self.upper)) if is_concrete(self) and not self.batch_shape else None

    @property
    def _typical(self) -> Array:
        return self.knots[len(self.knots) // 2]

    def _piece(self, table: Array, at: Array) -> _Piece:
        """The piece in which `at` lies among the knots or the logits, or else the nearest."""
        k = namespace((self, at)).searchsorted(table[1:-1], at, side="right")
        x, logit = self.knots[k], self.logits[k]
        run, rise = self.knots[k + 1] - x, self.logits[k + 1] - logit
        return _Piece(x, logit, run, rise, self.slopes[k] * run / rise, self.slopes[k + 1] * run / rise)

    def _tail(self, is_upper: Array) -> tuple[Array, Array]:
        """The `reach` and `power` with which logit F moves by power · log(1 + (x − knot)/reach) from an end knot."""
        xp = namespace((self, is_upper))
        reaches = []
        for k, bound, outward in ((0, self.lower, -1), (-1, self.upper, 1)):
            reaches.append(xp.where(xp.isinf(bound), outward * _TAIL_INDEX / self.slopes[k], self.knots[k] - bound))
        reach = xp.where(is_upper, reaches[1], reaches[0])
        return reach, reach * xp.where(is_upper, self.slopes[-1], self.slopes[0])

    def _logit_and_log_slope(self, x: Array) -> tuple[Array, Array]:
        """A value on or beyond a bound counts as one just inside it."""
        xp = namespace((self, x))
        is_lower, is_upper = x < self.knots[0], x > self.knots[-1]
        inner = xp.where(is_lower, self.knots[0], xp.where(is_upper, self.knots[-1], x))
        piece = self._piece(self.knots, inner)
        t = (inner - piece.x) / piece.run
        both = t * (1 - t)
        divisor = 1 + (piece.first + piece.last - 2) * both
        logit = piece.logit + piece.rise * (t * t + piece.first * both) / divisor
        slope = piece.rise / piece.run * (piece.last * t * t + 2 * both + piece.first * (1 - t) ** 2) / divisor**2

        reach, power = self._tail(is_upper)
        bound, in_tail = xp.where(is_upper, self.upper, self.lower), is_lower | is_upper
        # Measured from a bound, the distance keeps its digits however near the bound x is.
        distance = xp.where(xp.isinf(bound), x - inner + reach, x - xp.where(xp.isinf(bound), 0, bound))
        ratio = xp.where(in_tail, distance / reach, 1)
        growth = xp.log(xp.where(ratio <= 0, epsilon(ratio), ratio))
        return logit + power * growth, xp.log(slope) - growth

    def _logit(self, x: Array) -> Array:
        return self._logit_and_log_slope(x)[0]

    def _tails(self, x: Array) -> Point:
        return Point.from_logit(self._logit(x))

    def _log_prob(self, x: Array) -> Array:
        xp = namespace((self, x))
        outside = (x < self.lower) | (x > self.upper) | xp.isinf(x)
        logit, log_slope = self._logit_and_log_slope(xp.where(outside, self._typical, x))
        size = xp.where(logit < 0, -logit, logit)
        return xp.where(outside, -math.inf, log_slope - size - 2 * xp.log1p(xp.exp(-size)))

    def _from_logit(self, logit: Array) -> Array:
        xp = namespace((self, logit))
        is_lower, is_upper = logit < self.logits[0], logit > self.logits[-1]
        inner = xp.where(is_lower, self.logits[0], xp.where(is_upper, self.logits[-1], logit))
        piece = self._piece(self.logits, inner)
        # The odds of t solve a quadratic, whose root is taken in the form that does not cancel.
        share = (inner - piece.logit) / piece.rise
        half = (piece.first * (1 - share) - piece.last * share) / 2
        larger = xp.where(half < 0, -half, half) + xp.sqrt(half**2 + share * (1 - share))
        t = xp.where(half < 0, larger / (larger + 1 - share), share / (larger + share))
        x = piece.x + piece.run * t

        reach, power = self._tail(is_upper)
        bound = xp.where(is_upper, self.upper, self.lower)
        far = xp.where(xp.isinf(bound), x - reach, bound) + reach * xp.exp((logit - inner) / power)
        return xp.where(is_lower | is_upper, far, x)

    def _quantile(self, p: Point) -> Array:
        return self._from_logit(p.logit)

    @classmethod
    def _guess(cls, column: Array) -> Self:
        return cls(column)

    @classmethod
    def _from_data(cls, column: Array, weights: Array | None) -> Self:
        return cls(column, weights=weights)
