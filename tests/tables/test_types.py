"""Frames keep their libraries, names and types through fitting, sampling, imputing and saving."""

import datetime
from decimal import Decimal

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcop as jc

KEY, ROWS = jax.random.key(0), 60
Z = np.random.default_rng(0).normal(size=ROWS)
WHOLE = np.rint(3 * Z + np.random.default_rng(1).normal(size=ROWS)).astype(int)
GAPS = np.arange(ROWS) % 7 == 3
WORDS = np.array(["NaN", "$x$", "é\n"])[WHOLE % 3].tolist()
DAYS = np.datetime64("2024-02-01") + WHOLE * 3
MOMENTS = np.datetime64("2024-02-01T00:00:00.000000001") + (Z * 1e15).astype("m8[ns]")


def gapped(values):
    return [None if is_gap else value for is_gap, value in zip(GAPS, values, strict=True)]


def pandas_frame():
    complete = {
        "float32": Z.astype(np.float32),
        "Int16": pd.array(WHOLE, "Int16"),
        "Float64": pd.array(Z**3),
        "boolean": pd.array(WHOLE > 0),
        "object booleans": pd.Series(Z > 0, dtype=object),
        "text": WORDS,
        "string": pd.array(WORDS[::-1], "string"),
        "category": pd.Categorical(WHOLE % 4, [3, 2, 1, 0, 9]),
        "ordered": pd.qcut(Z, 3, ["low", "middle", "high"]),
        "intervals": pd.cut(WHOLE, [-np.inf, -1, 2, np.inf]),
        "moments": MOMENTS,
        "zoned": pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"),
        "dates": DAYS.tolist(),
        "ISO": DAYS.astype(str),
        "periods": pd.to_datetime(DAYS).to_period("D"),
        "durations": pd.to_timedelta(WHOLE, "h"),
        "decimals": [Decimal(int(k)) / 10 for k in WHOLE * 7],
        "arrow": pd.array(WHOLE, "int32[pyarrow]"),
        7: np.round(Z, 1),
    }
    frame = pd.DataFrame(complete)
    frame = frame.mask(np.array([np.roll(GAPS, k) for k in range(frame.shape[1])]).T)
    return frame.assign(uint8=abs(WHOLE).astype(np.uint8), flag=Z > 1).set_index(np.arange(ROWS) // 2)


def polars_frame():
    return pl.DataFrame(
        {
            "float": Z,
            "float32": pl.Series(gapped(Z**3), dtype=pl.Float32),
            "int8": pl.Series(gapped(WHOLE.tolist()), dtype=pl.Int8),
            "flag": gapped((WHOLE > 0).tolist()),
            "text": gapped(WORDS),
            "category": pl.Series(gapped(WORDS[::-1]), dtype=pl.Categorical),
            "enum": pl.Series(gapped(WORDS), dtype=pl.Enum(["é\n", "NaN", "$x$", "unused"])),
            "dates": gapped(DAYS.tolist()),
            "zoned": pl.Series(gapped(MOMENTS.astype("M8[us]").tolist())).dt.replace_time_zone("Asia/Tokyo"),
            "durations": gapped([datetime.timedelta(hours=int(k)) for k in WHOLE]),
            "decimals": gapped([Decimal(int(k)) / 10 for k in WHOLE * 7]),
            "times": gapped([datetime.time(int(k) % 3) for k in WHOLE]),
        }
    )


FRAMES = {"pandas": pandas_frame, "polars": polars_frame, "arrow": lambda: polars_frame().to_arrow()}


def types(frame):
    return list(frame.dtypes.items()) if hasattr(frame, "iloc") else frame.schema


def cells(frame):
    if hasattr(frame, "iloc"):
        return np.array(frame.astype(object).where(frame.notna(), None))
    rows = frame.to_dicts() if hasattr(frame, "to_dicts") else frame.to_pylist()
    return np.array([list(row.values()) for row in rows], object)


@pytest.mark.parametrize("library", FRAMES)
def test_a_frame_keeps_its_types(library, tmp_path):
    frame = FRAMES[library]()
    jc.save(fitted := jc.fit_table(frame), tmp_path / "table.json")
    model, before = jc.load(tmp_path / "table.json"), cells(frame)
    assert str(model) == str(fitted) and "left out" not in str(model)
    assert (cells(model.sample(KEY, 9)) == cells(fitted.sample(KEY, 9))).all()
    is_present = np.not_equal(before, None)
    for found in (model.impute(None, frame), model.impute(KEY, frame)):
        assert type(found) is type(frame) and types(found) == types(frame)
        assert np.not_equal(after := cells(found), None).all() and (after[is_present] == before[is_present]).all()
        assert library != "pandas" or found.index.equals(frame.index)
    for rows in (0, 200):
        assert types(synthetic := model.sample(KEY, rows)) == types(frame) and len(synthetic) == rows
    assert np.not_equal(cells(synthetic), None).all() and np.isfinite(model.log_prob(synthetic)).all()
    assert (cells(frame) == before).all()


def test_a_model_reads_another_library_and_columns_in_any_order():
    frame = polars_frame()[["float", "int8", "text", "dates", "flag"]]
    model = jc.fit_table(frame)
    other = frame.to_pandas().iloc[:, ::-1].assign(extra=1)
    np.testing.assert_allclose(model.log_prob(other), model.log_prob(frame))
    filled = model.impute(None, other.assign(text=np.nan))
    assert list(filled) == list(other) and set(filled["text"]) <= set(WORDS) and filled.notna().all(axis=None)
    assert np.isfinite(model.log_prob(other[:0])).shape == (0,)


def test_columns_that_are_left_out_are_named_and_their_text_is_not_kept(tmp_path):
    frame = pd.DataFrame(
        {
            "x": Z,
            "year": 1950 + np.arange(ROWS),
            "Unnamed: 0": np.arange(ROWS),
            "code": [f"secret{k}" for k in range(ROWS)],
            "huge": 2**60 + 7 * np.arange(ROWS),
            "remark": [f"secret words {k % 55}" for k in range(ROWS)],
            "amount": [f"{k},5 " for k in range(ROWS)],
            "lists": [[k] for k in range(ROWS)],
            "unit": gapped(["kg"] * ROWS),
            "nothing": np.nan,
        }
    )
    with pytest.warns(UserWarning, match="'code' .identifier.*'remark' .free text.*decimal=.*'lists'"):
        model = jc.fit_table(frame)
    assert model.joint.columns == ("x", "year") and model.columns == tuple(frame)
    assert "always kg" in str(model) and "empty" in str(model)
    assert "in steps of 1" in str(model) and "from 0" not in str(model)
    synthetic = model.sample(KEY, 100)
    assert all(synthetic[name].is_unique for name in ("Unnamed: 0", "code", "huge"))
    assert synthetic[["remark", "lists", "nothing"]].isna().all(axis=None) and set(synthetic["unit"]) == {"kg"}
    assert (synthetic.dtypes == frame.dtypes).all() and set(model.impute(None, frame)["unit"]) == {"kg"}
    jc.save(model, tmp_path / "table.json")
    assert "secret" not in (tmp_path / "table.json").read_text()


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["#DIV/0!", *Z[1:].astype(str)], "entries such as '#DIV/0!'"),
        (["n.a.", *(np.arange(1, ROWS) % 12).astype(str)], "taken for labels.*'n.a.'"),
        ([f"{1 + k % 28}/{1 + k % 11}/2024" for k in range(ROWS)], "to_datetime"),
        ([f"{x:.3f} kg" for x in Z], "is an amount"),
    ],
)
def test_text_that_was_meant_as_numbers_gets_a_remedy(column, message):
    with pytest.warns(UserWarning, match=message):
        assert "identifier" not in str(jc.fit_table({"x": Z, "y": column}))


