"""Control flow for code that is written once, and runs in NumPy on concrete arrays and in JAX on traced ones.

On the host nothing is compiled, shapes are free, and Ctrl-C is heard. Traced, the same lines make one program
that works under `jit` and `vmap`. Neither calls the other from inside a program.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._numerics import loops
from jaxcop._numerics.arrays import is_concrete

_State = TypeVar("_State")
_ON_HOST = (np.ndarray, np.generic, bool, int, float)


class NeedsTracing(Exception):
    """Raised on the host by work that can only be done inside a program."""


def is_on_host(tree: Any) -> bool:
    return isinstance(tree, _ON_HOST) or all(isinstance(leaf, _ON_HOST) for leaf in jax.tree.leaves(tree))


def is_local(tree: Any) -> bool:
    """Whether all of a pytree's arrays can be fetched to this host."""
    return is_concrete(tree) and all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(tree))


def namespace(tree: Any) -> Any:
    """NumPy if it holds all the arrays of a pytree, and otherwise `jax.numpy`."""
    return np if is_on_host(tree) else jnp


def host_first(fn: Callable[..., Any], traced: Callable[..., Any] | None = None) -> Callable[..., Any]:
    """`fn(arrays, *models)` on the host if the arrays are there and the models concrete, and otherwise compiled."""
    compiled = traced or jax.jit(fn)

    @wraps(fn)
    def call(arrays: Any, *models: Any) -> Any:
        if is_on_host(arrays) and is_concrete(models):
            try:
                with np.errstate(all="ignore"), jax.debug_nans(False):  # a search may try where there is no value
                    return fn(arrays, *models)
            except (NeedsTracing, jax.errors.TracerArrayConversionError):
                pass  # inside a caller's `jit`, or a user's function closes over a traced value
        return compiled(arrays, *models)

    return call


def fetched(tree: Any, xp: Any) -> Any:
    """A program's results, as arrays of the namespace `xp`."""
    return jax.tree.map(np.asarray, tree) if xp is np else tree


def frozen(tree: Any) -> Any:
    """With no derivative. Values that only a derivative had hidden come back to the host."""
    if is_concrete(tree):
        return tree
    tree = jax.tree.map(lambda leaf: leaf if is_concrete(leaf) else lax.stop_gradient(leaf), tree)
    return fetched(tree, np) if is_local(tree) else tree


_through_a_program = jax.jit(lambda *leaves: leaves)


def on_device(tree: Any) -> Any:
    """A pytree's arrays as JAX ones. For a few numbers, one call of a program is far quicker than `device_put`."""
    leaves, structure = jax.tree.flatten(tree)
    on_host = [leaf for leaf in leaves if isinstance(leaf, _ON_HOST)]
    with jax.debug_nans(False):  # it makes no NaN, but may carry one that stands for "undefined"
        are_few = bool(on_host) and all(np.size(leaf) <= 4 for leaf in on_host)
        moved = iter(_through_a_program(*on_host) if are_few else jax.device_put(on_host))
    return jax.tree.unflatten(structure, [next(moved) if isinstance(leaf, _ON_HOST) else leaf for leaf in leaves])


def while_loop(proceeds: Callable[[_State], Any], step: Callable[[_State], _State], state: _State, xp: Any) -> _State:
    if xp is jnp:
        return loops.while_loop(proceeds, step, jax.tree.map(jnp.asarray, state))
    while proceeds(state):
        state = step(state)
    return state


def either(condition: Any, if_true: Callable[[], _State], if_false: Callable[[], _State]) -> _State:
    """The host computes one of two pytrees. A program computes both, which is what `vmap` would do anyway."""
    if isinstance(condition, _ON_HOST):
        return if_true() if condition else if_false()
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true(), if_false())


def stack_map(fn: Callable[[Any], Any], items: Any, xp: Any) -> Any:
    """`fn` of each entry of an array's first axis, stacked. A program holds one copy of `fn`."""
    if xp is jnp:
        return jax.tree.map(lambda x: x[None], fn(items[0])) if len(items) == 1 else lax.map(fn, jnp.asarray(items))
    return jax.tree.map(lambda *parts: np.array(parts), *map(fn, items))


def with_entries(x: Any, index: Any, values: Any) -> Any:
    """A copy of `x` with `x[index] = values`."""
    if not is_on_host((x, values)) or isinstance(index, Array):
        return jnp.asarray(x).at[index].set(values)
    x = x.copy()
    x[index] = values
    return x


def segment_sum(values: Any, segments: Any, count: int) -> Any:
    """For each number below `count`, the sum of the entries of a vector whose segment is that number."""
    if is_on_host((values, segments)):
        return np.bincount(segments, values, count).astype(values.dtype, copy=False)
    return jax.ops.segment_sum(values, segments, count)


def matmul(a: Any, b: Any) -> Any:
    """In full precision, which an accelerator does not give by default."""
    return jnp.matmul(a, b, precision="highest") if isinstance(a, Array) or isinstance(b, Array) else a @ b
