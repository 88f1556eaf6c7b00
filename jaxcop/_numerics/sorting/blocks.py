"""Work on all pairs of rows in few, large steps of bounded memory, since an accelerator pays for each step."""

from collections.abc import Callable

from jax import Array, lax

_ENTRIES = 2**24
_LEAST = 8


def map_in_blocks(fn: Callable[[Array], Array], items: Array, entries: int) -> Array:
    """`fn` of each item, whose work holds about `entries` numbers at once."""
    return lax.map(fn, items, batch_size=min(len(items), max(_LEAST, _ENTRIES // entries)))
