import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._inference.selection.candidates import built_in_families
from tests.compilations import compilations


@pytest.fixture(scope="module")
def x():
    return np.asarray(jc.rotate(jc.Gumbel(2.0), 270).sample(jax.random.key(0), 1158))


@pytest.mark.exhaustive
def test_dax_returns_choose_the_survival_gumbel(real_data):
    ranking = jc.select(real_data("daxreturns").iloc[:, [0, 3]], margins="uniform")
    assert repr(ranking[0].copula).startswith("rotate(Gumbel")
    assert ranking[0].copula.axes == (0, 1)
    assert_allclose([ranking[0].copula.theta, ranking[0].log_likelihood], [1.61, 241.84], atol=0.005)
    assert np.all(np.diff([result.aic for result in ranking]) >= 0)
    assert not ranking.failures


def test_rotations_share_one_compilation_and_agree_with_fit(x):
    jc.select(x, [jc.Gumbel], "bic", "uniform", rotations=False)
    with compilations() as names:
        ranking = jc.select(x, [jc.Gumbel], "bic", "uniform")
    assert not names
    assert len(ranking) == 2
    assert ranking.folded == ("Gumbel", "rotate(Gumbel, 180)")
    assert_allclose(ranking[0].log_likelihood, jc.rotate(jc.Gumbel(ranking[0].copula.theta), 270).log_prob(x).sum())
    assert "BIC" in str(ranking[:2])


def test_a_failure_is_listed_and_does_not_end_the_run(x):
    ranking = jc.select(x, [jc.Comonotone, jc.Gumbel], margins="uniform")
    assert [name for name, _ in ranking.failures] == ["Comonotone"]
    assert "singular part" in str(ranking)
    with pytest.raises(ValueError, match="No family could be fitted"):
        jc.select(x, [jc.Comonotone])
    with pytest.raises(ValueError, match="is constant"):
        jc.select(x * [1, 0])


def test_all_means_every_parametric_family_with_a_density():
    named = (
        "Independence Gaussian StudentT BB1 BB6 BB7 BB8 Galambos HuslerReiss Tawn Plackett FGM Raftery CubicSections"
    )
    rows = {jc.nelsen(row) for row in range(1, 23) if row not in (2, 7, 8, 18)}
    families = set(built_in_families(2, everything=True))
    assert families >= rows | {getattr(jc, name) for name in named.split()}
    assert not families & {jc.Bernstein, jc.Checkerboard, jc.Empirical, jc.FrailtyMixture, jc.Nelsen2, jc.Frechet}


@pytest.mark.exhaustive
def test_all_families_fit_or_say_why_not(x):
    ranking = jc.select(x, "all", "bic", "uniform")
    assert repr(ranking[0].copula).startswith(("rotate(Gumbel", "rotate(Galambos"))
    assert len(ranking) + len(ranking.folded) > 80
    assert all("likelihood" in reason for _, reason in ranking.failures)
