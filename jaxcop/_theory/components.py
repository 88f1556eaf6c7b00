"""Where a copula's mass lies: its absolutely continuous and singular components, and its support."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._analysis.lattice import grid_volumes, on_lattice, volume_tolerance
from jaxcop._analysis.measures import compiled, require_measurable
from jaxcop._core.arguments import as_points
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import lands_on_atom, share_of_draws
from jaxcop._core.evaluate import batched, log_prob_at
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import clamp, epsilon
from jaxcop._numerics.autodiff.gradients import forbid_gradient
from jaxcop._numerics.calculus.stieltjes import Plan, crowd_the_ends, integral


def _up_to(fn: Partial, end: Array, plan: Plan) -> Array:
    """∫ fn over [0, end], for a density that may jump, and have a pole at either end."""

    def at(fn: Partial, end: Array, s: Array) -> Array:
        border = epsilon(s) ** 0.75
        return fn(jnp.clip(end * crowd_the_ends(s), border, 1 - border)) * 6 * s * (1 - s) * end

    return integral(plan, Partial(at, fn, end))


@batched(1)
def _integrated_density(c: Copula, u: Array) -> Array:
    def line(c: Copula, top: Array, x: Array) -> Array:
        density = Partial(lambda c, x, y: jnp.exp(c._log_prob(Point.of(jnp.stack([x, y])))), c, x)
        return _up_to(density, top, Plan(x.dtype, 128, split=0.5171, continuous=False))

    right, top = clamp(u)
    return _up_to(Partial(line, c, top), right, Plan(u.dtype, 96, continuous=False, size=64))


@batched(1)
def _counted_atoms(c: Copula, u: Array) -> Array:
    u = forbid_gradient(u, "Above two dimensions the components are found by counting, so they have no gradient.")

    def counts(c: Copula, w: Array) -> Array:
        return lands_on_atom(c, w) & jnp.all(c._inverse_rosenblatt(Point.of(w), 1) <= u)

    return share_of_draws(counts, c, c.dim)


def components(c: Copula, u: ArrayLike) -> tuple[Array, Array]:
    """The `(absolutely continuous, singular)` parts of the cdf at points `[..., dim]`, which add up to it.

    The first is the integral of the density. In two dimensions that is adaptive, and its gradient is
    NaN if the density jumps. In more, the second is counted among draws, to about 1e-3.

    Reference: Nelsen, An Introduction to Copulas, (2.4.1).
    """
    u = as_points(u, require_measurable(c, "components").dim)
    whole = c.cdf(u)
    if c._has_density:
        return whole, 0 * whole
    smooth = _integrated_density(c, u) if c.dim == 2 else whole - _counted_atoms(c, u)
    return smooth, whole - smooth


def _has_density_at_centres(c: Copula, p: int) -> Array:
    centres = (jnp.arange(p, dtype=c._dtype) + 0.5) / p
    return on_lattice(partial(log_prob_at, c), [centres] * c.dim) > -jnp.inf


def support(c: Copula, grid: int = 32) -> Array:
    """Which cells of a regular grid hold mass, as booleans of shape `batch + (grid,) * dim`.

    Those cells cover the support. Mass that is below rounding is seen only through a known density.

    Reference: Nelsen, An Introduction to Copulas, section 2.4.
    """
    c = lax.stop_gradient(require_measurable(c, "support"))
    has_mass = grid_volumes(c, grid) > volume_tolerance(c)
    return has_mass | compiled(_has_density_at_centres, c, p=int(grid)) if c._has_density else has_mass
