"""A copula's mean negative log-likelihood over rows that may be censored, discrete or missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.derived.incomplete_rows import Kinds, axes_of, log_mass, may_cancel
from jaxcop._core.execution.row_blocks import RowBlocks
from jaxcop._core.parameters.unconstrain import Rebuild
from jaxcop._core.point import Point
from jaxcop._inference.criteria.row_sums import RowSum, Sums
from jaxcop._inference.data.patterns import Patterns
from jaxcop._inference.padding import Padded
from jaxcop._inference.varying import Rule
from jaxcop._numerics import loops
from jaxcop._numerics.host_or_device import namespace, segment_sum, with_entries

# A row's 2d ends are its lower ones and then its upper ones.
Ends = tuple[int, ...]


@dataclass(frozen=True)
class _LogMass:
    """A row's log-likelihood from those of its ends that its pattern, or one of several patterns, reads."""

    patterns: tuple[Kinds, ...]
    from_logits: bool
    careful: bool

    @property
    def ends(self) -> Ends:
        dim = len(self.patterns[0])
        lower = {axis for kinds in self.patterns for axis in axes_of(kinds, "above", "interval")}
        upper = {axis for kinds in self.patterns for axis in axes_of(kinds, "observed", "below", "interval")}
        return (*sorted(lower), *(dim + axis for axis in sorted(upper)))

    def _point(self, inputs: Array, side: int) -> Point:
        """Another end stands in for one that is not read."""
        dim, place = len(self.patterns[0]), {end: k for k, end in enumerate(self.ends)}
        chosen = [place.get(side * dim + axis, place.get((1 - side) * dim + axis, 0)) for axis in range(dim)]
        numbers = inputs if chosen == list(range(len(inputs))) else jnp.stack([inputs[k] for k in chosen])
        return Point.from_logit(numbers) if self.from_logits else Point.of(numbers)

    def __call__(self, copula: Any, inputs: Array, order: Array | None, codes: Array | None, index: Array) -> Array:
        copula = copula if order is None else copula._reordered(order)
        lower, upper = self._point(inputs, 0), self._point(inputs, 1)
        masses = [partial(log_mass, copula, lower, upper, kinds, codes, self.careful) for kinds in self.patterns]
        return masses[0]() if len(masses) == 1 else loops.switch(index, masses)


class _Group(NamedTuple):
    """Rows of one pattern. `places` says where their inputs are in the flattened ends, unless those are they."""

    total: RowSum
    rows: Any
    places: Any


def _work_per_row(copula: Copula, kinds: Kinds, is_reordered: bool) -> int:
    """Roughly, in numbers. A block of costly rows is small, so that little is spent on filling it up."""
    hidden = len(axes_of(kinds, "interval", "above", "below"))
    if copula._has_costly_density:
        return 2**15 if getattr(copula, "_entries_per_row", 0) >= 2**15 else 2**13
    if copula._integrates_rows:
        return copula.dim if set(kinds) == {"observed"} else 2**15
    if hidden > 2 and copula._cdf_error:
        return 2**13 if hidden == 3 else 2**17
    if copula._reads_codes and is_reordered:
        return max(copula.dim**2, 2**13 * (hidden == 2))
    return copula.dim * 2 ** min(hidden, 4)


