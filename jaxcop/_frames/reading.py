"""Users' data, from arrays, lists or frames to checked numbers with column names."""

import numbers
import os
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._frames.table import Table
from jaxcop._numerics.arrays import as_floats, is_concrete

_LARGEST_EXACT_INTEGER = 2**53


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType"


def _to_numpy(x: Any) -> np.ndarray:
    """An array from a series or a list too. A masked array keeps its mask."""
    return np.asanyarray(x.to_numpy() if hasattr(x, "to_numpy") else x)


def _require_distinct_floats(integers: np.ndarray, label: str) -> None:
    """Rounding must not make ties."""
    if integers.size and max(int(integers.max()), -int(integers.min())) > _LARGEST_EXACT_INTEGER:
        distinct = np.unique(integers)
        if len(np.unique(distinct.astype(np.float64))) < len(distinct):
            raise ValueError(
                f"The data's {label} holds integers too large for floats to tell apart. Subtract its minimum."
            )


def _numeric(column: np.ndarray, label: str) -> np.ndarray:
    if isinstance(column, np.ma.MaskedArray):
        values, present = np.full(len(column), np.nan), ~np.ma.getmaskarray(column)
        values[present] = _numeric(column.data[present], label)
        return values
    if column.ndim != 1:
        raise ValueError(f"The data's {label} holds several values in each row. Give each a column of its own.")
    if column.dtype.kind in "iu":
        _require_distinct_floats(column, label)
    if column.dtype.kind in "biuf" or jnp.issubdtype(column.dtype, jnp.floating):
        return column.astype(np.float64, copy=False)
    if column.dtype.kind == "O":
        real = (isinstance(v, numbers.Number | np.bool_) and not isinstance(v, complex) for v in column)
        odd = [row for row, fine in enumerate(real) if not (fine or _is_missing(column[row]))]
        if not odd:
            return np.array([np.nan if _is_missing(value) else float(value) for value in column])
    row = odd[0] if column.dtype.kind == "O" else 0
    value = column[row] if len(column) else column.dtype
    is_time = column.dtype.kind in "mM" or hasattr(value, "isoformat")
    kind = "dates or times" if is_time else "text" if isinstance(value, str | bytes) else "values"
    raise ValueError(
        f"The data's {label} holds {kind} ({str(value)!r} in row {row}), not real numbers. "
        "Drop the column, or convert it to numbers."
    )


def _from_columns(columns: list[np.ndarray], names: tuple[str, ...] | None, rows: int) -> Table:
    table = Table(np.empty((rows, len(columns)), order="F"), names)
    for k, column in enumerate(columns):
        table.values[:, k] = _numeric(column, table.column(k))
    return table


def _from_mapping(x: Mapping) -> Table:
    columns = [_to_numpy(column) for column in x.values()]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise ValueError("A mapping must give each name one column, all of the same length.")
    indexes = [column.index for column in x.values() if hasattr(column, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError("These series have different indexes, so their rows may not pair up. Pass a DataFrame.")
    return _from_columns(columns, tuple(map(str, x)), len(columns[0]))


def _named_table(x: Any) -> Table | None:
    """A frame, a mapping of columns or a structured array, whose columns may differ in type; otherwise None."""
    if hasattr(type(x), "columns"):  # pandas or polars, without importing either
        if not hasattr(x, "iloc") and not hasattr(x, "get_columns"):
            raise ValueError(f"Cannot read a {type(x).__name__}; collect it into a pandas or polars DataFrame.")
        series = [x.iloc[:, k] for k in range(x.shape[1])] if hasattr(x, "iloc") else x.get_columns()
        return _from_columns(list(map(_to_numpy, series)), tuple(map(str, x.columns)), len(x))
    if isinstance(x, np.ndarray) and x.dtype.names:
        return _from_columns([np.atleast_1d(x[name]) for name in x.dtype.names], x.dtype.names, x.size)
    return _from_mapping(x) if isinstance(x, Mapping) else None


def require_order(names: tuple[str, ...] | None, order: tuple[str, ...] | None, owner: str) -> None:
    """Columns pair up by position, so the same names in another order are a mistake."""
    if names and order and names != order and sorted(names) == sorted(order):
        raise ValueError(f"{owner} has the columns {names}, where {order} were expected. Put them in one order.")


def as_numbers(x: Any, name: str, order: tuple[str, ...] | None = None) -> Any:
    """`as_floats`, for tables too. `order` holds the names of the data that it goes with."""
    table = None if isinstance(x, Array) else _named_table(x)
    if table is None:
        return as_floats(x, name)
    require_order(table.names, order, name)
    return table.values


def _as_table(x: Any) -> Table:
    if isinstance(x, Table):
        return x
    if isinstance(x, str | os.PathLike):
        raise ValueError(f"The data must be numbers, got {x!r:.80}. Read a file first, as with pandas.read_csv.")
    if (named := _named_table(x)) is not None:
        return named
    traced = isinstance(x, Array | list | tuple) and not is_concrete(x)
    if traced or (isinstance(x, Array) and not x.is_fully_addressable):
        return Table(as_floats(x, "The data"), None)
    try:
        array = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    except ValueError:
        raise ValueError("The data's rows have different lengths; each needs one value per column.") from None
    if array.dtype.kind == "U" and isinstance(x, list | tuple):
        array = np.array(x, dtype=object)  # NumPy turns every entry to text if one is
    return _from_columns(list(array.T), None, len(array)) if array.ndim == 2 else Table(array, None)


def is_vector(x: Any) -> bool:
    """Whether `x` is a single column: a flat list, a series, or an array with one axis."""
    if isinstance(x, list | tuple):
        return all(np.ndim(entry) == 0 for entry in x[:1])
    return len(getattr(x, "shape", ())) == 1 and not (isinstance(x, np.ndarray) and x.dtype.names)


def as_column(x: Any) -> Any:
    """A vector as an array of shape `[rows, 1]`."""
    if not is_concrete(x):
        return jnp.asarray(x)[:, None]
    return _to_numpy(x)[:, None]


def read_table(
    x: Any, *, allow_nan: bool = False, allow_infinite: bool = False, nan_remedy: str = "Drop or fill those rows."
) -> Table:
    """Data with one row per observation. Values on the host are checked to be finite."""
    table = _as_table(x)
    shape = table.values.shape
    if 0 in shape:
        raise ValueError(f"The data is empty, with shape {shape}. Pass a table with one observation per row.")
    if len(shape) != 2:
        remedy = " For several data sets, use vmap." if len(shape) > 2 else ""
        raise ValueError(f"The data must have shape [rows, columns], one observation per row, got {shape}.{remedy}")
    if table.on_host and not np.isfinite(table.values).all():
        if not allow_infinite:
            table.refuse(np.isinf(table.values), "is {value}; the data must be finite. Drop those rows.")
        if not allow_nan:
            table.refuse(np.isnan(table.values), f"is NaN (missing). {nan_remedy}")
    return table
