import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxcop as jc
from jaxcop.margins import Exponential, GeneralizedExtremeValue, Normal, Poisson, Uniform

exhaustive = pytest.mark.exhaustive
KINDS = ("or", "kendall", "and")
GENERATORS = {
    jc.Clayton: (lambda t, theta: t**-theta - 1, lambda s, theta: (1 + s) ** (-1 / theta)),
    jc.Gumbel: (lambda t, theta: (-mp.log(t)) ** theta, lambda s, theta: mp.exp(-(s ** (1 / theta)))),
}


def archimedean_period(family, theta, x, kind):
    """Of standard exponential margins."""
    phi, psi = GENERATORS[family]
    depths = [phi(-mp.expm1(-mp.mpf(value)), theta) for value in x]
    if kind == "and":
        subsets = [[s for k, s in enumerate(depths) if mask >> k & 1] for mask in range(2 ** len(x))]
        return 1 / sum((-1) ** len(own) * psi(mp.fsum(own), theta) for own in subsets)
    terms = mp.taylor(lambda z: psi(sum(depths) * (1 - z), theta), 0, len(x) - 1 if kind == "kendall" else 0)
    return 1 / (1 - sum(terms))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("family", "dim"),
    [
        (jc.Gumbel, 2),
        pytest.param(jc.Clayton, 2, marks=exhaustive),
        pytest.param(jc.Clayton, 3, marks=exhaustive),
        pytest.param(jc.Gumbel, 3, marks=exhaustive),
    ],
)
def test_archimedean_periods_keep_their_digits(family, dim, kind):
    x = np.array([[0.5], [5.0], [14.0], [40.0]]) + np.arange(dim)
    with mp.workdps(120):
        expected = [2 * float(archimedean_period(family, mp.mpf(2), row, kind)) for row in x]
    assert_allclose(
        jc.return_period(jc.Joint(family(2.0, dim=dim), [Exponential(1.0)] * dim), x, kind, 2), expected, 1e-6
    )


@exhaustive
@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_is_that_of_the_formula(kind):
    slope = jax.grad(lambda t: jc.return_period(jc.Joint(jc.Gumbel(t), [Exponential(1.0)] * 2), [14.0, 15.0], kind))
    with mp.workdps(60):
        a, b = (archimedean_period(jc.Gumbel, 2 + mp.mpf(h), [14, 15], kind) for h in (1e-9, -1e-9))
    assert_allclose(slope(2.0), float((a - b) / 2e-9), 1e-6)


@exhaustive
def test_an_extreme_value_copula_has_the_kendall_period_of_the_gumbel_that_it_equals():
    x = [[0.5, 1.0], [40.0, 41.0]]
    periods = [
        jc.return_period(jc.Joint(c, [Exponential(1.0)] * 2), x, "kendall")
        for c in (jc.Tawn(2.0, 1.0, 1.0), jc.Gumbel(2.0))
    ]
    assert_allclose(*periods, 1e-7)


def normal_beyond(rho, z):
    """P(C(U, V) > C at (z, z)), by quadrature."""
    spread = np.sqrt(1 - rho**2)

    def over(f, low):
        return integrate.quad(lambda x: stats.norm._pdf(x) * f(x), low, low + 10, epsabs=0, epsrel=1e-9)[0]

    def either(a, b):
        return stats.norm._sf(a) + over(lambda y: stats.norm._cdf((a - rho * y) / spread), b)

    def above(a):
        b = optimize.brentq(lambda b: either(a, b) - either(z, z), z - 1, z + 1e-6)
        return stats.norm._sf((b - rho * a) / spread) - stats.norm._sf((a - rho * a) / spread)

    return either(z, z), 2 * over(above, z)


@exhaustive
def test_gaussian_periods_and_the_kendall_gradient_match_quadrature():
    def period(rho, kind="kendall"):
        return jc.return_period(jc.Joint(jc.Gaussian(rho), [Normal()] * 2), [7.0, 7.0], kind)

    assert_allclose([1 / period(0.6, "or"), 1 / period(0.6)], normal_beyond(0.6, 7.0), 1e-6)
    assert_allclose(jax.grad(period)(0.6), (period(0.6 + 1e-5) - period(0.6 - 1e-5)) / 2e-5, 1e-4)


