import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._core.execution import batching


def test_rows_stay_sharded_on_four_devices():
    script = Path(__file__).with_name("sharded_checks.py")
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4", "JAX_ENABLE_X64": "1"}
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False, env=environment)
    assert run.stdout == "sharded equals unsharded\n", run.stderr


def test_slabs_under_two_vmaps():
    def rule(x):
        return x.sum(), 2 * x

    x = np.arange(42.0).reshape(2, 7, 3)
    sums, doubled = jax.jit(jax.vmap(jax.vmap(batching.in_slabs_under_vmap(rule, 2))))(x)
    assert_allclose(sums, x.sum(-1))
    assert_allclose(doubled, 2 * x)


def test_slabs_give_the_values_and_gradients_of_one_pass(monkeypatch):
    u, theta = np.random.default_rng(0).uniform(size=(103, 2)), np.linspace(-0.9, 0.9, 103)
    monkeypatch.setattr(batching, "SLAB_ENTRIES", 50)

    def total(theta):
        values = jc.AliMikhailHaq(theta).cdf(u)
        return values.sum(), values

    slopes, values = jax.jit(jax.grad(total, has_aux=True))(theta)
    denominator = 1 - theta * (1 - u).prod(-1)
    assert_allclose(values, u.prod(-1) / denominator)
    assert_allclose(slopes, (u * (1 - u)).prod(-1) / denominator**2)
