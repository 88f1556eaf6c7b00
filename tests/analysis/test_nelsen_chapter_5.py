"""The values that chapter 5 of Nelsen's An Introduction to Copulas states, by example and exercise.

The counterexamples are in test_properties.py, and Theorem 5.6.2 is in test_empirical.py.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special

import jaxcop as jc

UNIT = np.array([0.1, 0.5, 0.8])
OTHER = np.array([0.7, 0.2, 0.15])
HALVES = np.stack([UNIT, 1 - UNIT], -1)
ABOVE_ONE = np.array([1.5, 2.0, 6.0])


def close(found, expected, atol=1e-8):
    assert_allclose(found, np.broadcast_to(expected, np.shape(found)), atol=atol, rtol=0)


def tau_and_rho(c):
    return np.array([jc.kendall_tau(c), jc.spearman_rho(c)])


def properties(c):
    return jc.dependence_properties(c, grid=24)


def test_example_5_1_and_exercise_5_25_on_the_basic_copulas():
    alpha, beta = np.array([1.0, 0, 0]), np.array([0.0, 0, 1])
    table = jc.concordance(jc.Frechet(alpha[:, None], beta[:, None]), jc.Frechet(alpha, beta))
    close(table, [[1, 1 / 3, 0], [1 / 3, 0, -1 / 3], [0, -1 / 3, -1]])
    close([1.5, -0.5] @ tau_and_rho(jc.Frechet(alpha, beta)), [1, 0, -1])


def test_examples_5_2_and_5_7_and_exercise_5_40_on_the_fgm_family():
    theta = np.array([-1, 0.4, 1])
    close(tau_and_rho(jc.FGM(theta)), [2 * theta / 9, theta / 3])
    close(jc.schweizer_wolff_sigma(jc.FGM(theta)), np.abs(theta) / 3)


def test_examples_5_3_5_6_and_5_21_on_the_frechet_family():
    c = jc.Frechet(UNIT, OTHER)
    close(tau_and_rho(c), [(UNIT - OTHER) * (UNIT + OTHER + 2) / 3, UNIT - OTHER])
    close(jc.tail_dependence(c), UNIT)


def test_example_5_4_on_clayton_and_gumbel():
    theta = np.array([-1, -0.4, 3])
    close(jc.kendall_tau(jc.Clayton(theta)), theta / (theta + 2))
    close(jc.kendall_tau(jc.Gumbel(ABOVE_ONE)), (ABOVE_ONE - 1) / ABOVE_ONE)


def test_examples_5_5_to_5_21_and_exercise_5_2_on_the_marshall_olkin_family():
    a, b = UNIT, OTHER
    c = jc.MarshallOlkin(a, b)
    tau, rho = tau_and_rho(c)
    close([tau, rho], [a * b / (a - a * b + b), 3 * a * b / (2 * a - a * b + 2 * b)])
    close([c.singular_mass(), rho], [tau, 3 * tau / (2 + tau)])
    close(tau, 1 / ((1 / a - 1) + (1 / b - 1) + 1))  # the common shock's share of the three rates
    close(jc.tail_dependence(c), [0 * a, np.minimum(a, b)])
    close(jc.tail_dependence(jc.CuadrasAuge(a)), [0 * a, a])
    lifetimes = properties(jc.rotate(c, 180))
    assert np.all([lifetimes.si, lifetimes.rcsi])


def test_examples_5_8_and_5_10_and_exercises_5_4_5_7_and_5_42_on_addition_modulo_one():
    expected = np.array([(1 - 2 * UNIT) ** 2, 1 - 6 * UNIT * (1 - UNIT)])
    close(tau_and_rho(jc.Shuffle(HALVES[:, ::-1], (1, 0))), expected)
    close(tau_and_rho(jc.Shuffle(HALVES, (0, 1), (True, True))), -expected)
    close(jc.sup_distance(jc.Shuffle([0.5, 0.5], (0, 1), (True, True))), 1)


def test_example_5_14_and_exercise_5_5_on_diagonal_copulas():
    close(tau_and_rho(jc.DiagonalCopula(jnp.square)), [1 / 3, 5 - 1.5 * np.pi], 1e-7)
    close(jc.kendall_tau(jc.DiagonalCopula(lambda t: t**1.5)), 4 / 2.5 - 1, 1e-7)
    c, root = jc.DiagonalCopula(jnp.square), 3**0.5 / 2
    close([c.cdf([0.5, root]) / root, c.survival([0.5, 1 - root]) / root], 3**-0.5)


def test_exercise_5_6_on_the_tent():
    close(tau_and_rho(jc.Tent(UNIT)), 2 * UNIT - 1)


def test_examples_5_16_5_21_and_5_24_and_exercises_5_8_and_5_18_on_the_plackett_family():
    theta = np.array([0.2, 1.1, 30])
    c, root = jc.Plackett(theta), np.sqrt(theta)
    rho, beta = jc.spearman_rho(c), jc.blomqvist_beta(c)
    close(
        [rho, beta], [(theta + 1) / (theta - 1) - 2 * theta * np.log(theta) / (theta - 1) ** 2, (root - 1) / (root + 1)]
    )
    close(rho[1], 4 * beta[1] / 3, beta[1] ** 3)
    close(jc.tail_dependence(c), 0)
    close(jc.quantile_regression(c, OTHER), (1 + (theta - 1) * OTHER) / (theta + 1))
    assert_array_equal(properties(c).si, theta >= 1)


def test_exercises_5_9_and_5_19_on_the_frank_family():
    def debye(k):
        return np.array([k / x**k * integrate.quad(lambda t: t**k / np.expm1(t), 0, x)[0] for x in theta])

    theta = np.array([-7.0, 0.3, 12.0])
    found = np.array([*tau_and_rho(jc.Frank(theta)), jc.blomqvist_beta(jc.Frank(theta))])
    beta = 4 / theta * np.log(np.cosh(theta / 4))
    close(found, [1 - 4 / theta * (1 - debye(1)), 1 - 12 / theta * (debye(1) - debye(2)), beta])
    series = 1 / np.array([[9, -900, 52920], [6, -450, 23520], [8, -768, 46080]])
    close(found[:, 1], series @ 0.3 ** np.array([1, 3, 5]), 1e-9)


def test_example_5_12_and_exercise_5_10_on_the_ali_mikhail_haq_family():
    theta = np.array([-1, 0.04, 1])
    c, log_term = jc.AliMikhailHaq(theta), special.xlog1py(1 - theta, -theta) / theta**2
    tau, rho = tau_and_rho(c)
    close(tau, (3 * theta - 2) / (3 * theta) - 2 * (1 - theta) * log_term / 3)
    close(rho, 12 * (1 + theta) / theta**2 * special.spence(1 - theta) - 24 * log_term - 3 * (theta + 12) / theta)
    close([tau[::2], rho[::2]], [[(5 - 8 * np.log(2)) / 3, 1 / 3], [33 - 48 * np.log(2), 4 * np.pi**2 - 39]])
    beta = np.asarray(jc.blomqvist_beta(c))
    close(beta, theta / (4 - theta))
    series = np.array([[8 / 9, 8 / 15, 16 / 45], [4 / 3, 44 / 75, 8 / 25]])
    close([tau[1], rho[1]], series @ beta[1] ** np.array([1, 3, 4]), 2e-10)


def test_examples_5_9_and_5_21_and_exercises_5_11_and_5_48_on_the_raftery_family():
    c = jc.Raftery(UNIT)
    tau, rho = tau_and_rho(c)
    close([tau, rho], [2 * UNIT / (3 - UNIT), UNIT * (4 - 3 * UNIT) / (2 - UNIT) ** 2])
    close(rho, 3 * tau * (8 - 5 * tau) / (4 - tau) ** 2)
    close(jc.tail_dependence(c), [2 * UNIT / (UNIT + 1), 0 * UNIT])
    close(jc.tail_dependence(jc.rotate(c, 180)), jc.tail_dependence(c)[::-1])


@pytest.mark.parametrize("n", [3, 4])
def test_example_5_11_and_exercise_5_12_on_regular_shuffles(n):
    edges, expected = np.linspace(0, 1, n + 1), np.array([1 - 2 / n, 1 - 2 / n**2])
    close(tau_and_rho(jc.OrdinalSum([jc.Countermonotone()] * n, np.stack([edges[:-1], edges[1:]], -1))), expected)
    tau, rho = tau_and_rho(jc.Shuffle(np.diff(edges), range(n)[::-1]))
    close([tau, rho], -expected)
    close(rho, (tau**2 + 2 * tau - 1) / 2)


# The last row has θ = 1/5 in Exercise 5.38: it is stochastically increasing, yet ρ > 3τ/2.
CUBICS = np.vstack([np.random.default_rng(0).uniform(-0.1, 1, (11, 4)).round(1), [0.8, 0.4, 0.4, 0.8]])


@pytest.mark.parametrize("rows", np.split(CUBICS, 4))
def test_exercises_5_13_5_37_and_5_38_on_cubic_sections(rows):
    a1, a2, b1, b2 = rows.T
    c = jc.CubicSections(a1, a2, b1, b2)
    tau, rho = tau_and_rho(c)
    close([tau, rho], [rows.sum(1) / 18 + (a2 * b1 - a1 * b2) / 450, rows.sum(1) / 12])
    close(tau_and_rho(jc.CubicSections(UNIT, UNIT / 2, UNIT / 2, UNIT)), [UNIT / 6 - UNIT**2 / 600, UNIT / 4])

    def within_double(*pairs):
        return np.all([(2 * x >= y) & (y >= 0) for x, y in pairs], 0)

    for copula, pairs in ((c, [(a1, b1), (a2, b2)]), (jc.permute(c, (1, 0)), [(a2, a1), (b2, b1)])):
        report, ltd, rti = properties(copula), within_double(*pairs), within_double(*(pair[::-1] for pair in pairs))
        assert_array_equal([report.pqd, report.ltd, report.rti, report.si], [rows.min(1) >= 0, ltd, rti, ltd & rti])


def test_exercise_5_14_on_ordinal_sums():
    t = 0.3
    tau, rho = tau_and_rho(jc.OrdinalSum([jc.FGM(0.9), jc.Frechet(0.0, 0.5)], [[0, t], [t, 1]]))
    close(tau, t**2 * 0.2 - (1 - t) ** 2 * 5 / 12 + 2 * t * (1 - t))
    close(rho, t**3 * 0.3 - (1 - t) ** 3 * 0.5 + 3 * t * (1 - t))


def test_exercises_5_15_5_29_and_5_49_on_extreme_value_copulas():
    def pickands(t):
        return 1 - 0.7 * t * (1 - t)

    c = jc.from_pickands(pickands)
    tau = integrate.quad(lambda t: 1.4 * t * (1 - t) / pickands(t), 0, 1)[0]
    close(tau_and_rho(c), [tau, 12 * integrate.quad(lambda t: (1 + pickands(t)) ** -2, 0, 1)[0] - 3])
    close(jc.tail_dependence(c), [0, 2 * (1 - pickands(0.5))])
    report = properties(c)
    assert report.max_stable & report.pqd


def test_exercise_5_17_is_attained_by_the_bounds_given_beta():
    beta = np.array([-0.6, 0.0, 0.9])
    for c, sign in zip(jc.bounds_given(beta=beta), (1, -1), strict=True):
        x = 1 + sign * beta
        expected = sign * (np.array([x**2 / 4, 3 * x**3 / 16, 3 * x**2 / 8]) - 1)
        close([*tau_and_rho(c), jc.gini_gamma(c)], expected)


def test_example_5_18_and_exercises_5_20_and_5_41_on_the_circle():
    c = jc.Circular()
    close([*tau_and_rho(c), jc.gini_gamma(c), jc.blomqvist_beta(c)], 0)
    close([jc.schweizer_wolff_sigma(c), jc.hoeffding_phi(c), jc.sup_distance(c)], 0.25)


def test_exercise_5_44_normalises_every_lp_distance():
    close(jc.lp_distance(jc.Frechet(np.array([1.0, 0]), np.array([0.0, 1])), 2.5), 1)


ROOT = 2 ** (1 / ABOVE_ONE)
TAILS = {
    **dict.fromkeys([3, 7, 9, 10, 22], (UNIT, 0, 0)),
    **dict.fromkeys([5, 8, 13, 17], (ABOVE_ONE, 0, 0)),
    **dict.fromkeys([2, 4, 6, 15, 21], (ABOVE_ONE, 0, 2 - ROOT)),
    **dict.fromkeys([19, 20], (ABOVE_ONE, 1, 0)),
    1: (ABOVE_ONE, 1 / ROOT, 0),
    11: (UNIT / 2, 0, 0),
    12: (ABOVE_ONE, 1 / ROOT, 2 - ROOT),
    14: (ABOVE_ONE, 0.5, 2 - ROOT),
    16: (ABOVE_ONE, 0.5, 0),
    18: (ABOVE_ONE + 1, 0, 1),
}


@pytest.mark.parametrize("row", range(1, 23))
def test_example_5_22_on_the_archimedean_table(row):
    theta, *expected = TAILS[row]
    for found, value in zip(jc.tail_dependence(jc.nelsen(row)(theta)), expected, strict=True):
        close(found, value, 1e-12)


def test_example_5_23_reaches_any_pair_of_tails():
    lower, upper = UNIT, OTHER
    alpha, beta = -np.log(2 - upper) / np.log(lower), np.log(2) / np.log(2 - upper)
    close(jc.tail_dependence(jc.BB1(alpha, beta)), [lower, upper])
    close(jc.tail_dependence(jc.AliMikhailHaq(1.0)), [0.5, 0])


def test_exercise_5_50_on_durantes_family():
    close(jc.tail_dependence(jc.Durante(lambda t: 0.3 + 0.7 * (2 * t - t**2) / 2 + 0.35 * t)), [0.3, 0.65])


def test_example_5_25_with_its_exponent_corrected():
    theta = np.array([-0.5, 1.0, 4.0])
    expected = OTHER * (2 ** (theta / (theta + 1)) - 1 + OTHER**theta) ** (-1 / theta)
    close(jc.quantile_regression(jc.Clayton(theta), OTHER), expected)


def test_example_5_26_depends_in_the_upper_orthant_only():
    report = jc.dependence_properties(jc.Empirical([[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]]), grid=4)
    assert report.puod
    close(np.append(*report.witnesses["plod"]), [0.5, 0.5, 0.5, 1 / 8])
