"""Building, checking, unconstraining and saving nested copulas."""

import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcop as jc
from tests.nested.exact import InverseGaussian

slow = pytest.mark.exhaustive
U = np.array([0.3, 0.6, 0.5])


def two_levels(root, child):
    return jc.Nested(root, [0, (child, [1, 2])])


def three_levels(root, middle, child):
    return jc.Nested(root, [3, (middle, [0, (child, [4, 1])]), (child, [2, 5])])


@pytest.mark.parametrize(
    ("children", "error", "message"),
    [
        ([0, 0], ValueError, "0 appears twice"),
        ([1, 2], ValueError, "lacks 0"),
        ([0, -1], ValueError, "lacks 1"),
        ([0], ValueError, "at least two children"),
        ([], ValueError, "at least two children"),
        ([0, (jc.Gumbel(2.0), [1])], ValueError, r"coordinates \(1,\) has 1"),
        ([0, [1, 2]], TypeError, "cannot read the child"),
        ([0, 1.0], TypeError, "cannot read the child"),
        ([0, (jc.Gumbel(2.0), 1)], TypeError, "must be a list"),
        (3, TypeError, "must be a list"),
        ([0, (jc.Gumbel, [1, 2])], TypeError, "Pass an instance"),
        ([0, (jc.Gaussian(0.5), [1, 2])], TypeError, "needs an Archimedean copula"),
    ],
)
def test_a_malformed_tree_is_refused(children, error, message):
    with pytest.raises(error, match=message):
        jc.Nested(jc.Gumbel(1.5), children)


@pytest.mark.parametrize(
    ("root", "child", "message"),
    [
        (jc.Clayton(3.0), jc.Clayton(1.0), r"Clayton\(theta=1.0\) on \(1, 2\).*parent's theta <= the child's theta"),
        (jc.Frank(-0.2), jc.Frank(1.0), "between 0 and inf"),
        (jc.AliMikhailHaq(0.5), jc.Clayton(0.5), "1 <= the child's theta"),
        (jc.Clayton(1.5), jc.Nelsen12(2.0), "parent's theta <= 1"),
        (jc.BB1(1.0, 1.5), jc.BB1(2.0, 2.0), "parent's theta = the child's theta"),
        (jc.Clayton(np.array([1.0, 3.0])), jc.Clayton(2.0), "parent's theta <="),
        pytest.param(jc.Gumbel(1.5), jc.Clayton(5.0), "order 2 does not", marks=slow),
        pytest.param(jc.Clayton(0.5), jc.Gumbel(5.0), "order 2 does not", marks=slow),
        pytest.param(jc.Gumbel(1.0), jc.Nelsen2(2.0), "zero set", marks=slow),
        pytest.param(InverseGaussian(2.0), InverseGaussian(1.0), "order 2 does not", marks=slow),
    ],
)
def test_an_invalid_nesting_is_refused(root, child, message):
    with pytest.raises(ValueError, match=f"nesting condition.*{message}"):
        two_levels(root, child)


@pytest.mark.parametrize("family", [jc.Clayton, pytest.param(InverseGaussian, marks=slow)])
def test_a_traced_invalid_nesting_is_nan(family):
    valid, invalid = jax.jit(jax.vmap(lambda x: two_levels(family(2.0), family(x)).cdf(U)))(jnp.array([2.0, 1.99]))
    assert np.isfinite(valid)
    assert np.isnan(invalid)


KNOWN = {
    "Gumbel": lambda: three_levels(jc.Gumbel(1.2), jc.Gumbel(2.0), jc.Gumbel(2.5)),
    "AliMikhailHaq": lambda: three_levels(*map(jc.AliMikhailHaq, (0.2, 0.5, 0.9))),
    "tied": lambda: three_levels(jc.Clayton(0.5), jc.BB1(1.0, 1.5), jc.BB1(1.0, 2.0)),
    "capped": lambda: three_levels(jc.Clayton(0.2), jc.Clayton(0.5), jc.Nelsen12(2.0)),
}


@pytest.mark.parametrize("make", KNOWN.values(), ids=KNOWN)
def test_unconstrain_is_a_bijection_onto_valid_trees(make):
    c = make()
    raw, rebuild = jc.unconstrain(c)
    assert_allclose(rebuild(raw).theta, c.theta, rtol=1e-13)
    for other in np.random.default_rng(0).choice([-50, -2, 0.3, 4, 50], (20, raw.size)):
        moved = rebuild(other)
        moved._check_domains()
    free = np.flatnonzero(c._ordering._free_entries(c.theta.shape))
    jacobian = jax.jit(jax.jacfwd(lambda raw: rebuild(raw).theta[free]))(raw)
    assert_allclose(rebuild.log_det(raw), np.linalg.slogdet(jacobian)[1], atol=1e-12)


