"""The checked forms of a dataset's cells. Whatever users bring becomes one of these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from sklearn_gctf import limits
from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys

_BLOCK, _MANY_ZEROS = 2**16, 2**21

Moves: TypeAlias = Sequence[Array | None]
"""For each axis, the new position of each entity (-1 drops it), or None to leave the axis alone."""


@dataclass(frozen=True, eq=False)
class Summary:
    """Statistics of the observed cells. `touched` flags, for each axis, the entities that have one."""

    n_observed: int
    n_links: int
    total: float
    touched: tuple[Array, ...]
    negative_total: float = 0.0

    @property
    def n_zeros(self) -> int:
        """The number of observed zeros."""
        return self.n_observed - self.n_links

    @property
    def has_countless_zeros(self) -> bool:
        """Whether listing the zeros would take far more memory than the links do."""
        return self.n_zeros > max(4 * self.n_links, _MANY_ZEROS)

    @property
    def n_spanned(self) -> int:
        """The size of the box without its wholly missing slices."""
        return math.prod(int(np.count_nonzero(flags)) for flags in self.touched)

    @property
    def mean(self) -> float:
        """The mean of the observed cells."""
        return self.total / max(self.n_observed, 1)

    @property
    def unit(self) -> float:
        """The mean size of the non-zero cells, or 1 if there is none."""
        return (self.total - 2 * self.negative_total) / self.n_links if self.n_links else 1.0


@dataclass(frozen=True, eq=False)
class DenseBox:
    """Every cell in a C-ordered array, with NaN where it is missing."""

    values: Array

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.values.shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self.values.dtype

    @cached_property
    def summary(self) -> Summary:
        """Statistics of the observed cells."""
        n_below = np.count_nonzero(self.values < 0)
        n_links = int(np.count_nonzero(self.values > 0) + n_below)
        negative = _negative_total(self.values) if n_below else 0.0
        total = float(self.values.sum(dtype=np.float64))  # NaN, if any cell is missing
        if not math.isnan(total):
            return Summary(self.values.size, n_links, total, tuple(np.ones(n, bool) for n in self.shape), negative)
        observed = ~np.isnan(self.values)
        total = float(self.values.compress(observed.ravel()).sum(dtype=np.float64))
        return Summary(int(np.count_nonzero(observed)), n_links, total, any_in_slices(observed), negative)

    def links(self) -> tuple[Array, Array]:
        """Return the non-zero cells and their values."""
        flat = np.flatnonzero(is_link(self.values))
        return keys.unravel(flat, self.shape), self.values.take(flat)

    def lookup(self, cells: Array) -> Array:
        """Return the values at some cells, NaN where missing."""
        return self.values[tuple(cells)]

    def to_dense(self) -> "DenseBox":
        """Return the box itself."""
        return self

    def to_list(self) -> "ListBox":
        """List the observed cells."""
        flat = np.flatnonzero(~np.isnan(self.values))
        return ListBox(self.shape, keys.unravel(flat, self.shape), self.values.take(flat))

    def to_sparse(self) -> "SparseBox":
        """List the non-zero cells and the missing ones."""
        return SparseBox.of(self.shape, *self.links(), hidden=keys.cells_where(np.isnan(self.values)))

    def with_values(self, dtype: DTypeLike, scale: float = 1.0) -> "DenseBox":
        """Convert the values to `dtype`, multiplied by `scale`."""
        return self if self.dtype == dtype and scale == 1 else DenseBox(_scale(self.values, dtype, scale))

    def hide(self, cells: Array) -> "DenseBox":
        """Make some cells missing."""
        return self._fill(cells, np.nan)

    def zero(self, cells: Array) -> "DenseBox":
        """Set some observed cells to zero."""
        return self._fill(cells, 0.0)

    def _fill(self, cells: Array, value: float) -> "DenseBox":
        values = self.values.copy()
        values[tuple(cells)] = value
        return DenseBox(values)

    def transpose(self, order: Sequence[int]) -> "DenseBox":
        """Reorder the axes."""
        return DenseBox(np.ascontiguousarray(self.values.transpose(order)))

    def move(self, moves: Moves, shape: Shape) -> "DenseBox | ListBox":
        """Move entities into a box of another shape. Positions that none fills are missing."""
        # In a far larger box most cells would be missing, and a list is smaller.
        if math.prod(shape) > 4 * self.values.size:
            return self.to_list().move(moves, shape)
        values = self.values
        for axis, move in enumerate(moves):
            if move is not None and (move < 0).any():
                values = values.compress(move >= 0, axis=axis)
        places = [
            np.arange(size, dtype=np.int64) if move is None else move[move >= 0]
            for move, size in zip(moves, shape, strict=True)
        ]
        moved = np.full(shape, np.nan, self.dtype)
        moved[np.ix_(*places)] = values
        return DenseBox(moved)


@dataclass(frozen=True, eq=False)
class ListBox:
    """The observed cells, sorted and distinct. Every other cell is missing."""

    shape: Shape
    cells: Array
    values: Array

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self.values.dtype

    @cached_property
    def summary(self) -> Summary:
        """Statistics of the observed cells."""
        touched = tuple(np.zeros(size, bool) for size in self.shape)
        for flags, row in zip(touched, self.cells, strict=True):
            flags[row] = True
        total = float(self.values.sum(dtype=np.float64))
        return Summary(
            len(self.values), int(np.count_nonzero(self.values)), total, touched, _negative_total(self.values)
        )

    def keep(self, flags: Array) -> "ListBox":
        """Keep the flagged cells."""
        return self if flags.all() else ListBox(self.shape, self.cells.compress(flags, 1), self.values[flags])

    def links(self) -> tuple[Array, Array]:
        """Return the non-zero cells and their values."""
        links = self.keep(is_link(self.values))
        return links.cells, links.values

    def lookup(self, cells: Array) -> Array:
        """Return the values at some cells, NaN where missing."""
        # Position -1, for a cell that is not listed, lands on the NaN.
        return np.append(self.values, self.dtype.type(np.nan))[keys.locate(self.shape, self.cells, cells)]

    def to_dense(self) -> DenseBox:
        """Build the whole box."""
        values = _full(self.shape, np.nan, self.dtype)
        values[tuple(self.cells)] = self.values
        return DenseBox(values)

    def to_list(self) -> "ListBox":
        """Return the box itself."""
        return self

    def to_sparse(self) -> "SparseBox":
        """List the non-zero cells and the missing ones. For a box that is mostly observed."""
        return self.to_dense().to_sparse()

    def with_values(self, dtype: DTypeLike, scale: float = 1.0) -> "ListBox":
        """Convert the values to `dtype`, multiplied by `scale`."""
        if self.dtype == dtype and scale == 1:
            return self
        return replace(self, values=_scale(self.values, dtype, scale))

    def _among(self, cells: Array) -> Array:
        flags = np.zeros(len(self.values), bool)
        positions = keys.locate(self.shape, self.cells, cells)
        flags[positions[positions >= 0]] = True
        return flags

    def hide(self, cells: Array) -> "ListBox":
        """Make some cells missing."""
        return self.keep(~self._among(cells))

    def zero(self, cells: Array) -> "ListBox":
        """Set some observed cells to zero."""
        return replace(self, values=np.where(self._among(cells), self.dtype.type(0), self.values))

    def transpose(self, order: Sequence[int]) -> "ListBox":
        """Reorder the axes."""
        shape = tuple(self.shape[axis] for axis in order)
        return ListBox(shape, *keys.in_order(shape, self.cells[list(order)], self.values))

    def move(self, moves: Moves, shape: Shape) -> "ListBox":
        """Move entities into a box of another shape. Positions that none fills are missing."""
        return ListBox(shape, *_move_cells(moves, shape, self.cells, self.values))


@dataclass(frozen=True, eq=False)
class SparseBox:
    """The non-zero cells. Every other cell is an observed zero, unless it is missing.

    Missing are the cells in `hidden`, and whole slices whose flag in `present` is off. Neither list
    has a cell in such a slice.
    """

    nonzeros: ListBox
    hidden: Array
    present: tuple[Array, ...]

    @classmethod
    def of(cls, shape: Shape, cells: Array, values: Array, hidden: Array | None = None) -> "SparseBox":
        """Build a box that has all its slices, from sorted lists."""
        hidden = np.empty((len(shape), 0), keys.INDEX) if hidden is None else hidden
        return cls(ListBox(shape, cells, values), hidden, tuple(np.broadcast_to(True, n) for n in shape))

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.nonzeros.shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self.nonzeros.dtype

    @property
    def values(self) -> Array:
        """The non-zero values."""
        return self.nonzeros.values

    @cached_property
    def summary(self) -> Summary:
        """Statistics of the observed cells."""
        sizes = [int(np.count_nonzero(flags)) for flags in self.present]
        n_cells, n_hidden = math.prod(sizes), self.hidden.shape[1]
        touched = tuple(flags & (n_cells > 0) for flags in self.present)
        # An entity whose cells are all hidden is not touched.
        for flags, row, size in zip(touched, self.hidden, sizes, strict=True):
            if n_hidden >= (n_in_slice := n_cells // max(size, 1)):
                flags &= np.bincount(row, minlength=len(flags)) < n_in_slice
        total = float(self.values.sum(dtype=np.float64))
        return Summary(n_cells - n_hidden, len(self.values), total, touched, _negative_total(self.values))

    def links(self) -> tuple[Array, Array]:
        """Return the non-zero cells and their values."""
        return self.nonzeros.cells, self.values

    def _in_present_slices(self, cells: Array) -> Array:
        return np.logical_and.reduce([flags[row] for flags, row in zip(self.present, cells, strict=True)])

    def lookup(self, cells: Array) -> Array:
        """Return the values at some cells, NaN where missing."""
        values = np.append(self.values, self.dtype.type(0))[keys.locate(self.shape, self.nonzeros.cells, cells)]
        if self.hidden.size or not all(flags.all() for flags in self.present):
            values[~self._in_present_slices(cells) | (keys.locate(self.shape, self.hidden, cells) >= 0)] = np.nan
        return values

    def to_dense(self) -> DenseBox:
        """Build the whole box."""
        values = _full(self.shape, 0.0, self.dtype)
        values[tuple(self.nonzeros.cells)] = self.values
        values[tuple(self.hidden)] = np.nan
        for axis, flags in enumerate(self.present):
            np.moveaxis(values, axis, 0)[~flags] = np.nan
        return DenseBox(values)

    def to_list(self) -> ListBox:
        """List the observed cells, zeros included."""
        rows = [np.flatnonzero(flags) for flags in self.present]
        return select(self, rows).to_dense().to_list().move(rows, self.shape)

    def to_sparse(self) -> "SparseBox":
        """Return the box itself."""
        return self

    def with_values(self, dtype: DTypeLike, scale: float = 1.0) -> "SparseBox":
        """Convert the values to `dtype`, multiplied by `scale`."""
        nonzeros = self.nonzeros.with_values(dtype, scale)
        return self if nonzeros is self.nonzeros else replace(self, nonzeros=nonzeros)

    def hide(self, cells: Array) -> "SparseBox":
        """Make some cells missing."""
        hidden = keys.union(self.shape, self.hidden, cells[:, self._in_present_slices(cells)])
        return SparseBox(self.nonzeros.hide(cells), hidden, self.present)

    def zero(self, cells: Array) -> "SparseBox":
        """Set some observed cells to zero."""
        return replace(self, nonzeros=self.nonzeros.hide(cells))

    def transpose(self, order: Sequence[int]) -> "SparseBox":
        """Reorder the axes."""
        nonzeros = self.nonzeros.transpose(order)
        (hidden,) = keys.in_order(nonzeros.shape, self.hidden[list(order)])
        return SparseBox(nonzeros, hidden, tuple(self.present[axis] for axis in order))

    def move(self, moves: Moves, shape: Shape) -> "SparseBox":
        """Move entities into a box of another shape. Positions that none fills are missing."""
        (hidden,) = _move_cells(moves, shape, self.hidden)
        return SparseBox(self.nonzeros.move(moves, shape), hidden, moved_flags(self.present, moves, shape))

    def with_zero_slices(self, axis: int, flags: Array) -> "SparseBox":
        """Turn the flagged slices from missing into observed zeros."""
        present = tuple(old | flags if n == axis else old for n, old in enumerate(self.present))
        return replace(self, present=present)


LocalBox: TypeAlias = DenseBox | ListBox | SparseBox


def is_link(values: Array) -> Array:
    """Flag the values that are neither zero nor missing."""
    return (values > 0) | (values < 0)


def _negative_total(values: Array) -> float:
    flat = values.reshape(-1)
    return float(sum(np.fmin(flat[n : n + _BLOCK], 0).sum(dtype=np.float64) for n in range(0, len(flat), _BLOCK)))


def list_cells(box: LocalBox, only_links: bool) -> ListBox:
    """List the links of a box, or all its observed cells."""
    return ListBox(box.shape, *box.links()) if only_links else box.to_list()


def join_lists(first: ListBox, second: ListBox) -> ListBox:
    """Join two lists that have no cell in common."""
    cells = np.concatenate([first.cells, second.cells], axis=1, dtype=keys.INDEX)
    return ListBox(first.shape, *keys.in_order(first.shape, cells, np.append(first.values, second.values)))


def select(box: LocalBox, rows: Sequence[Array | None]) -> LocalBox:
    """Return the sub-box of some entities of each axis, given in increasing order; None keeps all."""
    moves, shape = moves_to(rows, box.shape)
    return box if shape == box.shape else box.move(moves, shape)


def moves_to(rows: Sequence[Array | None], shape: Shape) -> tuple[Moves, Shape]:
    """Return the moves into such a sub-box, and its shape."""
    moves: list[Array | None] = [None] * len(rows)
    sizes = list(shape)
    for axis, kept in enumerate(rows):
        if kept is not None and len(kept) < shape[axis]:
            moves[axis] = move = np.full(shape[axis], -1, keys.INDEX)
            move[kept] = np.arange(len(kept), dtype=np.int64)
            sizes[axis] = len(kept)
    return moves, tuple(sizes)


def hide_slices(box: LocalBox, axis: int, flags: Array) -> LocalBox:
    """Make the flagged slices of an axis missing."""
    if not flags.any():
        return box
    move = np.where(flags, -1, np.arange(len(flags), dtype=np.int64))
    return box.move([move if n == axis else None for n in range(len(box.shape))], box.shape)


def slice_counts(shape: Shape, cells: Array) -> list[Array]:
    """Count, for each axis, the listed cells of each entity."""
    return [np.bincount(row, minlength=size) for row, size in zip(cells, shape, strict=True)]


def observed_counts(box: LocalBox, axis: int) -> Array:
    """Count the observed cells of each entity of an axis."""
    if isinstance(box, DenseBox):
        others = tuple(other for other in range(len(box.shape)) if other != axis)
        return np.asarray((~np.isnan(box.values)).sum(axis=others))
    if isinstance(box, ListBox):
        return np.bincount(box.cells[axis], minlength=box.shape[axis])
    # As a float, since the slice of a huge box may have more cells than an int64 can count.
    n_in_slice = float(math.prod(int(flags.sum()) for other, flags in enumerate(box.present) if other != axis))
    return box.present[axis] * n_in_slice - np.bincount(box.hidden[axis], minlength=box.shape[axis])


def any_in_slices(flags: Array) -> tuple[Array, ...]:
    """Flag, for each axis, the entities that have a true cell."""
    axes = range(flags.ndim)
    return tuple(np.asarray(flags.any(axis=tuple(n for n in axes if n != axis))) for axis in axes)


def moved_flags(flags: Sequence[Array], moves: Moves, shape: Shape) -> tuple[Array, ...]:
    """Carry a flag for each entity along with `moves`."""
    result = list(flags)
    for axis, move in enumerate(moves):
        if move is not None:
            result[axis] = np.zeros(shape[axis], bool)
            result[axis][move[flags[axis] & (move >= 0)]] = True
    return tuple(result)


def _move_cells(moves: Moves, shape: Shape, cells: Array, *attached: Array) -> tuple[Array, ...]:
    moved = np.empty_like(cells, order="C")
    for axis, move in enumerate(moves):
        moved[axis] = cells[axis] if move is None else move[cells[axis]]
    arrays = (moved, *attached)
    if moved.size and moved.min() < 0:
        kept = (moved >= 0).all(axis=0)
        arrays = tuple(array.compress(kept, axis=-1) for array in arrays)
    return keys.in_order(shape, *arrays)


def _scale(values: Array, dtype: DTypeLike, scale: float) -> Array:
    # The product is formed in float64, a buffer at a time: `scale` itself may not fit in float32.
    return np.multiply(values, scale, out=np.empty(values.shape, dtype), dtype=np.float64)


def _full(shape: Shape, value: float, dtype: np.dtype) -> Array:
    what = f"Every cell of a box of shape {shape}"
    limits.check_memory(math.prod(shape) * dtype.itemsize, what, "Use fewer entities.")
    return np.full(shape, value, dtype)


def keep_cells(box: LocalBox, cells: Array) -> ListBox:
    """Keep a sorted list of cells."""
    values = box.lookup(cells)
    return ListBox(box.shape, cells, values).keep(~np.isnan(values))
