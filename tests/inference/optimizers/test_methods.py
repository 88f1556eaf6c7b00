"""The methods on functions whose minima are known, in a Python loop and as one program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcop._inference.optimizers.curvature import slopes_at_optimum
from jaxcop._inference.optimizers.lbfgs import LBFGS
from jaxcop._inference.optimizers.newton import MAX_STEPS, Newton
from jaxcop._inference.optimizers.search import Evaluation, Objective, minimize

METHODS = {"newton": lambda o, start: Newton(o, False), "lbfgs": lambda o, start: LBFGS(o, o.widths(start))}


def solve(method, loss, start, traced=False, max_steps=500):
    program, calls = jax.jit(jax.value_and_grad(loss)), []

    def evaluate(raw):
        calls.append(raw)
        return Evaluation(*(program(raw) if traced else map(np.asarray, program(raw))))

    def run(start):
        return minimize(METHODS[method](Objective(evaluate, 0 * start), start), start, max_steps)

    with np.errstate(all="ignore"):
        return (jax.jit(run) if traced else run)(np.array(start, float)), len(calls)


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_curved_valley(method, traced):
    optimum, calls = solve(method, rosenbrock, [-1.2, 1, 0.5], traced)
    assert optimum.converged
    assert_allclose(optimum.raw, 1, atol=1e-6)
    assert not traced or calls <= 2


@pytest.mark.parametrize("method", METHODS)
def test_a_start_where_the_loss_is_undefined(method):
    optimum, _ = solve(method, lambda x: jnp.sum(x - 3 * jnp.log(x - 1)), [0.0, 2.0])
    assert_allclose(optimum.raw, 4, atol=1e-6)
    assert not solve(method, lambda x: jnp.nan * x.sum(), [0.0, 2.0])[0].converged


def test_a_value_that_runs_to_an_edge_does_not_hold_back_the_other():
    optimum, calls = solve("newton", lambda x: 100 / (1 + x[0] ** 2) ** 1.5 + jnp.cosh(x[1] - 9 / x[0] - 1), [5.0, 0.0])
    assert optimum.at_edge.tolist() == [True, False]
    assert_allclose(optimum.raw[1], 1 + 9 / optimum.raw[0], atol=1e-4)
    assert optimum.converged and calls < 3 * MAX_STEPS / 2


def test_a_difference_shrinks_to_stay_off_a_wall():
    gap = 2e-5

    def derivatives(x):
        return 1 / gap - np.exp(-np.log(x + gap)), np.sin(x)

    with np.errstate(all="ignore"):
        curvature, slope = slopes_at_optimum(derivatives, (np.zeros(1),) * 2, np.zeros(1), 0, np.float64(1))
    assert_allclose([curvature, slope], [[gap**-2], [1]], rtol=3e-3)
