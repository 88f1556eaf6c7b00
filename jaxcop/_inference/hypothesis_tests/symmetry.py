"""Randomisation tests of exchangeability and radial symmetry.

Both compare the empirical copula of the data with that of its mirror image. A replicate mirrors
rows at random, is ranked afresh, and is given the data's ties.

Ties put the data and its image on different grids, which adds an offset to the statistic.
Replicates reproduce that offset only roughly, since they cannot know the dependence inside a block
of ties. Once that error can exceed the sampling noise, the test counts only the part of each
difference that the ties cannot explain, which is conservative.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._core.execution.devices import beside_data
from jaxcop._inference.hypothesis_tests.resampling import (
    TestResult,
    Ties,
    conclude,
    draw_replicates,
    read_ranks,
    share_below,
)
from jaxcop._numerics.arithmetic.logspace import total


@jax.tree_util.register_static
@dataclass(frozen=True)
class Symmetry:
    name: str
    images: Callable[[Array, Ties], list[tuple[Array, Ties]]]
    mirror_at_random: Callable[[Array, Array], Array]


def _permuted(ranks: Array, ties: Ties) -> list[tuple[Array, Ties]]:
    """A swap and a cycle generate every permutation; in two dimensions they are the same."""
    dim = ranks.shape[1]
    orders = sorted({(1, 0, *range(2, dim)), (*range(1, dim), 0)})
    return [(ranks[:, order], Ties(ties.below[:, order], ties.through[:, order])) for order in orders]


def _permute_at_random(key: Array, ranks: Array) -> Array:
    return jax.random.permutation(key, ranks, 1, independent=True)


def _reflected(ranks: Array, ties: Ties) -> list[tuple[Array, Ties]]:
    n = len(ranks)
    return [(n - 1 - ranks, Ties(n - ties.through[::-1], n - ties.below[::-1]))]


def _reflect_at_random(key: Array, ranks: Array) -> Array:
    return jnp.where(jax.random.bernoulli(key, shape=(len(ranks), 1)), len(ranks) - 1 - ranks, ranks)


_EXCHANGE = Symmetry("exchangeability", _permuted, _permute_at_random)
_RADIAL = Symmetry("radial symmetry", _reflected, _reflect_at_random)


@partial(jax.jit, static_argnames="observed")
def _asymmetry(symmetry: Symmetry, ranks: Array, ties: Ties, observed: bool) -> Array:
    """A replicate's ranks are known inside its ties, but `observed` ones are not."""
    rows, coarse = ties.at(ranks), ties.are_coarse
    own, squares = share_below(ranks, rows.through), jnp.zeros(())
    for image, grid in symmetry.images(ranks, ties):
        by_rank = jax.vmap(partial(jnp.searchsorted, side="right"), 1, 1)(grid.doubled_ranks, ties.doubled_ranks)
        by_count = rows.through
        if observed:
            cell = grid.at(by_count - 1)
            by_count = jnp.where(by_count - cell.below < cell.through - by_count, cell.below, cell.through)
        gap = own - share_below(image, jnp.where(coarse, by_count, jnp.take_along_axis(by_rank, ranks, 0)))
        # A copula moves by no more than its arguments do, which bounds it between grid points.
        shortfall = jnp.where(coarse, rows.through - by_count, 0).astype(float) / len(ranks)
        explained = jnp.clip(gap, total(jnp.minimum(shortfall, 0)), total(jnp.maximum(shortfall, 0)))
        squares += jnp.sum((gap - explained) ** 2)
    return squares


def _reranked(key: Array, levels: Array) -> Array:
    """Distinct ranks, with ties broken at random."""
    positions = jnp.broadcast_to(jnp.arange(len(levels), dtype=jnp.int32)[:, None], levels.shape)
    rows = lax.sort((levels, jax.random.bits(key, levels.shape, jnp.uint32), positions), 0, False, 2)[2]
    return jnp.put_along_axis(jnp.zeros_like(rows), rows, positions, 0, inplace=False)


def _replicate(symmetry: Symmetry, ranks: Array, ties: Ties, key: Array) -> Array:
    untie_key, mirror_key, rank_key = jax.random.split(key, 3)
    mirrored = symmetry.mirror_at_random(mirror_key, _reranked(untie_key, ties.at(ranks).below))
    return _asymmetry(symmetry, _reranked(rank_key, mirrored), ties, observed=False)


def _test(symmetry: Symmetry, key: Array, x: Any, replicates: int) -> TestResult:
    data = read_ranks(x, depth=2)
    statistic = _asymmetry(symmetry, data.ranks, data.ties, observed=True)
    null = draw_replicates(key, symmetry.name, data, Partial(_replicate, symmetry, data.ranks, data.ties), replicates)
    return conclude(symmetry.name, data, statistic, null)


@beside_data
def exchangeability_test(key: Array, x: Any, *, replicates: int = 999) -> TestResult:
    """Test that the copula of `x` is unchanged by any reordering of its coordinates.

    The statistic is Σ (Cₙ(u, v) − Cₙ(v, u))² over the rows' pseudo-observations. Above two
    dimensions it adds the sums for a swap of the first two coordinates and for a cycle of all.
    Where ties are coarse, each difference is first reduced by as much as they can explain.

    >>> x = jc.MarshallOlkin(0.4, 0.9).sample(jax.random.key(0), 200)
    >>> float(jc.exchangeability_test(jax.random.key(1), x, replicates=99).p_value)
    0.01

    Reference: Genest, Nešlehová and Quessy (2012), Annals of the Institute of Statistical Mathematics 64.
    """
    return _test(_EXCHANGE, key, x, replicates)


@beside_data
def radial_symmetry_test(key: Array, x: Any, *, replicates: int = 999) -> TestResult:
    """Test that the copula of `x` is its own survival copula, as the Gaussian, t and Frank are.

    The statistic is Σ (Cₙ(u) − C̄ₙ(u))² over the rows' pseudo-observations, where C̄ₙ is the
    empirical copula of 1 − U. Ties are treated as in `exchangeability_test`.

    >>> x = jc.Clayton(4.0).sample(jax.random.key(0), 200)
    >>> float(jc.radial_symmetry_test(jax.random.key(1), x, replicates=99).p_value)
    0.01

    Reference: Genest and Nešlehová (2014), Statistical Papers 55.
    """
    return _test(_RADIAL, key, x, replicates)
