"""Copies of one fitted entity, each without some of its rows. They are new entities, so any signal can score them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.boxes.local import ListBox, SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.new_entities import NewEntities, NewRows
from sklearn_gctf.data.schema import Schema


class Slice(NamedTuple):
    """The cells of a table that have one entity on one axis."""

    table: Dataset
    axis: int
    entity: int
    rows: ListBox  # in the table's own box

    def copied(self, keeps: Array) -> Dataset:
        """Return a table with a copy of the entity for each row of flags, which say what it keeps of its rows."""
        table, n_copies = self.table, len(keeps)
        shape = (*table.shape[: self.axis], n_copies, *table.shape[self.axis + 1 :])
        rows = self._repeated(self.rows, shape, keeps)
        box: ListBox | SparseBox = rows
        if isinstance(table.box, SparseBox):
            hidden = ListBox(table.shape, table.box.hidden, np.ones(table.box.hidden.shape[1]))
            present = (*table.box.present[: self.axis], np.ones(n_copies, bool), *table.box.present[self.axis + 1 :])
            box = SparseBox(rows, self._repeated(hidden, shape, keeps).cells, present)
        weights = table.weights and self._repeated(table.weights, shape, keeps)
        events = table.events
        if events is not None:
            cells, places = self._repeated_cells(events.cells, keeps)
            its = events.take(places)
            events = Events.of_rows(shape, cells, its.times, its.values, its.weights, its.clock)
        return replace(table, box=box, weights=weights, events=events, labels=(None,) * table.ndim)

    def _repeated(self, listed: ListBox, shape: Shape, keeps: Array) -> ListBox:
        cells, places = self._repeated_cells(listed.cells, keeps)
        return ListBox(shape, *keys.in_order(shape, cells, listed.values[places].astype(np.float64)))

    def _repeated_cells(self, cells: Array, keeps: Array) -> tuple[Array, Array]:
        """Give each copy the entity's cells, less those of the rows that it lacks. Also return where each came from."""
        places = np.flatnonzero(cells[self.axis] == self.entity)
        rows = keys.locate(self.table.shape, self.rows.cells, cells[:, places])
        # A cell that is no row, such as a missing one, is at -1, which every copy keeps.
        copies, kept = np.nonzero(np.pad(keeps, [(0, 0), (0, 1)], constant_values=True)[:, rows])
        repeated = np.ascontiguousarray(cells[:, places[kept]])
        repeated[self.axis] = copies
        return repeated, places[kept]


@dataclass(frozen=True, eq=False)
class EntityRows:
    """All the rows of one entity of the target, numbered through its slices."""

    schema: Schema
    axis: int
    entity: int
    slices: Sequence[Slice]

    @classmethod
    def of(cls, schema: Schema, tables: Mapping[str, Dataset], axis: int, entity: int) -> "EntityRows":
        """Find them in every table, at either end of a link."""
        slices = []
        for name, table in tables.items():
            listed = table.box.nonzeros if isinstance(table.box, SparseBox) else table.local.to_list()
            undirected = schema.undirected if name == schema.target else table.undirected
            # Of two ends that mirror each other one is enough, and in the target it must be the asked one.
            mirrors = {pair[0] if name == schema.target and pair[1] == axis else pair[1] for pair in undirected}
            for its_axis, mode in enumerate(table.modes):
                is_there = mode == schema.target_modes[axis] and table.box.summary.touched[its_axis][entity]
                if is_there and its_axis not in mirrors:
                    slices.append(Slice(table, its_axis, entity, listed.keep(listed.cells[its_axis] == entity)))
        return cls(schema, axis, entity, slices)

    @property
    def n_rows(self) -> int:
        """How many there are."""
        return sum(len(one.rows.values) for one in self.slices)

    def row(self, number: int) -> tuple[str, tuple[int, ...]]:
        """Return the dataset and the cell of one row."""
        for one in self.slices:
            if number < len(one.rows.values):
                return one.table.name, tuple(one.rows.cells[:, number].tolist())
            number -= len(one.rows.values)
        raise IndexError(number)

    def copies(self, keeps: Array) -> NewEntities:
        """Return a copy for each row of flags. They have the entity's label, and so its descriptions."""
        mode, axes = self.schema.folded_axes(self.axis)
        ends = np.cumsum([len(one.rows.values) for one in self.slices])
        by_slice = zip(self.slices, np.split(keeps, ends[:-1], axis=1), strict=True)
        parts = {(one.table.name, one.axis): one.copied(its_keeps) for one, its_keeps in by_slice}
        labels = self.schema.entities[mode].labels.take(np.full(len(keeps), self.entity, np.int64))
        rows = NewRows(mode, axes, Entities(labels, is_labelled=True), parts, np.dtype(np.float64))
        return NewEntities(self.schema, {mode: rows}, {}, None)
