"""Fittable functions on [0, 1], and ways to combine functions, for `Durante`, `Marshall` and the diagonals.

Generators of `Durante` stay generators under `convex_sum`, `minimum`, `maximum` and `compose`.
Diagonals stay diagonals under `convex_sum`, `minimum`, `maximum` and `ordinal_sum`. The members
may be any functions, and their parameters become the result's.
"""

from jaxcop._curves.built_in import affine, compose, convex_sum, maximum, minimum, ordinal_sum, power, ramp

__all__ = ["affine", "compose", "convex_sum", "maximum", "minimum", "ordinal_sum", "power", "ramp"]
