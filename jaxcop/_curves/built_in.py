"""Functions on [0, 1] as modules, behind `jaxcop.curves`."""

from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.parameters.domains import UNIT, Interval, Simplex
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import Module, constant, parameter, part
from jaxcop._curves.calculus import elementwise
from jaxcop._numerics.arithmetic.logspace import largest, smallest, total
from jaxcop._numerics.arrays import as_floats

Functions = Iterable[Callable[..., Any]]


class UnitCurve(Module):
    """A function on [0, 1] that applies to each entry of an array."""

    def __call__(self, t: ArrayLike) -> Array:
        return self._at(jnp.asarray(as_floats(t, "t")))

    def _at(self, t: Array) -> Array:
        raise NotImplementedError


class PowerCurve(UnitCurve):
    alpha: Array = parameter(UNIT)
    _constructor = "curves.power"

    def _at(self, t: Array) -> Array:
        return t**self.alpha


class AffineCurve(UnitCurve):
    alpha: Array = parameter(UNIT)
    _constructor = "curves.affine"

    def _at(self, t: Array) -> Array:
        return self.alpha * t + (1 - self.alpha)


class RampCurve(UnitCurve):
    alpha: Array = parameter(Interval(1))
    _constructor = "curves.ramp"

    def _at(self, t: Array) -> Array:
        return jnp.where(self.alpha * t < 1, self.alpha * t, 1)


class _Combination(UnitCurve):
    functions: tuple[Any, ...] = part()

    def __init__(self, functions: Functions, **values: Any) -> None:
        members = tuple(functions) if isinstance(functions, Iterable) else ()
        if not members:
            raise TypeError(f"{self._name} needs a non-empty list of functions, got {functions!r}.")
        for name, value in values.items():
            value = as_floats(value, name)
            wanted = (len(members), 2)[: dict(self._fields)[name].rank]
            if value.shape[-len(wanted) :] != wanted:
                raise ValueError(f"{self._name} needs {name} of shape {wanted} here, got {value.shape}.")
            values[name] = value
        super().__init__(functions=tuple(as_function(fn, self._name) for fn in members), **values)

    def _members_at(self, t: Array) -> Array:
        return jnp.stack([elementwise(fn)(t) for fn in self.functions], -1)


class ConvexSumOfCurves(_Combination):
    weights: Array = parameter(Simplex())
    _constructor = "curves.convex_sum"

    def _at(self, t: Array) -> Array:
        return total(self.weights * self._members_at(t)) / total(self.weights)


class MinimumOfCurves(_Combination):
    _constructor = "curves.minimum"

    def _at(self, t: Array) -> Array:
        return smallest(self._members_at(t))


class MaximumOfCurves(_Combination):
    _constructor = "curves.maximum"

    def _at(self, t: Array) -> Array:
        return largest(self._members_at(t))


class CompositionOfCurves(_Combination):
    _constructor = "curves.compose"

    def _at(self, t: Array) -> Array:
        for fn in reversed(self.functions):
            t = elementwise(fn)(t)
        return t


class OrdinalSumOfCurves(_Combination):
    intervals: Array = constant(2)
    _constructor = "curves.ordinal_sum"

    def _check(self) -> None:
        if not self._are_disjoint(np).all():
            raise ValueError(f"{self._name} needs disjoint intervals in [0, 1], got {self.intervals.tolist()}.")

    def _is_valid(self) -> Array:
        return super()._is_valid() & self._are_disjoint(jnp)

    def _are_disjoint(self, xp: Any) -> Any:
        low, high = xp.moveaxis(xp.asarray(self.intervals), -1, 0)
        overlaps = (low[..., None] < high[..., None, :]) & (low[..., None, :] < high[..., None])
        return ((low >= 0) & (low < high) & (high <= 1) & (overlaps.sum(-1) == 1)).all(-1)

    def _at(self, t: Array) -> Array:
        value = t
        for k, fn in enumerate(self.functions):
            low, high = self.intervals[..., k, 0], self.intervals[..., k, 1]
            inside = (low < t) & (t < high)
            piece = low + (high - low) * elementwise(fn)(jnp.where(inside, (t - low) / (high - low), 0.5))
            value = jnp.where(inside, piece, value)
        return value


def power(alpha: ArrayLike) -> UnitCurve:
    """t^α, for 0 ≤ α ≤ 1. `Durante` of it is M^(1−α) Π^α.

    >>> float(jc.curves.power(0.5)(0.25))
    0.5
    """
    return PowerCurve(alpha=alpha)


def affine(alpha: ArrayLike) -> UnitCurve:
    """αt + 1 − α, for 0 ≤ α ≤ 1. In two dimensions `Durante` of it is αΠ + (1 − α)M.

    >>> float(jc.curves.affine(0.5)(0.25))
    0.625
    """
    return AffineCurve(alpha=alpha)


def ramp(alpha: ArrayLike) -> UnitCurve:
    """min(αt, 1), for α ≥ 1. `Durante` of it is the ordinal sum of Π on [0, 1/α] and M.

    >>> float(jc.curves.ramp(2.0)(0.25))
    0.5
    """
    return RampCurve(alpha=alpha)


def convex_sum(functions: Functions, weights: ArrayLike) -> UnitCurve:
    """Σ weights[k] · functions[k](t), with fittable non-negative weights that sum to 1.

    >>> float(jc.curves.convex_sum([jnp.sqrt, lambda t: t], [0.5, 0.5])(0.25))
    0.375
    """
    return ConvexSumOfCurves(functions, weights=weights)


def minimum(functions: Functions) -> UnitCurve:
    """The pointwise smallest of the functions.

    >>> float(jc.curves.minimum([jnp.sqrt, jc.curves.affine(0.5)])(0.25))
    0.5
    """
    return MinimumOfCurves(functions)


def maximum(functions: Functions) -> UnitCurve:
    """The pointwise largest of the functions.

    >>> float(jc.curves.maximum([jnp.sqrt, jc.curves.affine(0.5)])(0.25))
    0.625
    """
    return MaximumOfCurves(functions)


def compose(functions: Functions) -> UnitCurve:
    """f ∘ g ∘ …: the last function is applied first.

    >>> float(jc.curves.compose([jc.curves.affine(0.5), jnp.sqrt])(0.25))
    0.75
    """
    return CompositionOfCurves(functions)


def ordinal_sum(functions: Functions, intervals: ArrayLike) -> UnitCurve:
    """a + (b − a) · fₖ((t − a)/(b − a)) on the k-th interval (a, b), and t elsewhere. The intervals are not fitted.

    >>> float(jc.curves.ordinal_sum([jnp.square], [[0.5, 1.0]])(0.75))
    0.625
    """
    return OrdinalSumOfCurves(functions, intervals=intervals)
