"""Floats with an exponent of any size, for the inner loops of a density.

`Scaled` needs an exponential for each term of a sum. Here the exponents are powers of two, so a term costs a few
integer operations, and derivatives pass through the mantissas alone.

A new exponent is `staged`. XLA would otherwise work it out twice, once for the mantissa, and may round it two ways.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.autodiff.gradients import with_value
from jaxcop._numerics.cpu_loops import staged

# Stands for log 0 where an infinity would make NaN.
NOTHING = -1e30


def _layout(x: Array) -> tuple[Any, int, int]:
    """The integers of a float's size, its number of mantissa bits, and its exponent's bias."""
    info = np.finfo(x.dtype)
    return np.dtype(f"int{info.bits}"), info.nmant, info.maxexp - 1


def _power_of_two(exponent: Array) -> Array:
    """Exactly; 0 below the floats' range, and the largest power above it."""
    integer, bits, bias = _layout(exponent)
    # In a float of 2^bits or more, an integer lies in the lowest bits.
    field = lax.bitcast_convert_type(jnp.clip(lax.stop_gradient(exponent), -bias, bias) + (2.0**bits + bias), integer)
    return lax.bitcast_convert_type(field << bits, exponent.dtype)


class Wide(NamedTuple):
    """mantissa · 2^exponent, entry by entry.

    A zero whose exponent is not `NOTHING` may have a derivative, as most coefficients do where a child equals its
    parent. It passes that on, but sets the scale of a sum only if all the terms are zeros.
    """

    mantissa: Array
    exponent: Array

    @staticmethod
    def of(x: Array) -> "Wide":
        return Wide(x, jnp.zeros_like(x)).normalized()

    @staticmethod
    def from_log(log: Array) -> "Wide":
        exponent = staged(jnp.floor(lax.stop_gradient(log) / math.log(2)))
        rest = jnp.clip(log - exponent * math.log(2), -1, 1)  # it is beyond these only if `log` has no fraction left
        return Wide(jnp.exp(with_value(rest, log)), exponent)

    @staticmethod
    def from_scaled(x: Scaled) -> "Wide":
        return Wide.of(x.mantissa).times(Wide.from_log(x.exponent))

    @staticmethod
    def zeros(shape: tuple[int, ...], dtype: Any) -> "Wide":
        return Wide(jnp.zeros(shape, dtype), jnp.full(shape, NOTHING, dtype))

    def apply(self, arrange: Callable[[Array], Array]) -> "Wide":
        return Wide(arrange(self.mantissa), arrange(self.exponent))

    def pick(self, index: Any) -> "Wide":
        return self.apply(lambda x: x[index])

    def put(self, index: Array | int, entry: "Wide") -> "Wide":
        """With the leading entries at one place of the first axis replaced."""
        place = [jnp.asarray(k, np.int32) for k in (index, *[0] * entry.mantissa.ndim)]
        return Wide(*(lax.dynamic_update_slice(x, y[None], place) for x, y in zip(self, entry, strict=True)))

    def only(self, mask: Any) -> "Wide":
        return Wide(jnp.where(mask, self.mantissa, 0), jnp.where(mask, self.exponent, NOTHING))

    def padded(self, before: int, after: int) -> "Wide":
        """Along the first axis; a negative number cuts."""
        widths = [(before, after, 0), *[(0, 0, 0)] * (self.mantissa.ndim - 1)]
        return Wide(*(lax.pad(x, fill, widths) for x, fill in zip(self, Wide.zeros((), self[0].dtype), strict=True)))

    def normalized(self) -> "Wide":
        """With mantissas of size 1 to 2. The other operations let them drift."""
        fixed, (integer, bits, bias) = lax.stop_gradient(self.mantissa), _layout(self.mantissa)
        field = (lax.bitcast_convert_type(fixed, integer) >> bits) & (2 * bias + 1)
        size = staged(jnp.where(fixed == 0, 0, (field - bias).astype(np.int32).astype(fixed.dtype)))
        return Wide(self.mantissa * _power_of_two(-size), jnp.maximum(self.exponent + size, NOTHING))

    def times(self, other: "Wide") -> "Wide":
        return Wide(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def at_scale(self, exponent: Array) -> Array:
        """The mantissa that goes with another exponent."""
        return self.mantissa * _power_of_two(self.exponent - exponent)

    def plus(self, other: "Wide") -> "Wide":
        is_zero, other_is_zero = self.mantissa == 0, other.mantissa == 0
        leads = jnp.where(is_zero == other_is_zero, self.exponent > other.exponent, other_is_zero)
        first, second = jax.tree.map(partial(jnp.where, leads), (self, other), (other, self))
        return Wide(first.mantissa + second.at_scale(first.exponent), first.exponent)

    def minus(self, other: "Wide") -> "Wide":
        return self.plus(Wide(-other.mantissa, other.exponent))

    def sum(self) -> "Wide":
        """Along the first axis."""
        largest = jnp.where(self.mantissa == 0, -jnp.inf, self.exponent).max(0)
        exponent = jnp.where(largest == -jnp.inf, self.exponent.max(0), largest)
        return Wide(self.at_scale(exponent[None]).sum(0), exponent).normalized()

    def log(self) -> Array:
        """NaN for a negative number."""
        return jnp.log(self.mantissa) + self.exponent * math.log(2)
