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


def test_a_rotation_that_collapses_is_folded_but_its_family_keeps_a_line():
    weak = np.asarray(jc.Gumbel(1.15).sample(jax.random.key(0), 1000))
    ranking = jc.select(weak, [jc.Gumbel], margins="uniform")
    assert ranking.folded == ("rotate(Gumbel, 90)", "rotate(Gumbel, 270)")
    assert jc.fit(jc.Gumbel, [1, 0] + [-1, 1] * weak, margins="uniform", stderr=False).at_boundary
    assert "wrong sign: rotate(Gumbel, 90), rotate(Gumbel, 270)" in str(ranking)
    ticks = np.linspace(0.2, 0.8, 10)
    grid = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    assert len(jc.select(grid, [jc.Gumbel], margins="uniform")) >= 1


def test_censored_rotations_have_the_likelihood_of_their_models():
    """Against `log_prob` and `hfunc` of the plain rotated copula."""
    u = np.asarray(jc.rotate(jc.Joe(1.5), 270).sample(jax.random.key(0), 300))
    flags = u > [0.8, 1]
    x = np.minimum(u, [0.8, 1])
    ranking = jc.select(x, [jc.Joe], margins="uniform", censored=flags)
    assert {result.copula.axes for result in ranking} >= {(0,), (1,)}
    assert ranking[0].copula.axes == (1,)
    for result in ranking[:2]:
        terms = np.where(flags[:, 0], np.log1p(-np.asarray(result.copula.hfunc(x, 1))), result.copula.log_prob(x))
        assert_allclose(result.log_likelihood, terms.sum(), rtol=1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["both censored", "intervals", "three columns"])
def test_incomplete_rows_agree_with_fits_of_each_rotation(kind):
    dim = 3 if kind == "three columns" else 2
    u = np.asarray(jc.reflect(jc.Gumbel(1.6, dim), range(dim)).sample(jax.random.key(0), 300))
    x, options = np.minimum(u, 0.8), {"censored": u > 0.8}
    if kind == "intervals":
        x = np.c_[np.floor(4 * u[:, 0]) / 4, u[:, 1]]
        options = {"upper": x + np.array([0.25, 0]), "margins": "uniform"}
    if kind == "three columns":
        x[:20, 0], options["nan"] = np.nan, "marginalize"
    ranking = jc.select(x, [jc.Gumbel], stderr=True, **options)
    assert len(ranking) == 2 and not ranking.failures
    for result in ranking:
        alone = jc.fit(result.model, x, **options)
        for name in ("log_likelihood", "covariance"):
            assert_allclose(getattr(result, name), getattr(alone, name), rtol=1e-4)
        assert_allclose(result.stderr.theta, alone.stderr.theta, rtol=1e-4)


@pytest.mark.exhaustive
def test_censored_claims_give_the_published_gumbel(real_data):
    """Frees and Valdez (1998) have 1.453 with Pareto margins."""
    claims = real_data("loss")
    x, flags = claims[["loss", "alae"]], np.c_[claims.censored, 0 * claims.censored]
    ranking = jc.select(x, [jc.Frank, jc.Gumbel], margins=[jc.margins.Lomax] * 2, censored=flags)
    assert_allclose(ranking[0].copula.theta, 1.4533, atol=2e-4)
    assert type(ranking[0].copula) is jc.Gumbel


@pytest.mark.exhaustive
def test_floods_choose_among_extreme_value_joints(real_data):
    x, margins = real_data("fox")[["berlin", "wright"]], [jc.margins.GeneralizedExtremeValue] * 2
    ranking = jc.select(x, "extreme_value", margins=margins, stderr=True)
    assert {type(r.copula) for r in ranking} == {jc.Gumbel, jc.Galambos, jc.HuslerReiss, jc.Tawn, jc.Independence}
    assert "Gumbel(theta=1.843) with GeneralizedExtremeValue margins" in str(ranking)
    joints = jc.select(x, [jc.Joint(jc.Gumbel(2.0), own) for own in (margins, [jc.margins.Normal] * 2)])
    assert sorted(result.num_parameters for result in joints) == [5, 7]
    for result in (*ranking, *joints):
        assert_allclose(result.log_likelihood, result.model.log_prob(x.to_numpy()).sum(), rtol=1e-9)


def test_likelihoods_of_different_things_are_not_ranked(x):
    joint = jc.Joint(jc.Gumbel(2.0), [jc.margins.Normal()] * 2)
    with pytest.raises(ValueError, match="Pass margins="):
        jc.select(x, [joint, jc.Gumbel])
    with pytest.raises(TypeError, match="one margin for each column"):
        jc.select(x, margins=jc.margins.Normal)
    with pytest.raises(ValueError, match="censored must have shape"):
        jc.select(x, censored=x[:, 0] > 0.5)
    with pytest.raises(ValueError, match='"extreme_value"'):
        jc.select(x, "extreme")


@pytest.mark.exhaustive
def test_all_families_fit_or_say_why_not(x):
    ranking = jc.select(x, "all", "bic", "uniform")
    assert repr(ranking[0].copula).startswith(("rotate(Gumbel", "rotate(Galambos"))
    assert len(ranking) + len(ranking.folded) > 80
    assert all("likelihood" in reason for _, reason in ranking.failures)
