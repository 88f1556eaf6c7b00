import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop import margins

WAITS = np.random.default_rng(0).exponential(2.0, 200)


def test_a_ranking_lists_fits_and_failures():
    ranking = jc.select_margin(WAITS, [margins.Normal, margins.Kernel, margins.Exponential(), margins.Poisson])
    assert [type(result.model) for result in ranking] == [margins.Exponential, margins.Normal]
    assert_allclose(ranking[1].log_likelihood, stats.norm.logpdf(WAITS, WAITS.mean(), WAITS.std()).sum())
    assert [name for name, _ in ranking.failures] == ["Kernel", "Poisson"]
    assert "whole numbers" in str(ranking)
    with pytest.raises(TypeError, match="must list margins"):
        jc.select_margin(WAITS, [jc.Gumbel])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("law", "zeros", "winner"),
    [
        (stats.lognorm(1.5), 0, "LogNormal"),
        (stats.t(3), 0, "StudentT"),
        (stats.beta(3, 0.8), 0, "Beta"),
        (stats.bernoulli(0.2), 0, "Bernoulli"),
        (stats.nbinom(2, 0.2), 0, "NegativeBinomial"),
        (stats.poisson(9), 0.3, "ZeroInflated(margin=Poisson"),
        (stats.weibull_min(0.6), 0.3, "ZeroInflated(margin=Weibull"),
    ],
)
def test_the_default_families_find_the_truth(law, zeros, winner):
    x = law.rvs(2000, random_state=0) * (np.arange(2000) >= 2000 * zeros)
    assert repr(jc.select_margin(x, criterion="bic")[0].model).startswith(winner)


@pytest.mark.exhaustive
def test_probabilities_are_not_compared_with_densities():
    counts = np.floor(WAITS)
    with pytest.raises(ValueError, match="cannot be compared"):
        jc.select_margin(counts, [margins.Normal, margins.Poisson])
    assert isinstance(jc.select_margin(counts, criterion="bic", upper=counts + 1)[0].model, margins.Exponential)
