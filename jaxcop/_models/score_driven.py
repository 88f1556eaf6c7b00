"""Copulas whose parameters follow the score of the last row."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.arguments import as_points, as_shape
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived import sampling
from jaxcop._core.evaluate import batched, log_prob_at
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.links import links_of, with_links
from jaxcop._core.parameters.module import Module, parameter, part, static
from jaxcop._core.parameters.unconstrain import list_parameters, selected_paths
from jaxcop._numerics import loops
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.autodiff.slopes import value_and_slope

State = dict[str, Array]
LogMass = Callable[[Copula, Any], Array]


class ScoreDriven(Module):
    """A series of rows whose copula moves, at each step, toward the one that would have suited the last row better.

    On the parameters' links, f[t + 1] = level + persistence · (f[t] − level) + gain · score[t]. The score is the
    gradient of row t's log-density in f[t], and the level and f[0] are the parameters of `copula`. Those that `fixed`
    names do not move. A path has the shape `[time, dim]`.

    >>> model = jc.ScoreDriven(jc.Gaussian(0.0), gain=0.1)
    >>> [round(x, 4) for x in model.filter([[0.9, 0.9], [0.5, 0.5]]).correlation[:, 0, 1].tolist()]
    [0.0, 0.1628]

    Reference: Creal, Koopman and Lucas (2013), Journal of Applied Econometrics 28.
    """

    copula: Copula = part()
    gain: Array = parameter(Interval(0))
    persistence: Array = parameter(Interval(-1, 1, "()"))
    fixed: tuple[str, ...] = static()
    _is_path = True

    def __init__(
        self, copula: Copula, gain: ArrayLike = 0.05, persistence: ArrayLike = 0.9, *, fixed: Iterable[str] = ()
    ) -> None:
        held = selected_paths(require_copula(copula, "ScoreDriven"), fixed)
        if copula._has_density is False or not copula._smooth_likelihood:
            raise ValueError(
                f"ScoreDriven needs a density that is smooth in the parameters, which {copula._name} lacks."
            )
        if len(held) == len(list_parameters(copula)):
            raise ValueError(f"{copula._name} has no parameter that could move. Use it as it is, or fix fewer.")
        super().__init__(copula=copula, gain=gain, persistence=persistence, fixed=tuple(sorted(held)))

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.copula.dim

    def log_prob(self, path: ArrayLike) -> Array:
        """The log-likelihood of whole paths of shape `[..., time, dim]`."""
        return _log_prob(self, self._as_path(path))

    def filter(self, path: ArrayLike) -> Copula:
        """The copula that each row meets, which depends only on the rows before it. Its batch is `[..., time]`."""
        return _copulas(self, self._as_path(path), is_next=False)

    def forecast(self, path: ArrayLike) -> Copula:
        """The copula of the row that comes after the path."""
        return _copulas(self, self._as_path(path), is_next=True)

    def sample(self, key: Array, shape: int | Iterable[int], *, after: ArrayLike | None = None) -> Array:
        """Paths, with time as the last entry of `shape`. They start at the level, or go on from the path `after`.

        The parameters' leading axes come just before time, and the coordinates after it.
        """
        lengths = as_shape(shape)
        if not lengths:
            raise ValueError("A path needs a number of time steps, as the last entry of shape.")
        past = None if after is None else self._as_path(after, "after")
        if past is not None and past.ndim != 2:
            raise ValueError(
                f"after must be one path of shape [time, {self.dim}], got {past.shape}. Use vmap for more."
            )
        return _sample(self, key, past, lengths)

    def _as_path(self, path: Any, name: str = "path") -> Array:
        if (rows := as_points(path, self.dim, name)).ndim < 2:
            raise ValueError(f"{name} must have shape [..., time, {self.dim}], got {rows.shape}.")
        return rows

    def _suggested(self, scores: np.ndarray) -> Self:
        """A score grows with the dimension, so a gain that suits a pair would throw the state about."""
        gain = np.minimum(np.asarray(self.gain), 0.1 / self.dim)
        return self._replace(copula=self.copula._suggested(scores), gain=gain)

    @property
    def _level(self) -> State:
        return links_of(self.copula, (path for path, _, _ in list_parameters(self.copula) if path not in self.fixed))

    def _moved(self, level: State, state: State, log_mass: Callable[[Copula], Array]) -> tuple[State, Array]:
        """The next state, and this row's log-likelihood."""

        def of_state(state: State) -> Array:
            return log_mass(with_links(self.copula, state))

        (path, link), *others = state.items()
        if others or link.ndim:
            term, score = jax.value_and_grad(of_state)(state)
        else:  # one slope in forward mode is a smaller program
            term, slope = value_and_slope(lambda link: of_state({path: link}), link)
            score = {path: slope}
        return {k: level[k] + self.persistence * (state[k] - level[k]) + self.gain * score[k] for k in state}, term

    def _run(self, log_mass: LogMass, rows: Any) -> tuple[State, tuple[State, Array]]:
        """The state after the rows; then the state that each met, and its log-likelihood."""
        level = self._level

        def step(state: State, row: Any) -> tuple[State, tuple[State, Array]]:
            moved, term = self._moved(level, state, lambda copula: log_mass(copula, row))
            return moved, (state, term)

        return loops.scan(step, level, rows)

    def _row_terms(self, log_mass: LogMass, rows: Any) -> Array:
        return self._run(log_mass, rows)[1][1]


def _checked_density(copula: Copula, u: Array) -> Array:
    return nan_unless(~jnp.isnan(u).any(), log_prob_at(copula, u))


@batched(2)
def _log_prob(model: ScoreDriven, path: Array) -> Array:
    return jnp.sum(model._row_terms(_checked_density, path))


@partial(jit_wide, static_argnames="is_next")
def _copulas(model: ScoreDriven, path: Array, is_next: bool) -> Copula:
    def of_one(model: ScoreDriven, path: Array) -> Copula:
        last, (states, _) = model._run(_checked_density, path)
        return with_links(model.copula, last) if is_next else jax.vmap(partial(with_links, model.copula))(states)

    return vectorize(of_one, model, path, ranks=(2,))


@partial(jit_wide, static_argnames="shape")
def _sample(model: ScoreDriven, key: Array, past: Array | None, shape: Shape) -> Array:
    def draw(model: ScoreDriven, key: Array) -> Array:
        level = model._level
        first = level if past is None else model._run(_checked_density, past.astype(model._dtype))[0]

        def step(state: State, key: Array) -> tuple[State, Array]:
            u = sampling.draw_checked(with_links(model.copula, state), key, ())
            return model._moved(level, state, lambda copula: log_prob_at(copula, u))[0], u

        return jnp.vectorize(lambda keys: loops.scan(step, first, keys)[1], signature="(t)->(t,d)")(
            jax.random.split(key, shape)
        )

    return sampling.draw_batch(draw, model, key, (), len(shape) - 1)
