"""Lowering for accelerators that are not here. `jax.export` refuses host callbacks."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxcop as jc


def assert_lowers(fn, *arguments):
    module = jax.export.export(jax.jit(fn), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    assert "f32" in module
    assert "f64" not in module
    assert "callback" not in module


def assert_copula_lowers(make):
    with jax.enable_x64(False):
        c = make()
        raw, rebuild = jc.unconstrain(c)

        def everything(raw, u, key):
            moved = rebuild(raw)
            sampled = moved if c._sample_gradient != "none" and not c._jumping else jax.lax.stop_gradient(moved)
            values = moved.log_prob(u), moved.cdf(u), moved.hfunc(u), moved.hinv(u, tuple(range(c.dim - 1)))
            return sum(map(jnp.sum, values)) + sampled.sample(key, 4).sum()

        u = np.full((4, c.dim), 0.5, np.float32)
        assert_lowers(jax.value_and_grad(everything, (0, 1)), raw, u, jax.random.key(0))
