"""Users' data, from arrays, lists or frames to checked numbers with column names."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._frames.alignment import is_list_of_columns, require_order
from jaxcop._frames.columns import as_reals, to_numpy
from jaxcop._frames.table import Table
from jaxcop._numerics.arrays import as_floats, is_concrete

Names = tuple[str, ...] | None
# From a table's names and its number of columns to the columns that are wanted.
Choice = Callable[[Names, int], Sequence[int]]


def _from_columns(columns: Sequence[Any], names: Names, rows: int, by_order: bool, choose: Choice | None) -> Table:
    """A column that is not chosen is not read, and is left as NaN."""
    table = Table(np.empty((rows, len(columns)), order="F"), names)
    chosen = range(len(columns)) if choose is None else choose(names, len(columns))
    for k, column in enumerate(columns):
        table.values[:, k] = as_reals(to_numpy(column, by_order), table.column(k)) if k in chosen else np.nan
    return table


def _paired(columns: Sequence[Any]) -> int:
    """The number of rows of separate columns."""
    if len({np.shape(column) for column in columns}) != 1 or np.ndim(columns[0]) != 1:
        raise ValueError("A mapping or a list of series must give each name one column, all of the same length.")
    indexes = [column.index for column in columns if hasattr(column, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError("These series have different indexes, so their rows may not pair up. Pass a DataFrame.")
    return len(columns[0])


def named_columns(x: Any) -> tuple[Sequence[Any], Names, int] | None:
    """The columns, names and length of a table whose columns may differ in type; otherwise None."""
    if hasattr(type(x), "column_names") and hasattr(x, "num_rows"):  # arrow; no library is imported
        return x.columns, tuple(x.column_names), x.num_rows
    if hasattr(type(x), "columns"):
        if not hasattr(x, "iloc") and not hasattr(x, "get_columns"):
            raise ValueError(f"Cannot read a {type(x).__name__}; collect it into a pandas or polars DataFrame.")
        series = [x.iloc[:, k] for k in range(x.shape[1])] if hasattr(x, "iloc") else x.get_columns()
        return series, tuple(map(str, x.columns)), len(x)
    if isinstance(x, np.ndarray) and x.dtype.names:
        return [np.atleast_1d(x[name]) for name in x.dtype.names], x.dtype.names, x.size
    if isinstance(x, list | tuple) and x and all(isinstance(record, Mapping) for record in x):
        keys = dict.fromkeys(key for record in x for key in record)
        x = {key: np.fromiter((record.get(key) for record in x), object) for key in keys}
    return (list(x.values()), tuple(map(str, x)), _paired(list(x.values()))) if isinstance(x, Mapping) else None


def column_names(x: Any) -> Names:
    return None if (named := named_columns(x)) is None else named[1]


def as_numbers(x: Any, name: str, order: tuple[str, ...] | None = None) -> Any:
    """`as_floats`, for tables too. `order` holds the names of the data that it goes with."""
    if isinstance(x, Array) or (named := named_columns(x)) is None:
        return as_floats(x, name)
    table = _from_columns(*named, False, None)
    require_order(table.names, order, name)
    return table.values


def _as_table(x: Any, by_order: bool, choose: Choice | None) -> Table:
    if isinstance(x, Table):
        return x
    if isinstance(x, str | os.PathLike):
        raise ValueError(f"The data must be numbers, got {x!r:.80}. Read a file first, as with pandas.read_csv.")
    if (named := named_columns(x)) is not None:
        return _from_columns(*named, by_order, choose)
    if is_list_of_columns(x):
        names = None if any(series.name in (None, "") for series in x) else tuple(str(series.name) for series in x)
        return _from_columns(x, names, _paired(x), by_order, choose)
    traced = isinstance(x, Array | list | tuple) and not is_concrete(x)
    if traced or (isinstance(x, Array) and not x.is_fully_addressable):
        return Table(as_floats(x, "The data"), None)
    try:
        array = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    except ValueError:
        raise ValueError("The data's rows have different lengths; each needs one value per column.") from None
    if array.dtype.kind == "U" and isinstance(x, list | tuple):
        array = np.array(x, dtype=object)  # NumPy turns every entry to text if one is
    return _from_columns(list(array.T), None, len(array), by_order, choose) if array.ndim == 2 else Table(array, None)


def is_vector(x: Any) -> bool:
    """Whether `x` is a single column: a flat list, a series, or an array with one axis."""
    if isinstance(x, list | tuple):
        return all(np.ndim(entry) == 0 and not isinstance(entry, Mapping) for entry in x[:1])
    return len(getattr(x, "shape", ())) == 1 and not (isinstance(x, np.ndarray) and x.dtype.names)


def as_column(x: Any, by_order: bool = True) -> Any:
    """A vector as an array of shape `[rows, 1]`."""
    if not is_concrete(x):
        return jnp.asarray(x)[:, None]
    return to_numpy(x, by_order)[:, None]


def read_table(
    x: Any,
    *,
    allow_nan: bool = False,
    allow_infinite: bool = False,
    nan_remedy: str = "Drop or fill those rows.",
    by_order: bool = True,
    choose: Choice | None = None,
) -> Table:
    """Data with one row per observation. Values on the host are checked to be finite.

    `by_order` says that the columns will be ranked, so that ordered categories go by their order.
    """
    table = _as_table(x, by_order, choose)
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
            if len(table.values) > 1 and (empty := np.flatnonzero(np.isnan(table.values).all(0))).size:
                raise ValueError(f"The data's {table.column(empty[0])} is all NaN (missing). Drop the column.")
            table.refuse(np.isnan(table.values), f"is NaN (missing). {nan_remedy}")
    return table
