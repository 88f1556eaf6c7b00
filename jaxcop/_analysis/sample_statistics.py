"""The rank statistics that the measures give for one unbatched `Empirical`."""

import math
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._constructions.grids.empirical import Empirical
from jaxcop._constructions.transforms.symmetries import Reflected
from jaxcop._core.copula import Copula
from jaxcop._core.derived.concordance import from_agreement, mean_over_pairs, share_up_to
from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import largest, smallest
from jaxcop._numerics.arithmetic.norms import norm
from jaxcop._numerics.host_or_device import is_local, is_on_host, stack_map, with_entries
from jaxcop._numerics.sorting.blocks import map_in_blocks
from jaxcop._numerics.sorting.dominance import weight_below
from jaxcop._numerics.sorting.inversions import kendall_taus
from jaxcop._numerics.sorting.ordered_pairs import ordered_share


def is_sample(c: Copula) -> bool:
    return isinstance(c.base if isinstance(c, Reflected) else c, Empirical)


def sample_behind(c: Copula) -> Empirical | None:
    """The sample whose statistics a measure of `c` should give, if there is one."""
    if not is_sample(c):
        return None
    return cast(Empirical, c.base)._mirror(c.axes) if isinstance(c, Reflected) else cast(Empirical, c)


def on_host(c: Copula) -> Empirical | None:
    """The sample behind `c` in NumPy arrays, if it is one alone and can be fetched."""
    sample = sample_behind(c) if is_local(c) and not c.batch_shape else None
    if sample is None or not is_local(sample):
        return None
    sample = jax.tree.map(np.asarray, sample)
    return sample if np.all(sample.through > sample.below) else None


def _taus_of_pairs(c: Empirical) -> Any:
    """Tau-b, in the order of `triu_indices`."""
    pairs = np.transpose(np.triu_indices(c.dim, 1))
    if is_on_host(c):
        return kendall_taus(np.asarray(c.below).T, pairs, undefined=np.nan).clip(-1, 1)

    def tau(pair: Any) -> Array:
        two = jax.tree.map(lambda leaf: leaf[:, pair], c)._replace(dim=2)
        untied = jnp.mean(two.below.astype(c._dtype), 0)
        # Rounding can leave the range when the columns are perfectly dependent.
        return jnp.clip(two._mean_balance() / jnp.sqrt(untied[0] * untied[1]), -1, 1)

    return stack_map(tau, pairs, jnp)


def kendall_tau(c: Empirical) -> Any:
    """Tau-b; in three dimensions its mean over the pairs; above that, a tie counts as half in order."""
    if c.dim <= 3:
        return _taus_of_pairs(c).mean()
    share = ordered_share(c.ranks, c.below, c.through, np.dtype(float) if is_on_host(c) else c._dtype)
    return from_agreement(2 * share, c.dim) * (c._rows / (c._rows - 1))  # leave out each row's pair with itself


def tau_matrix(c: Empirical) -> Any:
    taus, pairs = _taus_of_pairs(c), np.triu_indices(c.dim, 1)
    return with_entries(with_entries(np.eye(c.dim, dtype=taus.dtype), pairs, taus), pairs[::-1], taus)


def spearman_rho(c: Empirical) -> Array:
    """The correlation of the average ranks, and its extension that is 1 for equal columns."""
    if c.dim == 3:
        return mean_over_pairs(spearman_rho, c)
    ranks, by_chance = c._centred_ranks(), 0.5 ** (c.dim - 1)
    with_itself = jnp.mean((0.5 + ranks) ** c.dim + (0.5 - ranks) ** c.dim - by_chance, 0)
    return c._spearman_rho() * (2 / (c.dim + 1) - by_chance) / jnp.exp(jnp.mean(jnp.log(with_itself)))


def tail_level(c: Empirical) -> Array:
    """A sample shows no limit, so its tails are read from the ⌊√n⌋ most extreme ranks."""
    return jnp.full((), math.isqrt(c._rows) / c._rows, c._dtype)


def kendall_distribution(c: Empirical, t: Point) -> Array:
    """The distribution, over the rows, of the share of the other rows that are strictly below."""
    return share_up_to(jnp.sort(weight_below(c.ranks, c.below)).astype(t.value.dtype) / (c._rows - 1), t.value)


