import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc

COUNT = 4
MEMBERS = np.arange(2**COUNT)[:, None] >> np.arange(COUNT) & 1 == 1
WEIGHTS = np.array([0.1, 0.2, 0.3, 0.4])
CAPACITY = (MEMBERS @ WEIGHTS) ** 2
SCORES = np.vstack([np.random.default_rng(0).uniform(size=(6, COUNT)), [0.5, 0, 0.5, 1], [0.3] * COUNT])


def test_independence_gives_choquets_integral():
    """The square of a sum has Möbius masses on pairs only, and Choquet's integral weighs their minima."""
    expected = np.minimum(SCORES[:, :, None], SCORES[:, None]) @ WEIGHTS @ WEIGHTS
    assert_allclose(jc.copula_integral(jc.Independence(), SCORES, CAPACITY), expected)


def test_m_gives_sugenos_integral():
    lowest = np.where(MEMBERS, SCORES[:, None], 1).min(-1)
    assert_allclose(jc.copula_integral(jc.Comonotone(), SCORES, CAPACITY), np.minimum(lowest, CAPACITY).max(-1))


def test_any_copula_returns_a_constant_score_and_the_weight_of_a_set():
    scores = np.vstack([MEMBERS, [0.3] * COUNT])
    assert_allclose(jc.copula_integral(jc.Gaussian(-0.4), scores, CAPACITY), [*CAPACITY, 0.3], atol=1e-15)


def test_gradients_and_traced_faults():
    integral = jax.jit(jax.value_and_grad(lambda x, m: jc.copula_integral(jc.Independence(), x, m)))
    assert_allclose(integral(SCORES[0], MEMBERS @ WEIGHTS)[1], WEIGHTS)
    falling = np.where(np.arange(2**COUNT) == 7, 0, CAPACITY)
    for scores, capacity in ((SCORES[0], falling), (SCORES[0], CAPACITY / 2), (SCORES[0] + 1, CAPACITY)):
        assert np.isnan(integral(scores, capacity)[0])


@pytest.mark.parametrize(
    ("scores", "capacity", "message"),
    [
        ([0.2, 0.3], [0, 0.5, 0.5, 0.9], "normalised"),
        ([0.2, 0.3], [0.1, 0.5, 0.5, 1], "normalised"),
        ([0.2, 0.3], [0, np.nan, 0.5, 1], "monotone"),
        ([0.2, 0.3, 0.1], [0, 0.1, 0.6, 0.7, 0.1, 0.2, 0.5, 1], r"\[1\] weigh 0.6 and the larger set \[1, 2\]"),
        ([0.2, 0.3], [0, 0.5, 1], "each subset"),
        ([0.2, 30], [0, 0.5, 0.5, 1], "Rescale"),
    ],
)
def test_bad_input(scores, capacity, message):
    with pytest.raises(ValueError, match=message):
        jc.copula_integral(jc.Independence(), scores, capacity)
