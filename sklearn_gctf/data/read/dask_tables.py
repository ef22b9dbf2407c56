"""Read a Table over a Dask frame.

The frame is computed once, since another time it might give other rows. Its labels are gathered and its rows
encoded, and Dask's shuffle sorts them into ranges of one axis, so that a piece has all the rows of its cells and
whole slices of the box, zeros included.
"""

import functools
import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._extras import require
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset, Masking
from sklearn_gctf.data.labels.ids import merge_labels, positions_in, sorted_union
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece
from sklearn_gctf.data.read import columns, local, masks
from sklearn_gctf.data.read.labelled_masks import matching_mask_axes
from sklearn_gctf.data.read.table import Table, encode_cells, is_distributed, merged_weighted_rows
from sklearn_gctf.errors import InputError, InputWarning, Subject

dd = require("dask.dataframe", "dask", "A Table over a Dask frame")

_ROWS_A_PIECE = 2**22


@dataclass(frozen=True)
class _Columns:
    """How to read the partitions of a Table, in the order of the dataset's axes."""

    name: str
    ids: tuple[Any, ...]
    value: Any
    weight: Any = None


def _read(partition: Any, number: int, reader: _Columns) -> columns.Rows:
    rows = columns.read_rows(
        Subject(f'"{reader.name}", in partition {number}', reader.name),
        partition,
        reader.ids,
        reader.value,
        reader.weight,
    )
    return rows._replace(codes=[codes.astype(keys.INDEX) for codes in rows.codes])


@dataclass(frozen=True)
class _Census:
    """The ids of each column, with their numbers of rows."""

    ids: list[pd.Index]
    counts: list[Array]
    dtype: np.dtype
    doubt: InputWarning | None


@dataclass(frozen=True)
class _Layout:
    """What every piece needs to know. `dataset` has the names and labels, and no cells."""

    dataset: Dataset
    axis: int
    dtype: np.dtype
    rules: list[str]  # for repeats in the Table, then in its mask if that is a Table
    symmetric: list[bool]  # likewise
    mask: Any  # any other mask
    has_weights: bool  # in a column of the Table
    cell_weights: Any

    @property
    def is_ordered(self) -> bool:
        return bool({"sum", "mean", "last"}.intersection(self.rules))


def read_table(name: str, table: Table, mask: Any, weights: Any = None) -> Dataset:
    """Read a Table over a Dask frame, with its mask and cell weights."""
    if isinstance(weights, Table) or is_distributed(weights):
        raise InputError(
            f'"{name}" is distributed, so join its cell weights to its frame, and pass Table(weight=...).', dataset=name
        )
    axes, tables = tuple(map(str, table.modes)), [table]
    readers = [_Columns(name, tuple(table.modes), table.value, table.weight)]
    if isinstance(mask, Table):
        order = matching_mask_axes(Subject.of(name, "The mask of"), axes, tuple(map(str, mask.modes)), is_long=True)
        readers.append(_Columns(f"mask of {name}", tuple(list(mask.modes)[n] for n in np.argsort(order)), mask.value))
        if mask.symmetric and len(symmetry.same_mode_pairs(list(table.modes.values()))) != 1:
            raise InputError(
                f'The mask of "{name}" is symmetric, so map the same two columns of "{name}" to one mode.', dataset=name
            )
        tables, mask = [table, mask], None
    elif mask is not None and not isinstance(mask, str):
        local.check_long_mask(name, axes, mask)
    partitions = [_partitions(own.frame, reader) for own, reader in zip(tables, readers, strict=True)]
    censuses = [cluster.reduce(_merge_censuses, [cluster.task(_census, rows) for rows in own]) for own in partitions]
    for doubt in filter(None, (census.doubt for census in censuses)):
        warnings.warn(doubt, stacklevel=2)
    n_rows = [int(census.counts[0].sum()) for census in censuses]
    labels = table.labels_of(name, censuses[0].ids, n_rows[0])
    if len(tables) > 1:
        listed = table.labels_of(readers[1].name, censuses[1].ids, n_rows[1])
        labels = [
            merge_labels(mode, {name: own, readers[1].name: other})
            for mode, own, other in zip(table.modes.values(), labels, listed, strict=True)
        ]
    shape, no_cells = tuple(map(len, labels)), np.empty((len(labels), 0), keys.INDEX)
    dataset = table.dataset_of(name, labels)
    if not sum(n_rows):
        return dataset

    axis, cuts = _cuts(labels, censuses)
    symmetric = [table.symmetric or own.symmetric for own in tables]
    layout = _Layout(
        dataset,
        axis,
        censuses[0].dtype,
        [own.duplicates for own in tables],
        symmetric,
        mask,
        table.weight is not None,
        weights,
    )
    shared = cluster.constant(layout)
    encoded = [
        cluster.task(_encode, rows, number, shared, source)
        for source, own in enumerate(partitions)
        for number, rows in enumerate(own)
    ]
    meta = _as_frame(layout, no_cells, np.empty(0), None, 0, 0)
    frame = dd.from_delayed(encoded, meta, verify_meta=False)
    shuffled = frame.set_index(f"axis{axis}", divisions=[*cuts[:-1], cuts[-1] - 1]).to_delayed()
    tasks = [
        cluster.task(_assemble, rows, shared, start, stop)
        for rows, (start, stop) in zip(shuffled, itertools.pairwise(cuts), strict=True)
    ]
    box = PartitionedBox.of(tasks, shape, sum(n_rows))
    if mask is None or (masking := local.observe(dataset, mask).masking) is None:
        return replace(dataset, box=box)
    return replace(dataset, box=box, masking=Masking(box, functools.partial(_masked_again, masking.apply, dataset)))


