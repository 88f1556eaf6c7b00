"""Hundreds of small likelihoods, maximised side by side on the host, so that each step is one call for them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_MOST_STEPS = 200
# As good as the edge of the domain: about 1e-7 from a bound, or above 8e6.
_FARTHEST = 300.0
# Over a move of more than this share of a raw value's size, the curvature changes too much to carry over.
_LONG_MOVE = 0.1
_CONVERGED, _TRUSTED_GAIN = 1e-3, 1e-6


class Scores(NamedTuple):
    """For each of some problems: the log-likelihood, its gradient, and the sum of its rows' gradients' squares."""

    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices * vectors[:, None]).sum(-1)


def _outer_over(vectors: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * (vectors / divisors[:, None])[:, None]


class Lockstep:
    """Fisher's scoring while moves are long, since it follows the raw scale's bends, and BFGS once they are short.

    It climbs the nearest peak, and would stay on a saddle. `evaluate(problems, raw)` gives their `Scores`, and
    `noise` is the relative error of a row's term.
    """

    def __init__(
        self, evaluate: Callable[[np.ndarray, np.ndarray], Scores], start: np.ndarray, lowest: np.ndarray, noise: float
    ) -> None:
        count, size = start.shape
        self._evaluate, self._lowest, self._noise = evaluate, np.maximum(lowest, -_FARTHEST), noise
        self.raw = np.clip(start, self._lowest, _FARTHEST)
        self.value, self.gain = np.full(count, -np.inf), np.full(count, np.inf)
        self._gradient, self._step, self._move = (np.zeros((count, size)) for _ in range(3))
        self._curvature, self._tries = np.zeros((count, size, size)), np.zeros(count, int)
        self._has_met_wall = np.zeros(count, bool)

    @property
    def walled(self) -> np.ndarray:
        """For each problem, whether its likelihood kept rising up to where it stops being finite."""
        return self._has_met_wall & (self._tries >= _MOST_STEPS) & np.isfinite(self.value) & (self.gain >= _CONVERGED)

    @property
    def converged(self) -> np.ndarray:
        """With one parameter a wall is the optimum. With more, a better point may lie along it."""
        return (self.gain < _CONVERGED) | (self.walled & (self.raw.shape[1] == 1))

    @property
    def at_edge(self) -> np.ndarray:
        """For each raw value, whether it is at a bound or still running away."""
        is_leaving = (self._step * self.raw > 0.05 * self.raw**2) & (abs(self.raw) > 4)
        return is_leaving | (self.raw <= self._lowest) | (abs(self.raw) >= _FARTHEST / 4) | self.walled[:, None]

    def peak(self, problem: int) -> tuple[np.ndarray, float]:
        """The raw values and the value, after a last step if that is short enough to be taken on trust."""
        raw, move = self.raw[problem], self._move[problem]
        if self.gain[problem] < _TRUSTED_GAIN and (abs(move) < 1e-2).all():
            return raw + move, self.value[problem] + self._gradient[problem] @ move / 2
        return raw.copy(), self.value[problem]

    def run(self, problems: np.ndarray, tolerance: float) -> None:
        """Until the next step promises each of these problems a gain below the tolerance. It can be resumed."""
        while (problems := problems[(self.gain[problems] > tolerance) & (self._tries[problems] < _MOST_STEPS)]).size:
            trial = self.raw[problems] + self._move[problems]
            found = self._evaluate(problems, trial)
            is_finite = np.isfinite(found.value + found.information.sum((1, 2)))
            accepted = is_finite & (found.value >= self.value[problems] - self._noise * (1 + abs(found.value)))
            self._tries[problems] += 1
            self._has_met_wall[problems] |= ~is_finite
            self._advance(problems[accepted], trial[accepted], Scores(*(x[accepted] for x in found)))
            problems = np.setdiff1d(problems, self._retreat(problems[~accepted]), assume_unique=True)

    def _retreat(self, problems: np.ndarray) -> np.ndarray:
        """It returns those that are stuck."""
        self._move[problems] /= 4
        self._tries[stuck := problems[(abs(self._move[problems]) < 1e-9).all(1)]] = _MOST_STEPS
        return stuck

    def _advance(self, problems: np.ndarray, raw: np.ndarray, found: Scores) -> None:
        move, change = self._move[problems], self._gradient[problems] - found.gradient
        bend, size = (move * change).sum(1), raw.shape[1]
        is_fresh = (bend <= 0) | (abs(move) > _LONG_MOVE * (1 + abs(raw))).any(1)
        curvature = np.where(is_fresh[:, None, None], found.information, self._curvature[problems])
        pushed = _times(curvature, move)
        updated = curvature + _outer_over(change, bend) - _outer_over(pushed, (pushed * move).sum(1))
        is_learnt = (bend > 0) & (abs(move) < 5 * _LONG_MOVE * (1 + abs(raw))).all(1) & np.isfinite(updated).all((1, 2))
        curvature = np.where(is_learnt[:, None, None], updated, curvature)

        is_held = np.where(found.gradient < 0, raw <= self._lowest, raw >= _FARTHEST)
        step = self._solved(curvature, found.gradient, is_held)
        longest = 2 + abs(raw)
        if size > 1 and (is_long := abs(step) > longest).any():
            # One raw value on its way to an edge must not hold back the others.
            outward = np.where(is_long & (step * found.gradient > 0), np.sign(step) * longest, 0)
            step = outward + self._solved(
                curvature, found.gradient - _times(curvature, outward), is_held | (outward != 0)
            )
        step /= np.maximum((abs(step) / longest).max(1, keepdims=True, initial=0), 1)
        self.raw[problems], self.value[problems], self._gradient[problems] = raw, found.value, found.gradient
        self._curvature[problems], self._step[problems] = curvature, step
        self._move[problems] = np.clip(raw + step, self._lowest, _FARTHEST) - raw
        self.gain[problems] = abs(found.gradient * step).sum(1) if size <= 2 else abs((found.gradient * step).sum(1))

    @staticmethod
    def _solved(curvature: np.ndarray, gradient: np.ndarray, is_held: np.ndarray) -> np.ndarray:
        diagonal = np.diagonal(curvature, axis1=1, axis2=2)
        scale = np.where(is_held | (diagonal <= 0), 0, abs(diagonal) ** -0.5)
        if gradient.shape[1] == 1:
            return gradient * scale**2
        scaled = curvature * scale[:, None] * scale[:, :, None] + 1e-9 * np.eye(gradient.shape[1])
        return scale * np.linalg.solve(scaled, (scale * gradient)[..., None])[..., 0]
