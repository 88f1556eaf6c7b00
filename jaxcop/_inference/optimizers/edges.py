"""Telling that an optimum lies on the edge of the domain, which is infinitely far away in raw values."""

from typing import Any

from jaxcop._inference.optimizers.search import Objective
from jaxcop._numerics.arithmetic.floats import epsilon, noise
from jaxcop._numerics.host_or_device import either, namespace

# About 1e-4 from a finite bound, or above 8,000.
_VERY_FAR = 30.0
_FAR = 10.0


def is_running_away(objective: Objective, raw: Any, step: Any) -> Any:
    """Toward an edge, Newton's steps stay a fixed share of the raw value."""
    return (step * raw > 0.05 * raw * raw) & (abs(raw) > 4) & (objective.units == 0)


def is_flat(objective: Objective, raw: Any, spread: Any) -> Any:
    """Whether the loss barely changes over a raw value's own size. `spread` is the inverse Hessian's diagonal.

    Far out, a differenced step is noise. And one parameter may reach its limit to working precision
    while its raw value is still small.
    """
    if raw.size == 1:
        flat = spread * max(1e-8, 100 * epsilon(raw)) > (1 + abs(raw)) ** 2
    else:
        flat = (abs(raw) > _VERY_FAR) & (spread > 1e3 * raw**2)
    return flat & (objective.units == 0)


def is_no_worse_beyond(objective: Objective, raw: Any, value: Any) -> Any:
    """For methods with no Hessian: the raw values that are far out, if the loss is no higher further out still."""
    far = (abs(raw) > _FAR) & (objective.units == 0)

    def tested() -> Any:
        beyond = objective.evaluate(namespace(raw).where(far, 4 * raw, raw)).value
        return far & (beyond <= value + noise(raw, 8) * (1 + abs(value)))

    return either(far.any(), tested, lambda: far)
