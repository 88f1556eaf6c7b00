"""Tail dependence."""

import warnings

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._analysis.measures import compiled, require_measurable
from jaxcop._analysis.sample_statistics import sample_behind, tail_level
from jaxcop._core.copula import Copula
from jaxcop._core.derived.concordance import corner_mass
from jaxcop._numerics.arrays import as_floats, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless


def _limits(c: Copula) -> tuple[Array, ...]:
    if (sample := sample_behind(c)) is not None:
        return _ratios(sample, tail_level(sample))
    return tuple(c._tail_coefficient((upper,) * c.dim) for upper in (False, True))


def _ratios(c: Copula, level: Array) -> tuple[Array, ...]:
    valid = (level > 0) & (level <= 1)
    return tuple(nan_unless(valid, corner_mass(c, (upper,) * c.dim, level) / level) for upper in (False, True))


def tail_dependence(c: Copula, *, level: ArrayLike | None = None) -> tuple[Array, Array]:
    """`(lower, upper)`: the limits of P(U ≤ t)/t and P(U > 1 − t)/t, in every coordinate, as t falls to 0.

    They are exact for the built-in families. For a user's function they are extrapolated, and one
    that has not settled is NaN, with a warning outside `jit`. With `level`, the ratios are read
    at t = level instead. An `Empirical` of n rows is read at ⌊√n⌋/n by default.

    >>> [round(float(tail), 6) for tail in jc.tail_dependence(jc.StudentT(0.0, df=1))]
    [0.292893, 0.292893]

    Reference: Nelsen, An Introduction to Copulas, Theorem 5.4.2.
    """
    require_measurable(c, "tail_dependence")
    if level is not None:
        level = as_floats(level, "level")
        if is_concrete(level) and np.any((np.asarray(level) <= 0) | (np.asarray(level) > 1)):
            raise ValueError(f"tail_dependence needs 0 < level <= 1, got {level}. Leave it out for the limit.")
        return compiled(_ratios, c, level)
    tails = compiled(_limits, c)
    for name, tail in zip(("lower", "upper"), tails, strict=True):
        if is_concrete(tail) and np.isnan(tail).any():
            advice = " float64 looks deeper into the tail." if tail.dtype == np.float32 else ""
            warnings.warn(
                f"The {name} tail coefficient of {c!r} has not settled, so it is NaN: the ratio converges too "
                f"slowly, or the formula breaks down near the corner. Pass level= to read it at finite levels.{advice}",
                RuntimeWarning,
                stacklevel=2,
            )
    return tails
