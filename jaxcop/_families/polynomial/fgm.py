"""The Farlie-Gumbel-Morgenstern family in any dimension.

Its density is linear in each coordinate, so it is fixed by its values at the cube's vertices.
Those are non-negative, and every formula here is a sum of them with positive weights.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._core.arguments import as_count, as_dim
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import Domain, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.base_classes import BoundedDensity
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf
from jaxcop._numerics.arrays import as_floats
from jaxcop._numerics.calculus.roots import find_root

Pair = tuple[Any, Any]
_MAX_DIM = 31


@cache
def _subsets(dim: int) -> tuple[Axes, ...]:
    """The coordinates that each parameter couples."""
    return tuple(subset for size in range(2, dim + 1) for subset in itertools.combinations(range(dim), size))


def _along_every_axis(matrix: tuple[Pair, Pair], table: Array) -> Array:
    """Apply a 2 × 2 matrix to each binary digit of the last axis."""
    for _ in range(table.shape[-1].bit_length() - 1):
        even, odd = table[..., ::2], table[..., 1::2]
        table = jnp.concatenate([a * even + b * odd for a, b in matrix], -1)
    return table


@partial(jax.jit, static_argnames="dim")
def _vertex_excess(theta: Array, dim: int) -> Array:
    """The density minus 1 at each vertex; bit k of the index is coordinate k."""
    slots = np.array([sum(1 << axis for axis in subset) for subset in _subsets(dim)])
    coefficients = jnp.zeros((*theta.shape[:-1], 2**dim), theta.dtype).at[..., slots].set(theta)
    return _along_every_axis(((1, 1), (1, -1)), coefficients)


@dataclass(frozen=True)
class _Polytope(Domain):
    """The parameters whose density is non-negative at every vertex.

    raw = θ · mean(1/density) stretches each ray from the origin to infinity, and is smooth.
    """

    dim: int

    @property
    def _rank(self) -> int:
        return 1

    def _contains(self, x: Any) -> Any:
        return (_vertex_excess(x, self.dim) >= -1 - 4 * self.dim * epsilon(x)).all(-1)

    def _describe(self, name: str) -> str:
        return f"a {name} whose density is non-negative at every vertex of the cube"

    def _fault(self, x: np.ndarray) -> str | None:
        if np.all(self._contains(x)):
            return None
        density = 1 + np.asarray(_vertex_excess(x, self.dim))
        vertex = np.argmin(density) % 2**self.dim
        return f"{density.min():.6g} at {tuple(int(vertex >> axis) & 1 for axis in range(self.dim))}"

    def _unconstrain(self, x: Array, inset: float) -> Array:
        density = jnp.maximum(1 + _vertex_excess(x, self.dim), inset)
        return x * jnp.mean(1 / density, -1, keepdims=True)

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        if raw.ndim > 1:
            theta, log_det = jax.vmap(self._constrain)(raw)
            return theta, log_det.sum()
        pushed = _vertex_excess(raw, self.dim)
        # The root does not depend on this shift, which keeps the smallest density from cancelling.
        lowest = lax.stop_gradient(pushed.min())
        heights = pushed - lowest
        lift = find_root(lambda s: 1 / jnp.mean(1 / (heights + s)) - 1, 2.0**-self.dim, 1, jnp.ones_like(lowest))
        stretch = lift - lowest
        return raw / stretch, -(raw.size + 1) * jnp.log(stretch) - jnp.log(jnp.mean((heights + lift) ** -2))


def _at(u: Point) -> Pair:
    """The weights of a coordinate's two ends in the density."""
    return u.complement, u.value


def _below(u: Point) -> Pair:
    """`_at`, integrated from 0."""
    return u.value * (1 + u.complement) / 2, u.value**2 / 2


def _term_count(dim: int) -> int:
    """One for each set of two or more coordinates."""
    return 2 ** as_count(dim, "FGM's dim", 2, _MAX_DIM) - dim - 1


