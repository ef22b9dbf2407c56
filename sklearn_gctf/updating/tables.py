"""Merge the new rows of a table with those that a fit holds."""

import math
from dataclasses import replace

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.boxes.local import DenseBox, ListBox, LocalBox, SparseBox, join_lists
from sklearn_gctf.data.boxes.weights import weights_at
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read.merging import merge_events
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.updating.batches import Batch
from sklearn_gctf.updating.events import add_events


def on_entities(table: Dataset, schema: Schema) -> Dataset:
    """Give a table the entities that have been added to a schema. It has no cell of theirs."""
    shape = schema.layout(table.name).shape
    moves = [np.arange(size, dtype=keys.INDEX) for size in table.shape]
    box = table.local if shape == table.shape else table.local.move(moves, shape)
    return replace(
        table,
        box=box.with_values(np.float64),
        labels=schema.labels_of(schema.modes[table.name]),
        weights=table.weights and replace(table.weights, shape=shape),
        events=table.events and replace(table.events, shape=shape),
    )


def add_rows(table: Dataset, batch: Batch) -> tuple[Dataset, int]:
    """Return a table with some more rows on its own entities, and the number of cells that those have changed."""
    new, stated = batch
    assert stated is not None
    box = _in_form_of(table, new)
    if isinstance(box, ListBox) and not new.is_long:
        stated = new.local.to_list()  # the zeros of a sparse array too
    stated = stated.with_values(np.float64)

    events = table.events
    if events is None or new.events is None:
        stated, weights = _merged_by_rule(table, new, stated)
        is_changed = (stated.values != box.lookup(stated.cells)) | (weights != weights_at(table.weights, stated.cells))
        n_changed = int(is_changed.sum())
    else:
        events, fresh = add_events(table, new.events)
        stated, weights = _merged_in_time(table, new, stated, events)
        n_changed = len(fresh.times) + int(np.isnan(box.lookup(stated.cells)).sum())

    all_weights = _overlaid(table.weights, replace(stated, values=weights))
    all_weights = all_weights.keep(all_weights.values != 1)
    merged = _with_cells(box, stated, new.local)
    n_changed = n_changed or int(merged.summary.n_observed != box.summary.n_observed)
    return replace(
        table, box=merged, weights=all_weights if len(all_weights.values) else None, events=events
    ), n_changed


def _in_form_of(table: Dataset, new: Dataset) -> ListBox | SparseBox:
    """List a table's cells. If it has no gaps, and the new rows leave out their zeros, leave out its own too."""
    box, summary = table.local, table.box.summary
    if isinstance(box, SparseBox):
        return box
    listed = box.to_list()
    if isinstance(new.box, SparseBox) and table.unlisted is None and summary.n_observed == summary.n_spanned:
        return SparseBox(listed.keep(listed.values != 0), listed.cells[:, :0], summary.touched)
    return listed


def _merged_by_rule(table: Dataset, new: Dataset, stated: ListBox) -> tuple[ListBox, Array]:
    """Merge some cells with their earlier values, and return their weights too. By default the later value stands."""
    earlier = (table.box.nonzeros if isinstance(table.box, SparseBox) else table.local).lookup(stated.cells)
    values, weights = stated.values, weights_at(new.weights, stated.cells)
    if new.duplicates == "sum":
        values = values + np.nan_to_num(earlier)
    elif new.duplicates == "max":
        values = np.fmax(values, earlier)
    elif new.duplicates == "mean":  # in which the earlier value is one row, of its cell's weight
        earlier_weights = weights_at(table.weights, stated.cells) * ~np.isnan(earlier)
        values = (values * weights + np.nan_to_num(earlier) * earlier_weights) / (weights + earlier_weights)
        if table.weights is not None or new.weights is not None:
            weights = weights + earlier_weights
    return replace(stated, values=values), weights


def _merged_in_time(table: Dataset, new: Dataset, stated: ListBox, events: Events) -> tuple[ListBox, Array]:
    """Merge all the events of the cells that some new rows are for, and return their weights too."""
    merged, of_rows = merge_events(table, events.take(events.are_at(stated.cells)))
    stated = _overlaid(stated, merged.with_values(np.float64))  # a mask may have stated zeros, which have no event
    of_new, of_earlier = _weights_beside_rows(new, stated.cells), _weights_beside_rows(table, stated.cells)
    return stated, weights_at(of_rows, stated.cells) * np.where(of_new == 1, of_earlier, of_new)


def _weights_beside_rows(table: Dataset, cells: Array) -> Array:
    """Return the part of some cells' weights that came as `cell_weights`, and not in a column of their events."""
    if table.weights is None or table.events is None:
        return np.ones(cells.shape[1])
    _, of_rows = merge_events(table, table.events.take(table.events.are_at(cells)))
    return weights_at(table.weights, cells) / weights_at(of_rows, cells)


def _overlaid(earlier: ListBox | None, later: ListBox) -> ListBox:
    """Join two lists of cells. One that is in both has its later value."""
    return later if earlier is None else join_lists(earlier.hide(later.cells), later)


def _with_cells(box: ListBox | SparseBox, stated: ListBox, new: LocalBox) -> ListBox | SparseBox:
    """Put some values in a box. In the slices that are new to it, all other cells are as they are in `new`."""
    if isinstance(box, ListBox):
        return _overlaid(box, stated)
    nonzeros = _overlaid(box.nonzeros, stated)
    present = tuple(before | now for before, now in zip(box.present, new.summary.touched, strict=True))
    if isinstance(new, ListBox | DenseBox):
        gaps = _cells_of_new_slices(box.present, present)
    else:
        gaps = new.hidden[:, np.nan_to_num(box.nonzeros.lookup(new.hidden)) == 0]  # a known link stays
    hidden = keys.union(box.shape, box.hidden, gaps)
    hidden = hidden[:, keys.locate(box.shape, stated.cells, hidden) < 0]
    return SparseBox(nonzeros.keep(nonzeros.values != 0), np.ascontiguousarray(hidden), present)


def _cells_of_new_slices(before: tuple[Array, ...], now: tuple[Array, ...]) -> Array:
    lists = [np.empty((len(now), 0), keys.INDEX)]
    for axis in range(len(now)):
        rows = [np.flatnonzero(flags & ~before[axis] if other == axis else flags) for other, flags in enumerate(now)]
        n_bytes = 32 * len(now) * math.prod(map(len, rows))
        limits.check_memory(n_bytes, "Listing the cells of the new entities", "Pass only their links, as a Table.")
        lists.append(np.reshape(np.meshgrid(*rows, indexing="ij"), (len(now), -1)))
    return np.hstack(lists)
