"""The stages of a fit, and what each minimises."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax

from jaxcop._core.copula import Copula
from jaxcop._inference.criteria.interface import Criterion
from jaxcop._inference.criteria.likelihoods import CopulaLikelihood, JointLikelihood, MarginLikelihood
from jaxcop._inference.criteria.matching import inversion, least_squares
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.parts import Layout
from jaxcop._models.margins.base import Univariate


class Stage(NamedTuple):
    """Minimise a criterion over the parameters whose paths start with `prefix`."""

    criterion: str
    prefix: str = ""
    # For a correlation matrix that is sin(angle · measure)/sin(angle), and needs no search.
    angle: float | None = None
    # For one margin of a `Joint` alone.
    column: int | None = None
    # For the derivative of a vine's estimate, which has its own search.
    by_trees: bool = False


@jax.tree_util.register_static
@dataclass(frozen=True)
class Plan:
    """Everything about a fit that shapes its programs."""

    stages: tuple[Stage, ...]
    has_likelihood: bool
    with_errors: bool
    optimizer: Any
    max_steps: int

    @property
    def is_plain_likelihood(self) -> bool:
        return self.stages == (Stage("mle"),)

    @property
    def moves_tails(self) -> bool:
        """Whether the margins' cdfs are differentiated."""
        return self.with_errors or self.is_plain_likelihood

    def likelihood(self, layout: Layout, data: Observations, held: Any = None) -> Criterion:
        if isinstance(layout.model, Univariate):
            return MarginLikelihood(layout, data, 0, self.moves_tails)
        if isinstance(layout.model, Copula) or layout.model._is_path:
            return CopulaLikelihood(layout, data, self.with_errors)
        return JointLikelihood(layout, data, self.moves_tails, held)

    def criterion(self, stage: Stage, layout: Layout, data: Observations, raw: Any) -> Criterion:
        """`raw` has the results of the stages before."""
        if stage.column is not None:
            return MarginLikelihood(layout, data, stage.column, self.moves_tails)
        if stage.criterion == "mle":
            return self.likelihood(layout, data, raw if stage.prefix else None)
        if stage.criterion == "least_squares":
            return least_squares(layout, data, self.with_errors)
        return inversion(stage.criterion, layout, data, self.with_errors)
