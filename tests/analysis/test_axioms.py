import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._analysis import lattice


def lower_bound(u):
    return jnp.maximum(jnp.sum(u) - len(u) + 1, 0)


def bump(theta):
    return lambda u: jnp.prod(u) * (1 + theta * jnp.prod(1 - u))


def test_a_copula_passes_and_is_called_evidence():
    report = jc.check(jc.Gaussian(np.array([-0.999, 0.5, 0.999])))
    assert report.is_copula.all()
    assert (report.negative_mass == 0).all()
    assert "evidence, not proof" in str(jc.check(jnp.min, dim=4, grid=6))


def test_the_error_of_a_quadrature_is_allowed_for():
    assert jc.check(jc.Gaussian([[1, 0.9, 0.5], [0.9, 1, 0.6], [0.5, 0.6, 1]]), grid=6).is_copula


def test_the_lower_bound_in_three_dimensions_is_a_proper_quasi_copula():
    report = jc.check(lower_bound, dim=3, grid=2)
    assert not report.is_copula
    assert report.is_quasi_copula
    assert_allclose([report.min_volume, report.negative_mass], [-0.5, 0.5])
    assert "proper quasi-copula" in str(report)
    assert "[0.5, 1] x [0.5, 1] x [0.5, 1]" in str(report)


@pytest.mark.parametrize(
    ("fn", "failing"),
    [
        (lambda u: 0.9 * jnp.prod(u), "boundary_error"),
        (lambda u: jnp.prod(u) + 0.01 * (1 - u[0]) * (1 - u[1]), "boundary_error"),
        (bump(3.0), "slope_error"),
    ],
)
def test_functions_that_are_neither(fn, failing):
    report = jc.check(fn, dim=2, grid=16)
    assert not report.is_copula
    assert not report.is_quasi_copula
    assert getattr(report, failing) > 1e-3


def test_nan_is_reported_with_its_place():
    report = jc.check(lambda u: jnp.where((u == 0.5).all(), jnp.nan, jnp.prod(u)), dim=2, grid=4)
    assert not report.is_quasi_copula
    assert "NaN" in str(report)
    assert (np.array(report.worst_box) == 0.5).any(0).all()


def test_slabs_that_overlap_agree_with_numpy(monkeypatch):
    monkeypatch.setattr(lattice, "SLAB_POINTS", 100)
    assert lattice.Slabs.plan(11, 3).counts > (2, 2, 2)
    u = np.stack(np.meshgrid(*[np.linspace(0, 1, 12)] * 3, indexing="ij"), -1)
    volumes = np.diff(np.diff(np.diff(u.prod(-1) * (1 + 4 * u[..., 0] * (1 - u).prod(-1)), axis=0), axis=1), axis=2)

    def skewed(u):
        return jnp.prod(u) * (1 + 4 * u[0] * jnp.prod(1 - u))

    assert_allclose(jc.grid_volumes(skewed, 11, dim=3), volumes, atol=1e-14)
    report = jc.check(skewed, 3, 11)
    assert_allclose([report.min_volume, report.negative_mass], [volumes.min(), -volumes[volumes < 0].sum()])
    assert_allclose(volumes[tuple(np.rint(11 * np.asarray(report.worst_box[0])).astype(int))], volumes.min())


def test_grid_volumes_are_differentiable():
    slopes = jax.jit(jax.jacrev(lambda theta: jc.grid_volumes(bump(theta), 2, dim=2)))(0.3)
    assert_allclose(slopes, np.array([[1, -1], [-1, 1]]) / 16, atol=1e-14)


def test_float32_has_its_own_tolerance():
    with jax.enable_x64(False):
        assert jc.check(jc.StudentT(0.9, 3.0)).is_copula
        assert not jc.check(bump(1.2), dim=2).is_copula


def test_impossible_requests_are_refused_at_once():
    with pytest.raises(ValueError, match="limit of 1e"):
        jc.check(jc.Independence(4), grid=1000)
    with pytest.raises(ValueError, match="needs dim"):
        jc.check(jnp.prod)
