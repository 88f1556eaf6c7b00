"""The rearrangement algorithm: order each column of a table against the sum of the others, until the rows even out.

Reference: Embrechts, Puccetti and Rüschendorf, Model uncertainty and VaR aggregation, 2013.
"""

from collections.abc import Sequence

import numpy as np

from jaxcop._models.risk.terms import Term

_MOST_SWEEPS = 40


def least_sum(terms: Sequence[Term], rows: int, offset: float, goal: float, precision: float) -> float:
    """The least row sum once rearranged, of the terms at t = (i + offset)/rows. A copula attains it if `offset` is 1.

    It stops at `goal`, or when some sweeps in a row gain less than `precision`.
    """
    random, t = np.random.default_rng(0), (np.arange(rows) + offset) / rows
    # The nudge keeps a cell that ends at a step on its own side of it.
    values = [term.at(t * (1 - 1e-13)) for term in terms]
    # No row needs more than this from one term, and a larger entry would round the others away.
    floor = sum(term.copies * term.q[-1] for term in terms)
    values = [np.minimum(own, own[-1] + 2 * (goal - floor) + 2 * precision * rows) for own in values]
    falling = [own for own, term in zip(values, terms, strict=True) for _ in range(term.copies)]
    table = np.stack([random.permutation(own) for own in falling])
    # Atoms tie, and the algorithm stalls unless the ties are broken afresh.
    has_ties = any(term.has_atoms for term in terms)
    best, idle = -np.inf, 0
    for _ in range(_MOST_SWEEPS):
        sums = table.sum(0)
        least = float(sums.min())
        best, idle = max(best, least), 0 if least > best + precision else idle + 1
        if best >= goal or idle > (6 if has_ties else 1):
            break
        for column, own in zip(table, falling, strict=True):
            sums -= column
            column[np.argsort(sums + precision * random.random(rows) if has_ties else sums)] = own
            sums += column
    return best
