"""An aligned table as plain values, and back. The keys are the file format."""

from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.boxes.local import ListBox, SparseBox
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.encoders import fields
from sklearn_gctf.persistence.schemas import require

_OPTIONS = "unlisted", "lists_answers", "value_name", "duplicates"


def to_record(table: Dataset, schema: Schema) -> dict[str, Any]:
    """Take apart a table whose cells are listed. The target's known links, and values that are all 1, are left out."""
    box, events = table.local, table.events
    listed = box.nonzeros if isinstance(box, SparseBox) else box.to_list()
    repeats_links = table.name == schema.target and links.are_listed(listed.cells, schema.links, table.shape)
    return {
        "options": fields(table, _OPTIONS),
        "undirected": table.undirected.pairs,
        "cells": None if repeats_links else listed.cells,
        "values": _unless_ones(listed.values),
        "gaps": (box.hidden, [np.flatnonzero(~flags) for flags in box.present]) if isinstance(box, SparseBox) else None,
        "weights": table.weights and (table.weights.cells, table.weights.values),
        "events": events and (events.cells, events.times, _unless_ones(events.values), events.weights),
    }


def _unless_ones(values: Array) -> Array | None:
    return None if (values == 1).all() else values


def from_record(name: str, record: dict[str, Any], schema: Schema) -> Dataset:
    """Put it together, and check that its parts agree."""
    layout = schema.layout(name)
    shape, cells = layout.shape, record["cells"]
    if cells is None:
        require(layout.links is not None, "the rows")
        cells = links.listed_links(np.asarray(layout.links), shape)
    listed = _listed(shape, cells, record["values"])
    box: ListBox | SparseBox = listed
    if record["gaps"] is not None:
        hidden, absent = record["gaps"]
        present = tuple(~np.isin(np.arange(size), entities) for size, entities in zip(shape, absent, strict=True))
        box = SparseBox(listed, _listed(shape, hidden, None).cells, present)

    events = None
    if record["events"] is not None:
        cells, times, values, weights = record["events"]
        values = _checked_values(shape, cells, values)
        times = _checked_values(shape, cells, times)
        weights = None if weights is None else _checked_values(shape, cells, weights)
        events = Events(shape, cells, times, values, weights, schema.timelines[name].clock)
    return Dataset(
        name,
        box,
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
