"""The family that docs/architecture.md adds, to show how little a new one takes."""

import jax.numpy as jnp

from jaxcop._archimedean.generators.composed import Bend, NegativeLog
from jaxcop._archimedean.one_parameter import Family
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter
from tests.bestiary import Specimen


class InverseGaussian(Family):
    """φ = −log t + θ (log t)²/2, for θ ≥ 0: from independence to tau = 1/2, in any dimension.

    Its inverse is the Laplace transform of an inverse Gaussian frailty of mean 1 and variance θ.

    >>> round(float(InverseGaussian(0.0).cdf([0.5, 0.5])), 6)
    0.25
    """

    theta = parameter(Interval(0))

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
