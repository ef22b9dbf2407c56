"""Sums over a list of cells in three steps: the scores, the loss at each cell, then the Deltas.

That serves any loss, cell weights and a sum of products, with kernels that depend on none of them.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.engines.base import GRADIENT, Derivatives, Engine, Job, Latest, Operands, Request, Sums, squared
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.engines.sparse.engine import LinearEngine
from sklearn_gctf.engines.tile_kernel import tile_kernel
from sklearn_gctf.jit.threads import map_spans
from sklearn_gctf.losses.base import CellCode
from sklearn_gctf.model.product import Indices, Product

_SPAN = 2**15


class Cellwise(Engine):
    """Sums over weighted cells. With `as_correction`, less what the same cells would give as zeros of weight 1."""

    def __init__(
        self, whole: ProductSum, box: ListBox, weights: Array | None, job: Job, as_correction: bool = False
    ) -> None:
        self._whole, self._job, self._as_correction = whole, job, as_correction
        # The loss's kernel takes tiles, so the list is a matrix of one row.
        self._values = box.values[None]
        self._weights = None if weights is None else weights.astype(box.dtype)[None]
        self._products = [_AtCells(product, fixed, box, job.n_threads) for product, fixed in whole.parts()]
        # For each operand of the sum: which product has it, and where.
        self._owners = [(k, n) for k, product in enumerate(whole.products) for n in range(len(product.operands))]
        self._scores = Latest(), Latest()

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        code = self._job.loss.cell_code(request.numerator, request.denominator, request.loss)
        outputs, loss = self._apply(operands, code, request.slot)
        deltas = [self._delta(operands, request.position, output) for output in outputs]
        return Sums.requested(request, deltas, loss)

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        (output,), loss = self._apply(operands, self._job.loss.cell_code(order))
        others = operands if order == GRADIENT else squared(operands)
        return Derivatives([self._delta(others, n, output, order) for n in positions], loss)

    def _total(self, *operands: Any) -> Array:
        parts = zip(self._products, self._whole.parts(operands), strict=True)
        return functools.reduce(np.add, (product.scores(its_operands) for product, (_, its_operands) in parts))

    def _apply(self, operands: Operands, code: CellCode, slot: int = 0) -> tuple[Array, float]:
        scores = self._scores[slot](self._total, *operands)
        outputs, loss = self._outputs(scores, code, self._values, self._weights)
        if not self._as_correction:
            return outputs, loss
        as_zeros, their_loss = self._outputs(scores, code, None, None)
        return outputs - as_zeros, loss - their_loss

    def _outputs(
        self, scores: Array, code: CellCode, values: Array | None, weights: Array | None
    ) -> tuple[Array, float]:
        kernel = tile_kernel(self._job.loss, code, scores.dtype, values, weights=weights)
        outputs = np.empty((len(code.outputs), len(scores)), scores.dtype)

        def work(span: slice) -> float:
            outputs[0, span] = scores[span]
            return kernel([row[None, span] for row in outputs], 0, span.start)

        return outputs, sum(map_spans(work, len(scores), _SPAN, self._job.n_threads))

    def _delta(self, operands: Operands, position: int, of_cells: Array, power: int = 1) -> Any:
        owner, place = self._owners[position]
        _, its_operands = list(self._whole.parts(operands))[owner]
        return self._products[owner].delta(its_operands, place, of_cells, power)


class _AtCells:
    """One product at the cells.

    Its sparse operands are joined to the list beforehand, so that it has an entry for each of their non-zeros at each
    cell. Their latent indices then count as axes, and the kernels see dense operands alone.
    """

    def __init__(self, product: Product, fixed: Sequence[Any], box: ListBox, n_threads: int) -> None:
        self._n_cells, self._dtype = len(box.values), box.dtype
        self._dense = [n for n, operand in enumerate(fixed) if operand is None]
        self._is_joined = len(self._dense) < len(fixed)

        # Each entry of the joined list has its cell, the product of its sparse values, and a position for each index.
        n_joined = self._n_cells if self._is_joined else 0
        self._cells, self._multipliers = np.arange(n_joined, dtype=np.int64), np.ones(n_joined)
        columns = dict(enumerate(box.cells))
        for indices, sparse in zip(product.operands, fixed, strict=True):
            if sparse is not None:
                columns = self._join(columns, indices, sparse)

        # A kernel needs an operand on every axis, so one that only sparse operands had gets a vector of ones.
        of_dense = [product.operands[n] for n in self._dense]
        lacking = [(index,) for index in columns if not any(index in indices for indices in of_dense)]
        self._ones = [np.ones(product.shape_of(indices)) for indices in lacking]
        operands = of_dense + lacking
        dense = Product.of(list(columns), operands, [product.shape_of(indices) for indices in operands])
        cells = np.array(list(columns.values())) if self._is_joined else box.cells
        self._engine = LinearEngine(dense, cells, box.dtype, n_threads) if cells.size else None

    def _join(self, columns: dict[int, Array], indices: Indices, sparse: Any) -> dict[int, Array]:
        """Pair each entry with the non-zeros of a sparse operand that agree with it, and return the new positions."""
        bound = tuple(axis for axis, index in enumerate(indices) if index in columns)
        kept, entries = sparse.matches(bound, [columns[indices[axis]] for axis in bound], len(self._cells))
        self._cells = self._cells[kept]
        self._multipliers = self._multipliers[kept] * sparse.values[entries]
        joined = {index: positions[kept] for index, positions in columns.items()}
        return joined | dict(zip(indices, sparse.cells[:, entries], strict=True))

    def _operands(self, operands: Operands) -> list[Array]:
        return [operands[n] for n in self._dense] + self._ones

    def scores(self, operands: Operands) -> Array:
        if self._engine is None:
            return np.zeros(self._n_cells, self._dtype)
        scores = self._engine.scores(self._operands(operands))
        return np.bincount(self._cells, scores * self._multipliers, self._n_cells) if self._is_joined else scores

    def delta(self, operands: Operands, position: int, of_cells: Array, power: int) -> Any:
        if self._engine is None:
            return 0.0
        of_entries = of_cells[self._cells] * self._multipliers**power if self._is_joined else of_cells
        return self._engine.delta(self._operands(operands), self._dense.index(position), of_entries)
