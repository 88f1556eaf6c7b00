"""Frames, masks and integers mean the same wherever data is taken."""

import io

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._frames.reading import read_table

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


FRAME = pd.DataFrame(np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 60), columns=["a", "b"])
LEVELS = ["low", "middle", "high"]
TEXT, PLACES = ["high", "low", None, "middle"], [2, 0, np.nan, 1]


@pytest.mark.parametrize(
    "x",
    [
        pa.table(FRAME),
        pa.record_batch(FRAME),
        [FRAME["a"], FRAME["b"]],
        pl.DataFrame(FRAME.to_dict("list")).get_columns(),
        FRAME.to_dict("records"),
    ],
    ids=["arrow", "arrow batch", "pandas series", "polars series", "records"],
)
def test_more_kinds_of_table(x):
    assert_allclose(jc.pseudo_observations(x), FRAME.rank() / 61)
    assert read_table(x).names == ("a", "b")


def test_a_list_of_a_frames_rows_is_still_rows():
    wide = FRAME.T.rename(columns=str)
    assert_allclose(read_table([row for _, row in wide.iterrows()]).values, wide)


@pytest.mark.parametrize(
    "x",
    [
        pd.DataFrame({"a": pd.Categorical(TEXT, LEVELS, ordered=True)}),
        pd.DataFrame({"a": pd.Categorical([3, 5, None, 4], [5, 4, 3], ordered=True)}),
        pl.DataFrame({"a": pl.Series(TEXT, dtype=pl.Enum(LEVELS))}),
        pa.table(pd.DataFrame({"a": pd.Categorical(TEXT, LEVELS, ordered=True)})),
        pa.table(pd.DataFrame({"a": pd.Categorical(TEXT, LEVELS, ordered=True)})).to_pandas(types_mapper=pd.ArrowDtype),
        pa.table({"a": [2, 0, None, 1]}),
        pa.table({"a": pa.array([2, 0, None, 1]).dictionary_encode()}),
        [{"a": 2}, {"a": 0}, {}, {"a": 1}],
    ],
)
def test_ordered_categories_go_by_their_order_and_nulls_stay_missing(x):
    assert_allclose(read_table(x, allow_nan=True).values[:, 0], PLACES)


def test_numeric_labels_keep_their_values_where_nothing_is_ranked():
    x = pd.DataFrame({"a": pd.Categorical([0.25, 0.5], [0.5, 0.25], ordered=True), "b": [1, 1]})
    assert_allclose(jc.Independence().cdf(x), [0.25, 0.5])
    assert_allclose(jc.pseudo_observations(x["a"]), [2 / 3, 1 / 3])
    with pytest.raises(ValueError, match="ordered categories"):
        jc.pseudo_observations(pd.DataFrame({"a": pd.Categorical(LEVELS)}))


def test_reversed_quintiles_turn_the_dependence_round():
    x = FRAME.assign(b=pd.qcut(-FRAME["b"], 5, labels=[5, 4, 3, 2, 1]))
    assert jc.kendall_tau(jc.Empirical(x)) < -0.3


@pytest.mark.parametrize("text", ["1,5", "1,200", "1.200,50"])
def test_numbers_with_commas_get_a_hint(text):
    with pytest.raises(ValueError, match=r"decimal=.*thousands="):
        jc.pseudo_observations(pd.DataFrame({"a": ["7", text, "3"]}))


def test_weights_and_flags_follow_their_labels():
    weights, flags = pd.Series(np.linspace(0.2, 3, 60)), FRAME > 1.2

    def theta(x, **options):
        return jc.fit(jc.Gumbel, x, stderr=False, **options).copula.theta

    expected, by_b = theta(FRAME, weights=weights, censored=flags), FRAME.sort_values("b")
    assert_allclose(theta(by_b, weights=weights[::-1], censored=flags), expected)
    assert_allclose(theta(dict(by_b), weights=weights, censored=dict(flags)), expected)
    assert_allclose(theta(FRAME, weights=weights.set_axis(range(100, 160)), censored=flags), expected)
    chosen = jc.select(by_b, [jc.Gumbel], weights=weights, rotations=False)[0]
    assert_allclose(chosen.copula.theta, theta(FRAME, weights=weights))
    with pytest.raises(ValueError, match="some repeat"):
        theta(FRAME.set_axis(FRAME.index // 2), weights=weights.set_axis(FRAME.index // 2)[::-1])


def test_claims_sorted_apart_from_their_flags(real_data):
    loss = real_data("loss")
    flags = pd.DataFrame({"loss": loss["censored"] == 1, "alae": False})
    start = jc.Joint(jc.Gumbel(1.2), [jc.margins.Lomax(2.0, 1.0)] * 2)
    result = jc.fit(start, loss.sort_values("alae")[["loss", "alae"]], censored=flags, stderr=False)
    assert_allclose(result.copula.theta, 1.4533, atol=1e-4)


@pytest.mark.parametrize("x", [FRAME, FRAME.sample(40, random_state=0)], ids=["whole", "shuffled"])
@pytest.mark.parametrize(
    "use",
    [
        lambda x: jc.fit(jc.Independence, x),
        lambda x: jc.select(x, [jc.Independence]),
        lambda x: jc.independence_test(jax.random.key(0), x[:20], replicates=3),
    ],
)
def test_a_row_counter_is_pointed_out(use, x):
    with pytest.warns(RuntimeWarning, match="'Unnamed: 0' counts the rows") as caught:
        use(pd.read_csv(io.StringIO(x.to_csv())))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n2,1\n3,#DIV/0!\n", "'#DIV/0!' in row 2"),
        ("a;b\n1.5;2\n2;-1\n", "with its separator"),
        ("a,b,\n1,2,\n2,1,\n", "'Unnamed: 2' is all NaN"),
    ],
)
def test_a_misread_file_has_its_cause_named(text, message):
    with pytest.raises(ValueError, match=message):
        jc.pseudo_observations(pd.read_csv(io.StringIO(text)))
