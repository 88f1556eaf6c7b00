"""For a function that must see its rows together, although hooks are written for one point.

Under `vmap` a loop's carry has the rows first, so that reading one entry of each is a strided copy, and all rows'
temporaries are alive at once. This primitive collects the rows instead, and hands them over last, a block at a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxcop._numerics import loops
from jaxcop._numerics.platforms import default_device

# How many numbers a block's work may hold at once.
_ENTRIES_ON_A_CPU, _ENTRIES_ELSEWHERE = 2**22, 2**27
_LONGEST_CPU_BLOCK = 4096
# XLA splits a loop among its threads, and leaves it scalar unless the parts are whole vectors.
_VECTOR = 64
# Reverse mode keeps the work of so many numbers, and does that of more a second time.
_KEPT_ENTRIES = 2**25


# What a program is laid out for. One for "cpu values" will not be differentiated, so it may update arrays in place.
Target = Literal["cpu values", "cpu", "accelerator"]


class RowProgram(NamedTuple):
    """`fn(shared, x, target)` maps `[inputs, rows]` to `[outputs, rows]`. It closes over no traced value."""

    fn: Callable[[Any, Array, Target], Array]
    outputs: int
    entries_per_row: int
    kept_share: float = 1  # of those, how much a reverse pass would have to keep


def block_size(entries: int, on_cpu: bool) -> int:
    most = 1 << (max(1, (_ENTRIES_ON_A_CPU if on_cpu else _ENTRIES_ELSEWHERE) // entries).bit_length() - 1)
    return min(most, _LONGEST_CPU_BLOCK) if on_cpu else most


def _in_blocks(fn: Callable[..., Array], arrays: Sequence[Array], entries: int, on_cpu: bool, kept: float) -> Array:
    """`fn` maps the arrays' leading axis. A block takes rows from each device's share, so that none moves."""
    rows, most = arrays[0].shape[0], block_size(entries, on_cpu)
    if jax.export.is_symbolic_dim(rows) or (rows <= most and (rows < _VECTOR or rows % _VECTOR == 0)):
        return fn(*arrays)
    shares = math.gcd(rows, jax.device_count())
    blocks = -(-rows // (shares * most))
    size = min(most, -(-rows // (shares * blocks * _VECTOR)) * _VECTOR)

    def cut(x: Array) -> Array:
        x = x.reshape(shares, -1, *x.shape[1:])
        x = jnp.pad(x, ((0, 0), (0, blocks * size - x.shape[1]), *[(0, 0)] * (x.ndim - 2)), "edge")
        return x.reshape(shares, blocks, size, *x.shape[2:]).swapaxes(0, 1).reshape(blocks, shares * size, *x.shape[2:])

    run = jax.checkpoint(fn, prevent_cse=False) if rows * entries * kept > _KEPT_ENTRIES else fn
    y = loops.scan(lambda _, block: (None, run(*block)), None, tuple(map(cut, arrays)))[1]
    y = y.reshape(blocks, shares, size, *y.shape[2:]).swapaxes(0, 1).reshape(shares, blocks * size, *y.shape[2:])
    return y[:, : rows // shares].reshape(rows, *y.shape[2:])


def _run(x: Array, *leaves: Array, program: RowProgram, structure: Any, target: Target | None = None) -> Array:
    """A derivative is traced before the platform is known, so it is laid out for the default device."""
    if isinstance(x.shape[0], int) and not len(x):
        return x[:, :1] * jnp.zeros((1, program.outputs), x.dtype)
    shared = jax.tree.unflatten(structure, leaves)
    target = target or ("cpu" if default_device().platform == "cpu" else "accelerator")
    on_cpu = target != "accelerator"
    return _in_blocks(
        lambda x: program.fn(shared, x.T, target).T, [x], program.entries_per_row, on_cpu, program.kept_share
    )


def _batched(arrays: Sequence[Array], axes: Sequence[int | None], **options: Any) -> tuple[Array, int]:
    if all(axis is None for axis in axes[1:]):
        x = jnp.moveaxis(arrays[0], axes[0] or 0, 0)
        y = _whole_rows.bind(x.reshape(x.shape[0] * x.shape[1], x.shape[2]), *arrays[1:], **options)
        return y.reshape(*x.shape[:2], y.shape[1]), 0
    moving = {k: jnp.moveaxis(arrays[k], axis, 0) for k, axis in enumerate(axes) if axis is not None}

    def lane(*own: Array) -> Array:
        return _run(*(dict(enumerate(arrays)) | dict(zip(moving, own, strict=True))).values(), **options)

    entries = options["program"].entries_per_row * moving.get(0, arrays[0]).shape[-2]
    return _in_blocks(jax.vmap(lane), list(moving.values()), entries, default_device().platform == "cpu", 1), 0


def _differentiated(arrays: Sequence[Array], tangents: Sequence[Any], **options: Any) -> tuple[Array, Array]:
    moving = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def run(*own: Array) -> Array:
        return _run(*(dict(enumerate(arrays)) | dict(zip(moving, own, strict=True))).values(), **options)

    return jax.jvp(run, [arrays[k] for k in moving], [tangents[k] for k in moving])


_whole_rows = Primitive("whole_rows")
_whole_rows.def_impl(jax.jit(_run, static_argnames=("program", "structure")))
_whole_rows.def_abstract_eval(lambda x, *_, program, structure: x.update(shape=(x.shape[0], program.outputs)))
mlir.register_lowering(_whole_rows, mlir.lower_fun(partial(_run, target="cpu values"), False), platform="cpu")
mlir.register_lowering(_whole_rows, mlir.lower_fun(partial(_run, target="accelerator"), False))
batching.primitive_batchers[_whole_rows] = _batched
ad.primitive_jvps[_whole_rows] = _differentiated


def with_whole_rows(program: RowProgram, shared: Any, x: Array, may_close_over_values: bool = False) -> Array:
    """For `x` of shape `[rows, inputs]`. A user's function can hide traced values, so it gets the ordinary `vmap`."""
    leaves, structure = jax.tree.flatten(shared)
    run = _run if may_close_over_values else _whole_rows.bind
    return run(*loops.varying_alike([x, *map(jnp.asarray, leaves)]), program=program, structure=structure)
