"""Stationary Markov chains whose consecutive values are joined by a copula."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._constructions.grids.checkerboard import Checkerboard
from jaxcop._constructions.mixtures.markov_product import MarkovProduct
from jaxcop._core.arguments import as_count, as_shape
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived import sampling
from jaxcop._core.derived.conditional_draws import complete
from jaxcop._core.derived.incomplete_rows import Kinds, log_mass
from jaxcop._core.derived.sample_jumps import alarmed, inversion_alarm
from jaxcop._core.derived.sampling import draw_batch
from jaxcop._core.evaluate import batched
from jaxcop._core.execution.progress import reported
from jaxcop._core.parameters.correlation import symmetrized
from jaxcop._core.parameters.module import Module, part
from jaxcop._core.point import Point
from jaxcop._families.basic import Comonotone
from jaxcop._families.elliptical.copulas import Gaussian
from jaxcop._models.conditioning import cell_of
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.foreign import as_margin
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import interior
from jaxcop._numerics.arrays import Shape, as_floats
from jaxcop._numerics.random.threefry import uniform

MAX_NESTED_STEPS = 3


class MarkovChain(Module):
    """The stationary chain in which each pair (Xₜ, Xₜ₊₁) has this copula, and each Xₜ this margin.

    Without a margin the values are uniform on (0, 1). With a discrete one the states themselves
    are Markov: each step is drawn from the pair's law given the last state.

    >>> chain = jc.MarkovChain(jc.Gaussian(0.8), jc.margins.Normal())  # an autoregression of order 1
    >>> round(float(chain.log_prob([0.0, 0.0])), 6)
    -1.327051

    Reference: Nelsen, An Introduction to Copulas, section 6.4.
    """

    copula: Copula = part()
    margin: Univariate | None = part()

    def __init__(self, copula: Copula, margin: Any = None) -> None:
        if require_copula(copula, "MarkovChain").dim != 2:
            raise ValueError(f"MarkovChain needs the bivariate copula of two steps, got {copula.dim} dimensions.")
        super().__init__(copula=copula, margin=None if margin is None else as_margin(margin, "MarkovChain"))

    def sample(self, key: Array, shape: int | Iterable[int]) -> Array:
        """Paths with time on the last axis; the parameters' leading axes come just before it."""
        lengths = as_shape(shape)
        if not lengths or not lengths[-1]:
            raise ValueError(f"A path needs at least one time step, on the last axis of shape, got {shape!r}.")
        return _sample(self, key, lengths)

    def log_prob(self, path: ArrayLike) -> Array:
        """The log-likelihood of whole paths of shape `[..., time]`, the first value included."""
        path = as_floats(path, "path")
        if not path.ndim or not path.shape[-1]:
            raise ValueError(f"path must have shape [..., time] with at least one step, got {path.shape}.")
        return _log_prob(self, path)

    def n_step(self, steps: int, *, grid: int | None = None) -> Copula:
        """The copula of (X[t], X[t + steps]): the Markov product of that many copies of `copula`.

        It is exact at any distance for a `Gaussian` or a square `Checkerboard`. Any other product
        nests one integral for each step, up to three steps. With `grid`, the result is instead that
        of the copula's checkerboard approximation, which is cheap at any distance.

        >>> round(float(jc.MarkovChain(jc.Gaussian(0.5)).n_step(3).correlation[0, 1]), 6)
        0.125
        """
        count, c = as_count(steps, "steps", 0), self.copula
        if count < 2:
            return c if count else Comonotone()
        if self._is_discrete:
            raise ValueError("A discrete chain's steps do not compose by the Markov product. Simulate its paths.")
        if grid is not None:
            c = Checkerboard.approximating(c, grid=grid)
        if isinstance(c, Gaussian):
            return c._with_matrix(symmetrized(c.correlation) ** count)
        if isinstance(c, Checkerboard) and len(set(c.masses.shape[-2:])) == 1:
            return _power(_chained, c, count)
        if count > MAX_NESTED_STEPS:
            raise ValueError(
                f"{count} steps of {c._name} need nested integrals, and the limit is {MAX_NESTED_STEPS} steps. "
                "Pass grid=256 for a checkerboard approximation."
            )
        return _power(MarkovProduct, c, count)

    @property
    def _is_discrete(self) -> bool:
        return self.margin is not None and self.margin._is_discrete

    def _log_steps(self, path: Array) -> Array:
        """For one unbatched chain, the log-likelihood of each value given the one before it."""
        if self.margin is None:
            alone = jnp.where((path < 0) | (path > 1), -jnp.inf, jnp.zeros_like(path))
            lower = upper = Point.of(path)
        else:
            alone = jax.vmap(self.margin._log_prob)(path)
            lower, upper = jax.vmap(self.margin._point_before)(path), jax.vmap(self.margin._point)(path)

        def pairs(u: Point) -> Point:
            return jax.tree.map(lambda form: jnp.stack([form[:-1], form[1:]], -1), u)

        kinds: Kinds = ("interval", "interval") if self._is_discrete else ("observed", "observed")
        together = jax.vmap(partial(log_mass, self.copula, kinds=kinds))(pairs(lower), pairs(upper))
        steps = together - alone[:-1] if self._is_discrete else together + alone[1:]
        possible = (alone[:-1] > -jnp.inf) & (alone[1:] > -jnp.inf)
        return jnp.concatenate([alone[:1], jnp.where(possible, steps, -jnp.inf)])

    def _path(self, noise: Array) -> Array:
        """One path, from one pair of uniforms for each time."""
        copula, margin = sampling.guarded(self.copula), self.margin

        def step_uniform(u: Array, pair: Array) -> Array:
            return interior(copula._inverse_rosenblatt(Point.of(jnp.stack([u, pair[1]])), 1)[1])

        def step_discrete(x: Array, pair: Array) -> Array:
            assert margin is not None
            return margin._from_uniform(complete(copula, cell_of([margin], x[None]), pair)[1])

        def walk(step: Any, first: Array) -> Array:
            rest = loops.scan(lambda state, pair: (step(state, pair),) * 2, first, noise[1:])[1]
            return jnp.concatenate([first[None], rest])

        if margin is not None and margin._is_discrete:
            return walk(step_discrete, margin._from_uniform(noise[0, 1]))
        u = alarmed(walk(step_uniform, noise[0, 1]), inversion_alarm(copula))
        return u if margin is None else margin._from_uniform(u)


def _chained(a: Checkerboard, b: Checkerboard) -> Checkerboard:
    """Each squaring would double the rounding error in the rows' sums, so they are restored."""
    product = a @ b
    return product._replace(masses=product.masses / (product.masses.sum(-1, keepdims=True) * a.masses.shape[-1]))


def _power(product: Callable[[Any, Any], Copula], c: Copula, count: int) -> Copula:
    """By repeated squaring."""
    if count == 1:
        return c
    half = _power(product, c, count // 2)
    return product(product(half, half), c) if count % 2 else product(half, half)


@batched(1)
def _log_prob(chain: MarkovChain, path: Array) -> Array:
    return jnp.sum(chain._log_steps(path))


@reported
@partial(jax.jit, static_argnames="shape")
def _sample(chain: MarkovChain, key: Array, shape: Shape) -> Array:
    def draw(chain: MarkovChain, key: Array) -> Array:
        return jnp.vectorize(chain._path, signature="(t,k)->(t)")(uniform(key, (*shape, 2), chain._dtype))

    return draw_batch(draw, chain, key, (), len(shape) - 1)
