"""A linear program that settles whether a few terms can always reach a goal. It sees atoms, as `ceiling` does not.

A pattern is a value for each term, whose sum reaches the goal. The program gives patterns as much probability as the
margins can supply, and a total of 1 is a copula. Its dual puts a price on each term's values: if every pattern costs
more than the terms' mean prices add up to, there is no copula. Patterns are generated as the prices call for them.

Prices are linear between knots. That loses nothing if each atom is a knot. Otherwise a proof that the goal is out of
reach still holds, but the patterns are only a start for the rearrangement algorithm.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcop._models.risk.terms import Patterns, Term, by_term

MOST_TERMS = 12
_FIRST_KNOTS, _MOST_KNOTS, _ROUGH_BINS, _MOST_BINS = 24, 320, (400, 3200), 2**17
# In sums compared, and the like for the solver's steps: about ten seconds.
_MOST_EFFORT = 3e9
# Masses are scaled up, since the solver's tolerances are absolute.
_SUPPLY = 1e3


class _Scale(NamedTuple):
    """A term's excess over its least value: knots, their shares of its mass, and whether any lies above each."""

    knots: np.ndarray
    masses: np.ndarray
    is_gap: np.ndarray
    copies: int


def _places(knots: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knot at or below each value, and the share of the way to the next."""
    shares, whole = np.modf(np.interp(x, knots, np.arange(len(knots))))
    return whole.astype(int), shares


def _first_knots(term: Term, enough: float) -> np.ndarray:
    """Every atom if there are few. Otherwise some evenly spaced in value and in probability, and the telling atoms."""
    values = np.unique(np.minimum(term.q - term.q[-1], enough))
    if len(values) <= _MOST_KNOTS:
        return values
    even = np.linspace(0, 1, _FIRST_KNOTS + 1)
    chosen = [values[:-1].searchsorted(np.concatenate([even * values[-1], term.at(even) - term.q[-1]]))]
    if term.has_atoms:
        jumps, outermost = np.flatnonzero(np.diff(values) > values[-1] / _FIRST_KNOTS / 4), np.arange(_FIRST_KNOTS)
        chosen += [jumps, jumps + 1, outermost, len(values) - 1 - outermost]
    return values[np.unique(np.concatenate(chosen))]


def _scale_of(term: Term, knots: np.ndarray) -> _Scale:
    t = np.union1d(term.t, np.interp(-knots, term.q[-1] - term.q, term.t))
    lower, shares = _places(knots, term.at((t[:-1] + t[1:]) / 2) - term.q[-1])
    masses, raised = (np.bincount(lower, np.diff(t) * part, len(knots)) for part in (1, shares))
    return _Scale(knots, masses - raised + np.roll(raised, 1), raised < 1e-15, term.copies)


def _with_knots(term: Term, scale: _Scale, values: np.ndarray) -> _Scale:
    if not len(values) or len(scale.knots) > _MOST_KNOTS or scale.is_gap.all():
        return scale
    return _scale_of(term, np.union1d(scale.knots, values.clip(0, scale.knots[-1])))


def _refined(term: Term, scale: _Scale, asked: np.ndarray, dealt: np.ndarray, gap: float) -> _Scale:
    """With knots at and just below the values that the term falls furthest short of, so that a price can jump there."""
    short = (asked - (dealt - term.q[-1])).ravel()
    values = asked.ravel()[np.argsort(-short)[: np.sum(short > gap / 2)]]
    values = values[np.sort(np.unique(values // gap, return_index=True)[1])[: _FIRST_KNOTS // 2]]
    return _with_knots(term, scale, np.concatenate([values, values - gap / 2]))


def _front(scales: Sequence[_Scale], prices: Sequence[np.ndarray], goal: float, step: float, is_proof: bool) -> Any:
    """Sums of one knot from each scale that no larger sum undercuts, with their costs and the knots.

    Of sums within a step of each other the cheapest is kept. For a proof it is credited with the most that they reach.
    """
    sums: np.ndarray = np.zeros(1)
    costs, values = np.zeros(1), np.zeros((1, 0))
    for scale, own in zip(scales, prices, strict=True):
        useful = np.flatnonzero(np.append(np.diff(own) > 0, True))
        sums, costs = np.minimum(np.add.outer(sums, scale.knots[useful]), goal), np.add.outer(costs, own[useful])
        sums, costs = sums.ravel(), costs.ravel()
        bins = np.ceil(sums / step).astype(int)
        least, winners = np.full(bins.max() + 2, np.inf), np.zeros(bins.max() + 1, int)
        np.minimum.at(least, bins, costs)
        tops = np.flatnonzero(costs == least[bins])
        winners[bins[tops]] = tops
        kept = np.flatnonzero(least[:-1] < np.minimum.accumulate(least[::-1])[-2::-1])
        before, knot = np.divmod(winners[kept], len(useful))
        sums, costs = kept * step if is_proof else sums[winners[kept]], least[kept]
        values = np.column_stack([values[before], scale.knots[useful[knot]]])
    return sums, costs, values


def _cheapest(
    scales: Sequence[_Scale], prices: Sequence[np.ndarray], goal: float, step: float, is_proof: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Cheap patterns and their costs. In the cheapest of all, every term but one is at a knot; each has its turn."""
    owners = np.repeat(np.arange(len(scales)), [scale.copies for scale in scales])
    turns = [k for k, scale in enumerate(scales) if not (is_proof and scale.is_gap.all())] or [0]
    patterns, totals = [], []
    for k in turns:
        (knots, _, is_gap, _), slot = scales[k], owners.searchsorted(k)
        others = np.delete(owners, slot).tolist()
        sums, costs, values = _front([scales[j] for j in others], [prices[j] for j in others], goal, step, is_proof)
        needed = np.maximum(goal - sums, 0)
        lower, shares = _places(knots, needed)
        upper = lower + (shares > 0)
        own = np.where(is_gap[lower], knots[upper], needed)
        costs = np.where(needed > knots[-1], np.inf, costs + np.interp(own, knots, prices[k]))
        order = np.argsort(costs)[: np.isfinite(costs).sum()]
        best = order[np.unique(upper[order], return_index=True)[1]]
        patterns.append(np.insert(values[best], slot, own[best], 1))
        totals.append(costs[best])
    return np.concatenate(patterns), np.concatenate(totals)


def _solved(scales: Sequence[_Scale], patterns: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray, float]:
    """The patterns' best weights, the knots' prices, what each pattern costs at those, and the effort spent."""
    from scipy import optimize, sparse  # slow to import, and rarely needed

    uses, trades = [], []
    for scale, own in zip(scales, by_term(scales, patterns), strict=True):
        (lower, shares), count = _places(scale.knots, own.ravel()), len(scale.knots)
        cells = np.concatenate([lower, lower + 1]), np.tile(np.arange(len(own)).repeat(scale.copies), 2)
        # The least value is free, and a larger one can stand in for a smaller.
        uses.append(sparse.csr_array((np.concatenate([1 - shares, shares]), cells), (count + 1, len(own)))[1:-1])
        trades.append(sparse.csr_array(np.eye(count - 1) - np.eye(count - 1, k=1)))
    use, supply = sparse.vstack(uses), np.concatenate([scale.copies * scale.masses[1:] for scale in scales])
    matrix, gains = sparse.hstack([use, sparse.block_diag(trades)]), np.repeat([1.0, 0.0], use.shape[::-1])
    options = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9, "presolve": False}
    found = optimize.linprog(-gains, matrix, _SUPPLY * supply, method="highs-ds", options=options)
    effort = 1e6 + 10.0 * found.nit * sum(matrix.shape)
    if not found.success:
        return np.zeros(len(patterns)), [0 * scale.knots for scale in scales], np.zeros(len(patterns)), effort
    prices = np.split(-found.ineqlin.marginals, np.cumsum([trade.shape[0] for trade in trades[:-1]]))
    rising = [np.maximum.accumulate(np.append(0, own)) for own in prices]
    return found.x[: len(patterns)] / _SUPPLY, rising, -found.ineqlin.marginals @ use, effort


