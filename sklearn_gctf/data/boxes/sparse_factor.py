"""A known factor that stays sparse."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sklearn_gctf import limits
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.jit.buffers import aligned_empty
from sklearn_gctf.jit.cache import can_compile, compiled

_FEW_ENTRIES, _WIDEST = 2**13, 128

# SciPy's loop over a short row is not vectorised.
_TIMES = """\
load, splat = vectors(real, width)
SIGNATURE = (writes(real), reads(index), reads(index), reads(real), reads(real))

def kernel(out, starts, columns, values, thin):
    for row in range(len(starts) - 1):
        summed = splat(0.0)
        for entry in range(starts[row], starts[row + 1]):
            summed = summed + values[entry] * load(thin, int64(columns[entry]) * width)
        store(out, row * width, summed)
"""


class SparseFactor:
    """The non-zero entries of an array of any shape, in any order. It has the few methods of an array that are used."""

    def __init__(self, shape: Shape, cells: Array, values: Array) -> None:
        self.shape, self.cells, self.values = shape, cells, values
        self._matrices: dict[tuple[int, ...], Any] = {}
        self._orders: dict[tuple[int, ...], tuple[Array, Array]] = {}

    @classmethod
    def of(cls, factor: "Array | SparseFactor") -> "SparseFactor":
        """List the non-zero entries of a factor."""
        if isinstance(factor, SparseFactor):
            return factor
        cells = keys.cells_where(factor != 0)
        return cls(factor.shape, cells, factor[tuple(cells)])

    def __reduce__(self) -> tuple[type, tuple]:
        return SparseFactor, (self.shape, self.cells, self.values)

    def __sizeof__(self) -> int:
        return self.cells.nbytes + self.values.nbytes

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self.values.dtype

    def with_values(self, values: Array) -> "SparseFactor":
        """Put other values at the same entries."""
        return SparseFactor(self.shape, self.cells, values)

    def astype(self, dtype: Any, copy: bool = False) -> "SparseFactor":
        """Convert the values."""
        return self if self.dtype == dtype else self.with_values(self.values.astype(dtype))

    def to_dense(self) -> Array:
        """Build the whole array."""
        what = f"A dense copy of a sparse known factor of shape {self.shape}"
        limits.check_memory(
            8 * math.prod(self.shape), what, in_python="Multiply it by a fitted factor, as in F[i, g] * W[g, r]."
        )
        dense = np.zeros(self.shape, self.dtype)
        dense[tuple(self.cells)] = self.values
        return dense

    def _keys(self, axes: Sequence[int], columns: Sequence[Array] | Array, n: int) -> Array:
        return keys.cell_keys([self.shape[axis] for axis in axes], columns) if axes else np.zeros(n, np.int64)

    def matrix(self, rows: tuple[int, ...]) -> Any:
        """Unfold it into a SciPy matrix, with some axes on the rows and the others on the columns."""
        if rows not in self._matrices:
            sides = rows, tuple(axis for axis in range(len(self.shape)) if axis not in rows)
            at = tuple(self._keys(side, self.cells[list(side)], len(self.values)) for side in sides)
            shape = tuple(math.prod(self.shape[axis] for axis in side) for side in sides)
            self._matrices[rows] = scipy.sparse.csr_array((self.values, at), shape)
        return self._matrices[rows]

    def times(self, rows: tuple[int, ...], thin: Array) -> Array:
        """Multiply an unfolding by a dense matrix."""
        matrix, width = self.matrix(rows), thin.shape[1]
        if matrix.nnz < _FEW_ENTRIES or not 1 < width <= _WIDEST or matrix.dtype != thin.dtype or not can_compile():
            return matrix @ thin
        lanes = 1 << (width - 1).bit_length()  # other widths take three times as long
        out, padded = (aligned_empty(n * lanes, thin.dtype).reshape(n, lanes) for n in matrix.shape)
        padded[:, :width], padded[:, width:] = thin, 0
        kernel = compiled(f"width, index, real = {lanes}, {matrix.indices.dtype}, {thin.dtype}\n{_TIMES}")
        kernel(out.reshape(-1), matrix.indptr, matrix.indices, matrix.data, padded.reshape(-1))
        return out[:, :width]

    def matches(self, axes: tuple[int, ...], points: Sequence[Array], n_points: int) -> tuple[Array, Array]:
        """Pair each of some points with the entries that agree with it on some axes."""
        if axes not in self._orders:
            of_entries = self._keys(axes, self.cells[list(axes)], len(self.values))
            order = np.argsort(of_entries, kind="stable")
            self._orders[axes] = order, of_entries[order]
        order, sorted_keys = self._orders[axes]
        wanted = self._keys(axes, points, n_points)
        starts = np.searchsorted(sorted_keys, wanted)
        counts = np.searchsorted(sorted_keys, wanted, "right") - starts
        n_pairs = int(counts.sum())
        remedy = "Multiply it by a fitted factor that has no axis, as in F[i, g] * W[g, r] * B[j, r]."
        limits.check_memory(64 * n_pairs, "Matching a sparse known factor to the cells", in_python=remedy)
        return np.arange(n_points, dtype=np.int64).repeat(counts), order[keys.runs(starts, counts)]

    def at(self, axes: tuple[int, ...], points: Sequence[Array]) -> "SparseFactor":
        """Replace some axes by one, the last, which runs over some points on them."""
        rest = [axis for axis in range(len(self.shape)) if axis not in axes]
        # As with an array, position -1 is the last.
        wrapped = [row % self.shape[axis] for row, axis in zip(points, axes, strict=True)]
        point, entry = self.matches(axes, wrapped, len(points[0]))
        cells = np.vstack([self.cells[:, entry][rest], point.astype(keys.INDEX)])
        return SparseFactor((*(self.shape[axis] for axis in rest), len(points[0])), cells, self.values[entry])

    def take(self, rows: Array, axis: int) -> "SparseFactor":
        """Select some slices."""
        taken, order = self.at((axis,), [rows]), list(range(len(self.shape) - 1))
        order.insert(axis, -1)
        return SparseFactor(tuple(taken.shape[n] for n in order), taken.cells[order], taken.values)

    def mean(self, axis: int, keepdims: bool = True) -> "SparseFactor":
        """Return the average slice."""
        shape, cells = (*self.shape[:axis], 1, *self.shape[axis + 1 :]), self.cells.copy()
        cells[axis] = 0
        return SparseFactor(shape, *keys.summed(shape, cells, self.values / self.shape[axis]))


def concatenate(parts: Sequence[Any], axis: int) -> Any:
    """Join factors along an axis. The result is sparse if one of them is."""
    if not any(isinstance(part, SparseFactor) for part in parts):
        return np.concatenate(parts, axis)
    parts = [SparseFactor.of(part) for part in parts]
    sizes, shape = [part.shape[axis] for part in parts], parts[0].shape
    cells = np.concatenate([part.cells for part in parts], axis=1)
    cells[axis] += np.repeat(np.cumsum([0, *sizes[:-1]]), [len(part.values) for part in parts]).astype(keys.INDEX)
    return SparseFactor(
        (*shape[:axis], sum(sizes), *shape[axis + 1 :]), cells, np.concatenate([p.values for p in parts])
    )


def stored(factor: Any) -> Array:
    """Return the values that a factor holds, dense or sparse."""
    return factor.values if isinstance(factor, SparseFactor) else factor


def mapped(factor: Any, function: Any) -> Any:
    """Apply to each entry a function that leaves a zero a zero."""
    return factor.with_values(function(factor.values)) if isinstance(factor, SparseFactor) else function(factor)


def as_matrix(factor: Any) -> Any:
    """Return a factor of two axes as an array or, if it is sparse, as a SciPy matrix."""
    return factor.matrix((0,)) if isinstance(factor, SparseFactor) else factor


def as_dense(factor: Any) -> Array:
    """Return a factor as an array."""
    return factor.to_dense() if isinstance(factor, SparseFactor) else factor
