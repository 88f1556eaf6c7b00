"""The correlations of a stationary series, from its first partial autocorrelations."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._families.elliptical.sequential import Chain, shifted
from jaxcop._families.elliptical.structures.base import Structure
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import total
from jaxcop._numerics.host_or_device import matmul

_CORRELATION = Interval(-1, 1, "()")


def _burg(scores: np.ndarray, order: int) -> np.ndarray:
    """Partial autocorrelations along the rows, each from the errors that the lower lags leave (Burg, 1968)."""
    forward, backward, partial = scores, scores, np.zeros(order, scores.dtype)
    for lag in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        partial[lag] = 0.99 * 2 * np.sum(forward * backward) / np.sum(forward**2 + backward**2)
        forward, backward = forward - partial[lag] * backward, backward - partial[lag] * forward
    return partial


class _Autoregressive(Structure):
    @property
    def _partial(self) -> Array:
        raise NotImplementedError

    @property
    def _lags(self) -> np.ndarray:
        """How many earlier coordinates each depends on."""
        return np.minimum(np.arange(self.dim, dtype=np.int32), len(self._partial))

    @property
    def _log_variances(self) -> Array:
        """Of each coordinate given those before it."""
        return jnp.pad(jnp.cumsum(jnp.log1p(self._partial) + jnp.log1p(-self._partial)), (1, 0))[self._lags]

    def _chain(self, indices: Array | None = None) -> Chain:
        """Durbin and Levinson's recursion, on the coefficients and on their reverse."""
        if indices is not None:
            return super()._chain(indices)

        def extend(state: tuple[Array, Array], item: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            (row, reverse), (lag, partial) = state, item
            longer = jnp.where(jnp.arange(len(row)) == lag, partial, row - partial * reverse)
            return (longer, shifted(reverse - partial * row, partial)), longer

        zeros = jnp.zeros_like(self._partial)
        rows = loops.scan(extend, (zeros, zeros), (jnp.arange(len(zeros)), self._partial), unroll=len(zeros) <= 2)[1]
        return Chain(jnp.pad(rows, ((1, 0), (0, 0)))[self._lags], jnp.exp(self._log_variances / 2), None)

    def _colored(self, z: Array) -> Array:
        def advance(past: Array, item: tuple[Array, ...]) -> tuple[Array, Array]:
            x = jnp.sum(item[0][:, None] * past, 0) + item[1] * item[2]
            return shifted(past, x), x

        return loops.scan(advance, jnp.zeros_like(z[: len(self._partial)]), (*self._chain()[:2], z))[1]

    def _entries(self, rows: Array, columns: Array) -> Array:
        """The first column of the Cholesky factor holds the autocorrelations."""
        by_lag = self._colored(jnp.eye(self.dim, 1, dtype=self._dtype))[:, 0]
        return by_lag[jnp.abs(rows.astype(np.int32)[:, None] - columns.astype(np.int32)[None])]

    def _whitened(self, x: Array, present: Array | None) -> tuple[Array, Array]:
        if present is not None:
            return self._filtered(x, present)

        def remove(errors: tuple[Array, Array], item: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            """One stage of the lattice filter."""
            forward, backward = errors[0], shifted(errors[1], jnp.zeros_like(x[0]))
            partial = jnp.where(jnp.arange(self.dim) > item[0], item[1], 0)
            return (forward - partial * backward, backward - partial * forward), None

        stages = jnp.arange(len(self._partial)), self._partial
        errors = loops.scan(remove, (x, x), stages, unroll=len(self._partial) <= 4)[0][0]
        return errors * jnp.exp(-self._log_variances / 2), total(self._log_variances)

    def _filtered(self, x: Array, present: Array) -> tuple[Array, Array]:
        """Kalman's filter, whose state is the last few coordinates."""

        def advance(state: tuple[Array, Array], item: tuple[Array, ...]) -> tuple[Any, Any]:
            (means, covariance), (row, spread, value, is_present) = state, item
            mean, shared = total(row * means), matmul(covariance, row)
            variance = total(row * shared) + spread * spread
            column = shifted(shared, variance)
            covariance = shifted(shifted(covariance.T, shared).T, column)
            scale = jnp.where(is_present, variance, 1) ** -0.5
            z, gain = jnp.where(is_present, value - mean, 0) * scale, jnp.where(is_present, column, 0) * scale
            return (shifted(means, mean) + gain * z, covariance - jnp.outer(gain, gain)), (z, scale)

        zeros = jnp.zeros_like(self._partial)
        z, scales = loops.scan(advance, (zeros, jnp.diag(zeros)), (*self._chain()[:2], x, present))[1]
        return z, -2 * total(jnp.log(scales))


class AR1(_Autoregressive):
    """Coordinates i and j have the correlation `rho` to the power |i − j|.

    >>> [round(x, 6) for x in jc.correlations.AR1(0.5, 3).matrix.tolist()[0]]
    [1.0, 0.5, 0.25]
    """

    rho: Array = parameter(_CORRELATION)
    _stored_as = "correlations.AR1"

    def __init__(self, rho: ArrayLike, dim: int) -> None:
        super().__init__(dim, rho=rho)

    @property
    def _partial(self) -> Array:
        return self.rho[None]

    def _guess(self, scores: np.ndarray) -> Self:
        return self._replace(rho=_burg(scores, 1)[0])


class Toeplitz(_Autoregressive):
    """The correlation depends only on |i − j|.

    `partial` holds the first partial autocorrelations, each strictly between −1 and 1, and the later ones are 0.
    So p of them give an autoregression of order p, and `dim` − 1 give any such matrix.

    >>> [round(x, 6) for x in jc.correlations.Toeplitz([0.5, -0.2], 3).matrix.tolist()[0]]
    [1.0, 0.5, 0.1]
    """

    partial: Array = parameter(_CORRELATION, rank=1)
    _stored_as = "correlations.Toeplitz"

    def __init__(self, partial: ArrayLike, dim: int) -> None:
        super().__init__(dim, partial=partial)
        if not 0 < (count := self.partial.shape[-1]) < self.dim:
            raise ValueError(f"Toeplitz needs 1 to {self.dim - 1} partial autocorrelations for this dim, got {count}.")

    @property
    def _partial(self) -> Array:
        return self.partial

    def _guess(self, scores: np.ndarray) -> Self:
        return self._replace(partial=_burg(scores, len(self.partial)))
