"""Run by test_sharding.py in a process of its own, since the device count is fixed at start-up."""

import re
import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._core.execution import batching

KEY, ROWS = jax.random.key(0), 400
CLAYTON, STUDENT = jc.Clayton(2.0), jc.StudentT(0.5 + 0.5 * np.eye(3), 4.0)
U, THETA = np.asarray(CLAYTON.sample(KEY, ROWS)), np.linspace(0.5, 3, ROWS)
UPPER = np.where(U > 0.8, 1.0, U)

CALLS = {
    "log_prob": (lambda u: CLAYTON.log_prob(u), U),
    "cdf": (lambda u: jc.Gaussian(0.5).cdf(u), U),
    "hinv by root finding": (lambda u: jc.from_cdf(lambda p: p[0] * p[1] / (1 - 0.5 * (1 - p).prod())).hinv(u), U),
    "a parameter for each row": (lambda theta: jc.Clayton(theta).hfunc(U), THETA),
    "a sample for each row": (lambda theta: jc.Clayton(theta).sample(KEY), THETA),
    "a vine": (lambda u: jc.Vine({(1, 0): CLAYTON}).log_prob(u), U),
    "log_likelihood": (lambda u, upper: jc.log_likelihood(CLAYTON, u, upper), U, UPPER),
}


def assert_local(name, fn, arrays, expected):
    compiled = jax.jit(fn).lower(*arrays).compile()
    assert not re.search("all-gather|all-to-all|collective-permute", compiled.as_text()), name
    result = compiled(*arrays)
    assert {shard.data.shape[0] for shard in result.addressable_shards} == {len(expected) // 4}, name
    assert_allclose(result, expected, rtol=1e-10, atol=1e-13, err_msg=name)


def check_shard_map():
    """On two axes, against each shard's own result. The gradient in a replicated model is summed once."""
    mesh, rows = jax.make_mesh((2, 2), ("rows", "models"), (AxisType.Auto,) * 2), PartitionSpec("rows")
    c = jc.BB1(1.0, 1.5)

    def on_shard(c, u):
        values, slopes = jax.value_and_grad(lambda c: c.hinv(u).sum())(c)
        return values[None], jc.fit(jc.Clayton, u, stderr=False).copula.theta[None], slopes.theta

    whole = PartitionSpec()
    found = jax.jit(jax.shard_map(on_shard, mesh=mesh, in_specs=(whole, rows), out_specs=(rows, rows, whole)))(c, U)
    halves = U.reshape(2, -1, 2)
    assert_allclose(found[0], c.hinv(halves).sum(1))
    assert_allclose(found[1], [jc.fit(jc.Clayton, half).copula.theta for half in halves], rtol=1e-6)
    assert_allclose(
        found[2], (jc.BB1(1.00001, 1.5).hinv(halves) - jc.BB1(0.99999, 1.5).hinv(halves)).sum() / 2e-5, 1e-6
    )


def check_placement():
    device = jax.devices()[1]
    u = jax.device_put(U, device)
    result = jc.fit(jc.Clayton, u)
    results = {
        "methods": (CLAYTON.log_prob(u), CLAYTON.sample(jax.device_put(KEY, device)), jc.log_likelihood(CLAYTON, u, u)),
        "ranks": (jc.pseudo_observations(u), jc.pseudo_observations(u[:, 0])),
        "fit": (result, result.aic, jc.kendall_tau(result.copula), jc.select(u, [jc.Clayton], rotations=False).fits),
        "sample measures": jc.spearman_rho(jc.Empirical(u)),
        "margins": jc.margins.Empirical(u[:, 0]).cdf(0.5),
    }
    for name, tree in results.items():
        assert all(leaf.devices() == {device} and leaf.committed for leaf in jax.tree.leaves(tree)), name


def main():
    check_shard_map()
    check_placement()
    expected = {name: np.asarray(jax.jit(fn)(*arrays)) for name, (fn, *arrays) in CALLS.items()}
    draws, fitted = np.asarray(STUDENT.sample(KEY, ROWS)), jc.fit(jc.Clayton, U)
    slope = jax.grad(lambda c, u: c.log_prob(u).sum())(CLAYTON, U).theta
    for kind in (AxisType.Auto, AxisType.Explicit):
        mesh = jax.make_mesh((4,), ("rows",), axis_types=(kind,))
        rows = NamedSharding(mesh, PartitionSpec("rows"))
        assert_allclose(CLAYTON.log_prob(jax.device_put(U, rows)), expected["log_prob"])
        assert_allclose(jc.fit(jc.Clayton, jax.device_put(U, rows)).copula.theta, fitted.copula.theta)
        with jax.set_mesh(mesh):
            for name, (fn, *arrays) in CALLS.items():
                assert_local(f"{name}, {kind}", fn, jax.device_put(arrays, rows), expected[name])
            assert_local("sample", lambda key, rows=rows: STUDENT.sample(key, ROWS, out_sharding=rows), [KEY], draws)
            u = jax.device_put(U, rows)
            assert jc.pseudo_observations(u).sharding == rows
            assert_allclose(jax.grad(lambda c, u: c.log_prob(u).sum())(CLAYTON, u).theta, slope)
            for result in (jc.fit(jc.Clayton, u), jax.jit(lambda u: jc.fit(jc.Clayton, u))(u)):
                assert_allclose([result.copula.theta, result.stderr.theta], [fitted.copula.theta, fitted.stderr.theta])
            batching.SLAB_ENTRIES, usual = 110, batching.SLAB_ENTRIES
            assert_local("slabs", CLAYTON.pdf, [u], np.exp(expected["log_prob"]))
            batching.SLAB_ENTRIES = usual
    sys.stdout.write("sharded equals unsharded\n")


if __name__ == "__main__":
    main()
