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
from jaxcop._core.parameters.domains import Interval, expand
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import as_floats, eagerly, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless, with_value
from jaxcop._numerics.calculus.roots import find_root, implicit_root


class OneParameter(Copula):
    """A family with one parameter `theta` in an interval, along which concordance is monotone."""

    theta: Array

    @classmethod
    def from_tau(cls, tau: ArrayLike, *, dim: int = 2) -> Self:
        """The member whose pairs of coordinates have this Kendall's tau. Batched and differentiable."""
        return cls._from_measure("tau", tau, dim)

    @classmethod
    def from_rho(cls, rho: ArrayLike, *, dim: int = 2) -> Self:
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
        return cls._build(cls._theta_domain(dim)._constrain(jnp.zeros((), spearman.dtype))[0], dim)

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
                missed, (low, high) = np.asarray(target)[np.isnan(theta)].flat[0], np.sort(reach)
                where = f" in {dim} dimensions" if dim > 2 else ""
                remedy = " For the other sign, rotate the copula by 90 degrees." * bool(
                    dim == 2 and low < -missed < high
                )
                span = describe_reach(cls, name, dim, target.dtype)
                raise ValueError(f"{cls.__name__}{where} reaches {span}, got {missed:g}.{remedy}")
            return cls._build(theta, dim)


def _closed_ends(domain: Interval) -> np.ndarray:
    return np.array([end in "[]" for end in domain.ends]) & np.isfinite([domain.low, domain.high])


def _measure(family: type[OneParameter], name: str, theta: Array) -> Array:
    pair = family._member(theta, 2)
    return pair._kendall_tau() if name == "tau" else pair._spearman_rho()


def _theta_at(domain: Interval, position: Array) -> Array:
    """θ from a log scale on which the domain is the whole line."""
    if np.isinf(domain.low) and np.isinf(domain.high):
        return jnp.sinh(position)
    return domain._constrain(expand(position))[0]


def _farthest(dtype: np.dtype) -> float:
    """The position that stands for an open end."""
    return -0.8 * math.log(np.finfo(dtype).eps)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _ends(family: type[OneParameter], name: str, dim: int, dtype: np.dtype) -> tuple[Array, Array]:
    """θ at both ends of the domain, and the measure there."""
    domain, far = family._theta_domain(dim), _farthest(dtype)
    bounds, nearby = jnp.array([domain.low, domain.high], dtype), _theta_at(domain, jnp.array([-far, far], dtype))
    thetas = jnp.where(_closed_ends(domain), bounds, nearby)
    return thetas, lax.map(partial(_measure, family, name), thetas)


def describe_reach(family: type[OneParameter], name: str, dim: int, dtype: Any = float) -> str:
    """The range of the pairs' tau or rho, such as "0 <= tau < 1"."""
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    reach = np.asarray(_ends(family, name, dim, dtype)[1], float)
    low, high = np.round(np.sort(reach), 6 if dtype == np.float64 else 4) + 0.0
    first, second = np.where(_closed_ends(family._theta_domain(dim))[np.argsort(reach)], "<=", "<")
    return f"{low:g} {first} {name} {second} {high:g}"


@partial(jax.jit, static_argnums=(0, 1, 2))
def _invert(family: type[OneParameter], name: str, dim: int, targets: Array) -> tuple[Array, Array]:
    """The parameters with these values of a measure, NaN where there is none, and the measure's range."""
    domain, eps, measure = family._theta_domain(dim), epsilon(targets), partial(_measure, family, name)
    (ends, reach), closed, far = _ends(family, name, dim, targets.dtype), _closed_ends(domain), _farthest(targets.dtype)

    def solve(target: Array) -> Array:
        fixed = lax.stop_gradient(target)
        # A measure found by quadrature may miss the exact value at an end by more than rounding.
        beyond = (fixed - reach) * jnp.sign(reach - reach[::-1])
        at_end = closed & (beyond >= -16 * eps) & (beyond <= eps**0.6)
        theta = family._theta_from_tau(target) if name == "tau" else family._theta_from_rho(target)
        if theta is not None:
            theta = with_value(jnp.select(list(at_end), list(ends), theta), theta)
            return nan_unless(domain._contains(theta) & (jnp.abs(fixed) <= 1), theta)
        inside, direction = (beyond < 0).all(), jnp.sign(reach[1] - reach[0])
        width = jnp.where(inside & ~at_end.any(), far, jnp.zeros_like(fixed))
        position = find_root(lambda x: direction * (measure(_theta_at(domain, x)) - fixed), -width, width, 0 * width)
        theta = jnp.select(list(at_end), list(ends), _theta_at(domain, position))
        return nan_unless(inside | at_end.any(), implicit_root(lambda theta: measure(theta) - target, theta))

    return jnp.vectorize(solve)(targets), reach
