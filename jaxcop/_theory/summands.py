"""Taking a copula apart: into the summands of an ordinal sum, or into permutations."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._constructions.grids.checkerboard import Checkerboard
from jaxcop._constructions.parts import require_single
from jaxcop._constructions.patchworks.ordinal_sums import OrdinalSum
from jaxcop._core import evaluate
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived.conditionals import Axes, free_axes
from jaxcop._core.parameters.module import constant, part, show
from jaxcop._core.point import Point, on_diagonal
from jaxcop._curves.conditions import CELLS
from jaxcop._numerics.arithmetic.floats import clamp
from jaxcop._numerics.arrays import eagerly
from jaxcop._numerics.autodiff.gradients import forbid_gradient, with_value

_Curve = Callable[[np.ndarray], np.ndarray]
# Enough for either search to shrink a cell to rounding.
_STEPS = 48


def _noise(c: Copula) -> float:
    return 16 * float(np.finfo(c._dtype).eps) + c._cdf_error


def _shortfall(c: Copula) -> _Curve:
    """t − C(t, …, t), for any number of points, through one compiled shape."""

    def at(t: np.ndarray) -> np.ndarray:
        rows = np.resize(t, (-(-t.size // (CELLS + 1)), CELLS + 1)).astype(c._dtype)
        return np.resize([row - np.asarray(c.diagonal(row)) for row in rows], t.shape)

    return at


def _valleys(shortfall: _Curve, centres: np.ndarray) -> np.ndarray:
    """The lowest place within a cell of each centre."""
    for step in range(_STEPS):
        places = centres[:, None] + np.array([0, -1, 1]) * 0.5 ** (step + 1) / CELLS
        centres = places[np.arange(len(places)), shortfall(places).argmin(1)]
    return centres


def _open_stretches(c: Copula) -> np.ndarray:
    """The intervals on which C(t, …, t) < t."""
    shortfall, eps = _shortfall(c), float(np.finfo(c._dtype).eps)
    noise, t = _noise(c), np.linspace(0, 1, CELLS + 1)
    if np.isnan(gaps := shortfall(t)).any():
        raise ValueError(f"split_ordinal_sum needs a diagonal with no NaN, and {c._name} has one. Test it with check.")
    dips = 1 + np.flatnonzero((gaps[1:-1] <= np.minimum(gaps[:-2], gaps[2:])) & (gaps[1:-1] > noise))
    t[dips] = _valleys(shortfall, t[dips])
    touches = shortfall(t) <= noise
    cells = np.flatnonzero(np.diff(touches))
    low, high = t[cells], t[cells + 1]
    for _ in range(_STEPS):
        middle = (low + high) / 2
        is_left = (shortfall(middle) <= noise) == touches[cells]
        low, high = np.where(is_left, middle, low), np.where(is_left, high, middle)
    # Rounding widens a single point of contact into a sliver.
    contacts = np.concatenate([[0], low, [1]]).reshape(-1, 2)
    points = contacts.mean(1)
    points[[0, -1]] = 0, 1
    contacts = np.where(np.diff(contacts) < eps**0.5, points[:, None], contacts)
    return contacts.ravel()[1:-1].reshape(-1, 2)


class Summand(Copula):
    """The part of `c` in the cube [a, b]^d, where its diagonal touches t at both ends."""

    c: Copula = part()
    ends: Array = constant(1)
    _any_support = True

    def __repr__(self) -> str:
        return f"theory.split_ordinal_sum({self.c!r}) on {show(self.ends)}"

    @property
    def _width(self) -> Array:
        return self.ends[1] - self.ends[0]

    @property
    def _whole(self) -> Copula:
        reason = "A summand's ends were found from its copula's values, so it has no gradient in the parameters."
        return forbid_gradient(self.c, f"{reason} Build an OrdinalSum of families instead.")

    @property
    def _has_density(self) -> bool | None:
        return self.c._has_density or None

    @property
    def _cdf_error(self) -> float:
        """The ends' error, stretched as the narrowest summand would stretch it."""
        return CELLS * _noise(self.c)

    def _is_valid(self) -> Array:
        gaps = jax.vmap(lambda t: t - evaluate.cdf_at(self.c, on_diagonal(t, self.dim)))(self.ends)
        return super()._is_valid() & (self._width > 0) & jnp.all(gaps <= self._cdf_error)

    def _inside(self, u: Point) -> Point:
        """Far enough from the ends that their error cannot put it in a neighbour."""
        x, inset = self.ends[0] + self._width * u.value, 4 * _noise(self.c)
        low, high = jnp.where(self.ends[0] > 0, self.ends[0] + inset, 0), self.ends[1] - inset
        return Point.of(with_value(jnp.clip(x, low, high), x))

    def _cdf(self, u: Point) -> Array:
        return clamp((self._whole._cdf(Point.of(self.ends[0] + self._width * u.value)) - self.ends[0]) / self._width)

    def _log_prob(self, u: Point) -> Array:
        return self._whole._log_prob(self._inside(u)) + (self.dim - 1) * jnp.log(self._width)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return self._whole._hfunc(self._inside(u), given)

    def _hinv(self, u: Point, given: Axes) -> Array:
        (free,) = free_axes(self.dim, given)
        return clamp((self._whole._hinv(self._inside(u).set(free, u[free]), given) - self.ends[0]) / self._width)

    def _margin(self, indices: Axes) -> Copula:
        return self._replace(dim=len(indices), c=self.c._margin(indices))


