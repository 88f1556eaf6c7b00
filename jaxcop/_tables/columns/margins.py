"""The margin of one coordinate, from its weighted values."""

import math
from typing import Any

import jax
import numpy as np

from jaxcop._inference.estimation.fitting import fit
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.discrete import Ordinal
from jaxcop._models.margins.foreign import as_margin
from jaxcop._models.margins.inflated import ZeroInflated
from jaxcop._models.margins.kernel import Kernel
from jaxcop._numerics.lazy import special
from jaxcop._tables.columns.choosing import atom_among
from jaxcop._tables.columns.codings import Coding, Lattice, Measure
from jaxcop._tables.latent.cells import edges_of
from jaxcop._tables.latent.reweighting import Weighted

# The weight of all the levels beyond the data, in rows. They are possible, but a synthetic table hardly ever has one.
_BEYOND = 1e-3


def _rows(found: Weighted) -> tuple[np.ndarray, np.ndarray]:
    """Each present value with its weight, which is 1 on average."""
    return np.repeat(found.values, found.counts), np.repeat(
        found.masses / found.counts, found.counts
    ) * found.counts.sum()


def _spread_above(x: np.ndarray, weights: np.ndarray, bound: float) -> tuple[np.ndarray, np.ndarray]:
    """The largest value has the weight of all the gaps beyond it. That is spread out, along the trend of the tail."""
    pieces, outer = min(int(weights[-1] / 2), 200), max(5, len(x) // 20)
    if pieces < 2 or len(x) <= outer or x[-1] == x[-2]:
        return x, weights
    shared = np.append(weights[:-1], np.full(pieces, weights[-1] / pieces))
    scores = edges_of(np.repeat(shared, 2))[1::2][len(x) - 1 - outer :]
    rises = (x[-1] - x[-1 - outer]) / (scores[outer] - scores[0]) * (scores[outer:] - scores[outer])
    room = bound - x[-1]
    return np.append(x[:-1], x[-1] + (rises if room == math.inf else -room * np.expm1(-rises / room))), shared


def _completed(found: Weighted, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
    x, weights = _spread_above(*_rows(found), upper)
    x, weights = _spread_above(-x[::-1], weights[::-1], -lower)
    return -x[::-1], weights[::-1]


def _continuous(coding: Measure, found: Weighted) -> Univariate:
    is_zero = (found.values == 0) & (atom_among(found.values, found.counts) == 0)
    rest = Weighted(*(own[~is_zero] for own in found))
    lower, upper = (
        far if end is None else (end - coding.origin) / coding.unit
        for end, far in ((coding.least, -math.inf), (coding.most, math.inf))
    )
    # A value on a bound has been rounded to it, and no other value should round to an atom there.
    half, gaps = coding.grain / coding.unit / 2, np.diff(rest.values) / 2
    lower += half if is_zero[0] else -gaps[0] * (rest.values[0] <= lower)
    upper -= half if is_zero[-1] else -gaps[-1] * (rest.values[-1] >= upper)
    x, weights = _completed(rest, lower, upper)
    kernel = Kernel(x, weights=weights, lower=lower, upper=upper)
    return ZeroInflated(kernel, found.masses[is_zero][0]) if is_zero.any() else kernel


def _smoothed_levels(coding: Lattice, found: Weighted) -> np.ndarray:
    """A blend of the levels' own shares and a kernel's, as leave-one-out likelihood chooses."""
    levels, rows, (x, weights) = found.values.astype(int), found.counts.sum(), _rows(found)
    first, last = levels[0], levels[-1]
    kernel: Any = Kernel(x, weights=weights, lower=first - 0.5, upper=last + 0.5)._on_host()
    own, smooth = np.bincount(levels, found.masses, coding.top + 1), np.zeros(coding.top + 1)
    smooth[first : last + 1] = np.diff(special.expit(kernel._logit(np.arange(first, last) + 0.5)), prepend=0, append=1)
    blends = np.geomspace(_BEYOND / rows, 1, 30)[:, None]
    others = found.masses * (1 - 1 / found.counts) / (1 - 1 / rows)
    blend = blends[np.argmax(np.log((1 - blends) * others + blends * smooth[levels]) @ found.masses)]
    return (1 - blend) * own + blend * smooth + _BEYOND / rows / len(own)


def chosen_margin(coding: Coding, found: Weighted) -> Univariate:
    if isinstance(coding, Measure):
        return _continuous(coding, found)
    masses = _smoothed_levels(coding, found) if isinstance(coding, Lattice) else found.masses
    return Ordinal(masses / masses.sum())


def users_margin(margin: Any, found: Weighted, name: str) -> Univariate:
    """A class or an instance is fitted, as `fit` would. One that has no parameters of ours is kept."""
    if margin is Kernel:
        return chosen_margin(Measure(), found)
    if not isinstance(margin, type):
        margin = as_margin(margin, f"The column {name!r}")
        if isinstance(margin, Kernel) or not jax.tree.leaves(margin) or type(margin).__module__.endswith("foreign"):
            return margin
    x, weights = _rows(found)
    try:
        result = fit(margin, x, weights=weights, stderr=False)
    except ValueError as error:
        raise ValueError(f"The margin given for the column {name!r} does not suit it. {error}") from error
    if not result.converged:
        raise ValueError(f"The fit of the margin given for the column {name!r} did not converge. Give it another.")
    return result.model
