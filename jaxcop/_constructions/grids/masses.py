"""Arrays of probability mass: their domains, and the masses that a copula gives to a grid."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve

from jaxcop._core import evaluate
from jaxcop._core.arguments import as_count
from jaxcop._core.copula import Copula
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.parameters.domains import Domain, Simplex, compress, expand
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.autodiff.gradients import with_value

MAX_LATTICE = 2**24
_MAX_BALANCING_STEPS = 500


def margin_of(masses: Any, axis: int, dim: int) -> Any:
    """The sums of the slices along one of the last `dim` axes."""
    return masses.sum(tuple(k - dim for k in range(dim) if k != axis))


@partial(jax.jit, static_argnames="grid")
def _cell_masses(c: Copula, grid: int) -> Array:
    def single(c: Copula) -> Array:
        ticks = jnp.asarray(np.linspace(0, 1, grid + 1), c._dtype)
        lattice = jnp.stack(jnp.meshgrid(*[ticks] * c.dim, indexing="ij"), -1)
        masses = jnp.vectorize(partial(evaluate.cdf_at, c), signature="(d)->()")(lattice)
        for axis in range(c.dim):
            masses = jnp.diff(masses, axis=axis)
        # Differencing leaves an empty cell with rounding error of either sign; real negative mass stays.
        noise = 2**c.dim * (4 * epsilon(masses) + c._cdf_error)
        masses = jnp.where(masses < -noise, masses, jnp.maximum(masses, 0))
        for axis in range(c.dim):
            masses /= grid * masses.sum(tuple(k for k in range(c.dim) if k != axis), keepdims=True)
        return masses

    return vectorize(single, c)


def cell_masses(c: Copula, grid: int) -> Array:
    """The non-negative masses of the cells of a regular grid."""
    if (as_count(grid, "grid", 1) + 1) ** min(c.dim, 64) > MAX_LATTICE:
        raise ValueError(
            f"A grid of {grid}^{c.dim} cells is over the limit of {MAX_LATTICE:.1e}. "
            f"Use grid={max(int(MAX_LATTICE ** (1 / c.dim)) - 1, 1)} or less, or a margin."
        )
    return _cell_masses(c, grid)


@dataclass(frozen=True)
class Masses(Domain):
    """Non-negative arrays of one shape that sum to 1."""

    shape: Shape

    @property
    def _rank(self) -> int:
        return len(self.shape)

    def _flat(self, x: Any) -> Any:
        return x.reshape(*x.shape[: x.ndim - self._rank], -1)

    def _contains(self, x: Any) -> Any:
        return Simplex()._contains(self._flat(x))

    def _describe(self, name: str) -> str:
        return f"non-negative {name} that sum to 1"

    def _fault(self, x: np.ndarray) -> str | None:
        if not (x >= 0).all():
            index = np.argwhere(~(x >= 0))[0]
            return f"{x[tuple(index)]} at index {index.tolist()}"
        sums = self._flat(x).sum(-1).ravel()
        return None if Masses._contains(self, x).all() else f"a sum of {sums[np.argmax(np.abs(sums - 1))]:.9g}"

    def _unconstrain(self, x: Array, inset: float) -> Array:
        return Simplex()._unconstrain(self._flat(x), inset)

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        masses, log_det = Simplex()._constrain(raw)
        return masses.reshape(*raw.shape[:-1], *self.shape), log_det


@dataclass(frozen=True)
class UniformMargins(Masses):
    """Masses whose slices along each axis have equal sums.

    The raw values are a log-linear model's interactions: the log odds ratio of each cell against
    the lines of cells through the centre. Those lines are then fixed by the margins, and the
    log-likelihood of a histogram has one maximum in the rest.
    """

    @property
    def _centre(self) -> tuple[int, ...]:
        return tuple(size // 2 for size in self.shape)

    def _free_entries(self, shape: Shape) -> np.ndarray:
        off_centre = (index != centre for index, centre in zip(np.indices(self.shape), self._centre, strict=True))
        return np.broadcast_to(sum(off_centre) >= 2, shape)

    def _excess(self, x: Any, axis: int) -> Any:
        """By what share each slice's sum misses its target."""
        return margin_of(x, axis, self._rank) * self.shape[axis] - 1

    def _contains(self, x: Any) -> Any:
        inside = super()._contains(x)
        for axis in range(self._rank):
            inside &= (abs(self._excess(x, axis)) <= 4 * math.sqrt(epsilon(x))).all(-1)
        return inside

    def _describe(self, name: str) -> str:
        return f"{super()._describe(name)}, with uniform margins"

    def _fault(self, x: np.ndarray) -> str | None:
        if (fault := super()._fault(x)) is not None or self._contains(x).all():
            return fault
        axis = int(np.argmax([np.abs(self._excess(x, axis)).max() for axis in range(self._rank)]))
        excess, size = self._excess(x, axis), self.shape[axis]
        worst = np.unravel_index(np.argmax(np.abs(excess)), excess.shape)
        return f"a sum of {(1 + excess[worst]) / size:.9g}, not 1/{size}, in slice {worst[-1]} of axis {axis}"

    def _unconstrain(self, x: Array, inset: float) -> Array:
        logs = jnp.log(jnp.maximum(x, inset / math.prod(self.shape)))

        def through_centre(axis: int | None) -> Array:
            sides = (slice(None) if k == axis else slice(c, c + 1) for k, c in enumerate(self._centre))
            return logs[(..., *sides)]

        interactions = logs - sum(map(through_centre, range(self._rank))) + (self._rank - 1) * through_centre(None)
        return expand(self._flat(interactions)[..., np.flatnonzero(self._free_entries(self.shape))])

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        if raw.ndim > 1:
            masses, log_dets = jax.vmap(self._constrain)(raw)
            return masses, log_dets.sum()
        tamed, log_det = compress(raw)
        free = np.flatnonzero(self._free_entries(self.shape))
        interactions = jnp.zeros(math.prod(self.shape), raw.dtype).at[free].set(tamed)
        logs = with_value(self._balance(lax.stop_gradient(interactions)), interactions)
        # Each Newton step from the solution doubles the number of orders of its derivatives that are exact.
        logs = self._newton_step(self._newton_step(logs))
        # The Jacobian onto the free cells is det(D)/det(AᵀDA), with D the masses and A the design.
        root = jnp.linalg.qr(jnp.exp(logs / 2)[:, None] * self._design(raw.dtype)[0], mode="r")
        log_det += jnp.sum(logs) - 2 * jnp.sum(jnp.log(jnp.abs(jnp.diag(root))))
        return jnp.exp(logs).reshape(self.shape), log_det

    def _design(self, dtype: Any) -> tuple[Array, Array]:
        """Which cells each independent margin constraint sums, and what it sums to."""
        columns, targets = [], []
        for axis, size in enumerate(self.shape):
            slices = np.delete(np.arange(size, dtype=np.int32), [self._centre[axis]] if axis else [])
            columns.append(lax.broadcasted_iota(jnp.int32, self.shape, axis).reshape(-1, 1) == slices[None])
            targets += [1 / size] * len(slices)
        return jnp.concatenate(columns, 1).astype(dtype), jnp.array(targets, dtype)

    def _newton_step(self, logs: Array) -> Array:
        """Rescale the slices toward uniform margins, by at most a factor e, which always makes progress."""
        (design, targets), masses = self._design(logs.dtype), jnp.exp(logs)
        hessian = jnp.matmul(design.T * masses[None], design, precision="highest")
        residual = targets - jnp.diag(hessian)
        # Nearly separate blocks of cells leave a direction that rounding alone would steer.
        ridge = jnp.diag(16 * epsilon(logs) * (targets + jnp.diag(hessian)))
        # Its derivative is one more solve. Through the factor there would be several at once, and two batched
        # solves can deadlock jaxlib's thread pool on two cores.
        scalings = solve(hessian + ridge, residual, assume_a="pos")
        step = jnp.matmul(design, scalings, precision="highest")
        return logs + step / lax.stop_gradient(jnp.maximum(jnp.max(jnp.abs(step)), 1))

    def _balance(self, logs: Array) -> Array:
        """Log-masses with the given interactions and uniform margins."""

        def improve(state: tuple[Array, Array]) -> tuple[Array, Array]:
            logs = state[0].reshape(self.shape)
            for axis, size in enumerate(self.shape):  # Sinkhorn's sweep is slow near the end, but safe far from it
                others = tuple(k for k in range(self._rank) if k != axis)
                logs = jax.nn.log_softmax(logs, others) - math.log(size)
            return self._newton_step(logs.ravel()), state[1] + 1

        def unbalanced(state: tuple[Array, Array]) -> Array:
            masses = jnp.exp(state[0]).reshape(self.shape)
            excess = jnp.concatenate([self._excess(masses, axis) for axis in range(self._rank)])
            return (jnp.max(jnp.abs(excess)) > epsilon(logs) ** (2 / 3)) & (state[1] < _MAX_BALANCING_STEPS)

        return loops.while_loop(unbalanced, improve, (logs, jnp.int32(0)))[0]
