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
from sklearn_gctf.data.boxes.events import ORDER, Events
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset, Masking
from sklearn_gctf.data.labels.ids import merge_labels, positions_in, sorted_union
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece
from sklearn_gctf.data.read import columns, local, masks
from sklearn_gctf.data.read.labelled_masks import matching_mask_axes
from sklearn_gctf.data.read.merging import merge_events, merge_weighted_rows
from sklearn_gctf.data.read.table import Table, encode_cells, is_distributed
from sklearn_gctf.errors import InputError, InputWarning, Subject

dd = require("dask.dataframe", "dask", "A Table over a Dask frame")

_ROWS_A_PIECE = 2**22
_FROM_MASK = 1  # the source of a row of the mask; that of the Table's own is 0


@dataclass(frozen=True)
class _Columns:
    """How to read the partitions of a Table, in the order of the dataset's axes."""

    name: str
    ids: tuple[Any, ...]
    value: Any
    weight: Any = None
    time: Any = None


def _read(partition: Any, number: int, reader: _Columns) -> columns.Rows:
    rows = columns.read_rows(
        Subject(f'"{reader.name}", in partition {number}', reader.name),
        partition,
        reader.ids,
        reader.value,
        reader.weight,
        reader.time,
    )
    return rows._replace(codes=[codes.astype(keys.INDEX) for codes in rows.codes])


@dataclass(frozen=True)
class _Census:
    """The ids of each column, with their numbers of rows."""

    ids: list[pd.Index]
    counts: list[Array]
    dtype: np.dtype
    doubt: InputWarning | None
    clocks: frozenset[str]  # of the partitions that have times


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
    clock: str | None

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
    time = table.time if table.order is None else table.order
    readers = [_Columns(name, tuple(table.modes), table.value, table.weight, time)]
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
    partitions = [_partitions(source_table.frame, reader) for source_table, reader in zip(tables, readers, strict=True)]
    censuses = [
        cluster.reduce(_merge_censuses, [cluster.task(_census, rows) for rows in of_table]) for of_table in partitions
    ]
    for doubt in filter(None, (census.doubt for census in censuses)):
        warnings.warn(doubt, stacklevel=2)
    n_rows = [int(census.counts[0].sum()) for census in censuses]
    labels = table.labels_of(name, censuses[0].ids, n_rows[0])
    if len(tables) > 1:
        listed = table.labels_of(readers[1].name, censuses[1].ids, n_rows[1])
        labels = [
            merge_labels(mode, {name: of_table, readers[1].name: other})
            for mode, of_table, other in zip(table.modes.values(), labels, listed, strict=True)
        ]
    shape, no_cells = tuple(map(len, labels)), np.empty((len(labels), 0), keys.INDEX)
    dataset = table.dataset_of(name, labels)
    if not sum(n_rows):
        return dataset

    clock = _clock_of(name, table, censuses[0])
    # An entity's steps can only be counted where all its rows are.
    axis, cuts = _cuts(labels, censuses, [0] if clock == ORDER else range(len(labels)))
    symmetric = [table.symmetric or source_table.symmetric for source_table in tables]
    layout = _Layout(
        dataset,
        axis,
        censuses[0].dtype,
        [source_table.duplicates for source_table in tables],
        symmetric,
        mask,
        table.weight is not None,
        weights,
        clock,
    )
    shared = cluster.constant(layout)
    encoded = [
        cluster.task(_encode, rows, number, shared, source)
        for source, of_table in enumerate(partitions)
        for number, rows in enumerate(of_table)
    ]
    meta = _as_frame(layout, no_cells, np.empty(0), None, None, 0, 0)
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


def _clock_of(name: str, table: Table, census: _Census) -> str | None:
    if len(census.clocks) > 1:
        raise InputError(
            f'The times of "{name}" are {" in some partitions, and in others ".join(sorted(census.clocks))}.',
            "Write them all alike.",
            dataset=name,
            option="time",
        )
    return ORDER if table.order is not None else next(iter(census.clocks), None)


def _masked_again(apply: Callable[[Dataset], Dataset], empty: Dataset, dataset: Dataset) -> Dataset:
    """Apply a mask to pieces that have gained slices. `empty` has the names, and no cells to send along."""
    box = dataset.box
    assert isinstance(box, PartitionedBox)
    return replace(dataset, box=box.mapped(_masked_piece, (apply, empty, _taken(dataset.labels, box.places))))


def _masked_piece(piece: Piece, masking: tuple[Callable[[Dataset], Dataset], Dataset, Sequence[pd.Index]]) -> Piece:
    apply, empty, labels = masking
    return replace(piece, box=apply(replace(empty, box=piece.box, labels=_taken(labels, piece.rows))).local)


def _taken(labels: Sequence[Any], rows: Sequence[Array | None]) -> tuple[pd.Index, ...]:
    return tuple(index if at is None else index.take(at) for index, at in zip(labels, rows, strict=True))


def _partitions(frame: Any, reader: _Columns) -> list[Any]:
    """Read each partition, and keep its rows."""
    shared = cluster.constant(reader)
    others = dict.fromkeys(name for name in (reader.value, reader.weight, reader.time) if name is not None)
    wanted = [*reader.ids, *others]
    columns.check_columns(Subject.of(reader.name), frame, wanted)
    if not is_distributed(frame):
        return [cluster.constant(_read(frame, 0, reader))]
    frames = frame[[column for column in wanted if column in frame.columns]].to_delayed()
    return cluster.keep([cluster.task(_read, partition, number, shared) for number, partition in enumerate(frames)])


