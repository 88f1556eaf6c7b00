"""Families with one scalar parameter, which a value of tau or rho identifies."""

import inspect
import math
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._core.arguments import as_count
from jaxcop._core.copula import Copula
from jaxcop._core.domains import Interval, expand
from jaxcop._core.module import as_floats, eagerly, is_concrete
from jaxcop._numerics.floats import epsilon
from jaxcop._numerics.gradients import nan_unless, with_value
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
        if dim > 2 and not {"dim", "values"} & inspect.signature(cls.__init__).parameters.keys():
            raise ValueError(f"{cls.__name__} exists in two dimensions only, got {dim}.")
        return cls(theta=theta) if dim == 2 else cls(theta=theta, dim=dim)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        dim = len(spearman)
        return cls._build(cls._theta_domain(dim).constrain(jnp.zeros((), spearman.dtype))[0], dim)

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array | None:
        """The inverse of the pairs' tau, where it has a closed form."""
        return None

    @classmethod
    def _theta_from_rho(cls, rho: Array) -> Array | None:
        """The inverse of the pairs' rho, where it has a closed form."""
        return None

    @classmethod
    def _from_measure(cls, name: str, target: ArrayLike, dim: int) -> Self:
        target, dim = as_floats(target, name), as_count(dim, "dim", 2)
        with eagerly(target):
            theta, reach = _invert(cls, name, dim, target)
            if is_concrete(theta) and np.isnan(theta).any():
                raise ValueError(_out_of_reach(cls, name, dim, np.asarray(target)[np.isnan(theta)].flat[0], reach))
            return cls._build(theta, dim)


def _closed_ends(domain: Interval) -> np.ndarray:
    return np.array([end in "[]" for end in domain.ends]) & np.isfinite([domain.low, domain.high])


def _out_of_reach(family: type[OneParameter], name: str, dim: int, target: float, reach: Array) -> str:
    order = np.argsort(np.asarray(reach))
    low, high = np.round(np.asarray(reach, float)[order], 6 if reach.dtype == np.float64 else 4) + 0.0
    first, second = np.where(_closed_ends(family._theta_domain(dim))[order], "<=", "<")
    where = f" in {dim} dimensions" if dim > 2 else ""
    remedy = " For the other sign, rotate the copula by 90 degrees." if dim == 2 and low < -target < high else ""
    return f"{family.__name__}{where} reaches {low:g} {first} {name} {second} {high:g}, got {target:g}.{remedy}"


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

    far, closed = -0.8 * math.log(eps), _closed_ends(domain)
    bounds = jnp.array([domain.low, domain.high], targets.dtype)
    ends = jnp.where(closed, bounds, theta_at(jnp.array([-far, far], targets.dtype)))
    reach = lax.map(measure, ends)

    def solve(target: Array) -> Array:
        fixed = lax.stop_gradient(target)
        # A measure found by quadrature may miss the exact value at an end by more than rounding.
        beyond = (fixed - reach) * jnp.sign(reach - reach[::-1])
        at_end = closed & (beyond >= -16 * eps) & (beyond <= eps**0.6)
        theta = family._theta_from_tau(target) if name == "tau" else family._theta_from_rho(target)
        if theta is not None:
            theta = with_value(jnp.select(list(at_end), list(ends), theta), theta)
            return nan_unless(domain.contains(theta) & (jnp.abs(fixed) <= 1), theta)
        inside, direction = (beyond < 0).all(), jnp.sign(reach[1] - reach[0])
        width = jnp.where(inside & ~at_end.any(), far, jnp.zeros_like(fixed))
        position = find_root(lambda x: direction * (measure(theta_at(x)) - fixed), -width, width, 0 * width)
        theta = jnp.select(list(at_end), list(ends), theta_at(position))
        return nan_unless(inside | at_end.any(), implicit_root(lambda theta: measure(theta) - target, theta))

    return jnp.vectorize(solve)(targets), reach
