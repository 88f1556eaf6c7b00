"""What a fit compiles, and that its Python loop and its traced form agree."""

from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from tests.compilations import compilations
from tests.devices.lowering import assert_lowers

M = jc.margins
RNG = np.random.default_rng(0)
NORMAL = RNG.multivariate_normal(np.zeros(3), (1 + np.eye(3)) / 2, 21_000)
CHANCE = RNG.uniform(size=NORMAL.shape)


def lognormal_joint():
    return jc.Joint(jc.Gumbel(1.5), [M.LogNormal()] * 2)


JOBS = {
    "ranks": lambda n, share: jc.fit(jc.Gumbel, NORMAL[:n, :2]),
    "weights": lambda n, share: jc.fit(jc.Gumbel, NORMAL[:n, :2], weights=1 + CHANCE[:n, 0]),
    "tau": lambda n, share: jc.fit(jc.Gumbel, NORMAL[: min(n, 1024), :2], method="tau"),
    "least squares": lambda n, share: jc.fit(jc.Gumbel, NORMAL[:n, :2], method="least_squares"),
    "censored": lambda n, share: jc.fit(lognormal_joint(), np.exp(NORMAL[:n, :2]), censored=CHANCE[:n, :2] < share),
    "missing": lambda n, share: jc.fit(
        jc.Gaussian, np.where(CHANCE[:n] < share, np.nan, NORMAL[:n]), nan="marginalize"
    ),
    "bootstrap": lambda n, share: jc.bootstrap(jax.random.key(0), jc.Gumbel, NORMAL[: min(n, 1024), :2], replicates=3),
}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_new_counts_of_rows_and_cells_compile_nothing(job):
    str(job(400, 0.3))
    with compilations() as names:
        results = [job(rows, share) for rows, share in [(401, 0.3), (173, 0.25), (2600, 0.1)]]
        str(results)
    assert all(np.all(result.converged) for result in results)
    assert not names


def test_the_counter_counts():
    with compilations() as names:
        jax.jit(lambda x: x + 1)(1.0)
    assert len(names) == 1


def test_a_padded_fit_is_the_fit_of_its_own_rows():
    u = stats.norm.cdf(NORMAL[:, :2])
    jc.fit(jc.Gaussian, u[:15_000], margins="uniform")
    with compilations() as names:
        result = jc.fit(jc.Gaussian, u[:20_000], margins="uniform")
    assert not names
    # The score is a cubic in the correlation.
    cross, squares = NORMAL[:20_000, :2].prod(1).mean(), (NORMAL[:20_000, :2] ** 2).sum(1).mean()
    rho = min(np.roots([1, -cross, squares - 1, -cross]), key=lambda root: abs(root.imag)).real
    assert_allclose(result.copula.correlation[0, 1], rho, rtol=1e-9)
    assert_allclose(result.stderr.correlation[0, 1], 0.75 / np.sqrt(1.25 * 20_000), rtol=0.03)
    assert result.num_observations == 20_000


def test_margins_of_one_kind_share_their_programs():
    jc.fit(jc.Joint(jc.Gumbel(1.5), [M.Normal(), M.Normal()]), NORMAL[:300, :2])
    with compilations() as names:
        jc.fit(jc.Joint(jc.Gumbel(1.5, 3), [M.Normal()] * 3), NORMAL[:300])
    assert names.count("jit(_slopes)") == 1


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="only Linux lists a process's memory maps")
def test_fits_of_many_sizes_map_no_more_memory():
    def maps_after(sizes):
        for rows in sizes:
            jc.fit(jc.Gumbel, NORMAL[:rows, :2])
        return len(Path("/proc/self/maps").read_text().splitlines())

    before = maps_after([50, 51])
    assert maps_after(range(100, 200)) - before < 50


@pytest.mark.parametrize(
    "fit",
    [
        lambda x, flags: jc.fit(jc.Clayton, x, censored=flags),
        lambda x, flags: jc.fit(jc.Frank, x, method="rho", weights=1 + flags[:, 0]),
        lambda x, flags: jc.fit(lognormal_joint(), x, method="two_stage"),
        lambda x, flags: jc.fit(jc.Gumbel, x, optimizer=LINE_SEARCH),
    ],
    ids=["censored ranks", "weighted rho", "two stages", "line search"],
)
def test_the_python_loop_and_the_traced_one_agree(fit):
    x, flags = np.exp(NORMAL[:200, :2]), CHANCE[:200, :2] < 0.2
    looped, traced = fit(x, flags), jax.jit(fit)(x, flags)
    assert looped.converged
    for found, expected in zip(*map(jax.tree.leaves, (looped, traced)), strict=True):
        assert isinstance(found, jax.Array)
        assert found.dtype == expected.dtype
        assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


LINE_SEARCH = optax.lbfgs()


def test_concrete_data_inside_a_users_jit():
    expected = jc.fit(jc.Gumbel, NORMAL[:200, :2])
    scaled = jax.jit(lambda scale: scale * jc.fit(jc.Gumbel, NORMAL[:200, :2]).stderr.theta)(2.0)
    assert_allclose(scaled, 2 * expected.stderr.theta, rtol=1e-6)


def test_the_bootstrap_draws_the_same_rows_under_jit():
    def thetas(x):
        return jc.bootstrap(jax.random.key(0), jc.Gumbel, x, replicates=4).copula.theta

    assert_allclose(thetas(NORMAL[:100, :2]), jax.jit(thetas)(NORMAL[:100, :2]), rtol=1e-8)


def test_a_joint_fit_lowers_without_the_host():
    with jax.enable_x64(False):
        assert_lowers(lambda x: jc.fit(lognormal_joint(), x).covariance, np.ones((20, 2), np.float32))
