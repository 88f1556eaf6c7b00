"""Labels with no order, as the answers to a tree of yes-or-no questions.

Each question is a coordinate of the copula, and those off a label's path are missing. So labels can differ in as many
directions as there are questions, which no single order of them would allow.
"""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop._numerics.lazy import special
from jaxcop._tables.columns.codings import Coding, Generator, places_in

MOST_QUESTIONS = 31
_FEWEST_ROWS = 3  # on each side of any question but the first


@dataclass(frozen=True)
class Tree(Coding):
    """`questions[k]` holds the places of the values that answer no, and of those that answer yes.

    A question comes after those on its path. Values that answer all alike are drawn in proportion to their `shares`.
    """

    values: tuple[float, ...]
    questions: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    shares: tuple[float, ...]

    @property
    def width(self) -> int:
        return len(self.questions)

    @cached_property
    def _answers(self) -> np.ndarray:
        answers = np.full((self.width, len(self.values)), np.nan)
        for k, sides in enumerate(self.questions):
            answers[k, list(sides[0])], answers[k, list(sides[1])] = 0, 1
        return answers

    @cached_property
    def _leaves(self) -> np.ndarray:
        """For each value, the first with the same answers."""
        _, firsts, places = np.unique(np.nan_to_num(self._answers, nan=2), True, True, axis=1)
        return firsts[places.ravel()]

    @property
    def _shares_of_leaves(self) -> np.ndarray:
        return np.array(self.shares) / np.bincount(self._leaves, self.shares)[self._leaves]

    def _leaf(self, answers: np.ndarray) -> np.ndarray:
        """For `[width, ...]`, any one value of the leaf that they lead to."""
        reached = np.zeros(answers.shape[1:], int)
        for own, answer, (no, yes) in zip(self._answers, answers, self.questions, strict=True):
            reached = np.where(np.isnan(own)[reached], reached, np.where(answer, yes[0], no[0]))
        return self._leaves[reached]

    def encode(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        places, is_unseen = places_in(self.values, x)
        log_shares = np.where(is_unseen, -np.inf, np.where(np.isnan(x), 0, np.log(self._shares_of_leaves)[places]))
        return np.where(np.isnan(x) | is_unseen, np.nan, self._answers[:, places]), log_shares

    def decode(self, coordinates: np.ndarray, rng: Generator) -> np.ndarray:
        assert rng is not None
        order = np.argsort(self._leaves, kind="stable")
        ends, leaves = np.cumsum(self._shares_of_leaves[order]), np.unique(self._leaves)
        levels = np.searchsorted(leaves, self._leaf(coordinates)) + rng.uniform(1e-9, 1 - 1e-9, coordinates.shape[1])
        return np.array(self.values)[order[np.searchsorted(ends, levels)]]

    def likeliest(self, answers: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """From answers `[width, rows, particles]` and the particles' shares."""
        count = len(self.values)
        slots = self._leaf(answers) + count * np.arange(len(shares))[:, None]
        votes = np.bincount(slots.ravel(), shares.ravel(), count * len(shares)).reshape(-1, count)
        return np.array(self.values)[(votes[:, self._leaves] * self._shares_of_leaves).argmax(1)]

    def with_shares_of(self, answers: np.ndarray) -> "Tree":
        """With each leaf as common as it is among complete answers `[width, rows]`."""
        counts = np.bincount(self._leaf(answers), minlength=len(self.values))[self._leaves] + 1e-3
        return replace(self, shares=tuple((counts * self._shares_of_leaves / answers.shape[1]).tolist()))

    def chances(self, scores: np.ndarray) -> list[float]:
        """Each question's chance of a no with which scores like these `[width, draws]` give the values their shares."""
        chances, reached, shares = [], np.zeros(scores.shape[1], int), np.array(self.shares)
        for own, z, (no, yes) in zip(self._answers, scores, self.questions, strict=True):
            is_asked, chance = ~np.isnan(own)[reached], shares[own == 0].sum() / shares[~np.isnan(own)].sum()
            edge = np.quantile(z[is_asked], chance) if 0 < is_asked.sum() < len(z) else special.ndtri(chance)
            chances.append(float(special.ndtr(edge)))
            reached = np.where(is_asked, np.where(z > edge, yes[0], no[0]), reached)
        return chances


def _best_split(members: np.ndarray, means: np.ndarray, counts: np.ndarray, fewest: int) -> tuple[float, Any] | None:
    """A cut across the direction in which the values' means differ most, and the sum of squares between its sides."""
    weights = counts[members]
    centred = means[members] - weights @ means[members] / weights.sum()
    direction = np.linalg.svd(centred * np.sqrt(weights)[:, None], full_matrices=False)[2][0]
    order = np.argsort(centred @ direction, kind="stable")
    before, sums = np.cumsum(weights[order])[:-1], np.cumsum((weights[:, None] * centred)[order], 0)[:-1]
    after = weights.sum() - before
    gains = np.where(np.minimum(before, after) >= fewest, (sums**2).sum(1) * (1 / before + 1 / after), -1)
    if gains.max(initial=-1) < 0:
        return None
    return gains.max(), tuple(tuple(sorted(side.tolist())) for side in np.split(members[order], [gains.argmax() + 1]))


def grown_tree(x: np.ndarray, features: list[np.ndarray]) -> Tree:
    """Values that are alike in the other columns' features stay together longest."""
    is_present = ~np.isnan(x)
    values, places, counts = np.unique(x[is_present], return_inverse=True, return_counts=True)
    sums: Any = [np.bincount(places, feature[is_present]) for feature in features] or [0.0 * counts]
    means = np.stack(sums, 1) / counts[:, None]
    questions: list[Any] = []
    offers: list[tuple[float, Any]] = []
    sides: Any = [range(len(values))]
    while len(questions) < MOST_QUESTIONS:
        for side in sides:
            if split := _best_split(np.array(side), means, counts, _FEWEST_ROWS if questions else 1):
                heapq.heappush(offers, (-split[0], split[1]))
        if not offers:
            break
        questions.append(sides := heapq.heappop(offers)[1])
    return Tree(tuple(values.tolist()), tuple(questions), tuple((counts / counts.sum()).tolist()))
