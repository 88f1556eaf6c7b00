"""The best-possible bounds on a bivariate copula of which one thing is known."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._constructions.patchworks.shuffle import Shuffle
from jaxcop._core.copula import Copula, CubeFunction
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.functions import call_scalar
from jaxcop._core.parameters.module import parameter, part, show, static
from jaxcop._core.point import Point
from jaxcop._families.diagonals.bertino import Bertino
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, interior
from jaxcop._numerics.arithmetic.logspace import largest, smallest
from jaxcop._numerics.arrays import as_floats, eagerly, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless, with_value
from jaxcop._numerics.calculus.maxima import Search, maximum
from jaxcop._numerics.calculus.roots import implicit_root

_NEWTON_STEPS = 8


class _GivenMeasure(Copula):
    """A bound on the copulas with one value of tau or rho.

    The lower one is max(W, (u + v − q)/2), where q ≥ |u − v| depends on u − v and on 1 less the
    measure. The upper one is the reflection of the lower one for the opposite value.
    """

    upper: bool = static()
    _constructor = "bounds_given"
    _has_density = False

    def __repr__(self) -> str:
        ((name, _, _),) = self._parameters()
        return f"bounds_given({name}={show(getattr(self, name))})[{int(self.upper)}]"

    @property
    def _measure(self) -> Array:
        raise NotImplementedError

    @staticmethod
    def _spread(gap: Array, room: Array) -> Array:
        """q, from u − v and 1 less the measure."""
        raise NotImplementedError

    def _cdf(self, u: Point) -> Array:
        lowest = smallest(u.value)
        above_w, difference = lowest - smallest(u.complement), u.value[0] - u.value[1]
        # With no room at all, q = |u − v| would have no derivative on the diagonal.
        room = (1 + self._measure if self.upper else 1 - self._measure) + epsilon(lowest) ** 3
        if self.upper:
            return jnp.minimum(lowest, (above_w + self._spread(above_w, room)) / 2)
        return jnp.maximum(jnp.maximum(above_w, 0), (u.value[0] + u.value[1] - self._spread(difference, room)) / 2)


class _GivenTau(_GivenMeasure):
    tau: Array = parameter(Interval(-1, 1))

    @property
    def _measure(self) -> Array:
        return self.tau

    @staticmethod
    def _spread(gap: Array, room: Array) -> Array:
        return jnp.sqrt(gap**2 + room)


class _GivenRho(_GivenMeasure):
    rho: Array = parameter(Interval(-1, 1))

    @property
    def _measure(self) -> Array:
        return self.rho

    @staticmethod
    def _spread(gap: Array, room: Array) -> Array:
        """The largest root of q³ − gap² q = 2 room/3.

        Cardano's formula needs complex numbers for strong dependence, and its real forms have
        infinite slopes where they meet. Newton's method descends to the root from above.
        """
        square, target = lax.stop_gradient((gap**2, 2 * room / 3))
        q = jnp.sqrt(square) + jnp.cbrt(target)
        q = loops.fori_loop(0, _NEWTON_STEPS, lambda _, q: (2 * q**3 + target) / (3 * q**2 - square), q)
        return implicit_root(lambda q: q * (q - gap) * (q + gap) - 2 * room / 3, q)


class _GivenDiagonal(CubeFunction):
    """The largest quasi-copula with a diagonal δ: min(u, v, max(u, v) − max(t − δ(t))), for t between u and v."""

    delta: Callable[[Array], Array] = part()

    def _check(self) -> None:
        if not callable(self.delta):
            raise ValueError(f"bounds_given needs a function as its diagonal, got {self.delta!r}.")

    def __repr__(self) -> str:
        return f"bounds_given(diagonal={self.delta!r})[1]"

    def _cdf(self, u: Point) -> Array:
        def shortfall(delta: Callable[[Array], Array], ends: Array, s: Array) -> Array:
            t = interior(ends[0] * (1 - s) + ends[1] * s)
            return t - call_scalar(delta, t)

        deepest, _ = maximum(Search(u.value.dtype, peaks=4, points=17), Partial(shortfall, self.delta, u.value))
        return jnp.minimum(smallest(u.value), largest(u.value) - deepest)


def _given_value(a: Array, b: Array, value: Array) -> tuple[Copula, Copula]:
    """Two shuffles of M, whose strips have the masses of the four quadrants at (a, b)."""
    with eagerly((a, b, value)):
        masses = jnp.stack(jnp.broadcast_arrays(value, a - value, b - value, 1 - a - b + value), -1)
        possible = jnp.all(masses >= -4 * epsilon(masses), -1, keepdims=True)
        if is_concrete(possible) and not possible.all():
            a, b, value = (
                np.broadcast_to(x, masses.shape[:-1])[~np.asarray(possible)[..., 0]][0] for x in (a, b, value)
            )
            raise ValueError(
                f"No copula has the value {value:g} at ({a:g}, {b:g}): the point must lie in the unit square, "
                "and the value between max(a + b - 1, 0) and min(a, b)."
            )
        masses = nan_unless(possible, with_value(jnp.maximum(masses, 0), masses))
        return Shuffle(masses[..., [1, 0, 3, 2]], (3, 1, 2, 0), (True,) * 4), Shuffle(masses, (0, 2, 1, 3))


def _given_beta(beta: Array) -> tuple[Copula, Copula]:
    if is_concrete(beta) and not np.all(np.abs(np.asarray(beta)) <= 1):
        raise ValueError(f"bounds_given needs -1 <= beta <= 1, got {beta}.")
    with eagerly(beta):
        half = jnp.full_like(beta, 0.5)
        return _given_value(half, half, (1 + beta) / 4)


def bounds_given(
    *,
    tau: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    point: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    diagonal: Callable[..., Any] | None = None,
    validate: bool = True,
) -> tuple[Copula, CubeFunction]:
    """The pointwise `(lower, upper)` bounds on the bivariate copulas that share one known fact.

    Give one of Kendall's `tau`, Spearman's `rho`, Blomqvist's `beta`, a `point` `(a, b, value)`
    with C(a, b) = value, or the `diagonal` t ↦ C(t, t), which is tested unless `validate` is false.
    The bounds are copulas, except that the upper one for a diagonal is the largest quasi-copula.

    >>> lower, upper = jc.bounds_given(tau=0.75)
    >>> float(lower.cdf([0.5, 0.5])), float(upper.cdf([0.5, 0.5]))
    (0.25, 0.5)

    Reference: Nelsen, An Introduction to Copulas, Theorems 3.2.3 and 5.1.16, and Example 6.4.
    """
    facts = {"tau": tau, "rho": rho, "beta": beta, "point": point, "diagonal": diagonal}
    if len(known := [name for name, fact in facts.items() if fact is not None]) != 1:
        raise ValueError(
            f"bounds_given takes exactly one of {', '.join(facts)}; got {' and '.join(known) or 'none'}. "
            "To combine facts, take the supremum of the lower bounds and the infimum of the upper ones."
        )
    if diagonal is not None:
        lower = Bertino(diagonal, validate=validate)
        return lower, _GivenDiagonal(delta=lower.delta)
    if point is not None:
        if not hasattr(point, "__len__") or len(point) != 3:
            raise ValueError(f"point must be (a, b, value), meaning C(a, b) = value; got {point!r}.")
        return _given_value(*(as_floats(entry, "Each entry of point") for entry in point))
    if beta is not None:
        return _given_beta(as_floats(beta, "beta"))
    bound = partial(_GivenRho, rho=rho) if tau is None else partial(_GivenTau, tau=tau)
    return bound(upper=False), bound(upper=True)
