"""What `Gaussian` and `StudentT` build when they are given a structure in place of a matrix."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditional_draws import Cell, settled
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.derived.incomplete_rows import Kinds, axes_of
from jaxcop._core.execution.whole_rows import RowProgram, Target, with_whole_rows
from jaxcop._core.parameters.module import part, show
from jaxcop._core.point import Point
from jaxcop._families.elliptical.copulas import Elliptical, Gaussian, StudentT
from jaxcop._families.elliptical.sequential import common_exponent, quantiles
from jaxcop._families.elliptical.structures.base import Structure
from jaxcop._families.elliptical.structures.grouped import Exchangeable
from jaxcop._numerics.arithmetic.logspace import total
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.random import variates
from jaxcop._numerics.random.threefry import split, uniform

# Up to so many dimensions, a matrix is the quickest way to draw in another order.
_SMALL_MATRIX = 256
# Longer rows are taken in blocks, which stay in the cache with so many arrays alive, and bound a gradient's memory.
_LONG_ROW, _LIVE_ARRAYS = 512, 24


def _plain_densities(copula: Elliptical, table: Array, target: Target) -> Array:
    return jax.vmap(lambda u: Elliptical._log_prob(copula, Point.of(u)), 1)(table)[None]


def _logit_densities(copula: Elliptical, table: Array, target: Target) -> Array:
    return jax.vmap(lambda logit: Elliptical._log_prob(copula, Point.from_logit(logit)), 1)(table)[None]


class _Structured(Elliptical):
    structure: Structure = part()
    _plain: ClassVar[type[Elliptical]]

    def __init__(self, correlation: Structure, **values: Any) -> None:
        Copula.__init__(self, correlation.dim, structure=correlation, **values)

    def _check(self) -> None:
        """A file may hold anything."""
        if not isinstance(self.structure, Structure) or self.structure.dim != self.dim:
            raise ValueError(f"{self._name} needs a correlation structure of {self.dim} coordinates.")

    def __repr__(self) -> str:
        others = "".join(f", {name}={show(getattr(self, name))}" for name, _, _ in self._parameters())
        return f"{self._name}({self.structure!r}{others})"

    @property
    def correlation(self) -> Array:  # type: ignore[override]
        return self.structure.matrix

    @property
    def _structure(self) -> Structure:
        return self.structure

    @property
    def _matrix(self) -> Array:
        return self.structure._definite(jnp.arange(self.dim))

    def _log_prob(self, u: Point) -> Array:
        if self.dim <= _LONG_ROW:
            return super()._log_prob(u)
        fn, row = (_plain_densities, u.value) if u._is_plain else (_logit_densities, u.logit)
        return with_whole_rows(RowProgram(fn, 1, _LIVE_ARRAYS * self.dim), self, row[None])[0, 0]

    def _with_matrix(self, matrix: Array) -> Elliptical:
        others = {name: getattr(self, name) for name, _, _ in self._parameters()}
        return object.__new__(self._plain)._replace(dim=matrix.shape[-1], correlation=matrix, **others)

    def _margin(self, indices: Axes) -> Copula:
        chosen = np.array(indices, np.int32)
        if len(chosen) == 2:
            return self._with_matrix(self.structure._submatrix(chosen))
        return self._replace(dim=len(chosen), structure=self.structure._chosen(jax.device_put(chosen)))

    def _reordered(self, order: Array) -> Copula:
        return self if self.dim == 2 else self._replace(structure=self.structure._chosen(order))

    @property
    def _is_exchangeable(self) -> bool:
        return self.dim == 2 or isinstance(self.structure, Exchangeable)

    def _suggested(self, scores: np.ndarray) -> Self:
        return self._replace(structure=self.structure._guess(scores))

    def _order_given(self, given: Axes) -> Axes | None:
        if set(given) == set(range(len(given))):
            return tuple(range(self.dim))
        return super()._order_given(given) if self.dim <= _SMALL_MATRIX or self.structure._chains_any_order else None

    def _resampled(self, key: Array, lower: Point, upper: Point, kinds: Kinds, shape: Shape) -> tuple[Array, Array]:
        """Exactly: a free draw, less its regression on the given coordinates, plus that on their values."""
        given, dtype = free_axes(self.dim, axes_of(kinds, "missing")), upper.value.dtype
        cell, law = Cell(lower[given], upper[given], tuple(kinds[axis] for axis in given)), self._law
        is_given, (cell_key, normal_key, radius_key) = axis_mask(self.dim, given), split(key, 3)

        def draw(shares: Array, z: Array, log_radius: Array) -> Array:
            known = cell.upper
            if set(cell.kinds) != {"observed"}:
                known = Point.from_logit(settled(self, given, cell, Point.of(shares).logit))
            x, exponent = common_exponent(quantiles(law, known[np.maximum(np.cumsum(is_given) - 1, 0)]))
            free = self.structure._colored(z[:, None])[:, 0]
            (mean, square), residual = self._regression(x, is_given), free - self._regression(free, is_given)[0]
            widening = law.exponent_after(square, exponent)
            extra = lax.stop_gradient(jnp.maximum(log_radius, 0))
            x = mean * jnp.exp(exponent - widening - extra) + residual * scale * jnp.exp(log_radius - extra)
            u = jax.vmap(lambda x: law.probability(law.scaled(x, widening + extra)).value)(x)
            return u.at[np.array(given)].set(known.value)

        later, scale = law.after(len(given))
        z = variates.normal(normal_key, (*shape, self.structure._noises), dtype)
        noise = uniform(cell_key, (*shape, len(given)), dtype), z, later.log_radii(radius_key, shape, dtype)
        return jnp.vectorize(draw, signature="(g),(z),()->(d)")(*noise), jnp.zeros((), dtype)

    def _regression(self, x: Array, is_given: np.ndarray) -> tuple[Array, Array]:
        """R times R⁻¹x of the given coordinates, and their xᵀR⁻¹x. Each factor is a map after its own transpose."""
        structure = self.structure
        z, pull = jax.vjp(lambda x: structure._whitened(x, jnp.asarray(is_given))[0], x)
        transposed = jax.vjp(structure._colored, jnp.zeros_like(x, shape=(structure._noises, 1)))[1]
        return structure._colored(*transposed(pull(z)[0][:, None]))[:, 0], total(z * z)


class StructuredGaussian(_Structured, Gaussian):
    _constructor, _plain = "Gaussian", Gaussian

    def __init__(self, correlation: Structure) -> None:
        super().__init__(correlation)


class StructuredStudentT(_Structured, StudentT):
    _constructor, _plain = "StudentT", StudentT

    def __init__(self, correlation: Structure, df: Any) -> None:
        super().__init__(correlation, df=df)
