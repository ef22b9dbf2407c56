"""A `Schema` as plain values, and back. Nothing read is trusted: kernels index by its shapes."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.events import CLOCKS
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.timeline import Timeline
from sklearn_gctf.persistence import encoders


def require(holds: Any, what: str) -> None:
    """Refuse a part of a file that is not as it must be."""
    if not holds:
        raise ValueError(f"{what} do not fit the model")


def to_record(schema: Schema) -> dict[str, Any]:
    """Take a schema apart. The keys are the file format."""
    return {
        "target": schema.target,
        "modes": schema.modes,
        "axes": schema.axes,
        "known": schema.known,
        "column_names": schema.column_names,
        "entities": {
            mode: (entities.labels, entities.is_labelled, entities.is_merged)
            for mode, entities in schema.entities.items()
        },
        "encoders": {name: encoders.to_record(encoder) for name, encoder in schema.encoders.items()},
        "links": schema.links,
        "undirected": schema.undirected.pairs,
        "took_masks": schema.took_masks,
        "unused": schema.unused,
        "timelines": {name: tuple(timeline) for name, timeline in schema.timelines.items()},
        "horizon": schema.horizon,
        "repeats": schema.repeats,
        "ordered": schema.ordered,
        "value_name": schema.value_name,
        "lists_answers": schema.lists_answers,
    }


def from_record(record: dict[str, Any], borrowed: Mapping[str, Entities] | None = None) -> Schema:
    """Put a schema together, and check that its parts agree. The record may lack the `borrowed` entities."""
    rebuilt: dict[str, Any] = {
        "entities": {**(borrowed or {}), **{mode: Entities(*parts) for mode, parts in record["entities"].items()}},
        "encoders": {name: encoders.from_record(encoder) for name, encoder in record["encoders"].items()},
        "undirected": Undirected(record["undirected"]),
        "timelines": {name: Timeline(*parts) for name, parts in record.get("timelines", {}).items()},
    }
    schema = Schema(**record | rebuilt)
    _check(schema)
    return schema


def _check(schema: Schema) -> None:
    require(schema.target in schema.axes and set(schema.modes) == {*schema.axes, *schema.known}, "the datasets")
    require(all(isinstance(entities.labels, pd.Index) for entities in schema.entities.values()), "the labels")
    require(isinstance(schema.unused, tuple) and all(isinstance(name, str) for name in schema.unused), "the names")
    for dataset, modes in schema.modes.items():
        require(set(modes) <= set(schema.entities), "the modes")
        names = [name for aliases in schema.aliases(dataset) for name in aliases]
        require(all(isinstance(name, str) for name in names), "the names of axes")
    for dataset, encoder in schema.encoders.items():
        _, column_mode = schema.modes[dataset]
        require(len(schema.entities[column_mode]) == len(encoder.attribute_names), "the encodings")
    require(schema.links is None or links.fit_in(schema.links, schema.layout().shape), "the links")
    for dataset, (clock, first, now) in schema.timelines.items():
        require(dataset in schema.axes and clock in CLOCKS and -math.inf < first <= now < math.inf, "the times")
    require(isinstance(schema.repeats, bool) and set(schema.ordered) <= set(schema.target_modes), "the times")
    pairs = schema.undirected.pairs
    is_possible = set(pairs) <= set(symmetry.same_mode_pairs(schema.target_modes))
    require(isinstance(pairs, tuple) and is_possible, "the undirected axes")
