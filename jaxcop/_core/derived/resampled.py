"""Conditional draws that are only approximate, and so come with a measure of their flaw."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.incomplete_rows import Kind
from jaxcop._core.point import Point
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.host_or_device import is_local

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula

_POOR = 0.1


def needs_resampling(copula: Copula, given: Axes) -> bool:
    return bool(given) and copula._order_given(given) is None


def refuse_quasi(copula: Copula, given: Axes) -> None:
    if needs_resampling(copula, given):
        raise ValueError(f"{copula._name}'s draws given {given} are resampled, so they cannot be quasi-random.")


def resampled(
    copula: Copula, key: Array, lower: Point, upper: Point, kinds: Mapping[int, Kind], shape: Shape
) -> tuple[Array, Array]:
    """The ends are those of the given coordinates, which `kinds` lists in the same order."""
    places = [list(kinds).index(axis) if axis in kinds else 0 for axis in range(copula.dim)]
    row = tuple(kinds.get(axis, "missing") for axis in range(copula.dim))
    return copula._resampled(key, lower[places], upper[places], row, shape)


def with_flaw(draws: Array, flaw: Array) -> Array:
    """As one more column, which goes wherever the draws do."""
    return jnp.concatenate([draws, jnp.broadcast_to(flaw, (*draws.shape[:-1], 1))], -1)


def vouched_for(draws: Array, given: Axes) -> Array:
    """Without that column. Poor draws get a warning for the caller of `sample`, or NaN where none can be given."""
    draws, flaws = draws[..., :-1], draws[..., -1:]
    if not is_local(flaws):
        return nan_unless(flaws <= _POOR, draws)
    if (flaw := np.nan_to_num(np.asarray(flaws)).max(initial=0)) > _POOR:
        warnings.warn(
            f"No order of this vine begins with the coordinates {given}, so its draws were resampled, and they are "
            f"poor: their correlation with the copies that they came from is still {flaw:.2f}. Check that the given "
            f"values are plausible together, or build the vine with select_vine(given={given}), which makes it exact.",
            RuntimeWarning,
            stacklevel=3,
        )
    return draws
