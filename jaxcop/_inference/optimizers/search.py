"""The loop that drives any method of minimisation, from any start.

A method sees one evaluation at a time and says where to try next. So a traced search holds one copy of the
objective, and a concrete one is a Python loop over small programs.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcop._core.execution.progress import Activity
from jaxcop._numerics.host_or_device import either, namespace, while_loop

_RESTARTS = 24


class Evaluation(NamedTuple):
    """A mean loss and its derivatives. The Hessian is there only if it came cheaply."""

    value: Any
    gradient: Any
    hessian: Any = None


class Objective(NamedTuple):
    """`units` is the size of a notable change in each raw value that has units, such as a location, and else 0."""

    evaluate: Callable[[Any], Evaluation]
    units: Any
    has_creases: bool = False  # whether the gradient may jump

    def widths(self, raw: Any) -> Any:
        """The distances over which the loss may be expected to change shape."""
        return namespace(raw).where(self.units > 0, self.units, 1 + abs(raw))

    def strides(self, raw: Any, step: Any) -> Any:
        """Each entry of a step, as a share of the longest allowed: one that about doubles the raw value."""
        return abs(step) / (2 + abs(raw) + self.units)

    def shortened(self, raw: Any, step: Any) -> Any:
        return step / namespace(raw).maximum(self.strides(raw, step).max(), 1)


class Optimum(NamedTuple):
    raw: Any
    value: Any
    converged: Any
    at_edge: Any  # for each raw value, whether the objective keeps falling as it runs away
    walled: Any  # whether it keeps falling up to where it stops being finite
    hessian: Any = None  # if the search had the exact one


class Method(Protocol):
    """Its states are named tuples with a `trial` to evaluate next, the `value` so far, and whether it is `done`."""

    def begin(self, start: Any) -> Any:
        """A state whose value is infinite."""

    def step(self, state: Any) -> Any:
        """Evaluate the trial, and choose another."""

    def conclude(self, state: Any) -> Optimum: ...


@cache
def _restart_offsets(size: int) -> np.ndarray:
    """Where to look, further and further from the start, if the objective is not finite there."""
    radii = np.repeat(0.5 * 1.5 ** np.arange(_RESTARTS // 2), 2) * np.resize([1, -1], _RESTARTS)
    directions = np.random.default_rng(0).normal(size=(_RESTARTS // 2, size))
    directions /= np.abs(directions).max(-1, keepdims=True)
    return radii[:, None] * np.repeat(directions, 2, 0)


def scatter(size: int) -> np.ndarray:
    """Offsets of at most 1 that all differ, and alternate in sign."""
    return np.resize([1, -1], size) * (1 - np.arange(size) * 0.618 % 1 / 2)


def minimize(method: Method, start: Any, max_steps: int) -> Optimum:
    """Until a first finite value is found, the trials are points around the start."""
    xp, activity = namespace(start), Activity("searching")

    def advance(search: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        state, steps, restarts = method.step(search[0]), *search[1:]
        activity.count += xp is np

        def restarted() -> tuple[Any, Any, Any]:
            offset = xp.asarray(_restart_offsets(start.size), start.dtype)[restarts % _RESTARTS]
            return state._replace(trial=start + offset, done=restarts >= _RESTARTS), steps, restarts + 1

        return either(xp.isinf(state.value), restarted, lambda: (state, steps + 1, restarts))

    with activity:
        first = method.begin(start), np.int32(0), np.int32(0)
        last = while_loop(lambda search: ~search[0].done & (search[1] < max_steps), advance, first, xp)
        return method.conclude(last[0])
