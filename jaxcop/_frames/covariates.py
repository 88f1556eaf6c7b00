"""A frame's columns as the numbers that a regression multiplies by its coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcop._frames.columns import as_reals, category_labels, to_numpy
from jaxcop._frames.reading import is_vector, named_columns
from jaxcop._numerics.arrays import as_floats, is_concrete

# A column's name, or its position in a plain array.
Name = str | int
# For each column its categories, the first of which is the baseline; or None for numbers.
Levels = dict[Name, list[str] | None]


def columns_by_name(frame: Any) -> dict[Name, Any]:
    if isinstance(frame, Mapping) and not is_concrete(frame):
        return {str(name): column for name, column in frame.items()}
    if (named := named_columns(frame)) is not None and named[1] is not None:
        if len(set(named[1])) < len(named[1]):
            raise ValueError(f"The covariates have a repeated name among {list(named[1])}. Rename one.")
        return dict(zip(named[1], named[0], strict=True))
    if is_vector(frame) and getattr(frame, "name", None) is not None:
        return {str(frame.name): frame}
    if (array := as_floats(frame, "covariates")).ndim != 2:
        raise ValueError(f"covariates must be a table with one row for each observation, got shape {array.shape}.")
    return dict(enumerate(array.T))


def _refuse_gaps(is_missing: np.ndarray, name: Name) -> None:
    if is_missing.any():
        raise ValueError(
            f"The covariate {name!r} is missing or infinite in {is_missing.sum()} row(s), the first being row "
            f"{is_missing.argmax()}. Drop those rows from the covariates and the data, or fill them."
        )


def _numbers(column: Any, name: Name) -> Any:
    if not is_concrete(column):
        return as_floats(column, f"The covariate {name!r}")[:, None]
    values = as_reals(to_numpy(column), f"covariate {name!r}")
    _refuse_gaps(~np.isfinite(values), name)
    return values[:, None]


def _contrasts(column: Any, name: Name, levels: Sequence[str]) -> np.ndarray:
    labels, places = category_labels(column, always=True) or ([], np.zeros(0, int))
    _refuse_gaps(places < 0, name)
    if unseen := [labels[k] for k in np.unique(places) if labels[k] not in levels]:
        raise ValueError(
            f"The covariate {name!r} has the category {unseen[0]!r}, which the fit never saw; it knows {list(levels)}. "
            "Drop those rows, or recode it as one of them."
        )
    return np.array([[label == level for level in levels[1:]] for label in labels], float).reshape(len(labels), -1)[
        places
    ]


def find_levels(frame: Any, names: Sequence[Name]) -> Levels:
    """Only categories that occur count."""
    columns = _chosen(frame, names)
    found = {name: category_labels(column) if is_concrete(column) else None for name, column in columns.items()}
    return {name: own and [own[0][k] for k in np.unique(own[1]) if k >= 0] for name, own in found.items()}


def _chosen(frame: Any, names: Sequence[Name]) -> dict[Name, Any]:
    columns = columns_by_name(frame)
    keys = {name: name if name in columns else str(name) for name in names}
    for name in (name for name, key in keys.items() if key not in columns):
        raise ValueError(f"The covariates have no column {name!r}; theirs are {list(columns)!r:.200}.")
    return {name: columns[key] for name, key in keys.items()}


def design_matrix(frame: Any, levels: Levels) -> Any:
    """`[rows, features]`: a column for each number, and for each category but the first."""
    blocks = [
        _numbers(column, name) if (own := levels[name]) is None else _contrasts(column, name, own)
        for name, column in _chosen(frame, list(levels)).items()
    ]
    rows = len(next(iter(columns_by_name(frame).values())))
    return (np if is_concrete(blocks) else jnp).concatenate([np.zeros((rows, 0), np.float32), *blocks], 1)


def feature_labels(levels: Levels) -> list[tuple[Name, str]]:
    """For each column of the design matrix, its covariate and its own label."""
    return [
        (name, label)
        for name, own in levels.items()
        for label in ([str(name)] if own is None else [f"{name}[{level}]" for level in own[1:]])
    ]