class FGM(BoundedDensity, OneParameter):
    """The Farlie-Gumbel-Morgenstern copula uv(1 + θ(1 − u)(1 − v)), for −1 ≤ θ ≤ 1.

    In d dimensions it is Πuₖ · (1 + Σ θ_S Π_{k in S} (1 − uₖ)) over the 2^d − d − 1 sets S of two
    or more coordinates. `theta` lists them by size and then alphabetically: 01, 02, 12, 012. The
    density must be non-negative at every vertex (Nelsen 2006, Examples 3.12 and 3.31).

    >>> float(jc.FGM(1.0).cdf([0.5, 0.5]))
    0.3125
    >>> jc.FGM([0.25, 0.0, 0.5, 0.125], dim=3).margin((1, 2))
    FGM(theta=0.5)
    """

    theta: Array = parameter(Interval(-1, 1), remedy="For stronger dependence use Plackett or Frank.")

    def __new__(cls, theta: ArrayLike, dim: int = 2) -> Self:
        chosen: Any = cls if as_dim(dim) == 2 else MultivariateFGM
        return object.__new__(chosen)

    def __getnewargs__(self) -> tuple[Array, int]:
        return self.theta, self.dim

    def __init__(self, theta: ArrayLike, dim: int = 2) -> None:
        count = _term_count(dim)
        if dim > 2 and (shape := as_floats(theta, "FGM's theta").shape)[-1:] != (count,):
            raise ValueError(
                f"FGM in {dim} dimensions needs theta of shape [..., {count}], one value for each set of two or "
                f"more coordinates, got shape {shape}."
            )
        super().__init__(dim, theta=theta)

    @classmethod
    def _build(cls, theta: Array, dim: int) -> Self:
        """With the same `theta` for every pair, and no higher terms."""
        if dim == 2:
            return cls(theta)
        return cls(jnp.where(np.arange(_term_count(dim)) < math.comb(dim, 2), theta[..., None], 0), dim)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        return FGM._build(jnp.zeros((), spearman.dtype), len(spearman))  # type: ignore[return-value]

    @property
    def _coefficients(self) -> Array:
        return self.theta[..., None] if self.dim == 2 else self.theta

    @property
    def _vertex_densities(self) -> Array:
        density = 1 + _vertex_excess(self._coefficients, self.dim)
        return jnp.where(density < 0, 0, density)

    def _blend(self, weights: list[Pair]) -> Array:
        """Σ over the vertices of the density times each coordinate's weight for its end."""
        table = self._vertex_densities
        for low, high in weights:
            table = low * table[::2] + high * table[1::2]
        return table[0]

    def _cdf(self, u: Point) -> Array:
        return self._orthant(u, ())

    def _orthant(self, u: Point, above: Axes) -> Array:
        return self._blend([_below(x.flip())[::-1] if k in above else _below(x) for k, x in enumerate(u)])

    def _log_prob(self, u: Point) -> Array:
        return log_or_minus_inf(self._blend([_at(x) for x in u]))

    def _conditional(self, u: Point, given: Axes, free_weights: list[Pair]) -> Array:
        """`_blend` of the free coordinates under their conditional law."""

        def blend(weights: list[Pair]) -> Array:
            free = iter(weights)
            return self._blend([_at(x) if known else next(free) for known, x in zip(mask, u, strict=True)])

        mask = axis_mask(self.dim, given)
        if len(given) == 1:
            return blend(free_weights)
        # Where the margin's density underflows, this falls back on independence.
        floor = math.sqrt(tiny(u.value))
        independent = math.prod(low + high for low, high in free_weights)
        return (blend(free_weights) + floor * independent) / (blend([(0.5, 0.5)] * len(free_weights)) + floor)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return self._conditional(u, given, [_below(u[axis]) for axis in free_axes(self.dim, given)])

    def _hinv(self, u: Point, given: Axes) -> Array:
        level = u[free_axes(self.dim, given)[0]]
        start, end = (self._conditional(u, given, [weights]) for weights in ((1, 0), (0, 1)))
        return 2 * level.value / (start + jnp.sqrt(start**2 * level.complement + end**2 * level.value))

    def _margin(self, indices: Axes) -> Copula:
        if self.dim == 2:
            return self
        position = {subset: k for k, subset in enumerate(_subsets(self.dim))}
        kept = [position[tuple(sorted(indices[k] for k in subset))] for subset in _subsets(len(indices))]
        if len(indices) == 2:
            return FGM._member(self.theta[..., kept[0]], 2)
        return self._replace(theta=self.theta[..., np.array(kept)], dim=len(indices))

    def _kendall_tau(self) -> Array:
        if self.dim == 2:
            return 2 * self.theta / 9
        # Twice the integrals of each weight of `_below` against each weight of `_at`.
        overlaps, density = ((1 / 4, 5 / 12), (1 / 12, 1 / 4)), self._vertex_densities
        return (jnp.sum(density * _along_every_axis(overlaps, density)) - 1) / (2 ** (self.dim - 1) - 1)

    def _spearman_rho(self) -> Array:
        sizes = np.array([len(subset) for subset in _subsets(self.dim)])
        weights = (sizes % 2 == 0) * 3.0**-sizes * (self.dim + 1) / len(sizes)
        return jnp.sum(self._coefficients * weights.astype(self._dtype))


class MultivariateFGM(FGM):
    """What `FGM` builds above two dimensions, where one value of `theta` is a vector."""

    theta: Array = parameter(lambda c: _Polytope(c.dim), rank=1)
    _constructor = "FGM"
