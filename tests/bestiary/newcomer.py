"""The family that docs/architecture.md adds, to show how little a new one takes."""

import jax.numpy as jnp

import jaxcop as jc
from jaxcop._archimedean.generators.composed import Bend, NegativeLog
from tests.bestiary import Specimen


class InverseGaussian(jc.Archimedean):
    """φ = −log t + θ (log t)²/2, for θ ≥ 0: from independence to tau = 1/2, in any dimension.

    Its inverse is the Laplace transform of an inverse Gaussian frailty of mean 1 and variance θ.
    """

    theta = jc.parameter(jc.Interval(0))
    _has_density = True

    def __init__(self, theta, dim=2):
        super().__init__(dim, theta=theta)

    def _phi(self, t):
        return -jnp.log(t) * (1 - self.theta * jnp.log(t) / 2)


class InverseGaussianInLogs(InverseGaussian):
    _strict = True

    def _generator(self):
        return Bend(NegativeLog(), p=self.theta, q=2 * self.theta)


SPECIMENS = [
    Specimen("InverseGaussian", lambda: InverseGaussian(2.0), deepest=1e-6, thorough=False),
    Specimen("InverseGaussianInLogs", lambda: InverseGaussianInLogs(2.0, 3), routine=False),
]
