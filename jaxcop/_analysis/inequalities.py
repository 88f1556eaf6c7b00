"""Dependence properties as inequalities among the values of a cdf on a lattice.

Each is written for one choice of lattice indices. `worst_case` tries them all.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._analysis.lattice import cell_volumes


class Witness(NamedTuple):
    """Where a property fails worst: `points` of shape `[k, dim]`, and by how much. NaN and 0 if it holds."""

    points: Array
    violation: Array


class Case(NamedTuple):
    """One instance of an inequality: its miss, what an error of 1 in each cdf value could add, and where."""

    miss: Array
    sensitivity: Array | float
    points: Sequence[Sequence[Array] | Array]
    applies: Array | bool = True


Test = Callable[..., Case]


def worst_case(test: Test, shape: tuple[int, ...], tolerance: Array, sign: Array | int = 1) -> Witness:
    """The case that fails by most beyond its tolerance, over all indices below `shape`. NaN fails."""

    def beyond_tolerance(*indices: Array) -> Array:
        case = test(*indices)
        margin = sign * case.miss - tolerance * case.sensitivity
        return jnp.where(case.applies, jnp.where(jnp.isnan(margin), jnp.inf, margin), -jnp.inf)

    every = beyond_tolerance
    for axis in reversed(range(1, len(shape))):
        every = jax.vmap(every, tuple(0 if k == axis else None for k in range(len(shape))))

    def slice_at(first: Array) -> Array:
        return every(first, *(jnp.arange(size) for size in shape[1:]))

    # Locating a maximum is far slower than finding it, so only the worst slice is searched.
    margins = lax.map(lambda first: slice_at(first).max(), jnp.arange(shape[0]))
    first = margins.argmax()
    case, fails = test(first, *jnp.unravel_index(slice_at(first).argmax(), shape[1:])), margins[first] > 0
    return Witness(jnp.where(fails, jnp.array(case.points), jnp.nan), jnp.where(fails, sign * case.miss, 0))


def reflected(values: Array, axes: Sequence[int]) -> Array:
    """The cdf with 1 − U in the place of U on some axes, on a lattice that is symmetric about 1/2."""
    for axis in axes:
        values = lax.index_in_dim(values, -1, axis) - jnp.flip(values, axis)
    return values


def survival(values: Array) -> Array:
    """P(U > u) at the lattice's points."""
    return jnp.flip(reflected(values, range(values.ndim)))


def worst_point(miss: Array, sensitivity: float, ticks: Array, tolerance: Array) -> Witness:
    """`worst_case` of an inequality with one case at each point of the lattice."""
    margins = jnp.nan_to_num(miss - tolerance * sensitivity, nan=jnp.inf)
    place, fails = margins.argmax(), margins.max() > 0
    point = ticks[jnp.stack(jnp.unravel_index(place, miss.shape))]
    return Witness(jnp.where(fails, point[None], jnp.nan), jnp.where(fails, miss.ravel()[place], 0))


def determinant(a: Array, b: Array, c: Array, d: Array, terms: int, tolerance: Array) -> tuple[Array, Array]:
    """The miss of ad ≥ bc and its sensitivity, for entries that each sum some values of the cdf."""
    return b * c - a * d, terms * (jnp.abs(a) + jnp.abs(b) + jnp.abs(c) + jnp.abs(d) + 2 * terms * tolerance)


