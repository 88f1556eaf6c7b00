"""Shuffles: a copula cut into strips along its first axis, which are reordered and flipped."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._constructions.grids.masses import cell_masses
from jaxcop._constructions.parts import choose, require_bivariate
from jaxcop._core import evaluate
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.parameters.domains import Simplex
from jaxcop._core.parameters.module import parameter, part, static
from jaxcop._core.point import Point
from jaxcop._families.basic import Comonotone
from jaxcop._numerics.arrays import as_factor, as_floats


class _Strips(NamedTuple):
    """Where each strip starts now, the ends that it had before, and whether it was turned over."""

    start: Array
    low: Array
    high: Array
    flipped: Array

    def at(self, index: Array) -> "_Strips":
        return _Strips(*(column[index] for column in self))

    def source(self, u: Array) -> Array:
        """Where a strip's point `u` came from."""
        return jnp.where(self.flipped, self.high - (u - self.start), self.low + (u - self.start))


def _edges(widths: Array) -> Array:
    running = lax.cummax(jnp.cumsum(widths))
    return jnp.concatenate([jnp.zeros(1, widths.dtype), running / running[-1]])


def as_permutation(permutation: Any, owner: str) -> tuple[int, ...]:
    try:
        order = tuple(map(operator.index, permutation))
    except TypeError:
        raise ValueError(f"{owner} needs a permutation of concrete integers, got {permutation!r}.") from None
    if not order or sorted(order) != list(range(len(order))):
        raise ValueError(f"{owner} needs a permutation that lists each of 0, 1, …, n − 1 once, got {list(order)}.")
    return order


