"""Mixtures of products of fixed one-dimensional laws, with one weight for each cell of an array."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.grids.masses import UniformMargins, cell_masses
from jaxcop._constructions.parts import choose
from jaxcop._core.arguments import as_dim
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived.conditionals import Axes, free_axes
from jaxcop._core.parameters.module import parameter, show
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, product
from jaxcop._numerics.arrays import Shape, as_floats
from jaxcop._numerics.random.threefry import split, uniform

# Cells along each axis when `fit` is given the class, by dimension.
_STARTING_GRID = {2: 8, 3: 4}


def contract(masses: Array, factors: Sequence[Array | None]) -> Array:
    """Sum each axis against its vector, keeping the axes whose factor is None."""
    for axis in reversed(range(len(factors))):
        if (factor := factors[axis]) is not None:
            masses = jnp.tensordot(masses, factor, (axis, 0), precision="highest")
    return masses


class Tensor(Copula):
    """C(u) = Σ masses[i, j, …] Fᵢ(u₀) Fⱼ(u₁) ⋯, where a subclass states the laws F of each axis."""

    masses: Array = parameter(
        lambda self: UniformMargins(self._shape), remedy="For a table with other margins, use Multilinear."
    )
    _has_density = True

    @classmethod
    def _lone_parameter(cls) -> None:
        """The masses are an array, whose rank depends on the instance."""

    def __init__(self, masses: ArrayLike, *, dim: int | None = None) -> None:
        masses = as_floats(masses, f"{self._name}'s masses")
        shape = jnp.shape(masses)
        dim = len(shape) if dim is None else as_dim(dim)
        if len(shape) < max(dim, 2) or 0 in shape:
            raise ValueError(f"{self._name} needs masses with one axis for each of 2 or more variables, got {shape}.")
        super().__init__(dim, masses=masses)

    def __repr__(self) -> str:
        batched = f", dim={self.dim}" if np.ndim(self.masses) > self.dim else ""
        return f"{self._name}(masses={show(self.masses)}{batched})"

    def _leaf_ranks(self) -> list[int]:
        return [self.dim]

    @property
    def _shape(self) -> Shape:
        return self.masses.shape[-self.dim :]

    def _cdfs(self, axis: int, u: Point) -> Array:
        raise NotImplementedError

    def _survivals(self, axis: int, u: Point) -> Array:
        raise NotImplementedError

    def _densities(self, axis: int, u: Point) -> Array:
        raise NotImplementedError

    def _quantile(self, axis: int, weights: Array, level: Point) -> Array:
        """The quantile of the laws mixed with weights that sum to 1."""
        raise NotImplementedError

    def _draw(self, axis: int, key: Array, index: Array) -> Array:
        """One variate of each of the laws that `index` names."""
        raise NotImplementedError

    def _means(self, axis: int) -> Array:
        raise NotImplementedError

    def _precedence(self, axis: int) -> np.ndarray:
        """The probability that a variate of law i is below one of law j."""
        raise NotImplementedError

    def _cdf(self, u: Point) -> Array:
        return self._orthant(u, ())

    def _orthant(self, u: Point, above: Axes) -> Array:
        return contract(self.masses, [(self._survivals if k in above else self._cdfs)(k, x) for k, x in enumerate(u)])

    def _log_prob(self, u: Point) -> Array:
        return log_or_minus_inf(contract(self.masses, [self._densities(k, x) for k, x in enumerate(u)]))

    def _conditional(self, u: Point, given: Axes) -> tuple[Array, Array]:
        """The masses of the free axes, and whether the given coordinates are possible at all."""
        masses = contract(self.masses, [self._densities(k, x) if k in given else None for k, x in enumerate(u)])
        possible = masses.sum() > 0
        return masses / jnp.where(possible, masses.sum(), 1), possible

    def _hfunc(self, u: Point, given: Axes) -> Array:
        free, (masses, possible) = free_axes(self.dim, given), self._conditional(u, given)
        return jnp.where(possible, contract(masses, [self._cdfs(k, u[k]) for k in free]), product(u[free].value))

    def _hinv(self, u: Point, given: Axes) -> Array:
        (free,), (weights, possible) = free_axes(self.dim, given), self._conditional(u, given)
        weights = jnp.where(possible, weights, 1 / len(weights))
        return jnp.where(possible, self._quantile(free, weights, u[free]), u.value[free])

    def _sample(self, key: Array, shape: Shape) -> Array:
        cell_key, *keys = split(key, 1 + self.dim)
        cells = jnp.unravel_index(choose(self.masses.ravel(), uniform(cell_key, shape, self._dtype)), self._shape)
        return jnp.stack([self._draw(axis, keys[axis], cells[axis]) for axis in range(self.dim)], -1)

    def _margin(self, indices: Axes) -> Copula:
        dropped = tuple(axis - self.dim for axis in free_axes(self.dim, indices))
        kept = [sorted(indices).index(axis) - len(indices) for axis in indices]
        masses = jnp.moveaxis(self.masses.sum(dropped), kept, range(-len(indices), 0))
        return self._replace(dim=len(indices), masses=masses)

    def _kendall_tau(self) -> Array:
        below = self.masses
        for axis in range(self.dim):  # each product moves the leading axis to the end
            below = jnp.tensordot(below, jnp.asarray(self._precedence(axis), self._dtype), (0, 0), precision="highest")
        return (2**self.dim * jnp.sum(below * self.masses) - 1) / (2 ** (self.dim - 1) - 1)

    def _spearman_rho(self) -> Array:
        means = [self._means(axis) for axis in range(self.dim)]
        both = contract(self.masses, means) + contract(self.masses, [1 - mean for mean in means])
        return (self.dim + 1) / (2**self.dim - self.dim - 1) * (2 ** (self.dim - 1) * both - 1)

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return jnp.zeros((), self._dtype)


class RegularTensor(Tensor):
    """The laws do not depend on the masses, which therefore need uniform margins."""

    @classmethod
    def approximating(cls, c: Any, *, grid: int = 32) -> Self:
        """The one whose masses are the volumes that `c` gives to the cells of a regular grid.

        >>> jc.Checkerboard.approximating(jc.Comonotone(), grid=2)
        Checkerboard(masses=[[0.5, 0.0], [0.0, 0.5]])
        """
        return cls(cell_masses(require_copula(c, f"{cls.__name__}.approximating"), grid), dim=c.dim)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        dim = len(spearman)
        grid = _STARTING_GRID.get(dim, 2)
        return cls(jnp.full((grid,) * dim, grid**-dim, spearman.dtype))