def monotonicity(values: Array, t: Array, tolerance: Array) -> dict[str, Witness]:
    """The bivariate properties that come in a positive and a negative form."""
    above, cells, strips, n = survival(values), cell_volumes(values), jnp.diff(values, axis=0), len(t)

    def tail(table: Array, last: int, direction: int, i: Array, k: Array, j: Array) -> Case:
        """A conditional probability table[i, j]/table[i, last] is monotone in i."""
        ratios = table[i, j] / table[i, last], table[k, j] / table[k, last]
        sensitivity = 3 / table[i, last] + 3 / table[k, last]
        applies = (i < k) & (t[i] > 0 if last else t[k] < 1)
        return Case(direction * (ratios[0] - ratios[1]), sensitivity, [(t[i], t[j]), (t[k], t[j])], applies)

    def regression(i: Array, k: Array, j: Array) -> Case:
        """P(V ≤ v | U in a cell) falls from one cell to a later one."""
        first, second = t[i + 1] - t[i], t[k + 1] - t[k]
        points = [(t[end], t[j]) for end in (i, i + 1, k, k + 1)]
        return Case(strips[k, j] / second - strips[i, j] / first, 2 / first + 2 / second, points, i < k)

    def total_positivity(table: Array, terms: int, i: Array, k: Array, j: Array, m: Array) -> Case:
        miss, sensitivity = determinant(table[i, j], table[i, m], table[k, j], table[k, m], terms, tolerance)
        corners = (0, 1) if len(table) < n else (0,)  # a cell is named by two of its corners
        points = [(t[row + step], t[column + step]) for row, column in ((i, j), (k, m)) for step in corners]
        return Case(miss, sensitivity, points, (i < k) & (j < m))

    tests: dict[tuple[str, str], tuple[Test, tuple[int, ...]]] = {
        ("ltd", "lti"): (partial(tail, values, -1, -1), (n,) * 3),
        ("rti", "rtd"): (partial(tail, above, 0, 1), (n,) * 3),
        ("si", "sd"): (regression, (n - 1, n - 1, n)),
        ("lcsd", "lcsi"): (partial(total_positivity, values, 1), (n,) * 4),
        ("rcsi", "rcsd"): (partial(total_positivity, above, 2), (n,) * 4),
        ("plr", "nlr"): (partial(total_positivity, cells, 4), (n - 1,) * 4),
    }
    found: dict[str, Witness] = {}
    for names, (test, shape) in tests.items():
        both = lax.map(partial(worst_case, test, shape, tolerance), jnp.array([1, -1], t.dtype))
        found |= {name: Witness(both.points[k], both.violation[k]) for k, name in enumerate(names)}
    return found


def concavity(values: Array, t: Array, tolerance: Array) -> dict[str, Witness]:
    """Schur- and quasi-concavity, on a uniform bivariate lattice."""
    n = len(t)

    def schur(i: Array, j: Array, k: Array) -> Case:
        between = (jnp.minimum(i, j) <= k) & (k <= jnp.maximum(i, j))
        return Case(values[i, j] - values[k, i + j - k], 2, [(t[i], t[j]), (t[k], t[i + j - k])], between)

    def quasi(half_width: Array, i: Array, j: Array, half_height: Array) -> Case:
        """On a rising segment the cdf is monotone, so only falling ones can fail."""
        left, right, low, high = i - half_width, i + half_width, j - half_height, j + half_height
        miss = jnp.minimum(values[left, high], values[right, low]) - values[i, j]
        inside = (left >= 0) & (right < n) & (low >= 0) & (high < n)
        return Case(miss, 2, [(t[left], t[high]), (t[i], t[j]), (t[right], t[low])], inside)

    half = math.ceil(n / 2)
    return {
        "schur_concave": worst_case(schur, (n,) * 3, tolerance),
        "quasi_concave": worst_case(quasi, (half, n, n, half), tolerance),
    }


def orthants_and_symmetries(values: Array, t: Array, tolerance: Array) -> dict[str, Witness]:
    """The properties that make sense in any dimension, and that the lattice alone decides."""
    dim, corners = values.ndim, 2.0**values.ndim
    independent = math.prod(jnp.meshgrid(*[t] * dim, indexing="ij", sparse=True))
    lower, upper = values - independent, survival(values) - jnp.flip(independent)

    def differs(*others: Array) -> Array:
        return jnp.abs(jnp.stack(others) - values[None]).max(0)

    misses = {
        "plod": (-lower, 1),
        "nlod": (lower, 1),
        "puod": (-upper, corners),
        "nuod": (upper, corners),
        # A swap and a cycle generate every permutation.
        "exchangeable": (differs(values.swapaxes(0, 1), values.transpose(np.roll(np.arange(dim), 1))), 2),
        "radially_symmetric": (differs(reflected(values, range(dim))), corners),
        "jointly_symmetric": (differs(*(reflected(values, [axis]) for axis in range(dim))), 3),
    }
    found = {name: worst_point(miss, sensitivity, t, tolerance) for name, (miss, sensitivity) in misses.items()}
    return {"pqd": either(found["plod"], found["puod"]), "nqd": either(found["nlod"], found["nuod"])} | found


def either(first: Witness, second: Witness) -> Witness:
    """The first witness if it shows a failure, and otherwise the second."""
    return Witness(*(jnp.where(first.violation == 0, b, a) for a, b in zip(first, second, strict=True)))