def _masked_again(apply: Callable[[Dataset], Dataset], empty: Dataset, dataset: Dataset) -> Dataset:
    """Apply a mask to pieces that have gained slices. `empty` has the names, and no cells to send along."""
    box = dataset.box
    assert isinstance(box, PartitionedBox)
    return replace(dataset, box=box.mapped(_masked_piece, (apply, empty, _taken(dataset.labels, box.places))))


def _masked_piece(piece: Piece, masking: tuple[Callable[[Dataset], Dataset], Dataset, Sequence[pd.Index]]) -> Piece:
    apply, empty, labels = masking
    return replace(piece, box=apply(replace(empty, box=piece.box, labels=_taken(labels, piece.rows))).local)


def _taken(labels: Sequence[Any], rows: Sequence[Array | None]) -> tuple[pd.Index, ...]:
    return tuple(own if at is None else own.take(at) for own, at in zip(labels, rows, strict=True))


def _partitions(frame: Any, reader: _Columns) -> list[Any]:
    """Read each partition, and keep its rows."""
    shared, wanted = (
        cluster.constant(reader),
        [*reader.ids, *dict.fromkeys(n for n in (reader.value, reader.weight) if n is not None)],
    )
    columns.check_columns(Subject.of(reader.name), frame, wanted)
    if not is_distributed(frame):
        return [cluster.constant(_read(frame, 0, reader))]
    frames = frame[[column for column in wanted if column in frame.columns]].to_delayed()
    return cluster.keep([cluster.task(_read, own, number, shared) for number, own in enumerate(frames)])


def _census(rows: columns.Rows) -> _Census:
    counts = [np.bincount(codes, minlength=len(ids)) for codes, ids in zip(rows.codes, rows.ids, strict=True)]
    return _Census(rows.ids, counts, rows.values.dtype if len(rows.values) else np.dtype(np.float32), rows.doubt)


def _counts_on(labels: pd.Index, censuses: Sequence[_Census], axis: int) -> Array:
    return np.sum([np.bincount(positions_in(labels, c.ids[axis]), c.counts[axis], len(labels)) for c in censuses], 0)


def _merge_censuses(*censuses: _Census) -> _Census:
    ids = [sorted_union(indexes) for indexes in zip(*(census.ids for census in censuses), strict=True)]
    counts = [_counts_on(labels, censuses, axis) for axis, labels in enumerate(ids)]
    doubt = max((census.doubt for census in censuses if census.doubt), key=str, default=None)
    return _Census(ids, counts, np.result_type(*(census.dtype for census in censuses)), doubt)


