"""Densities and probabilities of nested copulas, against mpmath and published values."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import jaxcop as jc
from tests.nested import exact

slow = pytest.mark.exhaustive


def deep(family, low, middle, high):
    return family, low, [3, (family, middle, [0, (family, high, [4, 1])]), (family, high, [2, 5])]


TREES = {
    "Clayton": deep("Clayton", 0.5, 2.0, 5.0),
    "Gumbel": deep("Gumbel", 1.3, 2.0, 4.0),
    "Frank": deep("Frank", 1.0, 3.0, 9.0),
    "Joe": deep("Joe", 1.2, 2.0, 3.0),
    "AliMikhailHaq": deep("AliMikhailHaq", 0.2, 0.5, 0.9),
    "mixed": ("AliMikhailHaq", 0.3, [3, ("Clayton", 1.5, [0, ("BB1", 2.0, 1.5, [4, 1])]), ("Clayton", 2.0, [2, 5])]),
    "user": deep("InverseGaussian", 0.5, 2.0, 4.0),
}
BODY = np.random.default_rng(0).uniform(size=(3, 6))


def trees(*routine, without=()):
    return [pytest.param(t, id=k, marks=() if k in routine else slow) for k, t in TREES.items() if k not in without]


@pytest.mark.parametrize("tree", trees("Clayton", "AliMikhailHaq"))
def test_density(tree):
    # A user's formula sees t, and so has lost the digits of a small 1 − t.
    near_one = 1e-4 if tree is TREES["user"] else 1e-12
    u = np.vstack([BODY, BODY[0] * 1e-12, 1 - BODY[1] * near_one, [1e-9, 1 - near_one, 0.5, 1e-3, 0.999, 0.2]])
    expected = [float(exact.log_mass(tree, row, digits=600)) for row in u]
    assert_allclose(exact.build(tree).log_prob(u), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("tree", trees("Gumbel", without=["user"]))
def test_rows_of_any_kind_keep_their_digits(tree):
    u = BODY[0]
    rows = [
        (np.where([1, 0, 0, 1, 0, 0], 0, u), np.where([1, 0, 0, 1, 0, 0], 1, u)),
        (np.where([0, 1, 1, 0, 1, 1], 0, u), np.where([0, 1, 1, 0, 1, 1], 1, u)),
        (u, np.where([1, 1, 0, 0, 0, 1], 1, u)),
        (np.where([0, 0, 1, 0, 1, 0], 0, u), u),
        (u / 2, u),
        (u, u + 1e-7),
        (u * 1e-9, u * 1.3e-9),
        (u, u + np.array([1e-9, 0.3, 0, 1e-3, 0.1, 0.05])),
        (np.full(6, 1 - 1e-7), np.ones(6)),
        (np.array([1 - 1e-9, 0.1, 0.2, 0.3, 0.4, 0.5]), np.array([1, 0.1, 0.2, 0.3, 0.4, 0.5])),
        (np.zeros(6), np.ones(6)),
    ]
    expected = [float(exact.log_mass(tree, *row)) for row in rows]
    errors = np.abs(jc.log_likelihood(exact.build(tree), *np.swapaxes(rows, 0, 1)) - np.array(expected))
    # The limit in the docs: a group with upper tail dependence, all above 1 − ε, loses the digits of ε.
    allowed = np.where((np.arange(len(rows)) == 8) & (tree is TREES["mixed"]), 1e-14 / 1e-7, 1e-9)
    assert np.all(errors < allowed), errors


def test_the_values_in_the_vignette_of_r_copula():
    c = jc.Nested(jc.Clayton(0.5), [2, 5, 0, (jc.Clayton(2.0), [8, 1, 6, 4, (jc.Clayton(8.0), [7, 3])])])
    assert_allclose(c.cdf(np.outer([0.5, 0.99], np.ones(9))), [0.09375995, 0.91747302], rtol=0, atol=5e-9)
    assert_allclose(c.volume(np.full(9, 0.8), np.ones(9)), 0.001061674, rtol=0, atol=5e-10)


@slow
def test_survival_where_the_corners_would_cancel():
    """Equal parameters make it the flat copula, whose survival function is a short sum."""
    c = jc.Nested(jc.Clayton(1.0), [*range(8), (jc.Clayton(1.0), range(8, 20))])
    with mp.workdps(80):
        rise = 1 / mp.mpf(0.99) - 1
        expected = sum((-1) ** k * mp.binomial(20, k) / (1 + k * rise) for k in range(21))
    assert_allclose(c.survival(np.full(20, 0.99)), float(expected), rtol=1e-10)


@slow
def test_a_mass_that_has_cancelled_is_nan():
    c = jc.Nested(jc.Gumbel(1.0), [0, (jc.Gumbel(1.0), [1, 2])])
    near, far = c.survival(1 - np.outer([1e-2, 1e-9], np.ones(3)))
    assert_allclose(near, 1e-6, rtol=1e-9)
    assert np.isnan(far)


def in_groups(root, children, size):
    return jc.Nested(root, [(child, range(size * k, size * (k + 1))) for k, child in enumerate(children)])


@slow
@pytest.mark.parametrize(("family", "theta"), [(jc.Clayton, 2.0), (jc.Gumbel, 1.5), (jc.Frank, 4.0), (jc.Joe, 1.7)])
def test_a_thousand_dimensions(family, theta):
    """Equal parameters give the flat copula, and an independent root the product of its children."""
    flat, root = family(theta, 1000), family(1.0 if family in (jc.Gumbel, jc.Joe) else 0.0)
    u = np.vstack([flat.sample(jax.random.key(0), 2), np.random.default_rng(0).uniform(size=1000)])
    assert_allclose(in_groups(family(theta), [family(theta)] * 20, 50).log_prob(u), flat.log_prob(u), rtol=1e-11)
    apart = family(theta, 50).log_prob(u.reshape(3, 20, 50)).sum(1)
    assert_allclose(in_groups(root, [family(theta)] * 20, 50).log_prob(u), apart, rtol=1e-11)
    assert np.isfinite(in_groups(family(theta), [family(theta + k / 9) for k in range(20)], 50).log_prob(u)).all()


@slow
def test_two_hundred_dimensions_against_an_integral_over_the_frailties():
    """With half its parent's 1/θ, a Clayton child's frailty is inverse Gaussian, whose moments are Bessel functions."""
    c, size = in_groups(jc.Clayton(1.0), [jc.Clayton(2.0)] * 8, 25), 25
    u = np.asarray(c.sample(jax.random.key(1)))
    root = np.sqrt(1 + (u.reshape(8, size) ** -2 - 1).sum(1))

    def log_integrand(v):
        moments = (size - 0.5) * np.log(v / (2 * root)) + np.log(special.kve(size - 0.5, v * root)) + v * (1 - root)
        return np.sum(moments + np.log(v / np.sqrt(np.pi))) - v

    grid = np.geomspace(1e-3, 30, 2000)
    peak = grid[np.argmax([log_integrand(v) for v in grid])]
    top = log_integrand(peak)
    area = integrate.quad(lambda v: np.exp(log_integrand(v) - top), peak / 20, peak * 20, points=[peak], epsrel=1e-13)
    assert_allclose(c.log_prob(u), top + np.log(area[0]) + np.log(2 * u**-3).sum(), rtol=0, atol=1e-9)


@slow
def test_a_chain_deeper_than_the_recursion_limit_builds_and_a_long_one_evaluates():
    def chain(dim):
        children = [0, 1]
        for k in range(2, dim):
            children = [k, (jc.Gumbel(1.5), children)]
        return jc.Nested(jc.Gumbel(1.5), children)

    assert repr(chain(1100)).count("Gumbel") == 1099
    u = np.random.default_rng(0).uniform(size=(2, 120))
    assert_allclose(chain(120).log_prob(u), jc.Gumbel(1.5, 120).log_prob(u), rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "low", "high"),
    [
        ("Clayton", 0.0, 2.0),
        pytest.param("Gumbel", 1.0, 2.0, marks=slow),
        pytest.param("Frank", 0.0, 3.0, marks=slow),
        pytest.param("Joe", 1.0, 2.0, marks=slow),
        pytest.param("AliMikhailHaq", 0.0, 0.6, marks=slow),
        pytest.param("InverseGaussian", 0.5, 2.0, marks=slow),
    ],
)
def test_gradients_also_where_a_child_equals_its_parent(family, low, high):
    def tree(theta):
        return family, theta[0], [3, (family, theta[1], [0, (family, theta[2], [2, 1])])]

    def reference(theta):
        return exact.log_mass(tree(theta), u, digits=200)

    u, middle = BODY[0, :4], (low + high) / 2
    gradient = jax.jit(jax.grad(lambda theta: exact.build(tree(theta)).log_prob(u)))
    for theta in ([middle, (middle + high) / 2, high], [high] * 3, [middle, middle, high], [low, high, high]):
        with mp.workdps(200):
            start, step = np.array([mp.mpf(x) + mp.mpf(10) ** -40 for x in theta]), mp.mpf(10) ** -25
            expected = [float((reference(start + step * unit) - reference(start)) / step) for unit in np.eye(3)]
        assert_allclose(gradient(np.array(theta)), expected, rtol=1e-8, atol=1e-9)


@slow
def test_gradients_of_censored_and_discrete_rows():
    u = BODY[0, :3]
    lower, upper = np.array([u, u / 2, u, u]), np.array([[1, u[1], 1], u, u + 1e-4, [u[0], 1, u[2]]])

    def tree(theta):
        return "Clayton", theta[0], [0, ("Clayton", theta[1], [1, 2])]

    slopes = jax.jit(jax.jacrev(lambda theta: jc.log_likelihood(exact.build(tree(theta)), lower, upper)))
    for theta in np.array([[0.5, 2.0], [1.5, 1.5]]):
        ends = [[[exact.log_mass(tree(theta + h), *row) for h in steps] for row in zip(lower, upper, strict=True)]
                for steps in (2.0**-18 * np.eye(2), -(2.0**-18) * np.eye(2))]  # fmt: skip
        assert_allclose(slopes(theta), np.subtract(*ends).astype(float) * 2**17, rtol=1e-7, atol=1e-8)


def test_single_precision_across_families():
    """The factorial of 2 lies on the very edge between two exponents."""
    tree, u = ("Clayton", 0.5, [1, ("BB1", 0.8, 1.3, [2, 0])]), BODY[:, :3].astype(np.float32)
    with jax.enable_x64(False):
        found = exact.build(tree).log_prob(u)
    assert_allclose(found, [float(exact.log_mass(tree, row)) for row in u], atol=1e-4)


@slow
@pytest.mark.parametrize("family", [jc.Clayton, jc.Gumbel, jc.Frank])
def test_single_precision_in_a_hundred_dimensions(family):
    def model(theta):
        return in_groups(family(theta[0]), [family(theta[1])] * 10, 10)

    u = np.asarray(family(2.0, 100).sample(jax.random.key(0), 8), np.float32)
    both = jax.jit(jax.value_and_grad(lambda theta, u: model(theta).log_prob(u).mean()))
    for theta in ([1.5, 2.5], [2.0, 2.0]):
        single, double = (both(jnp.array(theta, dtype), u.astype(dtype)) for dtype in (np.float32, float))
        assert single[0].dtype == np.float32
        assert_allclose(single[0], double[0], atol=2e-3)
        assert_allclose(single[1], double[1], rtol=2e-3, atol=1e-2)
