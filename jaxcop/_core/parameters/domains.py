"""Parameter domains. One declaration gives the check, its message and the unconstrained map."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log1pexp
from jaxcop._numerics.arrays import Shape

# Raw values pass through 3·asinh(raw/3) before an exponential. That is the identity near 0, and
# keeps raw = ±50 within 3e-5 of a bound and below 4e4, where float32 still has gradients.
_KNEE = 3.0


def compress(raw: Array) -> tuple[Array, Array]:
    """The tamed raw values, and the log-Jacobian of the taming."""
    return _KNEE * jnp.arcsinh(raw / _KNEE), -jnp.sum(jnp.log1p((raw / _KNEE) ** 2)) / 2


def expand(tamed: Array) -> Array:
    """The inverse of `compress`."""
    return _KNEE * jnp.sinh(tamed / _KNEE)


class Domain:
    """A set of arrays with `_rank` axes; further leading axes are a batch."""

    @property
    def _rank(self) -> int:
        return 0

    def _contains(self, x: Any) -> Any:
        """Whether `x` is in the set; all entries of the answer must hold. Traceable."""
        raise NotImplementedError

    def _describe(self, name: str) -> str:
        """The condition in words, such as "theta >= 1"."""
        raise NotImplementedError

    def _fault(self, x: np.ndarray) -> str | None:
        """What to show of a concrete `x` that is outside the set, or None if it is inside."""
        inside = np.asarray(self._contains(x))
        if inside.all():
            return None
        index = tuple(int(i) for i in np.argwhere(~inside)[0])
        shown = np.broadcast_to(x, inside.shape + x.shape[x.ndim - self._rank :])[index]
        return str(shown) + (f" at index {list(index)}" if index else "")

    def _unconstrain(self, x: Array, inset: float) -> Array:
        """Real coordinates of `x`, in an array of any shape.

        A value on a closed edge has none, so it is first moved `inset` of the way inside.
        """
        raise NotImplementedError

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        """The inverse of `_unconstrain`, and its log-Jacobian onto the free entries."""
        raise NotImplementedError

    def _free_entries(self, shape: Shape) -> np.ndarray:
        """Which entries of a value are worth reporting; the others repeat them or are constant."""
        return np.ones(shape, bool)


def is_infinite(bound: Any) -> bool:
    return isinstance(bound, float) and math.isinf(bound)


@dataclass(frozen=True)
class Interval(Domain):
    """Finite numbers between two bounds, entry by entry: the domain of a `parameter`, or a range given to `sample`.

    `ends` is "[]", "[)", "(]" or "()", and tells which bounds belong. A bound may be an array
    computed from earlier parameters; it is then finite, and the check allows for its rounding.
    """

    low: Any = -math.inf
    high: Any = math.inf
    ends: str = "[]"

    def __post_init__(self) -> None:
        if self.ends not in ("[]", "[)", "(]", "()"):
            raise ValueError(f'An Interval\'s ends must be "[]", "[)", "(]" or "()", got {self.ends!r}.')
        if isinstance(self.low, int | float) and isinstance(self.high, int | float) and not self.low <= self.high:
            raise ValueError(f"An Interval needs low <= high, got {self.low} and {self.high}.")

    def _contains(self, x: Any) -> Any:
        def slack(bound: Any) -> Any:
            return 0 if isinstance(bound, int | float) else 4 * epsilon(x) * (1 + abs(bound))

        above = x >= self.low - slack(self.low) if self.ends[0] == "[" else x > self.low
        below = x <= self.high + slack(self.high) if self.ends[1] == "]" else x < self.high
        return above & below & (abs(x) < math.inf)

    def _describe(self, name: str) -> str:
        low, high = (f"{float(b):g}" if np.ndim(b) == 0 else str(b) for b in (self.low, self.high))
        if is_infinite(self.high):
            sign = ">=" if self.ends[0] == "[" else ">"
            return f"a finite {name}" if is_infinite(self.low) else f"{name} {sign} {low}"
        upper = f"{name} {'<=' if self.ends[1] == ']' else '<'} {high}"
        return upper if is_infinite(self.low) else f"{low} {'<=' if self.ends[0] == '[' else '<'} {upper}"

    def _unconstrain(self, x: Array, inset: float) -> Array:
        if is_infinite(self.low) and is_infinite(self.high):
            return x
        width = 1 if is_infinite(self.low) or is_infinite(self.high) else self.high - self.low

        def log_gap(gap: Array, closed: bool) -> Array:
            return jnp.log(jnp.maximum(gap, jnp.maximum(inset * width if closed else 0, tiny(x))))

        above = 0 if is_infinite(self.low) else log_gap(x - self.low, self.ends[0] == "[")
        below = 0 if is_infinite(self.high) else log_gap(self.high - x, self.ends[1] == "]")
        return expand(jnp.asarray(above - below))

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        if is_infinite(self.low) and is_infinite(self.high):
            return raw, jnp.zeros((), raw.dtype)
        tamed, log_det = compress(raw)
        if is_infinite(self.high):
            x, log_slope = self.low + jnp.exp(tamed), tamed
        elif is_infinite(self.low):
            x, log_slope = self.high - jnp.exp(-tamed), -tamed
        else:
            width = jnp.asarray(self.high - self.low, raw.dtype)
            from_low, from_high = width * jax.nn.sigmoid(tamed), width * jax.nn.sigmoid(-tamed)
            x = jnp.where(tamed < 0, self.low + from_low, self.high - from_high)
            log_slope = jnp.log(width) - log1pexp(tamed) - log1pexp(-tamed)
        return self._off_open_ends(x), log_det + jnp.sum(log_slope)

    def _off_open_ends(self, x: Array) -> Array:
        """Rounding can land on a bound that does not belong."""
        for bound, end, inward in ((self.low, self.ends[0], 1), (self.high, self.ends[1], -1)):
            if end in "()" and not is_infinite(bound):
                x = x + jnp.where(x == bound, inward * (epsilon(x) * abs(bound) + tiny(x)), 0).astype(x.dtype)
        return x


REAL = Interval()
POSITIVE = Interval(0, ends="()")
UNIT = Interval(0, 1)


@dataclass(frozen=True)
class Simplex(Domain):
    """Vectors of non-negative weights that sum to 1."""

    @property
    def _rank(self) -> int:
        return 1

    def _contains(self, x: Any) -> Any:
        return (x >= 0).all(-1) & (abs(x.sum(-1) - 1) <= 4 * math.sqrt(epsilon(x)))

    def _describe(self, name: str) -> str:
        return f"non-negative {name} that sum to 1"

    def _unconstrain(self, x: Array, inset: float) -> Array:
        logs = jnp.log(jnp.maximum(x, inset / x.shape[-1]))
        return expand(logs[..., :-1] - logs[..., -1:])

    def _constrain(self, raw: Array) -> tuple[Array, Array]:
        tamed, log_det = compress(raw)
        logs = jax.nn.log_softmax(jnp.concatenate([tamed, jnp.zeros((*raw.shape[:-1], 1), raw.dtype)], -1))
        return jnp.exp(logs), log_det + jnp.sum(logs)
