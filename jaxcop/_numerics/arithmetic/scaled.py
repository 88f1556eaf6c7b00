"""Numbers of any sign and size, for derivatives of high order.

A logarithm alone cannot hold a coefficient that passes through zero, as most do at independence,
and would lose its derivative there. A mantissa beside the logarithm keeps both.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.boxcox import log_largest
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf
from jaxcop._numerics.cpu_loops import max_pieces, sum_pieces

# Stands for log 0 where an infinity would make NaN.
_LOG_ZERO = -1e30


class Scaled(NamedTuple):
    """mantissa · exp(exponent), entry by entry."""

    mantissa: Array
    exponent: Array

    @staticmethod
    def of(x: Array) -> "Scaled":
        size = lax.stop_gradient(jnp.maximum(jnp.abs(x), epsilon(x)))
        return Scaled(x / size, jnp.log(size))

    @staticmethod
    def from_log(log: Array) -> "Scaled":
        return Scaled(jnp.ones_like(log), log)

    @staticmethod
    def where(mask: Array | bool, a: "Scaled", b: "Scaled") -> "Scaled":
        return Scaled(jnp.where(mask, a.mantissa, b.mantissa), jnp.where(mask, a.exponent, b.exponent))

    def pick(self, index: Array | int | slice) -> "Scaled":
        return Scaled(self.mantissa[index], self.exponent[index])

    def times(self, other: "Scaled") -> "Scaled":
        return Scaled(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def times_exp(self, log: Array) -> "Scaled":
        return Scaled(self.mantissa, self.exponent + log)

    def plus(self, other: "Scaled") -> "Scaled":
        shift = jnp.logaddexp(*lax.stop_gradient((self.exponent, other.exponent)))
        return Scaled(sum(x.mantissa * jnp.exp(x.exponent - shift) for x in (self, other)), shift)  # type: ignore

    def delayed(self) -> "Scaled":
        """A vector moved one place along, with a zero in front."""
        return Scaled(
            jnp.pad(self.mantissa[:-1], (1, 0)), jnp.pad(self.exponent[:-1], (1, 0), constant_values=_LOG_ZERO)
        )

    def sum(self) -> "Scaled":
        """The sum of a vector."""
        return Scaled.sum_of([self])

    @staticmethod
    def sum_of(parts: Sequence["Scaled"]) -> "Scaled":
        """The sum of a vector's pieces. A zero term sets no scale, but still passes on its derivative."""
        shift = max_pieces(
            x.exponent + jnp.where(x.mantissa == 0, -1e6, jnp.log(jnp.abs(x.mantissa)))
            for x in lax.stop_gradient(parts)
        )
        cap = log_largest(shift) + math.log(epsilon(shift)) - 4

        def term(x: Scaled) -> Array:
            log = x.exponent - shift
            return x.mantissa * jnp.exp(jnp.where((x.mantissa == 0) & (log > cap), cap, log))

        return Scaled(sum_pieces(map(term, parts)), shift)

    def log(self) -> Array:
        """The logarithm, and −inf for a number that is not positive."""
        return self.exponent + log_or_minus_inf(self.mantissa)


def _prepend(first: Scaled, rest: Scaled) -> Scaled:
    return Scaled(*(jnp.concatenate([a[None], b]) for a, b in zip(first, rest, strict=True)))


def rising_products(first: Array, step: Array, top: int) -> Scaled:
    """first · (first + step) ⋯ with k factors, for k = 0, …, top."""

    def multiply(running: Scaled, factor: Scaled) -> tuple[Scaled, Scaled]:
        return (running.times(factor),) * 2

    one = Scaled.from_log(jnp.zeros_like(first))
    factors = Scaled.of(first + step * jnp.arange(top, dtype=first.dtype))
    return _prepend(one, loops.scan(multiply, one, factors)[1])


def stirling_table(a: Array, b: Array, top: int) -> Scaled:
    """S[n, k] for n, k ≤ top, where S[n + 1, k] = S[n, k − 1] + (a(n − k) + bk) S[n, k].

    These generalised Stirling numbers are the Bell polynomials of a power, an exponential or a
    logarithm, and so turn Faà di Bruno's formula into one sum. With a, b ≥ 0 nothing cancels.
    """
    k = jnp.arange(top + 1, dtype=a.dtype)

    def next_row(row: Scaled, n: Array) -> tuple[Scaled, Scaled]:
        return (row.delayed().plus(row.times(Scaled.of(a * (n - k) + b * k))),) * 2

    first = Scaled((k == 0).astype(a.dtype), jnp.where(k == 0, k, _LOG_ZERO))
    return _prepend(first, loops.scan(next_row, first, k[:-1])[1])
