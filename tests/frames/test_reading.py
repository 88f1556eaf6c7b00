"""Frames, masks and integers mean the same wherever data is taken."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc

MASKED = np.ma.array([3, 1, -999], mask=[False, False, True])


@pytest.mark.parametrize(
    "x",
    [
        MASKED,
        np.ma.stack([MASKED, MASKED], -1),
        {"flow": MASKED},
        np.genfromtxt(["a,b", "3,1", "1,2", ",3"], delimiter=",", names=True, dtype=int, usemask=True),
    ],
)
def test_a_masked_entry_is_missing(x):
    with pytest.raises(ValueError, match=r"Row 2, .* is NaN \(missing\)"):
        jc.pseudo_observations(x)


def test_a_masked_entry_is_no_point_and_no_observation():
    assert jc.margins.Empirical(MASKED).cdf(1) == 0.5
    assert np.isnan(jc.Independence().cdf(np.ma.stack([MASKED, MASKED], -1)[1:])).tolist() == [False, True]


@pytest.mark.parametrize(
    "points",
    [
        pd.DataFrame({"a": [0.5, 0.25], "b": [True, False]}),
        pd.DataFrame({"a": [0.5, 0.25], "b": [1, 0]}).convert_dtypes(),
        pl.DataFrame({"a": [0.5, 0.25], "b": [True, False]}),
        np.array([(0.5, 1), (0.25, 0)], dtype=[("a", float), ("b", np.uint8)]),
        {"a": [0.5, 0.25], "b": [1, 0]},
    ],
)
def test_a_table_of_mixed_types_serves_as_points(points):
    assert_allclose(jc.Independence().cdf(points), [0.5, 0])


def test_large_integers_are_ranked_or_refused():
    assert jc.pseudo_observations(2**60 + 2**10 * np.array([1, 0, 2])).tolist() == [0.5, 0.25, 0.75]
    with pytest.raises(ValueError, match="too large for floats to tell apart"):
        jc.pseudo_observations(2**60 + np.array([1, 0, 2]))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ({"a": pd.Series([1, 2, 3]), "b": pd.Series([1, 2, 3], index=[1, 2, 3])}, "different indexes"),
        (pl.DataFrame({"a": [[1, 2], [3, 4]]}, schema={"a": pl.Array(pl.Int64, 2)}), "'a' holds several values"),
        (pl.LazyFrame({"a": [1, 2]}), "collect it"),
    ],
)
def test_a_table_that_cannot_be_read_as_rows_is_refused(x, message):
    with pytest.raises(ValueError, match=message):
        jc.pseudo_observations(x)


def test_columns_in_another_order_than_the_data_are_refused():
    x = pd.DataFrame({"a": [1, 2, 3, 4], "b": [2, 1, 4, 3]})
    with pytest.raises(ValueError, match="Put them in one order"):
        jc.fit(jc.Gumbel, x, censored=(x > 3)[["b", "a"]])
    with pytest.raises(ValueError, match="Put them in one order"):
        jc.plot.data_and_fit(jc.fit(jc.Independence, x, stderr=False), x[["b", "a"]])


@pytest.mark.parametrize(
    "use",
    [
        jc.pseudo_observations,
        jc.Empirical,
        jc.select,
        jc.plot.scatter,
        jc.plot.tail_concentration,
        lambda x: jc.fit(jc.Gumbel, x, weights=[]),
        lambda x: jc.bootstrap(jax.random.key(0), jc.Gumbel, x),
        lambda x: jc.goodness_of_fit(jax.random.key(0), jc.Gumbel, x),
        lambda x: jc.independence_test(jax.random.key(0), x),
    ],
)
@pytest.mark.parametrize("shape", [(0, 2), (5, 0), (0,)])
def test_no_statistic_comes_from_empty_data(use, shape):
    with pytest.raises(ValueError, match="is empty"):
        use(np.zeros(shape))


def test_no_points_give_no_values():
    c, none = jc.Clayton(2.0), np.zeros((0, 2))
    joint = jc.Joint(c, [jc.margins.Exponential(1.0)] * 2)
    assert {f(none).shape for f in (c.cdf, c.log_prob, c.hinv, joint.log_prob)} == {(0,)}
    assert c.sample(jax.random.key(0), 0).shape == (0, 2)
