"""Rank-1 lattices, whose error for a smooth integrand that dies away at the faces falls faster than any power."""

from functools import cache

import numpy as np

_CANDIDATES = 48


@cache
def shifted_lattice(count: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Steps and shifts. Point k of a power of two of them is (k · steps + shifts)/count, modulo 1.

    Each step in turn is the best of some odd ones by the worst error in a Korobov space (Sloan and Reztsov, 2002).
    """
    k, generator = np.arange(count), np.random.default_rng(0)
    kernel = 2 * np.pi**2 * ((k / count) ** 2 - k / count + 1 / 6)
    steps, product = [1], 1 + kernel / 2
    for axis in range(1, dim):
        odd = np.arange(1, count // 2, 2)
        candidates = generator.permutation(odd)[: 8 * _CANDIDATES if axis == 1 else _CANDIDATES]
        steps.append(int(candidates[np.argmin(kernel[candidates[:, None] * k % count] @ product)]))
        product *= 1 + kernel[steps[-1] * k % count] / (2 + 2 * axis)
    return np.array(steps, np.int32), generator.integers(count, size=dim, dtype=np.int32)
