"""Adaptive Stieltjes integrals over the unit interval, traceable and differentiable.

The panel that is resolved worst is halved until all are resolved or the budget is spent, so
ridges, kinks and jumps are found wherever they lie. A derivative is a new adaptive integral of the
integrand's slopes. The budget bounds the cost of nested integrals.

Each panel uses a Lobatto rule. Its end nodes let no jump hide between panels, and it obeys
integration by parts exactly: where f and g jump together, ∫f dg takes the mean of f's two sides.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.polynomial import legendre

from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.autodiff.search_rules import along, with_slopes
from jaxcop._numerics.calculus.adaptive import Panel, refine
from jaxcop._numerics.calculus.quadrature import last_coefficients, lobatto

_NODES = 13
_WIDEST_PANEL = 0.3
_TOLERANCE = {"float32": 1e-6, "float64": 1e-9}


class Plan(NamedTuple):
    """How to integrate.

    `split` is off centre, and differs between nested integrals, so that nodes miss the round
    numbers and the diagonals where creases like to lie. `continuous` promises that f has no jump
    that moves; without it, the derivative is NaN if a jump is met. The tolerance is a share of `size`.
    """

    dtype: np.dtype
    panels: int = 256
    split: float = 0.4913
    continuous: bool = True
    size: float = 1.0


@cache
def _stieltjes_rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes in [0, 1]; the matrix S with ∫f dg = fᵀ S g; the map to the last Legendre coefficients."""
    nodes, complements, weights = lobatto(_NODES)
    x = nodes - complements
    to_series = np.linalg.inv(legendre.legvander(x, _NODES - 1))
    differentiate = legendre.legval(x, legendre.legder(np.eye(_NODES))).T @ to_series
    return nodes, 2 * weights[:, None] * differentiate, last_coefficients(_NODES)


def crowd_the_ends(t: Array) -> Array:
    """A map of [0, 1] onto itself that is flat at both ends, and so softens singularities there."""
    return t * t * (3 - 2 * t)


def _panel(plan: Plan, f: Partial, g: Partial, low: Array, high: Array, _: Array) -> Panel:
    nodes, pairing, to_tail = (jnp.asarray(part, plan.dtype) for part in _stieltjes_rule())
    x = crowd_the_ends(low * (1 - nodes) + high * nodes)
    fs, gs = (jax.vmap(fn)(x).reshape(_NODES, -1) for fn in (f, g))
    dot, width = partial(jnp.matmul, precision="highest"), high - low
    # A NaN spoils its own entry of the value; it must not stop the others from being refined.
    tails = [jnp.nan_to_num(jnp.abs(dot(to_tail, y - y[:1])).sum(0), posinf=0) for y in (fs, gs)]
    error = (tails[0].max() + tails[1].max()) * (x[-1] - x[0])
    # Any narrower, and rounding would put the jumps of f and g between different nodes.
    error = jnp.where(width < 2 * jnp.finfo(plan.dtype).eps ** 0.5, 0, error)
    pinned_down = width < 0.02 * jnp.minimum(low, 1 - high)
    urgency = jnp.where(width > _WIDEST_PANEL, jnp.inf, error - plan.size * _TOLERANCE[plan.dtype.name])
    return Panel(dot(fs.T, dot(pairing, gs - gs[:1])), urgency, jnp.where(pinned_down, jnp.concatenate(tails), 0))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(plan: Plan, f: Partial, g: Partial) -> tuple[Array, tuple[Array, Array]]:
    """The matrix of ∫fᵢ dgⱼ, and a rough size of the largest jump in each fᵢ and gⱼ."""
    zeros = partial(jnp.zeros, dtype=plan.dtype)
    k, m = (jax.eval_shape(lambda fn: fn(zeros(())), fn).size for fn in (f, g))
    rule, empty = partial(_panel, plan, f, g), Panel(zeros((k, m)), zeros(()), zeros(k + m))
    edges = jnp.array([0, 1], plan.dtype)
    total, jumps, _ = refine(rule, edges, empty, split=plan.split, slots=plan.panels, splits=plan.panels - 1)
    return total, (jumps[:k], jumps[k:])


def _integrals_jvp(plan: Plan, primals: tuple[Partial, Partial], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    (f, f_moves), (g, g_moves) = map(with_slopes, primals, tangents)
    table, (f_jumps, g_jumps) = _integrals(plan._replace(continuous=False), f, g)
    k, m = len(table) // (1 + len(f_moves)), table.shape[1] // (1 + len(g_moves))
    table, jumps = table.reshape(-1, k, 1 + len(g_moves), m), (f_jumps[:k], g_jumps[:m])
    smooth = plan.continuous or jnp.concatenate(jumps).max() < _TOLERANCE[plan.dtype.name] ** 0.5
    slopes = nan_unless(smooth, table)
    change = along(f_moves, slopes[1:, :, 0]) + along(g_moves, slopes[0, :, 1:].swapaxes(0, 1))
    return (table[0, :, 0], jumps), (change, jax.tree.map(jnp.zeros_like, jumps))


_integrals.defjvp(_integrals_jvp, symbolic_zeros=True)


def _identity(x: Array) -> Array:
    return x


def integral(plan: Plan, f: Partial, g: Partial | None = None) -> Array:
    """∫ f(x) dg(x) over [0, 1], or by default ∫ f(x) dx, for scalar functions of size about 1 or less.

    Both are evaluated at 0 and 1 too. Every array that they depend on must be a bound argument.
    """
    return _integrals(plan, f, Partial(_identity) if g is None else g)[0][0, 0]
