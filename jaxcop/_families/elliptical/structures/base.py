"""The interface of a correlation structure; the full matrix, which meets it too; and a choice of coordinates."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcop._core.arguments import as_axes, as_dim
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.parameters.correlation import CorrelationMatrix, cholesky, symmetrized
from jaxcop._core.parameters.module import Module, constant, parameter, part, static
from jaxcop._families.elliptical.sequential import Chain
from jaxcop._numerics.arithmetic.logspace import total
from jaxcop._numerics.arrays import eagerly
from jaxcop._numerics.host_or_device import matmul


class Conditional(NamedTuple):
    """xᵀR⁻¹x and log det R of the leading coordinates, and the normal law of the others given them."""

    square: Array
    log_det: Array
    means: Array
    covariance: Array


def solve_lower(factor: Array, x: Array) -> Array:
    """By the inverse, which all rows share, so that their work is one product of matrices."""
    if len(factor) == 1:
        return x / factor[0]
    return matmul(x, solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True).T)


def lower_factor(matrix: Array) -> Array:
    return jnp.sqrt(matrix) if len(matrix) == 1 else jnp.linalg.cholesky(matrix)


class Structure(Module):
    """A correlation matrix R of `dim` coordinates, held as a few parameters. `Gaussian` and `StudentT` take one."""

    # A subclass states `_entries`, `_whitened`, `_colored` and `_chain`, each for one unbatched matrix.
    dim: int = static()

    def __init__(self, dim: int, **values: object) -> None:
        super().__init__(dim=as_dim(dim), **values)

    @property
    def matrix(self) -> Array:
        """The full matrix, of shape `[..., dim, dim]`."""
        if self._holds_errors:
            raise ValueError(
                "These are standard errors, from which no matrix can be formed. Read the structure's own parameters, "
                "or bootstrap the fit."
            )
        return self._submatrix(np.arange(self.dim))

    def _submatrix(self, indices: np.ndarray) -> Array:
        """For a whole batch."""
        with eagerly(self):
            return _submatrices(self, indices.astype(np.int32))

    def _entries(self, rows: Array, columns: Array) -> Array:
        """The table of R's entries in those rows and columns."""
        raise NotImplementedError

    def _whitened(self, x: Array, present: Array | None) -> tuple[Array, Array]:
        """A linear image of x whose squared length is xᵀR⁻¹x, and log det R; both of the coordinates `present`."""
        raise NotImplementedError

    @property
    def _noises(self) -> int:
        return self.dim

    def _colored(self, z: Array) -> Array:
        """A linear map from independent noise `[_noises, n]` to vectors `[dim, n]` whose covariance is R."""
        raise NotImplementedError

    def _chain(self, indices: Array | None = None) -> Chain:
        """For all the coordinates in turn, or for those listed."""
        return Chain.of_factor(cholesky(self._definite(jnp.arange(self.dim) if indices is None else indices)))

    def _definite(self, indices: Array) -> Array:
        """A submatrix, drawn so far toward the identity that rounding has not made it singular."""
        matrix = self._entries(indices, indices)
        return symmetrized(matrix * (1 - CorrelationMatrix._shrinkage(matrix, len(matrix))))

    @property
    def _chains_any_order(self) -> bool:
        """Whether it does so without forming a matrix."""
        return False

    def _guess(self, scores: np.ndarray) -> Self:
        """Parameters near those of standardised normal scores `[n, dim]`, on the host."""
        return self

    def _chosen(self, indices: Array | np.ndarray) -> "Structure":
        return object.__new__(Chosen)._replace(dim=len(indices), base=self, indices=indices)

    def _conditional(self, x: Array, present: Array) -> Conditional:
        """Given those of the `len(x)` leading coordinates that are present. The others need not be."""
        count, axes = len(x), jnp.arange(self.dim)
        vectors = jnp.concatenate([jnp.pad(x, (0, self.dim - count))[None], self._entries(axes[count:], axes)])
        z, log_det = jax.vmap(self._whitened, (0, None), (0, None))(vectors, present & (axes < count))
        products = matmul(z, z.T)
        covariance = self._entries(axes[count:], axes[count:]) - products[1:, 1:]
        return Conditional(products[0, 0], log_det, products[1:, 0], cut_loose(covariance, present[count:]))


