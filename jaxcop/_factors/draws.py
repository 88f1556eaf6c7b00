"""A factor copula's draws: first the factors, and then each variable given its own."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.copula import Copula
from jaxcop._core.derived.incomplete_rows import ABOVE, BELOW, INTERVAL, between
from jaxcop._core.parameters.module import part
from jaxcop._core.point import Point
from jaxcop._factors.latent import Cells, Latent, factor_at
from jaxcop._factors.links import from_level
from jaxcop._numerics.calculus.peaks import quantile_function

_FIRST_NODES, _SECOND_NODES = 2048, 256
_ENTRIES_AT_ONCE = 2**18


def given_factors(copula: Any, factors: Point, levels: Array, cells: Cells | None = None) -> Array:
    """The variables' logits, from those of independent uniforms. Any that is in a cell is drawn within it."""
    layers = [(copula.links, factors[:1])]
    if copula.second is not None:
        layers.append((copula.second, factors[1:] if len(factors) == 2 else factors[1 + np.array(copula._groups)]))
    if cells is not None and cells.end is not None:
        ends = Cells(cells.codes, None, cells.end, cells.end if cells.start is None else cells.start)
        for links, v in layers:
            ends = ends.given(links, v._indexed(..., None))._map(lambda x: x[:, 0])
        far, codes = jnp.full_like(levels, 1e6), cells.codes
        low = jnp.where(codes == ABOVE, ends.end, jnp.where(codes == INTERVAL, ends.start, -far))  # type: ignore[arg-type]
        high = jnp.where((codes == BELOW) | (codes == INTERVAL), ends.end, far)  # type: ignore[arg-type]
        levels = between(Point.from_logit(jnp.stack([low, high])), levels)
    for links, v in reversed(layers):
        levels = links._map(from_level, levels, v)
    return levels


def posterior_draws(latent: Latent, shares: Array) -> Point:
    """The factors `[n, count]` given a row, from as many uniforms. One with no variable in the row keeps its own."""
    first = quantile_function(latent.log_first, latent.peak, _FIRST_NODES)(shares[:, 0])[:, None]
    if latent.second is None:
        return factor_at(first)
    count = max(latent.groups) + 1

    def second(item: tuple[Array, Array]) -> Array:
        quantile = quantile_function(*latent.second_given(factor_at(item[0][None])), _SECOND_NODES)
        return quantile(item[1][:, None, None]).ravel()

    at_once = math.ceil(_ENTRIES_AT_ONCE / (_SECOND_NODES * len(latent.links)))
    scores = lax.map(jax.checkpoint(second), (first, shares[:, 1 : 1 + count]), batch_size=at_once)
    parts = factor_at(jnp.concatenate([first, scores], 1)), Point.of(shares[:, 1 + count :])
    return jax.tree.map(lambda *forms: jnp.concatenate(forms, 1), *parts)


class WithFactors(Copula):
    """The copula of the factors and then the variables, as far as sampling needs it."""

    base: Any = part()
    _constructor, _is_stored = "Factor", False

    def __init__(self, base: Any) -> None:
        self.__dict__.update(dim=base._factors + base.dim, base=base)

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        count = self.base._factors
        logits = given_factors(self.base, w[:count], w[count:].logit)
        return jnp.concatenate([w.value[:count], Point.from_logit(logits).value])
