"""The link of each domain: the scale on which a parameter is a linear function of covariates, or moves in time.

Unlike raw values, these are the maps that statisticians report on.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.parameters.correlation import CorrelationMatrix
from jaxcop._core.parameters.domains import Domain, Interval, is_infinite
from jaxcop._core.parameters.unconstrain import list_parameters, map_parameters
from jaxcop._numerics.arithmetic.floats import epsilon, tiny

_Model = TypeVar("_Model")


def _is_correlation(domain: Interval) -> bool:
    ends = domain.low, domain.high
    return all(isinstance(end, int | float) for end in ends) and ends == (-1, 1) and domain.ends == "()"


def _sums_after(entries: Array) -> Array:
    """For each entry of a strict lower triangle, along the last axis, the sum of those after it in its row."""
    rows, columns = np.tril_indices((1 + math.isqrt(1 + 8 * entries.shape[-1])) // 2, -1)
    table = jnp.zeros_like(entries, shape=(*entries.shape[:-1], rows[-1] + 1, rows[-1] + 1))
    table = table.at[..., rows, columns].set(entries, unique_indices=True)
    return lax.cumsum(table, table.ndim - 1, reverse=True)[..., rows, columns + 1]


def to_link(domain: Domain, value: Array) -> Array:
    """A matrix has the atanh of each partial correlation, given the coordinates before both; a lone pair, a scalar."""
    if isinstance(domain, CorrelationMatrix):
        raw = domain._unconstrain(value, 0)
        return jnp.arcsinh(raw[0] if raw.shape == (1,) else raw / jnp.sqrt(1 + _sums_after(raw**2)))
    if not isinstance(domain, Interval):
        return domain._unconstrain(value, epsilon(value))
    if is_infinite(domain.low) and is_infinite(domain.high):
        return value
    gaps = [abs(value - end) for end in (domain.low, domain.high) if not is_infinite(end)]
    logs = [jnp.log(jnp.maximum(gap, tiny(value))) for gap in gaps]
    return logs[0] if len(logs) == 1 else (logs[0] - logs[1]) / (1 + _is_correlation(domain))


def from_link(domain: Domain, link: Array) -> Array:
    if isinstance(domain, CorrelationMatrix):
        if not link.ndim:
            return domain._constrain(jnp.sinh(link)[None])[0]
        growth = _sums_after(jnp.log(jnp.cosh(link)))
        return domain._constrain(jnp.sinh(link) * jnp.exp(growth))[0]
    if not isinstance(domain, Interval):
        return domain._constrain(link)[0]
    if is_infinite(domain.low) and is_infinite(domain.high):
        return link
    if is_infinite(domain.low) or is_infinite(domain.high):
        value = domain.low + jnp.exp(link) if is_infinite(domain.high) else domain.high - jnp.exp(link)
    elif _is_correlation(domain):
        value = jnp.tanh(link)
    else:
        width = jnp.asarray(domain.high - domain.low, link.dtype)
        value = jnp.where(
            link < 0, domain.low + width * jax.nn.sigmoid(link), domain.high - width * jax.nn.sigmoid(-link)
        )
    return domain._off_open_ends(value)


def links_of(model: Any, paths: Iterable[str]) -> dict[str, Array]:
    wanted = set(paths)
    return {path: to_link(domain, value) for path, domain, value in list_parameters(model) if path in wanted}


def with_links(model: _Model, links: Mapping[str, Array]) -> _Model:
    return map_parameters(lambda path, domain, value: from_link(domain, links[path]) if path in links else value, model)
