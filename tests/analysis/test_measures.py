"""The derived measures, against closed forms and independent quadrature."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxcop as jc
from tests.analysis import user_copulas as user


def assert_follows(measure, family, exact, thetas, atol=1e-8, slope_atol=1e-6):
    """The value and the reverse-mode gradient, under jit and vmap."""
    thetas = np.array(thetas)
    found = jax.jit(jax.vmap(jax.value_and_grad(lambda theta: measure(family(theta)))))(thetas)
    expected = jax.jit(jax.vmap(jax.value_and_grad(exact)))(thetas.astype(float))
    assert found[0].dtype == thetas.dtype
    assert_allclose(found[0], np.asarray(expected[0]), atol=atol, rtol=0)
    assert_allclose(found[1], np.asarray(expected[1]), atol=slope_atol, rtol=0)


def test_tau_of_smooth_copulas_up_to_strong_dependence():
    assert_follows(jc.kendall_tau, user.clayton, lambda t: t / (t + 2), [0.1, 2.0, 38.0], slope_atol=1e-8)
    assert_allclose([jc.kendall_tau(user.gumbel(t)) for t in (1.1, 20.0)], [1 - 1 / 1.1, 0.95], atol=1e-8, rtol=0)


def test_strong_negative_dependence():
    def debye(k, x):
        return float(k * mpmath.quad(lambda t: t**k / mpmath.expm1(t), [0, 5, 20, x]) / x**k)

    theta, c = 78.3, user.frank(-78.3)
    assert_allclose(jc.kendall_tau(c), 4 * (1 - debye(1, theta)) / theta - 1, atol=1e-8, rtol=0)
    assert_allclose(jc.spearman_rho(c), 12 * (debye(1, theta) - debye(2, theta)) / theta - 1, atol=1e-8, rtol=0)


@pytest.mark.parametrize("theta", [1.2, 20.0])
def test_gumbels_measures_from_its_pickands_function(theta):
    def pickands(t):
        return (t**theta + (1 - t) ** theta) ** (1 / theta)

    def over_unit(fn):
        return integrate.quad(fn, 0, 1, points=[0.5], epsabs=1e-13)[0]

    c, power = user.gumbel(theta), 2 ** (1 / theta)
    rho = 12 * over_unit(lambda t: (1 + pickands(t)) ** -2) - 3
    square = over_unit(lambda t: (1 + 2 * pickands(t)) ** -2 - 2 * (2 + pickands(t)) ** -2) + 1 / 9
    across = over_unit(lambda t: (t * (1 - t)) ** pickands(np.log(t) / np.log(t * (1 - t))))
    expected = {
        jc.spearman_rho: rho,
        jc.schweizer_wolff_sigma: rho,
        jc.hoeffding_phi: np.sqrt(90 * square),
        jc.gini_gamma: 4 * (1 / (power + 1) + across) - 2,
        jc.spearman_footrule: 6 / (power + 1) - 2,
        jc.blomqvist_beta: 4 * 0.5**power - 1,
        jc.sup_distance: 4 * (1 - power / 2) * (power / 2) ** (power / (2 - power)),
    }
    assert_allclose([measure(c) for measure in expected], list(expected.values()), atol=1e-8, rtol=0)


@pytest.mark.exhaustive
def test_xi_of_the_gaussian():
    r = np.array([0.2, -0.7, 0.997])
    assert_allclose(jc.chatterjee_xi(jc.Gaussian(r)), 3 / np.pi * np.arcsin((1 + r**2) / 2) - 0.5, atol=1e-8, rtol=0)


def test_rho_of_the_student_t_as_a_normal_mixture():
    """Given three mixing variables, rho is an arcsine; only their shares of the total matter."""
    df, r = 4.0, np.array([0.3, -0.997])
    x, w = np.polynomial.legendre.leggauss(300)
    x, w = np.sin(np.pi * (x + 1) / 4) ** 2, w * np.pi / 4 * np.sin(np.pi * (x + 1) / 2)
    own, split = x[:, None], x
    weights = np.outer(w * stats.beta.pdf(x, df / 2, df), w * stats.beta.pdf(x, df / 2, df / 2))
    shrink = ((1 + own / ((1 - own) * split)) * (1 + own / ((1 - own) * (1 - split)))) ** -0.5
    expected = [6 / np.pi * np.sum(weights * np.arcsin(one * shrink)) for one in r]
    assert_allclose(jc.spearman_rho(jc.StudentT(r, df)), expected, atol=1e-8, rtol=0)


# Equal parameters put the crease on the diagonal, where nodes would meet it if the meshes were alike.
SHOCKS = [[0.3, 0.8], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        (jc.kendall_tau, lambda t: t[0] * t[1] / (t[0] + t[1] - t[0] * t[1])),
        (jc.spearman_rho, lambda t: 3 * t[0] * t[1] / (2 * t[0] + 2 * t[1] - t[0] * t[1])),
        (jc.chatterjee_xi, lambda t: 2 * t[0] ** 2 * t[1] / (3 * t[0] + t[1] - 2 * t[0] * t[1])),
    ],
)
def test_a_crease_that_moves(measure, exact):
    assert_follows(measure, user.marshall_olkin, exact, SHOCKS, atol=1e-7)


@pytest.mark.exhaustive
def test_breakpoints_that_move_mass_across_a_gap():
    assert_follows(jc.kendall_tau, user.cyclic_shift, lambda t: (1 - 2 * t) ** 2, [0.25, 0.6], atol=1e-7)


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        (jc.schweizer_wolff_sigma, lambda t: 1 - 2 * t * (1 - t)),
        (jc.hoeffding_phi, lambda t: jnp.sqrt(1 - 3 * t * (1 - t))),
        (jc.sup_distance, lambda t: jnp.maximum(t, 1 - t)),
        (jc.gideon_hollister, lambda t: 2 * t / (1 + t) - 2 * (1 - t) / (2 - t)),
        (jc.chatterjee_xi, lambda t: 1 + 0 * t),
    ],
)
def test_the_tent_of_nelsens_examples_5_19_and_5_20(measure, exact):
    assert_follows(measure, user.tent, exact, [0.3, 0.75], atol=1e-7, slope_atol=1e-5)


def test_single_precision():
    with jax.enable_x64(False):
        found = jax.jit(jax.value_and_grad(lambda t: jc.kendall_tau(user.tent(t))))(0.3)
        peak = jax.jit(jax.value_and_grad(lambda t: jc.sup_distance(user.tent(t))))(0.3)
        tails = jc.tail_dependence(user.gumbel(2.0))
    assert {value.dtype for value in (*found, *peak, *tails)} == {np.dtype(np.float32)}
    assert_allclose([found[0], peak[0]], [-0.4, 0.7], atol=1e-4)
    assert_allclose([found[1], peak[1]], [2, -1], atol=1e-2)
    assert_allclose(tails, [0, 2 - 2**0.5], atol=1e-3)


def test_second_derivatives_are_right_or_loud():
    def curvature(measure, family):
        return jax.jit(jax.grad(jax.grad(lambda theta: measure(family(theta)))))

    assert_allclose(curvature(jc.kendall_tau, user.clayton)(2.0), -4 / 4**3, atol=1e-8)
    assert np.isnan(curvature(jc.spearman_rho, user.cyclic_shift)(0.3))
    with pytest.raises(TypeError, match="first derivatives only"):
        curvature(jc.gideon_hollister, user.clayton)(2.0)


def test_concordance_is_differentiable_in_both_copulas():
    def pair(theta):
        return user.tent(theta[0]), user.tent(theta[1])

    def exact(theta):
        return 1 - 2 * (1 - theta[0]) / (1 - theta[0] + theta[1])

    assert_follows(lambda c: jc.concordance(*c), pair, exact, [[0.2, 0.7]], atol=1e-7)


def test_a_large_p_approaches_the_supremum_without_underflow():
    """For the FGM copula |C − Π| is a product of two beta kernels."""
    theta, p = 0.01, 400.0
    log_kernel = float(mpmath.log(mpmath.beta(p + 1, p + 1)))
    expected = theta * np.exp((log_kernel + np.log(p + 1)) / p)
    assert_allclose(jc.lp_distance(jc.FGM(theta), p), expected, rtol=1e-7)


def test_distances_have_finite_gradients_at_independence():
    value, slope = jax.value_and_grad(lambda theta: jc.hoeffding_phi(jc.FGM(theta)))(0.0)
    assert abs(value) < 1e-15
    assert abs(slope) <= np.sqrt(0.1) + 1e-9


@pytest.mark.parametrize(("dim", "atol"), [(3, 1e-8), (4, 1e-4)])
def test_multivariate_tau_without_its_closed_form(dim, atol):
    def exact(theta):
        mean_cdf = np.prod([(1 + k * theta) / (2 + k * theta) for k in range(dim)])
        return (2**dim * mean_cdf - 1) / (2 ** (dim - 1) - 1)

    value, slope = jax.jit(jax.value_and_grad(lambda theta: jc.Copula._kendall_tau(jc.Clayton(theta, dim))))(2.0)
    assert_allclose([value, slope], [exact(2.0), exact(2 + 1e-20j).imag * 1e20], atol=atol, rtol=0)


@pytest.mark.parametrize(("dim", "atol"), [(4, 1e-6), (6, 1e-4)])
def test_multivariate_rho_and_sigma_of_a_singular_copula(dim, atol):
    """Each coordinate is the larger of its own shock and a common one, so both orthants are 1-D integrals."""
    theta, c = 0.6, user.shocks(0.6, dim)

    def volume(side):
        def given_common(w):
            mean = 1 - (1 - w ** ((2 - theta) / theta)) / (2 - theta)
            return side(mean) ** dim

        return integrate.quad(given_common, 0, 1, epsabs=1e-12)[0] - 0.5**dim

    lower, upper, most = volume(lambda mean: 1 - mean), volume(lambda mean: mean), 1 / (dim + 1) - 0.5**dim
    assert_allclose(jc.spearman_rho(c), (lower + upper) / (2 * most), atol=atol, rtol=0)
    assert_allclose(jc.schweizer_wolff_sigma(c), lower / most, atol=atol, rtol=0)


def test_multivariate_tau_of_a_singular_copula_and_durantes_corrected_value():
    derived, closed = (
        jax.jit(jax.value_and_grad(lambda theta, tau=tau: tau(jc.CuadrasAuge(theta, 4))))(0.6)
        for tau in (jc.Copula._kendall_tau, jc.kendall_tau)
    )
    assert_allclose([derived[0], closed[0]], 0.406308, atol=1e-5)
    assert_allclose(derived[1], closed[1], atol=1e-3)
    assert_allclose(jc.kendall_tau(jc.CuadrasAuge(0.6, 3)), 3 / 7)


def test_multivariate_rho_by_draws_matches_the_gaussians_orthant():
    c = jc.Gaussian(0.5 + 0.5 * np.eye(4))
    expected = integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.cdf(z / 3**0.5) ** 4, -9, 9)[0]
    assert_allclose(jax.jit(jc.Copula._spearman_rho)(c), (expected - 1 / 16) / (1 / 5 - 1 / 16), atol=1e-4)


def test_multivariate_measures_are_linear_between_independence_and_m():
    c = user.family(lambda u, theta: theta * jnp.min(u) + (1 - theta) * jnp.prod(u), 3)(0.3)
    measures = jc.blomqvist_beta, jc.gini_gamma, jc.spearman_footrule, jc.hoeffding_phi, jc.sup_distance
    assert_allclose([measure(c) for measure in measures], 0.3, atol=1e-8, rtol=0)
    with pytest.raises(TypeError, match="only for a copula with a density"):
        jax.grad(jc.sup_distance)(c)


def test_kendall_distribution():
    t = np.array([-1, 0, 1e-5, 0.3, 0.999, 1, 2, np.nan])
    inside = np.clip(t, 0, 1)
    assert_allclose(jc.kendall_distribution(user.clayton(2.0), t), inside + (inside - inside**3) / 2, atol=1e-8)
    assert_follows(
        lambda c: jc.kendall_distribution(c, 0.3), user.clayton, lambda a: 0.3 + 0.3 * (1 - 0.3**a) / a, [2.0]
    )


def test_kendall_distribution_counts_mass_on_a_level_curve():
    """On two sides of the diamond C is 0 and 1/2, and on the others it is uniform between them."""
    assert_allclose(jc.kendall_distribution(user.circle, [0, 0.1, 0.499, 0.5]), [0.25, 0.35, 0.749, 1], atol=1e-6)
    assert np.isnan(jax.grad(lambda theta: jc.kendall_distribution(user.tent(theta), 0.2))(0.4))


def test_multivariate_kendall_distribution():
    c, t = jc.reflect(jc.Independence(3), 0), np.array([0.05, 0.3, 0.8])
    assert_allclose(jc.kendall_distribution(c, t), stats.gamma.sf(-np.log(t), 3), atol=1e-3)
    with pytest.raises(TypeError, match="by counting"):
        jax.grad(jc.kendall_distribution, 1)(c, 0.3)


def test_tails_are_extrapolated():
    assert_follows(lambda c: jc.tail_dependence(c)[0], user.clayton, lambda t: 2 ** (-1 / t), [0.5, 2.0, 10.0])
    # The lower ratio is t^0.035 here, and the formula above overflows before the deepest level.
    assert_allclose(jc.tail_dependence(user.gumbel(20.0)), [0, 2 - 2**0.05], atol=1e-6)
    assert_allclose(jc.tail_dependence(user.clayton(38.0)), [2 ** (-1 / 38), 0], atol=1e-6)


def slow_or_oscillating(u, theta):
    depth = -jnp.log(u)
    diagonal = u * (1 - theta[0] * depth / (1 + depth) - theta[1] * jnp.sin(theta[2] * depth) ** 2)
    return jnp.minimum(jnp.min(u), diagonal.mean())


@pytest.mark.parametrize("theta", [[0.5, 0, 0], [0, 0.1, 0.5], [0, 0.1, 0.06], [0, 0.1, 0.1]])
def test_a_tail_that_has_not_settled_says_so(theta):
    with pytest.warns(RuntimeWarning, match="lower tail coefficient .* has not settled"):
        lower, upper = jc.tail_dependence(user.family(slow_or_oscillating)(theta))
    assert np.isnan(lower)
    assert_allclose(upper, 1 - theta[0])


def drifting(u, theta):
    """A diagonal ratio with a slow power, a wave of period log 2, and a fall to 0 below the level theta[2]."""
    ratio = u ** theta[0] * (0.9 + theta[1] * jnp.sin(2 * np.pi * jnp.log2(u))) * jnp.minimum(u / theta[2], 1)
    return jnp.mean(u * ratio)


@pytest.mark.parametrize("theta", [[1e-6, 0, 1e-100], [0, 0.01, 1e-100], [0, 0, 1e-11]])
def test_a_tail_that_only_looks_settled_says_so(theta):
    with pytest.warns(RuntimeWarning, match="lower tail coefficient .* has not settled"):
        assert np.isnan(jc.tail_dependence(user.family(drifting)(theta))[0])


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.exhaustive)])
def test_a_diagonal_whose_slope_settles_slowly(dtype):
    delta = jc.Parametric(lambda t, power: 2 * t - 1 + (1 - t) ** power, power=dtype(1.05))
    assert_allclose(jc.tail_dependence(jc.DiagonalCopula(delta)), [0.95, 0], atol=1e-5 if dtype is np.float64 else 3e-3)


@pytest.mark.exhaustive
def test_an_archimax_copula_does_not_hide_an_unsettled_tail():
    slow = jc.from_generator(lambda t: jnp.exp(t**-0.05) - np.e)
    with pytest.warns(RuntimeWarning, match="lower tail coefficient .* has not settled"):
        assert np.isnan(jc.tail_dependence(jc.Archimax(slow, jc.Galambos(1.0)))[0])


@pytest.mark.exhaustive
def test_the_tails_of_a_large_batch():
    def lower(theta):
        return jc.tail_dependence(jc.from_cdf(lambda u: (jnp.sum(u**-theta) - 1) ** (-1 / theta)))[0]

    theta = np.linspace(1, 2, 400)
    assert_allclose(jax.jit(jax.vmap(lower))(theta), 2 ** (-1 / theta), atol=1e-6)


def test_the_gaussian_has_no_tail_dependence_though_every_level_shows_some():
    c = jc.Gaussian(0.999)
    assert jc.tail_dependence(c) == (0, 0)
    z = stats.norm.ppf(0.01)
    joint = integrate.quad(lambda x: stats.norm.pdf(x) * stats.norm.cdf((z - 0.999 * x) / (1 - 0.999**2) ** 0.5), -9, z)
    assert_allclose(jc.tail_dependence(c, level=0.01), joint[0] / 0.01, rtol=1e-7)


def test_pairwise():
    matrices = np.array([[[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]], np.eye(3)])
    assert_allclose(jc.pairwise(jc.kendall_tau, jc.Gaussian(matrices)), 2 / np.pi * np.arcsin(matrices), atol=1e-14)
    assert_allclose(jc.pairwise(jc.tail_dependence, jc.Gaussian(matrices[0])), [np.eye(3)] * 2)
    assert_allclose(jc.pairwise(lambda c: c.cdf([0.2, 0.7]), user.tent(0.25)), [[0.2, 0.175], [0.05, 0.2]])


def test_an_invalid_traced_parameter_gives_nan():
    assert np.isnan(jax.jit(lambda theta: jc.gini_gamma(jc.FGM(theta)))(2.0))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jc.kendall_tau(np.ones((5, 2))), TypeError, "pass Empirical"),
        (lambda: jc.spearman_rho(jc.Gaussian), TypeError, "Pass an instance"),
        (lambda: jc.chatterjee_xi(jc.Independence(3)), ValueError, r"pairwise\(chatterjee_xi"),
        (lambda: jc.gini_gamma(jc.Independence(9)), ValueError, "limit is 8"),
        (lambda: jc.concordance(jc.Independence(3), jc.Comonotone()), ValueError, "3 and 2"),
        (lambda: jc.lp_distance(jc.Independence(), 0.5), ValueError, "p >= 1"),
        (lambda: jc.lp_distance(jc.Independence(), np.nan), ValueError, "p >= 1"),
        (lambda: jc.tail_dependence(jc.Independence(), level=0), ValueError, "0 < level"),
        (lambda: jc.pairwise(jc.Independence(), jc.kendall_tau), TypeError, "measure first"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
