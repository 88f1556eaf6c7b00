"""A user's frame as named columns, which can be read as floats and filled in."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcop._frames.reading import named_columns
from jaxcop._frames.typed.labels import frozen_label
from jaxcop._frames.typed.libraries import Library, as_vector, library_of
from jaxcop._frames.typed.storage import Storage, as_entries, as_floats_of, storage_of
from jaxcop._numerics.arrays import is_concrete


class Frame(NamedTuple):
    """The columns of a plain array are named by their positions."""

    source: Any
    library: Library
    names: list[Any]
    columns: list[Any]
    rows: int

    @staticmethod
    def of(x: Any) -> "Frame":
        if isinstance(x, str | os.PathLike):
            raise ValueError(f"Expected a table, got {x!r:.80}. Read a file first, as with pandas.read_csv.")
        if not is_concrete(x):
            raise TypeError("A table is read on the host. Under jit, vmap or grad, use the model's .joint.")
        if (named := named_columns(x)) is None:
            array = np.array(x, object) if isinstance(x, list | tuple) else np.asanyarray(x)
            if array.ndim != 2:
                raise ValueError(f"Expected a frame, or an array of shape [rows, columns], got shape {array.shape}.")
            return Frame(x, library_of(x), list(range(array.shape[1])), list(array.T), len(array))
        columns, texts, rows = named
        assert texts is not None
        if len(set(texts)) < len(texts):
            raise ValueError(f"Two columns are named {max(texts, key=texts.count)!r}. Rename one.")
        names = list(x.columns if hasattr(x, "iloc") else x if isinstance(x, Mapping) else texts)
        return Frame(x, library_of(x), names, list(map(as_vector, columns)), rows)

    def storage(self, k: int) -> Storage:
        return storage_of(self.columns[k])._replace(dtype=self.library.spelling(self.columns[k]))

    def floats(self, k: int, storage: Storage) -> np.ndarray:
        values = as_floats_of(self.columns[k], storage, name := f"column {str(self.names[k])!r}")
        if np.isinf(values).any():
            raise ValueError(
                f"Row {np.isinf(values).argmax()} of the {name} is infinite. Mark it as missing, with NaN."
            )
        return values

    def filled(self, k: int, is_gap: np.ndarray, values: np.ndarray, storage: Storage) -> Any:
        """Column k with `values`, which are floats of that storage, in its gaps. It keeps its own type if it can."""
        own, entries = self.storage(k), as_entries(values, storage)
        if is_gap.all() and (own.nature != storage.nature or own.dtype is None or own.nature == "label"):
            return self.library.column(entries, storage)
        if own.nature == "label":
            own = own._replace(labels=tuple(dict.fromkeys([*own.labels, *map(frozen_label, dict.fromkeys(entries))])))
        whole = self.floats(k, own)
        whole[is_gap] = as_floats_of(entries, own, f"column {str(self.names[k])!r}")
        column = self.library.column(as_entries(whole, own), own)
        return column if own.nature == "label" else self.library.merged(self.columns[k], column, is_gap)

    def with_columns(self, changed: Mapping[int, Any]) -> Any:
        columns = [changed.get(k, column) for k, column in enumerate(self.columns)]
        return self.library.replaced(self.source, self.names, columns)
