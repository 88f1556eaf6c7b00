"""The Archimedean copula of any continuous frailty law."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._archimedean.copula import Archimedean
from jaxcop._archimedean.frailty import sample_with_frailty
from jaxcop._archimedean.generators.base import Derivatives, Generator, Order, off_zero_faces
from jaxcop._core.arguments import as_count
from jaxcop._core.derived.concordance import corner_mass
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.parameters.module import part, static
from jaxcop._core.point import Point
from jaxcop._families.archimedean.frailty_mixture import Exponentials
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.foreign import as_margin
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.arrays import Shape, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless, with_value
from jaxcop._numerics.calculus.limits import slope_at_zero


@dataclass(frozen=True)
class _Quantiles(Exponentials):
    """A trapezoid rule over the frailty's quantiles, whose derivatives are NaN where the integrand runs off an end."""

    def admit(self, u: Point) -> Point:
        return off_zero_faces(u)

    def derivatives(self, top: int, like: Array) -> Derivatives:
        is_end = (self.log_rates <= self.log_rates[0]) | (self.log_rates >= self.log_rates[-1])
        ends = Exponentials(jnp.where(is_end, self.weights, 0), self.log_rates)

        def evaluate(t: Point, n: Order) -> Scaled:
            log_s = self.log_phi(t)
            whole, at_ends = self._moment(log_s, n), ends._moment(log_s, n)
            is_inside = at_ends.log() < whole.log() + math.log(epsilon(log_s)) / 2
            return Scaled(whole.mantissa, nan_unless(is_inside, whole.exponent))

        return evaluate


class FromFrailty(Archimedean):
    law: Univariate = part()
    nodes: int = static()
    _constructor = "from_frailty"
    _has_density = True
    _strict = True

    def __init__(self, law: Any, dim: int = 2, *, nodes: int = 1024) -> None:
        if (law := as_margin(law, self._name))._has_atoms:
            raise ValueError(f"from_frailty needs a continuous law, got {law!r}. For a finite one use FrailtyMixture.")
        super().__init__(dim, law=law, nodes=as_count(nodes, "nodes", 64))

    def _quantiles(self) -> tuple[Array, Array]:
        """Their weights, and their values."""
        floats = jnp.finfo(self._dtype)
        # The d-th derivative weights V by its d-th power, and so reaches further up.
        top = min(2 * self.dim - 1.4 * math.log(floats.eps), -0.9 * math.log(floats.tiny))
        logits = np.linspace(2 * math.log(floats.eps), top, self.nodes)
        weights = np.cosh(logits / 2) ** -2
        values = jax.vmap(self.law._quantile)(Point.from_logit(jnp.asarray(logits, self._dtype)))
        return jnp.asarray(weights / weights.sum(), self._dtype), values

    def _generator(self) -> Generator:
        weights, values = self._quantiles()
        return _Quantiles(weights, jnp.log(values))

    def _coarseness(self) -> Array:
        """The longest step in log V, over the longest with which the rule gives ψ's d-th derivative to about 1e-6."""
        values = lax.stop_gradient(self)._quantiles()[1]
        logs = jnp.log(nan_unless(values > 4 * tiny(values), values))
        return jnp.diff(logs).max() * (6 + 4.8 * math.sqrt(self.dim)) / (2 * math.pi)

    def _is_valid(self) -> Array:
        return super()._is_valid() & (self._coarseness() <= 1)

    def _check(self) -> None:
        if not is_concrete(found := _coarseness(self)):
            return
        if not np.isfinite(worst := np.max(found)):
            raise ValueError(
                f"from_frailty needs a law on the positive numbers whose far quantiles are finite and do not underflow "
                f"in {self._dtype.name}, got {self.law!r}."
            )
        if worst > 1:
            enough = 2 ** math.ceil(math.log2(worst * self.nodes))
            raise ValueError(f"{self.law!r} is too widely spread for {self.nodes} nodes. Pass nodes={enough}.")

    def _tail_indices(self) -> None:
        return None

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        """Extrapolated from depths that the rule reaches."""
        limit = slope_at_zero(Partial(lambda c, t: corner_mass(c, corner, t), self), self._dtype, deep=False)
        return with_value(jnp.clip(limit, 0, 1), limit)

    def _sample(self, key: Array, shape: Shape) -> Array:
        return sample_with_frailty(self, lambda key, shape: jnp.log(self.law._sample(key, shape)), key, shape)


@jax.jit
def _coarseness(c: FromFrailty) -> Array:
    """For a batch. It is the law that is mapped, since an invalid copula's results are NaN."""
    return vectorize(lambda law: c._replace(law=law)._coarseness(), c.law)


def from_frailty(law: Any, dim: int = 2, *, nodes: int = 1024) -> Archimedean:
    """The Archimedean copula with ψ(s) = E exp(−sV), for a frailty V with a continuous `law` on the positive numbers.

    `law` is any margin that `Joint` takes, and its parameters are the copula's. Its scale changes nothing, so hold
    that `fixed` in a fit. The mean is taken over `nodes` quantiles. A law too widely spread for them is refused, or
    gives NaN if it is traced. Nelsen (2006), Examples 3.11 and 4.9.

    >>> round(float(jc.from_frailty(jc.margins.Exponential(1.0)).cdf([0.5, 0.5])), 6)
    0.333333
    """
    return FromFrailty(law, dim, nodes=nodes)
