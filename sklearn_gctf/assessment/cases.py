"""Read the rows of a test, and those of rivals, against the entities of a fit."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.labels.ids import positions_in, sorted_union
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.read import columns, tabular
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.errors import InputError, InputTypeError, Subject


class Cases(NamedTuple):
    """Some rows. An entity that the fit never saw has a position past those that it did."""

    cells: Array
    values: Array
    times: Array | None = None

    def keep(self, flags: Array) -> "Cases":
        """Keep the flagged rows."""
        return Cases(self.cells[:, flags], self.values[flags], None if self.times is None else self.times[flags])


def check_table(subject: Subject, given: Any) -> None:
    """Refuse what is no table in memory."""
    if not (isinstance(given, Table) or tabular.is_frame(given)):
        raise InputTypeError(f"{subject} must be a Table or a frame, not a {type(given).__name__}.", about=subject)
    reading.check_local({str(subject.dataset): given}, "`evaluate`", "Compute it first, or a sample of it.")


def other_numbers(frame: Any, layout: Layout) -> list[Any]:
    """List the numeric columns of a frame that are no ids."""
    ids = layout.locator.id_columns(frame)
    others = [column for column in tabular.column_names(frame) if column not in ids]
    table = columns.take_columns(Subject.of(layout.dataset), frame, others) if others else pd.DataFrame()
    return [column for column in others if pd.api.types.is_numeric_dtype(table[column])]


class Reader:
    """Gives every table the same position for a label, whether or not the fit saw it."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._unseen = dict.fromkeys(layout.modes, pd.Index([], object))

    @property
    def shape(self) -> Shape:
        """The size of each axis, with the unseen entities that have been read so far."""
        return tuple(
            size + len(self._unseen[mode]) for size, mode in zip(self._layout.shape, self._layout.modes, strict=True)
        )

    def read(self, subject: Subject, given: Any, value: Any) -> Cases:
        """Read a Table or a frame, less the rows that have no value or no weight."""
        layout = self._layout
        frame, weight, time = (
            (given.frame, given.weight, given.time) if isinstance(given, Table) else (given, None, None)
        )
        id_columns = layout.locator.id_columns(given)
        rows = columns.read_rows(subject, frame, id_columns, value, weight, time)
        if rows.doubt:
            warnings.warn(rows.doubt, stacklevel=3)
        if np.isinf(rows.values).any():
            raise InputError(
                f"{subject} has an infinite {quoted([value])}.", "Correct it, or drop its row.", about=subject
            )
        cells = np.empty((len(id_columns), len(rows.values)), keys.INDEX)
        for axis, (column, codes, ids) in enumerate(zip(id_columns, rows.codes, rows.ids, strict=True)):
            cells[axis] = self._positions(subject.in_column(column), axis, ids)[codes]
        is_counted = ~np.isnan(rows.values) & (rows.weights is None or rows.weights > 0)
        return Cases(cells, rows.values.astype(np.float64), rows.times).keep(is_counted)

    def _positions(self, subject: Subject, axis: int, ids: pd.Index) -> Array:
        entities, mode = self._layout.entities[axis], self._layout.modes[axis]
        positions = entities.find(subject, ids, "", unknown="average")
        unseen = ids[positions < 0].astype(object)
        if len(unseen):
            added = sorted_union([unseen[positions_in(self._unseen[mode], unseen) < 0]]).astype(object)
            self._unseen[mode] = pd.Index([*self._unseen[mode], *added], object, tupleize_cols=False)
            positions[positions < 0] = len(entities) + positions_in(self._unseen[mode], unseen)
        return positions

    def name(self, cell: Array) -> str:
        """Name a cell by its labels, for a message."""
        labels = []
        for entities, mode, position in zip(self._layout.entities, self._layout.modes, cell.tolist(), strict=True):
            is_fitted = position < len(entities)
            index, place = (entities.labels, position) if is_fitted else (self._unseen[mode], position - len(entities))
            labels += index[place : place + 1].tolist()
        return str(tuple(labels))
