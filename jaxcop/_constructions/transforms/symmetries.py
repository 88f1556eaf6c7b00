"""Reflections, rotations and permutations of any copula."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.arguments import as_axes
from jaxcop._core.copula import Copula, SampleGradient, require_copula
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.derived.incomplete_rows import Kind, Kinds
from jaxcop._core.parameters.domains import Shape
from jaxcop._core.parameters.module import part, static
from jaxcop._core.point import Point

_ROTATIONS: dict[int, Axes] = {0: (), 90: (0,), 180: (0, 1), 270: (1,)}
_MIRRORED: dict[Kind, Kind] = {"above": "below", "below": "above"}


class Reflected(Copula):
    """The copula of U with 1 − U in the place of some coordinates."""

    base: Copula = part()
    axes: Axes = static()

    def __init__(self, base: Copula, axes: Axes) -> None:
        super().__init__(base.dim, base=base, axes=axes)

    def _check(self) -> None:
        axes = as_axes(self.axes, require_copula(self.base, "reflect").dim, "axes")
        if not axes or self.axes != tuple(sorted(axes)):
            raise ValueError(f"reflect needs increasing axes, got {self.axes}.")

    def __repr__(self) -> str:
        if self.dim > 2:
            return f"reflect({self.base!r}, {self.axes})"
        return f"rotate({self.base!r}, {next(k for k, axes in _ROTATIONS.items() if axes == self.axes)})"

    @property
    def _mask(self) -> np.ndarray:
        return axis_mask(self.dim, self.axes)

    def _flip(self, u: Array) -> Array:
        return jnp.where(self._mask, 1 - u, u)

    @property
    def _has_density(self) -> bool | None:
        return self.base._has_density

    @property
    def _sample_gradient(self) -> SampleGradient:
        return self.base._sample_gradient

    def _cdf(self, u: Point) -> Array:
        return self._orthant(u, ())

    def _orthant(self, u: Point, above: Axes) -> Array:
        above = tuple(sorted({*above} ^ {*self.axes}))
        return self.base._orthant(u.flip(self._mask), above) if above else self.base._cdf(u.flip(self._mask))

    def _volume(self, lower: Array, upper: Array) -> Array:
        return self.base._volume(jnp.where(self._mask, 1 - upper, lower), jnp.where(self._mask, 1 - lower, upper))

    def _log_prob(self, u: Point) -> Array:
        return self.base._log_prob(u.flip(self._mask))

    def _conditional_box(self, lower: Point, upper: Point, kinds: Kinds) -> Array:
        mirrored = tuple(_MIRRORED.get(kind, kind) if axis in self.axes else kind for axis, kind in enumerate(kinds))
        low, high = Point.where(self._mask, upper.flip(), lower), Point.where(self._mask, lower.flip(), upper)
        return self.base._conditional_box(low, high, mirrored)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        if set(self.axes) <= set(given):
            return self.base._hfunc(u.flip(self._mask), given)
        return self._conditional_box(u, u, tuple("observed" if k in given else "below" for k in range(self.dim)))

    def _hinv(self, u: Point, given: Axes) -> Array:
        v = self.base._hinv(u.flip(self._mask), given)
        return 1 - v if free_axes(self.dim, given)[0] in self.axes else v

    def _rosenblatt(self, u: Point) -> Array:
        return self._flip(self.base._rosenblatt(u.flip(self._mask))).at[0].set(u.value[0])

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        u = self._flip(self.base._inverse_rosenblatt(w.flip(self._mask), known))
        return jnp.where(np.arange(self.dim) < known, w.value, u)

    def _sample(self, key: Array, shape: Shape) -> Array:
        return self._flip(self.base._sample(key, shape))

    def _margin(self, indices: Axes) -> Copula:
        return reflect(self.base._margin(indices), [k for k, axis in enumerate(indices) if axis in self.axes])

    def _singular_mass(self) -> Array:
        return self.base._singular_mass()

    @property
    def _concordance_sign(self) -> int | None:
        """Reflecting every axis keeps tau and rho, and reflecting one of two negates them."""
        return 1 if len(self.axes) == self.dim else -1 if self.dim == 2 else None

    def _kendall_tau(self) -> Array:
        sign = self._concordance_sign
        return sign * self.base._kendall_tau() if sign else super()._kendall_tau()

    def _spearman_rho(self) -> Array:
        sign = self._concordance_sign
        return sign * self.base._spearman_rho() if sign else super()._spearman_rho()

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return self.base._tail_coefficient(tuple(end != (k in self.axes) for k, end in enumerate(corner)))


def reflect(c: Copula, axes: int | Iterable[int]) -> Copula:
    """Replace U by 1 − U on the given axes. Reflecting all of them gives the survival copula.

    >>> float(jc.reflect(jc.Comonotone(), 0).cdf([0.75, 0.5]))
    0.25
    """
    flipped = set(as_axes(axes, require_copula(c, "reflect").dim, "axes"))
    if isinstance(c, Reflected):
        flipped, c = flipped ^ set(c.axes), c.base
    return Reflected(c, tuple(sorted(flipped))) if flipped else c


def rotate(c: Copula, degrees: int) -> Copula:
    """Flip the first axis of a bivariate copula (90), the second (270), or both (180).

    >>> jc.rotate(jc.rotate(jc.Comonotone(), 90), 270)
    rotate(Comonotone(), 180)
    """
    if degrees not in _ROTATIONS:
        raise ValueError(f"rotate takes 0, 90, 180 or 270 degrees, got {degrees!r}.")
    if require_copula(c, "rotate").dim != 2:
        raise ValueError(f"rotate needs a bivariate copula, got {c.dim} dimensions. Use reflect(c, axes).")
    return reflect(c, _ROTATIONS[degrees])


def permute(c: Copula, order: Iterable[int]) -> Copula:
    """The copula of (U[order[0]], U[order[1]], …).

    >>> jc.permute(jc.rotate(jc.Comonotone(), 90), (1, 0))
    rotate(Comonotone(), 270)
    """
    axes = as_axes(order, require_copula(c, "permute").dim, "order")
    if len(axes) != c.dim:
        raise ValueError(f"order must list all {c.dim} coordinates, got {axes}. To drop some, use margin.")
    return c.margin(axes)
