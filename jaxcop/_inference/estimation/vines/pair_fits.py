"""The best pair for each edge of a tree, from those that are offered for it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxcop._constructions.grids.kernel import Kernel
from jaxcop._core.copula import Copula
from jaxcop._core.execution.side_by_side import processors, side_by_side
from jaxcop._core.parameters.unconstrain import Rebuild
from jaxcop._families.basic import Independence
from jaxcop._families.elliptical.copulas import StudentT
from jaxcop._inference.estimation.kernel import kernel_estimate
from jaxcop._inference.estimation.vines.pair_rows import Column, PairModel, PairRows, log_widths
from jaxcop._inference.optimizers.lockstep import Lockstep, Scores
from jaxcop._numerics.arithmetic.floats import noise
from jaxcop._vines.stacks import kind_of

_Result = TypeVar("_Result")
Inputs = tuple[Column, Column]

# Gains in the log-likelihood: enough to compare families by, and the lead beyond which a rival is given up.
_ROUGH, _LEAD = 0.1, 0.5
_CONVERGED = 1e-3
_ENTRIES = 2**23


def held(pair: Copula) -> PairModel:
    """With no free parameters."""
    return PairModel(Rebuild(jax.tree.map(np.asarray, pair), ()), np.zeros(0))


INDEPENDENT = held(Independence())


class Offer(NamedTuple):
    """A pair to start from. With `has_floor` its last raw value stays at 0 or above."""

    edge: int
    start: PairModel
    has_floor: bool = False


class PairFit(NamedTuple):
    pair: PairModel
    log_likelihood: float  # relative to independence
    at_edge: np.ndarray
    converged: bool

    @property
    def size(self) -> float:
        template = self.pair.rebuild._template
        return float(template.effective_parameters) if isinstance(template, Kernel) else len(self.pair.raw)

    @property
    def is_independent(self) -> bool:
        return isinstance(self.pair.rebuild._template, Independence)


def _groups(pairs: Sequence[PairModel], inputs: Sequence[Inputs], labels: Iterable[Any]) -> list[list[int]]:
    """Those that can share a `PairRows`. The slowest come first, so that threads finish together."""
    kinds, members = {id(pair.rebuild): pair.rebuild for pair in pairs}, defaultdict(list)
    kinds = {key: kind_of(rebuild) for key, rebuild in kinds.items()}
    for k, (pair, (a, b), label) in enumerate(zip(pairs, inputs, labels, strict=True)):
        members[kinds[id(pair.rebuild)], len(a), len(b), label].append(k)
    most = max(1, _ENTRIES // inputs[0][0].shape[1]) if inputs else 1
    groups = [own[start : start + most] for own in members.values() for start in range(0, len(own), most)]
    return sorted(groups, key=lambda own: (not isinstance(pairs[own[0]].rebuild._template, StudentT), -len(own)))


def together(tasks: Sequence[Callable[[], _Result]], description: str) -> list[_Result]:
    return side_by_side(tasks, description, min(processors(), 8)) if len(tasks) > 1 else [task() for task in tasks]


def for_each_kind(
    fn: Callable[[list[PairModel], list[Inputs]], Sequence[_Result]],
    pairs: Sequence[PairModel],
    inputs: Sequence[Inputs],
    description: str,
) -> list[_Result]:
    """`fn` of each group of like pairs gives something for each. It comes back in the order of all the pairs."""
    groups = _groups(pairs, inputs, [None] * len(pairs))
    tasks = [partial(fn, [pairs[k] for k in own], [inputs[k] for k in own]) for own in groups]
    found = {
        k: x for own, xs in zip(groups, together(tasks, description), strict=True) for k, x in zip(own, xs, strict=True)
    }
    return [found[k] for k in range(len(pairs))]


def conditionals(pairs: list[PairModel], inputs: list[Inputs]) -> list[Inputs]:
    """Of like pairs. Independence keeps a column even in the rows that miss the other."""
    if isinstance(pairs[0].rebuild._template, Independence):
        return inputs
    return PairRows(pairs, inputs).conditionals(np.stack([pair.raw for pair in pairs]))


def weights_of(inputs: Inputs, weights: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(inputs[0][0] + inputs[1][0]), 0, weights)


def _with_kernel_estimate(offer: Offer, inputs: Inputs, weights: np.ndarray) -> Offer:
    """A discrete row is put somewhere in its cell."""
    shares = np.random.default_rng(0).uniform(size=(2, len(weights)))
    logits = np.empty_like(shares)
    for k, (column, share) in enumerate(zip(inputs, shares, strict=True)):
        low, high = (-np.logaddexp(0, sign * column.astype(float)) for sign in (-1, 1))
        below, above = (np.logaddexp(np.log(share) + x[-1], np.log1p(-share) + x[0]) for x in (low, high))
        logits[k] = below - above
    kernel = kernel_estimate(logits, weights_of(inputs, weights), len(offer.start.rebuild._template.densities))[0]
    return Offer(offer.edge, held(jax.tree.map(lambda leaf: np.asarray(leaf, inputs[0].dtype), kernel)))


class _Search:
    """For like offers."""

    def __init__(self, offers: Sequence[Offer], inputs: Sequence[Inputs], weights: np.ndarray) -> None:
        self._starts, self._weights = [offer.start for offer in offers], weights
        self._rows, raw = PairRows(self._starts, inputs), np.stack([start.raw for start in self._starts])
        self._baselines = (
            np.array([np.nansum(weights * (log_widths(a) + log_widths(b)) + 0 * a[0] * b[0]) for a, b in inputs])
            if len(inputs[0][0]) + len(inputs[0][1]) > 2
            else np.zeros(len(offers))
        )
        lowest = np.where((np.arange(raw.shape[1]) == raw.shape[1] - 1) & offers[0].has_floor, 0, -np.inf)
        self.lockstep = Lockstep(self._scores, raw, lowest, noise(inputs[0][0], 100))

    def _scores(self, lanes: np.ndarray, raw: np.ndarray) -> Scores:
        terms, gradients = self._rows.terms(lanes, raw)
        if not self._weights.all():  # a row of no weight may lie where the pair has no mass
            terms, gradients = (np.where(self._weights == 0, 0, x) for x in (terms, gradients))
        gradients = gradients.astype(float)
        weighted = gradients * self._weights
        value = np.einsum("kn,n->k", terms, self._weights) - self._baselines[lanes]
        return Scores(value, weighted.sum(-1), np.einsum("kin,kjn->kij", weighted, gradients))

    def fits(self) -> list[PairFit]:
        found = self.lockstep
        rows = zip(self._starts, found.raw, found.value, found.at_edge, found.gain < _CONVERGED, strict=True)
        return [PairFit(start._replace(raw=raw.copy()), *rest) for start, raw, *rest in rows]


def best_fits(
    offers: Sequence[Offer], inputs: Sequence[Inputs], weights: np.ndarray, penalty: Callable[[int, PairFit], float]
) -> list[PairFit]:
    """For each edge, the fit with the most log-likelihood after its `penalty`. Only close rivals are finished."""
    is_kernel = [isinstance(offer.start.rebuild._template, Kernel) for offer in offers]
    tasks = [
        partial(_with_kernel_estimate, o, inputs[o.edge], weights)
        for o, own in zip(offers, is_kernel, strict=True)
        if own
    ]
    offers = [o for o, own in zip(offers, is_kernel, strict=True) if not own] + together(tasks, "kernel estimates")
    plain = [(o.edge, PairFit(INDEPENDENT, 0.0, np.zeros(0, bool), True)) for o in offers if o.start is INDEPENDENT]
    offers = [offer for offer in offers if offer.start is not INDEPENDENT]
    groups = _groups([o.start for o in offers], [inputs[o.edge] for o in offers], [o.has_floor for o in offers])
    edges = [np.array([offers[k].edge for k in own]) for own in groups]

    def begin(own: list[int]) -> _Search:
        search = _Search([offers[k] for k in own], [inputs[offers[k].edge] for k in own], weights)
        search.lockstep.run(np.arange(len(own)), _ROUGH)
        return search

    def scores(edge_fits: Iterable[tuple[int, PairFit]]) -> np.ndarray:
        return np.array([fit.log_likelihood - penalty(edge, fit) for edge, fit in edge_fits])

    searches, leads = together([partial(begin, own) for own in groups], "pairs"), np.full(len(inputs), -np.inf)
    rough = [scores(zip(own, search.fits(), strict=True)) for own, search in zip(edges, searches, strict=True)]
    for own, found in [*zip(edges, rough, strict=True), (np.array([edge for edge, _ in plain], int), scores(plain))]:
        np.maximum.at(leads, own, found)
    tolerance = max(1e-9, weights.sum() * noise(inputs[0][0], 30) ** 2)
    rivals = [
        np.flatnonzero(found >= leads[own] - _LEAD * max(len(s.lockstep.raw.T), 1) ** 2)
        for own, found, s in zip(edges, rough, searches, strict=True)
    ]
    together(
        [partial(s.lockstep.run, own, tolerance) for s, own in zip(searches, rivals, strict=True) if own.size], "pairs"
    )
    finalists = plain + [
        (own[k], fits[k])
        for own, fits, kept in zip(edges, map(_Search.fits, searches), rivals, strict=True)
        for k in kept
    ]
    best = {finalists[k][0]: finalists[k][1] for k in np.argsort(-scores(finalists), kind="stable")[::-1]}
    return [best[edge] for edge in range(len(inputs))]
