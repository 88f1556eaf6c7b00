"""One column of a fitted table: its name, its type and its coding."""

from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from jaxcop._frames.typed.labels import thawed_label
from jaxcop._frames.typed.libraries import Library
from jaxcop._frames.typed.storage import UNSEEN, Storage, as_entries
from jaxcop._tables.columns.codings import Coding, Lattice, LeftOut, Listed, Measure
from jaxcop._tables.columns.tree import Tree

_CODINGS = {"measure": Measure, "lattice": Lattice, "listed": Listed, "tree": Tree, "left out": LeftOut}


class Column(NamedTuple):
    label: Any  # frozen
    storage: Storage
    coding: Coding

    @property
    def name(self) -> str:
        return str(thawed_label(self.label))

    @property
    def record(self) -> tuple[Any, ...]:
        """In plain values."""
        tag = next(tag for tag, kind in _CODINGS.items() if type(self.coding) is kind)
        return self.label, tuple(self.storage), (tag, *astuple(self.coding))

    @staticmethod
    def from_record(record: tuple[Any, ...]) -> "Column":
        label, storage, (tag, *fields) = record
        return Column(label, Storage(*storage), _CODINGS[tag](*fields))

    def encode(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """As the coding does. A label that was never seen has no probability, and says nothing of the other columns."""
        is_unseen = (x == UNSEEN) & (self.storage.nature == "label")
        coordinates, log_shares = self.coding.encode(np.where(is_unseen, np.nan, x))
        return coordinates, np.where(is_unseen, -np.inf, log_shares)

    def shown(self, value: float) -> str:
        entry = as_entries(np.array([value]), self.storage)[0]
        if isinstance(entry, np.datetime64):
            return str(np.datetime_as_string(entry, "auto"))
        return f"{entry:g}" if isinstance(entry, np.floating) else str(entry)

    def written(self, library: Library, x: np.ndarray) -> Any:
        storage = self.storage
        if isinstance(self.coding, LeftOut) and self.coding.reason == "identifier" and storage.nature == "label":
            storage = storage._replace(labels=tuple(f"synthetic-{k}" for k in range(len(x))))
        return library.column(as_entries(x, storage), storage)


def spans(columns: list[Column]) -> list[slice]:
    """Each column's coordinates."""
    ends = np.cumsum([0, *(column.coding.width for column in columns)]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))
