"""Testing a user's function against the conditions of its theorem, on a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import CubeFunction
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.parameters.functions import call_scalar
from jaxcop._core.parameters.module import static
from jaxcop._core.parameters.unconstrain import to_raw
from jaxcop._curves.calculus import elementwise
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import eagerly, is_concrete
from jaxcop._numerics.autodiff.slopes import slope

CELLS = 1024
# Half-widths in ticks. A wide chord shows a bend that rounding hides from a narrow one.
CHORDS = (1, 4, 8, 16, 64)
_MAX_TESTED_DIM = 10_000
# How many roundings one value of a user's function may be off by.
_ROUNDINGS = 64


class ConditionError(ValueError):
    """A function breaks a condition of its theorem."""


def tolerance(values: Array | np.ndarray) -> float:
    return _ROUNDINGS * epsilon(values)


def refuse(owner: str, condition: str, place: str, miss: float = np.nan, *, optional: bool = True) -> NoReturn:
    """An `optional` test is one that the owner's constructor can skip."""
    by = f" by {miss:.3g}" if np.isfinite(miss) else ""
    remedy = " To skip this test, pass validate=False." if optional else ""
    raise ConditionError(f"{owner} needs {condition}, which fails{by} {place}.{remedy}")


def require_testable(owner: str, dim: int, remedy: str) -> None:
    """For a test whose cost grows with the square of the dimension."""
    if dim > _MAX_TESTED_DIM:
        raise ValueError(f"{owner} cannot be tested in {dim:,} dimensions: the limit is {_MAX_TESTED_DIM:,}. {remedy}")


def refuse_where(owner: str, fails: np.ndarray, condition: str, where: Callable[[tuple[int, ...]], str]) -> None:
    """Raise for the middle one of the places that fail, if there are any."""
    if len(places := np.argwhere(fails)):
        refuse(owner, condition, f"at {where(tuple(places[len(places) // 2]))}", optional=False)


@partial(jax.jit, static_argnums=0)
def _mapped(fn: Callable[[Any, Array], Any], model: Any, t: Array) -> Any:
    return vectorize(lambda model, t: jax.vmap(partial(fn, model))(t), model, t, ranks=(1,))


def tabulate(fn: Callable[[Any, Array], Any], model: Any, t: np.ndarray) -> Any:
    """`fn(model, t)` at each tick, after any batch axes, in float64 on the host; None if it hides a tracer."""
    table = _mapped(fn, model, t.astype(model._dtype))
    return jax.tree.map(lambda column: np.asarray(column, float), table) if is_concrete(table) else None


def bulges(t: np.ndarray, y: np.ndarray, step: int) -> np.ndarray:
    """How far each value lies above the chord between those `step` ticks to either side."""
    left, middle, right = slice(None, -2 * step), slice(step, -step), slice(2 * step, None)
    share = (t[middle] - t[left]) / (t[right] - t[left])
    return y[..., middle] - y[..., left] - share * (y[..., right] - y[..., left])


@dataclass(frozen=True)
class Graph:
    """A function's values `y` at the ticks `t` of [0, 1], with any batch first. A failed test raises."""

    owner: str
    t: np.ndarray
    y: np.ndarray
    tolerance: float

    def non_negative(self, values: np.ndarray, condition: str, start: int = 0) -> None:
        """`values` belong to the ticks from `start` on."""
        worst = np.unravel_index(np.argmin(values), values.shape)
        if not values[worst] >= -self.tolerance:
            refuse(self.owner, condition, f"at t = {round(self.t[start + worst[-1]], 6):g}", -values[worst])

    def rising(self, values: np.ndarray, condition: str, start: int = 0) -> None:
        # A fall is measured from the highest value so far, so that a slow one adds up.
        self.non_negative(values - np.maximum.accumulate(values, -1), condition, start)

    def starts_at(self, value: Any, condition: str) -> None:
        self.non_negative(-np.abs(self.y[..., :1] - value), condition)

    def ends_at(self, value: Any, condition: str) -> None:
        self.non_negative(-np.abs(self.y[..., -1:] - value), condition, CELLS)

    def slopes_between(self, low: float, high: float, condition: str) -> None:
        self.rising(self.y - low * self.t, condition)
        self.rising(high * self.t - self.y, condition)

    def convex(self, condition: str) -> None:
        for step in CHORDS:
            self.non_negative(-bulges(self.t, self.y, step), condition, step)


def graph_of(fn: Any, name: str, owner: str, lowest: float = 0.0) -> Graph | None:
    """The graph of a function held as a module, or None if its values are traced.

    The ends are read just inside, as a copula reads them, or from `lowest` if there is a pole at 0.
    """
    eps = float(jnp.finfo(fn._dtype).eps)
    t = np.clip(np.linspace(0, 1, CELLS + 1), max(lowest, eps**2), 1 - eps / 2)
    if (y := tabulate(call_scalar, fn, t)) is None:
        return None
    graph = Graph(owner, t, y, _ROUNDINGS * eps)
    graph.non_negative(np.where(np.isfinite(graph.y), 0, np.nan), f"a finite {name}")
    return graph


@partial(jax.jit, static_argnames="order")
def _drift(fn: Any, order: int) -> Array:
    """How a derivative of the function moves along one arbitrary direction in its parameters."""
    raw, rebuild = to_raw(fn, inset=1e-3)
    t = (jnp.arange(CELLS // 64, CELLS - CELLS // 64, dtype=fn._dtype) + 0.618) / CELLS

    def at(raw: Array) -> Array:
        curve = elementwise(rebuild(raw))
        return (slope(curve) if order else curve)(t)

    return jax.jvp(at, (raw,), (jnp.cos(jnp.arange(raw.size, dtype=raw.dtype)),))[1]


def has_moving_kink(fn: Any, order: int = 0) -> bool:
    """Whether the parameters move a kink of the function (order 0) or of its slope (1); False if traced.

    Its derivative in them then jumps, and so changes as much over one cell as over eight.
    """
    with eagerly(fn):
        drift = _drift(fn, order) if jax.tree.leaves(fn) else None
    if drift is None or not is_concrete(drift):
        return False
    y = np.asarray(drift)
    narrow, wide = (np.abs(y[step:] - y[:-step]).max() for step in (1, 8))
    return bool(narrow > tolerance(y) and wide < 4 * narrow)


class Validated(CubeFunction):
    """Made from functions that must meet the conditions of a theorem."""

    validate: bool = static()

    def _conditions(self) -> dict[str, Callable[[Graph, str], None]]:
        """For the name of each function, a test that takes its graph and that name."""
        raise NotImplementedError

    def _check(self) -> None:
        super()._check()
        for name, test in self._conditions().items() if self.validate else ():
            if graph := graph_of(getattr(self, name), name, self._name):
                test(graph, name)
