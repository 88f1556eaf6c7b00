"""What each column is taken for, from its type and its values."""

import re
from typing import Any

import numpy as np

from jaxcop._frames.typed.frame import Frame
from jaxcop._frames.typed.labels import frozen_label
from jaxcop._frames.typed.misreadings import misreading
from jaxcop._frames.typed.storage import Storage
from jaxcop._tables.columns.codings import Coding, Lattice, LeftOut, Listed, Measure
from jaxcop._tables.columns.column import Column
from jaxcop._tables.columns.tree import grown_tree
from jaxcop._tables.latent.cells import edges_of

ROLES = "continuous", "ordered", "labels", "omit"
_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|key|uuid|index|rownames?))|.*[a-z]I[Dd]|Unnamed: \d+|")
_YEARS = 1500, 2200
# Fewer rows could be distinct, count up or be positive by chance.
_CONVINCING_ROWS = 20
_MOST_LEVELS, _MOST_LISTED = 256, 40
_DAY = 86400e6


def _is_identifier(name: str, storage: Storage, values: np.ndarray, rows: int) -> bool:
    if len(values) < rows or storage.nature not in ("number", "label") or storage.is_ordered or (values % 1).any():
        return False
    counts_up = values[-1] - values[0] == rows - 1 and not _YEARS[0] <= values[0] <= values[-1] <= _YEARS[1]
    if storage.nature == "label":
        counts_up = not any(isinstance(label, str) and " " in label for label in storage.labels)
    return bool(_ID_NAME.fullmatch(name)) or (rows >= _CONVINCING_ROWS and bool(counts_up))


def _is_free_text(storage: Storage, counts: np.ndarray) -> bool:
    """A new row would more likely than not have a new label."""
    is_text = storage.nature == "label" and not storage.is_ordered
    return is_text and len(counts) >= _CONVINCING_ROWS / 2 and np.mean(np.repeat(counts == 1, counts)) > 0.5


def _step(storage: Storage, values: np.ndarray) -> float | None:
    """Of a lattice that holds them all."""
    if (values % 1).any() or abs(values).max() > 2**62:
        return None
    common = float(np.gcd.reduce(np.diff(values).astype(np.int64)))
    return common if len(values) >= 10 or storage.nature != "number" else 1.0


def _decimals(storage: Storage, values: np.ndarray) -> int | None:
    dtype = np.float32 if storage.form == "float32" else np.float64
    return next((k for k in range(1, 7) if (np.round(values, k).astype(dtype) == values.astype(dtype)).all()), None)


def atom_among(values: np.ndarray, counts: np.ndarray) -> float | None:
    """A value that is far commoner than any other, as zero is for rainfall."""
    second, first = np.argsort(counts, kind="stable")[-2:]
    is_atom = counts[first] >= max(5, 0.01 * counts.sum(), 3 * counts[second]) and len(values) > 2
    return float(values[first]) if is_atom else None


def _measure(storage: Storage, values: np.ndarray, counts: np.ndarray) -> Measure:
    step, span, rows = _step(storage, values), values[-1] - values[0], counts.sum()
    is_far = abs(values[0]) > 1e3 * span or storage.nature == "time" or (step and values[0] % step)
    atom, are_many = atom_among(values, counts), rows >= _CONVINCING_ROWS and storage.nature != "time"
    is_share = are_many and values[0] >= 0 and 0.9 < values[-1] <= 1
    return Measure(
        origin=atom if atom is not None else float(values[0]) if is_far else 0.0,
        unit=1.0 if storage.nature == "number" else _DAY,
        step=step,
        decimals=None if step else _decimals(storage, values),
        least=atom if atom == values[0] else 0.0 if are_many and values[0] >= 0 else None,
        most=atom if atom == values[-1] else 1.0 if is_share else None,
    )


def _of_numbers(storage: Storage, values: np.ndarray, counts: np.ndarray) -> Coding:
    step, rows = _step(storage, values), counts.sum()
    is_short = step is not None and values[-1] - values[0] <= _MOST_LEVELS * step
    if len(values) > 2 and step and is_short:
        from_zero = values[0] >= 0 and values[-1] <= 2 * _MOST_LEVELS * step and values[0] % step == 0
        origin = 0.0 if from_zero else float(values[0] - step)
        reach = max(1.0, float(values[-1] - values[0]) / step / 10)
        return Lattice(origin, step, round((values[-1] - origin) / step) + 1, not from_zero, reach)
    is_complete = rows >= 5 * len(values) and (counts == 1).sum() <= 0.01 * rows
    if (len(values) == 2 and is_short) or (len(values) <= _MOST_LISTED and is_complete):
        return Listed(tuple(values.tolist()))
    return _measure(storage, values, counts)


