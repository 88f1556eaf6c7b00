"""The covariance of a tree-by-tree estimate, from its rows' influences."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcop._inference.data.observations import Observations
from jaxcop._inference.data.ranks import rank_columns
from jaxcop._inference.estimation.estimate import Estimate
from jaxcop._inference.estimation.information import Information
from jaxcop._inference.estimation.planning import Problem
from jaxcop._inference.estimation.uncertainty import staged_influence
from jaxcop._inference.estimation.vines.first_stage import sources
from jaxcop._inference.estimation.vines.influence import influences
from jaxcop._inference.estimation.vines.pair_fits import PairFit
from jaxcop._vines.structure import Structure

# The standard errors come from a random part of the rows if they would hold more numbers than this.
_MOST_SLOPES, _LEAST_ROWS = 2**25, 20_000


def _thinned(data: Observations, structure: Structure) -> Observations:
    """A random part of the rows, weighted to stand for them all."""
    widest = max(2 * len(tree) * (level + 3) ** 2 for level, tree in enumerate(structure.trees))
    if len(data.lower) <= (count := max(_MOST_SLOPES // widest, _LEAST_ROWS)):
        return data
    rows = np.sort(np.random.default_rng(0).choice(len(data.lower), count, replace=False))
    weights = data.row_weights[rows] * (data.row_weights.sum() / data.row_weights[rows].sum())
    part = jax.tree.map(lambda x: x[rows], replace(data, patterns=None))
    below = None if part.below is None else rank_columns(part.below.astype(float))[1]
    return replace(part, below=below, weights=weights)


def _joined(informations: Sequence[Information]) -> Information:
    from scipy.linalg import block_diag  # slow to import

    lost, widths = block_diag(*(own.lost for own in informations)), np.concatenate([own.widths for own in informations])
    return Information(None, lost[lost.any(1)], widths)


def raw_covariance(problem: Problem, margins: Estimate, structure: Structure, fits: list[PairFit]) -> tuple[Any, Any]:
    """Of the pairs' raw values and then the margins'; and what the data determines of them."""
    layout, raw = problem.start.layout, margins.raw
    data, first, informations = _thinned(problem.data, structure), None, []
    if raw.size:
        first, information = staged_influence(data, margins, layout, problem.plan)
        informations.append(information)
    weights = data.row_weights.astype(float)
    table, own = influences(structure, fits, sources(data, problem.discrete, layout, raw, first), weights)
    table, informations = np.concatenate([table, *([first] * bool(raw.size))]), [*filter(None, own), *informations]
    return ((table * weights) @ table.T).astype(data.lower.dtype), _joined(informations) if informations else None
