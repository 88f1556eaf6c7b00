import json

import pytest

import jaxcop as jc
from tests.serialization.stored import FOLDER, VALUES, fingerprint

FILES = sorted(FOLDER.glob("*.json"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_file_keeps_its_names_fields_and_meaning(path, tmp_path):
    model = jc.load(path)
    jc.save(model, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    assert fingerprint(model) == pytest.approx(json.loads(VALUES.read_text())[path.name], rel=1e-5)
