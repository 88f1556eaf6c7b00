import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop import margins, theory

pytestmark = pytest.mark.exhaustive


def test_a_product_of_lognormals_is_a_sum_of_normals():
    def product(z, scale):
        return jnp.stack(theory.operation_bounds(jnp.multiply, margins.LogNormal(), margins.LogNormal(0.0, scale), z))

    def total(z, scale):
        return jnp.stack(jc.sum_bounds(margins.Normal(), margins.Normal(0.0, scale), jnp.log(z)))

    z = np.exp([-1.0, 3.0])
    assert_allclose(product(z, 2.0), total(z, 2.0), atol=1e-9)
    assert_allclose(jax.jacrev(product, (0, 1))(z[1], 2.0), jax.jacrev(total, (0, 1))(z[1], 2.0), atol=1e-6)


def test_a_maximum_has_frechets_bounds():
    x, y, z = margins.Exponential(1.0), margins.Uniform(0.0, 2.0), np.array([-1, 0.3, 1.5, 5, np.inf])
    u, v = x.cdf(z), y.cdf(z)
    expected = np.maximum(u + v - 1, 0), np.minimum(u, v)
    assert_allclose(theory.operation_bounds(jnp.maximum, x, y, z), expected, atol=1e-8)


def test_an_asymmetric_operation_with_atoms_in_its_second_argument():
    x, z = margins.Uniform(), np.array([0.5, 2.0, 2.5])
    expected = jc.sum_bounds(x, margins.Empirical([0.0, 2.0]), z)
    assert_allclose(theory.operation_bounds(lambda x, y: x + 2 * y, x, margins.Bernoulli(0.5), z), expected, atol=1e-8)
    with pytest.raises(ValueError, match="does not fall"):
        theory.operation_bounds(jnp.subtract, x, x, 0.0)


def test_exercise_6_4():
    r, normal = np.array([0.0, 0.5, 1.5, 3.0, np.inf]), margins.Normal()
    expected = np.maximum(4 * stats.norm.cdf(r / np.sqrt(2)) - 3, 0), 2 * stats.norm.cdf(r) - 1
    assert_allclose(theory.radial_bounds(normal, normal, r), expected, atol=1e-9)
    sides = margins.Empirical([-3.0, 4.0])
    assert_allclose(theory.radial_bounds(sides, sides, [4.0, 4.5, 5.0, 6.0]), [[0, 0, 0.5, 1], [0, 0.5, 1, 1]])
