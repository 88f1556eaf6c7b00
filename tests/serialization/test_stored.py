import json

import pytest

import jaxcop as jc
from jaxcop._serialization.models import storable_classes, stored_name
from tests.serialization.stored import FOLDER, VALUES, candidates, fingerprint, holds_code, modules, types_in

FILES = sorted(FOLDER.glob("*.json"))
# The first is made only while a model computes, and the others always hold a user's function.
NEVER_WRITTEN = {"PickandsOf", "Associative", "FromGenerator", "Switched"}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_file_keeps_its_names_and_fields(path, tmp_path):
    jc.save(jc.load(path), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


@pytest.mark.exhaustive
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_file_keeps_its_meaning(path):
    assert fingerprint(jc.load(path)) == pytest.approx(json.loads(VALUES.read_text())[path.name], rel=1e-5)


def test_every_type_has_a_stored_file():
    stored = set().union(*(types_in(path.read_text()) for path in FILES))
    # A class that always holds a user's function can never be written.
    parts = (module for _, make in candidates() for module in modules(make()))
    unwritable = {stored_name(type(module)) for module in parts if holds_code(module)}
    final = {name for name, cls in storable_classes().items() if not cls.__subclasses__()}
    missing = final - stored - unwritable - NEVER_WRITTEN
    assert not missing, "Add a specimen of each, and run: make generated"
