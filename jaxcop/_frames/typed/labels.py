"""Users' labels and column names as plain values that a file can hold, and back."""

import datetime
import math
from decimal import Decimal
from typing import Any

import numpy as np

_MICROSECOND = datetime.timedelta(microseconds=1)
# A datetime is also a date, so it comes first.
_CALENDAR: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


def frozen_label(label: Any) -> Any:
    """Text, a number or a boolean as it is, and else a tuple that begins with its type. An unknown type is text."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = label.astype(f"{label.dtype.kind}8[us]")
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or type(label) in (str, int, bool) or (isinstance(label, float) and math.isfinite(label)):
        return label
    if isinstance(label, float | Decimal):
        return "float" if isinstance(label, float) else "decimal", str(label)
    if isinstance(label, bytes):
        return "bytes", label.hex()
    if isinstance(label, tuple):
        return "tuple", *map(frozen_label, label)
    if isinstance(label, datetime.timedelta):
        return "duration", label // _MICROSECOND
    if hasattr(label, "closed") and hasattr(label, "left"):  # from pandas.cut
        return "interval", frozen_label(label.left), frozen_label(label.right), label.closed
    return next(((tag, label.isoformat()) for tag, kind in _CALENDAR.items() if isinstance(label, kind)), str(label))


def thawed_label(label: Any) -> Any:
    """The inverse of `frozen_label`."""
    match label:
        case ("float", text):
            return float(text)
        case ("decimal", text):
            return Decimal(text)
        case ("bytes", text):
            return bytes.fromhex(text)
        case ("tuple", *entries):
            return tuple(map(thawed_label, entries))
        case ("duration", count):
            return count * _MICROSECOND
        case ("interval", left, right, closed):
            import pandas

            return pandas.Interval(*pandas.Index([thawed_label(left), thawed_label(right)]), closed)
        case (tag, text):
            return _CALENDAR[tag].fromisoformat(text)
    return label


def objects(values: Any) -> np.ndarray:
    """A vector of them, even if they are tuples."""
    return np.fromiter(values, object)
