"""Densities, transforms, samples and their gradients."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcop as jc
from jaxcop._core.execution import whole_rows
from tests.compilations import compilations
from tests.devices.test_step_counts import sequential_steps
from tests.vines.oracles import by_recursion, clayton_vine, elliptical_vine, g3, random_correlation, random_edges

KEY = jax.random.key(0)
U = np.random.default_rng(0).uniform(0.02, 0.98, (64, 5))


def mixed(edges, shift=0.0):
    """Every rotation, and an asymmetric pair both ways round."""
    bases = itertools.cycle([jc.Clayton(1.2 + shift), jc.Tawn(1.8 + shift, 0.4, 0.9), jc.Independence()])
    return {edge: jc.rotate(base, 90 * (k % 4)) for k, (edge, base) in enumerate(zip(edges, bases, strict=False))}


@pytest.mark.parametrize(("seed", "trees"), [(0, 4), (1, 4), (2, 4), pytest.param(3, 2, marks=pytest.mark.exhaustive)])
def test_density_and_transforms_follow_the_recursion(seed, trees):
    vine = jc.Vine(pairs := mixed(random_edges(5, seed, trees)))
    log_density, known = by_recursion(pairs, U)
    assert_allclose(vine.log_prob(U), log_density, atol=1e-9)
    levels = np.empty_like(U)
    for place, k in enumerate(vine.order):
        usable = (given for own, given in known if own == k and given <= set(vine.order[:place]))
        levels[:, k] = known[k, max(usable, key=len)]
    assert_allclose(vine.rosenblatt(U), levels, atol=1e-12)
    assert_allclose(vine.rosenblatt(vine.inverse_rosenblatt(U)), U, atol=1e-10)


def test_another_structure_or_number_of_rows_compiles_nothing():
    def use(vine, rows):
        return vine.log_prob(U[:rows]), vine.rosenblatt(U[:rows]), vine.sample(KEY, 64)

    first, edges = jc.Vine(mixed(random_edges(5, 0))), random_edges(5, 7)
    second = jc.Vine(mixed(edges[::-1], 0.3) | {edges[0]: jc.Independence()})
    use(first, 64)
    with compilations() as names:
        use(second, 37)
    assert names == []


def test_another_structure_compiles_nothing_in_a_joint_or_a_fit():
    def use(edges, claytons):
        pairs = [jc.rotate(jc.Clayton(1.0), 90 * k) if k < claytons else jc.FGM(0.2) for k in range(3)]
        joint = jc.Joint(vine := jc.Vine(dict(zip(edges, pairs, strict=True))), [jc.margins.Uniform()] * 3)
        u = np.asarray(joint.sample(KEY, 200))
        return u, np.asarray(joint.log_prob(u)), vine.pairs, jc.fit(vine, u, margins="uniform")

    use([(0, 1), (1, 2), (0, 2, 1)], 1)
    with compilations() as names:
        u, log_density, pairs, result = use([(2, 0), (1, 0), (2, 1, 0)], 2)
    assert names == []
    assert_allclose(log_density, by_recursion(pairs, u)[0], atol=1e-9)
    assert_allclose(result.log_likelihood, by_recursion(result.copula.pairs, u)[0].sum(), atol=1e-8)
    assert result.converged and result.log_likelihood > log_density.sum()


def test_a_program_does_not_grow_with_the_edges():
    def operations(dim):
        vine = clayton_vine(random_edges(dim, 0), 1.0)
        gradient = jax.jit(jax.grad(lambda vine, u: vine.log_prob(u).sum()))
        return gradient.lower(vine, np.zeros((64, dim))).as_text().count("stablehlo.")

    assert operations(16) <= operations(6)


def test_an_accelerator_takes_a_step_for_each_tree_and_gets_the_same_numbers(monkeypatch):
    vine = jc.Vine(mixed(random_edges(5, 0)))
    assert sequential_steps(vine.log_prob, U) == 4
    expected = vine.log_prob(U)
    monkeypatch.setattr(whole_rows, "default_device", lambda: type("Device", (), {"platform": "gpu"}))
    assert_allclose(jax.jvp(lambda u: jc.Copula.log_prob(vine, u), (U,), (U,))[0], expected, atol=1e-12)


def test_tails_survive_where_no_float_holds_a_conditional_probability():
    matrix = np.where(np.eye(4), 1, 0.97)
    u = np.array([[1e-30, 1 - 1e-15, 0.5, 1e-200], [1e-300, 0.9, 1e-9, 0.999], [0.001, 0.999, 0.002, 0.9999]])
    vine, expected = elliptical_vine(random_edges(4, 0), matrix), jc.Gaussian(matrix).log_prob(u)
    assert_allclose(vine.log_prob(u), expected, rtol=1e-9)
    assert_allclose(clayton_vine(random_edges(4, 0), 9.0).log_prob(u), jc.Clayton(9.0, 4).log_prob(u), rtol=1e-9)
    with jax.enable_x64(False):
        single = elliptical_vine(random_edges(4, 0), matrix).log_prob(u[2])
    assert single.dtype == np.float32
    assert_allclose(single, expected[2], rtol=1e-3)


def test_known_values():
    assert_allclose(g3().pdf([0.5] * 3), np.sqrt(2), rtol=1e-14)
    assert np.isnan(g3().log_prob([0.5, np.nan, 0.5]))
    assert g3().log_prob([0.5, 1.5, 0.5]) == -np.inf
    none = g3().sample(KEY, 0)
    assert g3().log_prob(none).shape == g3().cdf(none).shape == (0,)
    truncated = jc.Vine({(0, 1): jc.Gaussian(0.5), (1, 2): jc.Gaussian(0.5)})
    assert_allclose(np.corrcoef(stats.norm.ppf(truncated.sample(KEY, 40_000)).T)[0, 2], 0.25, atol=0.02)


@pytest.mark.parametrize("edge", [(0, 1), (1, 0)])
def test_one_pair_is_that_pair_or_its_transpose(edge):
    pair, u = jc.Tawn(1.8, 0.4, 0.9), U[:, :2]
    assert_allclose(jc.Vine({edge: pair}).log_prob(u), pair.log_prob(u[:, edge]), atol=1e-12)
    assert_allclose(jc.Vine({edge: pair}).cdf(u), pair.cdf(u[:, edge]), atol=1e-15)


def test_samples_are_the_same_in_threads_and_under_jit():
    vine = elliptical_vine(random_edges(4, 1), matrix := random_correlation(4, 0))
    draws = vine.sample(KEY, (3, 7000))
    assert_allclose(jax.jit(lambda: vine.sample(KEY, (3, 7000)))(), draws, atol=1e-13)
    assert_allclose(np.corrcoef(stats.norm.ppf(draws.reshape(-1, 4)).T), matrix, atol=0.03)


def rotated(raw):
    thetas = 1 + jnp.exp(raw)
    pairs = (jc.rotate(jc.Gumbel(thetas[..., k]), 90 * (k + 1)) for k in range(3))
    return jc.Vine(dict(zip([(0, 1), (2, 0), (1, 2, 0)], pairs, strict=True)))


RAW = np.array([-0.5, 0.2, -1.0])


def differences(fn, x, step=1e-5):
    return np.array([(np.asarray(fn(x + move)) - fn(x - move)) / (2 * step) for move in step * np.eye(len(x))])


def test_gradient_and_hessian_of_rotated_pairs_equal_differences():
    def value(x):
        return rotated(x[:3]).log_prob(U[:, :3] * x[3]).sum()

    x, gradient = np.append(RAW, 1), jax.jit(jax.grad(value))
    assert_allclose(gradient(x), differences(value, x), rtol=1e-6)
    assert_allclose(jax.jit(jax.hessian(value))(x), differences(gradient, x), rtol=1e-5)


@pytest.mark.parametrize(
    "transform",
    [
        lambda vine: vine.sample(KEY, 64),
        pytest.param(lambda vine: vine.rosenblatt(U[:, :3]), marks=pytest.mark.exhaustive),
        pytest.param(lambda vine: vine.sample(KEY, 64, {2: 0.3}), marks=pytest.mark.exhaustive),
        pytest.param(lambda vine: vine.cdf(U[:4, :3]), marks=pytest.mark.exhaustive),
    ],
)
def test_other_gradients_equal_differences(transform):
    def value(raw):
        return transform(rotated(raw)).prod(-1).sum()

    assert_allclose(jax.jit(jax.grad(value))(RAW), differences(value, RAW), rtol=1e-6)


def test_parameters_may_differ_by_row_and_a_bad_traced_one_gives_nan():
    raws = np.where(np.arange(64)[:, None] % 2, RAW, -RAW)
    expected = np.where(np.arange(64) % 2, *(rotated(raw).log_prob(U[:, :3]) for raw in (RAW, -RAW)))
    assert_allclose(rotated(raws).log_prob(U[:, :3]), expected, atol=1e-12)

    def one_moving(theta):
        return jc.Vine(rotated(RAW).pairs | {(0, 1): jc.rotate(jc.Gumbel(theta), 90)}).log_prob(U[:2, :3])

    assert_allclose(jax.jit(one_moving)(np.array([0.5, 1 + np.exp(RAW[0])])), [np.nan, expected[1]], atol=1e-12)


@pytest.mark.exhaustive
def test_users_and_mixed_pairs_have_gradients_even_in_what_they_close_over():
    def fgm(theta):
        return jc.from_cdf(lambda u: jnp.prod(u) * (1 + theta * jnp.prod(1 - u)))

    def pairs(make, theta):
        return {(0, 1): make(theta), (1, 2): jc.Mixture([jc.Clayton(2.0), jc.Independence()], [0.3, 0.7])}

    def value(theta, make=fgm):
        return jc.Vine(pairs(make, theta) | {(0, 2, 1): jc.Clayton(1.0)}).log_prob(U[:, :3]).sum()

    def expected(x):
        return by_recursion(pairs(jc.FGM, x[0]) | {(0, 2, 1): jc.Clayton(1.0)}, U[:, :3])[0].sum()

    found = jax.jit(jax.value_and_grad(value))(0.6)
    assert_allclose(found, [expected([0.6]), *differences(expected, np.array([0.6]))], rtol=1e-7)


HOLED = np.array([[1, 0, 1], [0, 2, 0], [1, 0, 1]]) / 6


def test_seams_rule_out_the_gradients_that_they_would_bias():
    vine = jc.Vine(g3().pairs | {(0, 2, 1): jc.Checkerboard(HOLED)})
    for value in (lambda vine: vine.sample(KEY, 8).sum(), lambda vine: vine.cdf(U[0, :3])):
        with pytest.raises(TypeError, match="biased"):
            jax.eval_shape(jax.grad(value), vine)
    with pytest.raises(ValueError, match='method="sequential"'):
        jc.fit(vine, U[:, :3])


@pytest.mark.exhaustive
def test_samples_that_jump_across_a_hole_have_a_nan_gradient():
    raw, rebuild = jc.unconstrain(vine := jc.Vine({(0, 1): jc.Checkerboard(HOLED)}))
    assert_allclose(rebuild(raw).pairs[0, 1].masses, HOLED, atol=1e-9)
    assert np.isnan(jax.grad(lambda vine: vine.sample(KEY, 8).sum())(vine).pairs[0, 1].masses).all()


def test_a_file_keeps_the_vine_and_a_damaged_one_is_refused(tmp_path):
    vine = jc.Vine(mixed(random_edges(5, 0)))
    jc.save(vine, path := tmp_path / "vine.json")
    assert_array_equal(jc.load(path).log_prob(U), vine.log_prob(U))
    record = json.loads(path.read_text())
    for field, value in (
        ("_edges", [[0, 1]] * 10),
        ("_seats", [[0, 0, False, False]] * 10),
        ("order", [0, 0, 1, 2, 3]),
    ):
        path.write_text(json.dumps(record | {"model": record["model"] | {field: value}}))
        with pytest.raises(ValueError, match="invalid"):
            jc.load(path)


def test_it_goes_in_numpyro():
    numpyro = pytest.importorskip("numpyro.distributions")
    from jaxcop.numpyro import CopulaDistribution

    law = CopulaDistribution(g3())
    assert isinstance(law, numpyro.Distribution)
    assert_allclose(law.log_prob(U[:, :3]), g3().log_prob(U[:, :3]))


@pytest.mark.exhaustive
def test_the_cdf_on_a_face_and_in_a_corner_whose_mass_lies_in_two_places():
    """Given the middle coordinate v, the others are independent. The first wants v near 0, and the last near 1."""
    vine = jc.Vine({(0, 1): jc.Clayton(1.0), (2, 1): jc.rotate(jc.Clayton(0.5), 270)})
    logits = np.linspace(-130, 200, 33_001)
    log_v, log_rest = -np.logaddexp(0, -logits), -np.logaddexp(0, logits)

    def log_h(log_given, u, theta):
        return -(1 + 1 / theta) * np.logaddexp(0, theta * log_given + np.log(u**-theta - 1))

    points = np.array([[0.3, 1, 1e-30], [1e-6, 1, 1e-30], [1e-6, 1, 1e-12], [0.3, 0, 0.5]])
    expected = [
        0.01 * np.exp(log_h(log_v, a, 1) + log_h(log_rest, b, 0.5) + log_v + log_rest).sum() for a, _, b in points[:3]
    ]
    assert_allclose(vine.cdf(points), [*expected, 0], rtol=0.01)
    assert_allclose(jax.grad(vine.cdf)(points[3]), [0, np.exp(log_h(0, 0.5, 0.5)), 0], atol=1e-5)
