"""Nested copulas in mpmath, from the definition of the cdf alone."""

import itertools

import jax.numpy as jnp
import mpmath as mp

import jaxcop as jc

# φ and ψ as the textbooks write them.
FORMULAS = {
    "Clayton": (lambda t, a: t**-a - 1, lambda s, a: (1 + s) ** (-1 / a)),
    "Gumbel": (lambda t, a: (-mp.log(t)) ** a, lambda s, a: mp.exp(-(s ** (1 / a)))),
    "Frank": (
        lambda t, a: -mp.log(mp.expm1(-a * t) / mp.expm1(-a)),
        lambda s, a: -mp.log1p(mp.exp(-s) * mp.expm1(-a)) / a,
    ),
    "Joe": (lambda t, a: -mp.log1p(-((1 - t) ** a)), lambda s, a: 1 - (-mp.expm1(-s)) ** (1 / a)),
    "AliMikhailHaq": (lambda t, a: mp.log((1 - a * (1 - t)) / t), lambda s, a: (1 - a) / (mp.exp(s) - a)),
    "BB1": (lambda t, a, b: (t**-a - 1) ** b, lambda s, a, b: (1 + s ** (1 / b)) ** (-1 / a)),
    "InverseGaussian": (
        lambda t, a: -mp.log(t) * (1 - a * mp.log(t) / 2),
        lambda s, a: mp.exp((1 - mp.sqrt(1 + 2 * a * s)) / a),
    ),
}


class InverseGaussian(jc.Archimedean):
    """A user's family."""

    theta = jc.parameter(jc.Interval(0))

    def __init__(self, theta, dim=2):
        super().__init__(dim, theta=theta)

    def _phi(self, t):
        return -jnp.log(t) * (1 - self.theta * jnp.log(t) / 2)


def build(tree):
    """From a tree written as (family's name, *parameters, children)."""

    def node(name, *rest):
        family = InverseGaussian if name == "InverseGaussian" else getattr(jc, name)
        return family(*rest[:-1]), [child if isinstance(child, int) else node(*child) for child in rest[-1]]

    return jc.Nested(*node(*tree))


def cdf(tree, u):
    if isinstance(tree, int):
        return u[tree]
    (phi, psi), parameters = FORMULAS[tree[0]], [mp.mpf(x) for x in tree[1:-1]]
    total = sum(phi(value, *parameters) for child in tree[-1] if (value := cdf(child, u)) < 1)
    return psi(total, *parameters) if total else mp.mpf(1)


def log_mass(tree, lower, upper=None, digits=400):
    """Over the corners of the box, in which an observed coordinate is an interval too short to tell from a point."""
    with mp.workdps(digits):
        sides = []
        for low, high in zip(lower, lower if upper is None else upper, strict=True):
            low, high = mp.mpf(float(low)), mp.mpf(float(high))
            step = min(low, 1 - low) * mp.mpf(10) ** -20
            ends = [(high + step, 1 / step), (low, -1 / step)] if low == high else [(high, 1), (low, -1)]
            sides.append([(end, weight) for end, weight in ends if end > 0])
        corners = (zip(*corner, strict=True) for corner in itertools.product(*sides))
        return mp.log(sum(cdf(tree, u) * mp.fprod(weights) for u, weights in corners))
