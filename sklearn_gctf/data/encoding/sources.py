"""Turn a dataset into a row of attributes for each entity of one of its modes."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.preprocessing import normalize

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox, select
from sklearn_gctf.data.encoding import AttributeEncoder, Encoder, SimilarityEncoder
from sklearn_gctf.data.encoding.attributes import AttributeTable
from sklearn_gctf.data.encoding.similarity import Similarities
from sklearn_gctf.errors import Subject

KINDS = DESCRIPTION, TABLE, PATTERN, SHARED = "description", "table", "pattern", "shared"
_FULL, _WIDEST_FULL = 0.3, 4096  # a table with this share of non-zeros holds measurements, not tags


@dataclass(frozen=True, eq=False)
class Source:
    """A known factor that helps to build the rows of a mode, and how to extend it to new entities.

    Its kind is "description" for `Attributes` or a `Similarity`; "table" for an entity's slice of a side table;
    "pattern" for which cells of the target it has, as in who rated what; or "shared" for a constant, which gives all
    entities a row in common.
    """

    name: str
    kind: str
    dataset: str  # the user's
    mode: str
    encoder: Encoder | None = None  # of a table
    rows: Any = None  # of the fitted entities, an array or a sparse array, until the members hold them
    strength: float = 1.0  # divides its ridge

    def encode(self, boxes: Mapping[int, LocalBox], n_entities: int, width: int) -> tuple[Any, Array]:
        """Return the rows of the entities that some cells describe, and flags for which those are.

        `boxes` has the cells by the axis that the entities are on. A graph may have two.
        """
        subject, encoder = Subject.of(self.dataset), self.encoder
        if self.kind == SHARED:
            return np.ones((n_entities, 1)), np.ones(n_entities, bool)
        if not isinstance(encoder, SimilarityEncoder):
            boxes = {axis: boxes[axis] for axis in sorted(boxes)[:1]}
        flags = np.logical_or.reduce([np.zeros(n_entities, bool), *(b.summary.touched[n] for n, b in boxes.items())])
        is_dense = isinstance(encoder, AttributeEncoder) and not len(encoder.units)
        if not flags.any():
            return (np.empty if is_dense else scipy.sparse.csr_array)((0, width)), flags
        if isinstance(encoder, SimilarityEncoder):
            matrix = functools.reduce(lambda a, b: a.maximum(b), (slices(box, axis) for axis, box in boxes.items()))
            return encoder.encode(subject, Similarities(matrix[flags], None, None, True, is_fitted=False)), flags
        ((axis, box),) = boxes.items()
        if encoder is None:
            return unit_rows(slices(box, axis, as_flags=True)[flags]), flags
        return encoder.encode(subject, _table(box, axis, is_dense)), flags

    def with_rows(self, box: LocalBox, axis: int) -> "Source":
        """Encode the fitted entities. One without a cell gets the average row or, if rows are sparse, zeros."""
        rows, flags = self.encode({axis: box}, box.shape[axis], 1)
        if scipy.sparse.issparse(rows):
            return replace(self, rows=scipy.sparse.eye_array(len(flags), format="csr")[:, flags] @ rows)
        whole = np.tile(rows.mean(axis=0), (len(flags), 1))
        whole[flags] = rows
        return replace(self, rows=whole)


def of_table(name: str, dataset: str, mode: str, box: LocalBox, axis: int, has_cells: Array) -> Source:
    """Encode a side table as `Attributes` would: by ranks if it is full of numbers, and otherwise as tags."""
    summary, shape = box.summary, box.shape
    is_full = summary.n_links > _FULL * summary.n_spanned and not (box.links()[1] == 1).all()
    is_dense = len(shape) == 1 or (is_full and len(shape) == 2 and shape[1 - axis] <= _WIDEST_FULL)
    eligible = has_cells[summary.touched[axis]]
    encoder = AttributeEncoder.learn(
        Subject.of(dataset), _table(box, axis, is_dense), eligible if eligible.any() else None
    )
    return Source(name, TABLE, dataset, mode, encoder).with_rows(box, axis)


def of_graph(name: str, dataset: str, mode: str, box: LocalBox, has_cells: Array) -> Source:
    """Encode a table that has one mode twice as a `Similarity` would. A graph's edges are its similarities."""
    given = Similarities(slices(box, 0), None, None, lists_pairs=True)
    is_joined = given.matrix[has_cells][:, has_cells].max() > 0
    encoder = SimilarityEncoder.learn(Subject.of(dataset), given, has_cells if is_joined else None)
    return Source(name, TABLE, dataset, mode, encoder, encoder.encode(Subject.of(dataset), given))


def slices(box: LocalBox, axis: int, as_flags: bool = False) -> Any:
    """Add up each entity's links, or count its observed cells, by the entities of each other axis in turn."""
    cells, values = (box.to_list().cells, np.ones(box.summary.n_observed)) if as_flags else box.links()
    parts = [
        scipy.sparse.csr_array((values.astype(np.float64), (cells[axis], row)), (box.shape[axis], size))
        for other, (row, size) in enumerate(zip(cells, box.shape, strict=True))
        if other != axis
    ]
    return scipy.sparse.csr_array(scipy.sparse.hstack(parts))


def unit_rows(matrix: Any) -> Any:
    """Give each row of a sparse array a length of 1, unless it is empty."""
    return scipy.sparse.csr_array(normalize(matrix))


def _table(box: LocalBox, axis: int, is_dense: bool) -> AttributeTable:
    described = np.flatnonzero(box.summary.touched[axis])
    if is_dense:
        kept = select(box, [described if n == axis else None for n in range(len(box.shape))])
        values = pd.DataFrame(np.moveaxis(kept.to_dense().values, axis, 0).reshape(len(described), -1))
    else:
        values = slices(box, axis)[described]
    return AttributeTable(values, pd.RangeIndex(values.shape[1]), is_named=False)
