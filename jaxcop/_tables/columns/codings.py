"""How a column's floats become values of a copula's margins. Each coding is plain data, so that it can be saved."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

Generator = np.random.Generator | None


def places_in(values: tuple[float, ...], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's place among sorted values, or that of the nearest; and whether it is none of them."""
    table = np.array(values)
    places = np.searchsorted((table[1:] + table[:-1]) / 2, x).clip(0, len(table) - 1)
    # A value may have passed through single precision.
    return places, abs(table[places] - x) > np.minimum(2e-7 * abs(x), np.diff(table).min(initial=np.inf) / 1e3)


@dataclass(frozen=True)
class Coding:
    @property
    def width(self) -> int:
        """The number of coordinates."""
        return 1

    @property
    def grain(self) -> float:
        """The step to which draws are rounded, or 0."""
        return 0

    def encode(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """`[width, rows]` with NaN for what is not known, and what each row adds to the margins' log-likelihood."""
        raise NotImplementedError

    def decode(self, coordinates: np.ndarray, rng: Generator) -> np.ndarray:
        """Where the coordinates leave a choice, a random one; or with no generator, the likeliest."""
        raise NotImplementedError

    def between(self, low: float, high: float) -> tuple[float, float]:
        """A closed range of the column, as one of its coordinate."""
        raise NotImplementedError


@dataclass(frozen=True)
class Measure(Coding):
    """The coordinate is (x − origin)/unit. Draws are rounded to whole steps from the origin, or to decimals."""

    origin: float = 0.0
    unit: float = 1.0
    step: float | None = None
    decimals: int | None = None
    least: float | None = None
    most: float | None = None

    @property
    def grain(self) -> float:
        return self.step or (0 if self.decimals is None else 10.0**-self.decimals)

    def encode(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        return ((x - self.origin) / self.unit)[None], 0.0

    def decode(self, coordinates: np.ndarray, rng: Generator) -> np.ndarray:
        x = coordinates[0] * self.unit
        x = self.origin + (np.rint(x / self.step) * self.step if self.step else x)
        x = x if self.decimals is None else np.where(coordinates[0] == 0, x, np.round(x, self.decimals))
        return x.clip(-math.inf if self.least is None else self.least, self.most) + 0.0

    def between(self, low: float, high: float) -> tuple[float, float]:
        if step := self.grain:  # everything that rounds into the range
            start = self.origin if self.step else 0
            low = start + step * (np.ceil((low - start) / step - 1e-9) - 0.5)
            high = start + step * (np.floor((high - start) / step + 1e-9) + 0.5)
        return (low - self.origin) / self.unit, (high - self.origin) / self.unit


@dataclass(frozen=True)
class Lattice(Coding):
    """Whole steps from the origin, as levels from 0 to `top`.

    The top level, and the bottom one if it is open, stands for all beyond it too, with a geometric law of mean `reach`.
    """

    origin: float
    step: float
    top: int
    is_open_below: bool
    reach: float

    @property
    def grain(self) -> float:
        return self.step

    def encode(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        exact = (x - self.origin) / self.step
        levels = np.rint(exact).clip(0, self.top)
        beyond, is_end = abs(exact - levels), (levels == self.top) | ((levels == 0) & self.is_open_below)
        log_shares = np.where(is_end, -math.log1p(self.reach) - beyond * math.log1p(1 / self.reach), 0)
        is_impossible = (exact % 1 > 0) | (~is_end & (beyond > 0))
        return levels[None], np.where(is_impossible, -np.inf, log_shares)

    def decode(self, coordinates: np.ndarray, rng: Generator) -> np.ndarray:
        levels = coordinates[0]
        outward = 1.0 * (levels == self.top) - ((levels == 0) & self.is_open_below)
        beyond = rng.geometric(1 / (1 + self.reach), len(levels)) - 1 if rng else 0
        return self.origin + self.step * (levels + outward * beyond)

    def between(self, low: float, high: float) -> tuple[float, float]:
        first, last = (low - self.origin) / self.step, (high - self.origin) / self.step
        return min(first, self.top), max(last, 0) if self.is_open_below else last


@dataclass(frozen=True)
class Listed(Coding):
    """The coordinate is a value's place in a sorted list."""

    values: tuple[float, ...]

    def encode(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        places, is_unseen = places_in(self.values, x)
        return np.where(np.isnan(x), np.nan, places)[None], np.where(is_unseen, -np.inf, 0)

    def decode(self, coordinates: np.ndarray, rng: Generator) -> np.ndarray:
        return np.array(self.values)[coordinates[0].astype(int).clip(0, len(self.values) - 1)]

    def between(self, low: float, high: float) -> tuple[float, float]:
        return float(np.searchsorted(self.values, low)), float(np.searchsorted(self.values, high, "right") - 1)


@dataclass(frozen=True)
class LeftOut(Coding):
    """A column with no coordinate. Its `reason` is "identifier", "constant", or why it stays missing."""

    reason: str
    value: float | None = None  # the constant, or the first number of an identifier

    @property
    def width(self) -> int:
        return 0

    def decode(self, coordinates: np.ndarray, rng: Generator) -> np.ndarray:
        values = np.full(coordinates.shape[1], np.nan if self.value is None else self.value)
        return values + np.arange(len(values)) * (self.reason == "identifier")
