"""Vines whose laws are known by other means."""

import itertools

import numpy as np

import jaxcop as jc


def random_edges(dim, seed, trees=None):
    """Each tree is a random spanning tree of the links that the one before allows."""
    rng, nodes, edges = np.random.default_rng(seed), [({k}, {-1}) for k in range(dim)], []
    for _ in range(trees or dim - 1):
        links = [(a, b) for a, b in itertools.combinations(range(len(nodes)), 2) if nodes[a][1] & nodes[b][1]]
        parts, following = np.arange(len(nodes)), []
        for a, b in rng.permuted(rng.permutation(links), axis=1).tolist():
            if parts[a] != parts[b]:
                parts[parts == parts[a]], first, second = parts[b], nodes[a][0], nodes[b][0]
                edges.append((*(first - second), *(second - first), *(first & second)))
                following.append((first | second, {a, b}))
        nodes = following
    return edges


def equicorrelation(dim, rho):
    return np.where(np.eye(dim), 1, rho)


def random_correlation(dim, seed):
    return np.corrcoef(np.random.default_rng(seed).normal(size=(dim, 2 * dim + 2)))


def elliptical_vine(edges, matrix, df=None):
    """It equals the Gaussian or t copula with that matrix."""

    def pair(edge):
        precision = np.linalg.inv(matrix[np.ix_(edge, edge)])
        rho = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
        return jc.Gaussian(rho) if df is None else jc.StudentT(rho, df + len(edge) - 2.0)

    return jc.Vine({edge: pair(edge) for edge in edges})


def clayton_vine(edges, theta):
    """It equals Clayton's copula (Takahasi 1965)."""
    return jc.Vine({edge: jc.Clayton(theta / (1 + (len(edge) - 2) * theta)) for edge in edges})


def by_recursion(pairs, u):
    """The log-density from the pairs' public methods, and each conditional probability by (coordinate, given)."""
    known, total = {(k, frozenset()): u[..., k] for k in range(u.shape[-1])}, 0
    for (i, j, *given), pair in pairs.items():
        point = np.stack([known[i, frozenset(given)], known[j, frozenset(given)]], -1)
        known[i, frozenset([j, *given])], known[j, frozenset([i, *given])] = pair.hfunc(point, 1), pair.hfunc(point, 0)
        total = total + np.asarray(pair.log_prob(point))
    return total, known


G3 = {(0, 1): 0.5, (1, 2): 0.5, (0, 2, 1): 1 / 3}


def g3():
    """It equals Gaussian(equicorrelation(3, 0.5))."""
    return jc.Vine({edge: jc.Gaussian(rho) for edge, rho in G3.items()})
