"""One column under its margin: where each entry lies on the copula's scale, and its own log-likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.derived.incomplete_rows import ABOVE, BELOW, INTERVAL, MISSING, OBSERVED, log_width
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.execution.row_blocks import FEW_ROWS, RowBlocks
from jaxcop._core.parameters.domains import REAL
from jaxcop._core.parameters.functions import holds_function
from jaxcop._core.parameters.unconstrain import Rebuild, list_parameters
from jaxcop._core.point import Point
from jaxcop._inference.criteria.row_sums import is_built_in
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.parts import raw_size
from jaxcop._inference.varying import Rule, rebuilt_for_row
from jaxcop._numerics.host_or_device import fetched, namespace, stack_map

_MOST_DIRECTIONS = 4


def _entries(
    rebuild: Rebuild, raw: Array, ends: Array, codes: Array | None, features: Array | None, tails_move: bool
) -> tuple[Array, Array]:
    """The logits of the ends `[1 or 2, n]`, which hold both tails exactly, and the log-likelihoods.

    Without `codes` the values are exact and no copula reads the logits, so the cdf is not compiled.
    """
    if codes is None:
        return jnp.zeros_like(ends), jax.vmap(rebuild(raw)._log_prob)(ends[0])

    def of_row(ends: Array, before: Array, features: Array | None) -> tuple[Point, Array]:
        margin = rebuilt_for_row(rebuild, raw, features)
        source = margin if tails_move else lax.stop_gradient(margin)
        return source._point_before(ends, before), margin._log_prob(ends)

    before = (np.arange(len(ends)) == 0)[:, None] & (codes == OBSERVED)[None]
    rows = jax.vmap(of_row, -1)
    points = jax.vmap(lambda ends, before: rows(ends, before, features)[0])(ends, before)
    terms = rows(ends[0], before[0], features)[1]
    if tails_move:
        low, high = points[0], points[-1]
        others = {ABOVE: low.log_complement, BELOW: high.log} | (
            {INTERVAL: log_width(low, high, "interval")} if len(ends) > 1 else {}
        )
        for code, other in others.items():
            terms = jnp.where(codes == code, other, terms)
    return points.logit, jnp.where(codes == MISSING, 0, terms)


@partial(jit_wide, static_argnames="tails_move")
def _slopes(
    rebuild: Rebuild, raw: Array, ends: Array, codes: Array, features: Any, direction: Array, tails_move: bool
) -> Any:
    """Each value with its slope as one complex number, so that they come from one loop."""
    entries = partial(_entries, rebuild, ends=ends, codes=codes, features=features, tails_move=tails_move)
    return tuple(map(lax.complex, *jax.jvp(entries, (raw,), (direction,))))


_values = jit_wide(_entries, static_argnames="tails_move")


@partial(jit_wide, static_argnames="tails_move")
def _pulled(
    rebuild: Rebuild, raw: Array, ends: Array, codes: Array, features: Any, weights: Any, tails_move: bool
) -> Array:
    entries = partial(_entries, rebuild, ends=ends, codes=codes, features=features, tails_move=tails_move)
    return jax.vjp(entries, raw)[1](weights)[0]


class Entries(NamedTuple):
    logits: Any
    terms: Any
    # From weights shaped like those two to the gradient of their weighted sum.
    gradient: Callable[[Any, Any], Any]
    scores: Any = None


class MarginRows:
    """Unless `tails_move`, the cdf is not differentiated, which some libraries' margins do not allow."""

    def __init__(self, rebuild: Rebuild, data: Observations, column: int, tails_move: bool) -> None:
        margin, lower, self._xp = rebuild._template, data.lower[:, column], namespace(data)
        features = data.features.T if isinstance(rebuild, Rule) else None
        if self._xp is np and features is None:
            rebuild = Rebuild(margin._of_common_size(), rebuild._layout)
        upper = lower if data.upper is None else data.upper[:, column]
        self.sides = 2 if margin._has_atoms or data.upper is not None else 1
        codes = self._xp.full(len(lower), OBSERVED, np.int32) if data.codes is None else data.codes[:, column]
        codes = None if data.codes is None and data.lower.shape[1] == 1 else codes
        self._blocks, self._rebuild, self._size = RowBlocks.of(len(lower), self._xp), rebuild, raw_size(rebuild)
        ends = self._xp.stack([lower, upper][: self.sides])
        self._rows = list(zip(*map(self._blocks.split, (ends, codes, features)), strict=True))
        self._tails_move = tails_move or data.codes is not None
        # A lone margin's few densities take less time than optimising their program would.
        self._is_brief = codes is None and len(lower) <= FEW_ROWS
        self._by_directions = 0 < self._size <= _MOST_DIRECTIONS and is_built_in(margin) and not holds_function(margin)

    def _run(self, program: Any, raw: Any, *extra: Any) -> list[Any]:
        options = {"tails_move": self._tails_move, "brief": self._is_brief}
        found = [program(self._rebuild, raw, *rows, *extra, **options) for rows in self._rows]
        return [self._blocks.join(blocks) for blocks in zip(*found, strict=True)]

    def __call__(self, raw: Any, with_slopes: bool = True) -> Entries:
        """On the host the slopes come all the same, since that program has been compiled already."""
        xp = self._xp
        if not (self._by_directions and (with_slopes or xp is np)):
            return Entries(*self._run(_values, raw), partial(self._gradient_in_reverse, raw))  # type: ignore[call-arg]
        logits, terms = stack_map(partial(self._run, _slopes, raw), np.eye(self._size, dtype=raw.dtype), xp)

        def gradient(logit_weights: Any, term_weights: Any) -> Any:
            return _weighted_sums(logit_weights, logits.imag).sum(-1) + _weighted_sums(term_weights, terms.imag)

        return Entries(logits[0].real, terms[0].real, gradient, terms.imag)

    def _gradient_in_reverse(self, raw: Any, logit_weights: Any, term_weights: Any) -> Any:
        if not self._size:
            return raw
        weights = zip(self._blocks.split(logit_weights, 0), self._blocks.split(term_weights, 0), strict=True)
        blocks = zip(self._rows, weights, strict=True)
        found = [_pulled(self._rebuild, raw, *rows, own, tails_move=self._tails_move) for rows, own in blocks]
        return sum(map(self._xp.asarray, found))

    def units(self, raw: Any, shares: Any) -> Any:
        """For a parameter on the whole line, such as a location, one row's standard error."""
        if isinstance(self._rebuild, Rule) and self._rebuild._units is not None:
            return fetched(self._rebuild._units, self._xp)
        xp, domains = self._xp, {path: domain for path, domain, _ in list_parameters(self._rebuild._template)}
        is_real = [domains[path] is REAL or domains[path] == REAL for path, _ in self._rebuild._layout]
        if not any(is_real):
            return 0 * raw
        has_units = np.repeat(is_real, [int(np.prod(shape)) for _, shape in self._rebuild._layout])
        errors = _weighted_sums(shares, self(raw).scores ** 2) ** -0.5 if self._by_directions else np.nan * raw
        return xp.where(has_units, xp.where(xp.isfinite(errors) & (errors > 0), errors, 1 + abs(raw)), 0)


def _weighted_sums(weights: Any, tables: Any) -> Any:
    """Over the last axis, for each of a stack of tables. An entry of no weight may be infinite."""
    return (weights[None] * namespace(tables).where(weights[None] == 0, 0, tables)).sum(-1)


def weighted_sum(weights: Any, terms: Any) -> Any:
    return _weighted_sums(weights, terms[None])[0]
