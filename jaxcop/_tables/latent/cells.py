"""What is known of normal scores, and draws from within it."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxcop._numerics.lazy import special

# Beyond this score a tail's probability underflows, and logarithms take over.
_FAR = -30.0


class Cells(NamedTuple):
    """`[coordinates, rows]` bounds. They are equal for a known score, and both infinite for a missing one."""

    low: np.ndarray
    high: np.ndarray

    @property
    def is_known(self) -> np.ndarray:
        return self.low == self.high

    @property
    def is_missing(self) -> np.ndarray:
        return np.isinf(self.low) & np.isinf(self.high)

    def of_rows(self, rows: Any) -> "Cells":
        return Cells(self.low[:, rows], self.high[:, rows])


def score_of(logit: np.ndarray) -> np.ndarray:
    return np.copysign(special.ndtri_exp(special.log_expit(-abs(logit))), logit)


def logit_of(score: np.ndarray) -> np.ndarray:
    log_tail = special.log_ndtr(-abs(score))
    return np.copysign(log_tail - np.log1p(-np.exp(log_tail)), score)


def edges_of(masses: np.ndarray) -> np.ndarray:
    """The scores that cut the line into cells with masses in these proportions."""
    below, above = np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)
    return np.copysign(special.ndtri(np.minimum(below, above) / masses.sum()), below - above)


def log_normal(z: np.ndarray) -> np.ndarray:
    return -z * z / 2 - math.log(2 * math.pi) / 2


def truncated(low: np.ndarray, high: np.ndarray, level: Any) -> tuple[np.ndarray, np.ndarray]:
    """A quantile of the normal law between two bounds, and the log of the mass there."""
    flips = low > -high  # so that the bounds lean to the lower tail, where probabilities keep their digits
    first, last, level = np.where(flips, -high, low), np.where(flips, -low, high), np.where(flips, 1 - level, level)
    before = special.ndtr(first)
    mass = special.ndtr(last) - before
    z, log_mass = special.ndtri(before + level * mass), np.log(mass)
    if (last < _FAR).any():
        log_last = special.log_ndtr(last)
        share = -np.expm1(special.log_ndtr(first) - log_last)
        z = np.where(last < _FAR, special.ndtri_exp(log_last + np.log1p((level - 1) * share)), z)
        log_mass = np.where(last < _FAR, log_last + np.log(share), log_mass)
    return np.where(flips, -1, 1) * np.clip(
        z, np.maximum(first, np.minimum(last, 0) - 9), np.minimum(last, 9)
    ), log_mass


def truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of that law. They only guide a proposal, so they are held in range where they cancel."""
    log_mass = truncated(low, high, 0.5)[1]
    at_low, at_high = (np.exp(log_normal(end) - log_mass) for end in (low, high))
    mean = np.clip(at_low - at_high, low, high)
    variance = 1 + np.where(at_low > 0, low * at_low, 0) - np.where(at_high > 0, high * at_high, 0) - mean**2
    return mean, np.clip(variance, 1e-6, np.clip((high - low) ** 2 / 12, 1e-6, 1))
