"""The link of each domain: the scale on which a parameter is a linear function of covariates, or moves in time.

Unlike raw values, these are the maps that statisticians report on.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.parameters.correlation import CorrelationMatrix
from jaxcop._core.parameters.domains import Domain, Interval, is_infinite
from jaxcop._core.parameters.unconstrain import list_parameters, map_parameters
from jaxcop._numerics.arithmetic.floats import epsilon, tiny

_Model = TypeVar("_Model")


def _is_correlation(domain: Interval) -> bool:
    ends = domain.low, domain.high
    return all(isinstance(end, int | float) for end in ends) and ends == (-1, 1) and domain.ends == "()"


def _later_in_row(count: int, dtype: np.dtype) -> np.ndarray:
    """For the entries of a strict lower triangle, which others follow each in its row."""
    rows, columns = np.tril_indices((1 + int(np.sqrt(1 + 8 * count))) // 2, -1)
    return ((rows[:, None] == rows) & (columns[:, None] < columns)).astype(dtype)


def to_link(domain: Domain, value: Array) -> Array:
    """Of one unbatched value. A matrix has the atanh of each partial correlation, given the coordinates before both."""
    if isinstance(domain, CorrelationMatrix):
        raw = domain._unconstrain(value, 0)
        if raw.size == 1:
            return jnp.arcsinh(raw[0])
        return jnp.arcsinh(raw / jnp.sqrt(1 + jnp.sum(_later_in_row(raw.size, raw.dtype) * raw[None] ** 2, -1)))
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
        growth = jnp.sum(_later_in_row(link.size, link.dtype) * jnp.log(jnp.cosh(link))[None], -1)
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
