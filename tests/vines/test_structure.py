import itertools

import numpy as np
import pytest

import jaxcop as jc
from jaxcop._vines.structure import structure_of
from tests.vines.oracles import random_edges

PI = jc.Independence()


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([], "first tree"),
        ([(0, 0)], r"\(0, 0\) needs two or more different"),
        ([(0, -1)], "counted from 0"),
        ([0], "tuple of coordinates"),
        ([(0, 1), (1, 0)], r"\(1, 0\) repeats another"),
        ([(0, 1), (1, 2), (0, 2)], r"\(0, 2\) repeats another or closes a cycle in tree 1"),
        ([(0, 1), (2, 3)], r"Tree 1 .* needs 3 edge\(s\), and has 2. Add one such as \(0, 2\)"),
        ([(0, 10**12)], r"such as \(0, 1\)"),
        ([(0, 1), (1, 2), (1, 2, 0)], r"\(1, 2, 0\) fits no regular vine .* \(2, 0\)"),
        ([(0, 1), (1, 2), (2, 3), (0, 2, 1)], r"Tree 2 .* such as \(1, 3, 2\)"),
        ([(0, 1), (1, 2), (2, 3), (0, 3, 1, 2)], r"Tree 2 .* has 0. Add one such as \(0, 2, 1\)"),
        ([(0, 1), (1, 2), (2, 3), (0, 2, 1), (1, 3, 2), (0, 1, 2, 3)], r"\(0, 1, 2, 3\) fits no regular vine"),
        ([(0, 1), (0, 2), (0, 3), (1, 2, 0), (1, 3, 0), (2, 3, 0)], r"\(2, 3, 0\) .* cycle in tree 2"),
    ],
)
def test_edges_that_make_no_vine_are_named(edges, message):
    with pytest.raises(ValueError, match=message):
        jc.Vine(dict.fromkeys(edges, PI))


@pytest.mark.parametrize(
    ("pair", "error", "message"),
    [
        (jc.Clayton, TypeError, "needs a copula"),
        (jc.Clayton(1.0, 3), ValueError, "bivariate"),
        (jc.MarshallOlkin(0.3, 0.4), ValueError, "singular part"),
    ],
)
def test_a_pair_that_will_not_do_is_named(pair, error, message):
    with pytest.raises(error, match=rf"edge \(1, 2\) .*{message}"):
        jc.Vine({(0, 1): PI, (1, 2): pair})


def is_drawable(edges, order):
    """Each of the order's beginnings holds as many edges as a vine of that size does."""
    depth = max(map(len, edges)) - 1
    counts = (sum(set(edge) <= set(order[:k]) for edge in edges) for k in range(1, len(order) + 1))
    return all(count == sum(min(place, depth) for place in range(k + 1)) for k, count in enumerate(counts))


@pytest.mark.parametrize(("seed", "trees"), list(itertools.product(range(3), (1, 2, 4))))
def test_an_order_is_found_whenever_a_search_of_all_finds_one(seed, trees):
    edges = tuple(random_edges(5, seed, trees))
    orders = [order for order in itertools.permutations(range(5)) if is_drawable(edges, order)]
    assert all(structure_of(edges).order_near(order) == order for order in orders)
    for given in itertools.chain(*(itertools.combinations(range(5), k) for k in range(1, 5))):
        fitting = [order for order in orders if set(order[: len(given)]) == set(given)]
        assert structure_of(edges).order_given(given) in (fitting or [None])


def test_pairs_and_order_come_back_as_given():
    pairs = {(2, 0, 1): jc.Frank(2.0), (1, 0): jc.rotate(jc.Clayton(2.0), 90), (1, 2): jc.Clayton(np.array([1.0, 3]))}
    vine = jc.Vine(pairs, order=(1, 2, 0))
    assert {edge: repr(pair) for edge, pair in vine.pairs.items()} == {edge: repr(c) for edge, c in pairs.items()}
    assert (vine.order, vine.batch_shape, jc.Vine(pairs).order) == ((1, 2, 0), (2,), (0, 1, 2))
    assert repr(vine).endswith("(2, 0, 1): Frank(theta=2.0)}, order=(1, 2, 0))")
    with pytest.raises(ValueError, match=r"cannot be drawn in the order \(0, 2, 1\). One that works is \(0, 1, 2\)"):
        jc.Vine(pairs, order=(0, 2, 1))
