"""Any optax optimiser as a method. One that steps where the loss is not finite is drawn back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._inference.optimizers.edges import is_no_worse_beyond
from jaxcop._inference.optimizers.lbfgs import CONVERGED_GRADIENT, is_stationary
from jaxcop._inference.optimizers.search import Evaluation, Objective, Optimum
from jaxcop._numerics.arithmetic.floats import noise
from jaxcop._numerics.host_or_device import NeedsTracing, either, namespace


def update(
    optimizer: Any, raw: Array, inner: Any, found: Evaluation, evaluate: Callable[[Array], Evaluation]
) -> tuple[Array, Any]:
    """The next raw values and the optimiser's next state. A line search gets the loss as a function too."""
    import optax  # slow to import, and most fits never need it

    @jax.custom_jvp
    def loss(raw: Array) -> Array:
        return jnp.nan_to_num(evaluate(raw).value, nan=jnp.inf, posinf=jnp.inf)

    loss.defjvps(lambda tangent, _, raw: jnp.vdot(evaluate(raw).gradient, tangent))
    solver = optax.with_extra_args_support(optimizer)
    with jax.numpy_dtype_promotion("standard"):  # Adam raises a float to an integer power
        step, moved = solver.update(found.gradient, inner, raw, value=found.value, grad=found.gradient, value_fn=loss)
    return raw + step, jax.tree.map(lambda new, old: new.astype(jnp.result_type(old)), moved, inner)


def _out_of_reach(raw: Array) -> NoReturn:
    raise NeedsTracing


@partial(jax.jit, static_argnums=0)
def _update_for_the_host(optimizer: Any, raw: Array, inner: Any, found: Evaluation) -> tuple[Array, Any]:
    return update(optimizer, raw, inner, found, _out_of_reach)


class _State(NamedTuple):
    raw: Any  # the best point so far
    value: Any
    slope: Any
    since_best: Any
    inner: Any
    trial: Any
    done: Any


@dataclass(frozen=True)
class OptaxDescent:
    objective: Objective
    optimizer: Any
    patience: int

    def begin(self, start: Any) -> _State:
        infinity = namespace(start).full((), np.inf, start.dtype)
        return _State(start, infinity, infinity, np.int32(0), self.optimizer.init(start), start, np.False_)

    def step(self, s: _State) -> _State:
        xp, found = namespace(s.trial), self.objective.evaluate(s.trial)._replace(hessian=None)
        slope, slack = abs(found.gradient).max(), noise(s.raw, 4) * (1 + abs(found.value))
        finite = xp.isfinite(found.value + slope)
        trial, inner = either(finite, lambda: self._update(s, found), lambda: ((s.trial + s.raw) / 2, s.inner))
        # Near the optimum the value is lost in rounding, and the gradient tells which point is better.
        better = finite & ((found.value < s.value - slack) | ((found.value < s.value + slack) & (slope < s.slope)))
        best = either(
            better,
            lambda: (s.trial, found.value, slope, np.int32(0)),
            lambda: (s.raw, s.value, s.slope, s.since_best + 1),
        )
        return _State(*best, inner, trial, is_stationary(best[2]) | (best[3] >= self.patience))

    def _update(self, s: _State, found: Evaluation) -> tuple[Any, Any]:
        if namespace(s.trial) is jnp:
            return update(self.optimizer, s.trial, s.inner, found, self.objective.evaluate)
        trial, inner = _update_for_the_host(self.optimizer, s.trial, s.inner, found)
        return np.asarray(trial), inner

    def conclude(self, s: _State) -> Optimum:
        at_edge = is_no_worse_beyond(self.objective, s.raw, s.value)
        return Optimum(s.raw, s.value, s.slope < CONVERGED_GRADIENT, at_edge, np.False_)
