"""Blocks of concrete rows on every processor, for programs whose loops XLA would run on one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcop._core.execution.devices import committed_device, is_spread
from jaxcop._core.execution.row_blocks import RowBlocks
from jaxcop._core.execution.side_by_side import processors, side_by_side
from jaxcop._core.execution.whole_rows import block_size
from jaxcop._numerics.arrays import is_concrete, is_tracing
from jaxcop._numerics.platforms import default_device

_SHORT_BLOCK = 128


def can_use_threads(tree: Any) -> bool:
    """Whether these are concrete arrays on the host's CPU, with no trace around the call."""
    is_free = committed_device(*jax.tree.leaves(tree)) is None and not any(map(is_spread, jax.tree.leaves(tree)))
    return is_concrete(tree) and is_free and default_device().platform == "cpu" and not is_tracing()


def in_threads(fn: Callable[[Any], Array], points: Any, entries_per_row: int, description: str) -> Array:
    """`fn` of rows `[..., k]`, a block at a time.

    The blocks have one of two sizes, so that another number of rows compiles nothing.
    """
    rows = np.asarray(points).reshape(-1, points.shape[-1])
    if not len(rows):
        return fn(points)
    size = block_size(entries_per_row, on_cpu=True)
    blocks = RowBlocks(len(rows), size if len(rows) > 16 * _SHORT_BLOCK else min(size, _SHORT_BLOCK))
    first, *rest = (partial(lambda block: np.asarray(fn(block.T)).T, block) for block in blocks.split(rows.T))
    found = blocks.join([first(), *(side_by_side(rest, description, processors()) if rest else ())]).T
    return jax.device_put(found.reshape(points.shape[:-1] + found.shape[1:]))
