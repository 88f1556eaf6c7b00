"""The quantiles of a law known by its log-density alone, from a table that is refined wherever that bends or jumps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import expm1_ratio, log1p_ratio

# After a first grid of as many nodes, each round puts `_CUTS` new ones in each of the `_CELLS` worst cells.
_ROUNDS, _CELLS, _CUTS = 6, 32, 16
_NEW = _CELLS * _CUTS


class Tabulated(NamedTuple):
    """A log-density that is linear between sorted nodes. A cell with −inf at either end has no mass."""

    nodes: Array
    logs: Array

    @staticmethod
    def of(log_density: Callable[[Array], Array], reach: Array) -> "Tabulated":
        """On [−reach, reach], beginning with nodes that are closest near 0."""
        reach = lax.stop_gradient(reach)
        grid = jnp.sinh(jnp.arcsinh(reach) * jnp.linspace(-1, 1, _NEW, dtype=reach.dtype))
        cuts = jnp.arange(1, _CUTS + 1, dtype=reach.dtype)[None] / (_CUTS + 1)

        def refine(table: Tabulated, index: Array) -> tuple[Tabulated, None]:
            worst = lax.top_k(lax.stop_gradient(table)._errors(), _CELLS)[1][:, None]
            inside = table.nodes[worst] + jnp.diff(table.nodes)[worst] * cuts
            new = jnp.where(index == 0, grid, jnp.minimum(inside.ravel(), reach))
            nodes = jnp.concatenate([table.nodes[:-_NEW], new])
            logs, order = jnp.concatenate([table.logs[:-_NEW], jax.vmap(log_density)(new)]), jnp.argsort(nodes)
            return Tabulated(nodes[order], logs[order]), None

        unused = Tabulated(*(jnp.full(_ROUNDS * _NEW, x, reach.dtype) for x in (reach + 1, -jnp.inf)))
        return loops.scan(refine, unused, jnp.arange(_ROUNDS))[0]

    @property
    def _heights(self) -> Array:
        """The logs below their peak, with a floor at which nothing counts."""
        top = lax.stop_gradient(self.logs.max())
        return jnp.maximum(self.logs - jnp.where(top == -jnp.inf, 0, top), 4 * math.log(epsilon(top)))

    def _masses(self) -> Array:
        heights, is_live = self._heights, self.logs != -jnp.inf
        rises = jnp.diff(heights)
        peaks = jnp.exp(jnp.where(rises > 0, heights[1:], heights[:-1]))
        falls = jnp.where(rises > 0, -rises, rises)
        return jnp.where(is_live[:-1] & is_live[1:], jnp.diff(self.nodes) * peaks * expm1_ratio(falls), 0)

    def _errors(self) -> Array:
        """Of each cell's mass, judged by how far its ends lie from their neighbours' chords."""
        heights, widths = self._heights, jnp.diff(self.nodes)
        spans = widths[:-1] + widths[1:]
        chords = heights[:-2] + (heights[2:] - heights[:-2]) * widths[:-1] / jnp.where(spans > 0, spans, 1)
        bends = jnp.pad(jnp.minimum(jnp.abs(heights[1:-1] - chords), 1), 1)
        return widths * jnp.exp(jnp.maximum(heights[:-1], heights[1:])) * jnp.maximum(bends[:-1], bends[1:])

    def error(self) -> Array:
        """Roughly, that of the distribution function. It is large if the density was noise, or 0 everywhere."""
        return self._errors().sum() / self._masses().sum()

    def quantile(self, level: Array) -> Array:
        """For one level strictly between 0 and 1."""
        masses = self._masses()
        running = jnp.cumsum(masses)
        target = level * running[-1]
        has_passed = jnp.where(masses > 0, running, 0)  # a parallel sum may creep up across an empty cell
        cell = jnp.searchsorted(*lax.stop_gradient((lax.cummax(lax.stop_gradient(has_passed)), target)))
        rest = jnp.clip((running[cell] - target) / masses[cell], 0, 1)
        rise = jnp.diff(self._heights)[cell]
        # Measured from the cell's higher end, nothing overflows.
        fall = jnp.where(rise > 0, -rise, rise)
        share = jnp.minimum(jnp.where(rise > 0, rest, 1 - rest), 1 - epsilon(rest)) * expm1_ratio(fall)
        way = share * log1p_ratio(share * fall)
        return self.nodes[cell] + jnp.diff(self.nodes)[cell] * jnp.where(rise > 0, 1 - way, way)
