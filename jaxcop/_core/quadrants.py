"""Copulas with a closed form for each quadrant, which spares `survival` and rotations a second program."""

import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.incomplete_rows import Kinds
from jaxcop._core.point import Point


class ExactQuadrants(Copula):
    """In two dimensions, a subclass states two formulas whose terms do not cancel."""

    def _above_both(self, u: Point) -> Array:
        raise NotImplementedError

    def _below_only(self, u: Point, axis: int) -> Array:
        """P(U ≤ u on that axis, and U > u on the other)."""
        raise NotImplementedError

    def _orthant(self, u: Point, above: Axes) -> Array:
        if self.dim > 2 or not above:
            return super()._orthant(u, above)
        return self._above_both(u) if len(above) == 2 else self._below_only(u, 1 - above[0])

    def _cancellation_level(self, kinds: Kinds, dtype: np.dtype) -> float:
        return super()._cancellation_level(kinds, dtype) if self.dim > 2 or "interval" in kinds else 0.0
