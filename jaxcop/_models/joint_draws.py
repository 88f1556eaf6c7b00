"""A `Joint`'s samples: free, given values, or given ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.derived import ranges, sampling
from jaxcop._core.derived.conditional_draws import Cell, complete
from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.derived.incomplete_rows import Kinds
from jaxcop._core.derived.ranges import Condition
from jaxcop._core.derived.resampled import needs_resampling, refuse_quasi, resampled, vouched_for, with_flaw
from jaxcop._core.derived.sample_jumps import alarmed, inversion_alarm
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.point import Point
from jaxcop._models.columns import by_kind, each_column
from jaxcop._models.conditioning import atoms_in, by_pattern, given_cell, is_mixed
from jaxcop._models.margins.base import Univariate
from jaxcop._numerics.arithmetic.floats import epsilon, interior
from jaxcop._numerics.arithmetic.logspace import smallest
from jaxcop._numerics.arrays import Shape, eagerly, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.host_or_device import is_local

if TYPE_CHECKING:
    from jaxcop._models.joint import Joint

_FEW_DRAWS = 2048
# An upper tail of fewer roundings than this cannot be drawn from as plain numbers.
_FEW_ROUNDINGS = 64
_ONE_PATTERN = "Give concrete values, in batches that have their atoms in the same columns."
_REFLECT = " For a far upper tail, use float64, or negate the variables and reflect the copula."


def sample(joint: Joint, key: Array, shape: Shape, given: Mapping[Any, Any], quasi: bool) -> Array:
    values = list(given.values())
    axes = joint.copula._sampled_given(joint._axes(given, "given"), values)
    conditions, ends = ranges.read_conditions(axes, values)
    points = {
        axis: end for axis, end, value in zip(axes, ends[::2], values, strict=True) if not isinstance(value, Interval)
    }
    for axis, value in points.items():
        with eagerly(pair := (joint.margins[axis], value)):
            if is_concrete(pair) and np.any(np.asarray(joint.margins[axis].log_prob(value)) == -np.inf):
                raise ValueError(f"{joint._label(axis)} is {joint.margins[axis]!r}, which cannot be {value}.")
    if quasi:
        refuse_quasi(joint.copula, axes)
    at_atoms = {axis: _is_at_atom(joint.margins[axis], value) for axis, value in points.items()}
    conditions = tuple(c._replace(kind="interval") if at_atoms.get(c.axis) else c for c in conditions)
    undecided = tuple(k for k, axis in enumerate(axes) if axis in points and at_atoms[axis] is None)
    joint = joint if axes or quasi else joint._shared()
    if len(points) < len(axes):
        draws = _sample_within(joint, key, ends, conditions, undecided, tuple(points), shape, quasi)
        return ranges.require_drawn(vouched_for(draws, axes), given, _REFLECT)

    draw = partial(_sample, joint, key, ends[::2], conditions, undecided, shape, quasi)
    if needs_resampling(joint.copula, axes):
        return vouched_for(draw(careful=True)[0], axes)
    count = math.prod([*shape, *np.broadcast_shapes(joint.batch_shape, *(end.shape for end in ends))])
    brief = 0 < len(axes) <= 2 and count <= _FEW_DRAWS
    if len(axes) > 1 and any(at_atoms.values()) and is_local((joint, key, ends)):
        draws, failed = draw(careful=False, brief=brief)
        if is_concrete((draws, failed)) and not failed:
            return draws
    return draw(careful=True, brief=brief)[0]


def _is_at_atom(margin: Univariate, value: Array) -> bool | None:
    """None if that is not known yet, or differs within the batch."""
    if not is_mixed(margin):
        return margin._is_discrete
    flags: Any = np.unique(margin._is_atom(np.asarray(value))) if is_concrete(value) else []  # type: ignore[arg-type]
    return bool(flags[0]) if len(flags) == 1 else None


def _from_uniforms(margins: Sequence[Univariate], u: Array) -> Array:
    return each_column(lambda margin, u: margin._from_uniform(u), margins, u)


def _draw(joint: Joint, key: Array, shape: Shape, quasi: bool) -> Array:
    c = joint.copula
    u = sampling.by_inversion(c, key, (), shape, (), quasi) if quasi else sampling.draw_checked(c, key, shape)
    return _from_uniforms(joint.margins, u.astype(joint._dtype))  # a copula without parameters has no dtype


def _on_own_scales(joint: Joint, u: Array, order: Axes, values: Array) -> Array:
    """From draws whose coordinates come in that order, and begin with the given ones."""
    drawn = _from_uniforms([joint.margins[axis] for axis in order[len(values) :]], u[..., len(values) :])
    known = jnp.broadcast_to(values, (*u.shape[:-1], len(values)))
    return jnp.concatenate([known, drawn], -1)[..., np.argsort(order)]


def _draw_given(
    joint: Joint, key: Array, known: dict[int, Array], shape: Shape, quasi: bool, careful: bool, kinds: Kinds
) -> Array:
    order = sampling.drawing_order(joint.copula, tuple(known))
    given, values = order[: len(known)], jnp.stack([known[axis] for axis in order[: len(known)]])
    cell, log_probs = given_cell([joint.margins[axis] for axis in given], values)
    cell = cell._replace(kinds=tuple(kinds[list(known).index(axis)] for axis in given))
    if needs_resampling(joint.copula, given):
        u, flaw = resampled(joint.copula, key, cell.lower, cell.upper, dict(zip(given, cell.kinds, strict=True)), shape)
        draws = with_flaw(_on_own_scales(joint, u[..., order], order, values), flaw)
    else:
        copula = sampling.guarded(joint.copula).margin(order)
        noise = sampling.uniforms(key, shape, joint.dim, values.dtype, quasi)
        u = interior(jnp.vectorize(partial(complete, copula, cell, careful=careful), signature="(d)->(d)")(noise))
        u = alarmed(u, inversion_alarm(copula, Point.from_logit(cell.lower.logit / 2 + cell.upper.logit / 2).value))
        draws = _on_own_scales(joint, u, order, values)
    return nan_unless(smallest(log_probs) > -jnp.inf, draws)


def _by_kinds(
    draw: Any, joint: Joint, conditions: Sequence[Condition], undecided: Axes, values: Sequence[Array]
) -> Array:
    is_atom = atoms_in([joint.margins[c.axis] for c in conditions], jnp.stack(values))
    return by_pattern(draw, tuple(c.kind for c in conditions), undecided, is_atom, _ONE_PATTERN)


@partial(jit_wide, static_argnames=("conditions", "undecided", "shape", "quasi", "careful"))
def _sample(
    joint: Joint,
    key: Array,
    values: tuple[Array, ...],
    conditions: tuple[Condition, ...],
    undecided: Axes,
    shape: Shape,
    quasi: bool,
    careful: bool,
) -> tuple[Array, Array | None]:
    """The draws. A program that is not `careful` is smaller, and also says whether any draw needs the care."""

    def draw(joint: Joint, key: Array, *values: Array) -> Array:
        if not values:
            return _draw(joint, key, shape, quasi)
        known = {c.axis: value for c, value in zip(conditions, values, strict=True)}
        return _by_kinds(
            partial(_draw_given, joint, key, known, shape, quasi, careful), joint, conditions, undecided, values
        )

    draws = sampling.draw_batch(draw, joint, key, values, len(shape))
    return (draws, None) if careful else (jnp.where(jnp.isnan(draws), 0, draws), jnp.isnan(draws).any())


def _ends_in_cube(margins: Sequence[Univariate], conditions: Sequence[Condition], low: Array, high: Array) -> Point:
    """Of shape `[2, given]`. An atom at a closed end lies between them."""
    strictly = np.array([[c.ends[0] == "[", c.ends[1] == ")"] for c in conditions], low.dtype).T

    def ends(margin: Univariate, x: Array) -> Point:
        return jnp.vectorize(margin._point_before)(x[0], x[1] > 0)

    return by_kind(ends, margins, jnp.stack([jnp.stack([low, high]), strictly]))


def _draw_within(
    joint: Joint,
    key: Array,
    ends: Sequence[Array],
    conditions: Sequence[Condition],
    points: Axes,
    count: int,
    quasi: bool,
    kinds: Kinds,
) -> Array:
    """`[count, dim + 1]`, with the flaw. The coordinates in `points` are given a value."""
    given, low, high = tuple(c.axis for c in conditions), jnp.stack(ends[::2]), jnp.stack(ends[1::2])
    lower, upper = _ends_in_cube([joint.margins[axis] for axis in given], conditions, low, high)
    u, logits, flaw = ranges.draw_within(joint.copula, key, given, Cell(lower, upper, kinds), count, quasi)
    # A range keeps its digits as logits. Any other coordinate, and a margin with atoms, passes through a plain number.
    precise = () if logits is None else [k for k in given if k not in points and not joint.margins[k]._has_atoms]
    plain = [axis for axis in range(joint.dim) if axis not in (*points, *precise)]
    x = jnp.zeros_like(u)
    if plain:
        x = x.at[:, plain].set(_from_uniforms([joint.margins[axis] for axis in plain], u[:, plain]))
    if logits is not None and precise:
        places = logits[:, [given.index(axis) for axis in precise]]
        x = x.at[:, precise].set(each_column(_from_logits, [joint.margins[axis] for axis in precise], places))
    is_point = np.isin(given, points)[None]
    x = x.at[:, given].set(jnp.where(is_point, high[None], ranges.kept_between(x[:, given], low, high)))
    roundings = _FEW_ROUNDINGS * epsilon(u)
    is_lost = jnp.any(lower.complement < roundings) & jnp.any(
        axis_mask(joint.dim, tuple(plain))[None] & (1 - u <= epsilon(u))
    )
    densities = [joint.margins[axis]._log_prob(high[given.index(axis)]) > -jnp.inf for axis in points]
    is_drawn = jnp.stack([~is_lost, *densities]).all() & ~jnp.isnan(u).any(1, keepdims=True)
    return with_flaw(nan_unless(is_drawn, x), flaw)


def _from_logits(margin: Univariate, logits: Array) -> Array:
    return jnp.vectorize(lambda logit: margin._quantile(Point.from_logit(logit)))(logits)


@partial(jit_wide, static_argnames=("conditions", "undecided", "points", "shape", "quasi"))
def _sample_within(
    joint: Joint,
    key: Array,
    ends: tuple[Array, ...],
    conditions: tuple[Condition, ...],
    undecided: Axes,
    points: Axes,
    shape: Shape,
    quasi: bool,
) -> Array:
    def draw(joint: Joint, key: Array, *ends: Array) -> Array:
        within = partial(_draw_within, joint, key, ends, conditions, points, math.prod(shape), quasi)
        return _by_kinds(within, joint, conditions, undecided, ends[::2]).reshape(*shape, joint.dim + 1)

    return sampling.draw_batch(draw, joint, key, ends, len(shape))
