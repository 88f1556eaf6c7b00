"""Copulas as numpyro distributions. This module needs the `numpyro` extra."""

import copy
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.parts import samples_smoothly
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.parameters.functions import holds_function

try:
    from numpyro.distributions import Distribution, ExpandedDistribution, constraints
except ModuleNotFoundError as error:
    raise ImportError("jaxcop.numpyro needs numpyro: pip install 'jaxcop[numpyro]'.") from error

__all__ = ["CopulaDistribution"]


def __dir__() -> list[str]:
    return __all__


def _with_batch_rank(c: Copula, rank: int) -> Copula:
    """Every parameter with that many batch axes, so that an axis which `scan` puts first lines up in all."""
    leaves, structure = jax.tree.flatten(c)
    missing = [rank + own - leaf.ndim for leaf, own in zip(leaves, c._leaf_ranks(), strict=True)]
    if not any(missing):
        return c
    return jax.tree.unflatten(structure, [x.reshape((1,) * k + x.shape) for x, k in zip(leaves, missing, strict=True)])


class CopulaDistribution(Distribution):
    """A copula as a distribution on the unit cube, for an observed or a latent site.

    Its batch shape is that of the copula's parameters, and its event shape is `(dim,)`.

    >>> from jaxcop.numpyro import CopulaDistribution
    >>> CopulaDistribution(jc.Gaussian(jnp.array([0.1, 0.5, 0.9]))).shape()
    (3, 2)
    """

    support = constraints.independent(constraints.unit_interval, 1)
    pytree_data_fields = ("copula", "_frame")

    def __init__(self, c: Copula, *, validate_args: bool | None = None) -> None:
        self.copula = _with_batch_rank(c, len(require_copula(c, "CopulaDistribution").batch_shape))
        # An empty array that gains axes under `vmap` and `scan`, where a stored shape would go stale.
        self._frame = np.zeros((*c.batch_shape, 0), np.float32)
        super().__init__(c.batch_shape, (c.dim,), validate_args=validate_args)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self._frame.shape[:-1], self.copula.batch_shape)

    def expand(self, batch_shape: Sequence[int]) -> "CopulaDistribution":
        """The same law for each member of a larger batch, as in a `plate`. The parameters are not copied."""
        expanded = copy.copy(self)
        expanded._batch_shape = ExpandedDistribution(self, tuple(batch_shape)).batch_shape
        expanded._frame = np.zeros((*expanded._batch_shape, 0), np.float32)
        expanded.copula = _with_batch_rank(self.copula, len(expanded._batch_shape))
        return expanded

    @property
    def has_rsample(self) -> bool:
        """Whether samples can be differentiated in all the parameters."""
        if not (samples_smoothly(self.copula) and holds_function(self.copula)):
            return samples_smoothly(self.copula)
        try:  # a function may return copulas, which only tracing shows
            jax.eval_shape(jax.grad(lambda c: c.sample(jax.random.key(0)).sum(), allow_int=True), self.copula)
        except TypeError:
            return False
        return True

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if self.batch_shape == self.copula.batch_shape:
            return self.copula.sample(key, sample_shape)
        return ExpandedDistribution(CopulaDistribution(self.copula), self.batch_shape).sample(key, sample_shape)

    def _over_batch(self, values: Array) -> Array:
        return jnp.broadcast_to(values, jnp.broadcast_shapes(values.shape, self.batch_shape))

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        if self.copula._has_density is False:
            raise ValueError(
                f"{self.copula._name} has a singular part that its density leaves out, so inference on it "
                'would be biased. Use a copula with a density, or jaxcop.fit with method="least_squares".'
            )
        return self._over_batch(self.copula.log_prob(value))

    def cdf(self, value: ArrayLike) -> Array:
        return self._over_batch(self.copula.cdf(value))

    @property
    def mean(self) -> Array:
        return jnp.full(self.shape(), 1 / 2, self.copula._dtype)

    @property
    def variance(self) -> Array:
        return jnp.full(self.shape(), 1 / 12, self.copula._dtype)
