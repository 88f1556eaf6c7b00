"""A copula whose reflection is data, so that all its rotations share the programs of a fit."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.derived.incomplete_rows import Kinds, anchor
from jaxcop._core.parameters.module import constant, part
from jaxcop._core.point import Point
from jaxcop._core.wrapper import mirrored_kinds
from jaxcop._inference.selection.candidates import all_reflections


class Switched(Copula):
    """`base`, reflected where `flips` is 1. Above two dimensions that is on all the axes or on none."""

    base: Copula = part()
    flips: Array = constant(1)
    _has_density = True

    def __init__(self, base: Copula, axes: Axes) -> None:
        super().__init__(base.dim, base=base, flips=axis_mask(base.dim, axes).astype(base._dtype))

    def _log_prob(self, u: Point) -> Array:
        return self.base._log_prob(u.flip(self.flips > 0))

    def _conditional_box(self, lower: Point, upper: Point, kinds: Kinds) -> Array:
        """A reflection exchanges "above" and "below", so each of its variants is computed."""
        flips = self.flips > 0
        if sorted(kinds) == ["above", "observed"]:  # half the program, and `log_mass` mends what cancels
            given = kinds.index("observed")
            h = self.base._hfunc(anchor(lower, upper, kinds).flip(flips), (given,))
            return jnp.where(flips[1 - given], h, 1 - h)
        lower, upper = Point.where(flips, upper.flip(), lower), Point.where(flips, lower.flip(), upper)
        is_open, mass = np.isin(kinds, ("above", "below")), jnp.zeros((), lower.value.dtype)
        variants = {mirrored_kinds(kinds, axes): axes for axes in all_reflections(self.dim)}
        for own, axes in variants.items():
            applies = jnp.all((flips == axis_mask(self.dim, axes)) | ~is_open)
            mass = jnp.where(applies, self.base._conditional_box(lower, upper, own), mass)
        return mass

    def _margin(self, indices: Axes) -> Copula:
        return self._replace(dim=len(indices), base=self.base._margin(indices), flips=self.flips[..., list(indices)])

    def _reordered(self, order: Array) -> Copula | None:
        return self if self.dim > 2 and self.base._is_exchangeable else None
