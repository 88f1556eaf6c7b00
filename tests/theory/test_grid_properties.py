import numpy as np
import pytest

import jaxcop as jc
from jaxcop import theory

pytestmark = pytest.mark.exhaustive


def holding(report, index=()):
    return {name for name in report.witnesses if getattr(report, name)[index]}


def test_shapes():
    """Section 3.4.1, and Examples 3.25 and 3.26."""
    fgm = theory.shape_properties(jc.FGM(np.array([-0.5, 0.0, 0.5])))
    assert [holding(fgm, k) for k in (0, 2)] == [{"subharmonic"}, {"superharmonic"}]
    assert holding(fgm, 1) == {"harmonic", "subharmonic", "superharmonic", "homogeneous"}
    assert holding(theory.shape_properties(jc.Comonotone())) == {"concave", "superharmonic", "homogeneous"}
    assert holding(theory.shape_properties(jc.Countermonotone())) == {"convex", "subharmonic"}
    report = theory.shape_properties(jc.CuadrasAuge(0.4))
    assert report.homogeneous and not report.concave
    assert "homogeneous         holds" in repr(report)


def test_normal_laws_follow_the_signs_of_their_regressions():
    def gaussian(a, b, c):
        return jc.Gaussian(np.array([[1, a, b], [a, 1, c], [b, c, 1]]))

    everything = {"ltd", "rti", "si", "lcsd", "rcsi", "plr", "pds", "cis"}
    assert holding(theory.positive_dependence(gaussian(0.5, 0.5, 0.5), (0, 1), grid=6)) == everything
    # The last variable falls with the first, given the second.
    found = holding(theory.positive_dependence(gaussian(0.7, 0.2, 0.7), (0, 1), grid=6))
    assert "pds" in found and not found & {"si", "cis", "plr"}
    # It depends on the second alone, and the first two are discordant.
    assert holding(theory.positive_dependence(gaussian(-0.6, -0.3, 0.5), (0, 1), grid=6)) == {"si"}


def test_two_variables_agree_with_the_bivariate_tests():
    c = jc.Frechet(np.array([0.5, 0.0, 0.6, 1.0]), np.array([0.0, 0.5, 0.05, 0.0]))
    found, expected = theory.positive_dependence(c), jc.dependence_properties(c)
    for name in ("ltd", "rti", "si", "lcsd", "rcsi", "plr"):
        assert getattr(found, name).tolist() == getattr(expected, name).tolist(), name


def test_cis_is_one_sided_in_two_dimensions():
    report = theory.positive_dependence(jc.Checkerboard(np.array([[4, 5, 0], [3, 2, 4], [2, 2, 5]]) / 27), grid=6)
    assert report.cis and not report.pds


def test_the_orthant_orders_differ_in_three_dimensions():
    c = jc.from_cdf(lambda u: u.prod() * (1 + 0.5 * (1 - u).prod()), 3)
    found = [jc.is_more_concordant(c, jc.Independence(3), grid=4, orthant=side) for side in ("lower", "upper", "both")]
    assert found == [True, False, False]
