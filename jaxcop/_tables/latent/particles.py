"""Weighted draws of each row's hidden scores, under a Gaussian copula.

Known scores are conditioned on exactly. The intervals are then drawn one after another, each from a normal law that
expectation propagation has bent toward the intervals still to come, so the weights are nearly equal. Given those, the
missing scores are exactly normal. Every row has an order of its own, so patterns of cells cost nothing.
"""

from typing import NamedTuple

import numpy as np

from jaxcop._numerics.lazy import special
from jaxcop._tables.latent.cells import Cells, log_normal, truncated, truncated_moments

_PROPAGATIONS, _DAMPING = 5, 0.7


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _sites(factor: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The precision and pull of normal factors that stand in for the intervals on `factor @ noise`."""
    precision, pull = np.zeros_like(low), np.zeros_like(low)
    variance, mean = (factor**2).sum(-1), np.zeros_like(low)
    for step in range(_PROPAGATIONS if low.shape[1] > 1 else 0):
        if step:
            spread = np.linalg.solve(_curvature(factor, precision), factor.mT)
            variance, mean = (factor * spread.mT).sum(-1), _times(factor, _times(spread, pull))
        others = np.maximum(1 / variance - precision, 1)
        centre, width = (mean / variance - pull) / others, others**-0.5
        shift, share = truncated_moments((low - centre) / width, (high - centre) / width)
        precision += _DAMPING * (others * (1 / share - 1) - precision)
        pull += _DAMPING * (others * ((centre + width * shift) / share - centre) - pull)
    return precision, pull


def _curvature(factor: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.eye(factor.shape[-1]) + factor.mT @ (precision[..., None] * factor)


class Posterior(NamedTuple):
    """Arrays have the rows first. The hidden scores are `mean + factor @ noise`, intervals first, and padded."""

    known: np.ndarray
    log_density: np.ndarray  # of the known scores' copula
    places: np.ndarray  # each coordinate's among the hidden, or a negative number
    mean: np.ndarray
    factor: np.ndarray
    low: np.ndarray  # the intervals, less the mean
    high: np.ndarray

    @staticmethod
    def of(correlation: np.ndarray, cells: Cells) -> "Posterior":
        low, high, is_known, dim = cells.low.T, cells.high.T, cells.is_known.T, len(correlation)
        is_cut, counts, rows = ~is_known & ~cells.is_missing.T, is_known.sum(1), np.arange(len(low))[:, None]
        order = np.argsort(
            np.where(is_known, -1, np.where(is_cut, special.ndtr(high) - special.ndtr(low), 2)), 1, "stable"
        )
        factor = np.linalg.cholesky(correlation[order[:, :, None], order[:, None]])
        known = np.where(is_known, low, 0)
        scores, white, leads = known[rows, order], np.zeros_like(known), np.arange(dim) < counts[:, None]
        for k in range(counts.max()):
            white[:, k] = leads[:, k] * (scores[:, k] - (factor[:, k, :k] * white[:, :k]).sum(1)) / factor[:, k, k]
        log_density = ((scores**2 - white**2) / 2 - leads * np.log(factor.diagonal(0, 1, 2))).sum(1)

        slots = counts[:, None] + np.arange(dim - counts.min())
        is_real, slots, cuts = slots < dim, np.minimum(slots, dim - 1), is_cut.sum(1).max()
        hidden = np.where(is_real[..., None], factor[rows[..., None], slots[..., None], slots[:, None]], 0)
        hidden = np.tril(hidden) + np.eye(slots.shape[1]) * ~is_real[..., None]
        mean = _times(factor, white)[rows, slots]
        low, high = (
            np.where(is_real, end[rows, order[rows, slots]] - mean, far)[:, :cuts]
            for end, far in ((low, -np.inf), (high, np.inf))
        )
        return Posterior(known, log_density, np.argsort(order, 1) - counts[:, None], mean, hidden, low, high)

    @property
    def counts(self) -> np.ndarray:
        """Of each row's hidden scores."""
        return (self.places >= 0).sum(1)

    def draw(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From normal noise `[rows, hidden, particles]`, the whitened draws and the logs of their weights.

        The mean weight is the row's mass. Either the noise or the posterior may have one row for all.
        """
        cuts, rows = self.low.shape[1], max(len(noise), len(self.low))
        white = np.broadcast_to(noise, (rows, *noise.shape[1:])).copy()
        log_weights = np.broadcast_to(self.log_density[:, None], (rows, noise.shape[2])).copy()
        if not cuts:
            return white, log_weights
        factor = self.factor[:, :cuts, :cuts]
        precision, pull = _sites(factor, self.low, self.high)
        curvature = _curvature(factor, precision)
        centre = np.linalg.solve(curvature, _times(factor.mT, pull)[..., None])[..., 0]
        root = np.linalg.cholesky(curvature[:, ::-1, ::-1])[:, ::-1, ::-1].mT  # lower, and root.T @ root is that
        aim, both = _times(root, centre), np.stack([root, factor], 2)
        for k in range(cuts):
            bent, offset = np.moveaxis(both[:, k, :, :k] @ white[:, :k], 1, 0)
            own, scale, tight, toward = (
                x[:, None] for x in (root[:, k, k], factor[:, k, k], precision[:, k], pull[:, k])
            )
            # The law of this draw under the later intervals' factors, without its own.
            stiffness = np.maximum(own**2 - tight * scale**2, 1)
            mean = (own * (aim[:, k, None] - bent) - scale * (toward - tight * offset)) / stiffness
            width = stiffness**-0.5
            low, high = (((end[:, k, None] - offset) / scale - mean) / width for end in (self.low, self.high))
            z, log_mass = truncated(low, high, special.ndtr(noise[:, k]))
            white[:, k] = mean + width * z
            log_weights += log_mass + log_normal(white[:, k]) - log_normal(z) + np.log(width)
        return white, log_weights

    def scores(self, white: np.ndarray) -> np.ndarray:
        """`[rows, coordinates, particles]`."""
        if not white.shape[1]:
            return np.broadcast_to(self.known[..., None], (len(white), self.known.shape[1], white.shape[2]))
        hidden = self.mean[..., None] + self.factor @ white
        chosen = hidden[np.arange(len(hidden))[:, None], np.maximum(self.places, 0)]
        return np.where(self.places[..., None] >= 0, chosen, self.known[..., None])
