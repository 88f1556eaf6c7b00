"""Sklar's theorem: a joint distribution from a copula and its margins."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.arguments import as_columns, as_points, as_shape
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived import sampling
from jaxcop._core.derived.conditional_draws import complete
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.incomplete_rows import Kinds, log_mass
from jaxcop._core.derived.resampled import needs_resampling, refuse_quasi, resampled, vouched_for, with_flaw
from jaxcop._core.derived.sample_jumps import alarmed, inversion_alarm
from jaxcop._core.derived.sampling import draw_batch
from jaxcop._core.evaluate import batched
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.parameters.module import Module, optional_static, part
from jaxcop._core.point import Point
from jaxcop._core.probabilities import Probability
from jaxcop._frames.reading import as_numbers
from jaxcop._models.columns import each_column
from jaxcop._models.conditioning import cell_of, given_cell, kinds_of
from jaxcop._models.margins.base import Univariate, plain
from jaxcop._models.margins.unfitted import as_margin_or_class
from jaxcop._numerics.arithmetic.floats import interior, tiny
from jaxcop._numerics.arithmetic.logspace import smallest, total
from jaxcop._numerics.arrays import Shape, as_floats, eagerly, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless, with_value
from jaxcop._numerics.host_or_device import is_local

_FEW_DRAWS = 2048


class Joint(Module):
    """The distribution with cdf C(F₁(x₁), …, F_d(x_d)).

    Each margin is from `jaxcop.margins` or numpyro, or is any object with `cdf`, `icdf` and
    `log_prob`. Continuous and discrete ones can be mixed.
    One that is to be fitted may be a class. `columns` names the variables; `fit`
    takes the names from a frame.

    >>> joint = jc.Joint(jc.Gaussian(0.5), [jc.margins.Normal(), jc.margins.Bernoulli(0.5)])
    >>> round(float(joint.cdf([0.0, 0.0])), 6)
    0.333333

    Reference: Nelsen, An Introduction to Copulas, Theorem 2.10.9.
    """

    copula: Copula = part()
    margins: tuple[Univariate, ...] = part()
    columns: tuple[str, ...] | None = optional_static()

    def __init__(self, copula: Copula, margins: Iterable[Any], *, columns: Iterable[str] | None = None) -> None:
        dim = require_copula(copula, "Joint").dim
        if isinstance(margins, Mapping) or not isinstance(margins, Iterable):
            raise TypeError(f"Joint needs a list of {dim} margins, one for each coordinate, got {margins!r}.")
        margins = tuple(as_margin_or_class(margin, "Joint") for margin in margins)
        if len(margins) != dim:
            raise ValueError(f"Joint needs one margin for each of the copula's {dim} coordinates, got {len(margins)}.")
        super().__init__(copula=copula, margins=margins, columns=None if columns is None else _as_names(columns, dim))

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.copula.dim

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x) at points of shape `[..., dim]`."""
        return _cdf(self._shared(), self._as_rows(x))

    def survival(self, x: ArrayLike) -> Array:
        """P(X > x), in every coordinate."""
        return _survival(self._shared(), self._as_rows(x))

    def log_prob(self, x: ArrayLike) -> Array:
        """The log of the density in the continuous coordinates and the probability in the discrete ones."""
        return _log_prob(self._shared(kinds_of(self.margins)), self._as_rows(x))

    def sample(
        self,
        key: Array,
        shape: int | Iterable[int] = (),
        given: Mapping[Any, ArrayLike] | None = None,
        *,
        quasi: bool = False,
    ) -> Array:
        """Samples of shape `shape + batch + (dim,)`, differentiable unless a sampled margin is discrete.

        `given` maps coordinates or names to the values, on the data's scale, that they are conditioned on.
        `quasi` draws scrambled Sobol points, as for a copula.
        """
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"given must map coordinates to values, as in {{0: 1.5}}, got {given!r}.")
        axes = self.copula._given(self._axes(given, "given")) if given else ()
        values = tuple(as_floats(value, "A given value") for value in (given or {}).values())
        for axis, value in zip(axes, values, strict=True):
            with eagerly(pair := (self.margins[axis], value)):
                if is_concrete(pair) and np.any(np.asarray(self.margins[axis].log_prob(value)) == -np.inf):
                    raise ValueError(f"{self._label(axis)} is {self.margins[axis]!r}, which cannot be {value}.")
        shape = as_shape(shape)
        count = math.prod([*shape, *np.broadcast_shapes(self.batch_shape, *(value.shape for value in values))])
        brief = 0 < len(axes) <= 2 and count <= _FEW_DRAWS
        if quasi:
            refuse_quasi(self.copula, axes)
        joint = self._named(None) if axes or quasi else self._shared()
        draw = partial(_sample, joint, key, values, shape, axes, bool(quasi))
        if needs_resampling(self.copula, axes):
            return vouched_for(draw(careful=True)[0], axes)
        if len(axes) > 1 and any(self.margins[k]._is_discrete for k in axes) and is_local((self, key, values)):
            draws, failed = draw(careful=False, brief=brief)
            if is_concrete((draws, failed)) and not failed:
                return draws
        return draw(careful=True, brief=brief)[0]

    def margin(self, indices: int | str | Iterable[int | str]) -> Any:
        """The `Joint` of the chosen coordinates or names, in the order given; of one alone, its margin."""
        axes = self._axes(indices, "indices")
        if len(axes) == 1:
            return self.margins[axes[0]]
        return self._replace(
            copula=self.copula.margin(axes),
            margins=tuple(self.margins[axis] for axis in axes),
            columns=self.columns and tuple(self.columns[axis] for axis in axes),
        )

    def _axes(self, columns: Any, name: str) -> Axes:
        return as_columns(columns, name, self.columns, self.dim)

    def _label(self, axis: int) -> str:
        """A variable, as an error message begins with it."""
        return f"Coordinate {axis}" if self.columns is None else f"Column {self.columns[axis]!r}"

    def _as_rows(self, x: Any) -> Array:
        return as_points(as_numbers(x, "x", self.columns), self.dim, "x")

    def _named(self, columns: tuple[str, ...] | None) -> "Joint":
        """Programs are given None, so that they serve any names. Names that repeat identify nothing."""
        return self._replace(columns=columns if columns and len(set(columns)) == self.dim else None)

    def _shared(self, kinds: Kinds | None = None) -> "Joint":
        return self._replace(copula=self.copula._shared(kinds), columns=None)

    def _point(self, x: Array) -> Point:
        return each_column(lambda margin, x: margin._point(x), self.margins, x)

    def _log_prob(self, x: Array) -> Array:
        """For one unbatched model and one row."""
        alone = _log_probs(self.margins, x)
        cell = cell_of(self.margins, x)
        densities = total(jnp.where(np.array(cell.kinds) == "observed", alone, 0))
        return jnp.where(smallest(alone) == -jnp.inf, -jnp.inf, densities + log_mass(self.copula, *cell))