def _coding(name: str, storage: Storage, x: np.ndarray, role: Any, keeps_all: bool) -> Coding | None:
    """None for labels that need a tree."""
    values, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    is_label = storage.nature == "label"
    if role == "omit" or storage.nature == "other" or not len(values):
        return LeftOut("omitted" if role == "omit" else "nested values" if storage.nature == "other" else "empty")
    if len(values) == 1:
        return LeftOut("constant", float(values[0]))
    if role is None and not keeps_all:
        if _is_identifier(name, storage, values, counts.sum()) and not misreading(storage.labels):
            return LeftOut("identifier", float(values[0]))
        if _is_free_text(storage, counts):
            return LeftOut("free text")
    if role == "labels" or (role is None and is_label and not storage.is_ordered):
        return None if len(values) > 2 else Listed(tuple(values.tolist()))
    if role == "continuous" and is_label:
        raise ValueError(f'The column {name!r} holds labels, so it cannot be "continuous". Convert it to numbers.')
    if role == "ordered" or is_label:
        return Listed(tuple(values.tolist()))
    if role is None:
        return _of_numbers(storage, values, counts)
    if role == "continuous":
        return _measure(storage, values, counts)
    # A user's margin sees the data's own numbers, or days.
    origin = float(values[0]) if storage.nature == "time" else 0.0
    if storage.nature != "number":
        return Measure(origin, _DAY, _step(storage, values))
    return Measure(step=None if (values % 1).any() else 1.0)


def _forgetting(storage: Storage, coding: Coding | None) -> Storage:
    """The model keeps no text that it does not draw."""
    if not isinstance(coding, LeftOut) or coding.reason == "constant":
        return storage
    are_numbers = any(isinstance(label, int) for label in storage.labels)
    if coding.reason == "identifier":
        return Storage("number", "int64") if are_numbers else storage._replace(labels=())
    return (
        Storage("other")
        if are_numbers or (storage.nature == "number" and storage.form[0] in "iu")
        else storage._replace(labels=())
    )


def _features(x: np.ndarray, is_unordered: bool) -> np.ndarray:
    """Normal scores, or indicators of the commonest labels, which are 0 where the column is missing."""
    is_present = ~np.isnan(x)
    _, places, counts = np.unique(x[is_present], return_inverse=True, return_counts=True)
    if is_unordered:
        shares, common = counts / counts.sum(), np.argsort(-counts, kind="stable")[:16, None]
        table = ((np.arange(len(counts)) == common) - shares[common]) / np.sqrt(shares[common])
    else:
        table = edges_of(np.repeat(counts, 2))[None, 1::2]
    features = np.zeros((len(table), len(x)), np.float32)
    features[:, is_present] = table[:, places]
    return features


def choose_columns(frame: Frame, roles: dict[str, Any], keeps_all: bool) -> tuple[list[Column], list[np.ndarray]]:
    """With each column's floats. `roles` are users' overrides. `keeps_all` takes nothing for an identifier or text."""
    names, storages = list(map(str, frame.names)), list(map(frame.storage, range(len(frame.names))))
    floats = [
        np.full(frame.rows, np.nan)
        if storage.nature == "other" or roles.get(name) == "omit"
        else frame.floats(k, storage)
        for k, (name, storage) in enumerate(zip(names, storages, strict=True))
    ]
    codings = [_coding(*own, roles.get(own[0]), keeps_all) for own in zip(names, storages, floats, strict=True)]
    if None in codings:
        features = {
            k: _features(floats[k], own is None) for k, own in enumerate(codings) if not isinstance(own, LeftOut)
        }
        for k in (k for k, coding in enumerate(codings) if coding is None):
            codings[k] = grown_tree(floats[k], [row for j, own in features.items() if j != k for row in own])
    return [
        Column(frozen_label(name), _forgetting(storage, coding), coding)  # type: ignore[arg-type]
        for name, storage, coding in zip(frame.names, storages, codings, strict=True)
    ], floats