def _census(rows: columns.Rows) -> _Census:
    counts = [np.bincount(codes, minlength=len(ids)) for codes, ids in zip(rows.codes, rows.ids, strict=True)]
    if not len(rows.values):
        return _Census(rows.ids, counts, np.dtype(np.float32), rows.doubt, frozenset())
    return _Census(rows.ids, counts, rows.values.dtype, rows.doubt, frozenset(filter(None, [rows.clock])))


def _counts_on(labels: pd.Index, censuses: Sequence[_Census], axis: int) -> Array:
    return np.sum(
        [np.bincount(positions_in(labels, census.ids[axis]), census.counts[axis], len(labels)) for census in censuses],
        0,
    )


def _merge_censuses(*censuses: _Census) -> _Census:
    ids = [sorted_union(indexes) for indexes in zip(*(census.ids for census in censuses), strict=True)]
    counts = [_counts_on(labels, censuses, axis) for axis, labels in enumerate(ids)]
    doubt = max((census.doubt for census in censuses if census.doubt), key=str, default=None)
    clocks = frozenset(clock for census in censuses for clock in census.clocks)
    return _Census(ids, counts, np.result_type(*(census.dtype for census in censuses)), doubt, clocks)


def _cuts(labels: Sequence[pd.Index], censuses: Sequence[_Census], axes: Sequence[int]) -> tuple[int, list[int]]:
    """Choose one of some axes, and ranges of it with about as many rows each."""
    counts = [_counts_on(index, censuses, axis) for axis, index in enumerate(labels)]
    n_rows, n_threads = counts[0].sum(), cluster.n_threads()
    n_pieces = n_threads * int(np.ceil(n_rows / _ROWS_A_PIECE / n_threads))
    # A slice is never split, so an axis must have no slice that outweighs a piece. Then the longest is best:
    # each row of its factor comes back from one piece only.
    axis = min(axes, key=lambda n: (max(counts[n].max(), n_rows / n_pieces / 4), -len(labels[n])))
    starts = np.searchsorted(
        np.cumsum(counts[axis]), np.arange(1, n_pieces, dtype=np.int64) * n_rows / n_pieces, side="right"
    )
    return axis, sorted({0, *starts.tolist(), len(labels[axis])})


def _as_frame(
    layout: _Layout, cells: Array, values: Array, weights: Array | None, times: Array | None, source: int, number: int
) -> pd.DataFrame:
    frame = {f"axis{axis}": row for axis, row in enumerate(cells)} | {"value": values.astype(layout.dtype, copy=False)}
    if layout.has_weights:
        frame["weight"] = np.ones(len(values)) if weights is None else weights
    if layout.clock is not None:
        frame["time"] = np.zeros(len(values)) if times is None else times
    if len(layout.rules) > 1:
        frame["source"] = np.full(len(values), source, np.int8)
    if layout.is_ordered:
        # The partition's number, then the row's: the shuffle loses the order that merging repeats needs.
        frame["order"] = (number << 40) + np.arange(len(values), dtype=np.int64)
    return pd.DataFrame(frame, copy=False)


def _encode(rows: columns.Rows, number: int, layout: _Layout, source: int) -> pd.DataFrame:
    cells, values, weights, times = encode_cells(
        replace(layout.dataset, undirected=Undirected.declared(layout.dataset.modes, layout.symmetric[source])), rows
    )
    if cells.min(initial=0) < 0:
        raise InputError(
            f'Partition {number} of "{layout.dataset.name}" was lost, and gave other rows when it was computed again.',
            "Seed whatever draws them at random, or write the frame to Parquet first.",
            dataset=layout.dataset.name,
        )
    return _as_frame(layout, cells, values, weights, times, source, number)


def _assemble(frame: pd.DataFrame, layout: _Layout, start: int, stop: int) -> Piece:
    """Turn the rows of one range of the cut axis into a piece."""
    whole, axis = layout.dataset, layout.axis
    labels = tuple(
        index[start:stop] if n == axis and index is not None else index for n, index in enumerate(whole.labels)
    )
    shape = tuple(stop - start if n == axis else size for n, size in enumerate(whole.shape))
    dataset = replace(whole, labels=labels)
    if layout.is_ordered:
        frame = frame.sort_values("order")
    has_table_as_mask = len(layout.rules) > 1

    def merge(source: int) -> tuple[ListBox, ListBox | None, Events | None]:
        rows = frame[frame["source"].to_numpy() == source] if has_table_as_mask else frame
        cells = np.array([rows.index - start if n == axis else rows[f"axis{n}"] for n in range(len(shape))], keys.INDEX)
        named = replace(
            dataset,
            name=f"mask of {whole.name}" if source == _FROM_MASK else whole.name,
            undirected=Undirected.declared(whole.modes, layout.symmetric[source]),
        )
        values = rows["value"].to_numpy(layout.dtype, copy=True)
        weights = rows["weight"].to_numpy() if layout.has_weights and source != _FROM_MASK else None
        if layout.clock is None or source == _FROM_MASK:
            return *merge_weighted_rows(named, shape, cells, values, weights, layout.rules[source]), None
        events = Events.of_rows(shape, cells, rows["time"].to_numpy(), values, weights, layout.clock)
        return *merge_events(named, events), events

    box, weights, events = merge(0)
    mask = layout.mask
    if has_table_as_mask:
        listed, *_ = merge(_FROM_MASK)
        mask = listed.keep(masks.as_flags(Subject.of(whole.name, "The mask of"), np.nan_to_num(listed.values)))
    corner = tuple(start if n == axis else 0 for n in range(len(shape)))
    dataset = local.observe(replace(dataset, box=box, weights=weights, events=events), mask, layout.cell_weights)
    return Piece(
        dataset.local, corner, dataset.masking.box if dataset.masking else None, dataset.weights, dataset.events
    )