class CopulaRows:
    """The ends `[d or 2d, n]` are probabilities or their logits. With only d, the upper ends are the lower ones."""

    def __init__(
        self,
        rebuild: Rebuild,
        patterns: Patterns,
        shares: Any,
        sides: int,
        *,
        from_logits: bool,
        ends_move: bool,
        features: Any = None,
    ) -> None:
        copula, xp, count = rebuild._template, namespace(shares), len(shares)
        self._shape, self._xp, self._groups = (sides * copula.dim, count), xp, []
        varying = [features] * isinstance(rebuild, Rule)
        if patterns.members is None:
            grouped: Any = [(patterns.kinds, None)]
        else:
            grouped = zip(((kinds,) for kinds in patterns.kinds), patterns.members, strict=True)
        for kinds, rows in grouped:
            if patterns.codes is None and all(map(_is_vacuous, kinds)):
                continue
            term = _LogMass(kinds, from_logits, careful=xp is not np or not may_cancel(copula, kinds[0]))
            weights = shares if rows is None else shares[rows]
            labels = [
                label if label is None or rows is None else label[rows]
                for label in (patterns.order, patterns.codes, patterns.index if len(kinds) > 1 else None, *varying)
            ]
            blocks = RowBlocks.of(len(weights), xp, _work_per_row(copula, kinds[0], labels[0] is not None))
            total = RowSum(
                term,
                rebuild,
                blocks,
                -weights,
                [label if label is None else label.T for label in labels],
                inputs_move=ends_move,
                careful_term=None if term.careful else replace(term, careful=True),
                are_costly=copula._has_costly_density,
                padded=Padded.of(rebuild, kinds[0] if patterns.codes is None else None) if xp is np else None,
            )
            self._groups.append(_Group(total, rows, self._places(term.ends, labels[0], rows, copula.dim)))
        self.has_hessian = bool(self._groups) and all(group.total.has_hessian for group in self._groups)

    def _places(self, ends: Ends, order: Any, rows: Any, dim: int) -> Any:
        height, count = self._shape
        side, axis = np.divmod(np.array(ends) % height, dim)
        if order is None and rows is None and (side * dim + axis).tolist() == list(range(height)):
            return None
        columns = side[:, None] * dim + (axis[:, None] if order is None else order.T[axis])
        return columns * count + (np.arange(count) if rows is None else rows)[None]

    def inputs(self, ends: Any) -> list[Any]:
        """The ends as the programs take them."""
        return [g.total.blocks.split(ends if g.places is None else ends.ravel()[g.places]) for g in self._groups]

    def value(self, raw: Any, inputs: Sequence[Any]) -> Any:
        pairs = zip(self._groups, inputs, strict=True)
        return sum((group.total.values(raw, own).value for group, own in pairs), self._xp.zeros((), raw.dtype))

    def terms(self, raw: Any, inputs: Sequence[Any]) -> Any:
        """The rows' log-likelihoods."""
        terms = self._xp.zeros(self._shape[1], raw.dtype)
        for group, own in zip(self._groups, inputs, strict=True):
            found = group.total.values(raw, own).terms
            terms = found if group.rows is None else with_entries(terms, group.rows, found)
        return terms

    def __call__(self, raw: Any, inputs: Sequence[Any], with_ends: bool = False, with_terms: bool = False) -> Sums:
        """The terms are the rows' log-likelihoods, and the input gradient is in the ends."""
        xp, groups = self._xp, self._groups
        found = [group.total(raw, own, with_ends) for group, own in zip(groups, inputs, strict=True)]
        if len(found) == 1 and groups[0].places is None:
            return found[0]
        value = sum((sums.value for sums in found), xp.zeros((), raw.dtype))
        gradient = sum((sums.gradient for sums in found), 0 * raw)
        hessian = sum(sums.hessian for sums in found) if self.has_hessian and not with_ends else None
        terms, slopes = xp.zeros(self._shape[1], raw.dtype), xp.zeros(self._shape, raw.dtype)
        for group, sums in zip(groups, found, strict=True):
            if with_terms:
                terms = sums.terms if group.rows is None else with_entries(terms, group.rows, sums.terms)
            if with_ends:
                spread = segment_sum(sums.input_gradient.ravel(), group.places.ravel(), slopes.size)
                slopes = slopes + spread.reshape(self._shape)
        return Sums(value, gradient, hessian, terms, slopes)


def _is_vacuous(kinds: Kinds) -> bool:
    """One exact value or none has the likelihood 1."""
    return len(axes_of(kinds, "observed")) < 2 and not axes_of(kinds, "interval", "above", "below")
