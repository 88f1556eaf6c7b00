"""What the one-parameter Archimedean families share."""

import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._archimedean.copula import Archimedean
from jaxcop._core.one_parameter import OneParameter

SHRINKS = "The range narrows as dim grows."


class Family(Archimedean, OneParameter):
    """A row of Nelsen's Table 4.1."""

    _has_density: ClassVar[bool] = True  # type: ignore[misc, override]

    def __init__(self, theta: ArrayLike, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        dim, domain = len(spearman), cls._theta_domain(len(spearman))
        theta = cls._start(tau_from_spearman(spearman))
        # Off the edges, where the unconstrained gradient vanishes.
        inset = 0.01 * min(domain.high - domain.low, 1)
        return cls._build(jnp.clip(theta, domain.low + inset, domain.high - inset), dim)

    @classmethod
    def _start(cls, tau: Array) -> Array:
        """Roughly the θ with this tau."""
        if (exact := cls._theta_from_tau(tau)) is not None:
            return exact
        raws = 3 * jnp.sinh(jnp.linspace(-2, 2, 41, dtype=tau.dtype))
        thetas = cls._theta_domain(2)._constrain(raws)[0]
        return thetas[jnp.argmin(jnp.abs(jax.vmap(lambda theta: cls._member(theta, 2)._kendall_tau())(thetas) - tau))]


class SingularFamily(Family):
    """A row with mass on its zero curve. The slope of ψ jumps there, which rules out a third dimension."""

    _has_density = False

    def __init__(self, theta: ArrayLike, dim: int = 2) -> None:
        if dim != 2:
            raise ValueError(
                f"{self._name} is a copula in two dimensions only, got dim={dim!r}: it has mass on its zero curve. "
                "GenestGhoudi and Clayton have zero sets in any dimension."
            )
        super().__init__(theta)


def tau_from_spearman(spearman: Array) -> Array:
    """The tau of a Gaussian copula with the mean rho of this matrix, which is close for most families."""
    dim = len(spearman)
    rho = jnp.clip((spearman.sum() - jnp.trace(spearman)) / (dim * (dim - 1)), -0.9999, 0.9999)
    return 2 / math.pi * jnp.arcsin(2 * jnp.sin(math.pi / 6 * rho))
