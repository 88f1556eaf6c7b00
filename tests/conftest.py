import os
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
collect_ignore = ["devices/sharded_checks.py"]
if not os.environ.get("JAXCOP_TEST_OPTIMIZED"):
    collect_ignore.append("test_everyday.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    def too_costly(item):
        specimen = getattr(item, "callspec", None) and item.callspec.params.get("specimen")
        if item.get_closest_marker("exhaustive") or (specimen and not specimen.routine):
            return True
        return specimen and item.get_closest_marker("thorough") and not specimen.thorough

    if not os.environ.get("JAXCOP_TEST_EVERYTHING"):
        items[:] = [item for item in items if not too_costly(item)]
    # One worker takes a whole file or specimen, so that its tests share their compiled programs.
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture(scope="session")
def real_data():
    """Reads a data set whose licence keeps it out of this repository, as a pandas frame."""
    import pandas as pd

    if not SHARED_DATA.is_dir():
        pytest.skip("the GPL-licensed data sets are not beside this checkout")
    return lambda name: pd.read_csv(SHARED_DATA / f"{name}.csv")
