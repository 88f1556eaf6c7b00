import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._core.point import Point

GRID = np.random.default_rng(0).uniform(0.1, 1, (7, 7)) ** 3
U = np.random.default_rng(1).uniform(size=(16, 2))


def test_two_knots_are_farlie_gumbel_morgenstern():
    kernel, fgm = jc.Kernel([[3.0, 1], [1, 3]]), jc.FGM(0.5)
    for method in ("cdf", "survival", "log_prob", "hfunc", "hinv"):
        assert_allclose(getattr(kernel, method)(U), getattr(fgm, method)(U), atol=1e-14)
    assert_allclose([jc.kendall_tau(kernel), jc.spearman_rho(kernel)], [1 / 9, 1 / 6])


def test_scaling_rows_and_columns_changes_nothing_and_a_traced_grid_has_its_gradient():
    assert_allclose(jc.Kernel(GRID * GRID[0] * GRID[:, [1]]).densities, jc.Kernel(GRID).densities, rtol=1e-11)

    def value(step):
        return jc.Kernel(GRID + step * GRID.T).log_prob(U).sum()

    assert_allclose(jax.jit(jax.grad(value))(0.0), (value(1e-7) - value(-1e-7)) / 2e-7, rtol=1e-5)


def test_logits_keep_deep_tails():
    kernel, logits = jc.Kernel(GRID), np.array([[-900.0, -800], [0.3, 1000], [20, 3], [-1, -30]])
    levels = jax.jit(jax.vmap(lambda x: kernel._hfunc_logit(Point.from_logit(x), 0)))(logits)
    assert_allclose(levels[0], -800 + np.log(kernel.densities[0, 0]))
    back = jax.jit(jax.vmap(lambda x: kernel._hinv_logit(Point.from_logit(x), 0)))(np.stack([logits[:, 0], levels], 1))
    assert_allclose(back, logits[:, 1], rtol=1e-11)


@pytest.mark.parametrize("grid", [np.ones((3, 4)), np.ones((1, 1)), -GRID, np.nan * GRID, GRID * (np.arange(7) > 0)])
def test_bad_grids(grid):
    with pytest.raises(ValueError, match="Kernel needs"):
        jc.Kernel(grid)
