import json
import os
import pickle

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxcop as jc
from jaxcop.margins import Empirical, Normal
from tests.serialization.stored import candidates, holds_code

MODEL = jc.Joint(jc.rotate(jc.StudentT(1 / 3, np.pi), 90), [Normal(0.1, 1e-300), Empirical([1.0, np.nan])])


def assert_same(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        assert (x.dtype, x.shape, np.asarray(x).tobytes()) == (y.dtype, y.shape, np.asarray(y).tobytes())


@pytest.fixture
def path(tmp_path):
    jc.save(MODEL, tmp_path / "model.json")
    return tmp_path / "model.json"


@pytest.mark.parametrize("make", [pytest.param(make, id=name) for name, make in candidates()])
def test_every_model_comes_back_bit_for_bit_or_is_refused(make, tmp_path):
    model, path = make(), tmp_path / "model.json"
    if holds_code(model):
        with pytest.raises(TypeError, match="holds no code"):
            jc.save(model, path)
        assert not list(tmp_path.iterdir())
    else:
        jc.save(model, path)
        assert_same(jc.load(path), model)
        assert_same(pickle.loads(pickle.dumps(model)), model)


def test_batches_and_mixed_precisions_are_exact(path):
    bits = np.random.default_rng(0).integers(2**23, 2**30, 2000)
    hard = np.append(bits.astype(np.uint32).view(np.float32), np.float32(7.0385307e-26))  # it rounds twice
    for model in (Normal(hard, hard), Normal(hard, hard.astype(float) / 3), Normal(-0.0, 1.7e308)):
        jc.save(model, path)
        assert_same(jc.load(path), model)


def test_a_float64_file_follows_the_precision_in_force(path):
    jc.save(Normal(0.1, 2.0), path)
    with jax.enable_x64(False):
        assert jc.load(path).loc.dtype == np.float32


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_marks_and_windows_line_ends_change_nothing(path, encoding):
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert_same(jc.load(path), MODEL)


def test_every_truncation_is_named(path):
    text = path.read_text().rstrip()
    for length in range(1, len(text), 7):
        path.write_text(text[:length])
        with pytest.raises(ValueError, match="truncated"):
            jc.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a,b\n1,2\n", "not a jaxcop file"),
        (b'{"family": "Clayton"}', "not a jaxcop file"),
        (pickle.dumps([1.5]), "not a jaxcop file"),
        (b'{"format": "jaxcop", "version": 2}', "newer"),
        (b'{"format": "jaxcop", "version": true}', "positive integer"),
        (b'{"format": "jaxcop", "version": 1, "dtype": "float64", "model": null}', 'one "model"'),
        (b"[" * 200000, "nested"),
        (b'{"format": "jaxcop", "version": 1, "model": ' + b"[" * 150 + b"]" * 150 + b"}", "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_foreign_files_are_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        jc.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"StudentT"', '"Student"', "model.copula.base has the unknown type 'Student'.*'StudentT'"),
        ('"StudentT"', '"Function"', "unknown type"),
        ('"StudentT"', '"Elliptical"', "unknown type"),
        ('"df": 3', '"df": -3', "df > 0"),
        ('"df"', '"nu"', "lacks the field 'df'"),
        ('"df"', '"nu": 1, "df"', "unknown field 'nu'"),
        ('"df"', '"df": 1, "df"', "twice"),
        ('"loc": 0.1', '"loc": "0,1"', r"margins\[0\].loc is invalid.*'0,1'"),
        ('"loc": 0.1', '"loc": true', "got True"),
        ('"loc": 0.1', '"loc": [[1], [1, 2]]', "different lengths"),
        ('"loc": 0.1', '"loc": 1e999', "finite"),
        ('"loc": 0.1', '"loc": {"dtype": "O", "values": 1}', "dtype"),
        ('"dim": 2', '"dim": 3', "dim does not agree"),
        ('"axes": [0]', '"axes": [5]', "axes"),
        ('[1.0, "NaN"]', "[2.0, 1.0]", "increasing"),
        ('"margins": [', '"margins": [null, ', "margins with cdf"),
    ],
)
def test_a_damaged_model_is_refused_at_the_place(path, old, new, message):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        jc.load(path)


def test_a_refused_or_failed_save_leaves_the_old_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    with pytest.raises(TypeError, match=r"model.margins\[1\]"):
        jc.save(jc.Joint(jc.Independence(), [Normal(), dist.Gumbel()]), path)
    with pytest.raises(ValueError, match="would not load"):
        jc.save(jax.tree.map(np.negative, Normal()), path)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda model: jc.save(model, path))(Normal())
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*model\.json"):
        jc.save(Normal(), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_saving_keeps_links_and_permissions(path):
    link = path.with_name("latest.json")
    link.symlink_to(path)
    path.chmod(0o600)
    jc.save(Normal(), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert json.loads(path.read_text())["model"] == {"type": "margins.Normal", "loc": 0.0, "scale": 1.0}
    with pytest.raises(OSError, match="not a regular file"):
        jc.save(Normal(), path.parent)


def test_foreign_margins_pickle():
    joint = jc.Joint(jc.Independence(), [dist.Gamma(2.0), dist.Gumbel()])
    assert_same(pickle.loads(pickle.dumps(joint)), joint)


def test_an_empty_batch_is_refused(tmp_path):
    with pytest.raises(ValueError, match="empty batch"):
        jc.save(jc.Gaussian(np.zeros(0)), tmp_path / "model.json")
