import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcop as jc
from tests.analysis import user_copulas as user

POSITIVE = {"pqd", "plod", "puod", "ltd", "rti", "si", "lcsd", "rcsi", "plr"}
NEGATIVE = {"nqd", "nlod", "nuod", "lti", "rtd", "sd", "lcsi", "rcsd", "nlr"}
ARCHIMEDEAN = {"exchangeable", "associative", "schur_concave", "quasi_concave"}


def examine(c):
    return jc.dependence_properties(c, grid=24)


def holding(c):
    report = examine(c)
    return {name for name in report.witnesses if getattr(report, name)}


@pytest.mark.parametrize(
    ("c", "expected"),
    [
        (
            jc.Independence(),
            POSITIVE | NEGATIVE | ARCHIMEDEAN | {"radially_symmetric", "jointly_symmetric", "max_stable"},
        ),
        (jc.Comonotone(), POSITIVE | ARCHIMEDEAN | {"radially_symmetric", "max_stable"}),
        (jc.Countermonotone(), NEGATIVE | ARCHIMEDEAN | {"radially_symmetric"}),
        (user.clayton(2.0), POSITIVE | ARCHIMEDEAN),
        (user.gumbel(1.01), POSITIVE | ARCHIMEDEAN | {"max_stable"}),
        (user.frank(-5.0), NEGATIVE | ARCHIMEDEAN | {"radially_symmetric"}),
        (jc.Gaussian(0.9), POSITIVE | ARCHIMEDEAN - {"associative"} | {"radially_symmetric"}),
        (user.circle, ARCHIMEDEAN - {"associative"} | {"radially_symmetric", "jointly_symmetric"}),
    ],
    ids=["independence", "M", "W", "Clayton", "Gumbel", "Frank", "Gaussian", "circle"],
)
def test_known_properties(c, expected):
    assert holding(c) == expected


def test_a_failure_in_a_corner_is_found():
    """Any t copula has tail dependence in all four corners, so far enough out it is not PQD."""
    report = examine(jc.StudentT(0.5, 4.0))
    assert not report.pqd
    assert np.abs(report.witnesses["pqd"].points - 0.5).min() > 0.45


def test_witnesses_show_the_violation():
    c = user.cyclic_shift(0.3)
    report = examine(c)

    def cdf(u, v):
        return float(c.cdf(np.array([u, v])))

    def survival(u, v):
        return 1 - u - v + cdf(u, v)

    def box(low, high):
        return cdf(*high) - cdf(low[0], high[1]) - cdf(high[0], low[1]) + cdf(*low)

    def minor(f, p, q):
        return f(p[0], q[1]) * f(q[0], p[1]) - f(*p) * f(*q)

    def crossed(a, b, p, q):
        return box((a[0], p[1]), (b[0], q[1])) * box((p[0], a[1]), (q[0], b[1])) - box(a, b) * box(p, q)

    misses = {
        "pqd": lambda p: p.prod() - cdf(*p),
        "nqd": lambda p: cdf(*p) - p.prod(),
        "ltd": lambda p, q: cdf(*q) / q[0] - cdf(*p) / p[0],
        "rti": lambda p, q: survival(*p) / (1 - p[0]) - survival(*q) / (1 - q[0]),
        "si": lambda a, b, p, q: (cdf(*q) - cdf(*p)) / (q - p)[0] - (cdf(*b) - cdf(*a)) / (b - a)[0],
        "lcsd": lambda p, q: minor(cdf, p, q),
        "rcsd": lambda p, q: -minor(survival, p, q),
        "plr": crossed,
        "exchangeable": lambda p: abs(cdf(*p) - cdf(*p[::-1])),
        "radially_symmetric": lambda p: abs(cdf(*p) - survival(*(1 - p))),
        "max_stable": lambda p: max(abs(cdf(*p ** (1 / r)) ** r - cdf(*p)) for r in (2, 3)),
        "associative": lambda p: abs(cdf(cdf(*p[:2]), p[2]) - cdf(p[0], cdf(*p[1:]))),
        "schur_concave": lambda p, q: cdf(*p) - cdf(*q),
        "quasi_concave": lambda p, middle, q: min(cdf(*p), cdf(*q)) - cdf(*middle),
    }
    for name, miss in misses.items():
        points, violation = report.witnesses[name]
        assert violation > 1e-5, name
        assert_allclose(miss(*np.asarray(points)), violation, err_msg=name)
    assert "pqd                 fails by" in repr(report)


