import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcop as jc
from jaxcop import theory

pytestmark = pytest.mark.exhaustive


def test_marshall_and_olkins_singular_component():
    """Section 3.1.1."""
    a, b, u = 0.3, 0.6, np.array([[0.2, 0.9], [0.8, 0.3], [1.0, 1.0], [0.0, 0.5]])
    power = (a + b - a * b) / (a * b)
    expected = np.minimum(u[:, 0] ** a, u[:, 1] ** b) ** power / power
    smooth, singular = theory.components(c := jc.MarshallOlkin(a, b), u)
    assert_allclose([smooth, singular], [c.cdf(u) - expected, expected], atol=1e-6)


def test_the_parts_of_mixtures():
    assert_allclose(theory.components(jc.Frechet(0.2, 0.3), [0.6, 0.7]), [0.21, 0.21], atol=1e-8)
    assert_allclose(jax.grad(lambda a: theory.components(jc.Frechet(a, 0.3), [0.6, 0.7])[1])(0.2), 0.6, atol=1e-6)
    assert_allclose(theory.components(jc.Independence(), [0.6, 0.7]), [0.42, 0])
    c = jc.Mixture([jc.Independence(3), jc.Comonotone(3)], [0.6, 0.4])
    assert_allclose(theory.components(c, [0.5, 0.7, 0.9]), [0.6 * 0.315, 0.2], atol=2e-3)


def test_supports():
    """Example 2.11, and a density whose corners hold less than rounding."""
    assert_array_equal(theory.support(jc.Comonotone(), 7), np.eye(7))
    assert_array_equal(theory.support(jc.Countermonotone(), 7), np.eye(7)[::-1])
    assert theory.support(jc.Gaussian(0.99), 7).all()
