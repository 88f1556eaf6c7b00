"""Further measures of association, and the relation between two of the usual ones."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxcop._analysis.distances import as_exponent
from jaxcop._analysis.measures import compiled, require_bivariate
from jaxcop._core.arguments import as_points
from jaxcop._core.copula import Copula
from jaxcop._core.derived.bivariate_integrals import excess, over_square
from jaxcop._core.derived.multivariate_integrals import map_in_batches
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.norms import power
from jaxcop._numerics.arrays import as_floats, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.stieltjes import Plan, integral


def cross_product_ratio(c: Copula, u: ArrayLike) -> Array:
    """The odds ratio of the four quadrants around points `[..., 2]`. Plackett's copula has θ everywhere.

    It is infinite where a discordant quadrant is empty, and NaN on the faces.

    Reference: Nelsen, An Introduction to Copulas, (3.3.1).
    """
    u = as_points(u, require_bivariate(c, "cross_product_ratio").dim)
    is_first = np.broadcast_to([True, False], u.shape)
    upper_left, lower_right = (c.volume(jnp.where(low, 0, u), jnp.where(low, u, 1)) for low in (is_first, ~is_first))
    return c.cdf(u) / upper_left * (c.survival(u) / lower_right)


def _least_rho(tau: Array) -> Array:
    """A shuffle with n − 1 equal strips and a narrower one, in falling order, attains it."""
    mean = jnp.maximum((1 + tau) / 2, epsilon(tau) / 4)  # Σ width² for that shuffle, whose rho is 2 Σ width³ − 1
    n = jnp.floor(1 / mean) + 1
    n = jnp.where(tau >= 1, 2, n)
    spare = (n * mean - 1) / n
    return 2 * (3 * mean / n - 2 / n**2 - (n - 2) / jnp.sqrt(n * (n - 1)) * power(jnp.maximum(spare, 0), 1.5)) - 1


def rho_bounds(tau: ArrayLike) -> tuple[Array, Array]:
    """The `(least, greatest)` Spearman's rho of any bivariate copula with this Kendall's tau.

    These are sharp. The book's bounds equal them on their straight parts and at |tau| = 1 − 2/n, and are wider between.

    Reference: Nelsen, An Introduction to Copulas, Corollary 5.1.12; Schreyer, Paulin and Trutschnig,
    On the exact region determined by Kendall's tau and Spearman's rho, 2017.
    """
    values = as_floats(tau, "tau")
    if is_concrete(values) and np.any(np.abs(values) > 1):
        raise ValueError(f"rho_bounds needs -1 <= tau <= 1, got {tau}.")
    values = nan_unless(jnp.abs(values) <= 1, jnp.asarray(values))
    return _least_rho(values), -_least_rho(-values)


def _over_points(c: Copula, p: float) -> Array:
    """By parts, it is C − Π along the parallels to the diagonals, with the weight (p − 1) tᵖ⁻² at the offset t."""

    def at(c: Copula, where: Array) -> Array:
        t = where[0] ** (1 / (p - 1)) if p > 1 else 0 * where[0]
        near = where[1] * (1 - t)
        far = near + t
        points = jnp.array([[near, far], [far, near], [near, 1 - far], [far, 1 - near]])
        return p * (p + 1) * (1 - t) * map_in_batches(Partial(excess, c), points).sum()

    return over_square(Partial(at, c), c._dtype)


def _over_sections(c: Copula, p: float) -> Array:
    def at(c: Copula, t: Array) -> Array:
        along, across = map_in_batches(Partial(excess, c), jnp.array([[t, t], [t, 1 - t]]))
        gaps = 2 * jnp.abs(t * (1 - t) + jnp.stack([across, -along]))
        return (p + 1) * (power(gaps[0], p) - power(gaps[1], p))

    return integral(Plan(c._dtype), Partial(at, c))


def generalized_gamma(c: Copula, p: float, *, form: str = "points") -> Array:
    """Gini's gamma with p-th powers, for a concrete p ≥ 1. Both forms are gamma at p = 1.

    The ℓ_p form, "points", is (p + 1) E(|U + V − 1|ᵖ − |U − V|ᵖ), and is Spearman's rho at p = 2. The L_p
    form, "sections", is 2ᵖ (p + 1) ∫(C(t, 1 − t)ᵖ − (t − C(t, t))ᵖ) dt.

    Reference: Nelsen, An Introduction to Copulas, Exercises 5.45 and 5.46.
    """
    if form not in ("points", "sections"):
        raise ValueError(f'generalized_gamma needs form="points" or "sections", got {form!r}.')
    c, p = require_bivariate(c, "generalized_gamma"), as_exponent(p, "generalized_gamma", finite=True)
    return compiled(_over_points if form == "points" else _over_sections, c, p=p)