def test_the_counterexample_of_example_5_14():
    found = holding(jc.from_cdf(lambda u: jnp.minimum(jnp.min(u), jnp.sum(u**2) / 2)))
    assert found & POSITIVE == {"pqd", "plod", "puod"}
    assert "exchangeable" in found


def test_exercise_5_30_quadrant_dependence_without_tail_monotonicity():
    def cdf(u, theta):
        inside = jnp.all((u > theta) & (u < 1 - theta))
        return jnp.where(inside, jnp.maximum(theta, u.sum() - 1 + theta), jnp.min(u))

    for theta in (0.26, 0.45):
        assert holding(user.family(cdf)(theta)) & POSITIVE == {"pqd", "plod", "puod"}
    assert "pqd" not in holding(user.family(cdf)(0.2))


def test_exercise_5_32_tail_monotonicity_without_stochastic_monotonicity():
    def cdf(u):
        inside = jnp.all((u >= 1 / 3) & (u <= 2 / 3))
        return jnp.where(inside, 1.5 * u.prod() - jnp.minimum(u.sum() - 1, 0) / 2, jnp.min(u))

    found = holding(jc.from_cdf(cdf))
    assert found >= {"ltd", "rti", "exchangeable"}
    assert "si" not in found


def test_exercise_5_33_tail_monotonicity_without_corner_set_monotonicity():
    c = jc.from_cdf(lambda u: jnp.minimum(jnp.min(u), u[0] / 2 + jnp.maximum(u[1] - 0.5, 0)))
    found = holding(c)
    assert found >= {"ltd", "rti", "radially_symmetric"}
    assert not found & {"lcsd", "rcsi"}
    assert "ltd" not in holding(jc.permute(c, (1, 0)))


def test_example_3_28_schur_and_quasi_concavity_are_unrelated():
    assert holding(jc.Frechet(0.5, 0.5)) & ARCHIMEDEAN == {"exchangeable", "schur_concave"}
    three_segments = jc.from_cdf(
        lambda u: jnp.maximum(jnp.min(u - jnp.array([0.2 / 0.5, 0.5 / 0.8]) * (1 - u[::-1])), 0)
    )
    assert holding(three_segments) & ARCHIMEDEAN == {"quasi_concave"}


def test_the_mardia_family_is_not_quadrant_dependent():
    points, violation = examine(jc.Mardia(0.5)).witnesses["pqd"]
    assert_allclose(violation, 1 / 256)
    assert_allclose(np.sort(points[0]), [1 / 8, 7 / 8])


def test_orthants_differ_in_three_dimensions_as_in_example_5_26():
    c = jc.from_cdf(lambda u: jnp.prod(u) * (1 - jnp.prod(1 - u)), 3)
    assert holding(c) == {"puod", "nlod", "exchangeable"}
    assert not jc.is_more_concordant(jc.Independence(3), c)
    with pytest.raises(AttributeError, match="two variables only"):
        _ = examine(c).si


def test_batches_under_jit_in_single_precision():
    with jax.enable_x64(False):
        report = jax.jit(lambda theta: jc.dependence_properties(jc.FGM(theta), grid=12))(np.array([-0.5, 0.5, 3]))
        assert_array_equal([report.plr, report.nlr], [[False, True, False], [True, False, False]])
        assert_array_equal(report.exchangeable, [True, True, False])


def test_the_concordance_order():
    assert_array_equal(jc.is_more_concordant(jc.Gaussian([0.3, 0.5, 0.7]), jc.Gaussian(0.5)), [False, True, True])
    a, b = user.clayton(2.0), user.gumbel(2.0)
    ordered, (points, violation) = jc.is_more_concordant(a, b, witness=True)
    assert not ordered
    assert_allclose(b.cdf(points) - a.cdf(points), violation)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.dependence_properties(jc.Independence(), grid=1000), "grid=256 or less"),
        (lambda: jc.dependence_properties(jc.Independence(18)), "too large"),
        (lambda: jc.dependence_properties(jc.Independence(), tolerance=-1), "tolerance"),
        (lambda: jc.is_more_concordant(jc.Independence(), jc.Independence(3)), "one dimension"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
