"""Seeded searches over parameters and points for a broken inequality or identity."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcop as jc

FAMILIES = {
    "Clayton": st.builds(jc.Clayton, st.floats(-0.99, 1) | st.floats(1, 1e4)),
    "Gumbel": st.builds(jc.Gumbel, st.floats(1, 3) | st.floats(3, 3e3)),
    "Frank": st.builds(jc.Frank, st.floats(-1, 1) | st.floats(-1e3, 1e3)),
    "Joe": st.builds(jc.Joe, st.floats(1, 3) | st.floats(3, 1e3)),
    "AliMikhailHaq": st.builds(jc.AliMikhailHaq, st.floats(-1, 0.9999)),
    "Gaussian": st.builds(jc.Gaussian, st.floats(-0.9999, 0.9999)),
    "StudentT": st.builds(jc.StudentT, st.floats(-0.9999, 0.9999), st.floats(0.05, 5) | st.floats(5, 1e8)),
}
UNIT = st.floats(0, 1)
INSIDE = st.floats(1e-6, 1 - 1e-6)


def batch(elements):
    return st.lists(st.tuples(elements, elements), min_size=8, max_size=8).map(np.array)


@pytest.mark.parametrize("family", FAMILIES)
@given(data=st.data(), u=batch(UNIT), v=batch(UNIT))
def test_bounds_boxes_and_no_nan(family, data, u, v):
    c = data.draw(FAMILIES[family])
    slack = 1e-10 if family == "StudentT" else 1e-12
    cdf, h = np.asarray(c.cdf(u)), np.asarray(c.hfunc(u))
    assert np.all((np.maximum(u.sum(-1) - 1, 0) - slack <= cdf) & (cdf <= u.min(-1) + slack))
    assert np.all((h >= 0) & (h <= 1 + slack))
    assert np.all(np.asarray(c.log_prob(u)) < np.inf)
    (a, b), (x, y) = np.minimum(u, v).T, np.maximum(u, v).T
    corners = [np.asarray(c.cdf(np.stack(corner, -1))) for corner in ((x, y), (a, b), (a, y), (x, b))]
    assert np.all(corners[0] + corners[1] - corners[2] - corners[3] >= -2 * slack)


@pytest.mark.parametrize("family", FAMILIES)
@given(data=st.data(), u=batch(INSIDE))
def test_hinv_inverts_hfunc(family, data, u):
    c = data.draw(FAMILIES[family])
    v = np.asarray(c.hinv(u))
    below, above = (np.asarray(c.hfunc(np.stack([u[:, 0], v * (1 + step)], -1))) for step in (-1e-9, 1e-9))
    assert np.all((below <= u[:, 1] + 1e-9) & (u[:, 1] - 1e-9 <= above))