def _cuts(labels: Sequence[pd.Index], censuses: Sequence[_Census]) -> tuple[int, list[int]]:
    """Choose an axis, and ranges of it with about as many rows each."""
    counts = [_counts_on(own, censuses, axis) for axis, own in enumerate(labels)]
    n_rows, n_threads = counts[0].sum(), cluster.n_threads()
    n_pieces = n_threads * int(np.ceil(n_rows / _ROWS_A_PIECE / n_threads))
    # A slice is never split, so an axis must have no slice that outweighs a piece. Then the longest is best:
    # each row of its factor comes back from one piece only.
    axis = min(range(len(labels)), key=lambda n: (max(counts[n].max(), n_rows / n_pieces / 4), -len(labels[n])))
    starts = np.searchsorted(np.cumsum(counts[axis]), np.arange(1, n_pieces) * n_rows / n_pieces, side="right")
    return axis, sorted({0, *starts.tolist(), len(labels[axis])})


def _as_frame(
    layout: _Layout, cells: Array, values: Array, weights: Array | None, source: int, number: int
) -> pd.DataFrame:
    frame = {f"axis{axis}": row for axis, row in enumerate(cells)} | {"value": values.astype(layout.dtype, copy=False)}
    if layout.has_weights:
        frame["weight"] = np.ones(len(values)) if weights is None else weights
    if len(layout.rules) > 1:
        frame["source"] = np.full(len(values), source, np.int8)
    if layout.is_ordered:
        frame["order"] = (number << 40) + np.arange(len(values), dtype=np.int64)
    return pd.DataFrame(frame, copy=False)


def _encode(rows: columns.Rows, number: int, layout: _Layout, source: int) -> pd.DataFrame:
    cells, values, weights = encode_cells(
        replace(layout.dataset, undirected=Undirected.declared(layout.dataset.modes, layout.symmetric[source])), rows
    )
    if cells.min(initial=0) < 0:
        raise InputError(
            f'Partition {number} of "{layout.dataset.name}" was lost, and gave other rows when it was computed again.',
            "Seed whatever draws them at random, or write the frame to Parquet first.",
            dataset=layout.dataset.name,
        )
    return _as_frame(layout, cells, values, weights, source, number)


def _assemble(frame: pd.DataFrame, layout: _Layout, start: int, stop: int) -> Piece:
    whole, axis = layout.dataset, layout.axis
    labels = tuple(own[start:stop] if n == axis and own is not None else own for n, own in enumerate(whole.labels))
    shape = tuple(stop - start if n == axis else size for n, size in enumerate(whole.shape))
    dataset, frame = replace(whole, labels=labels), frame.sort_values("order") if layout.is_ordered else frame
    boxes = []
    for source, rule in enumerate(layout.rules):
        rows = frame[frame["source"].to_numpy() == source] if len(layout.rules) > 1 else frame
        cells = np.array([rows.index - start if n == axis else rows[f"axis{n}"] for n in range(len(shape))], keys.INDEX)
        named = replace(
            dataset,
            name="mask of " * source + whole.name,
            undirected=Undirected.declared(layout.dataset.modes, layout.symmetric[source]),
        )
        weights = rows["weight"].to_numpy() if layout.has_weights and not source else None
        boxes.append(
            merged_weighted_rows(named, shape, cells, rows["value"].to_numpy(layout.dtype, copy=True), weights, rule)
        )
    mask = layout.mask
    if len(boxes) > 1:
        mask = boxes[1][0].keep(
            masks.as_flags(Subject.of(whole.name, "The mask of"), np.nan_to_num(boxes[1][0].values))
        )
    corner = tuple(start if n == axis else 0 for n in range(len(shape)))
    dataset = local.observe(replace(dataset, box=boxes[0][0], weights=boxes[0][1]), mask, layout.cell_weights)
    return Piece(dataset.local, corner, dataset.masking.box if dataset.masking else None, dataset.weights)
