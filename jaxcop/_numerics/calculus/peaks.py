"""∫ exp f over the line, where f has a peak of unknown place and width, and tails no heavier than a normal law's.

The nodes are even in asinh((z − centre)/width), so they resolve the peak and still cover everything else. For a smooth
f the trapezoid rule then converges exponentially. Functions take nodes `[..., count]`, one row for each integral.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, noise, tiny
from jaxcop._numerics.arithmetic.logspace import expm1_ratio, log1p_ratio, logsumexp
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.branching import in_any_row
from jaxcop._numerics.host_or_device import matmul

LogFunction = Callable[[Array], Array]

_PROBES, _MOST_ZOOMS = 8, 14
# The nodes are nearly even within so many widths of the centre.
_EVEN_WIDTHS = 3.0
# In cycles per node. The rule's error is the integrand's spectrum at 1, which is about the square of that here.
_FREQUENCY = 0.45
# With more than this left of the spectrum after the last round, there is no answer.
_UNSETTLED = 3e-3
# Reverse mode computes each round again, but not the search for any peak inside it.
_KEPT = "peak"


def log_of_zero(like: Array) -> float:
    """A finite stand-in for −inf, which can be summed, subtracted and multiplied by 0."""
    return -(tiny(like) ** -0.5)


class Peak(NamedTuple):
    """No other peak lies further from 0 than this one or `reach`."""

    centre: Array
    width: Array
    height: Array
    reach: Array

    @property
    def rough_log_mass(self) -> Array:
        return self.height + jnp.log(math.sqrt(2 * math.pi) * self.width)

    def nodes(self, shares: Array) -> tuple[Array, Array]:
        """The places that are these shares of the way along the rule, and the logs of their slopes in the shares."""
        centre, scale = self.centre[..., None], _EVEN_WIDTHS * self.width[..., None]
        end = jnp.maximum(jnp.abs(centre) + math.sqrt(-1.3 * math.log(epsilon(centre))), self.reach[..., None] + 3)
        first, last = jnp.arcsinh((-end - centre) / scale), jnp.arcsinh((end - centre) / scale)
        growth = jnp.exp(first + (last - first) * shares.reshape((1,) * (centre.ndim - shares.ndim) + shares.shape))
        half = scale / 2
        return centre + half * (growth - 1 / growth), jnp.log(half * (last - first) * (growth + 1 / growth))


def locate_peak(log_f: LogFunction, reach: Array) -> Peak:
    """By zooming in on the highest of a few probes. Neither argument may carry a derivative."""
    offsets = np.linspace(-1, 1, _PROBES, dtype=reach.dtype).reshape((1,) * reach.ndim + (-1,))

    def zoom(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """One array holds it all, since each would be compiled as a loop of its own."""
        (centre, old_width, _, span), count = state
        f, step = log_f(centre[..., None] + span[..., None] * offsets), span * 2 / (_PROBES - 1)
        best = jnp.argmax(f, -1).astype(np.int32)
        inner = jnp.clip(best, 1, _PROBES - 2)
        around = inner[..., None] + np.arange(-1, 2, dtype=np.int32).reshape(*offsets.shape[:-1], 3)
        before, middle, after = jnp.moveaxis(jnp.take_along_axis(f, around, -1, mode="promise_in_bounds"), -1, 0)
        is_inside, bend = best == inner, jnp.maximum(2 * middle - before - after, 1e-6)
        shift = jnp.where(is_inside, (after - before) / (2 * bend), 0)
        move = (best.astype(f.dtype) + shift) * step - span
        width = jnp.minimum(jnp.where(is_inside, step * lax.rsqrt(bend), span), 1)
        height = jnp.maximum(jnp.maximum(before, after), middle) + bend * shift**2 / 2
        agrees = (jnp.abs(move) < width / 2) & (jnp.abs(old_width - width) < width / 4)
        is_resolved = bend < 4 + 64 * epsilon(f) * jnp.abs(middle)
        is_found = (is_inside & (is_resolved | agrees)) | ~(height > log_of_zero(f) / 2)
        new = jnp.stack([centre + move, width, height, jnp.where(is_found, 0, jnp.where(is_inside, step, 2 * span))])
        return jnp.where(span[None] > 0, new, state[0]), count + 1

    start = jnp.pad(reach[None] + 1, [(3, 0)] + [(0, 0)] * reach.ndim), jnp.int32(0)
    found = loops.while_loop(lambda state: in_any_row(state[0][3] > 0) & (state[1] < _MOST_ZOOMS), zoom, start)[0]
    centre, width, height, _ = checkpoint_name(found, _KEPT)
    return Peak(centre, width, height, reach)


class Rounds(NamedTuple):
    """Each has so many nodes, between those before. They double, at most so often, until the spectrum is this small."""

    nodes: int
    doublings: int
    tolerance: float


@cache
def _schedule(rounds: Rounds) -> tuple[np.ndarray, ...]:
    """Each round's shares, its nodes' waves for each doubling, and which doubling it completes, or −1."""
    levels, counts = np.arange(rounds.doublings + 1), np.arange(2**rounds.doublings)
    offsets = sum((counts >> bit & 1) / 2.0 ** (bit + 1) for bit in range(rounds.doublings))
    places = np.add.outer(offsets, np.arange(rounds.nodes))
    angles = 2 * np.pi * _FREQUENCY * places[..., None] * 2.0**levels
    completes = np.where(counts & (counts + 1), -1, np.log2(counts + 1)).astype(np.int32)
    return (
        places / rounds.nodes,
        np.concatenate([np.cos(angles), np.sin(angles), 1 + 0 * angles[..., :1]], -1),
        completes,
    )


def _hidden_bend(f: Array, top: Array, drop: Array) -> Array:
    """The sharpest second difference at a local maximum that could hide a peak within `drop` of the top.

    A parabola would rise by at most an eighth of it, but a peak with heavy tails rises far more.
    """
    before, middle, after = f[..., :-2], f[..., 1:-1], f[..., 2:]
    bend = 2 * middle - before - after
    is_side_peak = (middle > before) & (middle > after) & (middle < top[..., None])
    may_matter = (jnp.minimum(before, after) > log_of_zero(f) / 2) & (middle + 4 * bend > (top - drop)[..., None])
    return jnp.max(jnp.where(is_side_peak & may_matter, bend, 0), -1)


def log_integral(log_f: LogFunction, peak: Peak, rounds: Rounds, slack: Array | float = 0.0) -> Array:
    """NaN if it does not settle. An integral that is exp(−slack) of some whole needs so many fewer digits."""
    dtype, slack = peak.centre.dtype, jnp.minimum(slack, jnp.full_like(peak.centre, 30))
    shares, waves, completes = _schedule(rounds)
    tolerance, nothing = max(rounds.tolerance, noise(slack, 1e3)), -np.inf

    def take(progress: Array, old_sums: Array, shares: Array, waves: Array, level: Array) -> tuple[Array, ...]:
        """The sums are of the waves and of 1, times exp(f − top)."""
        (old_top, old_bend, old_error), (z, log_slopes) = progress, peak.nodes(shares)
        terms = log_f(z) + log_slopes
        f = lax.stop_gradient(terms)
        top = jnp.maximum(old_top, own_top := jnp.max(f, -1))
        own_sums = matmul(jnp.exp(terms - own_top[..., None]), waves)
        sums = (
            old_sums * jnp.exp(old_top - top)[..., None]
            + lax.stop_gradient(own_sums) * jnp.exp(own_top - top)[..., None]
        )
        bend = jnp.where(level == 0, _hidden_bend(f, top, -2 * math.log(tolerance) - slack), old_bend)
        size = jnp.sqrt(sums[..., level] ** 2 + sums[..., level + rounds.doublings + 1] ** 2) / sums[..., -1]
        rounding, is_needed = 16 * epsilon(f) * jnp.abs(top), old_error > tolerance
        is_blind = (top < log_of_zero(f) / 2) | (bend > 4 * rounding + 4 * 4 ** level.astype(dtype))
        error = jnp.where(
            is_needed & (level >= 0), jnp.where(is_blind, 1, size - rounding) * jnp.exp(-slack), old_error
        )
        return jnp.stack([top, bend, error]), sums, jnp.where(is_needed, own_top + jnp.log(own_sums[..., -1]), nothing)

    def advance(old: tuple[Array, Array], item: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        skipped = *old, jnp.full_like(slack, nothing)
        progress, sums, part = loops.cond(in_any_row(old[0][2] > tolerance), lambda: take(*old, *item), lambda: skipped)
        return (progress, sums), part

    first = (
        jnp.stack([jnp.full_like(slack, x) for x in (log_of_zero(slack) * 1e9, 0, 1)]),
        jnp.zeros((*slack.shape, waves.shape[-1]), dtype),
    )
    step = jax.checkpoint(advance, prevent_cse=False, policy=jax.checkpoint_policies.save_only_these_names(_KEPT))
    ((top, _, error), _), parts = loops.scan(step, first, (shares.astype(dtype), waves.astype(dtype), completes))
    value = logsumexp(jnp.moveaxis(parts, 0, -1)) - jnp.log(rounds.nodes * jnp.sum((parts != nothing).astype(dtype), 0))
    return nan_unless((error <= max(_UNSETTLED, tolerance)) | (top < log_of_zero(value) / 2), value)


def quantile_function(log_f: LogFunction, peak: Peak, count: int) -> LogFunction:
    """Of the law whose density goes as exp f, with f taken as linear between so many nodes. Levels are `[..., n]`."""
    z, log_slopes = peak.nodes(jnp.linspace(0, 1, count + 1, dtype=peak.centre.dtype))
    f = log_f(z) + log_slopes
    top = lax.stop_gradient(jnp.max(f, -1, keepdims=True))
    f = jnp.maximum(f - top, math.log(epsilon(f)) * 2)
    rises = jnp.diff(f)
    bends = jnp.pad(-jnp.diff(rises), [(0, 0)] * (f.ndim - 1) + [(1, 1)])
    f += jnp.clip(bends, -1, 1) / 12  # so that a chord has its arc's mass
    rises = jnp.diff(f)
    masses = jnp.exp(f[..., :-1]) * expm1_ratio(rises)
    whole = jnp.sum(masses, -1, keepdims=True)
    before = jnp.cumsum(masses, -1) - masses
    is_settled = (jnp.max(masses, -1, keepdims=True) < whole / 4) & (top > log_of_zero(f) / 2)
    search = jnp.vectorize(lambda table, x: jnp.searchsorted(table, x, "right") - 1, signature="(m),(n)->(n)")

    def quantile(levels: Array) -> Array:
        cells = search(*lax.stop_gradient((before, levels * whole)))
        start, mass, rise = (jnp.take_along_axis(x, cells, -1) for x in (before, masses, rises))
        share = jnp.clip((levels * whole - start) / mass, 0, 1 - epsilon(f)) * expm1_ratio(rise)
        return nan_unless(
            is_settled, peak.nodes((cells.astype(f.dtype) + share * log1p_ratio(share * rise)) / count)[0]
        )

    return quantile
