"""Tests of a concrete generator against its theorem, on a grid. Each names the place where it fails."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._archimedean.generators.base import all_orders
from jaxcop._core.point import Point
from jaxcop._curves.conditions import CHORDS, bulges, refuse_where, require_testable, tabulate
from jaxcop._numerics.arithmetic.floats import epsilon, tiny

_CELLS = 512


def _formula_at(model: Any, t: Array) -> tuple[Array, Array]:
    value = model._phi(t)
    return value, t if model._phi_inverse is None else model._phi_inverse(value)


def check_formula(model: Any, convex: bool) -> None:
    """`model._phi` falls strictly to 0 at 1, is convex if asked, and is undone by `model._phi_inverse`."""
    ends = 0.5 ** np.arange(20, 9, -1)
    t = np.concatenate([ends, np.arange(1, _CELLS) / _CELLS, 1 - ends[::-1], [1, 1]]).astype(model._dtype)
    t[-2] -= epsilon(t) / 2
    if (table := tabulate(_formula_at, model, t)) is None:
        return
    (phi, back), eps, floor = (column.reshape(-1, len(t)) for column in table), epsilon(t), tiny(t) ** 0.25
    top, phi, back, t = np.fmin(*np.abs(phi[:, -2:].T)), phi[:, :-2], back[:, :-2], t[:-2].astype(float)

    def require(fails: np.ndarray, condition: str, offset: int = 0) -> None:
        refuse_where(model._name, fails, condition, lambda index: f"t = {t[index[1] + offset]:.6g}")

    with np.errstate(all="ignore"):
        overflowed = ~np.maximum.accumulate(np.isfinite(phi), -1) & (t < 0.5)
        require(~np.isfinite(phi) & ~overflowed, "a generator that is finite on (0, 1]")
        slack = 4 * eps ** (2 / 3) * (np.abs(phi) + np.abs(phi[:, len(t) // 2, None]))
        require(np.diff(phi) > slack[:, 1:], "a decreasing generator")
        if not np.all(top <= 10 * slack[:, len(t) // 2]):
            raise ValueError(
                f"{model._name} needs a generator with phi(1) = 0, got {np.max(top):.6g} in size. Subtract phi(1)."
            )
        is_sizeable = np.pad(phi[:, :-1] > floor, ((0, 0), (1, 0)), constant_values=True)
        require(
            (phi <= 0) & is_sizeable & (t <= 1 - 1 / _CELLS),
            "a generator that stays above 0 until t = 1, rounding included",
        )
        for step in CHORDS if convex else ():
            require(bulges(t, phi, step) > slack[:, : -2 * step], "a convex generator", step)
        resolved = np.isfinite(phi) & (phi > floor) & (np.abs(t - 0.5) < 0.49)
        require(resolved & ~(np.abs(back - t) <= eps ** (1 / 3)), "inverse(phi(t)) = t")


def _derivatives_at(copula: Any, t: Array) -> tuple[Array, ...]:
    generator, point = copula._generator(), Point.of(t)
    zero = Point.from_log(-jnp.full_like(t, generator.depth(t, copula.dim)))
    derivatives = all_orders(generator.derivatives(copula.dim, t), point, copula.dim)
    return generator.log_phi(point), generator.log_phi(zero), *derivatives


def monotone_in(dim: int) -> str:
    return f"a generator whose inverse is {dim}-monotone in {dim} dimensions"


def check_monotone(copula: Any) -> None:
    """ψ is d-monotone: for k ≤ d − 2, (−1)ᵏψ⁽ᵏ⁾ is decreasing and convex on the whole half-line.

    Secants are compared with slopes, which finds the kinks that derivatives alone would miss.
    """
    require_testable(copula._name, copula.dim, "Use fewer, or from_generator with validate=False.")
    dim, eps = copula.dim, float(np.finfo(copula._dtype).eps)
    t = (1 / (1 + np.exp(np.linspace(1, -1, 160) * -np.log(eps) / 3))).astype(copula._dtype)
    if dim == 2 or (table := tabulate(_derivatives_at, copula, t)) is None:
        return
    log_s, log_end = (column.reshape(-1, len(t), 1).swapaxes(0, 1) for column in table[:2])
    mantissas, exponents = (column.reshape(-1, len(t), dim + 1).swapaxes(0, 1) for column in table[2:])
    tolerance = 4 * eps**0.2

    def require(fails: np.ndarray, first_order: int, fault: str) -> None:
        lowest = fails & (np.cumsum(fails.any((0, 1))) == 1)
        refuse_where(
            copula._name,
            lowest,
            monotone_in(dim),
            lambda i: f"t = {t[i[0]]:.6g}: its derivative of order {i[2] + first_order} {fault}",
        )

    with np.errstate(all="ignore"):
        logs = exponents + np.log(np.abs(mantissas))
        # What the two orders before lead one to expect, and so the scale of a derivative that is really 0.
        expected = 2 * logs[..., 1:-1] - logs[..., :-2]
        require((mantissas[..., 2:] < 0) & (logs[..., 2:] > expected + np.log(eps) / 3), 2, "has the wrong sign")
        # From each point to the next larger s, the fall in a derivative is at most its slope times the step.
        log_step, order = (log_s[:-1] - log_s[1:]), np.arange(1, dim - 1)
        fall = -np.expm1(logs[:-1, :, 1:-2] - logs[1:, :, 1:-2] - order * log_step)
        slope = np.exp(logs[..., 2:-1] - logs[..., 1:-2])
        resolved = log_step > eps**0.5
        jumps = (fall > (1 + tolerance) * slope[1:] * np.expm1(log_step) + tolerance) | (fall < -tolerance)
        require(resolved & jumps, 1, "jumps")
        require(slope[:1] * np.expm1(log_end[:1] - log_s[:1]) < 0.5, 1, "jumps to 0 at the zero set")
