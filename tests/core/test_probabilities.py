"""Small probabilities keep their digits. The oracle sums a textbook cdf over corners, with hundreds of digits."""

import itertools
from functools import cache

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcop as jc
from tests.families.archimedean import textbook
from tests.families.archimedean.test_accuracy import COMMON, NEAR, PARAMETERS
from tests.families.extreme_value.test_extreme_value import galambos, husler_reiss, tawn

DIGITS, FLOOR = 200, 1e-160
TAILS = {"Galambos": galambos, "HuslerReiss": husler_reiss, "Tawn": tawn}
FAMILIES = {
    **PARAMETERS,
    # The oracle would need thousands of digits for more.
    **dict.fromkeys(["Joe", "Nelsen21"], (1.006, 2.5, 12)),
    "BB7": [(1, NEAR), (2, 1.5), (12, 80)],
    "Galambos": [0.05, 1, 40],
    "HuslerReiss": [0.2, 2, 40],
    "Tawn": [(1 + NEAR, 0.5, 0.5), (2.5, 0.4, 0.9), (30, 1, 1)],
}
ROUTINE = ["Clayton", "Gumbel", "Joe", "Tawn"]
LEVELS = [1e-11, 1e-4, 0.3, 0.62, 1 - 2e-4, 1 - 2.0**-40]
POINTS = np.array(list(itertools.product(LEVELS, repeat=2)))
SIDES = [(0, 1e-9), (1e-7, 1e-4), (0.3, 0.3 + 1e-10), (0.1, 0.8), (0.9, 0.9001), (1 - 1e-5, 1 - 1e-11), (1 - 1e-9, 1)]
BOXES = np.array(list(itertools.product(SIDES, repeat=2)))


def listed(names):
    return [pytest.param(name, marks=[] if name in ROUTINE else [pytest.mark.exhaustive]) for name in names]


def rows_of(parameters):
    return np.array(parameters, float).reshape(len(parameters), -1)


def textbook_cdf(name, parameters):
    parameters = [mp.mpf(p) for p in parameters]

    @cache
    def phi(t):
        return textbook.GENERATORS[name][0](textbook.Series([t, -1]), *parameters).terms[0] if t < 1 else 0

    def cdf(*u):
        if min(u) == 0 or sum(t < 1 for t in u) < 2:
            return min(u)
        if name in TAILS:
            return mp.exp(-TAILS[name](*(-mp.log(t) for t in u), *parameters))
        return textbook.inverse_derivatives(name, parameters, mp.fsum(map(phi, u)), 1)[0].real

    return cdf


def exact_mass(cdf, sides):
    """Equal sides are counted together, so 20 dimensions take few terms."""
    distinct, counts = np.unique(sides, axis=0, return_counts=True)
    mass = 0
    for lows in itertools.product(*(range(n + 1) for n in counts)):
        corner = [
            mp.mpf(end) for (a, b), n, k in zip(distinct, counts, lows, strict=True) for end in [a] * k + [b] * (n - k)
        ]
        mass += (-1) ** sum(lows) * mp.fprod(map(mp.binomial, counts, lows)) * cdf(*corner)
    return mass


def exact_pair(cdf, first, second):
    corners = itertools.product(zip((-1, 1), first, strict=True), zip((-1, 1), second, strict=True))
    return mp.fsum(a * b * cdf(mp.mpf(u), mp.mpf(v)) for (a, u), (b, v) in corners)


def exact_slope(fn, x):
    step = mp.mpf(10) ** -50 * min(x, 1 - x if x < 1 else 1)
    return (fn(x + step) - fn(x - step)) / (2 * step)


