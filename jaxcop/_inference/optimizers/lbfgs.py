"""L-BFGS, for too many parameters to difference a Hessian. Unlike optax's, it runs on the host too."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcop._inference.optimizers.edges import is_no_worse_beyond
from jaxcop._inference.optimizers.search import Evaluation, Objective, Optimum
from jaxcop._numerics.arithmetic.floats import noise, tiny
from jaxcop._numerics.host_or_device import either, matmul, namespace

# The gradient of a mean loss is about as large as the error in a raw value.
CONVERGED_GRADIENT = 1e-3
_MEMORY = 24
_PATIENCE = 20


def is_stationary(slope: Any) -> Any:
    return slope <= max(1e-7, noise(slope, 100))


class _Memory(NamedTuple):
    """The last moves and the changes in the gradient, oldest first, with each pair scaled to a product of 1."""

    moves: Any
    changes: Any

    def extended(self, move: Any, change: Any) -> "_Memory":
        xp, product = namespace(move), matmul(move, change)

        def appended() -> _Memory:
            pairs = zip(self, (move, change), strict=True)
            return _Memory(*(xp.concatenate([old[1:], new[None] / xp.sqrt(product)]) for old, new in pairs))

        return either(product > tiny(move) ** 0.5, appended, lambda: self)

    def inverse_hessian_times(self, gradient: Any) -> Any:
        """The two loops of the usual recursion are triangular systems (Byrd, Nocedal and Schnabel, 1994)."""
        xp, newest = namespace(gradient), matmul(self.changes[-1], self.changes[-1])
        products = xp.triu(matmul(self.moves, self.changes.T), 1) + xp.eye(_MEMORY, dtype=gradient.dtype)
        inverse = xp.linalg.inv(products)
        first = matmul(inverse, matmul(self.moves, gradient))
        rest = (gradient - matmul(first, self.changes)) / xp.where(newest > 0, newest, 1)
        return rest + matmul(matmul(first - matmul(self.changes, rest), inverse), self.moves)


class _State(NamedTuple):
    raw: Any
    value: Any
    gradient: Any
    memory: _Memory
    stretch: Any
    least_slope: Any
    idle_steps: Any
    trial: Any
    done: Any


@dataclass(frozen=True)
class LBFGS:
    """It works on the raw values over `scales`."""

    objective: Objective
    scales: Any

    def begin(self, start: Any) -> _State:
        xp = namespace(start)
        empty, infinity = xp.zeros((_MEMORY, start.size), start.dtype), xp.full((), xp.inf, start.dtype)
        one, memory = xp.ones_like(infinity), _Memory(empty, empty)
        return _State(start, infinity, 0 * start, memory, one, infinity, np.int32(0), start, np.False_)

    def step(self, s: _State) -> _State:
        xp, found = namespace(s.trial), self.objective.evaluate(s.trial)
        slack = noise(s.raw, 4) * (1 + abs(found.value))
        sufficient = found.value <= s.value + 1e-4 * matmul(s.gradient, s.trial - s.raw) + slack
        accepted = xp.isfinite(found.value + found.gradient.sum()) & sufficient
        s = either(accepted, lambda: self._advance(s, found, slack), lambda: self._retreat(s))
        return s._replace(done=s.done | (s.idle_steps >= _PATIENCE))

    def _advance(self, s: _State, found: Evaluation, slack: Any) -> _State:
        xp, raw, gradient = namespace(s.trial), s.trial, found.gradient
        move = xp.where(xp.isinf(s.value), 0, raw - s.raw)
        memory = s.memory.extended(move / self.scales, (gradient - s.gradient) * self.scales)
        # Where the slope has hardly eased, the next step reaches further.
        stretch = xp.where(matmul(gradient, move) < 0.9 * matmul(s.gradient, move), 4 * s.stretch, 1)
        step = -stretch * self.scales * memory.inverse_hessian_times(gradient * self.scales)
        # Near the optimum the value is lost in rounding, and the gradient tells whether there is progress.
        slope = self._slope(gradient)
        idle_steps = xp.where((found.value < s.value - slack) | (slope < s.least_slope), 0, s.idle_steps + 1)
        trial, least = raw + self.objective.shortened(raw, step), xp.minimum(slope, s.least_slope)
        return _State(raw, found.value, gradient, memory, stretch, least, idle_steps, trial, is_stationary(slope))

    def _retreat(self, s: _State) -> _State:
        one = namespace(s.raw).ones_like(s.stretch)
        return s._replace(trial=s.raw + (s.trial - s.raw) / 4, stretch=one, idle_steps=s.idle_steps + 1)

    def _slope(self, gradient: Any) -> Any:
        return abs(gradient * namespace(gradient).where(self.objective.units > 0, self.scales, 1)).max()

    def conclude(self, s: _State) -> Optimum:
        converged = namespace(s.raw).isfinite(s.value) & (self._slope(s.gradient) < CONVERGED_GRADIENT)
        return Optimum(s.raw, s.value, converged, is_no_worse_beyond(self.objective, s.raw, s.value), np.False_)