@slow
def test_the_listed_conditions_are_enough():
    """The grid's test knows nothing of the list."""
    from jaxcop._nested.copula import _grid_faults
    from jaxcop._nested.ordering import _CONDITIONS
    from jaxcop._nested.tree import tree_of

    def member(family):
        return family(1.5, 1.0) if family in (jc.BB1, jc.BB6, jc.BB7, jc.BB8) else family(1.0)

    for pair in _CONDITIONS:
        tree = tree_of((-1, 0), (0, 1, 1, 1, 1))
        c = jc.Nested._from_stored(tree.parents, tree.homes, list(map(member, pair)))
        raw, rebuild = jc.unconstrain(c)
        assert not _grid_faults(rebuild(np.random.default_rng(0).normal(size=(6, raw.size)))).any(), pair


@slow
def test_a_users_family_keeps_its_direction():
    """This generator's dependence falls as its parameter rises."""

    def gumbel(alpha):
        phi = jc.Parametric(power_of_log, bounds={"alpha": (0, 1)}, alpha=alpha)
        return jc.from_generator(phi, inverse=inverse_of_power)

    c = two_levels(gumbel(0.8), gumbel(0.4))
    raw, rebuild = jc.unconstrain(c)
    assert_allclose(rebuild(raw).theta, [0.8, 0.4])
    moved = rebuild(np.random.default_rng(0).normal(size=(10, 2)))
    reference = two_levels(*(jc.Gumbel(1 / theta) for theta in moved.theta.T))
    assert_allclose(moved.log_prob(U), reference.log_prob(U), atol=1e-10)
    with pytest.raises(TypeError, match="user's function"):
        jc.save(c, "unwritten.json")


def power_of_log(t, alpha):
    return (-jnp.log(t)) ** (1 / alpha)


def inverse_of_power(s, alpha):
    return jnp.exp(-(s**alpha))


@slow
def test_generators_with_parts(tmp_path):
    powers = [jc.PowerArchimedean(jc.Clayton(1.0), beta=beta) for beta in (1.5, 2.5)]
    c, reference = two_levels(*powers), two_levels(jc.Nelsen12(1.5), jc.Nelsen12(2.5))
    assert_allclose(c.log_prob(U), reference.log_prob(U), atol=1e-11)
    assert repr(c.margin([2, 1])) == repr(powers[1])
    jc.save(c, tmp_path / "c.json")
    assert repr(jc.load(tmp_path / "c.json")) == repr(c)


def test_margins_are_trees_again():
    c = KNOWN["Gumbel"]()
    assert repr(c.margin([1, 3, 0])) == "Nested(Gumbel(theta=1.2), [1, (Gumbel(theta=2.0), [0, 2])])"
    assert repr(c.margin([4, 3, 2])) == "Gumbel(theta=1.2, dim=3)"
    assert {axes: float(pair.theta) for axes, pair in c.nodes.items()} == {
        (0, 1, 2, 3, 4, 5): 1.2,
        (0, 1, 4): 2.0,
        (1, 4): 2.5,
        (2, 5): 2.5,
    }
    assert_allclose(jc.kendall_tau(c.margin([4, 0])), 0.5)
    assert_array_equal(eval(repr(c), vars(jc).copy()).theta, c.theta)


def test_saves_and_loads(tmp_path):
    for c in (KNOWN["tied"](), two_levels(jc.Joe(np.array([1.1, 1.7])), jc.Joe(2.0))):
        jc.save(c, tmp_path / "c.json")
        for copy in (jc.load(tmp_path / "c.json"), pickle.loads(pickle.dumps(c))):
            assert jax.tree.structure(copy) == jax.tree.structure(c)
            assert_array_equal(copy.theta, c.theta)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"parents": [-1, 1]}, "earlier node"),
        ({"parents": [-1, 0.0]}, "must be integers"),
        ({"parents": [-1]}, "1 nodes but 2 copulas"),
        ({"parents": 3}, "must be lists"),
        ({"homes": [0, 1, 7]}, "from 0 to 1"),
        ({"homes": [0, 0, 1]}, "at least two children"),
        ({"copulas": None}, "must be lists"),
        ({"copulas": [None, None]}, "needs an Archimedean copula"),
        ({"copulas": [{"type": "Joe", "dim": 2, "theta": x} for x in (3.0, 2.0)]}, "nesting condition"),
        ({"theta": 1.0}, "unknown field"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    jc.save(two_levels(jc.Joe(1.5), jc.Joe(2.0)), path := tmp_path / "c.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"model": document["model"] | damage}))
    with pytest.raises(ValueError, match=f"Cannot load.*{message}"):
        jc.load(path)


def test_a_program_does_not_grow_with_the_tree():
    def size(groups):
        c = jc.Nested(jc.Gumbel(1.2), [(jc.Gumbel(2.0), range(5 * k, 5 * k + 5)) for k in range(groups)])
        return jax.jit(jc.Nested.log_prob).lower(c, np.full(c.dim, 0.5)).as_text().count("\n")

    assert size(60) < 1.1 * size(6)