def _as_names(columns: Any, dim: int) -> tuple[str, ...]:
    names = tuple(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else ()
    if len(names) != dim or not all(isinstance(name, str) for name in names) or len(set(names)) != dim:
        raise ValueError(f"Joint needs {dim} distinct strings as columns, got {columns!r:.80}.")
    return tuple(map(str, names))


def _log_probs(margins: Sequence[Univariate], x: Array) -> Array:
    return each_column(lambda margin, x: margin._log_prob(x), margins, x)


def _exact_on_faces(inside: Array, sides: Point) -> Array:
    """Exact where one side has probability 0, or all but one have probability 1."""
    lowest = smallest(plain(sides))
    on_face = (lowest == 0) | (total((sides.complement > tiny(lowest)).astype(jnp.int32)) <= 1)
    return jnp.where(on_face, with_value(lowest, inside), inside)


def _cdf_at(joint: Joint, x: Array) -> Array:
    u = joint._point(x)
    return _exact_on_faces(joint.copula._cdf(u), u)


def _survival_at(joint: Joint, x: Array) -> Array:
    u = joint._point(x)
    return _exact_on_faces(joint.copula._orthant(u, tuple(range(joint.dim))), u.flip())


def _ends(joint: Joint, x: Array) -> tuple[Point, Point]:
    return (joint._point(x),) * 2


_cdf = Probability(_cdf_at, "below", _ends, attrgetter("copula"))
_survival = Probability(_survival_at, "above", _ends, attrgetter("copula"))


@batched(1)
def _log_prob(joint: Joint, x: Array) -> Array:
    return joint._log_prob(x)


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


def _draw_given(joint: Joint, key: Array, known: dict[int, Array], shape: Shape, quasi: bool, careful: bool) -> Array:
    order = sampling.drawing_order(joint.copula, tuple(known))
    given, values = order[: len(known)], jnp.stack([known[axis] for axis in order[: len(known)]])
    cell, log_probs = given_cell([joint.margins[axis] for axis in given], values)
    if needs_resampling(joint.copula, given):
        u, flaw = resampled(joint.copula, key, cell.lower, cell.upper, dict(zip(given, cell.kinds, strict=True)), shape)
        draws = with_flaw(_on_own_scales(joint, u[..., order], order, values), flaw)
    else:
        copula, noise = (
            sampling.guarded(joint.copula).margin(order),
            sampling.uniforms(key, shape, joint.dim, values.dtype, quasi),
        )
        u = interior(jnp.vectorize(partial(complete, copula, cell, careful=careful), signature="(d)->(d)")(noise))
        u = alarmed(u, inversion_alarm(copula, Point.from_logit(cell.lower.logit / 2 + cell.upper.logit / 2).value))
        draws = _on_own_scales(joint, u, order, values)
    return nan_unless(smallest(log_probs) > -jnp.inf, draws)


@partial(jit_wide, static_argnames=("shape", "given", "quasi", "careful"))
def _sample(
    joint: Joint, key: Array, values: tuple[Array, ...], shape: Shape, given: Axes, quasi: bool, careful: bool
) -> tuple[Array, Array | None]:
    """The draws. A program that is not `careful` is smaller, and also says whether any draw needs the care."""

    def draw(joint: Joint, key: Array, *values: Array) -> Array:
        known = dict(zip(given, values, strict=True))
        return _draw_given(joint, key, known, shape, quasi, careful) if given else _draw(joint, key, shape, quasi)

    draws = draw_batch(draw, joint, key, values, len(shape))
    return (draws, None) if careful else (jnp.where(jnp.isnan(draws), 0, draws), jnp.isnan(draws).any())
