"""Arrays that go with a table's rows or columns must pair up with them."""

from collections.abc import Mapping
from typing import Any


def require_order(names: tuple[str, ...] | None, order: tuple[str, ...] | None, owner: str) -> None:
    """Columns pair up by position, so the same names in another order are a mistake."""
    if names and order and names != order and sorted(names) == sorted(order):
        raise ValueError(f"{owner} has the columns {names}, where {order} were expected. Put them in one order.")


def is_list_of_columns(x: Any) -> bool:
    """Whether a list holds long pandas or polars series. One whose labels are text is a frame's row."""
    if not (isinstance(x, list | tuple) and x and all(hasattr(s, "name") and hasattr(s, "to_numpy") for s in x)):
        return False
    return len(x) < len(x[0]) and not (hasattr(x[0], "iloc") and all(isinstance(label, str) for label in x[0].index))


def row_labels(x: Any) -> Any:
    """The pandas index of a frame, a series, or a collection of series; otherwise None."""
    columns = x.values() if isinstance(x, Mapping) else x if is_list_of_columns(x) else [x]
    return next((column.index for column in columns if hasattr(column, "iloc")), None)


def in_row_order(value: Any, x: Any, name: str) -> Any:
    """`value`, in the order of the rows of `x` if it has the same labels. Unrelated labels go by position."""
    if value is None or (order := row_labels(x)) is None:
        return value
    if isinstance(value, Mapping):
        return {key: in_row_order(column, x, name) for key, column in value.items()}
    own = value.index if hasattr(value, "iloc") else order
    if own.equals(order) or len(own) != len(order) or set(own) != set(order):
        return value
    if not order.is_unique:
        raise ValueError(
            f"{name} has the data's row labels in another order, and some repeat, so the rows cannot be paired. "
            f"Take both from one frame, or pass {name} as a NumPy array in the data's order."
        )
    return value.reindex(order)
