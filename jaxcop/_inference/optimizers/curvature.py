"""Second derivatives from differences of exact gradients, which need no program beyond the gradient's."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop._inference.optimizers.search import Evaluation, Objective
from jaxcop._numerics.arithmetic.floats import epsilon, noise
from jaxcop._numerics.host_or_device import either, namespace, stack_map, while_loop

# A central difference is good to about the square of this mismatch between its two sides.
_MISMATCH = 0.05
_TRIES, _SHRINK = 4, 8


def _representable(raw: Any, steps: Any) -> Any:
    steps = namespace(raw).maximum(steps, 2 * epsilon(raw) * abs(raw))
    return (abs(raw) + steps) - abs(raw)


def with_rough_hessian(objective: Objective, raw: Any, behind: Any) -> Evaluation:
    """An evaluation with a Hessian that is good enough to steer by.

    The differences are taken toward the point `behind`, which keeps them off a wall that lies ahead.
    """
    xp, size = namespace(raw), raw.size
    steps = _representable(raw, noise(raw) ** (1 / 3) * objective.widths(raw))
    steps = xp.where(behind < raw, -steps, steps)
    sides = np.array([1, -1][: 1 + objective.has_creases], raw.dtype)
    moves = (sides[:, None, None] * np.eye(size, dtype=raw.dtype)[None]).reshape(-1, size)
    points = raw[None] + np.pad(moves, ((1, 0), (0, 0))) * steps[None]
    values, gradients, _ = stack_map(objective.evaluate, points, xp)
    table = (gradients[1:] - gradients[:1]).reshape(-1, size, size) / (sides[:, None] * steps[None])[..., None]
    # A crease lies to one side at most, where its jump passes for a huge curvature.
    slopes = xp.where(abs(table[-1]).sum(-1, keepdims=True) < abs(table[0]).sum(-1, keepdims=True), table[-1], table[0])
    # Of an entry's two estimates, the one that differences the flatter direction's gradient has less noise.
    curvature = abs(slopes.diagonal() * steps**2)
    return Evaluation(values[0], gradients[0], xp.where(curvature[None] < curvature[:, None], slopes, slopes.T))


class _Difference(NamedTuple):
    slopes: Any
    mismatch: Any
    step: Any
    done: Any
    tries: Any


def slopes_at_optimum(fn: Callable[[Any], tuple[Any, Any]], like: Any, raw: Any, index: Any, width: Any) -> Any:
    """The derivative in `raw[index]` of `fn`'s pair: a gradient that vanishes along that axis, and any other array.

    The step shrinks while the gradient's two sides disagree, as they do near a wall or across a crease.
    `like` is a pair of zeros of those shapes.
    """
    xp = namespace(raw)
    axis = (xp.arange(raw.size) == index).astype(raw.dtype)
    step = noise(raw) ** 0.25 / 2 * width
    # A mismatch is put up with while it costs less than the noise would in the next, shorter step.
    allowed = max(_MISMATCH, math.sqrt(2 * _SHRINK * noise(raw) ** 0.75))

    def attempt(last: _Difference) -> _Difference:
        step = _representable(raw[index], last.step)
        sides = stack_map(lambda sign: fn(raw + sign * step * axis), np.array([1, -1], raw.dtype), xp)
        ahead, behind = sides[0][:, index]
        mismatch = xp.nan_to_num(abs(ahead + behind) / abs(ahead - behind), nan=xp.inf, posinf=xp.inf)
        better = (mismatch < last.mismatch) | (last.tries == 0)
        slopes = either(better, lambda: jax.tree.map(lambda y: (y[0] - y[1]) / (2 * step), sides), lambda: last.slopes)
        done = (mismatch < allowed) | (~better & xp.isfinite(last.mismatch))
        return _Difference(slopes, xp.minimum(mismatch, last.mismatch), step / _SHRINK, done, last.tries + 1)

    first = _Difference(like, xp.full_like(step, xp.inf), step, np.False_, np.int32(0))
    return while_loop(lambda last: ~last.done & (last.tries < _TRIES), attempt, first, xp).slopes