def test_draws_keep_to_the_steps_and_signs_of_their_columns():
    frame = {"tens": 10 * WHOLE + 5, "cents": np.round(np.exp(3 + Z), 2), "share": 1 / (1 + np.exp(3 * Z)), "day": DAYS}
    found = jc.fit_table(frame).sample(KEY, 5000)
    assert (found["tens"] % 10 == 5).all() and (np.round(found["cents"], 2) == found["cents"]).all()
    assert found["cents"].min() >= 0 and found["share"].min() > 0 and found["share"].max() < 1
    assert ((found["day"] - DAYS[0]).astype(int) % 3 == 0).all()


def test_single_precision_keeps_values_that_are_far_from_zero():
    with jax.enable_x64(False):
        found = jc.fit_table({"far": 1e9 + Z, "twin": 1e9 + Z, "when": MOMENTS}).sample(KEY, 2000)
    assert abs(found["far"].std() / Z.std() - 1) < 0.2 and np.corrcoef(found["far"], found["twin"])[0, 1] > 0.999


SMALL = {"x": Z, "kind": WORDS, "k": WHOLE}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.fit_table({"a;b": [f"{k};{k}" for k in range(30)]}), "no column to model.*separator"),
        (lambda: jc.fit_table("table.csv"), "Read a file first"),
        (lambda: jc.fit_table(pd.DataFrame(np.eye(2), columns=["a", "a"])), "Two columns are named 'a'"),
        (lambda: jc.fit_table({"x": [1, np.inf, 2]}), "Row 1 of the column 'x' is infinite"),
        (lambda: jc.fit_table(pd.DataFrame({"x": []})), "empty"),
        (lambda: jc.fit_table(SMALL, margins={"y": "labels"}), "margins names 'y'"),
        (lambda: jc.fit_table(SMALL, margins={"kind": "continuous"}), "holds labels"),
        (lambda: jc.fit_table(SMALL, margins={"x": jc.margins.Gamma}), "column 'x'"),
        (lambda: jc.fit_table(SMALL, jc.Clayton(1.0, 3)), "4 coordinates"),
        (lambda: jc.fit_table(SMALL).sample(KEY, 3, {"kind": "new"}), "no chance of being 'new'. Its values.*NaN"),
        (lambda: jc.fit_table(SMALL).sample(KEY, 3, {"k": 0.5}), "no chance of being 0.5"),
        (lambda: jc.fit_table(SMALL).sample(KEY, 3, {"k": jc.Interval(0.2, 0.8)}), "no probability"),
        (lambda: jc.fit_table(SMALL).sample(KEY, 3, {"x": [1, 2]}), "each of the 3 rows.*Interval"),
        (lambda: jc.fit_table(SMALL).log_prob({"x": Z}), "no column 'kind'"),
        (lambda: jc.fit_table(SMALL).impute(None, SMALL, times=3), "Pass a key"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_order_of_text_is_never_guessed_in_silence():
    order = ["low", "middle", "high"]
    levels = np.array(order)[WHOLE % 3]
    with pytest.warns(UserWarning, match=r"alphabetical order, \['high', 'low', 'middle'\].*Categorical"):
        jc.fit_table({"level": levels}, margins={"level": "ordered"})
    with pytest.raises(TypeError, match=r"cannot be a list.*Categorical"):
        jc.fit_table({"level": levels}, margins={"level": order})
    frame = pd.DataFrame({"level": pd.Categorical(levels, order, ordered=True)})
    assert "low < middle < high" in str(jc.fit_table(frame, margins={"level": "ordered"}))


@pytest.mark.parametrize(("count", "shown"), [(6, "0 < 1 < 2 < 3 < 4 < 5"), (9, "0 < 1 < 2 < 3 < 4 more < 8")])
def test_the_summary_shows_both_ends_of_an_order(count, shown):
    assert str(jc.fit_table({"k": np.arange(ROWS) % count}, margins={"k": "ordered"})).endswith(shown)


def test_imputing_without_a_key_shows_both_calls():
    with pytest.raises(TypeError, match=r"impute\(key, frame\), or impute\(None, frame\)"):
        jc.fit_table(SMALL).impute(SMALL)
