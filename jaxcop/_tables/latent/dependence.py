"""A copula of normal scores, and what it says of rows that are partly hidden.

Any copula but the Gaussian reweights the particles of a Gaussian one with its own correlations.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.execution.row_blocks import RowBlocks
from jaxcop._core.execution.side_by_side import side_by_side
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.point import Point
from jaxcop._numerics.lazy import special
from jaxcop._tables.latent.cells import Cells, logit_of
from jaxcop._tables.latent.particles import Posterior

# A row is tried with more particles until its weights' mean has a relative error within the tolerance.
_GROWTH, _MOST_PARTICLES, _POOR = 8, 4096, 0.3
_ENTRIES_AT_ONCE, _BLOCK = 2**19, 4096
# From rows' scores `[rows, coordinates, particles]` and the particles' shares `[rows, particles]`, their answers.
Summary = Callable[[np.ndarray, np.ndarray], np.ndarray]


@jit_wide
def _log_densities(copula: Copula, logits: Array) -> Array:
    return jax.vmap(lambda row: copula._log_prob(Point.from_logit(row)), 1)(logits)


@cache
def _even_noise(dim: int, count: int) -> np.ndarray:
    """Sobol points in opposite pairs. They are the same for every row, so no answer depends on the other rows."""
    from scipy.stats import qmc  # slow to import

    half = special.ndtri(qmc.Sobol(dim, rng=0).random(count // 2).T) if count > 2 else np.zeros((dim, 1))
    return np.stack([half, -half], -1).reshape(1, dim, count)


def _widened(noise: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Noise of which a quarter is wider, for tails heavier than the Gaussian's, and the logs of its weights."""
    counts = counts[:, None]
    stretch = 1 + 2 / np.maximum(counts, 1)
    noise = noise * np.where(4 * np.arange(noise.shape[2]) < noise.shape[2], stretch, 1)[:, None]
    squares = (noise**2 * (np.arange(noise.shape[1]) < counts)[..., None]).sum(1)
    return noise, -np.logaddexp(np.log(0.75), np.log(0.25) + squares * (1 - stretch**-2) / 2 - counts * np.log(stretch))


