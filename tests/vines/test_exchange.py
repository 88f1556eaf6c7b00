"""vinecopulib's JSON, against that library."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.vines.oracles import by_recursion, g3, random_edges

pv = pytest.importorskip("pyvinecopulib")

PARAMETERS = {
    "indep": [],
    "gaussian": [-0.4],
    "student": [0.3, 4.5],
    "frank": [-2.5],
    "clayton": [0.7],
    "gumbel": [1.3],
    "joe": [1.4],
    "bb1": [0.3, 1.2],
    "bb6": [1.2, 1.15],
    "bb7": [1.2, 0.4],
    "bb8": [2.5, 0.6],
    "tawn": [0.3, 0.8, 1.7],
}


def their_pair(name, degrees):
    if name == "tll":
        u = their_pair("tawn", 90).sample(300, seeds=[1])
        return pv.Bicop.from_data(u, controls=pv.FitControlsBicop(family_set=[pv.BicopFamily.tll]))
    degrees = 0 if name in ("indep", "gaussian", "student", "frank") else degrees
    values = np.reshape(PARAMETERS[name], (len(PARAMETERS[name]), int(name != "indep")))
    return pv.Bicop(getattr(pv.BicopFamily, name), degrees, values.astype(float))


def their_vine(names, dim, trees, seed):
    edges = iter(range(seed, 10**6))
    pairs = [
        [
            their_pair(names[k % len(names)], 90 * ((k + k // len(names)) % 4))
            for _, k in zip(range(dim - 1 - t), edges, strict=False)
        ]
        for t in range(trees)
    ]
    return pv.Vinecop.from_structure(structure=pv.RVineStructure.sample(dim, seeds=[seed]), pair_copulas=pairs)


@pytest.mark.parametrize(
    ("names", "dim", "trees"),
    [
        (("tawn", "tll", "clayton"), 13, 12),
        pytest.param((*PARAMETERS, "tll"), 12, 11, marks=pytest.mark.exhaustive),
        pytest.param((*PARAMETERS, "tll"), 30, 2, marks=pytest.mark.exhaustive),
    ],
)
def test_densities_and_transforms_agree_both_ways(names, dim, trees):
    theirs = their_vine(names, dim, trees, seed=dim)
    u, ours = theirs.sample(100, seeds=[0]), jc.Vine.from_vinecopulib(theirs.to_json())
    assert_allclose(ours.log_prob(u), np.log(theirs.pdf(u)), atol=1e-8)
    assert_allclose(ours.rosenblatt(u), theirs.rosenblatt(u), atol=1e-8)
    assert_allclose(pv.Vinecop.from_json(ours.to_vinecopulib()).pdf(u), theirs.pdf(u), rtol=1e-10)


@pytest.mark.parametrize("name", PARAMETERS)
def test_each_family_has_its_parameters_in_place(name):
    theirs = their_vine([name], 2, 1, seed=1)
    u, ours = theirs.sample(20, seeds=[0]), jc.Vine.from_vinecopulib(theirs.to_json())
    assert_allclose(ours.margin((1, 0)).log_prob(u[:, ::-1]), np.log(theirs.pdf(u)), atol=1e-9)
    assert_allclose(pv.Vinecop.from_json(ours.to_vinecopulib()).pdf(u), theirs.pdf(u), rtol=1e-12)


def test_our_own_rotations_orientations_and_truncation_are_written():
    grid = np.random.default_rng(0).uniform(0.2, 1, (5, 5))
    bases = [jc.Tawn(1.8, 0.4, 0.9), jc.Gaussian(0.4), jc.Kernel(grid), jc.Frank(2.0), jc.Tawn(1.3, 0.9, 0.2)]
    pairs = {edge: jc.rotate(bases[k % 5], 90 * (k % 4)) for k, edge in enumerate(random_edges(7, 0, trees=2))}
    u = np.random.default_rng(1).uniform(0.05, 0.95, (20, 7))
    theirs = pv.Vinecop.from_json(jc.Vine(pairs).to_vinecopulib())
    assert_allclose(np.log(theirs.pdf(u)), by_recursion(pairs, u)[0], atol=1e-9)


def test_a_vine_of_no_trees_or_no_pairs_is_independent():
    for theirs in (pv.Vinecop(4), pv.Vinecop.from_structure(structure=pv.RVineStructure.sample(4, seeds=[1]))):
        ours = jc.Vine.from_vinecopulib(theirs.to_json())
        assert (ours.dim, {type(pair) for pair in ours.pairs.values()}) == (4, {jc.Independence})


@pytest.mark.parametrize(
    ("pair", "message"),
    [(jc.Plackett(2.0), "no family Plackett"), (jc.Clayton(-0.3), "has -0.3"), (jc.StudentT(0.1, 80.0), "df <= 50")],
)
def test_a_pair_that_it_cannot_hold_is_named(pair, message):
    with pytest.raises(ValueError, match=rf"cannot hold the edge \(0, 2, 1\): .*{message}"):
        jc.Vine(g3().pairs | {(0, 2, 1): pair}).to_vinecopulib()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fam": "Cauchy"}, "family 'Cauchy' is none of"),
        ({"rot": 90}, "no rotation by 90"),
        ({"rot": "90"}, 'has the "rot"'),
        ({"par": {"data": [1.5], "shape": [1, 1]}}, "rho = 1.5"),
        ({"par": {"data": [0.1, 0.2], "shape": [2, 1]}}, "1 parameter"),
        ({"par": {"data": [0.1], "shape": [10**9, 10**9]}}, "do not have the shape"),
        ({"par": {"data": [None], "shape": [1, 1]}}, "not all numbers"),
        ({"fam": "TLL", "par": {"data": [1, 2, 3, 4], "shape": [2, 2]}}, "far from uniform"),
        (None, 'has the "pc0" None'),
    ],
)
def test_a_damaged_pair_is_named(change, message):
    record = json.loads(g3().to_vinecopulib())
    tree = record["pair copulas"]["tree1"]
    tree["pc0"] = change and tree["pc0"] | change
    with pytest.raises(ValueError, match=rf"edge \(2, 0, 1\), at tree1, pc0: .*{message}"):
        jc.Vine.from_vinecopulib(json.dumps(record))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[3, 2, 1]", "[3, 3, 1]", "must list two or more variables"),
        ("[[2, 3], [3]]", "[[2, 9], [3]]", "tree0, pc1 pairs a variable with the position 9"),
        ("[[2, 3], [3]]", "[[2, 3], [2]]", r"edge \(2, 1, 1\)"),
        ('"t": 2, "data": [[2, 3], [3]]', '"t": 1, "data": [[2, 3]]', "no edges for its pairs"),
        ('"structure"', '"other"', 'no "structure"'),
        ("{", "", "Pass the text itself"),
    ],
)
def test_a_damaged_structure_is_refused(old, new, message):
    text = g3().to_vinecopulib()
    assert old in text
    with pytest.raises(ValueError, match=message):
        jc.Vine.from_vinecopulib(text.replace(old, new))