class Shuffle(Copula):
    """A shuffle of M, or of the copula `c`: strips along the first axis, reordered and flipped.

    From left to right the strips have the given `widths`, which sum to 1. Strip i had position
    `permutation[i]` before the shuffle, counting from 0; for M, that is its position along the
    second axis. Where `flips[i]` is true it is mirrored. Samples have gradients in the parameters
    of `c`, and not in the widths. Nelsen (2006), 3.2.3.

    >>> float(jc.Shuffle([0.75, 0.25], [1, 0]).hinv([0.5, 0.5]))  # V = U + 1/4, modulo 1
    0.75
    """

    widths: Array = parameter(Simplex(), remedy="Divide them by their sum.")
    permutation: tuple[int, ...] = static()
    flips: tuple[bool, ...] | None = static()
    c: Copula | None = part()
    _seams = True

    def __init__(
        self,
        widths: ArrayLike,
        permutation: Iterable[int],
        flips: Iterable[bool] | None = None,
        *,
        c: Copula | None = None,
    ) -> None:
        widths, order = as_floats(widths, "Shuffle's widths"), as_permutation(permutation, "Shuffle")
        if jnp.shape(widths)[-1:] != (len(order),):
            raise ValueError(f"Shuffle needs one width for each of {len(order)} strips, got {jnp.shape(widths)}.")
        if flips is not None:
            mask = np.asarray(flips)
            if mask.shape != (len(order),) or not np.isin(mask, (0, 1)).all():
                raise ValueError(f"Shuffle needs True or False in flips for each of {len(order)} strips, got {flips}.")
            flips = tuple(mask.astype(bool).tolist()) if mask.any() else None
        dim = 2 if c is None else require_copula(c, "Shuffle").dim
        super().__init__(dim, widths=widths, permutation=order, flips=flips, c=c)

    @classmethod
    def approximating(cls, c: Copula, *, grid: int = 32) -> "Shuffle":
        """The straight shuffle of M with grid² strips that equals `c` on a regular grid.

        It is within 1/grid of `c` everywhere. Nelsen (2006), Theorem 3.2.2.

        >>> jc.Shuffle.approximating(jc.Independence(), grid=2)
        Shuffle(widths=[0.25, 0.25, 0.25, 0.25], permutation=(0, 2, 1, 3))
        """
        masses = cell_masses(require_bivariate(c, "Shuffle.approximating"), grid)
        return cls(masses.reshape(*masses.shape[:-2], -1), np.arange(grid**2).reshape(grid, grid).T.ravel())

    @property
    def _base(self) -> Copula:
        return Comonotone() if self.c is None else self.c

    @property
    def _flipped(self) -> np.ndarray:
        return np.array(self.flips or (False,) * len(self.permutation))

    def _strips(self) -> _Strips:
        position = np.array(self.permutation)
        before = _edges(self.widths[np.argsort(position)])
        return _Strips(_edges(self.widths)[:-1], before[position], before[position + 1], jnp.asarray(self._flipped))

    def _home(self, u: Point) -> Array:
        return choose(self.widths, u.value[0])

    def _unshuffled(self, u: Point) -> Point:
        return u.set(0, Point.of(self._strips().at(self._home(u)).source(u.value[0])))

    def _across(self, fn: Callable[[Array], Array], u: Point, low: Array, high: Array) -> tuple[Array, Array]:
        """A function of the base's plain points at both ends of every strip."""
        values = jax.vmap(lambda first: fn(u.value.at[0].set(first)))(jnp.concatenate([low, high]))
        return values[: len(low)], values[len(low) :]

    def _left_of(self, fn: Callable[[Array], Array], u: Point) -> Array:
        """What a cdf-like function of the base gains over all that now lies left of u[0]."""
        strips, home, index = self._strips(), self._home(u), np.arange(len(self.permutation))
        cut = strips.at(home).source(u.value[0])
        low = jnp.where((index == home) & strips.flipped, cut, strips.low)
        high = jnp.where((index == home) & ~strips.flipped, cut, strips.high)
        at_low, at_high = self._across(fn, u, low, high)
        return jnp.sum(jnp.where(index <= home, at_high - at_low, 0))

    @property
    def _has_density(self) -> bool | None:
        return self._base._has_density

    @property
    def _smooth_likelihood(self) -> bool:
        return False

    @property
    def _jumping(self) -> tuple[str, ...]:
        return ("widths",)

    def _cdf(self, u: Point) -> Array:
        return self._left_of(lambda x: evaluate.cdf_at(self._base, x), u)

    def _log_prob(self, u: Point) -> Array:
        return self._base._log_prob(self._unshuffled(u))

    def _hfunc(self, u: Point, given: Axes) -> Array:
        if 0 in given:
            return self._base._hfunc(self._unshuffled(u), given)
        return self._left_of(lambda x: evaluate.hfunc_at(self._base, x, given), u)

    def _hinv(self, u: Point, given: Axes) -> Array:
        if 0 in given:
            return self._base._hinv(self._unshuffled(u), given)
        strips = self._strips()
        at_low, at_high = self._across(lambda x: evaluate.hfunc_at(self._base, x, given), u, strips.low, strips.high)
        masses = at_high - at_low
        home = choose(masses, u.value[0])
        strip, rest = strips.at(home), u.value[0] - jnp.sum(jnp.where(np.arange(len(masses)) < home, masses, 0))
        level = jnp.where(strip.flipped, at_high[home] - rest, at_low[home] + rest)
        source = jnp.clip(self._base._hinv(u.set(0, Point.of(level)), given), strip.low, strip.high)
        return strip.start + jnp.where(strip.flipped, strip.high - source, source - strip.low)

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        # The first coordinate is never moved, so no sample crosses a cut when the base changes.
        return self._base._inverse_rosenblatt(self._unshuffled(w), known).at[0].set(w.value[0])

    def _margin(self, indices: Axes) -> Copula:
        if 0 not in indices:
            return self._base._margin(indices)
        if indices[0] == 0 and self.c is not None:
            return self._replace(dim=len(indices), c=self.c._margin(indices))
        return super()._margin(indices)

    def _singular_mass(self) -> Array:
        return self._base._singular_mass().astype(self._dtype)

    @property
    def _slopes(self) -> Array:
        return jnp.asarray(np.where(self._flipped, -1, 1), self._dtype)

    def _kendall_tau(self) -> Array:
        if self.c is not None:
            return super()._kendall_tau()
        position, index = jnp.asarray(self.permutation), jnp.arange(len(self.permutation))

        def against_the_rest(i: Array) -> Array:
            return jnp.sum(
                self.widths
                * as_factor(jnp.sign(index - i), self.widths)
                * as_factor(jnp.sign(position - position[i]), self.widths)
            )

        return jnp.sum(self.widths * (lax.map(against_the_rest, index, batch_size=256) + self._slopes * self.widths))

    def _spearman_rho(self) -> Array:
        if self.c is not None:
            return super()._spearman_rho()
        strips, widths = self._strips(), self.widths
        centres = (strips.start + widths / 2 - 0.5) * (strips.low + widths / 2 - 0.5)
        return jnp.sum(widths * (12 * centres + self._slopes * widths**2))

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        if self.c is not None:
            return super()._tail_coefficient(corner)
        strip = self._strips().at(choose(self.widths, jnp.full((), corner[0], self._dtype)))
        touches = strip.high == 1 if corner[1] else strip.low == 0
        return (touches & (strip.flipped == (corner[0] != corner[1]))).astype(self._dtype)
