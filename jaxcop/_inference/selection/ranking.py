"""Choosing a family by an information criterion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, overload

import numpy as np

from jaxcop._constructions.transforms.symmetries import Reflected
from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.execution.devices import beside_data, committed_device, moved_to
from jaxcop._core.execution.side_by_side import side_by_side
from jaxcop._frames.alignment import in_row_order
from jaxcop._frames.table import Table, printable, require_sample
from jaxcop._inference.data.cautions import warn_of
from jaxcop._inference.data.observations import observe, read_rows
from jaxcop._inference.estimation.fitting import pose_like_fit, solve
from jaxcop._inference.estimation.planning import is_kernel
from jaxcop._inference.estimation.result import WALLED, FitResult, aligned, title
from jaxcop._inference.selection.candidates import as_candidates, reflections


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Sequence[FitResult]):
    """A printable sequence of `fits`, best first by the `criterion`.

    `failures` pairs each candidate that could not be fitted with the reason.
    """

    fits: tuple[FitResult, ...]
    failures: tuple[tuple[str, str], ...]
    criterion: str

    @overload
    def __getitem__(self, index: int) -> FitResult: ...
    @overload
    def __getitem__(self, index: slice) -> "Selection": ...
    def __getitem__(self, index: int | slice) -> "FitResult | Selection":
        return Selection(self.fits[index], (), self.criterion) if isinstance(index, slice) else self.fits[index]

    def __len__(self) -> int:
        return len(self.fits)

    def __repr__(self) -> str:
        scores = [float(getattr(result, self.criterion)) for result in self.fits]
        rows = [["", "log-likelihood", self.criterion.upper(), "behind", ""]]
        for result, score in zip(self.fits, scores, strict=True):
            numbers = (f"{value:.2f}" for value in (float(result.log_likelihood), score, score - scores[0]))
            rows.append([title(result.model), *numbers, "on the edge" if result.at_boundary else ""])
        failures = (f"not fitted: {name}: {printable(reason)}" for name, reason in self.failures)
        return "\n".join([*aligned(rows), *failures])


def _fit_reflected(candidate: Any, table: Table, axes: Axes, stderr: bool, options: dict[str, Any]) -> FitResult:
    """A reflected copula fits the data as the copula itself fits the reflected data, with the same program."""
    mirror = 1 if options["margins"] == "uniform" else 0
    values = np.where(axis_mask(table.values.shape[1], axes), mirror - table.values, table.values)
    method = "auto" if is_kernel(candidate) else "mle"
    result = solve(pose_like_fit(candidate, table._replace(values=values), stderr, method=method, **options), stderr)
    if result._walled:
        raise ValueError(WALLED)
    if not result.converged:
        raise ValueError("The likelihood's optimum was not reached.")
    if not axes:
        return result
    model = Reflected(result.model, axes)
    return replace(result, model=model, stderr=result.stderr and model._replace(base=result.stderr))


def _attempts(candidate: Any, table: Table, rotations: bool, stderr: bool, options: dict[str, Any]) -> Iterator[Any]:
    """A fit, or a name and a reason, for each reflection of a candidate."""
    name = candidate.__name__ if isinstance(candidate, type) else title(candidate)
    reasons = set()
    for axes in reflections(candidate, table.values.shape[1]) if rotations else [()]:
        try:
            yield _fit_reflected(candidate, table, axes, stderr, options)
        except Exception as error:  # one family's failure, whatever it is, must not end the run
            if str(error) not in reasons:
                reasons.add(str(error))
                yield f"reflect({name}, {axes})" if axes else name, str(error) or type(error).__name__


@beside_data
def select(
    x: Any,
    families: Any = None,
    criterion: str = "aic",
    margins: str = "ranks",
    *,
    rotations: bool = True,
    weights: Any = None,
    nan: str = "raise",
    stderr: bool = False,
) -> Selection:
    """Fit several families by maximum likelihood, and rank them by "aic" or "bic".

    `families` is a list of classes and of copulas to start from, "all" for every family with a
    density, or None for Independence, Gaussian, StudentT, Clayton, Gumbel, Frank, Joe, BB1, BB6,
    BB7 and BB8. With `rotations`, each class is also tried in its other rotations; above two
    dimensions, as its survival copula. The other options are those of `fit`.

    >>> x = jc.rotate(jc.Gumbel(3.0), 90).sample(jax.random.key(0), 500)
    >>> print(jc.select(x, [jc.Gumbel])[0].copula)  # doctest: +ELLIPSIS
    rotate(Gumbel(theta=...), 90)
    """
    if criterion not in ("aic", "bic"):
        raise ValueError(f'criterion must be "aic" or "bic", got {criterion!r}.')
    if margins not in ("ranks", "uniform"):
        raise ValueError(f'margins must be "ranks" or "uniform", got {margins!r}.')
    table, weights = read_rows(x, nan=nan, open_ended=False, scale=margins), in_row_order(weights, x, "weights")
    if not table.on_host:
        raise ValueError("select compares fits on the host, so it cannot run under jit or vmap. Use fit there.")
    require_sample(observe(table, margins, weights=weights, nan=nan)[0])
    options = {"margins": margins, "weights": weights, "nan": nan}
    candidates = as_candidates(families, table.values.shape[1])
    tasks: list[Any] = [
        partial(list, _attempts(candidate, table, rotations, stderr, options)) for candidate in candidates
    ]
    outcomes = [outcome for attempts in side_by_side(tasks, "select") for outcome in attempts]
    failures = tuple(outcome for outcome in outcomes if not isinstance(outcome, FitResult))
    fits = sorted((o for o in outcomes if isinstance(o, FitResult)), key=lambda r: float(getattr(r, criterion)))
    if not fits:
        raise ValueError(f"No family could be fitted. {failures[0][0]}: {failures[0][1]}")
    warn_of(fits[0]._cautions)
    return Selection(moved_to(committed_device(x, weights), tuple(fits)), failures, criterion)