@exhaustive
def test_three_gaussian_variables_match_a_simulation_and_their_far_tails():
    joint = jc.Joint(jc.Gaussian(0.7 + 0.3 * np.eye(3)), [Normal()] * 3)
    levels, x = np.asarray(joint.cdf(joint.sample(jax.random.key(0), 2**14, quasi=True))), np.full(3, 1.5)
    assert_allclose(1 / jc.return_period(joint, x, "kendall"), np.mean(levels > joint.cdf(x)), 0.05)

    def either(f):
        return stats.norm.pdf(f) * -np.expm1(3 * stats.norm.logcdf((9 - 0.7**0.5 * f) / 0.3**0.5))

    assert_allclose(1 / jc.return_period(joint, [9.0] * 3), integrate.quad(either, 0, 15, epsabs=0)[0], 1e-6)


@exhaustive
def test_a_period_is_infinite_beyond_the_support_and_nan_where_it_would_be_rounding():
    joint = jc.Joint(jc.Gumbel(2.0), [Uniform(0.0, 1.0)] * 2)
    assert [
        jc.return_period(joint, [[2, 2], [2, 0.5], [-1, -1]], kind).round(6).tolist() for kind in ("or", "and")
    ] == [
        [np.inf, 2, 1],
        [np.inf, np.inf, 1],
    ]
    joint = jc.Joint(jc.from_cdf(lambda u: u[0] * u[1]), [Exponential(1.0)] * 2)
    assert_allclose(jc.return_period(joint, [[5.0, 5.0], [25.0, 25.0]], "and"), [np.exp(10), np.nan])


@pytest.mark.parametrize("kind", ["or", *(pytest.param(kind, marks=exhaustive) for kind in KINDS[1:])])
def test_a_curve_has_its_period(kind):
    joint = jc.Joint(jc.Gumbel(2.0), [Exponential(1.0)] * 2)
    points = np.asarray(jc.return_curve(joint, [1.5, 1e9], kind, count=5).points)
    with mp.workdps(60):
        periods = [[float(archimedean_period(jc.Gumbel, mp.mpf(2), x, kind)) for x in own] for own in points]
    assert_allclose(periods, [[1.5] * 5, [1e9] * 5], 1e-7)
    assert (np.diff(points[..., 0]) >= 0).all()


@exhaustive
def test_the_band_covers_the_true_curve():
    truth = jc.Joint(jc.Gumbel(2.0), [Normal(0.0, 1.0), Normal(500.0, 100.0)])
    covered = []
    for x in np.asarray(truth.sample(jax.random.key(0), (200, 200))):
        _, lower, upper = jc.return_curve(jc.fit(truth, x), 100, count=33)
        covered.append((jc.return_period(truth, lower) < 100) & (jc.return_period(truth, upper) > 100))
    assert_allclose(np.mean(covered, 0), 0.95, atol=0.04)


def test_bad_arguments_are_named():
    joint = jc.Joint(jc.Gumbel(2.0), [GeneralizedExtremeValue(0.0, 1.0, 0.1), Poisson(2.0)], columns=["flow", "days"])
    for error, message, call in [
        (TypeError, "needs a Joint", lambda: jc.return_period(joint.copula, [0.5, 0.5])),
        (ValueError, "kind must be", lambda: jc.return_period(joint, [1, 1], "both")),
        (ValueError, "continuous margins", lambda: jc.return_period(joint, [1, 1], "kendall")),
        (ValueError, "must be positive", lambda: jc.return_period(joint, [1, 1], interval=0)),
        (ValueError, "'days' is discrete", lambda: jc.return_curve(joint, 100)),
        (ValueError, "longer than", lambda: jc.return_curve(jc.Joint(joint.copula, [Normal()] * 2), 0.5)),
    ]:
        with pytest.raises(error, match=message):
            call()
