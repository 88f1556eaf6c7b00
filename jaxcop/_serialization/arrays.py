"""Arrays as JSON values, exactly."""

import math
from typing import Any

import numpy as np

FLOATS = ("float32", "float64")
_DTYPES = (*FLOATS, "int32", "int64", "bool")
# JSON has no numbers for these.
_SPELLINGS = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}


def encode_number(x: Any) -> Any:
    return _SPELLINGS[str(x)] if isinstance(x, float) and not math.isfinite(x) else x


def decode_number(x: Any) -> Any:
    return float(x) if isinstance(x, str) and x in _SPELLINGS.values() else x


def _shortest(array: np.ndarray) -> np.ndarray:
    """float64 numbers with few digits that round back to these float32 ones."""
    short = array.astype(str).astype(np.float64)
    return np.where(short.astype(np.float32) == array, short, array)


def encode_array(array: np.ndarray, default: str) -> Any:
    """Nested lists, wrapped with their dtype unless that is the file's `default`."""
    dtype = array.dtype.name
    if dtype not in _DTYPES:
        raise TypeError(f"A file cannot hold {dtype} values; convert them to one of {', '.join(_DTYPES)}.")
    array = _shortest(array) if dtype == "float32" else array
    values = array.tolist() if np.isfinite(array).all() else np.vectorize(encode_number, [object])(array).tolist()
    return values if dtype == default else {"dtype": dtype, "values": values}


def decode_array(value: Any, default: str) -> np.ndarray:
    dtype = default
    if isinstance(value, dict):
        if value.keys() != {"dtype", "values"} or value["dtype"] not in _DTYPES:
            raise ValueError(f'expected numbers, or "values" with a "dtype" among {", ".join(_DTYPES)}')
        dtype, value = value["dtype"], value["values"]
    allowed = (int, float) if dtype in FLOATS else (bool,) if dtype == "bool" else (int,)
    grid = np.array(value, dtype=object)
    entries = [decode_number(entry) for entry in grid.ravel()]
    for entry in entries:
        if type(entry) not in allowed:
            found = "rows of different lengths" if isinstance(entry, list) else f"{entry!r:.40}"
            raise ValueError(f"expected {dtype} numbers, got {found}")
    with np.errstate(over="ignore"):  # the model's own check names an infinite parameter
        return np.array(entries, dtype).reshape(grid.shape)
