"""`lax`'s control flow, made to work under `shard_map`.

There a value's type says along which mesh axes it varies, and a loop's carry must keep its type. These give a carry
the axes that its body gives it, and branches those of each other. Elsewhere they are `lax`'s own.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

_Tree = TypeVar("_Tree")
_Axes = frozenset[Any]


def _is_under_shard_map() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def _axes(types: Sequence[Any]) -> _Axes:
    # JAX renamed this attribute, and `pvary` below, after 0.8.
    return frozenset().union(*(t.manual_axis_type.varying if hasattr(t, "manual_axis_type") else t.vma for t in types))


def _axes_of(tree: Any) -> _Axes:
    return _axes([jax.typeof(leaf) for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)])


def _axes_of_result(fn: Callable[[], Any]) -> _Axes:
    return _axes(jax.make_jaxpr(fn)().out_avals)


def _varying(axes: _Axes, tree: _Tree) -> _Tree:
    cast = partial(lax.pcast, to="varying") if hasattr(lax, "pcast") else lax.pvary  # type: ignore[attr-defined]
    return jax.tree.map(lambda leaf: cast(leaf, tuple(axes - _axes_of(leaf))), tree)


def varying_alike(tree: _Tree, *others: Any) -> _Tree:
    """`tree`, with every leaf varying along each axis along which any of its leaves, or the others', does.

    A gradient in a value that varies less than the result would be summed over the devices.
    """
    return _varying(_axes_of((tree, others)), tree) if _is_under_shard_map() else tree


def varying_with(fn: Callable[[], Any], tree: _Tree) -> _Tree:
    """`varying_alike(tree, fn())`, without the work."""
    return _varying(_axes_of_result(lambda: (tree, fn())), tree) if _is_under_shard_map() else tree


def while_loop(proceeds: Callable[[_Tree], Any], step: Callable[[_Tree], _Tree], start: _Tree) -> _Tree:
    if not _is_under_shard_map():
        return lax.while_loop(proceeds, step, start)
    vary = partial(_varying, _axes_of_result(lambda: (start, proceeds(start), step(start))))
    return lax.while_loop(proceeds, lambda state: vary(step(state)), vary(start))


def fori_loop(first: int, stop: Any, step: Callable[[Any, _Tree], _Tree], start: _Tree) -> _Tree:
    if not _is_under_shard_map():
        return lax.fori_loop(first, stop, step, start)
    vary = partial(_varying, _axes_of_result(lambda: (start, step(jnp.asarray(first), start))))
    return lax.fori_loop(first, stop, lambda index, state: vary(step(index, state)), vary(start))


def scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, items: Any = None, **options: Any) -> tuple[Any, Any]:
    if not _is_under_shard_map():
        return lax.scan(step, start, items, **options)

    def first_step() -> Any:
        return start, step(start, jax.tree.map(lambda x: jnp.zeros_like(x, shape=x.shape[1:]), items))[0]

    def varying_step(state: Any, item: Any) -> tuple[Any, Any]:
        state, result = step(state, item)
        return vary(state), result

    vary = partial(_varying, _axes_of_result(first_step) | _axes_of(items))
    return lax.scan(varying_step, vary(start), items, **options)


def _agreeing(branches: Sequence[Callable[..., Any]], choice: Any, operands: Any) -> Sequence[Callable[..., Any]]:
    if not _is_under_shard_map():
        return branches
    axes = _axes_of_result(lambda: (choice, [branch(*operands) for branch in branches]))
    # `vmap` would make a branch's constants vary with the choice, against their types. `jit` keeps them from it.
    return [jax.jit(lambda *operands, branch=branch: _varying(axes, branch(*operands))) for branch in branches]


def cond(condition: Any, if_true: Callable[..., Any], if_false: Callable[..., Any], *operands: Any) -> Any:
    operands = varying_alike(operands, condition)
    if_true, if_false = _agreeing((if_true, if_false), condition, operands)
    return lax.cond(condition, if_true, if_false, *operands)


def switch(index: Any, branches: Sequence[Callable[..., Any]], *operands: Any) -> Any:
    operands = varying_alike(operands, index)
    return lax.switch(index, _agreeing(branches, index, operands), *operands)
