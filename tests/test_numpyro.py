import jax
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoMultivariateNormal, AutoNormal
from numpyro.infer.util import log_density
from scipy.special import ndtri, softmax

import jaxcop as jc
from examples import bayesian_fit
from jaxcop.numpyro import CopulaDistribution

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def exact_posterior():
    """The mean and standard deviation of tau in the example's model, by quadrature."""
    tau = np.linspace(0.3, 0.8, 501)
    weights = softmax(np.sum(jc.Gumbel(1 / (1 - tau[:, None])).log_prob(bayesian_fit.observations()), -1))
    return weights @ tau, np.sqrt(weights @ (tau - weights @ tau) ** 2)


def test_the_example_finds_the_exact_posterior(exact_posterior):
    tau = np.asarray(bayesian_fit.main()["tau"])
    assert_allclose([tau.mean(), tau.std()], exact_posterior, atol=0.004)


def test_an_observed_site_under_svi(exact_posterior):
    guide = AutoNormal(bayesian_fit.model)
    svi = SVI(bayesian_fit.model, guide, numpyro.optim.Adam(0.02), Trace_ELBO(8))
    fitted = svi.run(KEY, 600, bayesian_fit.observations(), progress_bar=False).params
    assert guide.median(fitted)["tau"] == pytest.approx(exact_posterior[0], abs=0.01)


def latent():
    numpyro.sample("u", CopulaDistribution(jc.Gaussian(0.7)))


def test_a_latent_site_under_nuts():
    sampler = MCMC(NUTS(latent), num_warmup=200, num_samples=2000, progress_bar=False)
    sampler.run(KEY)
    assert_allclose(np.cov(ndtri(sampler.get_samples()["u"]).T), [[1, 0.7], [0.7, 1]], atol=0.15)


def test_a_latent_site_under_svi():
    guide = AutoMultivariateNormal(latent)
    fitted = SVI(latent, guide, numpyro.optim.Adam(0.02), Trace_ELBO(16)).run(KEY, 600, progress_bar=False).params
    factor = np.asarray(fitted["auto_scale_tril"])
    assert factor[1, 0] / np.hypot(*factor[1]) == pytest.approx(0.7, abs=0.1)


def test_a_copula_as_a_guide_learns_through_its_samples():
    def guide():
        rho = numpyro.param("rho", 0.0, constraint=numpyro.distributions.constraints.interval(-1, 1))
        numpyro.sample("u", CopulaDistribution(jc.Gaussian(rho)))

    fitted = SVI(latent, guide, numpyro.optim.Adam(0.02), Trace_ELBO(16)).run(KEY, 400, progress_bar=False).params
    assert fitted["rho"] == pytest.approx(0.7, abs=0.05)


def test_shapes_follow_plates_and_vmap():
    def model():
        with numpyro.plate("rows", 5, dim=-2):
            numpyro.sample("u", CopulaDistribution(jc.Gumbel(np.array([1.0, 2.0, 3.0]))))

    assert Predictive(model, num_samples=4)(KEY)["u"].shape == (4, 5, 3, 2)
    stacked = jax.vmap(lambda theta: CopulaDistribution(jc.Gumbel(theta)))(np.array([1.0, 2.0, 3.0]))
    assert stacked.batch_shape == (3,) and stacked.mean.shape == (3, 2)


@pytest.mark.parametrize(
    "build, width",
    [
        (jc.Clayton, 4),
        (jc.Clayton, 3),
        (lambda s: jc.Independence(), 3),
        pytest.param(lambda s: jc.BB1(s, np.array([1.0, 2.0, 3.0, 4.0])), 4, marks=pytest.mark.exhaustive),
    ],
)
def test_a_plate_inside_scan(build, width):
    steps, u = np.arange(1.0, 5), np.random.default_rng(0).uniform(size=(4, width, 2))

    def model(u=None):
        def step(_, row):
            with numpyro.plate("series", width):
                return None, numpyro.sample("u", CopulaDistribution(build(row[0])), obs=row[1])

        return scan(step, None, (steps, u))[1]

    expected = sum(build(s).log_prob(row).sum() for s, row in zip(steps, u, strict=True))
    assert_allclose(log_density(model, (u,), {}, {})[0], expected)
    draws = numpyro.handlers.seed(model, 0)()
    assert draws.shape == u.shape and np.unique(draws).size == u.size


def test_has_rsample_is_false_where_the_gradient_raises():
    shuffle = jc.Shuffle([0.4, 0.6], [1, 0])
    jumping = [shuffle, jc.rotate(shuffle, 90), jc.Mixture([jc.Comonotone(), jc.FGM(0.5)], [0.5, 0.5])]
    jumping.append(jc.ConvexSum(lambda t: jc.Shuffle([t, 1 - t], [1, 0]), jc.Parametric(lambda p, a: a * p, a=0.5)))
    assert not any(CopulaDistribution(c).has_rsample for c in jumping)
    assert CopulaDistribution(jc.Clayton(2.0)).expand((3,)).has_rsample
    assert CopulaDistribution(jc.ConvexSum(jc.FGM, jc.Parametric(lambda p, a: a * p, a=0.5))).has_rsample


def test_a_singular_copula_has_no_likelihood():
    with pytest.raises(ValueError, match="singular part"):
        CopulaDistribution(jc.Comonotone()).log_prob([0.5, 0.5])
