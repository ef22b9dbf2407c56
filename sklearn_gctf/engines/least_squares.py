"""The squared loss of a CP product on listed cells, and perhaps on the zeros around them, one entity at a time.

One pass over an entity's cells gives its scores, residuals and gradient. So a row can also be solved for while its
cells are in the cache, and no array of the factor's size is needed but the result.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.engines.base import GRADIENT, Derivatives, Engine, Latest, Operands, RowPenalty
from sklearn_gctf.engines.row_kernels import row_kernel
from sklearn_gctf.engines.sparse.plan import lane_width
from sklearn_gctf.jit.buffers import aligned_empty, aligned_zeros, copy_rows
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_spans, run_together
from sklearn_gctf.model.product import Indices, Product

_WIDEST = 256
_CHUNK_COST, _MOST_CHUNKS = 2**19, 256  # multiply-adds
_GRAM_ROWS = 2**12
_NEGLIGIBLE = {4: 1e-15, 8: 1e-100}  # by the size of a float: smaller entries give denormals, which are slow


def suits(product: Product) -> bool:
    """Tell whether a product is CP, with a matrix for each axis in turn whose rows fit in a few vectors."""
    is_cp = product.ndim > 1 and product.operands == tuple((axis, product.ndim) for axis in product.axes)
    return is_cp and product.sizes[-1] <= _WIDEST


class _Sorted(NamedTuple):
    """The cells in the order of one axis. Values or weights that are all alike are held once."""

    chunks: Array  # where each chunk's entities start
    starts: Array  # where each entity's cells start
    values: Array
    weights: Array
    others: tuple[Array, ...]  # each cell's entities on the other axes


class LeastSquares(Engine):
    """Weighted cells. With `has_zeros`, every other cell among the `present` entities is a zero of weight 1."""

    def __init__(
        self, rank: int, box: ListBox, weights: Array, present: tuple[Array, ...], has_zeros: bool, n_threads: int
    ) -> None:
        self._rank, self._box, self._present, self._has_zeros = rank, box, present, has_zeros
        self._width, self._n_threads = math.prod(lane_width(rank, box.dtype.itemsize)), n_threads
        self._values = _once_if_alike(box.values.astype(box.dtype, copy=False))
        self._weights = _once_if_alike(weights.astype(box.dtype, copy=False))
        self._sorted: dict[int, _Sorted] = {}
        self._packed = [Latest() for _ in box.shape]
        self._grams = [Latest() for _ in box.shape]

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        task = "gradient" if order == GRADIENT else "curvature"
        arrays, losses = zip(*(self._run(operands, axis, task) for axis in positions), strict=True)
        return Derivatives([rows.astype(np.float64, copy=False) for rows in arrays], max(losses[0], 0.0))

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix of the box, unless weighted or missing cells make its rows differ."""
        is_even = self._has_zeros and (self._weights == 1).all() and self._present[position].all()
        return self._of_zeros(operands, position)[: self._rank, : self._rank] if is_even else None

    def row_steps(self, operands: Operands, position: int, penalty: RowPenalty, n_steps: int) -> Array:
        """Return the move of each row that some steps of conjugate gradients make."""
        return self._run(operands, position, "solve", np.array(penalty), n_steps)[0]

    def _pack(self, present: Array, operand: Array) -> Array:
        """Pad an operand's rows to whole vectors. Absent entities get zeros, so that they stay out of Gram matrices."""
        packed = aligned_empty(len(operand) * self._width, self._box.dtype).reshape(-1, self._width)
        copy_rows(packed, operand, 1.0, _NEGLIGIBLE[packed.itemsize], self._n_threads)
        if not present.all():
            packed[~present] = 0
        return packed

    def _rows(self, operands: Operands, axis: int) -> Array:
        return self._packed[axis](self._pack, self._present[axis], operands[axis])

    def _gram(self, rows: Array) -> Array:
        parts = map_spans(lambda span: rows[span].T @ rows[span], len(rows), _GRAM_ROWS, self._n_threads)
        return np.array(parts, np.float64).sum(axis=0)

    def _of_zeros(self, operands: Operands, axis: int) -> Array:
        """Return the Hessian that a box of zeros gives each row: the entrywise product of the other Gram matrices."""
        grams = (latest(self._gram, self._rows(operands, n)) for n, latest in enumerate(self._grams) if n != axis)
        return functools.reduce(np.multiply, grams)

    def _sort(self, axis: int) -> _Sorted:
        cells, size = self._box.cells, self._box.shape[axis]
        order = keys.sorting([size], cells[axis : axis + 1])

        def in_order(of_cells: Array) -> Array:
            if order is not None and len(of_cells) == len(order):  # unless it is held once
                of_cells = of_cells.take(order)
            return np.ascontiguousarray(of_cells)

        others = tuple(in_order(entities) for n, entities in enumerate(cells) if n != axis)
        starts = np.append(0, np.bincount(cells[axis], minlength=size).cumsum())

        # Chunks have about equal costs. An entity costs as much as a few cells, and more with a Gram matrix to apply.
        cells_an_entity = 4 + self._rank // 4 if self._has_zeros else 4
        cost_before = (starts + np.arange(size + 1, dtype=np.int64) * cells_an_entity) * self._width * len(cells)
        n_chunks = int(np.clip(cost_before[-1] // _CHUNK_COST, 1, _MOST_CHUNKS))
        chunks = np.unique(
            np.searchsorted(cost_before, np.arange(n_chunks + 1, dtype=np.int64) * cost_before[-1] // n_chunks)
        )
        return _Sorted(chunks, starts, in_order(self._values), in_order(self._weights), others)

    def _run(
        self, operands: Operands, axis: int, task: str, penalty: Array | None = None, n_steps: int = 0
    ) -> tuple[Array, float]:
        if axis not in self._sorted:
            self._sorted[axis] = self._sort(axis)
        cells, dtype, width = self._sorted[axis], self._box.dtype, self._width
        rows = [self._rows(operands, n).reshape(-1) for n in range(len(operands))]
        # The kernel's constants are rows: the Gram matrix, its diagonal, and the three of the penalty.
        constants = aligned_zeros((width + 4) * width, dtype).reshape(-1, width)
        if self._has_zeros:
            constants[:width] = self._of_zeros(operands, axis)
            constants[width] = constants.diagonal()
        if penalty is not None:
            constants[width + 1 :, : self._rank] = penalty
        kernel = compiled(row_kernel(task, len(cells.others), width, dtype.name, self._has_zeros))
        out = aligned_empty(len(rows[axis]), dtype)
        counter, losses = np.zeros(1, np.int64), np.zeros(len(cells.chunks))
        current = rows.pop(axis)
        present = self._present[axis].view(np.uint8)
        of_cells = cells.chunks, cells.starts, cells.values, cells.weights
        arguments = self._rank, n_steps, constants.reshape(-1), present, *of_cells, current, *cells.others, *rows

        def work() -> None:
            kernel(counter, losses, out, aligned_empty(width, dtype), *arguments)

        run_together(work, min(self._n_threads, len(cells.chunks) // 2))
        return out.reshape(-1, width)[:, : self._rank], float(losses.sum())


def _once_if_alike(numbers: Array) -> Array:
    return numbers[:1].copy() if (numbers == numbers[:1]).all() else numbers