class Dependence(NamedTuple):
    """With no `copula`, it is the Gaussian one."""

    correlation: np.ndarray
    copula: Copula | None = None

    def log_ratio(self, scores: np.ndarray) -> np.ndarray:
        """Of the copula's density to the Gaussian's, at `[coordinates, points]`."""
        assert self.copula is not None
        blocks, shared = RowBlocks(scores.shape[1], _BLOCK), self.copula._shared(None)
        own = blocks.join(
            [_log_densities(shared, block) for block in blocks.split(logit_of(scores).astype(shared._dtype))]
        )
        excess = (np.linalg.inv(self.correlation) - np.eye(len(scores))) @ scores
        return own + ((excess * scores).sum(0) + np.linalg.slogdet(self.correlation)[1]) / 2

    def simulated(self, rows: int, rng: np.random.Generator, given: dict[int, Any] | None = None) -> np.ndarray:
        """Scores `[coordinates, rows]`. Only another copula than the Gaussian takes given probabilities."""
        if self.copula is None:
            return np.linalg.cholesky(self.correlation) @ rng.standard_normal((len(self.correlation), rows))
        key = jax.random.key(rng.integers(2**31))
        return special.ndtri(np.asarray(self.copula.sample(key, rows, given), float).T)

    def sample(self, cells: Cells, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Like `draws`. One condition on a few coordinates is left to the copula, as weights would vary too much."""
        if cells.is_missing.all():
            return self.simulated(rows, rng)
        if self.copula is None or cells.low.shape[1] > 1 or not cells.is_missing.any():
            return self.draws(cells, rows, rng)
        low, high = (special.ndtr(end[:, 0]).tolist() for end in cells)
        axes = np.flatnonzero(~cells.is_missing).tolist()
        return self.simulated(rows, rng, {j: low[j] if low[j] == high[j] else Interval(low[j], high[j]) for j in axes})

    def log_masses(self, cells: Cells) -> np.ndarray:
        """Each row's likelihood under the copula."""
        return self._settled(cells, cells.low.shape[1], None, 32, 0.03, None)

    def summaries(self, cells: Cells, summary: Summary) -> np.ndarray:
        return self._settled(cells, cells.low.shape[1], summary, 64 if self.copula is None else 512, 0.05, None)

    def draws(self, cells: Cells, rows: int, rng: np.random.Generator) -> np.ndarray:
        """`[coordinates, rows]`, from cells of as many rows or of one."""
        return self._settled(cells, rows, None, 16, 0.1, rng).T

    def _settled(
        self, cells: Cells, rows: int, summary: Summary | None, count: int, tolerance: float, rng: Any
    ) -> np.ndarray:
        if not (rows and len(cells.low)):
            return np.zeros((rows, len(cells.low)) if rng else rows)
        is_cut = ~cells.is_known & ~cells.is_missing
        is_exact = is_cut.sum(0).max() <= 1 if self.copula is None else cells.is_known.all()
        count = 2 if is_exact and summary is None else count
        pending, answers = np.arange(rows), None
        while len(pending) and count <= _MOST_PARTICLES:
            tasks = [
                partial(self._answer, own, size, summary, count, rng and rng.spawn(1)[0])
                for own, size in _chunks(cells, pending, count)
            ]
            found, errors = map(np.concatenate, zip(*side_by_side(tasks, "rows"), strict=True))
            answers = found if answers is None else answers
            answers[pending], poor = found, pending[errors > _POOR]
            pending, count = pending[errors > tolerance], count * _GROWTH
        if len(poor):
            warnings.warn(
                f"The answers for {len(poor)} row(s), the first being row {poor[0]}, rest on a few weighted draws, "
                "because this copula is far from Gaussian there. Check those rows, or fit the Gaussian copula.",
                RuntimeWarning,
                stacklevel=6,
            )
        assert answers is not None
        return answers

    def _answer(
        self, cells: Cells, rows: int, summary: Summary | None, count: int, rng: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """A draw if there is a generator, or else a summary, or else the log-mass; and its error."""
        posterior = Posterior.of(self.correlation, cells)
        hidden = posterior.mean.shape[1]
        noise = rng.standard_normal((rows, hidden, count)) if rng else _even_noise(len(cells.low), count)[:, :hidden]
        if self.copula is None:
            white, log_weights = posterior.draw(noise)
        else:
            noise, correction = _widened(noise, posterior.counts)
            white, log_weights = posterior.draw(noise)
            points = np.moveaxis(posterior.scores(white), 1, 0).reshape(len(self.correlation), -1)
            log_weights += correction + self.log_ratio(points).reshape(rows, count)
        top = log_weights.max(1)
        weights = np.where(top[:, None] == -np.inf, 1, np.exp(log_weights - top[:, None]))
        shares = weights / weights.sum(1, keepdims=True)
        errors = np.sqrt(np.maximum((shares**2).sum(1) - 1 / count, 0))
        errors = np.where(np.isfinite(top) | (posterior.counts == 0), errors, np.inf)
        if rng:
            chosen = (shares / rng.standard_exponential(shares.shape)).argmax(1)
            return posterior.scores(white[np.arange(rows), :, chosen][..., None])[..., 0], errors
        return summary(posterior.scores(white), shares) if summary else top + np.log(weights.mean(1)), errors


def _chunks(cells: Cells, rows: np.ndarray, particles: int) -> Iterator[tuple[Cells, int]]:
    dim, is_shared = len(cells.low), cells.low.shape[1] == 1
    size = max(1, _ENTRIES_AT_ONCE // (dim * max(particles, 0 if is_shared else dim)))
    for start in range(0, len(rows), size):
        own = rows[start : start + size]
        yield cells if is_shared else cells.of_rows(own), len(own)
