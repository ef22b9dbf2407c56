"""Sort and match lists of cells. A list is an `(ndim, n)` integer array."""

import math
from collections.abc import Sequence

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import ordering

INDEX = np.int32
_KEY_RANGE = 2**63
_BLOCK = 2**15  # cells whose temporaries stay in the cache


def all_entities(shape: Shape) -> tuple[Array, ...]:
    """List every position of each axis."""
    return tuple(np.arange(size, dtype=np.int64) for size in shape)


def cell_keys(shape: Sequence[int], columns: Array | Sequence[Array]) -> Array:
    """Give each cell an int64 that sorts as the cells do in C order, in a box of any size.

    Keys of a box with more than 2**63 cells are comparable only with those from the same call.
    """
    keys, bound = np.zeros(len(columns[0]), np.int64), 1
    for size, column in zip(shape, columns, strict=True):
        if bound * size >= _KEY_RANGE:
            # The next axis would overflow, so number the prefixes that occur, in their order.
            distinct, keys = np.unique(keys, return_inverse=True)
            bound = len(distinct)
        keys *= size
        keys += column
        bound *= size
    return keys


def keys_on(axes: Sequence[int], shape: Sequence[int], cells: Array) -> Array:
    """Give each cell a key that depends on some of its axes alone. With none, all keys are 0."""
    if not axes:
        return np.zeros(cells.shape[1], np.int64)
    return cell_keys([shape[axis] for axis in axes], [cells[axis] for axis in axes])


def mixed(numbers: Array) -> Array:
    """Hash 64-bit numbers, by SplitMix64. Checkpoints store sums of these, so they must never change."""
    x = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x ^= x >> np.uint64(shift)
        x *= np.uint64(multiplier)
    return x ^ (x >> np.uint64(31))


def scrambled(cells: Array) -> Array:
    """Hash each cell."""
    hashes = np.zeros(cells.shape[1], np.uint64)
    for row in cells:
        hashes = mixed(hashes ^ row.astype(np.uint64))
    return hashes


def sorting(shape: Sequence[int], columns: Array | Sequence[Array]) -> Array | None:
    """Return the stable order that sorts the cells, or None if they are sorted."""
    keys = cell_keys(shape, columns)
    if np.all(keys[:-1] <= keys[1:]):
        return None
    bits = len(keys).bit_length()
    if math.prod(shape) << bits >= _KEY_RANGE:
        return np.argsort(keys, kind="stable")
    # Sorting keys that carry their position is several times faster than argsort.
    keys <<= bits
    keys |= np.arange(len(keys), dtype=INDEX)
    keys = ordering.sort(keys, bits + int(math.prod(shape) - 1).bit_length(), bits)
    keys &= (1 << bits) - 1
    return keys


def in_order(shape: Shape, cells: Array, *attached: Array) -> tuple[Array, ...]:
    """Sort cells, and the arrays that go with them."""
    order = sorting(shape, cells)
    return tuple(array if order is None else array.take(order, axis=-1) for array in (cells, *attached))


def run_starts(cells: Array) -> Array:
    """Flag the first of each run of equal cells."""
    first = np.ones(cells.shape[1], bool)
    first[1:] = (cells[:, 1:] != cells[:, :-1]).any(axis=0)
    return first


def runs(starts: Array, counts: Array) -> Array:
    """Join runs of consecutive numbers, each of its own start and length."""
    return np.arange(counts.sum(), dtype=np.int64) + (starts + counts - counts.cumsum()).repeat(counts)


def summed(shape: Shape, cells: Array, values: Array) -> tuple[Array, Array]:
    """Sort cells, and add up the values of the repeated ones."""
    cells, values = in_order(shape, cells, values)
    first = run_starts(cells)
    if first.all():
        return cells, values
    return cells.compress(first, 1), np.add.reduceat(values, np.flatnonzero(first))


def locate(shape: Shape, ordered: Array, cells: Array) -> Array:
    """Return the position of each cell in a sorted list, or -1."""
    n = ordered.shape[1]
    if n == 0:
        return np.full(cells.shape[1], -1, np.int64)
    if math.prod(shape) < _KEY_RANGE:
        listed, wanted = cell_keys(shape, ordered), cell_keys(shape, cells)
    else:
        listed, wanted = np.split(cell_keys(shape, np.concatenate([ordered, cells], axis=1)), [n])
    return ordering.positions(listed, wanted)


def are_among(shape: Shape, cells: Array, others: Array) -> Array:
    """Flag the cells that another list has, which need not be sorted."""
    return locate(shape, union(shape, others), cells) >= 0


def union(shape: Shape, *lists: Array) -> Array:
    """Return the distinct cells of some lists, sorted."""
    cells = np.concatenate(lists, axis=1).astype(INDEX, copy=False)
    if not 0 < math.prod(shape) < _KEY_RANGE:
        (cells,) = in_order(shape, cells)
        return cells[:, run_starts(cells)]
    keys = ordering.sort(cell_keys(shape, cells), int(math.prod(shape) - 1).bit_length())
    return unravel(keys[run_starts(keys[None])], shape)


def unravel(flat: Array, shape: Shape) -> Array:
    """Turn positions in C order into cells."""
    cells = np.empty((len(shape), len(flat)), INDEX)
    for start in range(0, len(flat), _BLOCK):
        rest: Array = flat[start : start + _BLOCK].astype(np.uint32 if math.prod(shape) < 2**32 else np.int64)
        for axis in reversed(range(len(shape))):
            # NumPy vectorises `//` by a scalar, but neither `%` nor `divmod`.
            quotient: Array = rest // shape[axis]
            cells[axis, start : start + _BLOCK] = rest - quotient * shape[axis]
            rest = quotient
    return cells


def cells_where(flags: Array) -> Array:
    """List the true cells of a dense array, sorted."""
    return unravel(np.flatnonzero(flags), flags.shape)
