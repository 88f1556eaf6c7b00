"""Data that is well formed, but that no density fits."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxcop._core.derived.incomplete_rows import MISSING, OBSERVED
from jaxcop._frames.table import Table
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.data.ranks import rank_columns

# Fewer complete rows among incomplete ones could be in order by chance.
_CONVINCING_ROWS = 10


def _on_host(table: Table, data: Observations) -> bool:
    return table.on_host and all(isinstance(part, np.ndarray | None) for part in (data.weights, data.codes))


def _decisive_rows(table: Table, data: Observations) -> np.ndarray | None:
    """The complete rows that have weight, unless others could contradict their order."""
    if data.codes is None:
        return table.values if data.weights is None else table.values[data.weights > 0]
    rows = table.values[(data.codes == OBSERVED).all(1) & (data.weights is None or data.weights > 0)]
    return rows if len(rows) >= _CONVINCING_ROWS and np.isin(data.codes, (OBSERVED, MISSING)).all() else None


def refuse_perfect_dependence(table: Table, data: Observations, is_discrete: Sequence[bool]) -> None:
    """Raise for two continuous columns that are monotone in each other, which drive any density to a limit."""
    if not _on_host(table, data) or (rows := _decisive_rows(table, data)) is None:
        return
    # Such columns order neighbouring rows alike, which a few rows test cheaply.
    steps, alike = np.sign(np.diff(rows[:200], axis=0)).astype(np.int8).T, defaultdict(list)
    for k in np.flatnonzero(np.logical_not(is_discrete)).tolist():
        alike[min(steps[k].tobytes(), (-steps[k]).tobytes())].append(k)
    for i, j in (pair for columns in alike.values() for pair in itertools.combinations(columns, 2)):
        ranks = rank_columns(rows[:, [i, j]])[0]
        if min(np.ptp(ranks[:, 0] - ranks[:, 1]), np.ptp(ranks.sum(1))) < 1e-12:
            raise ValueError(
                f"The data's {table.column(i)} and {table.column(j)} are perfectly dependent, so no density fits "
                "them. Drop one of the two; their copula is Comonotone or Countermonotone."
            )
