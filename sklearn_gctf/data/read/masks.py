"""Apply an unlabelled mask. What lies under it is dropped before anything reads it."""

import math
from typing import Any

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import DenseBox, ListBox, LocalBox, SparseBox, any_in_slices, hide_slices, keep_cells
from sklearn_gctf.data.read import arrays
from sklearn_gctf.errors import InputError, Subject


def as_flags(subject: Subject, values: Array) -> Array:
    """Read booleans, or zeros and ones."""
    if values.dtype == bool:
        return values
    numbers = arrays.as_floats(subject, values)
    wrong = (numbers != 0) & (numbers != 1)
    if wrong.any():
        raise InputError(
            f"{subject} holds {numbers[wrong][0]}.",
            "Use 1 or True for observed, 0 or False for missing.",
            about=subject,
        )
    return numbers == 1


def broadcastable(subject: Subject, flags: Array, shape: Shape) -> Array:
    """Give a dense mask as many axes as its dataset."""
    padded = (1,) * (len(shape) - flags.ndim) + flags.shape
    if len(padded) != len(shape) or any(n not in (1, size) for n, size in zip(padded, shape, strict=True)):
        raise InputError(
            f"{subject} has shape {flags.shape}, which does not broadcast to the dataset's {shape}.",
            f"To mask whole rows, give it the shape {(shape[0], *[1] * (len(shape) - 1))}.",
            about=subject,
        )
    return flags.reshape(padded)


def listed_cells(subject: Subject, mask: Any, shape: Shape) -> ListBox:
    """Return the cells that a sparse mask marks as observed."""
    stored, _ = arrays.read_stored(subject, mask)
    if stored.shape != shape:
        raise InputError(
            f"{subject} is sparse, so it needs the dataset's shape {shape}, not {stored.shape}.", about=subject
        )
    # A cell listed twice is still one observed cell.
    return stored.keep(as_flags(subject, np.where(stored.values % 1 == 0, np.minimum(stored.values, 1), stored.values)))


def apply_mask(subject: Subject, box: LocalBox, mask: Any) -> tuple[LocalBox, tuple[int, ...]]:
    """Apply a dense mask, a sparse one or a list of cells; also return the axes along which it varies."""
    if arrays.is_sparse(mask):
        mask = listed_cells(subject, mask, box.shape)
    if isinstance(mask, ListBox):
        return keep_cells(box, mask.cells), tuple(range(len(box.shape)))
    given = np.asanyarray(mask)
    # A view from `numpy.broadcast_to` may be far larger than memory: keep one of its copies along each axis.
    broadcastable(subject, given, box.shape)
    given = given[(..., *(slice(None if stride else 1) for stride in given.strides))]
    flags = broadcastable(subject, as_flags(subject, np.ma.filled(given, 0)), box.shape)
    return keep_flagged(subject, box, flags), tuple(axis for axis, n in enumerate(flags.shape) if n > 1)


def keep_flagged(subject: Subject, box: LocalBox, flags: Array) -> LocalBox:
    """Keep the cells flagged in an array that broadcasts to the box."""
    if isinstance(box, DenseBox) and flags.shape == box.shape and 4 * np.count_nonzero(flags) < flags.size:
        flat = np.flatnonzero(flags)
        values = box.values.take(flat)
        return ListBox(box.shape, keys.unravel(flat, box.shape), values).keep(~np.isnan(values))
    if isinstance(box, DenseBox):
        return DenseBox(np.where(flags, box.values, box.dtype.type(np.nan)))
    if isinstance(box, ListBox):
        at = tuple(np.minimum(row, n - 1) for row, n in zip(box.cells, flags.shape, strict=True))
        return box.keep(flags[at])
    return _keep_flagged_sparse(subject, box, flags)


def _keep_flagged_sparse(subject: Subject, box: SparseBox, flags: Array) -> LocalBox:
    """Flag whole slices, then list the missing cells or the observed ones, whichever are fewer."""
    masked: LocalBox = box
    missing = ~flags
    for axis, seen in enumerate(any_in_slices(flags)):
        masked = hide_slices(masked, axis, np.broadcast_to(~seen, box.shape[axis]))
        np.moveaxis(missing, axis, 0)[~seen] = False
    if np.count_nonzero(missing) <= np.count_nonzero(flags):
        return masked.hide(_broadcast_cells(subject, missing, box.shape))
    return keep_cells(masked, _broadcast_cells(subject, flags, box.shape))


def _broadcast_cells(subject: Subject, flags: Array, shape: Shape) -> Array:
    cells = keys.cells_where(flags)
    if cells.size == 0:
        return cells
    spread = [axis for axis, n in enumerate(flags.shape) if n < shape[axis]]
    limits.check_memory(
        cells.shape[1] * math.prod(shape[axis] for axis in spread) * (4 * len(shape) + 24),
        f"{subject}, broadcast to a list of cells,",
        "Mask whole slices, or list the observed cells in a sparse mask.",
        about=subject,
        option="masks",
    )
    for axis in spread:
        n = cells.shape[1]
        cells = cells.repeat(shape[axis], axis=1)
        cells[axis] = np.tile(np.arange(shape[axis], dtype=np.int64), n)
    return keys.in_order(shape, cells)[0]
