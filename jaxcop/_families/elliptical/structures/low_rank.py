"""Correlations through a few common factors."""

from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._core.parameters.domains import Domain
from jaxcop._core.parameters.module import parameter
from jaxcop._families.elliptical.sequential import Chain
from jaxcop._families.elliptical.structures.base import Structure, lower_factor, only, solve_lower
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import total
from jaxcop._numerics.arrays import Shape, as_floats
from jaxcop._numerics.host_or_device import matmul

_SWEEPS = 30


def principal_loadings(scores: np.ndarray, rank: int) -> np.ndarray:
    """Principal axis factoring of standardised scores `[n, dim]`, in time that is linear in both."""
    axes = np.random.default_rng(0).normal(size=(scores.shape[1], rank))
    own = np.full((scores.shape[1], 1), 0.5)
    for _ in range(_SWEEPS):
        axes = np.linalg.qr(axes)[0]
        image = scores.T @ (scores @ axes) / len(scores) - own * axes
        sizes, turn = np.linalg.eigh(axes.T @ image)
        loadings = (axes @ turn * np.sqrt(np.maximum(sizes, 0.01)))[:, ::-1]
        loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True) / 0.98, 1)
        # The shift keeps a negative eigenvalue from leading.
        axes, own = image + own.max() * axes, 1 - (loadings**2).sum(1, keepdims=True)
    return (loadings * np.where(loadings.sum(0) < 0, -1, 1)).astype(scores.dtype)


@dataclass(frozen=True)
class _Loadings(Domain):
    """Rows inside the unit ball. Turning the factors changes nothing, so the raw values fill only a lower triangle."""

    shape: Shape

    @property
    def _rank(self) -> int:
        return 2

    def _contains(self, x: Any) -> Any:
        return (x * x).sum(-1) < 1

    def _describe(self, name: str) -> str:
        return f"rows of {name} that are shorter than 1"

    def _fault(self, x: np.ndarray) -> str | None:
        outside = np.argwhere(~self._contains(x))
        return f"the length {np.linalg.norm(x[*outside[0]]):.6g} in row {outside[0, -1]}" if len(outside) else None

    def _unconstrain(self, x: Array, inset: float) -> Array:
        head, above = x[..., : self.shape[1], :], ~self._free_entries(self.shape[1:] * 2)
        is_lower = jnp.all(jnp.where(above, head, 0) == 0, (-2, -1), keepdims=True)
        turn, triangle = jnp.linalg.qr(jnp.where(is_lower, np.eye(len(above), dtype=x.dtype), head).mT)
        signs = jnp.where(jnp.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1, jnp.ones((), x.dtype))
        x = matmul(x, turn * signs[..., None, :])
        return (x * lax.rsqrt(1 - total(x * x))[..., None])[..., *np.tril_indices(self.shape[0], 0, self.shape[1])]

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        free = self._free_entries(self.shape)
        rows = jnp.where(free, raw[..., np.cumsum(free, dtype=np.int32).reshape(self.shape) - 1], 0)
        squares, kept = 1 + total(rows * rows), 1 - 2 * self.shape[1] * epsilon(raw)
        powers = jnp.broadcast_to(free.sum(1).astype(raw.dtype) / 2 + 1, squares.shape)
        return rows * (kept * lax.rsqrt(squares))[..., None], -jnp.sum(powers * jnp.log(squares))

    def _free_entries(self, shape: Shape) -> np.ndarray:
        return np.broadcast_to(np.tri(shape[-2], shape[-1]) > 0, shape)


class LowRank(Structure):
    """Two coordinates have the product of their rows of `loadings`, `[dim, rank]`, as their correlation.

    Each row is shorter than 1. `unconstrain` and `fit` turn the factors so that the first rows are lower triangular.

    >>> jc.correlations.LowRank([[0.5], [0.5], [-0.25]]).matrix.tolist()[0]
    [1.0, 0.25, -0.125]
    """

    loadings: Array = parameter(lambda own: _Loadings((own.dim, own.loadings.shape[-1])), rank=2)
    _stored_as = "correlations.LowRank"

    def __init__(self, loadings: ArrayLike) -> None:
        values = as_floats(loadings, "LowRank's loadings")
        if values.ndim < 2 or not 0 < values.shape[-1] < values.shape[-2]:
            remedy = "For one factor, add an axis: loadings[:, None]." if values.ndim < 2 else "Try its transpose."
            raise ValueError(f"LowRank needs loadings [dim, rank] with 0 < rank < dim, got {values.shape}. {remedy}")
        super().__init__(values.shape[-2], loadings=values)

    @property
    def _own_variances(self) -> Array:
        return 1 - total(self.loadings * self.loadings)

    def _entries(self, rows: Array, columns: Array) -> Array:
        return jnp.where(rows[:, None] == columns[None], 1, matmul(self.loadings[rows], self.loadings[columns].T))

    def _whitened(self, x: Array, present: Array | None) -> tuple[Array, Array]:
        """The residuals from the factors' posterior mean, and that mean. Unlike Woodbury's form, nothing cancels."""
        scales = lax.rsqrt(self._own_variances)
        weights = self.loadings * scales[:, None]
        products = matmul(only(weights.T, present), weights)
        factor = lower_factor(jnp.eye(len(products), dtype=x.dtype) + products)
        y, inverse = only(x, present) * scales, solve_lower(factor, jnp.eye(len(factor), dtype=x.dtype))
        mean = matmul(inverse, matmul(matmul(y, weights), inverse))
        log_det = 2 * (total(jnp.log(jnp.diag(factor))) - total(only(jnp.log(scales), present)))
        return jnp.concatenate([only(y - matmul(weights, mean), present), mean]), log_det

    @property
    def _noises(self) -> int:
        return self.dim + self.loadings.shape[-1]

    def _colored(self, z: Array) -> Array:
        return jnp.sqrt(self._own_variances)[:, None] * z[: self.dim] + matmul(self.loadings, z[self.dim :])

    def _chain(self, indices: Array | None = None) -> Chain:
        chosen, identity = (
            slice(None) if indices is None else indices,
            np.eye(self.loadings.shape[1], dtype=self._dtype),
        )
        return Chain.of_factors(self.loadings[chosen], jnp.asarray(identity), self._own_variances[chosen])

    @property
    def _chains_any_order(self) -> bool:
        return True

    def _guess(self, scores: np.ndarray) -> Self:
        return self._replace(loadings=principal_loadings(scores, self.loadings.shape[-1]))
