"""The derivative rules of integrals, limits and maxima.

Those searches cannot be differentiated step by step. Each takes its function as a
`jax.tree_util.Partial`, whose bound arguments are the things to differentiate in, and has a rule
that receives a `SymbolicZero` for every leaf that stays still.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial

from jaxcop._numerics.autodiff.gradients import forbid_gradient
from jaxcop._numerics.loops import varying_alike

_FORWARD_MODE_UP_TO = 8


def _moving(tangent: Any) -> dict[int, Array]:
    return {k: leaf for k, leaf in enumerate(jax.tree.leaves(tangent)) if not isinstance(leaf, SymbolicZero)}


def _as_function_of(fn: Callable[..., Any], tree: Any, positions: list[int]) -> tuple[Callable[..., Any], Any]:
    """`fn(tree)` as a function of the leaves at some positions, and their values."""
    leaves, structure = jax.tree.flatten(tree)

    def restricted(chosen: dict[int, Array]) -> Any:
        return fn(jax.tree.unflatten(structure, [chosen.get(k, leaf) for k, leaf in enumerate(leaves)]))

    return restricted, {k: leaves[k] for k in positions}


def bind(fn: Callable[..., Array], arguments: Any, *like: Array) -> Partial:
    """`fn(arguments, *x)` as a function of x alone, whose leaves are the arguments and what `fn` closes over."""
    closed, captured = jax.closure_convert(fn, arguments, *like)

    def converted(arguments: Any, captured: Any, like: Any, *x: Array) -> Array:
        # Under `shard_map`, a converted closure takes only arguments that vary as its examples did.
        return closed(arguments, *varying_alike(x, like), *captured)

    return Partial(converted, arguments, captured, lax.stop_gradient(like))


def moving_numbers(tree: Any, tangent: Any) -> tuple[Callable[[Array], Any], Array, Array] | None:
    """`tree` as a function of a vector of the numbers that move, that vector, and its moves; None if none does."""
    moving = _moving(tangent)
    if not any(move.size for move in moving.values()):
        return None
    restricted, chosen = _as_function_of(lambda tree: tree, tree, list(moving))
    flat, unravel = ravel_pytree(chosen)
    return lambda flat: restricted(unravel(flat)), flat, jnp.concatenate([move.ravel() for move in moving.values()])


def push_forward(fn: Callable[[Any], Array], tree: Any, tangent: Any) -> tuple[Array, Array]:
    """`jax.jvp`, in just the leaves that move."""
    moving = _moving(tangent)
    restricted, chosen = _as_function_of(fn, tree, list(moving))
    return jax.jvp(restricted, (chosen,), (moving,))


def with_slopes(fn: Partial, tangent: Any, forward: bool = False) -> tuple[Partial, Array]:
    """A function that gives `fn`'s k values and then k slopes for each moving number; and their moves."""
    moving = _moving(tangent)
    positions = list(moving)

    def stacked(fn: Partial, *x: Array) -> Array:
        restricted, chosen = _as_function_of(lambda fn: jnp.ravel(fn(*x)), fn, positions)
        flat, unravel = ravel_pytree(chosen)
        if forward or flat.size <= _FORWARD_MODE_UP_TO:
            slopes, values = jax.jacfwd(lambda flat: (restricted(unravel(flat)),) * 2, has_aux=True)(flat)
        else:  # under `shard_map`, JAX 0.8 cannot transpose `unravel`
            parts, values = jax.jacrev(lambda chosen: (restricted(chosen),) * 2, has_aux=True)(chosen)
            slopes = jax.vmap(lambda row: ravel_pytree(row)[0])(parts)
        return jnp.concatenate([values, slopes.T.ravel()])

    if not moving:
        return fn, jnp.zeros(0, jnp.float32)
    return Partial(stacked, fn), jnp.concatenate([move.ravel() for move in moving.values()])


def along(moves: Array, slopes: Array) -> Array:
    """Σ moves[k] slopes[k]."""
    return jnp.tensordot(moves.astype(slopes.dtype), slopes, 1, precision="highest")


@jax.custom_jvp
def through_while_loops(fn: Partial) -> Array:
    """`fn()`, which has derivatives in forward mode alone, with them in either mode and to every order."""
    return fn()


@partial(through_while_loops.defjvp, symbolic_zeros=True)
def _through_while_loops_jvp(primals: tuple[Partial], tangents: tuple[Any]) -> tuple[Array, Array]:
    fn, moves = with_slopes(primals[0], tangents[0], forward=True)
    table = through_while_loops(fn).reshape(1 + len(moves), *jax.eval_shape(lambda fn: fn(), primals[0]).shape)
    return table[0], along(moves, table[1:])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def first_order(fn: Callable[[Any], Array], surrogate: Callable[[Any], Array], tree: Any) -> Array:
    """`fn(tree)` with the first derivative of `surrogate(tree)`. Asking for a second one raises."""
    return fn(tree)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _counted(reason: str, order: int, x: Array) -> Array:
    return x


@_counted.defjvp
def _spend_one(reason: str, order: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return limit_order(primals[0], order - 1, reason), tangents[0]


def limit_order(tree: Any, order: int, reason: str) -> Any:
    """`tree` itself, but differentiating through it more than `order` times raises."""
    return jax.tree.map(partial(_counted, reason, order), tree) if order > 0 else forbid_gradient(tree, reason)


def no_second_derivative(tree: Any) -> Any:
    """For the arguments of a rule that is right to first order only."""
    return forbid_gradient(
        tree, "This quantity is found by a search or a rule that gives first derivatives only. Difference those."
    )


def _first_order_jvp(fn: Any, surrogate: Any, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
    tree = no_second_derivative(primals[0])
    value, change = push_forward(surrogate, tree, tangents[0])
    return value if fn is surrogate else fn(tree), change


first_order.defjvp(_first_order_jvp, symbolic_zeros=True)
