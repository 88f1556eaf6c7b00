"""How a polynomial in a child's frailty becomes one in its parent's.

Given the parent's frailty V, the child's has the Laplace transform exp(−V h), where h = φ_parent ∘ ψ_child. So the map
is that of the Bell polynomials of h's derivatives. Above the root stands independence, whose frailty is 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core.point import Point
from jaxcop._families.archimedean.ali_mikhail_haq import AliMikhailHaq
from jaxcop._families.archimedean.clayton import Clayton
from jaxcop._families.archimedean.frank import Frank
from jaxcop._families.archimedean.gumbel import Gumbel
from jaxcop._families.archimedean.joe import Joe
from jaxcop._nested.nodes import Nodes
from jaxcop._nested.polynomials import rescaled, through_stirling
from jaxcop._nested.wide import NOTHING, Wide
from jaxcop._numerics.arithmetic.boxcox import log_shrink
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log1p_ratio
from jaxcop._numerics.arithmetic.scaled import rising_products


class Levels(NamedTuple):
    """For each node and row: the node's copula at the point, and the logarithms of its φ and its parent's there."""

    level: Point
    log_sum: Array
    log_term: Array


class Links:
    """The maps for one tree and its levels, for polynomials of at most `width` coefficients."""

    def __init__(self, nodes: Nodes, levels: Levels, width: int) -> None:
        self.nodes, self.levels, self.width, self.parents = nodes, levels, width, np.array(nodes.tree.parents)

    @property
    def steps(self) -> Array | None:
        """The spacing of each node's frailty, if it is discrete."""
        return None

    @property
    def log_scales(self) -> Array:
        """A polynomial's variable is the frailty times this factor."""
        return self.levels.log_sum if self.steps is None else jnp.zeros_like(self.levels.log_sum)

    def log_slopes(self, log_scales: Array) -> Array:
        """log h′ for each node, between variables of these scales."""
        (level, log_sum, log_term), count = self.levels, len(self.parents)
        twice = jax.tree.map(lambda x: jnp.tile(x, (2, 1)), level)
        reaches = self.nodes.each_row(lambda g, t: g.log_reach(t), np.r_[:count, 0, self.parents[1:]], twice)
        above = log_term - log_scales[self.parents] - reaches[count:]
        return above.at[0].set(-level.log[0]) + reaches[:count] - (log_sum - log_scales)

    def log_clearances(self) -> Array:
        """For each node, how far below 0 its ψ stays analytic, or less."""
        return jnp.full_like(self.levels.log_sum[:, 0], NOTHING)

    def edges(self, children: np.ndarray, width: int) -> Any:
        """What `lift` needs to know of each of these nodes."""
        raise NotImplementedError

    def lift(self, p: Wide, edge: Any) -> Wide:
        raise NotImplementedError

    def log_mean(self, p: Wide) -> Array:
        """log(E[p(V) exp(−Vt)]/E[exp(−Vt)]), at the root."""
        raise NotImplementedError


class _WithinFamily(Links):
    """In the five common families the Bell polynomials are Stirling numbers, so that nothing cancels."""

    independence = 0

    def __init__(self, nodes: Nodes, levels: Levels, width: int) -> None:
        super().__init__(nodes, levels, width)
        self.theta = nodes.theta
        self.above = self.theta[self.parents].at[0].set(self.independence)
        self._edges = *self.rates(), self.log_units(), self.log_slopes(self.log_scales)

    def rates(self) -> tuple[Array, Array]:
        return self.theta, self.theta - self.above

    def log_units(self) -> Array:
        """Of the rates, for each node and row."""
        raise NotImplementedError

    def _at_levels(self, fn: Callable[[Any, Point], Array]) -> Array:
        return self.nodes.each_row(fn, range(len(self.parents)), self.levels.level)

    def edges(self, children: np.ndarray, width: int) -> Any:
        return tuple(x[children] for x in self._edges)

    def lift(self, p: Wide, edge: Any) -> Wide:
        a, b, log_unit, log_slope = edge
        return rescaled(through_stirling(rescaled(p, log_unit), a, b), log_slope - log_unit)

    def log_mean(self, p: Wide) -> Array:
        lifted = self.lift(p, [x[0] for x in self._edges])
        return (lifted if self.steps is None else lifted.pick(slice(2))).sum().log()


class _Clayton(_WithinFamily):
    def log_units(self) -> Array:
        return self._at_levels(lambda generator, t: generator.log_scales(t)[0])

    def log_mean(self, p: Wide) -> Array:
        """The root's frailty is gamma, whose moments need no table."""
        moments = rising_products(jnp.ones_like(self.theta[0]), self.theta[0], len(p.mantissa) - 1)
        return rescaled(p, self._edges[2][0]).times(Wide.from_scaled(moments).pick((slice(None), None))).sum().log()

    def log_clearances(self) -> Array:
        return -jnp.log(self.theta + epsilon(self.theta))


class _Gumbel(_WithinFamily):
    independence = 1

    def rates(self) -> tuple[Array, Array]:
        return jnp.ones_like(self.theta), (self.theta - self.above) / self.theta

    def log_units(self) -> Array:
        return jnp.zeros_like(self.levels.log_sum)


class _Counted(_WithinFamily):
    """A child's frailty is a sum of as many Sibuya counts as its parent's says; in Frank's family, tilted ones."""

    @property
    def steps(self) -> Array:
        return jnp.ones_like(self.theta)

    def log_units(self) -> Array:
        return self._at_levels(lambda generator, t: generator.log_argument(t))


class _Joe(_Counted):
    independence = 1


class _Frank(_Counted):
    def log_clearances(self) -> Array:
        return log_shrink(-1, -self.theta - epsilon(self.theta))


class _AliMikhailHaq(_WithinFamily):
    """The same with geometric counts, whose Bell polynomials are Lah's numbers."""

    @property
    def steps(self) -> Array:
        return 1 - self.theta

    def rates(self) -> tuple[Array, Array]:
        return self.theta - self.above, 2 * (self.theta - self.above)

    def log_units(self) -> Array:
        t, theta = self.levels.level, self.above[:, None]
        return t.log - jnp.log(1 - theta + theta * t.value)

    def log_clearances(self) -> Array:
        return jnp.log(log1p_ratio(-self.steps * (1 - epsilon(self.theta))))


_CLOSED_FORMS: dict[type, type[Links]] = {
    Clayton: _Clayton,
    Gumbel: _Gumbel,
    Frank: _Frank,
    Joe: _Joe,
    AliMikhailHaq: _AliMikhailHaq,
}


def closed_form(nodes: Nodes) -> type[Links] | None:
    return _CLOSED_FORMS.get(type(nodes.stacks[0])) if len(nodes.stacks) == 1 else None
