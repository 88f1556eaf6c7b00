"""Measures of dependence, which vanish only at independence."""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._analysis import sample_statistics
from jaxcop._analysis.lattice import on_lattice
from jaxcop._analysis.measures import compiled, require_bivariate, require_measurable
from jaxcop._analysis.sample_statistics import sample_behind
from jaxcop._core.copula import Copula
from jaxcop._core.derived.bivariate_integrals import excess, over_square, slope_product
from jaxcop._core.derived.multivariate_integrals import cube_rule, map_in_batches
from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import product, smallest
from jaxcop._numerics.arithmetic.norms import norm, power, root
from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.autodiff.gradients import forbid_gradient
from jaxcop._numerics.autodiff.search_rules import first_order
from jaxcop._numerics.calculus.maxima import Search, maximum
from jaxcop._numerics.calculus.quadrature import sobol_points


def _mean_in_square(c: Copula, p: float) -> Array:
    # Relative to its rough size, the integrand neither underflows nor slips under the tolerance.
    ticks = jnp.linspace(0, 1, 65, dtype=c._dtype)
    scale = jnp.abs(on_lattice(partial(excess, lax.stop_gradient(c)), [ticks, ticks])).max() + epsilon(ticks) ** 0.5
    mean = over_square(Partial(lambda c, scale, u: power(jnp.abs(excess(c, u)) / scale, p), c, scale), c._dtype)
    log_k = math.lgamma(2 * p + 3) - 2 * math.lgamma(p + 1) - math.log(2)
    return math.exp(log_k / p) * scale * root(mean, p)


def _peak_in_square(c: Copula) -> Array:
    inner = Search(c._dtype, peaks=4, points=17)

    def line(c: Copula, u: Array) -> Array:
        return maximum(inner, Partial(lambda c, u, v: jnp.abs(excess(c, jnp.stack([u, v]))), c, u))[0]

    return 4 * maximum(inner._replace(reach=0.5), Partial(line, c))[0]


def _gaps(c: Copula, points: Array) -> Array:
    return jnp.abs(map_in_batches(lambda u: c._cdf(Point.of(u)) - product(u), points))


def _mean_in_cube(c: Copula, p: float) -> Array:
    points, weights = cube_rule(c)
    return norm(_gaps(c, points), p, weights) / norm(smallest(points) - product(points), p, weights)


def _peak_in_cube(c: Copula) -> Array:
    """From the best of many points, search in a shrinking cloud that includes the diagonal's direction."""
    if not c._has_density:
        c = forbid_gradient(c, "Above two dimensions sup_distance has a gradient only for a copula with a density.")
    diagonal = np.linspace(0, 1, 65)[:, None] * np.ones(c.dim)
    cloud = jnp.asarray(2 * np.concatenate([diagonal, sobol_points(128, c.dim)]) - 1, c._dtype)

    def best_of(points: Array) -> Array:
        return points[jnp.argmax(_gaps(lax.stop_gradient(c), points))]

    def refine(best: Array, radius: Array) -> tuple[Array, None]:
        return best_of(jnp.clip(best + radius * cloud, 0, 1)), None

    start = best_of(jnp.concatenate([jnp.asarray(diagonal, c._dtype), cube_rule(c)[0]]))
    best, _ = loops.scan(refine, start, jnp.asarray(0.1 * 0.8 ** np.arange(60), c._dtype))
    return _gaps(c, best[None])[0] / ((1 - 1 / c.dim) * c.dim ** (-1 / (c.dim - 1)))


def _distance(c: Copula, p: float) -> Array:
    if c.dim > 2:
        in_cube = _peak_in_cube if p == math.inf else partial(_mean_in_cube, p=p)
        return first_order(in_cube, in_cube, c)
    if (sample := sample_behind(c)) is not None:
        return sample_statistics.lp_distance(sample, p)
    return _peak_in_square(c) if p == math.inf else _mean_in_square(c, p)


def as_exponent(p: float, owner: str, finite: bool = False) -> float:
    is_number = is_concrete(p) and not np.ndim(p) and np.asarray(p).dtype.kind in "iuf"
    if not is_number or not p >= 1 or (finite and p == math.inf):
        raise ValueError(f"{owner} needs one concrete{', finite' * finite} number p >= 1, got {p!r}.")
    return float(p)


def lp_distance(c: Copula, p: float) -> Array:
    """The L_p distance between C and Π, over that between M and Π, for a concrete p from 1 to infinity.

    Of a bivariate `Empirical` it is taken over the n × n lattice, in O(n²) time and O(n) memory.

    >>> round(float(jc.lp_distance(jc.Countermonotone(), 3)), 6)
    1.0

    Reference: Nelsen, An Introduction to Copulas, (5.3.3) and Exercise 5.44.
    """
    return compiled(_distance, require_measurable(c, "lp_distance"), p=as_exponent(p, "lp_distance"))


def schweizer_wolff_sigma(c: Copula) -> Array:
    """σ = 12 ∫|C − Π|, which is `lp_distance(c, 1)` in any dimension.

    >>> round(float(jc.schweizer_wolff_sigma(jc.Countermonotone())), 6)
    1.0

    Reference: Nelsen, An Introduction to Copulas, (5.3.1) and section 5.7.
    """
    return lp_distance(require_measurable(c, "schweizer_wolff_sigma"), 1)


def hoeffding_phi(c: Copula) -> Array:
    """Φ = (90 ∫(C − Π)²)^(1/2), not squared, which is `lp_distance(c, 2)` in any dimension.

    >>> round(float(jc.hoeffding_phi(jc.Countermonotone())), 6)
    1.0

    Reference: Nelsen, An Introduction to Copulas, (5.3.4).
    """
    return lp_distance(require_measurable(c, "hoeffding_phi"), 2)


def sup_distance(c: Copula) -> Array:
    """Λ = 4 sup |C − Π|, which is `lp_distance(c, inf)` in any dimension.

    >>> round(float(jc.sup_distance(jc.Countermonotone())), 6)
    1.0

    Reference: Nelsen, An Introduction to Copulas, (5.3.5).
    """
    return lp_distance(require_measurable(c, "sup_distance"), math.inf)


def _xi(c: Copula) -> Array:
    if (sample := sample_behind(c)) is not None:
        return sample_statistics.chatterjee_xi(sample)
    return 6 * slope_product(0, (c,)) - 2


def chatterjee_xi(c: Copula) -> Array:
    """ξ = 6 ∫(∂C/∂u)² − 2, which is 1 exactly when V is a function of U, monotone or not.

    For U given V, pass `permute(c, (1, 0))`. Of an `Empirical` it is Chatterjee's statistic,
    averaged over all ways of breaking the ties in the first column.

    >>> round(float(jc.chatterjee_xi(jc.Countermonotone())), 6)
    1.0

    Reference: Chatterjee, A new coefficient of correlation, JASA 116, 2021.
    """
    return compiled(_xi, require_bivariate(c, "chatterjee_xi"))