def split_ordinal_sum(c: Copula) -> OrdinalSum:
    """`c` as an `OrdinalSum`, cut wherever C(t, …, t) = t (Nelsen 2006, Theorem 3.2.1).

    Its `copulas` cannot be split further, and the gaps between its `intervals` are where `c` is M.
    A copula with no such t, or M itself, is its own only summand. Summands narrower than 1/512 may be missed.
    They have no gradients in the parameters of `c`.

    >>> jc.theory.split_ordinal_sum(jc.Shuffle([0.25, 0.75], [0, 1], [True, True])).intervals.round(4).tolist()
    [[0.0, 0.25], [0.25, 1.0]]
    """
    require_single(require_copula(c, "split_ordinal_sum"), "split_ordinal_sum")
    with eagerly(c):
        intervals = found if len(found := _open_stretches(c)) else np.array([[0.0, 1.0]])
    intervals = intervals.astype(c._dtype)
    return OrdinalSum([c if np.ptp(ends) == 1 else Summand(c.dim, c=c, ends=ends) for ends in intervals], intervals)


def split_permutations(c: Checkerboard) -> tuple[np.ndarray, np.ndarray]:
    """A bivariate discrete copula as a mixture of permutations: `(weights, permutations)`, heaviest first.

    `c` is the `Mixture` of each row's `Checkerboard.from_permutation`. With n cells a side there are at
    most (n − 1)² + 1 rows, and the answer need not be the only one (Mesiar and Komorníková, section 4).

    >>> weights, permutations = jc.theory.split_permutations(jc.Checkerboard([[0.125, 0.375], [0.375, 0.125]]))
    >>> weights.tolist(), permutations.tolist()
    ([0.75, 0.25], [[1, 0], [0, 1]])
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    if not isinstance(c, Checkerboard):
        raise TypeError(f"split_permutations needs a Checkerboard, got {c!r}. See Checkerboard.approximating.")
    with eagerly(require_single(c, "split_permutations")):
        rest = np.array(c.bistochastic, float)
    noise, weights, permutations = np.finfo(c._dtype).eps, [], []
    while True:
        # An empty cell costs more than a whole permutation of the others.
        costs = np.where(rest > noise, -np.log(np.maximum(rest, noise)), -2 * len(rest) * np.log(noise))
        cells = linear_sum_assignment(costs)
        if (weight := rest[cells].min()) <= noise:
            break
        rest[cells] -= weight
        weights.append(weight)
        permutations.append(cells[1])
    order = np.argsort(weights)[::-1]
    return np.array(weights)[order] / sum(weights), np.array(permutations)[order]
