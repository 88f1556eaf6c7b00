"""A tree's parameters from a matrix of Kendall's taus, whose diagonal is 0."""

from typing import Any

import jax
import numpy as np

from jaxcop._archimedean.copula import Archimedean
from jaxcop._archimedean.one_parameter import Family
from jaxcop._core.execution.compiling import jit_brief
from jaxcop._nested.tree import Tree

_STARTING_TAUS = 0.01, 0.95


def pair_totals(tree: Tree, taus: np.ndarray) -> np.ndarray:
    """For each node, the sum of tau over the pairs that meet there, and their number."""
    within = np.array([(taus[np.ix_(axes, axes)].sum(), len(axes) * (len(axes) - 1)) for axes in tree.coordinates]) / 2
    totals = within.copy()
    np.subtract.at(totals, list(tree.parents[1:]), within[1:])
    return totals


_rough_thetas = jit_brief(lambda family, taus: jax.vmap(family._start)(taus), "family")


def starting_copulas(family: Any, tree: Tree, taus: np.ndarray, dtype: np.dtype) -> list[Archimedean]:
    """Each node has about the mean tau of its pairs."""
    means = np.clip(np.divide(*pair_totals(tree, taus).T), *_STARTING_TAUS).astype(dtype)
    for node, parent in list(enumerate(tree.parents))[1:]:
        means[node] = max(means[node], means[parent])
    if issubclass(family, Family):
        domain = family._theta_domain(len(taus))
        thetas = np.clip(np.asarray(_rough_thetas(family, means)), domain.low, domain.high)
    else:
        thetas = np.asarray(getattr(family.from_tau(means), family._theta_name()))
    return [family._member(theta, 2) for theta in thetas]
