"""A member as plain values, and back. It leaves out what the predictor's schema holds: labels, and the links."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.boxes.sparse_factor import stored
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import as_box, sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.known import Known, known_factor
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence import encoders, records
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.signals.described import source_from_record, source_to_record
from sklearn_gctf.signals.factors.members import borrowed_entities

# The keys are the file format.
_TERM = "name", "dataset", "axes", "counts_zeros", "knots"


def member_to_record(schema: Schema, fitted: Fitted, roles: Roles) -> dict[str, Any]:
    """Take apart a member's model, and the way that side data becomes its known factors."""
    record = records.to_record(fitted)
    del record["links"]
    record["entities"] = {mode: parts for mode, parts in record["entities"].items() if mode not in _modes_of(record)}
    for name, role in roles.known.items():
        if _repeats_links(schema, role, fitted.known[name]):
            record["known"][name] = None
    return {
        "fitted": record,
        "sources": list(map(source_to_record, roles.sources)),
        "terms": [encoders.fields(term, _TERM) for term in roles.terms],
    }


def member_from_record(schema: Schema, record: dict[str, Any]) -> tuple[Fitted, Roles]:
    """Put them together, and check that they fit the schema."""
    roles = Roles(
        tuple(source_from_record(source, schema) for source in record["sources"]),
        tuple(Term(**plain) for plain in record["terms"]),
    )
    require(all(len(term.axes) == len(schema.modes[term.dataset]) for term in roles.terms), "the terms")

    of_model = record["fitted"]
    require(of_model["known"].keys() == roles.known.keys(), "the known factors")
    dtype = next(iter(of_model["factors"].values())).dtype
    known = {
        name: _built_from_links(schema, roles.known[name], dtype) if factor is None else factor
        for name, factor in of_model["known"].items()
    }
    borrowed = borrowed_entities(schema, _modes_of(of_model))
    fitted = records.from_record(of_model | {"known": known, "links": schema.links}, borrowed)
    require(fitted.schema.target == schema.target and fitted.schema.target_modes == schema.target_modes, "the members")
    return fitted, replace(roles, coupled=fitted.model.datasets[1:])


def _modes_of(record: dict[str, Any]) -> list[str]:
    """List the modes of the datasets that have an equation in a model's record."""
    model = record["model"]
    return [mode for dataset, _, _ in model["equations"] for mode in model["modes"][dataset]]


def _repeats_links(schema: Schema, role: Source | Term, factor: Known) -> bool:
    """Tell whether a known factor only flags the target's known links, as who rated what does, or reversed links."""
    if role.dataset != schema.target or schema.links is None:
        return False
    # In a tensor, a pattern holds sums over the cells, which are far fewer than they.
    if isinstance(role, Source) and (role.kind != sources.PATTERN or len(schema.target_modes) > 2):
        return False
    # One set of cells lies within the other, so they are the same if they are as many.
    return np.count_nonzero(stored(factor)) == listed_links(schema.links, schema.layout().shape).shape[1]


def _built_from_links(schema: Schema, role: Source | Term, dtype: np.dtype) -> Known:
    """Build such a known factor again, once for all the members."""
    require(role.dataset == schema.target, "the known factors")
    assert schema.links is not None
    factor = schema.built_from_links.get((role.name, dtype))
    if factor is None:
        shape = schema.layout().shape
        cells = listed_links(schema.links, shape)
        links = ListBox(shape, cells, np.ones(cells.shape[1]))
        if isinstance(role, Source):
            box = as_box(role.with_rows(links, schema.target_modes.index(role.mode)).rows)
        else:
            box = role.of(links)
        factor = known_factor(Dataset.unnamed(role.name, box)).astype(dtype)
        schema.built_from_links[role.name, dtype] = factor
    return factor
