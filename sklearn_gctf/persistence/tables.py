"""An aligned table as plain values, and back. The keys are the file format."""

from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.boxes.local import DenseBox, ListBox, LocalBox, SparseBox
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.encoders import fields
from sklearn_gctf.persistence.schemas import require

_OPTIONS = "unlisted", "lists_answers", "value_name", "duplicates"


def to_record(table: Dataset, schema: Schema) -> dict[str, Any]:
    """Take apart a table."""
    events = table.events
    return {
        "options": fields(table, _OPTIONS),
        "undirected": table.undirected.pairs,
        **_box_to_record(table.local, schema.links if table.name == schema.target else None),
        "weights": table.weights and (table.weights.cells, table.weights.values),
        "events": events and (events.cells, events.times, _unless_ones(events.values), events.weights),
    }


def _box_to_record(box: LocalBox, known_links: Array | None) -> dict[str, Any]:
    """Leave out cells that are just the known links, and values that are all 1."""
    if isinstance(box, DenseBox):
        return {"dense": box.values}
    listed = box.nonzeros if isinstance(box, SparseBox) else box
    return {
        "cells": None if links.are_listed(listed.cells, known_links, box.shape) else listed.cells,
        "values": _unless_ones(listed.values),
        "gaps": (box.hidden, [np.flatnonzero(~flags) for flags in box.present]) if isinstance(box, SparseBox) else None,
    }


def _box_from_record(record: dict[str, Any], layout: Layout) -> LocalBox:
    shape = layout.shape
    if (dense := record.get("dense")) is not None:
        require(dense.dtype.kind == "f" and dense.shape == shape and not np.isinf(dense).any(), "the rows")
        return DenseBox(dense)
    cells = record["cells"]
    if cells is None:
        require(layout.links is not None, "the rows")
        cells = links.listed_links(np.asarray(layout.links), shape)
    listed = _listed(shape, cells, record["values"])
    if record["gaps"] is None:
        return listed
    hidden, absent = record["gaps"]
    present = tuple(
        ~np.isin(np.arange(size, dtype=np.int64), entities) for size, entities in zip(shape, absent, strict=True)
    )
    return SparseBox(listed, _listed(shape, hidden, None).cells, present)


def _unless_ones(values: Array) -> Array | None:
    return None if (values == 1).all() else values


def from_record(name: str, record: dict[str, Any], schema: Schema) -> Dataset:
    """Put it together, and check that its parts agree."""
    layout = schema.layout(name)
    shape, events = layout.shape, None
    if record["events"] is not None:
        cells, times, values, weights = record["events"]
        values = _checked_values(shape, cells, values)
        times = _checked_values(shape, cells, times)
        weights = None if weights is None else _checked_values(shape, cells, weights)
        events = Events(shape, cells, times, values, weights, schema.timelines[name].clock)
    return Dataset(
        name,
        _box_from_record(record, layout),
        layout.axes,
        layout.modes,
        schema.labels_of(layout.modes),
        undirected=Undirected(record["undirected"]),
        weights=record["weights"] and _listed(shape, *record["weights"]),
        events=events,
        **{option: record["options"][option] for option in _OPTIONS},
    )


def _listed(shape: Shape, cells: Array, values: Array | None) -> ListBox:
    values = _checked_values(shape, cells, values)
    return ListBox(shape, *keys.in_order(shape, cells, values))


def _checked_values(shape: Shape, cells: Array, values: Array | None) -> Array:
    """Return a number for each of some cells; by default, 1."""
    require(cells.ndim == 2 and links.fit_in(cells, shape), "the rows")
    if values is None:
        return np.ones(cells.shape[1], np.float32)
    require(values.dtype.kind == "f" and values.shape == cells.shape[1:] and np.isfinite(values).all(), "the rows")
    return values
