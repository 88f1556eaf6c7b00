"""A huge size is cheap, or refused at once."""

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose
from scipy.special import roots_gegenbauer

import jaxcop as jc

LARGEST = 2**31 - 1


@pytest.mark.parametrize("family, theta", [(jc.Frank, 1.0), (jc.AliMikhailHaq, 0.5), (jc.Nelsen16, 1e19)])
def test_bounds_are_cheap_in_any_dimension(family, theta):
    assert family(theta, LARGEST).margin([0, LARGEST - 1]).dim == 2
    with pytest.raises(ValueError, match="theta"):
        family(-1e-9, LARGEST)
    with pytest.raises(ValueError, match="limit is 2,147,483,647"):
        family(theta, LARGEST + 1)


@pytest.mark.parametrize("dim", [258, 259, 1000])
def test_the_asymptotic_bound_is_the_true_one(dim):
    root = roots_gegenbauer(dim - 2, 1.5)[0][-1]
    assert_allclose(jc.Nelsen16._theta_domain(dim).low, (1 + root) / (1 - root), rtol=1e-10)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: jc.Independence(10**5000),
        lambda: jc.FGM(0.5, LARGEST),
        pytest.param(lambda: jc.FGM.from_tau(0.1, dim=LARGEST), marks=pytest.mark.exhaustive),
        lambda: jc.PowerArchimedean(jc.Clayton(1.0, 30_000), 0.5),
        lambda: jc.from_generator(lambda t: 1 / t - 1, 30_000),
        lambda: jc.QuasiCopula(jnp.min, 30_000),
        lambda: jc.MeasurePreserving([lambda t: t] * 2, grid=10**12),
        lambda: jc.Maxima(jc.Independence(), 10**12).sample(jax.random.key(0)),
    ],
)
def test_what_cannot_be_cheap_is_refused(request_):
    with pytest.raises(ValueError, match="the limit is"):
        request_()


def test_a_file_meets_the_same_limit(tmp_path):
    path = tmp_path / "model.json"
    jc.save(jc.Nelsen16(1e9, 12345), path)
    text = path.read_text()
    path.write_text(text.replace("12345", "30000"))
    assert jc.load(path).dim == 30_000
    path.write_text(text.replace("12345", str(10**12)))
    with pytest.raises(ValueError, match="the limit is"):
        jc.load(path)
