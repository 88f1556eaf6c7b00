"""The derivative of an estimate in its data, weights and fixed parameters, by the implicit function theorem.

Each stage's loss has a zero gradient Ψ at the estimate θ, so dθ = −(∂Ψ/∂θ)⁻¹ dΨ. The search plays no part.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcop._core.parameters.functions import holds_function
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.estimation.information import invert
from jaxcop._inference.estimation.inversion import inverted_correlation
from jaxcop._inference.estimation.plan import Plan, Stage
from jaxcop._inference.estimation.vines.truncation import tree_of_each, up_to_tree
from jaxcop._inference.parts import Layout, discrete_columns, margins_of
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import noise
from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless

# Above this many raw values, conjugate gradients take fewer products than a whole Hessian.
_DENSE_UP_TO = 24
# (stage's number, raw values, *inputs) to that stage's loss. After the last stage comes the log-likelihood.
Losses = Callable[..., Array]


def _stages(plan: Plan, layout: Layout) -> list[tuple[Stage, np.ndarray]]:
    return [(stage, indices) for stage in plan.stages if (indices := layout.indices(stage.prefix)).size]


@dataclass(frozen=True)
class _Losses:
    plan: Plan

    def __call__(self, index: int, raw: Array, data: Observations, layout: Layout) -> Array:
        is_discrete, plan = np.array([discrete_columns(layout.model)]), self.plan
        data = replace(data, lower=jnp.where(is_discrete, lax.stop_gradient(data.lower), data.lower))
        if index == len(stages := _stages(plan, layout)):
            return -data.row_weights.sum() * (
                plan.likelihood(layout, data).value(raw) if plan.has_likelihood else np.nan
            )
        stage, indices = stages[index]
        if stage.angle is not None:
            return jnp.sum((raw[indices] - inverted_correlation(stage, data)[0]) ** 2)
        return plan.criterion(stage._replace(prefix=""), layout, data, raw).value(raw)


def _with_closures(losses: Losses, count: int, *inputs: Any) -> tuple[Losses, list[Any]]:
    """The same, with the traced values that a user's function closes over as further inputs."""
    every, values = jax.closure_convert(lambda *own: [losses(index, *own) for index in range(count)], *inputs)
    return lambda index, *own: every(*own)[index], values


def _solved(product: Callable[[Array], Array], change: Array, widths: Array, is_held: Array) -> Array:
    """H⁻¹ times `change`, with 0 for the raw values that are held; NaN if H is singular."""

    def scaled(x: Array) -> Array:
        return jnp.where(is_held, x, widths * product(jnp.where(is_held, 0, widths * x)))

    def iterate(product: Callable[[Array], Array], b: Array) -> Array:
        x = jax.scipy.sparse.linalg.cg(product, b, tol=noise(b) ** 0.5, maxiter=4 * len(b))[0]
        return nan_unless(jnp.linalg.norm(product(x) - b) <= noise(b) ** 0.3 * jnp.linalg.norm(b), x)

    change = jnp.where(is_held, 0, widths * change)
    if len(change) > _DENSE_UP_TO:
        return widths * lax.custom_linear_solve(scaled, change, iterate, symmetric=True)
    hessian = jax.vmap(scaled)(jnp.eye(len(change), dtype=change.dtype))
    is_lost = invert(lax.stop_gradient(hessian), jnp.ones_like(widths), is_held).lost.any()
    step = change / hessian[0] if len(change) == 1 else jnp.linalg.solve(hessian, change)
    return nan_unless(~is_lost, widths * step)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _moves(
    losses: Losses, plan: Plan, moving: tuple[int, ...], raw: Array, found: Any, inputs: Any, tangents: list[Array]
) -> tuple[Array, Array]:
    """The tangents of the raw values and of the log-likelihood, from those of some of the inputs' leaves."""
    (leaves, structure), (data, layout, *_) = jax.tree.flatten(inputs), lax.stop_gradient(inputs)
    primals, move = [leaves[k] for k in moving], jnp.zeros_like(raw)

    def loss(index: int, raw: Array, primals: list[Array], tree: Array | None = None) -> Array:
        own = dict(enumerate(leaves)) | dict(zip(moving, primals, strict=True))
        data, layout, *others = jax.tree.unflatten(structure, own.values())
        return losses(index, raw, data, layout if tree is None else up_to_tree(layout, tree), *others)

    def settled(index: int, move: Array, tree: Array | None = None) -> tuple[Array, None]:
        """With the moves of one stage, or of one of its trees, after those before."""
        indices = stages[index][1]

        def slopes(own: Array, raw: Array, primals: list[Array]) -> Array:
            return jax.grad(lambda own: loss(index, raw.at[indices].set(own, unique_indices=True), primals, tree))(own)

        own, is_held = raw[indices], found.at_edge[indices]
        if tree is not None:
            is_held |= tree_of_each(layout.rebuilds[0]) != tree
        if index or tree is not None:
            change = jax.jvp(slopes, (own, raw, primals), (move[indices], move, tangents))[1]
        else:
            change = jax.jvp(partial(slopes, own, raw), (primals,), (tangents,))[1]
        product = jax.linearize(partial(slopes, raw=raw, primals=primals), own)[1]
        return move.at[indices].add(-_solved(product, change, widths[indices], is_held)), None

    units = plan.likelihood(layout, data).units(found.raw) if margins_of(layout.model) else 0 * found.raw
    widths = jnp.where(units > 0, units, 1 + abs(found.raw))
    for index, (stage, _) in enumerate(stages := _stages(plan, layout)):
        if stage.by_trees:
            trees = np.unique(tree_of_each(layout.rebuilds[0]))
            move = loops.scan(partial(settled, index), move, trees)[0]
        else:
            move = settled(index, move)[0]
    gain = jax.jvp(partial(loss, len(stages)), (raw, primals), (move, tangents))[1]
    is_regular = found.converged & ~found.walled
    return nan_unless(is_regular, move), nan_unless(is_regular, gain)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solution(losses: Losses, plan: Plan, found: Any, inputs: Any) -> tuple[Array, Array]:
    return found.raw, found.log_likelihood


@partial(_solution.defjvp, symbolic_zeros=True)
def _solution_jvp(losses: Losses, plan: Plan, primals: Any, tangents: Any) -> Any:
    solution, changes = _solution(losses, plan, *primals), jax.tree.leaves(tangents[1])
    moving = tuple(k for k, change in enumerate(changes) if not isinstance(change, SymbolicZero))
    return solution, _moves(losses, plan, moving, solution[0], *primals, [changes[k] for k in moving])


def followed(found: Any, data: Observations, layout: Layout, plan: Plan) -> Any:
    """An `Estimate`, which carries no derivative, with the right ones."""
    plan = replace(plan, with_errors=True, optimizer=None)  # the errors need the same derivatives
    losses: Losses = _Losses(plan)
    closed_over: list[Any] = []
    if holds_function(layout.model) and not is_concrete(found):
        losses, closed_over = _with_closures(losses, len(_stages(plan, layout)) + 1, found.raw, data, layout)
    raw, log_likelihood = _solution(losses, plan, lax.stop_gradient(found), (data, layout, *closed_over))
    return lax.stop_gradient(found)._replace(raw=raw, log_likelihood=log_likelihood, weight=data.row_weights.sum())
