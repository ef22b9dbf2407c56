"""A box whose cells are elsewhere."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.boxes.local import DenseBox, ListBox, LocalBox, Moves, SparseBox, Summary, moved_flags


@dataclass(frozen=True, eq=False)
class Piece:
    """A block of a box, as a local box of its own, and the cell at which it starts."""

    box: LocalBox
    corner: Shape
    unmasked: "LocalBox | PartitionedBox | None" = None  # of a masked Table, which may yet be given zero slices
    weights: ListBox | None = None
    events: Events | None = None

    @property
    def rows(self) -> list[Array]:
        """The entities of each axis of the block."""
        return [
            np.arange(start, start + n, dtype=np.int32) for start, n in zip(self.corner, self.box.shape, strict=True)
        ]

    def __sizeof__(self) -> int:
        # Dask decides by this what to move: the factors should come to the cells.
        of_cells = 0 if isinstance(self.box, DenseBox) else 4 * len(self.corner) * self.box.values.size
        of_events = 0 if self.events is None else self.events.cells.nbytes + 2 * self.events.times.nbytes
        return self.box.values.nbytes + of_cells + of_events


class _Survey(NamedTuple):
    summary: Summary
    dtype: np.dtype
    is_weighted: bool


@dataclass(frozen=True, eq=False)
class PartitionedBox:
    """Handles to `Piece`s that tile a box of shape `tiled_shape`.

    Aligning it with other datasets touches no piece: `places` says where each of its entities is in `shape`.
    """

    pieces: Sequence[Any]
    n_stored: int
    tiled_shape: Shape
    shape: Shape
    places: tuple[Array | None, ...]
    dtype: np.dtype
    summary: Summary
    is_weighted: bool

    @classmethod
    def of(cls, tasks: Sequence[Any], shape: Shape, n_stored: int) -> "PartitionedBox":
        """Compute the pieces, keep them, and gather their statistics."""
        cluster = _cluster()
        pieces = cluster.keep(tasks, n_stored)
        survey = cluster.reduce(_merge_surveys, [cluster.task(_survey, piece, shape) for piece in pieces])
        return cls(
            pieces, n_stored, shape, shape, (None,) * len(shape), survey.dtype, survey.summary, survey.is_weighted
        )

    def mapped(self, function: Callable[[Piece, Any], Piece], argument: Any) -> "PartitionedBox":
        """Replace each piece by `function(piece, argument)`."""
        cluster = _cluster()
        shared = cluster.constant(argument)
        box = self.of([cluster.task(function, piece, shared) for piece in self.pieces], self.tiled_shape, self.n_stored)
        return box.move(self.places, self.shape).with_values(self.dtype)

    def gather(self, function: Callable[[LocalBox, list[Array]], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """Merge the results of a function of each piece's cells, and of where its entities are in `shape`."""
        return self.gather_pieces(functools.partial(_of_cells, function), merge)

    def gather_pieces(self, function: Callable[[Piece, list[Array]], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """Do as `gather` does, with a function of the whole piece."""
        cluster = _cluster()
        work = cluster.constant((function, self.places))
        tasks = [cluster.task(_of_piece, piece, work) for piece in self.pieces]
        return cluster.reduce(functools.wraps(merge)(functools.partial(_merge_all, merge)), tasks)

    def gather_weights(self, function: Callable[[LocalBox, list[Array]], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """Do as `gather` does, with the cell weights in place of the cells."""
        return self.gather_pieces(functools.partial(_of_weights, function), merge)

    def with_values(self, dtype: DTypeLike) -> "PartitionedBox":
        """Choose the type in which the pieces' engines compute."""
        return replace(self, dtype=np.dtype(dtype))

    def move(self, moves: Moves, shape: Shape) -> "PartitionedBox":
        """Move all the entities into a larger box. Positions that none fills are missing."""
        places = list(self.places)
        for axis, (before, move) in enumerate(zip(self.places, moves, strict=True)):
            if move is not None:
                places[axis] = move if before is None else move[before]
        summary = replace(self.summary, touched=moved_flags(self.summary.touched, moves, shape))
        return replace(self, shape=shape, places=tuple(places), summary=summary)

    def with_zero_slices(self, axis: int, flags: Array) -> "PartitionedBox":
        """Turn the flagged slices, which a move left empty, into observed zeros where unlisted cells are."""
        before, added = self.places[axis], np.flatnonzero(flags)
        if before is None or not len(added):
            return self
        places = (*self.places[:axis], np.append(before, added), *self.places[axis + 1 :])
        longer = (*self.tiled_shape[:axis], len(before) + len(added), *self.tiled_shape[axis + 1 :])
        return replace(self, tiled_shape=longer, places=places).mapped(_lengthen, (axis, len(before), len(added)))


def _of_piece(piece: Piece, work: tuple[Callable[[Piece, list[Array]], Any], Sequence[Array | None]]) -> Any:
    function, places = work
    return function(piece, [rows if at is None else at[rows] for rows, at in zip(piece.rows, places, strict=True)])


def _of_cells(function: Callable[[LocalBox, list[Array]], Any], piece: Piece, entities: list[Array]) -> Any:
    return function(piece.box, entities)


def _of_weights(function: Callable[[LocalBox, list[Array]], Any], piece: Piece, entities: list[Array]) -> Any:
    nothing = ListBox(piece.box.shape, np.empty((len(piece.corner), 0), np.int32), np.empty(0))
    return function(piece.weights or nothing, entities)


def _merge_all(merge: Callable[[Any, Any], Any], *results: Any) -> Any:
    return functools.reduce(merge, results)


def _lengthen(piece: Piece, growth: tuple[int, int, int]) -> Piece:
    """Append zero slices to a piece, if it is at the end of an axis. Its mask has to be applied again."""
    axis, end, n_added = growth
    box = piece.unmasked or piece.box
    if not isinstance(box, SparseBox) or piece.corner[axis] + box.shape[axis] != end:
        return piece
    present = list(box.present)
    present[axis] = np.append(present[axis], np.ones(n_added, bool))
    shape = tuple(map(len, present))
    longer = SparseBox(replace(box.nonzeros, shape=shape), box.hidden, tuple(present))
    weights = piece.weights and replace(piece.weights, shape=shape)
    return Piece(longer, piece.corner, weights=weights, events=piece.events and replace(piece.events, shape=shape))


def _survey(piece: Piece, shape: Shape) -> _Survey:
    box, touched = piece.box, tuple(np.zeros(size, bool) for size in shape)
    for flags, rows, in_piece in zip(touched, piece.rows, box.summary.touched, strict=True):
        flags[rows] = in_piece
    return _Survey(replace(box.summary, touched=touched), box.dtype, piece.weights is not None)


def _merge_surveys(*surveys: _Survey) -> _Survey:
    parts = [survey.summary for survey in surveys]
    summary = Summary(
        sum(part.n_observed for part in parts),
        sum(part.n_links for part in parts),
        sum(part.total for part in parts),
        tuple(map(np.logical_or.reduce, zip(*(part.touched for part in parts), strict=True))),
        sum(part.negative_total for part in parts),
    )
    return _Survey(
        summary, np.result_type(*(survey.dtype for survey in surveys)), any(survey.is_weighted for survey in surveys)
    )


def _cluster() -> Any:
    """Import the module that talks to Dask, which is optional."""
    with delaying_forks():
        from sklearn_gctf.data.partitioned import cluster
    return cluster
