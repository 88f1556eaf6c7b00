"""Ordinal sums, W-ordinal sums and gluing: three ways to lay out a patchwork."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.mixtures.finite import Mixture
from jaxcop._constructions.parts import as_copulas, require_bivariate
from jaxcop._constructions.patchworks.patchwork import Patch, Patchwork
from jaxcop._core.arguments import as_axes
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.parameters.module import static
from jaxcop._core.point import Point
from jaxcop._families.basic import Comonotone, Countermonotone, Independence


class OrdinalSum(Patchwork):
    """Each copula squeezed into the cube [a, b]^d on the diagonal, with M elsewhere.

    In the cube, C(u) = a + (b − a) Cₖ((u − a)/(b − a)). `intervals` has one row [a, b] for each
    copula, in increasing order. Ends that touch each other, 0 or 1 stay so when fitted. Samples
    have gradients in the copulas' parameters, and not in the intervals. Nelsen (2006), 3.2.2.

    >>> c = jc.OrdinalSum([jc.Independence(), jc.Countermonotone()], [[0, 0.5], [0.5, 1]])
    >>> float(c.cdf([0.25, 0.25])), float(c.singular_mass())
    (0.125, 0.5)
    """

    def __init__(self, copulas: Iterable[Copula], intervals: ArrayLike) -> None:
        super().__init__(copulas, intervals)

    @property
    def _filler(self) -> Copula:
        return Comonotone(self.dim)

    @property
    def _directions(self) -> np.ndarray:
        return np.ones(self.dim, int)

    def _margin(self, indices: Axes) -> Copula:
        return self._replace(dim=len(indices), copulas=tuple(c._margin(indices) for c in self.copulas))

    def _kendall_distribution(self, t: Point) -> Array:
        def level(patch: Patch, local: Point, *_: Array) -> Array:
            return patch.place(patch.copula._kendall_distribution(local[0]))[0]

        return self._in_home(Point.stack([t] * self.dim), 0, level)


class WOrdinalSum(Patchwork):
    """Each bivariate copula squeezed into the square [a, b] × [1 − b, 1 − a], with W elsewhere.

    `intervals` is as for `OrdinalSum`. Mesiar and Komorníková, formula (10).

    >>> float(jc.WOrdinalSum([jc.Comonotone()], [[0, 0.5]]).cdf([0.25, 0.75]))
    0.25
    """

    def __init__(self, copulas: Iterable[Copula], intervals: ArrayLike) -> None:
        super().__init__(copulas, intervals)
        require_bivariate(self.copulas[0], "WOrdinalSum")

    @property
    def _filler(self) -> Copula:
        return Countermonotone()

    @property
    def _directions(self) -> np.ndarray:
        return np.array([1, -1])


class Gluing(Patchwork):
    """Each copula squeezed into the slab a ≤ u[axis] ≤ b, with independence elsewhere.

    In a bivariate strip along axis 0, C(u, v) = a v + (b − a) Cₖ((u − a)/(b − a), v). `intervals`
    is as for `OrdinalSum`. Mesiar and Komorníková, the horizontal and vertical g-ordinal sums.

    >>> tent = jc.Gluing([jc.Comonotone(), jc.Countermonotone()], [[0, 0.5], [0.5, 1]])
    >>> float(tent.hinv([0.875, 0.5]))
    0.25
    """

    axis: int = static()

    def __init__(self, copulas: Iterable[Copula], intervals: ArrayLike, axis: int = 0) -> None:
        copulas = as_copulas(copulas, "Gluing")
        if isinstance(axis, Iterable) and np.ndim(axis):
            raise ValueError(f"Gluing takes one axis, got {axis!r}. Nest it to glue along several.")
        super().__init__(copulas, intervals, axis=as_axes(axis, copulas[0].dim, "axis")[0])

    @staticmethod
    def _omission(dim: int, width: float, uncovered: float) -> float:
        """Above two dimensions every slab below a point counts, through the margin of the other axes."""
        return uncovered if dim > 2 else min(width, uncovered)

    @property
    def _filler(self) -> Copula:
        return Independence(self.dim)

    @property
    def _directions(self) -> np.ndarray:
        return axis_mask(self.dim, (self.axis,)).astype(int)

    def _margin(self, indices: Axes) -> Copula:
        if self.axis in indices:
            copulas = tuple(c._margin(indices) for c in self.copulas)
            return self._replace(dim=len(indices), copulas=copulas, axis=indices.index(self.axis))
        spans = self._spans()
        weights = jnp.stack([jnp.maximum(b - a, 0) for _, a, b in spans], -1)
        return Mixture([c._margin(indices) for c, _, _ in spans], weights)
