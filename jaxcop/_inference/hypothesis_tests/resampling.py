"""What the hypothesis tests share: ranks that keep the data's ties, and p-values from replicates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.arguments import as_count
from jaxcop._core.derived.sampling import as_key
from jaxcop._frames.reading import read_table
from jaxcop._frames.table import Table, printable, require_sample
from jaxcop._inference.data.cautions import row_counter, warn_of
from jaxcop._inference.replicates import map_in_batches
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.sorting.dominance import BLOCK_PAIRS, distinct_ranks, weight_below
from jaxcop._numerics.sorting.ties import tie_spans

_ENTRIES_PER_BATCH = 2**19


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class TestResult:
    """The outcome of a test. A small `p_value` speaks against the `hypothesis`.

    `statistic` was compared with that of each of the `replicates`, or with its limiting law if there are none.
    `failures` counts the replicates that had no statistic, as when a refit fails; they count as extreme. `columns`
    holds the data's column names, and `copula` the fit in a test of fit; otherwise each is None.
    """

    __test__ = False  # not a class for pytest to collect

    statistic: Array
    p_value: Array
    failures: Array
    hypothesis: str = field(metadata={"static": True})
    replicates: int = field(metadata={"static": True})
    columns: tuple[str, ...] | None = field(metadata={"static": True})
    copula: Any = None
    _remark: str = field(default="", metadata={"static": True})

    def __repr__(self) -> str:
        of = "" if self.columns is None else f" ({', '.join(map(printable, self.columns))})"
        title = f"Test of {self.hypothesis}{of}"
        if not is_concrete(self) or np.ndim(self.p_value):
            return f"{title}: statistic {self.statistic}, p-value {self.p_value}"
        failed = f", of which {self.failures} failed and count as extreme" if self.failures else ""
        outcome = f"statistic {self.statistic:.4g}, p-value {self.p_value:.3g}"
        source = f" from {self.replicates} replicates{failed}" if self.replicates else ""
        return f"{title}: {outcome}{source}{self._remark and '. '}{self._remark}"


def is_coarse(width: Any, rows: int) -> Any:
    """A block of ties of width w hides about w² of the copula, against noise of about 1/√n."""
    return width**2 * rows**0.5 > 0.5


class Ties(NamedTuple):
    """For each position in each sorted column, how many values are below it and how many at most it.

    Looking up any sample's distinct ranks here gives that sample the data's pattern of ties.
    """

    below: Array
    through: Array

    def at(self, ranks: Array) -> "Ties":
        return Ties(*(jnp.take_along_axis(counts, ranks, 0) for counts in self))

    @property
    def doubled_ranks(self) -> Array:
        """Twice the average ranks, which are integers."""
        return self.below + self.through + 1

    @property
    def are_coarse(self) -> Any:
        return is_coarse((self.through - self.below).max() / len(self.below), len(self.below))


class Ranked(NamedTuple):
    table: Table
    ranks: Array
    ties: Ties
    coarse: Any  # known at once for data on the host, even under jit


def read_ranks(x: Any, dim: int | None = None, depth: int = 1) -> Ranked:
    """`depth` says how many calls up the public function is."""
    table = read_table(x)
    require_sample(table, dim)
    warn_of([row_counter(table)], depth + 1)
    values = table.values if table.on_host else lax.stop_gradient(table.values)
    xp: Any = np if table.on_host else jnp
    ties = Ties(*(xp.sort(counts, axis=0).astype(np.int32) for counts in tie_spans(values)))
    return Ranked(table, jax.device_put(distinct_ranks(values)), jax.device_put(ties), ties.are_coarse)


def host_generator(key: Array, data: Ranked, what: str) -> np.random.Generator:
    """For a test whose replicates are NumPy's work: a generator that the key seeds."""
    if not (data.table.on_host and is_concrete(key := as_key(key, "A test"))):
        raise ValueError(f"{what} runs on the host, so it cannot run under jit or vmap. Call it in a Python loop.")
    return np.random.default_rng(np.asarray(jax.random.key_data(key)).ravel())


def share_below(ranks: Array, limits: Array) -> Array:
    """The empirical copula, at points given as counts."""
    return weight_below(ranks, limits.astype(jnp.int32)).astype(float) / len(ranks)


def draw_replicates(
    key: Array, hypothesis: str, data: Ranked, replicate: Callable[[Array], Array], count: int
) -> Array:
    rows, dim = data.ranks.shape
    entries = rows * dim if dim == 2 else max(rows * dim, min(rows**2, BLOCK_PAIRS) // 8)
    return map_in_batches(replicate, replicate_keys(key, count), max(1, _ENTRIES_PER_BATCH // entries), hypothesis)


def replicate_keys(key: Array, count: int) -> Array:
    return jax.random.split(as_key(key, "A test"), as_count(count, "replicates", 1))


def conclude(hypothesis: str, data: Ranked, statistic: Array, null: Array) -> TestResult:
    """Compare a statistic with its replicates under the hypothesis, counting the data as one of them."""
    if not data.table.on_host:
        statistic = jnp.where(jnp.isnan(data.table.values).any(), jnp.nan, statistic)
    p_value, failures = _p_value(statistic, null)
    return TestResult(statistic, p_value, failures, hypothesis, len(null), data.table.names)


@jax.jit
def _p_value(statistic: Array, null: Array) -> tuple[Array, Array]:
    # Rank statistics repeat exactly, and rounding must not decide such a draw.
    extreme = jnp.sum(~(null < statistic * (1 - 64 * epsilon(null))), dtype=null.dtype)
    return jnp.where(jnp.isnan(statistic), jnp.nan, (1 + extreme) / (1 + len(null))), jnp.isnan(null).sum()
