"""Work on a dataset wherever its cells are: at once if they are local, and otherwise a piece at a time."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, Moves, SparseBox, join_lists
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece

Result = TypeVar("Result")


def gather(
    dataset: Dataset, function: Callable[[Dataset], Result], merge: Callable[[Result, Result], Result]
) -> Result:
    """Merge the results of a function of each part of a dataset. A part has the whole shape, and lacks other cells."""
    if not isinstance(dataset.box, PartitionedBox):
        return function(dataset)
    return dataset.box.gather_pieces(functools.partial(_of_piece, function, _bare(dataset), dataset.shape), merge)


def with_changed_parts(dataset: Dataset, change: Callable[[Dataset], Dataset]) -> Dataset:
    """Change the weights or the events of a dataset. Here a part is a box of its own, with whole slices of one axis."""
    if not isinstance(dataset.box, PartitionedBox):
        return change(dataset)
    return replace(dataset, box=dataset.box.mapped(_changed_piece, (change, _bare(dataset))))


def fetch(dataset: Dataset, kept: Sequence[Array | None]) -> Dataset:
    """Bring the cells of some entities of each axis to the driver; None keeps all. The others are missing."""
    moves = [None if rows is None else _keeping(rows, size) for rows, size in zip(kept, dataset.shape, strict=True)]
    local = gather(dataset, functools.partial(_moved, moves, dataset.shape), _joined)
    box = local.local if isinstance(local.box, SparseBox) else local.local.to_list()
    return replace(dataset, box=box.with_values(dataset.box.dtype), weights=local.weights, events=local.events)


def _keeping(rows: Array, size: int) -> Array:
    """Return the move that leaves some entities of an axis in place, and drops the others."""
    entities = np.arange(size, dtype=np.int64)
    return np.where(np.isin(entities, rows), entities, -1)


def _bare(dataset: Dataset) -> Dataset:
    """Keep what says how to read the cells, which is light enough to send to the workers."""
    nothing = ListBox(dataset.shape, np.empty((dataset.ndim, 0), keys.INDEX), np.empty(0))
    return replace(dataset, box=nothing, labels=(None,) * dataset.ndim, masking=None)


def _as_dataset(bare: Dataset, piece: Piece) -> Dataset:
    return replace(bare, box=piece.box, weights=piece.weights, events=piece.events)


def _of_piece(
    function: Callable[[Dataset], Result], bare: Dataset, shape: Shape, piece: Piece, entities: Moves
) -> Result:
    return function(_moved(entities, shape, _as_dataset(bare, piece)))


def _changed_piece(piece: Piece, work: tuple[Callable[[Dataset], Dataset], Dataset]) -> Piece:
    change, bare = work
    changed = change(_as_dataset(bare, piece))
    return replace(piece, weights=changed.weights, events=changed.events)


def _moved(moves: Moves, shape: Shape, part: Dataset) -> Dataset:
    return part.moved(moves, shape)


def _joined(first: Dataset, second: Dataset) -> Dataset:
    """Join two parts that have no cell in common."""
    weights = first.weights or second.weights
    if first.weights and second.weights:
        weights = join_lists(first.weights, second.weights)
    events = (
        first.events.followed_by(second.events) if first.events and second.events else first.events or second.events
    )
    return replace(first, box=_joined_boxes(first.local, second.local), weights=weights, events=events)


def _joined_boxes(first: LocalBox, second: LocalBox) -> LocalBox:
    if not (first.summary.n_observed and second.summary.n_observed):
        return first if first.summary.n_observed else second
    if not (isinstance(first, SparseBox) and isinstance(second, SparseBox)):
        return join_lists(first.to_list(), second.to_list())
    # Pieces tile the box, so once all have been joined, no cell of these slices is unaccounted for.
    present = tuple(ours | theirs for ours, theirs in zip(first.present, second.present, strict=True))
    hidden = keys.union(first.shape, first.hidden, second.hidden)
    return SparseBox(join_lists(first.nonzeros, second.nonzeros), hidden, present)
