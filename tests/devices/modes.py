"""A copula's methods as other people's JAX meets them. Tracing is enough to find most faults."""

import contextlib
import gc

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, AxisType, PartitionSpec

import jaxcop as jc

MESH = AbstractMesh((2, 2), ("rows", "models"), (AxisType.Auto,) * 2)


@contextlib.contextmanager
def strictly():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@contextlib.contextmanager
def debugging():
    """JAX searches the whole heap for leaks after every trace. What is older than the trace need not be searched."""
    gc.freeze()
    try:
        with jax.debug_nans(True), jax.checking_leaks():
            yield
    finally:
        gc.unfreeze()


def evaluations(c, u):
    given = tuple(range(c.dim - 1))
    values = c.cdf(u), c.log_prob(u), c.hfunc(u), c.hinv(u, given), c.survival(u), c.volume(u / 2, u)
    inverse = jax.lax.stop_gradient(c).inverse_rosenblatt(u)  # some refuse a gradient here
    return jnp.stack([*values, c.rosenblatt(u)[:, -1], inverse[:, -1]], -1)


def draws(c, u, key):
    c = c if c._sample_gradient != "none" and not c._jumping else jax.lax.stop_gradient(c)
    fixed, given = jax.lax.stop_gradient((c, {0: u[:, 0]}))  # some conditional samples refuse a gradient
    return c.sample(key, len(u)) + fixed.sample(key, len(u), quasi=True) + fixed.sample(key, given=given)


def methods_and_gradients(c):
    """A function of raw values, points and a key; and such arguments."""
    raw, rebuild = jc.unconstrain(c)

    def total(raw, u, key):
        return evaluations(rebuild(raw), u).sum() + draws(rebuild(raw), u, key).sum()

    u = np.random.default_rng(0).uniform(0.1, 0.9, (6, c.dim)).astype(raw.dtype)
    return jax.value_and_grad(total, (0, 1)), (raw, u, jax.random.key(0))


def trace_on_shards(c):
    """The rows vary along one axis of the mesh. Nothing may come to vary along the other."""
    fn, arguments = methods_and_gradients(c)

    def on_shard(raw, u, key):
        value, gradients = fn(raw, u, key)
        return jax.lax.psum(value, "rows"), gradients

    whole, rows = PartitionSpec(), PartitionSpec("rows")
    mapped = jax.shard_map(on_shard, mesh=MESH, in_specs=(whole, rows, whole), out_specs=(whole, (whole, rows)))
    return jax.make_jaxpr(mapped)(*arguments)


def trace_measures(c):
    """A family may have closed forms of its own for these."""
    measures = jc.kendall_tau, jc.spearman_rho, jc.tail_dependence, lambda c: jc.kendall_distribution(c, 0.5)
    return [jax.eval_shape(measure, c) for measure in measures if c.dim == 2]


def export_for_any_rows(c):
    points = jax.ShapeDtypeStruct(jax.export.symbolic_shape(f"rows, {c.dim}"), c._dtype)
    return jax.export.export(jax.jit(lambda u: evaluations(c, u)))(points)


def trace_each_shard_alone(call, u):
    """Each shard has a data set of its own, so nothing may be summed across them."""

    def on_shard(u):
        return [jnp.asarray(leaf)[None] for leaf in jax.tree.leaves(call(u))]

    rows = PartitionSpec("rows")
    program = jax.make_jaxpr(jax.shard_map(on_shard, mesh=MESH, in_specs=rows, out_specs=rows))(jnp.vstack([u, u]))
    assert not {name for name in primitives(program.jaxpr, set()) if name.startswith("psum")}


def primitives(jaxpr, seen):
    if id(jaxpr) not in seen:
        seen.add(id(jaxpr))
        yield from (equation.primitive.name for equation in jaxpr.eqns)
        for equation in jaxpr.eqns:
            for value in jax.tree.leaves(equation.params):
                if hasattr(value, "eqns"):
                    yield from primitives(value, seen)
