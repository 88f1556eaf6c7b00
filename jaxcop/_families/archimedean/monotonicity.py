"""How far past independence a generator's inverse stays d-monotone, and so gives a d-copula."""

import math
from functools import cache

import numpy as np


@cache
def eulerian_root(n: int) -> float:
    """The root nearest 0 of the n-th Eulerian polynomial, which is about −2⁻ⁿ; −inf if there is none."""
    if n < 2:
        return -math.inf

    def eulerian(k: int) -> int:
        return sum((-1) ** j * math.comb(n + 1, j) * (k + 1 - j) ** n for j in range(k + 1))

    # On this scale the terms fall off faster than 1/k!. All roots are real, so Newton's method is monotone.
    polynomial = np.polynomial.Polynomial([eulerian(k) / 2 ** (n * k) for k in range(min(n, 24))])
    x, slope = 0.0, polynomial.deriv()
    for _ in range(12):
        x -= polynomial(x) / slope(x)
    return math.ldexp(x, -n)
