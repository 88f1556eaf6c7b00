"""Users' generators, and the associative copulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.bestiary.newcomer import InverseGaussian, InverseGaussianInLogs
from tests.families.archimedean import textbook

KEY = jax.random.key(0)
POINTS = np.array([[0.2, 0.3], [0.6, 0.7], [0.95, 0.1], [0.4, 0.9]])


def gumbel(t, theta):
    return (-jnp.log(t)) ** theta


def gumbel_inverse(s, theta):
    return jnp.exp(-(s ** (1 / theta)))


def broken_line(t, theta):
    """Nelsen's Example 4.5."""
    return jnp.maximum(2 - theta - (2 - theta) / theta * t, 1 - t)


@pytest.mark.parametrize("inverse", [None, gumbel_inverse])
def test_thirty_dimensions(inverse):
    u = np.random.default_rng(0).uniform([[0.01], [0.9]], 1, (2, 30))
    thetas = np.array([1.001, 4.0])

    def log_prob(theta):
        return jc.from_generator(jc.Parametric(gumbel, theta=theta), 30, inverse).log_prob(u)

    found = jax.jit(jax.vmap(lambda theta: jnp.stack(jax.jvp(log_prob, (theta,), (1.0,)), -1)))(thetas)
    assert_allclose(
        found, np.array([textbook.evaluate("Gumbel", [theta], u, 80) for theta in thetas])[..., 2:], rtol=1e-7
    )


@pytest.mark.exhaustive
def test_four_dimensions_sample_and_condition():
    c = jc.from_generator(lambda t: (1 / t - 1) ** 1.5, 4)
    u = np.asarray(c.sample(KEY, 2048))
    w = np.asarray(c.rosenblatt(u))
    corner = np.array([0.5, 0.6, 0.7, 0.8])
    assert_allclose((u <= corner).all(-1).mean(), 1 / (1 + np.sum((1 / corner - 1) ** 1.5) ** (2 / 3)), atol=0.035)
    assert_allclose(np.cov(w.T) * 12, np.eye(4), atol=0.08)


def test_a_piecewise_linear_generator_is_singular():
    c = jc.from_generator(jc.Parametric(broken_line, theta=0.4))
    u = np.asarray(c.sample(KEY, 4096))
    total = np.asarray(broken_line(u, 0.4)).sum(-1)
    on_zero_curve, on_level_curve = np.isclose(total, 1.6), np.isclose(total, 0.8)
    assert (on_zero_curve | on_level_curve).all()
    assert_allclose(on_zero_curve.mean(), 0.4, atol=0.025)
    assert_allclose(jc.kendall_tau(c), 4 * 0.6 * 0.2 - 1, atol=1e-7)
    # Samples jump from one curve to the other as theta moves, which no pathwise gradient can see.
    assert np.isnan(jax.tree.leaves(jax.jit(jax.grad(lambda c: c.sample(KEY, 8).sum()))(c))).all()


@pytest.mark.parametrize(
    ("phi", "dim", "message"),
    [
        (lambda t: jnp.where(t < 0.5, 1 - t, 1.2 * (1 - t)), 2, "decreasing generator, which fails at t = 0.49"),
        (lambda t: jnp.minimum(1.5 - 2 * t, 1 - t).clip(0.25 * (1 - t)), 2, "convex generator, which fails at t = 0.5"),
        (lambda t: 2 - t, 2, r"phi\(1\) = 0"),
        (lambda t: jnp.maximum(0.8 - t, 0), 2, "above 0 until t = 1.*t = 0.80"),
        (lambda t: jnp.sqrt(0.7 - t), 2, "finite"),
        (lambda t: 1 / t - t, 4, "4-monotone.*order 4 has the wrong sign"),
        (lambda t: (1 - t) ** 2, 3, "3-monotone.*order 1 jumps to 0"),
        (lambda t: jnp.maximum(-jnp.log(t), -2 * jnp.log(t) - 1), 3, "3-monotone.*t = 0.3.*order 1 jumps"),
    ],
)
def test_refusals_name_the_place(phi, dim, message):
    with pytest.raises(ValueError, match=message):
        jc.from_generator(phi, dim)
    assert jc.from_generator(phi, dim, validate=False).dim == dim


def test_the_inverse_is_tested_and_tied_to_the_generator():
    phi = jc.Parametric(gumbel, theta=2.0)
    assert len(jax.tree.leaves(jc.from_generator(phi, inverse=jc.Parametric(gumbel_inverse, theta=2.0)))) == 1
    with pytest.raises(ValueError, match="in step"):
        jc.from_generator(phi, inverse=jc.Parametric(gumbel_inverse, theta=3.0))
    with pytest.raises(ValueError, match=r"inverse\(phi\(t\)\) = t"):
        jc.from_generator(phi, inverse=lambda s, theta: jnp.exp(-s))


def test_a_subclass_is_tested_too():
    class Arc(jc.Archimedean):
        theta = jc.parameter(jc.Interval(0))

        def _phi(self, t):
            return (1 - t) ** self.theta

    with pytest.raises(ValueError, match="Arc needs a convex generator"):
        Arc(theta=np.array([2.0, 0.5]))


def network(weights, t):
    """Convex and increasing in −log t, for any weights."""
    slopes, shifts, mix = weights
    x = jnp.exp(slopes) * -jnp.log(t)
    return (jax.nn.softplus(x + shifts) - jax.nn.softplus(shifts)) @ jax.nn.sigmoid(mix)


