import jax.numpy as jnp

import jaxcop as jc
from tests.bestiary import Specimen

CORRELATION = [[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]]


def clayton_cdf(u, theta):
    return (jnp.sum(u**-theta - 1) + 1) ** (-1 / theta)


def shock_cdf(u, alpha):
    return jnp.min(u) ** alpha * jnp.prod(u) ** (1 - alpha)


def skew_cdf(u, theta):
    return jnp.prod(u) * (1 + theta * u[0] * (1 - u[0]) * (1 - u[1]) * (1 + jnp.sum(1 - 2 * u[2:])) / 2)


def users_copula(fn, dim=2, **parameters):
    # Beyond these bounds the textbook formula for Clayton overflows or cancels in float32.
    bounds = {"theta": (0.1, 8) if fn is clayton_cdf else (0, 1), "alpha": (0, 1)}
    return jc.from_cdf(jc.Parametric(fn, {name: bounds[name] for name in parameters}, **parameters), dim)


SPECIMENS = [
    Specimen("Independence-3", lambda: jc.Independence(3)),
    Specimen("Comonotone-3", lambda: jc.Comonotone(3)),
    Specimen("Countermonotone", jc.Countermonotone),
    Specimen("from_cdf", lambda: users_copula(clayton_cdf, theta=1.5), deepest=1e-6),
    Specimen("from_cdf-singular", lambda: users_copula(shock_cdf, alpha=0.4), rough=True, deepest=1e-6),
    Specimen("Gaussian", lambda: jc.Gaussian(0.6)),
    Specimen("StudentT", lambda: jc.StudentT(-0.4, 3.7)),
    Specimen("Gaussian-3", lambda: jc.Gaussian(CORRELATION), tolerance=1e-6, thorough=False),  # a product rule
    Specimen("rotate", lambda: jc.rotate(users_copula(skew_cdf, theta=0.8), 90)),
    Specimen(
        "reflect-permute",
        lambda: jc.reflect(jc.permute(users_copula(skew_cdf, 3, theta=0.8), (2, 0, 1)), (1, 2)),
    ),
]