def gini_gamma(c: Empirical) -> Array:
    p, q = c._centred_ranks().T
    return jnp.mean(jnp.abs(p + q) - jnp.abs(p - q)) * (c._rows**2 / (c._rows**2 // 2))


def spearman_footrule(c: Empirical) -> Array:
    ranks = c._centred_ranks()
    return 1 - jnp.mean(largest(ranks) - smallest(ranks)) * ((c.dim + 1) / (c.dim - 1) / (1 - c._rows**-2))


def gideon_hollister(c: Empirical) -> Array:
    n = c._rows
    t = jnp.arange(n + 1, dtype=c._dtype) / n
    points = jnp.stack([jnp.stack([t, t[::-1]], -1), jnp.stack([t, t], -1)])
    across, along = jnp.vectorize(lambda u: c._cdf(Point.of(u)), signature="(2)->()")(points)
    return (across.max() - (t - along).max()) * (n / (n // 2))


def _spread_within(groups: Array, values: Array) -> Array:
    """For each group, the sum of |a − b| over the pairs of its values."""
    groups, values = lax.sort((groups, values), num_keys=2)
    sizes = jnp.zeros_like(groups).at[groups].add(1)
    before = jnp.arange(1, len(groups) + 1, dtype=groups.dtype) - (jnp.cumsum(sizes, dtype=sizes.dtype) - sizes)[groups]
    # The gap after a value separates the members up to it from the rest.
    pairs = before.astype(values.dtype) * (sizes[groups] - before).astype(values.dtype)
    return jnp.zeros_like(values).at[groups].add(pairs * jnp.diff(values, append=values[-1]))


def _steps_without_ties(c: Empirical) -> Array:
    """Σ |rᵢ₊₁ − rᵢ|, over y's ranks in order of x."""
    in_order = jnp.zeros(c._rows, c._dtype).at[c.ranks[:, 0]].set(c.through[:, 1].astype(c._dtype))
    return jnp.abs(jnp.diff(in_order)).sum()


def _mean_steps(c: Empirical) -> Array:
    """The same sum, averaged over all the ways to break the ties in x."""
    n, dtype = c._rows, c._dtype
    is_start = jnp.zeros(n, jnp.int32).at[c.below[:, 0]].set(1)
    groups = (jnp.cumsum(is_start, dtype=jnp.int32) - 1)[c.below[:, 0]]
    sizes = jnp.zeros_like(groups).at[groups].add(1).astype(dtype)
    # Each group alone, then joined to its neighbour on one side, then on the other.
    joinings = jnp.stack([groups, groups // 2, (groups + 1) // 2])
    alone, even, odd = jax.vmap(_spread_within, (0, None))(joinings, c.through[:, 1].astype(dtype))
    first = jnp.arange(n - 1)
    between = jnp.where(first % 2 == 0, even[first // 2], odd[(first + 1) // 2]) - alone[:-1] - alone[1:]
    pairs = sizes[:-1] * sizes[1:]
    return jnp.sum(2 * alone / jnp.maximum(sizes, 1)) + jnp.where(pairs > 0, between / jnp.maximum(pairs, 1), 0).sum()


def chatterjee_xi(c: Empirical) -> Array:
    steps = loops.cond(jnp.any(c.through[:, 0] - c.below[:, 0] > 1), _mean_steps, _steps_without_ties, c)
    smaller = c.below[:, 1].astype(c._dtype)
    return 1 - steps / (2 * jnp.mean(smaller * (c._rows - smaller)))


def lp_distance(c: Empirical, p: float) -> Array:
    """The distance from Π over the n × n lattice, relative to M's, a block of lines at a time."""
    n, dtype = c._rows, c._dtype
    ticks = jnp.arange(1, n + 1, dtype=dtype) / n
    starts, ends = (ends[:, 1] for ends in c._spans_in_order())
    below, through = c.below[:, 0], c.through[:, 0]

    def line(index: Array) -> Array:
        shares = jnp.clip((index + 1 - below).astype(dtype) / (through - below).astype(dtype), 0, 1)
        per_rank = jnp.zeros(n, dtype).at[c.below[:, 1]].add(shares)[starts] / (ends - starts).astype(dtype)
        u = ticks[index]
        return jnp.stack([norm(cdf - u * ticks, p) for cdf in (jnp.cumsum(per_rank) / n, jnp.minimum(u, ticks))])

    own, comonotone = map_in_blocks(line, jnp.arange(n, dtype=jnp.int32), 16 * n).T
    return norm(own, p) / norm(comonotone, p)
