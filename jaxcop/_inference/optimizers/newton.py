"""Newton's method for a few parameters, made safe for optima on an edge or at a wall."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcop._inference.optimizers.curvature import with_rough_hessian
from jaxcop._inference.optimizers.edges import is_flat, is_running_away
from jaxcop._inference.optimizers.search import Evaluation, Objective, Optimum
from jaxcop._numerics.arithmetic.floats import epsilon, noise, tiny
from jaxcop._numerics.host_or_device import either, matmul, namespace

MAX_STEPS = 150
# A step off a saddle, as a share of the raw values' sizes.
_ESCAPE = 0.3


def _negligible(raw: Any) -> float:
    """A gain that no estimate would notice."""
    return max(1e-6, 100 * epsilon(raw))


def _positive_inverse(hessian: Any) -> Any:
    """The inverse with every curvature made positive, so that a step leaves a saddle."""
    xp = namespace(hessian)
    if hessian.size == 1:
        return 1 / xp.maximum(abs(hessian), tiny(hessian) ** 0.5)
    scale = xp.maximum(abs(hessian.diagonal()), tiny(hessian) ** 0.5) ** -0.5
    values, vectors = xp.linalg.eigh(xp.nan_to_num(hessian * xp.outer(scale, scale)))
    vectors = vectors * scale[:, None]
    return matmul(vectors / xp.maximum(abs(values), 100 * epsilon(hessian))[None], vectors.T)


class _State(NamedTuple):
    raw: Any
    value: Any
    gradient: Any
    hessian: Any
    step: Any
    gain: Any  # twice the fall in the loss that the step promises
    boost: Any
    trial: Any
    hit_wall: Any
    done: Any


@dataclass(frozen=True)
class Newton:
    """With `is_exact`, the objective gives its own Hessian. Otherwise a rough one steers to the same optimum."""

    objective: Objective
    is_exact: bool

    def _tolerance(self, raw: Any) -> float:
        """A gain below which one more step reaches the optimum."""
        usual = max(1e-13, 1e-2 * epsilon(raw)) if raw.size == 1 else max(1e-9, 4 * epsilon(raw))
        return max(usual, noise(raw) ** 2)  # a gain goes as the gradient's square

    def begin(self, start: Any) -> _State:
        xp = namespace(start)
        zeros, infinity = xp.zeros_like(start), xp.full((), xp.inf, start.dtype)
        return _State(
            start, infinity, zeros, zeros[:, None] * zeros[None], zeros, infinity, zeros + 1, start, *[np.False_] * 2
        )

    def step(self, s: _State) -> _State:
        xp, objective = namespace(s.trial), self.objective
        found = objective.evaluate(s.trial) if self.is_exact else with_rough_hessian(objective, s.trial, s.raw)
        finite = xp.isfinite(found.value + found.gradient.sum() + found.hessian.sum())
        accepted = finite & (found.value <= s.value + noise(s.trial, 8) * (1 + abs(found.value)))
        return either(accepted, lambda: self._advance(s, found), lambda: self._retreat(s, ~finite))

    def _advance(self, s: _State, found: Evaluation) -> _State:
        xp, objective, raw = namespace(s.trial), self.objective, s.trial
        step = -matmul(_positive_inverse(found.hessian), found.gradient)
        gain, leaving = -matmul(found.gradient, step), is_running_away(objective, raw, step)
        # Toward an edge the steps do not shrink, so those are lengthened again and again.
        # One that had to be cut back would cut back the other raw values' steps too.
        most = xp.maximum(1 / xp.maximum(objective.strides(raw, step), epsilon(raw)), 1)
        boost = xp.where(leaving & is_running_away(objective, s.raw, s.step), xp.minimum(2 * s.boost, most), 1)
        settled = (self._is_short(raw, step) | leaving).all()
        done = (gain < self._tolerance(raw)) & (settled | (gain < 1e-12 * self._tolerance(raw)))
        trial = raw + objective.shortened(raw, step * boost)
        state = _State(raw, found.value, found.gradient, found.hessian, step, gain, boost, trial, s.hit_wall, done)
        return either(gain < _negligible(raw), lambda: self._off_a_saddle(state), lambda: state)

    def _off_a_saddle(self, s: _State) -> _State:
        """Where the loss is level but curves down, as between a mixture's equal parts, the step follows that curve."""
        xp, widths = namespace(s.raw), self.objective.widths(s.raw)
        scaled = xp.nan_to_num(s.hessian * xp.outer(widths, widths))
        values, vectors = (scaled[0], xp.ones_like(scaled)) if s.raw.size == 1 else xp.linalg.eigh(scaled)

        def escaping() -> _State:
            step = _ESCAPE * widths * vectors[:, 0]
            step, gain = xp.where(matmul(s.gradient, step) > 0, -step, step), -values[0] * _ESCAPE**2
            return s._replace(step=step, gain=gain, boost=0 * step + 1, trial=s.raw + step, done=np.False_)

        doubt = 20 * epsilon(s.raw) ** (1 / 3) * xp.maximum(abs(values).max(), 0.1)
        return either(values[0] < -doubt, escaping, lambda: s)

    def _retreat(self, s: _State, hit_wall: Any) -> _State:
        """A lengthened step need not point downhill, so the plain one is tried first."""
        plain, xp = self.objective.shortened(s.raw, s.step), namespace(s.raw)
        shorter = xp.where((s.boost > 1).any(), plain, (s.trial - s.raw) / 4)
        stalled = (abs(shorter) <= epsilon(s.raw) ** 0.6 * self.objective.widths(s.raw)).all()
        return s._replace(trial=s.raw + shorter, boost=0 * s.raw + 0.5, hit_wall=hit_wall, done=stalled)

    def _is_short(self, raw: Any, step: Any) -> Any:
        return abs(step) < 1e-2 * self.objective.widths(raw)

    def _last_step(self, s: _State) -> Any:
        """Newton's step in the raw values that have settled, with those that are running away held."""
        xp, settled = namespace(s.raw), self._is_short(s.raw, s.step)
        if s.raw.size == 1:
            return xp.where(settled, s.step, 0)

        def held() -> Any:
            hessian = xp.where(settled[:, None] & settled[None], s.hessian, xp.eye(s.raw.size, dtype=s.raw.dtype))
            step = -matmul(_positive_inverse(hessian), xp.where(settled, s.gradient, 0))
            return xp.where(self._is_short(s.raw, step).all(), step, 0)

        return either(settled.all(), lambda: s.step, held)

    def conclude(self, s: _State) -> Optimum:
        xp = namespace(s.raw)
        # At a crease of the objective the search stalls a negligible gain short of the tolerance.
        converged = s.gain < _negligible(s.raw)
        at_edge = is_running_away(self.objective, s.raw, s.step)
        at_edge = at_edge | is_flat(self.objective, s.raw, _positive_inverse(s.hessian).diagonal())
        walled = s.hit_wall & s.done & xp.isfinite(s.value) & ~converged & ~at_edge.any()
        # With one parameter the wall is the optimum. With more, a better point may lie along it.
        converged = converged | (walled & (s.raw.size == 1))
        raw = s.raw + xp.where(s.gain < self._tolerance(s.raw), self._last_step(s), 0)
        return Optimum(raw, s.value, converged, at_edge | walled, walled, s.hessian if self.is_exact else None)
