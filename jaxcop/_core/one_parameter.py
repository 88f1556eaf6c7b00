"""Families with one scalar parameter, which a value of tau or rho identifies."""

import inspect
import math
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._core.arguments import as_dim
from jaxcop._core.copula import Copula
from jaxcop._core.execution.progress import reported
from jaxcop._core.parameters.domains import Interval, expand
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import as_floats, eagerly, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless, with_value
from jaxcop._numerics.calculus.roots import find_root, implicit_root

# A textbook formula often has 0/0 at the centre of its domain.
_OFF_CENTRE = 0.3
# Positions at which a fragile formula is tried, on the way out to each end.
_RUNGS = (0.5, 1.0, 2.0, 3.0, 4.0, 5.5, 8.0)


class OneParameter(Copula):
    """A family with one parameter in an interval, along which concordance is monotone."""

    theta: Array
    # Whether its formulas may overflow or cancel toward the ends of the domain, as a textbook's do.
    _is_fragile: ClassVar[bool] = False

    @classmethod
    def from_tau(cls, tau: ArrayLike, *, dim: int = 2) -> Self:
        """The member whose pairs of coordinates have this Kendall's tau. Batched and differentiable."""
        return cls._from_measure("tau", tau, dim)

    @classmethod
    def from_rho(cls, rho: ArrayLike, *, dim: int = 2) -> Self:
        """The member whose pairs of coordinates have this Spearman's rho. Batched and differentiable."""
        return cls._from_measure("rho", rho, dim)

    @classmethod
    def _theta_name(cls) -> str:
        if (name := cls._lone_parameter()) is None:
            raise TypeError(f"{cls.__name__} has more than one parameter, so construct an instance of it yourself.")
        return name

    @classmethod
    def _member(cls, theta: Any, dim: int) -> Self:
        """An unchecked instance."""
        return object.__new__(cls)._replace(**{cls._theta_name(): theta}, dim=dim)

    @classmethod
    def _theta_domain(cls, dim: int) -> Interval:
        domain = cls._member(None, dim)._domain(dict(cls._fields)[cls._theta_name()])
        assert isinstance(domain, Interval)
        return domain

    @classmethod
    def _build(cls, theta: Array, dim: int) -> Self:
        """Through the constructor, which takes no `dim` in a family that is only bivariate."""
        name, arguments = cls._theta_name(), inspect.signature(cls.__init__).parameters
        takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
        if dim > 2 and not (takes_any or "dim" in arguments):
            raise ValueError(f"{cls.__name__} exists in two dimensions only, got {dim}.")
        options: dict[str, Any] = {"dim": dim} if dim > 2 else {}
        build: Any = cls
        return build(**{name: theta}, **options) if takes_any or name in arguments else build(theta, **options)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        dim, raw = len(spearman), jnp.full((), _OFF_CENTRE * cls._is_fragile, spearman.dtype)
        return cls._build(cls._theta_domain(dim)._constrain(raw)[0], dim)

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
        target, dim = as_floats(target, name), as_dim(dim)
        with eagerly(target):
            theta, reach = reported(_invert, f"from_{name}")(cls, name, dim, target)
            if is_concrete(theta) and np.isnan(theta).any():
                missed, (low, high) = np.asarray(target)[np.isnan(theta)].flat[0], np.sort(reach)
                where = f" in {dim} dimensions" if dim > 2 else ""
                remedy = " For the other sign, rotate the copula by 90 degrees." * bool(
                    dim == 2 and low < -missed < high
                )
                span = describe_reach(cls, name, dim, target.dtype)
                raise ValueError(f"{cls.__name__}{where} reaches {span}, got {missed:g}.{remedy}")
            return cls._build(theta, dim)


def adopt(family: type[Copula]) -> None:
    """Give a class that declares one parameter the methods of `OneParameter`, behind any of its own."""
    if not issubclass(family, OneParameter):
        bases = tuple(OneParameter if base is Copula else base for base in family.__bases__)
        family.__bases__ = bases if OneParameter in bases else (*bases, OneParameter)
        family._is_fragile = True  # type: ignore[attr-defined]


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


class _Ends(NamedTuple):
    """Both ends of the stretch of the domain in which a measure is inverted."""

    positions: Array
    thetas: Array
    values: Array
    closed: Array


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _ends(family: type[OneParameter], name: str, dim: int, dtype: np.dtype) -> _Ends:
    """The domain's own ends, or for a fragile formula the last rungs up to which the measure is sound."""
    domain, rungs = family._theta_domain(dim), (*(_RUNGS if family._is_fragile else ()), _farthest(dtype))
    positions = jnp.asarray(np.outer(rungs, [-1, 1]), dtype)
    closed = np.outer(np.equal(rungs, rungs[-1]), _closed_ends(domain))
    thetas = jnp.where(closed, jnp.array([[domain.low, domain.high]], dtype), _theta_at(domain, positions))
    values = lax.map(partial(_measure, family, name), thetas.ravel()).reshape(thetas.shape)
    outward, slack = jnp.sign(values[:1] - values[:1, ::-1]), epsilon(values) ** (1 / 3)
    sound = (jnp.diff(values, axis=0) * outward >= -slack) & (jnp.abs(values[1:]) <= 1 + slack)
    last = jnp.sum(jnp.cumprod(sound, 0), 0)
    return _Ends(*(jnp.asarray(table)[last, np.arange(2)] for table in (positions, thetas, values, closed)))


def describe_reach(family: type[OneParameter], name: str, dim: int, dtype: Any = float) -> str:
    """The range of the pairs' tau or rho, such as "0 <= tau < 1"."""
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    ends = _ends(family, name, dim, dtype)
    reach = np.asarray(ends.values, float)
    low, high = np.round(np.sort(reach), 6 if dtype == np.float64 else 4) + 0.0
    first, second = np.where(np.asarray(ends.closed)[np.argsort(reach)], "<=", "<")
    return f"{low:g} {first} {name} {second} {high:g}"


@partial(jax.jit, static_argnums=(0, 1, 2))
def _invert(family: type[OneParameter], name: str, dim: int, targets: Array) -> tuple[Array, Array]:
    """The parameters with these values of a measure, NaN where there is none, and the measure's range."""
    domain, eps, measure = family._theta_domain(dim), epsilon(targets), partial(_measure, family, name)
    positions, ends, reach, closed = _ends(family, name, dim, targets.dtype)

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
        low, high = jnp.where(inside & ~at_end.any(), positions, 0)
        guess = jnp.full_like(fixed, _OFF_CENTRE * family._is_fragile)
        position = find_root(lambda x: direction * (measure(_theta_at(domain, x)) - fixed), low, high, guess)
        theta, found = jnp.select(list(at_end), list(ends), _theta_at(domain, position)), inside | at_end.any()
        if family._is_fragile:  # the search may have closed on a jump in the measure
            found &= jnp.abs(measure(lax.stop_gradient(theta)) - fixed) < eps ** (1 / 3)
        return nan_unless(found, implicit_root(lambda theta: measure(theta) - target, theta))

    return jnp.vectorize(solve)(targets), reach
