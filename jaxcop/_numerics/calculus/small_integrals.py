"""Integrals of positive functions, to a share of their size however small that is."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.autodiff.search_rules import along, with_slopes
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.adaptive import Panel, refine
from jaxcop._numerics.calculus.quadrature import last_coefficients, lobatto
from jaxcop._numerics.calculus.roots import find_root

_NODES = 17
_PANELS = 96
_SLOPE_TOLERANCE = 1e3  # times the value's
# A log-concave function is followed this far from its peak, on a scale that is linear within the unit.
_REACH, _UNIT = 20.0, 0.01


def _panel(tolerance: float, f: Partial, low: Array, high: Array, total: Array) -> Panel:
    nodes, complements, weights = lobatto(_NODES).cast(low.dtype)
    values = jax.vmap(f)(low * complements + high * nodes).reshape(_NODES, -1) * (high - low)
    to_tail, eps = jnp.asarray(last_coefficients(_NODES), low.dtype), epsilon(low)
    value = jnp.matmul(weights, values, precision="highest")
    size = jnp.abs(total) + jnp.matmul(weights, jnp.abs(values), precision="highest") + tiny(low) / eps
    errors = jnp.abs(jnp.matmul(to_tail, values, precision="highest")).sum(0)
    excess = errors / size / max(tolerance, 100 * eps)
    # The largest errors go first, and a slope, which may be mere noise, waits for the value.
    rough_slope = jnp.max(excess[1:], initial=0) > _SLOPE_TOLERANCE
    for_slopes = jnp.where(rough_slope, high - low, 0) / 4096
    urgency = jnp.where(excess[0] > 1, 1 + 1 / (1 + jnp.log1p(1 / errors[0])), for_slopes)
    can_split = high - low > 16 * eps * jnp.abs(high)
    return Panel(value, jnp.where(can_split, urgency, 0), jnp.zeros_like(low))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(tolerance: float, f: Partial, edges: Array) -> Array:
    zero = jnp.zeros_like(edges[0])
    empty = Panel(jnp.zeros(jax.eval_shape(lambda f: f(zero), f).size, edges.dtype), zero, zero)
    rule, splits = partial(_panel, tolerance, f), _PANELS - len(edges)  # so even noise cannot crowd a panel out
    return refine(rule, edges, empty, split=0.5, slots=_PANELS, splits=splits).total


def _integrals_jvp(tolerance: float, primals: tuple[Partial, Array], tangents: Any) -> tuple[Array, Array]:
    f, moves = with_slopes(primals[0], tangents[0])
    table = _integrals(tolerance, f, primals[1]).reshape(1 + len(moves), -1)
    return table[0], along(moves.astype(table.dtype), table[1:])


_integrals.defjvp(_integrals_jvp, symbolic_zeros=True)


def integrate_positive(f: Partial, edges: Array, tolerance: float) -> Array:
    """∫ f between the first and the last of some sorted `edges`, which should include any narrow peak.

    It is differentiable to every order in the arguments bound to `f`, if no jump moves with them.
    """
    return _integrals(tolerance, f, lax.stop_gradient(edges))[0]


def peak_of(log_f: Partial, like: Array) -> Array:
    """Where a concave function is largest, with no derivative."""
    rate, far = slope(lax.stop_gradient(log_f)), epsilon(like) ** -0.4
    return lax.stop_gradient(find_root(lambda x: -jnp.arcsinh(rate(x)), -far, far, jnp.zeros_like(like), near=0.1))


def integrate_log_concave(log_f: Partial, like: Array, tolerance: float) -> Array:
    """∫ exp(log_f) over the line, for a concave `log_f`."""

    def stretched(log_f: Partial, peak: Array, t: Array) -> Array:
        return _UNIT * jnp.cosh(t) * jnp.exp(log_f(peak + _UNIT * jnp.sinh(t)))

    edges = _REACH * jnp.array([-1, 0, 1], like.dtype)
    return integrate_positive(Partial(stretched, log_f, peak_of(log_f, like)), edges, tolerance)