@pytest.mark.parametrize("name", listed(FAMILIES))
def test_two_dimensions(name):
    rows = rows_of(FAMILIES[name])
    c = getattr(jc, name)(*rows.T[..., None])
    turned = jc.rotate(c, 270)
    questions = {
        "survival": (c.survival(POINTS), POINTS, lambda f, u, v: exact_pair(f, (u, 1), (v, 1))),
        "cdf": (turned.cdf(POINTS), POINTS, lambda f, u, v: exact_pair(f, (0, u), (1 - mp.mpf(v), 1))),
        "h": (turned.hfunc(POINTS), POINTS, lambda f, u, v: exact_slope(lambda x: x - f(x, 1 - mp.mpf(v)), mp.mpf(u))),
        "volume": (c.volume(BOXES[..., 0], BOXES[..., 1]), BOXES, exact_pair),
    }
    with mp.workdps(DIGITS + 50):
        for question, (found, inputs, exact) in questions.items():
            assert np.min(found) >= 0
            cdfs = [textbook_cdf(name, row) for row in rows]
            expected = [[float(exact(cdf, *pair)) for pair in inputs] for cdf in cdfs]
            assert_allclose(found, expected, rtol=1e-9, atol=1e-90 if question == "h" else FLOOR, err_msg=question)


@pytest.mark.parametrize(
    ("rho", "df"),
    [
        (0.9, None),
        pytest.param(-0.5, 1.0, marks=pytest.mark.exhaustive),
        pytest.param(0.7, 9.5, marks=pytest.mark.exhaustive),
    ],
)
def test_elliptical_volumes(rho, df):
    """Against a product rule for SciPy's density, on logit scales."""
    boxes = np.array(list(itertools.product([(1e-13, 1e-9), *SIDES[1:-1]], repeat=2)))
    nodes, weights = np.polynomial.legendre.leggauss(200)
    a, b = boxes[..., :1], boxes[..., 1:]
    widths = np.log1p((b - a) / a) + np.log1p((b - a) / (1 - b))
    logits, margin = special.logit(a) + widths * (1 + nodes) / 2, stats.t(df) if df else stats.norm
    x = np.sign(logits) * margin.isf(special.expit(-np.abs(logits)))
    w = widths / 2 * weights * special.expit(logits) * special.expit(-logits) / margin.pdf(x)
    square = (x[:, 0, :, None] ** 2 - 2 * rho * x[:, 0, :, None] * x[:, 1, None] + x[:, 1, None] ** 2) / (1 - rho**2)
    density = ((1 + square / df) ** (-df / 2 - 1) if df else np.exp(-square / 2)) / (2 * np.pi * np.sqrt(1 - rho**2))
    c = jc.StudentT(rho, df) if df else jc.Gaussian(rho)
    assert_allclose(c.volume(a[..., 0], b[..., 0]), np.einsum("bi,bij,bj->b", w[:, 0], density, w[:, 1]), rtol=1e-9)


def boxes_in(dim):
    """Each has at most three different sides."""
    wide, upper, narrow = (0.2, 0.9), (0.99, 1), (0.5, 0.5 + 1e-9)
    triples = [
        (upper,) * 3,
        ((0.9999, 1),) * 3,
        ((1 - 1e-12, 1), upper, (0.5, 1)),
        (narrow, wide, upper),
        (narrow,) * 3,
    ]
    triples += [((1e-7, 1e-6), (1 - 1e-8, 1), wide), ((0, 1e-3), (1 - 1e-6, 1), (0.6, 0.61))]
    return np.array([[a, b, *[rest] * (dim - 2)] for a, b, rest in triples])


FRAILTIES = {
    "Clayton": [-1e-3, 0, NEAR, 1, 30],
    "AliMikhailHaq": [-1e-7, 0.5, 0.999, 1 - NEAR],
    "Gumbel": [1 + NEAR, 1.3, 8],
    "Frank": [-1e-7, 0.5, 6, 60],
    "Joe": [1 + NEAR, 1.3, 8],
}