def test_a_network_trains_through_the_density():
    u = jc.Frank(3.0).sample(KEY, 512)
    c = jc.from_generator(Partial(network, np.array([[0, 0.5], [0, -1], [0, 0.3]])))
    step = jax.jit(jax.value_and_grad(lambda c: c.log_prob(u).mean()))
    first, gradient = step(c)
    moved = jax.tree.map(lambda x, g: x + 1e-5 * g, c, gradient)
    assert_allclose((step(moved)[0] - first) / 1e-5, np.sum(jax.tree.leaves(gradient)[0] ** 2), rtol=1e-3)
    for _ in range(40):
        c = jax.tree.map(lambda x, g: np.asarray(x) + 3 * np.asarray(g), c, step(c)[1])
    truth = jc.Frank(3.0).log_prob(u).mean()
    assert 0 < 3 * (truth - step(c)[0]) < truth - first


def reversed_line(t):
    return 1 - t


@pytest.mark.parametrize(
    ("phi", "operation", "expected"),
    [
        (lambda t: -jnp.log(t), jnp.add, POINTS.prod(-1)),
        (lambda t: 1 - t * t, jnp.maximum, POINTS.min(-1)),
        (reversed_line, lambda s, t: jnp.minimum(s + t, 1), np.maximum(POINTS.sum(-1) - 1, 0)),
    ],
)
def test_the_associative_papers_examples(phi, operation, expected):
    assert_allclose(jc.Associative(phi, operation).cdf(POINTS), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (lambda s, t: (s + t) / 2, "t ⊕ 0"),
        (jnp.add, "t ⊕ a"),
        (lambda s, t: s + t - s * t * (1 + (1 - s) * (1 - t)), "associative"),
        (lambda s, t: jnp.minimum(jnp.sqrt(s) + jnp.sqrt(t), 1) ** 2, "⊕-convex.*r = .*s = .*t = "),
    ],
)
def test_associative_refusals(operation, message):
    with pytest.raises(ValueError, match=message):
        jc.Associative(reversed_line, operation, inverse=reversed_line)


class TextbookClayton(jc.Archimedean):
    theta = jc.parameter(jc.Interval(0, ends="()"))
    _has_density = True

    def _phi(self, t):
        return t**-self.theta - 1


def test_declaring_a_density_leaves_a_subclass_its_tails_and_tau():
    assert_allclose(jc.tail_dependence(TextbookClayton(theta=2.0)), [2**-0.5, 0], atol=1e-6)
    # At this θ the formula overflows near 0.
    assert_allclose(jc.kendall_tau(TextbookClayton(theta=30.0)), 30 / 32, atol=1e-7)


def test_a_formula_is_read_on_the_faces():
    c = TextbookClayton(theta=1.5)
    value, slope = jax.jvp(lambda c: c.inverse_rosenblatt([0.3, 0.0])[1], (c,), (c,))
    assert 0 < value < 1e-6 and 0 < slope < 1e-5
    with jax.enable_x64(False):
        c = jc.Associative(lambda t: (1 - t) ** 1.7, lambda s, t: jnp.minimum(s + t, 1))
        assert_allclose(c.log_prob([1.0, 1.0]), jc.Nelsen2(1.7).log_prob([1.0, 1.0]), rtol=0.1)


def test_the_two_forms_of_the_new_family_agree():
    assert_allclose(InverseGaussianInLogs(2.0).cdf(POINTS), InverseGaussian(2.0).cdf(POINTS), rtol=1e-12)


@pytest.mark.exhaustive
def test_the_singular_mass_of_a_subclass_counts_its_kinks():
    class BrokenLine(jc.Archimedean):
        _has_density = False

        def _phi(self, t):
            return broken_line(t, 0.4)

    assert_allclose(BrokenLine().singular_mass(), 1, atol=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "phi", "thetas"),
    [
        ("Joe", lambda t, theta: -jnp.log(1 - (1 - t) ** theta), [1.001, 1.3, 4.0]),
        ("Frank", lambda t, theta: -jnp.log((jnp.exp(-theta * t) - 1) / (jnp.exp(-theta) - 1)), [0.1, 3.0, 8.0]),
        ("AliMikhailHaq", lambda t, theta: jnp.log((1 - theta * (1 - t)) / t), [0.01, 0.5, 0.95]),
        ("AliMikhailHaq", lambda t, theta: jnp.log(theta + (1 - theta) / t), [0.01, 0.5, 0.95]),
        ("Nelsen12", lambda t, theta: (1 / t - 1) ** theta, [1 + 1e-9, 1.5, 3.0]),
        ("Nelsen17", lambda t, theta: -jnp.log(((1 + t) ** -theta - 1) / (2**-theta - 1)), [0.1, 2.0, 6.0]),
    ],
)
def test_printed_formulas_need_no_inverse_in_thirty_dimensions(name, phi, thetas):
    u = np.random.default_rng(0).uniform([[0], [0], [0.5], [0.999]], [[0.3], [1], [1], [1]], (4, 30))

    def log_prob(theta):
        return jc.from_generator(jc.Parametric(phi, theta=theta), 30).log_prob(u)

    found = jax.jit(jax.vmap(lambda theta: jnp.stack(jax.jvp(log_prob, (theta,), (1.0,)), -1)))(np.array(thetas))
    expected = np.array([textbook.evaluate(name, [theta], u, 150) for theta in thetas])
    assert_allclose(found[..., 0], expected[..., 2], rtol=1e-7, atol=1e-7)
    assert_allclose(found[..., 1], expected[..., 3], rtol=1e-5, atol=1e-5)
    assert jc.from_generator(jc.Parametric(phi, theta=thetas[1]), 30).dim == 30


def test_a_printed_formula_keeps_its_digits_near_zero():
    c = jc.from_generator(lambda t: -jnp.log(1 - (1 - t) ** 3), validate=False)
    assert_allclose(c.generator([1e-30, 0.5, 1 - 2**-20]), [-np.log(3e-30), np.log(8 / 7), 2.0**-60], rtol=1e-12)