@jax.jit
def _submatrices(structure: Structure, indices: Array) -> Array:
    return vectorize(lambda own, indices: own._entries(indices, indices), structure, indices, ranks=(1,))


def cut_loose(matrix: Array, present: Array) -> Array:
    """A coordinate that is independent of the others leaves them their margin."""
    return jnp.where(present[:, None] & present[None], matrix, np.eye(len(matrix), dtype=matrix.dtype))


class Dense(Structure):
    values: Array = parameter(CorrelationMatrix())
    _is_stored = False

    def __init__(self, values: Array) -> None:
        self.__dict__.update(dim=values.shape[-1], values=values)  # its copula has checked it

    def _entries(self, rows: Array, columns: Array) -> Array:
        return symmetrized(self.values)[rows[:, None], columns[None]]

    def _whitened(self, x: Array, present: Array | None) -> tuple[Array, Array]:
        factor = cholesky(self.values if present is None else cut_loose(self.values, present))
        return solve_lower(factor, only(x, present)), 2 * total(jnp.log(jnp.diag(factor)))

    def _colored(self, z: Array) -> Array:
        return matmul(cholesky(self.values), z)

    def _chain(self, indices: Array | None = None) -> Chain:
        return Chain.of_factor(cholesky(self.values)) if indices is None else super()._chain(indices)

    def _conditional(self, x: Array, present: Array) -> Conditional:
        count, factor = len(x), cholesky(cut_loose(self.values, present))
        z = solve_triangular(factor[:count, :count], only(x, present[:count]), lower=True)
        log_det, rest = 2 * total(jnp.log(jnp.diag(factor)[:count])), factor[count:, count:]
        return Conditional(
            total(z * z), log_det, total(factor[count:, :count] * z[None]), total(rest[:, None] * rest[None])
        )


def only(x: Array, present: Array | None) -> Array:
    return x if present is None else jnp.where(present, x, 0)


class Chosen(Structure):
    """Some or all coordinates of another structure, in any order."""

    base: Structure = part()
    indices: Array = constant(1)
    _stored_as = "correlations.Chosen"

    def _check(self) -> None:
        """A file may hold anything."""
        if not isinstance(self.base, Structure) or self.indices.shape[-1] != self.dim:
            raise ValueError(f"A margin of {self.dim} coordinates needs a correlation structure and as many indices.")
        for indices in np.asarray(self.indices).reshape(-1, self.dim).tolist():
            if as_axes(indices, self.base.dim, "indices") != tuple(indices):
                raise ValueError(f"A margin needs non-negative indices, got {indices}.")

    def _entries(self, rows: Array, columns: Array) -> Array:
        return self.base._entries(self.indices[rows], self.indices[columns])

    def _whitened(self, x: Array, present: Array | None) -> tuple[Array, Array]:
        def placed(values: Array) -> Array:
            return jnp.zeros_like(values, shape=self.base.dim).at[self.indices].set(values)

        is_whole = present is None and self.dim == self.base.dim
        present = jnp.ones(self.dim, bool) if present is None else present
        return self.base._whitened(placed(x), None if is_whole else placed(present))

    @property
    def _noises(self) -> int:
        return self.base._noises

    def _colored(self, z: Array) -> Array:
        return self.base._colored(z)[self.indices]

    def _chain(self, indices: Array | None = None) -> Chain:
        return self.base._chain(self.indices if indices is None else self.indices[indices])

    @property
    def _chains_any_order(self) -> bool:
        return self.base._chains_any_order

    def _chosen(self, indices: Array | np.ndarray) -> Structure:
        return self._replace(dim=len(indices), indices=jnp.take(self.indices, indices, -1))
