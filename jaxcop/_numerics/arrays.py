"""Arrays and pytrees of them: whether they are traced, and their precision."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Shape = tuple[int, ...]


def is_concrete(tree: Any) -> bool:
    """Whether the values of all leaves are known now, rather than traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_tracing() -> bool:
    """Whether work on concrete arrays is being staged, as inside `jit`."""
    return not is_concrete(_identity(np.zeros(0, bool)))


_identity = jax.jit(lambda x: x)


@contextlib.contextmanager
def eagerly(tree: Any) -> Iterator[None]:
    """A context in which work on a concrete `tree` gives concrete results, even under `jit`.

    Each step then has a value, so `jax_debug_nans` would stop at a NaN that is only there to be selected.
    """
    if is_concrete(tree):
        with jax.ensure_compile_time_eval(), jax.debug_nans(False):
            yield
    else:
        yield


def as_floats(value: Any, name: str) -> Any:
    """A float array: a JAX one if `value` holds any, and otherwise a NumPy one. A masked entry is NaN."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.result_type(value, np.float32)), np.nan)
    if not isinstance(value, Array):
        traced = isinstance(value, list | tuple) and not is_concrete(value)
        try:
            value = jnp.asarray(value) if traced else np.asarray(value)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if value.dtype in (np.float32, np.float64):
        return value
    if value.dtype.kind not in "biuf" and not jnp.issubdtype(value.dtype, jnp.floating):
        raise ValueError(f"{name} must hold real numbers, got {value.dtype} values.")
    return value.astype(float)


def as_factor(count: Any, like: Array) -> Any:
    """Integers or flags in the precision of `like`, since strict promotion will not mix them with floats."""
    return count if isinstance(count, int) else count.astype(like.dtype)


def is_float(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating)


def float_dtype(tree: Any) -> np.dtype:
    """The widest float dtype among a pytree's arrays, or JAX's default if it has none."""
    dtypes = [leaf.dtype for leaf in jax.tree.leaves(tree) if is_float(leaf)]
    return jax.dtypes.canonicalize_dtype(np.result_type(np.float32, *dtypes) if dtypes else float)
