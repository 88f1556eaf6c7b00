"""∫ exp f over the line, where f has a peak of unknown place and width, and tails no heavier than a normal law's.

The nodes are even in asinh((z − centre)/width), so they resolve the peak and still cover everything else. For a smooth
f the trapezoid rule then converges exponentially. Functions take nodes `[..., count]`, one row for each integral.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, noise, tiny
from jaxcop._numerics.arithmetic.logspace import expm1_ratio, log1p_ratio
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


def log_of_zero(like: Array) -> float:
    """A finite stand-in for −inf, which can be summed, subtracted and multiplied by 0."""
    return -(tiny(like) ** -0.5)


def log_sum(x: Array, axis: int = -1) -> Array:
    top = lax.stop_gradient(jnp.max(x, axis, keepdims=True))
    return jnp.log(jnp.sum(jnp.exp(x - top), axis)) + top.squeeze(axis)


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
        end = jnp.maximum(jnp.abs(centre), self.reach[..., None]) + math.sqrt(-1.3 * math.log(epsilon(centre)))
        first, last = jnp.arcsinh((-end - centre) / scale), jnp.arcsinh((end - centre) / scale)
        growth = jnp.exp(first + (last - first) * shares.reshape((1,) * (centre.ndim - shares.ndim) + shares.shape))
        half = scale / 2
        return centre + half * (growth - 1 / growth), jnp.log(half * (last - first) * (growth + 1 / growth))


def locate_peak(log_f: LogFunction, reach: Array) -> Peak:
    """By zooming in on the highest of a few probes. Neither argument may carry a derivative."""
    offsets = np.linspace(-1, 1, _PROBES, dtype=reach.dtype).reshape((1,) * reach.ndim + (-1,))

    def zoom(state: tuple[Any, ...]) -> tuple[Any, ...]:
        old, span, is_done, count = state
        z, step = old.centre[..., None] + span[..., None] * offsets, span * 2 / (_PROBES - 1)
        f = log_f(z)
        best = jnp.argmax(f, -1, keepdims=True).astype(np.int32)
        inner = jnp.clip(best, 1, _PROBES - 2)
        before, middle, after, place = (
            jnp.sum(jnp.where(np.arange(_PROBES, dtype=np.int32).reshape(offsets.shape) == index, x, 0), -1)
            for x, index in ((f, inner - 1), (f, inner), (f, inner + 1), (z, best))
        )
        is_inside, bend = (best == inner)[..., 0], jnp.maximum(2 * middle - before - after, 1e-6)
        shift = jnp.where(is_inside, (after - before) / (2 * bend), 0)
        width = jnp.minimum(jnp.where(is_inside, step * lax.rsqrt(bend), span), 1)
        new = Peak(place + shift * step, width, jnp.max(f, -1) + bend * shift**2 / 2, reach)
        agrees = (jnp.abs(new.centre - old.centre) < width / 2) & (jnp.abs(old.width / width - 1) < 0.25)
        is_resolved = bend < 4 + 64 * epsilon(f) * jnp.abs(middle)
        is_found = (is_inside & (is_resolved | agrees)) | ~(new.height > log_of_zero(f) / 2)
        peak = jax.tree.map(lambda a, b: jnp.where(is_done, a, b), old, new)
        return peak, jnp.where(is_inside, step, 2 * span), is_done | is_found, count + 1

    zeros = jnp.zeros_like(reach)
    start = Peak(zeros, zeros, zeros, reach), reach + 1, zeros != 0, jnp.int32(0)
    return loops.while_loop(lambda s: in_any_row(~s[2]) & (s[3] < _MOST_ZOOMS), zoom, start)[0]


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


def _hidden_bend(f: Array, floor: Array) -> Array:
    """The sharpest second difference at a local maximum that could hide a peak above `floor` between the nodes."""
    before, middle, after = f[..., :-2], f[..., 1:-1], f[..., 2:]
    bend = 2 * middle - before - after
    is_side_peak = (middle > before) & (middle > after) & (middle < jnp.max(f, -1, keepdims=True))
    is_smooth = jnp.minimum(before, after) > log_of_zero(f) / 2
    return jnp.max(jnp.where(is_side_peak & is_smooth & (middle + bend / 8 > floor[..., None]), bend, 0), -1)


class _Progress(NamedTuple):
    top: Array
    sums: Array  # of the waves and of 1, times exp(f − top)
    bend: Array
    error: Array
    is_needed: Array


def log_integral(log_f: LogFunction, peak: Peak, rounds: Rounds, slack: Array | float = 0.0) -> Array:
    """NaN if it does not settle. An integral that is exp(−slack) of some whole needs so many fewer digits."""
    dtype, allowance = peak.centre.dtype, jnp.exp(jnp.minimum(slack, 30 + 0 * peak.centre))
    shares, waves, completes = _schedule(rounds)
    tolerance, nothing = (
        max(rounds.tolerance, noise(allowance, 1e3)),
        jnp.full_like(allowance, 4 * log_of_zero(allowance)),
    )

    def take(old: _Progress, shares: Array, waves: Array, level: Array) -> tuple[_Progress, Array]:
        z, log_slopes = peak.nodes(shares)
        terms = log_f(z) + log_slopes
        f = lax.stop_gradient(terms)
        top = jnp.maximum(old.top, jnp.max(f, -1))
        sums = old.sums * jnp.exp(old.top - top)[..., None] + matmul(jnp.exp(f - top[..., None]), waves)
        bend = jnp.where(level == 0, _hidden_bend(f, top + jnp.log(tolerance**2 * allowance)), old.bend)
        size = jnp.hypot(sums[..., level], sums[..., level + rounds.doublings + 1]) / sums[..., -1]
        rounding = 16 * epsilon(f) * jnp.abs(top)
        is_blind = (top < log_of_zero(f) / 2) | (bend > 4 * rounding + 4 * 4 ** level.astype(dtype))
        error = jnp.where(level < 0, old.error, jnp.where(is_blind, 1, size - rounding) / allowance)
        new = _Progress(
            top, sums, bend, jnp.where(old.is_needed, error, old.error), old.is_needed & (error > tolerance)
        )
        return new, jnp.where(old.is_needed, log_sum(terms), nothing)

    def advance(old: _Progress, item: tuple[Array, ...]) -> tuple[_Progress, tuple[Array, Array]]:
        new, log_part = loops.cond(in_any_row(old.is_needed), lambda: take(old, *item), lambda: (old, nothing))
        return new, (log_part, old.is_needed)

    zeros = jnp.zeros_like(allowance)
    start = _Progress(nothing, jnp.zeros((*zeros.shape, waves.shape[-1]), dtype), zeros, zeros + 1, zeros == 0)
    items = shares.astype(dtype), waves.astype(dtype), completes
    last, (log_parts, taken) = loops.scan(jax.checkpoint(advance, prevent_cse=False), start, items)
    value = log_sum(log_parts, 0) - jnp.log(rounds.nodes * jnp.sum(taken.astype(dtype), 0))
    return nan_unless((last.error <= max(_UNSETTLED, tolerance)) | (last.top < log_of_zero(value) / 2), value)


def quantile_function(log_f: LogFunction, peak: Peak, count: int) -> LogFunction:
    """Of the law whose density goes as exp f, with f taken as linear between so many nodes. Levels are `[..., n]`."""
    z, log_slopes = peak.nodes(jnp.linspace(0, 1, count + 1, dtype=peak.centre.dtype))
    f = log_f(z) + log_slopes
    top = lax.stop_gradient(jnp.max(f, -1, keepdims=True))
    f = jnp.maximum(f - top, math.log(epsilon(f)) * 2)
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
