"""Independent references for the families' tests, in NumPy and mpmath."""

import itertools

import jax
import mpmath
import numpy as np
from numpy.testing import assert_allclose

import jaxcop as jc

KEY = jax.random.key(0)
SQUARE = np.random.default_rng(0).uniform(size=(400, 2))
CUBE = np.random.default_rng(0).uniform(size=(400, 3))
LEVELS = (1e-12, 1e-4, 0.3, 0.62, 1 - 1e-4, 1 - 2.0**-40)
EXTREMES = np.array([point for point in itertools.product(LEVELS, repeat=2) if point[0] != point[1]])


def assert_matches_mpmath(family, formula, parameters, rtol=1e-9):
    """The cdf, h and the density, relative to their own size, against a textbook formula at 150 digits."""
    c = family(*np.array(parameters, float).T[..., None])

    def exact(row, point, orders):
        return mpmath.diff(lambda u, v: formula(u, v, *map(mpmath.mpf, row)), tuple(map(mpmath.mpf, point)), orders)

    with mpmath.workdps(150):
        for method, orders in ((c.cdf, (0, 0)), (c.hfunc, (1, 0)), (c.pdf, (1, 1))):
            expected = [[float(exact(row, point, orders)) for point in EXTREMES] for row in parameters]
            assert_allclose(method(EXTREMES), expected, rtol=rtol, atol=1e-120)


def bilinear_measures(c, grid=1000):
    """Tau and rho of the checkerboard copula that agrees with `c` on a grid: off by about 1/grid if it is singular."""
    masses = np.asarray(jc.grid_volumes(c, grid))
    nodes = np.pad(masses.cumsum(-1).cumsum(-2), [(0, 0)] * (masses.ndim - 2) + [(1, 0), (1, 0)])
    means = (nodes[..., 1:, 1:] + nodes[..., :-1, 1:] + nodes[..., 1:, :-1] + nodes[..., :-1, :-1]) / 4
    return 4 * (means * masses).sum((-1, -2)) - 1, 12 * means.mean((-1, -2)) - 3


def assert_measures_match_the_cdf(c, atol=2e-3):
    """Closed forms against the cdf alone: tau and rho on a grid, and the mass near each corner."""
    assert_allclose((jc.kendall_tau(c), jc.spearman_rho(c)), bilinear_measures(c), atol=atol)
    t = 1e-9
    low, high = c.diagonal(np.array([1e-30, 1 - t]))
    assert_allclose(jc.tail_dependence(c), (low / 1e-30, (high - 1 + 2 * t) / t), atol=1e-4)


def sampled_tau(u):
    """Kendall's tau in any dimension, from disjoint pairs of draws."""
    below = np.mean([(u < np.roll(u, shift, 0)).all(-1).mean() for shift in range(1, 9)])
    return (2 ** u.shape[-1] * below - 1) / (2 ** (u.shape[-1] - 1) - 1)


def sample_slopes(build, theta, count=40_000, **options):
    """The derivative in θ of the product of each sample's coordinates."""

    def products(theta):
        return build(theta).sample(KEY, count, **options).prod(-1)

    return np.asarray(jax.jit(jax.jacfwd(products))(theta))


def assert_unbiased(slopes, expected):
    error = slopes.std() / np.sqrt(len(slopes))
    assert error < abs(expected) / 20
    assert abs(slopes.mean() - expected) < 4 * error
