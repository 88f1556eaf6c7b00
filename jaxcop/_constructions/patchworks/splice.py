"""Two symmetric copulas, joined along the diagonal that they share."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._constructions.parts import require_bivariate
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.parameters.module import Module, part, static
from jaxcop._core.point import Point, on_diagonal
from jaxcop._curves.conditions import refuse, tolerance
from jaxcop._families.diagonals.bertino import Bertino
from jaxcop._families.diagonals.given_diagonal import DiagonalCopula
from jaxcop._numerics.arrays import is_concrete

_TICKS = 33
# Where traced parts are compared; a fit that pulls them apart then gives NaN.
_PROBES = (0.13, 0.41, 0.67, 0.91)
# The constructions that take any diagonal.
_FROM_A_DIAGONAL: dict[str, type[Copula]] = {"Bertino": Bertino, "DiagonalCopula": DiagonalCopula}


class DiagonalSplice(Copula):
    """A(u, v) where u ≤ v and B(u, v) elsewhere, for symmetric A and B with the same diagonal.

    Mesiar, Kalická and Šipeky, Proposition 2. Parameters that pull the two diagonals apart give NaN,
    so to fit it, use `from_copula`.

    >>> float(jc.DiagonalSplice(jc.Independence(), jc.DiagonalCopula(jnp.square)).cdf([0.5, 0.25]))
    0.15625
    """

    a: Copula = part()
    b: Copula = part()
    validate: bool = static()
    _sample_gradient = "none"

    def __init__(self, a: Copula, b: Copula, *, validate: bool = True) -> None:
        if (dims := [require_copula(c, "DiagonalSplice").dim for c in (a, b)]) != [2, 2]:
            raise ValueError(f"DiagonalSplice needs two bivariate copulas, got dimensions {dims}.")
        super().__init__(a=a, b=b, validate=validate)

    @staticmethod
    def from_copula(a: Copula, other: type[Copula], *, validate: bool = True) -> "DiagonalSplice":
        """`a` where u ≤ v, and elsewhere the class `other` of its diagonal: `Bertino` or `DiagonalCopula`.

        Its only parameters are those of `a`, so a fit keeps the two diagonals together.

        >>> float(jc.DiagonalSplice.from_copula(jc.FGM(0.0), jc.DiagonalCopula).cdf([0.5, 0.25]))
        0.15625
        """
        if other not in _FROM_A_DIAGONAL.values():
            raise TypeError(f"DiagonalSplice.from_copula needs the class Bertino or DiagonalCopula, got {other!r}.")
        return TiedSplice(a, other.__name__, validate=validate)

    def _check(self) -> None:
        if not self.validate:
            return
        ticks = np.linspace(0, 1, _TICKS)
        grid = np.stack(np.meshgrid(ticks, ticks, indexing="ij"), -1).astype(self._dtype)
        values = [c.cdf(grid.reshape(_TICKS, _TICKS, *[1] * len(self.batch_shape), 2)) for c in (self.a, self.b)]
        if not is_concrete(values):
            return
        a, b = (np.asarray(v).reshape(_TICKS, _TICKS, -1) for v in np.broadcast_arrays(*values))
        misses = {
            "a symmetric a": a - a.swapaxes(0, 1),
            "a symmetric b": b - b.swapaxes(0, 1),
            "a and b to have the same diagonal": np.abs(a - b) * np.eye(_TICKS)[..., None],
        }
        for condition, miss in misses.items():
            if miss.max() > tolerance(a) + 2 * self._cdf_error:
                i, j, _ = np.unravel_index(np.argmax(miss), miss.shape)
                refuse(self._name, condition, f"at ({ticks[i]:g}, {ticks[j]:g})", miss.max())

    def _is_valid(self) -> Array:
        if not (self.validate and jax.tree.leaves(self)):
            return super()._is_valid()
        probes = Point.of(jnp.array([(t, t) for t in _PROBES], self._dtype))
        gaps = jax.vmap(lambda u: self.a._cdf(u) - self.b._cdf(u))(probes)
        return super()._is_valid() & (jnp.abs(gaps).max() <= tolerance(gaps) + self._cdf_error)

    @property
    def _has_density(self) -> bool | None:
        answers = {self.a._has_density, self.b._has_density}
        return False if False in answers else None if None in answers else True

    def _cdf(self, u: Point) -> Array:
        return jnp.where(u.log[0] <= u.log[1], self.a._cdf(u), self.b._cdf(u))

    def _log_prob(self, u: Point) -> Array:
        return jnp.where(u.log[0] <= u.log[1], self.a._log_prob(u), self.b._log_prob(u))

    def _sides(self, given: Axes) -> tuple[Copula, Copula]:
        """The copulas that hold where the free coordinate is below and above the given one."""
        return (self.b, self.a) if given == (0,) else (self.a, self.b)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        below, above = (c._hfunc(u, given) for c in self._sides(given))
        return jnp.where(u.log[1 - given[0]] < u.log[given[0]], below, above)

    def _hinv(self, u: Point, given: Axes) -> Array:
        (below, above), x = (c._hinv(u, given) for c in self._sides(given)), u.value[given[0]]
        return jnp.where(below < x, below, jnp.where(above > x, above, x))

    def _margin(self, indices: Axes) -> Copula:
        return self if indices == (0, 1) else self._replace(a=self.b, b=self.a)

    def _average(self, measure: Callable[[Copula], Array]) -> Array:
        """The splice has half the mass of each part, and the same cdf on it, so a symmetric measure averages."""
        return (measure(self.a) + measure(self.b)) / 2

    def _singular_mass(self) -> Array:
        return self._average(lambda c: c._singular_mass())

    def _kendall_tau(self) -> Array:
        return self._average(lambda c: c._kendall_tau())

    def _spearman_rho(self) -> Array:
        return self._average(lambda c: c._spearman_rho())

    def _kendall_distribution(self, t: Point) -> Array:
        return self._average(lambda c: c._kendall_distribution(t))

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return (self.b if corner == (True, False) else self.a)._tail_coefficient(corner)


class _DiagonalOf(Module):
    c: Copula = part()
    _is_stored = False

    def __call__(self, t: Array) -> Array:
        return self.c._cdf(Point.of(on_diagonal(t, 2)))


class TiedSplice(DiagonalSplice):
    """The second part is made from the diagonal of the first."""

    other: str = static()
    _constructor = "DiagonalSplice.from_copula"

    def __init__(self, a: Copula, other: str, *, validate: bool = True) -> None:
        if other not in _FROM_A_DIAGONAL:
            raise ValueError(f"{self._name} needs Bertino or DiagonalCopula, got {other!r}.")
        Copula.__init__(self, a=require_bivariate(a, self._name), other=other, validate=validate)

    def __repr__(self) -> str:
        return f"{self._name}({self.a!r}, {self.other}{'' if self.validate else ', validate=False'})"

    @property
    def b(self) -> Copula:  # type: ignore[override]
        a: Any = self.a
        delta = a.delta if type(a) in _FROM_A_DIAGONAL.values() else object.__new__(_DiagonalOf)._replace(c=a)
        return object.__new__(_FROM_A_DIAGONAL[self.other])._replace(dim=2, delta=delta, validate=False)

    def _is_valid(self) -> Array:
        """A fit can make a symmetric copula asymmetric, as it can `MarshallOlkin`."""
        if not (self.validate and jax.tree.leaves(self)):
            return Copula._is_valid(self)
        probes = np.array(list(itertools.combinations(_PROBES, 2)))
        cdfs = jax.vmap(jax.vmap(self.a._cdf))(Point.of(jnp.asarray([probes, probes[:, ::-1]], self._dtype)))
        return Copula._is_valid(self) & (jnp.abs(cdfs[0] - cdfs[1]).max() <= tolerance(cdfs) + 2 * self._cdf_error)

    def _margin(self, indices: Axes) -> Copula:
        return self if indices == (0, 1) else Copula._margin(self, indices)
