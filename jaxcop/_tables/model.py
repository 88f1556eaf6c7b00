"""`TableModel`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcop._core.arguments import as_count
from jaxcop._core.copula import Copula
from jaxcop._core.derived.sampling import as_key
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import Module, constant, part, static
from jaxcop._families.elliptical.copulas import Gaussian
from jaxcop._frames.typed.frame import Frame
from jaxcop._frames.typed.labels import thawed_label
from jaxcop._frames.typed.libraries import LIBRARIES
from jaxcop._models.joint import Joint
from jaxcop._models.margins.base import Univariate
from jaxcop._numerics.arrays import is_concrete
from jaxcop._tables.columns.codings import LeftOut
from jaxcop._tables.columns.column import Column, spans
from jaxcop._tables.columns.rows import Rows
from jaxcop._tables.columns.summary import coordinate_names, possible_values, summary
from jaxcop._tables.latent.cells import Cells
from jaxcop._tables.latent.dependence import Dependence
from jaxcop._tables.latent.host import small_matrices


def _generator(key: Array, owner: str) -> np.random.Generator:
    if not is_concrete(key):
        raise TypeError(f"A table's {owner} makes a frame, on the host. Under jit or vmap, use the model's .joint.")
    return np.random.default_rng(np.asarray(jax.random.key_data(as_key(key, owner))))


class TableModel(Module):
    """A model of a whole table, from `fit_table`. Printing it shows what each column was taken for.

    Its methods take and give frames, on the host. For `jit`, `vmap` and `grad`, use its `joint`.
    """

    _copula: Copula | None = part()  # None for the Gaussian copula with the correlation below
    _margins: tuple[Univariate, ...] = part()
    _correlation: Array = constant(2)
    _library: str = static()
    _records: tuple[Any, ...] = static()

    def _check(self) -> None:
        """A file may hold anything."""
        dim, matrix = len(coordinate_names(self._rows.columns)), np.asarray(self._correlation, float)
        if self._library not in LIBRARIES or self.batch_shape or len(self._margins) != dim:
            raise ValueError("A table needs a known library, and one margin for each of its columns' coordinates.")
        if matrix.shape != (max(dim, 1),) * 2 or getattr(self._copula, "dim", dim) != dim:
            raise ValueError(f"A table of {dim} coordinates needs a copula and a correlation matrix of as many.")
        if not np.linalg.eigvalsh(matrix)[0] > 0:
            raise ValueError("A table's correlation matrix must be positive definite.")
        repr(self)  # it reads every label and coding

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of all columns, as text."""
        return tuple(column.name for column in self._rows.columns)

    @property
    def joint(self) -> Joint:
        """The same law on numbers, with the scales that printing shows.

        Labels are numbered from 0. Unordered ones take a coordinate for each split, and columns left out take none.
        """
        if len(self._margins) < 2:
            raise ValueError("A Joint needs two coordinates, and this table has fewer columns that vary.")
        joint = Joint(self._copula or Gaussian(self._correlation), self._margins)
        return joint._named(tuple(coordinate_names(self._rows.columns)))

    @small_matrices()
    def sample(self, key: Array, n: int, given: Mapping[Any, Any] | None = None) -> Any:
        """A frame of `n` new rows, of the library, names and types that were fitted.

        `given` maps names to a value, to a sequence with one value for each row, or to an `Interval`.
        """
        rng, n, rows = _generator(key, "sample"), as_count(n, "n", 0), self._rows
        cells, fixed, ranges = self._given(given or {}, n)
        scores = self._dependence.sample(cells, n, rng)
        columns = []
        for k, column in enumerate(rows.columns):
            x = rows.floats(k, scores, rng)
            x = np.where(np.isnan(fixed[k]), x, fixed[k]) if k in fixed else x.clip(*ranges[k]) if k in ranges else x
            columns.append(column.written(LIBRARIES[self._library], x))
        return LIBRARIES[self._library].frame([thawed_label(column.label) for column in rows.columns], columns)

    @small_matrices()
    def impute(self, key: Array | None, frame: Any = None, *, times: int | None = None) -> Any:
        """The frame with its missing cells drawn from their law given the rest of the row. All else stays as it is.

        With no key, they get their conditional medians, and unordered labels their modes. With `times`, the result is a
        list of so many frames, for multiple imputation.
        """
        if frame is None:
            raise TypeError("impute takes a key and a frame: impute(key, frame), or impute(None, frame) for medians.")
        if key is None and times is not None:
            raise ValueError("Medians and modes are the same every time. Pass a key to impute several times.")
        rng = None if key is None else _generator(key, "impute")
        table, places, floats = self._read(frame)
        found = [
            self._imputed(table, places, floats, rng)
            for _ in range(1 if times is None else as_count(times, "times", 1))
        ]
        return found[0] if times is None else found

    @small_matrices()
    def log_prob(self, frame: Any) -> np.ndarray:
        """Each row's log-density in its continuous columns, and log-probability in the others.

        Missing cells are integrated out, and columns that were left out are not read.
        """
        table, _, floats = self._read(frame)
        cells, log_likelihoods = self._rows.cells(floats, table.rows)
        return sum(log_likelihoods.values(), self._dependence.log_masses(cells))

    def __repr__(self) -> str:
        if not is_concrete(self):
            return "TableModel(<traced>)"
        name = "Gaussian" if self._copula is None else type(self._copula).__name__
        heading = (
            f"TableModel: {len(self._records)} columns, joined by a {name} copula of {len(self._margins)} coordinates"
        )
        return "\n".join([heading, *summary(*self._rows)])

    @property
    def _rows(self) -> Rows:
        return Rows(list(map(Column.from_record, self._records)), self._margins)

    @property
    def _dependence(self) -> Dependence:
        dim = len(self._margins)
        return Dependence(np.asarray(self._correlation, float)[:dim, :dim], self._copula)

    def _read(self, frame: Any) -> tuple[Frame, dict[int, int], dict[int, np.ndarray]]:
        """For each of our columns that matters, its place in the frame and its floats."""
        table, places, floats = Frame.of(frame), {}, {}
        names, own = list(map(str, table.names)), self.columns
        if table.library.name == "numpy":
            if len(names) != len(own):
                raise ValueError(f"The model has {len(own)} columns, but the array has {len(names)}.")
            names = list(own)
        for k, column in enumerate(self._rows.columns):
            is_constant = isinstance(column.coding, LeftOut) and column.coding.reason == "constant"
            if column.coding.width and column.name not in names:
                raise ValueError(
                    f"The frame has no column {column.name!r}. If it is unknown, add it as missing values."
                )
            if column.coding.width or (is_constant and column.name in names):
                places[k] = names.index(column.name)
                floats[k] = table.floats(places[k], column.storage)
        return table, places, floats

    def _imputed(self, table: Frame, places: dict[int, int], floats: dict[int, np.ndarray], rng: Any) -> Any:
        rows, gaps = self._rows, {k: np.isnan(x) for k, x in floats.items() if np.isnan(x).any()}
        chosen, wanted = np.flatnonzero(sum(gaps.values(), 0)), [k for k in gaps if rows.columns[k].coding.width]
        cells = rows.cells({k: x[chosen] for k, x in floats.items()}, len(chosen))[0]
        if rng is None and wanted:
            centres = self._dependence.summaries(cells, partial(rows.centres, wanted))
        scores = self._dependence.draws(cells, len(chosen), rng) if rng else cells.low
        filled = {}
        for k, is_gap in gaps.items():
            own, storage = is_gap[chosen], rows.columns[k].storage
            if rng is None and k in wanted:
                values = rows.from_centres(k, centres[own, wanted.index(k)])
            else:
                values = rows.floats(k, scores[:, own], rng)
            storage = storage if table.library.name == self._library else storage._replace(dtype=None)
            filled[places[k]] = table.filled(places[k], is_gap, values, storage)
        return table.with_columns(filled)

    def _given(self, given: Mapping[Any, Any], n: int) -> tuple[Cells, dict[int, np.ndarray], dict[int, Any]]:
        """The cells, of one row or of n; the given values; and the given ranges."""
        if not isinstance(given, Mapping):
            raise TypeError(f"given must map column names to values, as in {{'age': 40}}, got {given!r:.80}.")
        rows, intervals = self._rows, {}
        fixed: dict[int, np.ndarray] = {}
        for name, value in given.items():
            if str(name) not in self.columns:
                raise ValueError(f"The table has no column {name!r}; its columns are {list(self.columns)!r:.200}.")
            if not rows.columns[k := self.columns.index(str(name))].coding.width:
                raise ValueError(
                    f"The column {name!r} was left out of the model, so nothing depends on it. Do not give it."
                )
            if isinstance(value, Interval):
                intervals[k] = rows.given_range(k, value)
            elif len(fixed.setdefault(k, rows.given_floats(k, value))) not in (1, n):
                raise ValueError(
                    f"Give {name!r} one value, or one for each of the {n} rows; got {len(fixed[k])}. "
                    "For a range, pass jc.Interval(low, high). For several labels, draw the rows of each in turn."
                )
        count = n if any(len(x) != 1 for x in fixed.values()) else 1
        fixed = {k: np.broadcast_to(x, count) for k, x in fixed.items()}
        cells, log_likelihoods = rows.cells(fixed, count)
        for k, own in log_likelihoods.items():
            if (own == -np.inf).any():
                name = self.columns[k]
                value = next(value for key, value in given.items() if str(key) == name)
                raise ValueError(
                    f"The model gives {name!r} no chance of being {value!r:.60}. {possible_values(rows.columns[k])}"
                )
        for k, (_, ends) in intervals.items():
            j = spans(rows.columns)[k].start
            cells.low[j], cells.high[j] = ends
        return cells, fixed, {k: ends for k, (ends, _) in intervals.items()}