@pytest.mark.parametrize("dim", [pytest.param(4, marks=pytest.mark.exhaustive), 20])
@pytest.mark.parametrize("name", [pytest.param(k, marks=[pytest.mark.exhaustive] * (k == "Gumbel")) for k in COMMON])
def test_many_dimensions(name, dim):
    boxes, thetas = boxes_in(dim), np.array(FRAILTIES[name], float)
    found = getattr(jc, name)(thetas[:, None], dim).volume(boxes[..., 0], boxes[..., 1])
    with mp.workdps(2 * DIGITS):
        expected = [[float(exact_mass(textbook_cdf(name, [theta or 1e-40]), box)) for box in boxes] for theta in thetas]
    assert_allclose(found, expected, rtol=1e-6, atol=1e-250)


@pytest.mark.parametrize("dim", [4, *(pytest.param(dim, marks=pytest.mark.exhaustive) for dim in (3, 8, 20))])
def test_clayton_near_its_zero_set(dim):
    """A narrow side, and others that together reach this share of the way to the zero set."""
    thetas = -np.array([0.999, 0.8, 0.3, 0.1, 0.05])[:, None] / (dim - 1)

    def box(theta, share, wide):
        low = (1 - share / wide) ** (-1 / theta)
        return [(low, 1)] * wide + [(0.999, 0.999 + 1e-9)] + [(1 - 1e-6, 1)] * (dim - wide - 1)

    shapes = [(0.97, 2), (1.3, 2), (1.9, 2), *((share, min(dim - 1, 9)) for share in (0.9, 1.01, 1.2, 1.7))]
    boxes = np.array([[box(theta, *shape) for shape in shapes] for theta in thetas[:, 0]])
    found = jc.Clayton(thetas, dim).volume(boxes[..., 0], boxes[..., 1])
    with mp.workdps(DIGITS):
        cdfs = [textbook_cdf("Clayton", theta) for theta in thetas]
        expected = [[float(exact_mass(cdf, box)) for box in row] for cdf, row in zip(cdfs, boxes, strict=True)]
    assert_allclose(found, expected, rtol=1e-6)


def test_published_corners():
    assert_allclose(jc.Clayton(1.0, 5).survival([0.9999] * 5), 1.198801e-18, rtol=1e-6)
    assert_allclose(jc.Clayton(1.0, 20).survival([0.99] * 20), 4.073012e-23, rtol=1e-6)


def test_a_conditional_tail_above_two_dimensions():
    u = [0.3, 0.6, 1e-7, 1e-9]
    with mp.workdps(DIGITS):
        cdf = textbook_cdf("Frank", [3])

        def mixed(fn):
            return exact_slope(lambda x: exact_slope(lambda y: fn(x, y), mp.mpf(u[1])), mp.mpf(u[0]))

        above = mixed(lambda x, y: exact_pair(lambda a, b: cdf(x, y, a, b), *((1 - mp.mpf(t), 1) for t in u[2:])))
        expected = float(above / mixed(cdf))
    assert_allclose(jc.reflect(jc.Frank(3.0, 4), (2, 3)).hfunc(u, (0, 1)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "theta", "dim"),
    [
        *((name, theta, 2) for name, theta in [("Joe", 1.5), ("Clayton", 3.0), ("Gumbel", 2.0), ("Galambos", 0.7)]),
        ("Nelsen12", 1.5, 2),
        ("Clayton", 2.0, 3),
        *(
            pytest.param(n, t, 3, marks=pytest.mark.exhaustive)
            for n, t in [("Gumbel", 1.2), ("Frank", 4.0), ("Joe", 1.2), ("AliMikhailHaq", 0.9), ("Clayton", -0.2)]
        ),
    ],
)
def test_gradients_of_the_logarithm_under_jit_and_vmap(name, theta, dim):
    points = np.array([[1e-9, 1e-8, 0.5], [0.4, 0.5, 0.6], [0.3, 1e-12, 1e-4]])[:, :dim]

    def log_mass(theta, u):
        c = getattr(jc, name)(theta, dim) if dim > 2 else getattr(jc, name)(theta)
        return jnp.log(jc.reflect(c, range(1, dim)).cdf(u))

    def exact(theta, first, rest):
        sides = [(0, first), *((1 - mp.mpf(t), 1) for t in rest)]
        corners = itertools.product(*(zip((-1, 1), map(mp.mpf, side), strict=True) for side in sides))
        cdf = textbook_cdf(name, [theta])
        return mp.log(mp.fsum(mp.fprod(s for s, _ in corner) * cdf(*(t for _, t in corner)) for corner in corners))

    points[0, 0] = 0.05 if theta < 0 else points[0, 0]  # clear of the zero set
    along_theta, along_u = jax.jit(jax.vmap(jax.grad(log_mass, (0, 1)), (None, 0)))(theta, points)
    with mp.workdps(DIGITS):
        for k, (first, *rest) in enumerate(points):
            expected = [
                exact_slope(lambda x, first=first, rest=rest: exact(x, first, rest), mp.mpf(theta)),
                exact_slope(lambda x, rest=rest: exact(theta, x, rest), mp.mpf(first)),
                exact_slope(lambda x, first=first, rest=rest: exact(theta, first, [x, *rest[1:]]), mp.mpf(rest[0])),
            ]
            assert_allclose([along_theta[k], *along_u[k, :2]], np.array(expected, float), rtol=1e-6)


