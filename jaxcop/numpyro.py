"""Copulas as numpyro distributions. This module needs the `numpyro` extra."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula, require_copula

try:
    from numpyro.distributions import Distribution, constraints
except ModuleNotFoundError as error:
    raise ImportError("jaxcop.numpyro needs numpyro: pip install 'jaxcop[numpyro]'.") from error

__all__ = ["CopulaDistribution"]


def __dir__() -> list[str]:
    return __all__


class CopulaDistribution(Distribution):
    """A copula as a distribution on the unit cube, for an observed or a latent site.

    Its batch shape is that of the copula's parameters, and its event shape is `(dim,)`.

    >>> from jaxcop.numpyro import CopulaDistribution
    >>> CopulaDistribution(jc.Gaussian(jnp.array([0.1, 0.5, 0.9]))).shape()
    (3, 2)
    """

    support = constraints.independent(constraints.unit_interval, 1)
    pytree_data_fields = ("copula",)

    def __init__(self, c: Copula, *, validate_args: bool | None = None) -> None:
        self.copula = require_copula(c, "CopulaDistribution")
        super().__init__(c.batch_shape, (c.dim,), validate_args=validate_args)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Read from the parameters, since a stored shape goes stale under `vmap`."""
        return self.copula.batch_shape

    @property
    def has_rsample(self) -> bool:
        return self.copula._sample_gradient != "none"

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.copula.sample(key, sample_shape)

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        if self.copula._has_density is False:
            raise ValueError(
                f"{self.copula._name} has a singular part that its density leaves out, so inference on it "
                'would be biased. Use a copula with a density, or jaxcop.fit with method="least_squares".'
            )
        return self.copula.log_prob(value)

    def cdf(self, value: ArrayLike) -> Array:
        return self.copula.cdf(value)

    @property
    def mean(self) -> Array:
        return jnp.full(self.shape(), 1 / 2, self.copula._dtype)

    @property
    def variance(self) -> Array:
        return jnp.full(self.shape(), 1 / 12, self.copula._dtype)
