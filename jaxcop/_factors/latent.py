"""What one row says about the factors, as functions of their normal scores; and its mass, which is their integral."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.derived.incomplete_rows import ABOVE, BELOW, INTERVAL, OBSERVED, log_width
from jaxcop._core.point import Point
from jaxcop._factors.links import Links, given_factor, log_density
from jaxcop._families.elliptical.spherical import NormalLaw, Scaled
from jaxcop._numerics.arithmetic.logspace import log1pexp
from jaxcop._numerics.calculus.peaks import Peak, Rounds, locate_peak, log_integral, log_of_zero
from jaxcop._numerics.cpu_loops import staged
from jaxcop._numerics.host_or_device import matmul
from jaxcop._numerics.special.normal import LOG_ROOT_TWO_PI

ALONE, OUTER, INNER = Rounds(64, 6, 1e-6), Rounds(32, 4, 3e-3), Rounds(32, 4, 3e-3)


def factor_at(z: Array) -> Point:
    return NormalLaw().probability(Scaled(z, z))


def _along(x: Array, rank: int) -> Array:
    return x.reshape(x.shape + (1,) * (rank - x.ndim))


class Cells(NamedTuple):
    """A row, as logits along the first axis. Parts that no cell needs are None."""

    codes: Any
    observed: Array | None
    end: Array | None  # an interval's upper end, or a tail's only one
    start: Array | None

    def _map(self, fn: Callable[[Array], Array]) -> "Cells":
        return Cells(self.codes, *(x if x is None else fn(x) for x in self[1:]))

    @property
    def reach(self) -> Array:
        """A bound on the size of the normal scores."""
        sizes = [jnp.abs(x) for x in self[1:] if x is not None]
        return lax.stop_gradient(jnp.sqrt(2 * jnp.max(jnp.concatenate(sizes), 0)))

    def given(self, links: Links, v: Point) -> "Cells":
        """As probabilities given a factor, whose values add an axis."""
        return self._map(lambda x: links._map(given_factor, x[..., None], v))

    def log_densities(self, links: Links, v: Point) -> Array | float:
        if self.observed is None:
            return 0.0
        terms = links._map(log_density, self.observed[..., None], v)
        return terms if self.codes is None else jnp.where(_along(self.codes, terms.ndim) == OBSERVED, terms, 0)

    def log_terms(self, links: Links, v: Point) -> Array:
        """Each cell's density or mass, given its last factor."""
        terms: Any = self.log_densities(links, v)
        if self.end is not None:
            _, _, end, start = self._replace(observed=None).given(links, v)
            assert end is not None
            codes = _along(self.codes, end.ndim)
            tails = -log1pexp(jnp.where(codes == ABOVE, end, -end))
            terms = jnp.where((codes == ABOVE) | (codes == BELOW), tails, terms)
            if start is not None:
                widths = log_width(Point.from_logit(start), Point.from_logit(end), "interval")
                terms = jnp.where(codes == INTERVAL, widths, terms)
        return _finite(terms)


def _finite(logs: Array) -> Array:
    return staged(jnp.where(logs == -jnp.inf, log_of_zero(logs), logs))


class Latent(NamedTuple):
    """`groups` gives each variable's second factor. Each factor's log-prior gains its tilt times `statistic`."""

    links: Links
    second: Links | None
    groups: tuple[int, ...]
    cells: Cells
    tilts: Array | None = None
    statistic: Callable[[Array], Array] | None = None

    @property
    def _frozen(self) -> "Latent":
        names = ("links", "second", "cells", "tilts")
        return self._replace(**{name: lax.stop_gradient(getattr(self, name)) for name in names})

    def _log_prior(self, z: Array, factors: Any) -> Array:
        log_density = -z * z / 2 - LOG_ROOT_TWO_PI
        if self.tilts is None or self.statistic is None:
            return log_density
        return log_density + _along(self.tilts[factors], z.ndim) * self.statistic(z)

    def log_first(self, z: Array, is_rough: bool = False) -> Array:
        """The joint density of the row and the first factor, at scores `[nodes]`."""
        v, prior = factor_at(z[None]), self._log_prior(z, 0)
        if self.second is None:
            return prior + _by_group(self.cells.log_terms(self.links, v), (0,) * len(self.links))[0]
        own = prior
        if self.cells.observed is not None:
            own += _by_group(_finite(jnp.asarray(self.cells.log_densities(self.links, v))), (0,) * len(self.links))[0]
        log_second, peaks = self.second_given(v)
        rough = lax.stop_gradient(own) + peaks.rough_log_mass.sum(0)
        if is_rough:
            return rough
        # Where the first factor is unlikely, the second need not be integrated well.
        return own + log_integral(log_second, peaks, INNER, jnp.maximum(jnp.max(rough) - rough - 2, 0)[None]).sum(0)

    def second_given(self, v: Point) -> tuple[Callable[[Array], Array], Peak]:
        """For the first factor's values `[1, n]`, the like function of each group's scores `[groups, n, nodes]`."""
        inner = self._replace(cells=self.cells.given(self.links, v))
        reach = jnp.broadcast_to(inner.cells.reach, (max(self.groups) + 1, len(v[0])))
        return inner._log_second, locate_peak(inner._frozen._log_second, reach)

    def _log_second(self, z: Array) -> Array:
        assert self.second is not None
        v = factor_at(z) if len(z) == 1 else factor_at(z)[np.array(self.groups)]
        return self._log_prior(z, slice(1, None)) + _by_group(self.cells.log_terms(self.second, v), self.groups)

    @property
    def peak(self) -> Peak:
        return locate_peak(partial(self._frozen.log_first, is_rough=True), self.cells.reach)

    def log_mass(self) -> Array:
        value = log_integral(self.log_first, self.peak, ALONE if self.second is None else OUTER)
        return jnp.where(value < log_of_zero(value) / 2, -jnp.inf, value)


def _by_group(terms: Array, groups: tuple[int, ...]) -> Array:
    """Sums along the first axis."""
    if not max(groups):
        return jnp.sum(terms, 0, keepdims=True)
    members = (np.arange(max(groups) + 1)[:, None] == np.array(groups)).astype(terms.dtype)
    return matmul(members, terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])
