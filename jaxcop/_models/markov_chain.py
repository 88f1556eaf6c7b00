"""Markov chains whose consecutive values are joined by a copula."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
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
from jaxcop._core.derived.conditional_draws import Cell, complete
from jaxcop._core.derived.incomplete_rows import Kinds
from jaxcop._core.derived.sample_jumps import alarmed, inversion_alarm
from jaxcop._core.derived.sampling import draw_batch
from jaxcop._core.evaluate import batched
from jaxcop._core.execution.progress import reported
from jaxcop._core.parameters.correlation import symmetrized
from jaxcop._core.parameters.functions import as_function
from jaxcop._core.parameters.module import Module, part
from jaxcop._core.point import Point
from jaxcop._families.basic import Comonotone
from jaxcop._families.elliptical.copulas import Gaussian
from jaxcop._models.conditioning import cell_of, log_mass_of
from jaxcop._models.margins.base import Univariate
from jaxcop._models.margins.foreign import as_margin
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import interior
from jaxcop._numerics.arrays import Shape, as_floats
from jaxcop._numerics.autodiff.gradients import forbid_gradient, nan_unless
from jaxcop._numerics.random.threefry import uniform

MAX_NESTED_STEPS = 3


class MarkovChain(Module):
    """The chain in which each pair (Xₜ, Xₜ₊₁) has this copula, and each Xₜ this margin.

    Without a margin the values are uniform on (0, 1). If it has atoms, the states themselves
    are Markov: each step is drawn from the pair's law given the last state.

    Either may instead be a function of the time t = 0, 1, …, which returns the copula of (Xₜ, Xₜ₊₁) or the margin
    of Xₜ. Wrap it in `Parametric` to fit its parameters.

    >>> chain = jc.MarkovChain(jc.Gaussian(0.8), jc.margins.Normal())  # an autoregression of order 1
    >>> round(float(chain.log_prob([0.0, 0.0])), 6)
    -1.327051

    Reference: Nelsen, An Introduction to Copulas, section 6.4.
    """

    copula: Any = part()
    margin: Any = part()

    def __init__(self, copula: Copula | Callable[[Array], Copula], margin: Any = None) -> None:
        copula = as_function(copula, "MarkovChain") if is_function(copula) else require_copula(copula, "MarkovChain")
        if margin is not None:
            margin = as_function(margin, "MarkovChain") if is_function(margin) else as_margin(margin, "MarkovChain")
        super().__init__(copula=copula, margin=margin)
        if (dim := self._copula_at(0).dim) != 2:
            raise ValueError(f"MarkovChain needs the bivariate copula of two steps, got {dim} dimensions.")

    @property
    def _is_path(self) -> bool:  # type: ignore[override]
        return is_function(self.copula) or is_function(self.margin)

    def _copula_at(self, time: Any) -> Copula:
        if not is_function(self.copula):
            return self.copula
        return require_copula(self.copula(jnp.asarray(time, self._dtype)), "MarkovChain's function")

    def _margin_at(self, time: Any) -> Univariate:
        if not is_function(self.margin):
            return self.margin
        return as_margin(self.margin(jnp.asarray(time, self._dtype)), "MarkovChain's function")

    def _checked(self, model: Module, x: Array) -> Array:
        """What a function returns is no part of the chain, so nothing else checks its parameters."""
        return nan_unless(model._is_valid(), x) if self._is_path else x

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

    def n_step(self, steps: int, *, grid: int | None = None, start: int = 0) -> Copula:
        """The copula of (X[start], X[start + steps]): the Markov product of those steps' copulas.

        It is exact at any distance for a `Gaussian` or a square `Checkerboard`. Any other product
        nests one integral for each step, up to three steps. With `grid`, the result is instead that
        of the copula's checkerboard approximation, which is cheap at any distance.

        >>> round(float(jc.MarkovChain(jc.Gaussian(0.5)).n_step(3).correlation[0, 1]), 6)
        0.125
        """
        count, c = as_count(steps, "steps", 0), self._copula_at(as_count(start, "start", 0))
        if count < 2:
            return c if count else Comonotone()
        if self._has_atoms:
            raise ValueError(
                "The steps of a chain with discrete states do not compose by the Markov product. Simulate its paths."
            )
        factors: list[Any] = (
            [c, *map(self._copula_at, range(start + 1, start + count))] if is_function(self.copula) else [c]
        )
        if grid is not None:
            factors = [Checkerboard.approximating(own, grid=grid) for own in factors]
        if isinstance(c := factors[0], Gaussian):
            matrices = jnp.stack([symmetrized(own.correlation) for own in factors])
            return c._with_matrix(matrices.prod(0) ** (count // len(factors)))
        is_square = isinstance(c, Checkerboard) and len(set(c.masses.shape[-2:])) == 1
        if count > MAX_NESTED_STEPS and not is_square:
            raise ValueError(
                f"{count} steps of {c._name} need nested integrals, and the limit is {MAX_NESTED_STEPS} steps. "
                "Pass grid=256 for a checkerboard approximation."
            )
        product: Any = _chained if is_square else MarkovProduct
        return _power(product, c, count) if len(factors) == 1 else reduce(product, factors)

    @property
    def _is_discrete(self) -> bool:
        return self.margin is not None and self._margin_at(0)._is_discrete

    @property
    def _has_atoms(self) -> bool:
        return self.margin is not None and self._margin_at(0)._has_atoms

    def _log_steps(self, path: Array) -> Array:
        """For one unbatched chain, the log-likelihood of each value given the one before it."""
        times = jnp.arange(len(path), dtype=path.dtype)
        if self.margin is None:
            alone = jnp.where((path < 0) | (path > 1), -jnp.inf, jnp.zeros_like(path))
            lower = upper = Point.of(path)
            is_atom = jnp.zeros(len(path), bool)
        else:

            def entry(time: Array, x: Array) -> tuple[Array, Array, Point, Point]:
                margin = self._margin_at(time)
                alone = self._checked(margin, margin._log_prob(x))
                return alone, margin._is_atom(x), margin._point_before(x), margin._point(x)

            alone, is_atom, lower, upper = jax.vmap(entry)(times, path)

        def both(time: Array, lower: Point, upper: Point, is_atom: Array) -> Array:
            copula = self._copula_at(time)
            margins = [] if self.margin is None else [self._margin_at(time)] * 2
            return self._checked(copula, log_mass_of(copula, Cell(lower, upper, kinds), margins, is_atom))

        def pairs(u: Any) -> Any:
            return jax.tree.map(lambda form: jnp.stack([form[:-1], form[1:]], -1), u)

        kinds: Kinds = ("interval", "interval") if self._has_atoms else ("observed", "observed")
        together = jax.vmap(both)(times[:-1], pairs(lower), pairs(upper), pairs(is_atom))
        steps = together - jnp.where(is_atom[:-1], alone[:-1], 0) + jnp.where(is_atom[1:], 0, alone[1:])
        possible = (alone[:-1] != -jnp.inf) & (alone[1:] != -jnp.inf)
        return jnp.concatenate([alone[:1], jnp.where(possible, steps, -jnp.inf)])

    def _row_terms(self, _: Any, rows: tuple[Any, ...]) -> Array:
        """The rows are consecutive pairs, and the first counts its first value too."""
        steps = self._log_steps(jnp.concatenate([rows[-1][:1, 0], rows[-1][:, 1]]))
        return steps[1:].at[0].add(steps[0])

    def _path(self, noise: Array) -> Array:
        """One path, from one pair of uniforms for each time."""
        times = jnp.arange(len(noise), dtype=noise.dtype)

        def value(time: Array, u: Array) -> Array:
            margin = self._margin_at(time)
            return self._checked(margin, margin._from_uniform(u))

        def step(state: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
            (time, pair), copula = item, sampling.guarded(self._copula_at(item[0]))
            if self._has_atoms:
                state = value(time + 1, complete(copula, cell_of([self._margin_at(time)], state[None]), pair)[1])
            else:
                state = interior(copula._inverse_rosenblatt(Point.of(jnp.stack([state, pair[1]])), 1)[1])
            return (self._checked(copula, state),) * 2

        first = value(times[0], noise[0, 1]) if self._has_atoms else noise[0, 1]
        path = jnp.concatenate([first[None], loops.scan(step, first, (times[:-1], noise[1:]))[1]])
        if self._has_atoms:
            reason = "A path jumps as a state leaves an atom, so a gradient through it would be biased."
            return forbid_gradient(path, f"{reason} Differentiate log_prob instead.")
        u = alarmed(path, inversion_alarm(self._copula_at(0)))
        return u if self.margin is None else jax.vmap(value)(times, u)


def is_function(value: Any) -> bool:
    """Some libraries' distributions can be called, to sample."""
    return callable(value) and not isinstance(value, type) and not hasattr(type(value), "log_prob")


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
