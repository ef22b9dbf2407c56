"""What side data says of fitted entities or of new ones: the rows of a source, and the slices of a term."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import SparseBox
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, as_matrix, stored
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import as_box, sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.known import Known, described_rows, known_factor, mean_slice
from sklearn_gctf.data.new_entities.one_mode import NewRows
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence import encoders, records
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem

_SOURCE = "name", "kind", "dataset", "mode", "strength"  # the keys are the file format


@dataclass(frozen=True, eq=False)
class Described:
    """A source, with the rows of the fitted entities."""

    source: Source
    known: Known

    @classmethod
    def of(cls, source: Source, problem: Problem) -> "Described":
        """Take a source's rows, as the one copy that all float32 signals share."""

        def convert() -> Known:
            return known_factor(Dataset.unnamed(source.name, as_box(source.rows))).astype(np.float32)

        return cls(replace(source, rows=None), problem.shared((source.name, np.dtype(np.float32)), convert))

    @property
    def rows(self) -> Any:
        """Those rows, as an array or a sparse array."""
        return as_matrix(self.known)

    def rows_of_new(self, rows: NewRows, schema: Schema) -> Any:
        """Return the same for new entities."""
        places = rows.entities.places_in(schema.entities[rows.mode])
        known = source_rows(self.source, rows, self.known, places, mean_slice)
        return as_matrix(known.astype(np.float32))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"source": source_to_record(self.source), "known": records.known_to_record(self.known)}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Described":
        """Put it together."""
        source, known = source_from_record(record["source"], schema), records.known_from_record(record["known"])
        has_rows = len(known.shape) == 2 and known.shape[0] == len(schema.entities[source.mode])
        require(has_rows and np.isfinite(stored(known)).all(), "the sources")
        return cls(source, known)


def side_sources(problem: Problem, mode: str) -> list[Source]:
    """List the sources that side data gives one mode."""
    target = problem.schema.target
    return [source for source in problem.roles.sources if source.mode == mode and source.dataset != target]


def source_named(problem: Problem, name: str) -> Source:
    """Find a source by its name."""
    return next(source for source in problem.roles.sources if source.name == name)


def datasets_of(described: Sequence[Described]) -> list[str]:
    """List the distinct datasets of some sources."""
    return list(dict.fromkeys(of_source.source.dataset for of_source in described))


def source_rows(
    source: Source, rows: NewRows, fitted: Known, places: Array, mean: Callable[[Known, int], Known]
) -> Known:
    """Encode new entities as the fit did. A fitted one that the new data does not describe keeps its row."""
    if source.kind == sources.DESCRIPTION:
        return described_rows(rows.parts.get((source.dataset, 0)), fitted, places, mean)
    boxes = {axis: part.local for axis, part in rows.parts_of(source.dataset).items()}
    shape = len(places), fitted.shape[1]
    encoded_rows, is_described = source.encode(boxes, *shape)
    box = as_box(encoded_rows).move([np.flatnonzero(is_described), None], shape)
    return described_rows(Dataset.unnamed(source.name, box), fitted, places, mean)


def term_slices(term: Term, rows: NewRows, axis: int, fitted: SparseFactor, places: Array) -> SparseBox:
    """Return a term for the new entities of one axis. A fitted one that the new data lacks keeps its slice."""
    shape = (*fitted.shape[:axis], len(places), *fitted.shape[axis + 1 :])
    part = rows.parts.get((term.dataset, axis))
    if part is None:
        cells, values = np.empty((len(shape), 0), keys.INDEX), np.empty(0)
        keeps_slice = places >= 0
    else:
        cells, values = term.of(part.local).links()
        keeps_slice = (places >= 0) & ~part.box.summary.touched[axis]
    keeping = np.flatnonzero(keeps_slice)
    kept = fitted.take(places[keeping], axis)
    kept.cells[axis] = keeping[kept.cells[axis]]
    return SparseBox.of(shape, *keys.in_order(shape, np.hstack([cells, kept.cells]), np.append(values, kept.values)))


def source_to_record(source: Source) -> tuple[dict[str, Any], Any]:
    """Take a source apart, less its rows."""
    return encoders.fields(source, _SOURCE), source.encoder and encoders.to_record(source.encoder)


def source_from_record(record: tuple[dict[str, Any], Any], schema: Schema) -> Source:
    """Put it together."""
    plain, encoder = record
    source = Source(**plain, encoder=encoder and encoders.from_record(encoder))
    require(source.kind in sources.KINDS and source.mode in schema.modes[source.dataset], "the sources")
    return source
