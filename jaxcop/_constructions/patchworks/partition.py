"""The domain of a patchwork's intervals."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.parameters.domains import Domain, Simplex
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import Shape, is_concrete

_ROUNDINGS = 4


def _lengths(intervals: Any) -> Any:
    """The lengths of gap, interval, gap, …, gap from 0 to 1."""
    numpy = np if isinstance(intervals, np.ndarray) else jnp
    return numpy.diff(intervals.reshape(*intervals.shape[:-2], -1), prepend=0.0, append=1.0).astype(intervals.dtype)


def find_gaps(intervals: Any) -> tuple[bool, ...]:
    """Whether there is room before each interval, and after the last. Traced ends may leave room anywhere."""
    count = intervals.shape[-2] + 1
    if not is_concrete(intervals):
        return (True,) * count
    intervals = np.asarray(intervals)
    gaps = _lengths(intervals)[..., ::2].reshape(-1, count)
    return tuple((np.abs(gaps) > _ROUNDINGS * epsilon(intervals)).any(0).tolist())


@dataclass(frozen=True)
class Intervals(Domain):
    """Rows (a, b) in increasing order within [0, 1]. Ends with no gap between them are one breakpoint."""

    gaps: tuple[bool, ...]

    @property
    def _rank(self) -> int:
        return 2

    @property
    def _open(self) -> np.ndarray:
        """Which of the `_lengths` may be positive."""
        return np.insert(self.gaps, range(1, len(self.gaps)), True)

    def _contains(self, x: Any) -> Any:
        lengths, slack = _lengths(x), _ROUNDINGS * epsilon(x)
        return ((lengths >= -slack) & (self._open | (lengths <= slack))).all(-1)

    def _describe(self, name: str) -> str:
        return f"{name} [a, b] with 0 <= a <= b <= 1, in increasing order and not overlapping"

    def _unconstrain(self, x: Array, inset: float) -> Array:
        return Simplex()._unconstrain(_lengths(x)[..., np.flatnonzero(self._open)], inset)

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        lengths, log_det = Simplex()._constrain(raw)
        # Summing has a unit Jacobian. The running maximum undoes its rounding.
        inner = jnp.minimum(lax.cummax(jnp.cumsum(lengths[:-1])), 1)
        edges = jnp.concatenate([jnp.zeros(1, raw.dtype), inner, jnp.ones(1, raw.dtype)])
        return edges[np.cumsum(self._open)[:-1]].reshape(-1, 2), log_det

    def _free_entries(self, shape: Shape) -> np.ndarray:
        edge = np.cumsum(self._open)[:-1]
        return np.broadcast_to((self._open[:-1] & (edge < self._open.sum())).reshape(-1, 2), shape)