class Program:
    """It keeps its knots and patterns from one goal to the next."""

    def __init__(self, terms: Sequence[Term], high: float) -> None:
        self.terms, self.floor = terms, sum(term.copies * term.q[-1] for term in terms)
        self.scales = [_scale_of(term, _first_knots(term, high - self.floor)) for term in terms]
        self.pool, self.effort = np.zeros((0, sum(term.copies for term in terms))), 0.0

    def _cheapest(self, prices: list[np.ndarray], goal: float, step: float, is_proof: bool) -> Any:
        knots, count = np.mean([len(own) for own in prices]), self.pool.shape[1]
        self.effort += len(prices) * knots * np.minimum(knots ** np.arange(count - 1), goal / step).sum() / 4
        return _cheapest(self.scales, prices, goal, step, is_proof)

    def _attempt(self, goal: float, step: float) -> tuple[bool, Patterns | None]:
        """Whether the goal is proved out of reach; and if it is not, the best patterns found."""
        prices, best = [scale.knots / goal for scale in self.scales], None
        self.pool = self.pool[self.pool.sum(1) >= goal - self.pool.shape[1] * step]
        while self.effort < _MOST_EFFORT:
            worth = sum(scale.copies * scale.masses @ own for scale, own in zip(self.scales, prices, strict=True))
            for bins in (*_ROUGH_BINS, np.inf):  # a finer search is for when a rough one finds nothing cheap
                fresh, costs = self._cheapest(prices, goal, max(goal / bins, step), bins == np.inf)
                if (least := costs.min(initial=np.inf)) < worth:
                    break
            if least > worth * (1 + 1e-12):
                return True, None
            patterns = np.concatenate([self.pool, fresh if best is None else fresh[costs < 1]])
            weights, prices, costs, effort = _solved(self.scales, patterns)
            size, total, is_used = sum(map(len, prices)), weights.sum(), weights > 0
            self.pool, self.effort = patterns[np.lexsort([costs, ~is_used])[: 3 * size]], self.effort + effort
            best = Patterns(patterns[is_used], weights[is_used] / total) if total else None
            if not 0 < total < 1 - 1e-11:
                break
        return False, best

    def focus_on(self, worst: np.ndarray) -> None:
        """Add knots among the values in a table's worst rows, where the obstacle is likely to be."""
        for k, (term, own) in enumerate(zip(self.terms, by_term(self.terms, worst), strict=True)):
            values = np.quantile(own, np.linspace(0, 1, _FIRST_KNOTS + 1), method="nearest")
            self.scales[k] = _with_knots(term, self.scales[k], values - term.q[-1])

    def narrowed(self, low: float, high: float, allowed: float) -> tuple[float, float, Patterns | None]:
        """A bracket no wider than this one, and the patterns that seemed to come highest."""
        gap, likely, best = 0.6 * allowed, low, None
        goal, step = low + gap, max(gap / self.pool.shape[1] / 4, (high - self.floor) / _MOST_BINS)
        while high - low > allowed and high - likely > gap * 1.01 and self.effort < _MOST_EFFORT:
            is_beyond, found = self._attempt(goal - self.floor, step)
            likely, high = (likely, goal) if is_beyond else (goal, high)
            if found is not None:
                best, dealt = found, found.dealt(self.terms)
                low, parts = max(low, dealt.sum(1).min()), (by_term(self.terms, x) for x in (found.values, dealt))
                self.scales = list(map(partial(_refined, gap=gap), self.terms, self.scales, *parts))
            goal = max((likely + high) / 2, likely + gap)
        return low, high, best