def test_a_few_small_rows_among_many():
    """Through a mixture and a `Joint`."""
    u = np.random.default_rng(0).uniform(0, 0.9, (3, 400, 2))
    u[1, ::37] = 1 - 2.0 ** -np.arange(20, 42).reshape(-1, 2)
    theta = np.array([0.5, 2, 4])[:, None]
    a, b = 1 - u[..., 0], 1 - u[..., 1]
    # That is Clayton's survival function, as a sum of positive terms.
    excess = np.expm1(-np.log1p(-np.expm1(theta * np.log(u[..., 0])) * np.expm1(theta * np.log(u[..., 1]))) / theta)
    expected = (a * b + u.prod(-1) * excess + a * b) / 2
    mixture = jc.Mixture([jc.BB1(theta, 1.0), jc.Independence()], [0.5, 0.5])
    assert_allclose(jc.Joint(mixture, [jc.margins.Uniform(0.0, 1.0)] * 2).survival(u), expected, rtol=1e-9)


def test_single_precision():
    with jax.enable_x64(False):
        found = jc.Clayton(1.0, 5).survival(np.full(5, 1 - 2.0**-10)), jc.Clayton(1.0).survival([1 - 2.0**-20] * 2)
    with mp.workdps(DIGITS):
        cdf = textbook_cdf("Clayton", [1])
        expected = [float(exact_mass(cdf, [(1 - 2.0**-bits, 1)] * dim)) for bits, dim in ((10, 5), (20, 2))]
    assert_allclose(found, expected, rtol=1e-4)


def test_rounding_gives_no_negative_mass_but_a_false_copula_does():
    lower = np.random.default_rng(0).uniform(size=(500, 3))
    c = jc.from_cdf(lambda u: (jnp.sum(u**-0.3) - 2) ** (-1 / 0.3), 3)
    for found in (c.volume(lower, lower + 1e-7), c.survival(1 - 1e-7 * lower), jc.reflect(c, (1, 2)).hfunc(lower**30)):
        assert np.min(found) == 0
    false = jc.from_cdf(lambda u: jnp.maximum(u.sum() - 2, 0), 3)
    assert_allclose(false.volume([0.5] * 3, [1] * 3), -0.5)


def test_a_large_batch_on_the_diagonal():
    theta, t = np.linspace(1, 2, 11)[:, None], np.linspace(0.001, 0.1, 1000)

    def slope(theta, t):
        c = jc.from_cdf(jc.Parametric(lambda u, theta: (jnp.sum(u**-theta) - 1) ** (-1 / theta), theta=theta))
        return jax.jvp(c.diagonal, (t,), (jnp.ones_like(t),))[1]

    assert_allclose(jax.jit(jax.vmap(slope, (0, None)))(theta[:, 0], t), 2 * (2 - t**theta) ** (-1 / theta - 1))
