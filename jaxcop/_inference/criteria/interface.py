"""What the search and the standard errors ask of an estimator."""

from typing import Any, Protocol

from jaxcop._inference.optimizers.search import Evaluation


class Criterion(Protocol):
    """A mean loss over all of a model's raw values, which depends smoothly on the rows' weights."""

    @property
    def has_hessian(self) -> bool:
        """Whether `evaluate` gives one."""

    @property
    def has_creases(self) -> bool:
        """Whether the gradient may jump."""

    def value(self, raw: Any) -> Any: ...

    def evaluate(self, raw: Any) -> Evaluation: ...

    def units(self, raw: Any) -> Any:
        """As an `Objective` has them."""

    @property
    def sensitivity_size(self) -> int: ...

    def sensitivities(self, raw: Any) -> tuple[Any, Any]:
        """The gradient, and a vector of the loss's derivatives in whatever it reads of the data."""

    def pull(self, sensitivity: Any) -> Any:
        """From such a vector to the derivatives in the rows' weights. It is linear."""
