"""Families with one scalar parameter, which a value of tau or rho identifies."""

from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.domains import Interval, expand
from jaxcop._core.module import as_floats, eagerly, is_concrete
from jaxcop._numerics.floats import epsilon
from jaxcop._numerics.gradients import nan_unless
from jaxcop._numerics.roots import find_root, implicit_root


class OneParameter(Copula):
    """A family with one parameter `theta` in an interval, along which concordance is monotone."""

    theta: Array

    @classmethod
    def from_tau(cls, tau: ArrayLike, dim: int = 2) -> Self:
        """The member whose pairs of coordinates have this Kendall's tau. Batched and differentiable."""
        return cls._from_measure("tau", tau, dim)

    @classmethod
    def from_rho(cls, rho: ArrayLike, dim: int = 2) -> Self:
        """The member whose pairs of coordinates have this Spearman's rho. Batched and differentiable."""
        return cls._from_measure("rho", rho, dim)

    @classmethod
    def _member(cls, theta: Any, dim: int) -> Self:
        """An unchecked instance."""
        return object.__new__(cls)._replace(theta=theta, dim=dim)

    @classmethod
    def _theta_domain(cls, dim: int) -> Interval:
        domain = cls._member(None, dim)._domain(dict(cls._fields)["theta"])
        assert isinstance(domain, Interval)
        return domain

    @classmethod
    def _build(cls, theta: Array, dim: int) -> Self:
        """Through the constructor, which takes no `dim` in a family that is only bivariate."""
        return cls(theta=theta) if dim == 2 else cls(theta=theta, dim=dim)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        dim = len(spearman)
        return cls._build(cls._theta_domain(dim).constrain(jnp.zeros((), spearman.dtype))[0], dim)

    @classmethod
    def _from_measure(cls, name: str, target: ArrayLike, dim: int) -> Self:
        target = as_floats(target, name)
        with eagerly(target):
            theta, reach = _invert(cls, name, dim, target)
            if is_concrete(theta) and np.isnan(theta).any():
                low, high = np.sort(np.round(reach, 6)) + 0.0
                raise ValueError(
                    f"{cls.__name__} in {dim} dimensions reaches {name} between {low:g} and {high:g}, "
                    f"got {np.asarray(target)[np.isnan(theta)].flat[0]:g}. For the other sign, rotate a copula."
                )
            return cls._build(theta, dim)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _invert(family: type[OneParameter], name: str, dim: int, targets: Array) -> tuple[Array, Array]:
    """The parameters with these values of a measure, NaN where there is none, and the measure's range."""
    domain, eps = family._theta_domain(dim), epsilon(targets)

    def measure(theta: Array) -> Array:
        pair = family._member(theta, 2)
        return pair._kendall_tau() if name == "tau" else pair._spearman_rho()

    def theta_at(position: Array) -> Array:
        """θ from a log scale on which the domain is the whole line."""
        if np.isinf(domain.low) and np.isinf(domain.high):
            return jnp.sinh(position)
        return domain.constrain(expand(position))[0]

    far = jnp.array([1, -1], targets.dtype) * float(np.log(eps)) * 0.8
    bounds = jnp.array([domain.low, domain.high], targets.dtype)
    closed = np.array([end in "[]" for end in domain.ends]) & np.isfinite([domain.low, domain.high])
    ends = jnp.where(closed, bounds, theta_at(far))
    reach = jax.vmap(measure)(ends)
    direction = jnp.sign(reach[1] - reach[0])

    def solve(target: Array) -> Array:
        fixed = jax.lax.stop_gradient(target)
        position = find_root(lambda x: direction * (measure(theta_at(x)) - fixed), far[0], far[1], 0 * fixed)
        at_end = closed & (jnp.abs(reach - fixed) <= 16 * eps)
        theta = jnp.where(at_end[0], ends[0], jnp.where(at_end[1], ends[1], theta_at(position)))
        reachable = at_end.any() | ((reach.min() <= fixed) & (fixed <= reach.max()))
        return nan_unless(reachable, implicit_root(lambda theta: measure(theta) - target, theta))

    return jnp.vectorize(solve)(targets), reach
