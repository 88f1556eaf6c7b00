import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcop as jc
from benchmarks.size_and_power import TIES, scenarios

KEY = jax.random.key(0)
ROWS, REPLICATES = 150, 19


def sample(copula, datasets=()):
    return np.asarray(copula.sample(KEY, (*datasets, ROWS)))


def empirical(u, points):
    return (u[None] <= points[:, None]).all(-1).mean(-1)


@pytest.mark.parametrize("kind", ["no ties", "rounded"])
def test_statistics_match_their_definitions(kind):
    x = TIES[kind](sample(jc.Clayton(2.0)))
    u, top = stats.rankdata(x, axis=0), stats.rankdata(x, "max", axis=0)
    own = empirical(u, u)
    for test, other in [
        (jc.independence_test, (top / ROWS).prod(-1)),
        (jc.exchangeability_test, empirical(u, u[:, ::-1])),
        (jc.radial_symmetry_test, empirical(ROWS + 1 - u, u)),
    ]:
        assert test(KEY, x, replicates=REPLICATES).statistic == pytest.approx(np.sum((own - other) ** 2), rel=1e-12)
    result = jc.goodness_of_fit(KEY, jc.Gumbel, x, replicates=REPLICATES)
    fitted = np.exp(-(((-np.log(top / (ROWS + 1))) ** result.copula.theta).sum(-1) ** (1 / result.copula.theta)))
    assert result.statistic == pytest.approx(np.sum((own - fitted) ** 2), rel=1e-10)
    assert result.copula.theta == jc.fit(jc.Gumbel, x, stderr=False).copula.theta


@pytest.mark.parametrize("kind", TIES)
@pytest.mark.parametrize(
    "name",
    [pytest.param("fit to Gumbel", marks=pytest.mark.exhaustive), "independence", "exchangeability", "radial symmetry"],
)
def test_size_and_power(name, kind):
    test, null, alternative = scenarios()[name]

    def p_values(copula, count):
        datasets = enumerate(sample(copula, (60,))[:count])
        return np.array([test(jax.random.key(k), TIES[kind](u), replicates=REPLICATES).p_value for k, u in datasets])

    # Exact p-values are uniform on 0.05, 0.1, …, 1. The bounds are 2.5 standard errors wide.
    p = p_values(null, 60)
    conservative = kind != "no ties" and name in ("exchangeability", "radial symmetry")
    assert np.mean(p <= 0.1) <= 0.2
    assert 0.43 < p.mean() < (1.001 if conservative else 0.62)
    if not (conservative and kind == "ordinal"):
        assert np.mean(p_values(alternative, 15) <= 0.1) > 0.5


def test_coarse_ties_still_show_a_plain_asymmetry():
    counts = np.array([[30, 20, 0], [0, 30, 20], [20, 0, 30]])
    x = np.repeat(np.argwhere(counts >= 0), counts.ravel(), 0)
    assert jc.exchangeability_test(KEY, x, replicates=REPLICATES).p_value == pytest.approx(0.05)


def test_three_dimensions_see_any_pair_that_differs():
    x = sample(jc.Gaussian([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]]))[
        :, [1, 2, 0]
    ]  # a swap of the first two is a symmetry
    assert jc.exchangeability_test(KEY, x, replicates=REPLICATES).p_value == pytest.approx(0.05)
    assert jc.independence_test(KEY, x, replicates=REPLICATES).p_value == pytest.approx(0.05)


def test_traced_data_gives_the_same_answer_and_nan_gives_nan():
    x = sample(jc.Independence(), (2,)).copy()
    x[1, 0, 0] = np.nan
    result = jax.jit(jax.vmap(lambda x: jc.independence_test(KEY, x, replicates=REPLICATES)))(x)
    assert result.p_value[0] == pytest.approx(jc.independence_test(KEY, x[0], replicates=REPLICATES).p_value)
    assert np.isnan(result.p_value[1]) and np.isnan(result.statistic[1])


def test_the_result_prints_its_columns_as_text():
    frame = pd.DataFrame(sample(jc.Clayton(2.0)), columns=["{a}", "b\x1b[2J"])
    text = str(jc.independence_test(KEY, frame, replicates=REPLICATES))
    assert text.startswith(r"Test of independence ({a}, b\x1b[2J): statistic ")
    assert text.endswith("p-value 0.05 from 19 replicates")


def test_mistakes_are_named():
    x = sample(jc.Clayton(2.0))
    for error, message, act in [
        (TypeError, "JAX key", lambda: jc.independence_test(0, x)),
        (ValueError, "replicates", lambda: jc.independence_test(KEY, x, replicates=0)),
        (ValueError, "NaN", lambda: jc.exchangeability_test(KEY, np.where(x > 0.9, np.nan, x))),
        (ValueError, "constant", lambda: jc.radial_symmetry_test(KEY, x * [0, 1])),
        (ValueError, "3 dimensions", lambda: jc.goodness_of_fit(KEY, jc.Independence(3), x)),
        (TypeError, r"\.copula", lambda: jc.goodness_of_fit(KEY, x, jc.Gumbel)),
    ]:
        with pytest.raises(error, match=message):
            act()
