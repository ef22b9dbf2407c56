"""Sums over every cell of a box, by BLAS on cache-sized tiles.

The box is unfolded into a matrix, and the operands into two thin sides with `Xhat = left @ right.T`.
A pass over the tiles gives the Deltas of one side; a small contraction takes them on to the operand.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import GRADIENT, Derivatives, Engine, Latest, Operands, Request, Sums, inner, squared
from sklearn_gctf.engines.tile_kernel import TileKernel, tile_kernel
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.losses.base import CellCode
from sklearn_gctf.model.contraction import contraction, without
from sklearn_gctf.model.product import Indices, Product

_LEFT, _RIGHT = 0, 1  # the sides, and the axes of the unfolded matrix
_TILE_CELLS = 2**16
_TILE_COLUMNS = 512
_CHUNK_CELLS = 2**17
_MOST_CHUNKS = 16
_SMALL_PRODUCT = 800_000  # multiply-adds: up to about here OpenBLAS reads its operands in place, without packing


@dataclass(frozen=True)
class Side:
    """Some operands, whose product has some of the axes and the latent indices shared with the other side."""

    positions: Indices
    axes: Indices
    shared: Indices


def unfolding(product: Product) -> tuple[Side, Side] | None:
    """Return the cheapest way to write the product as two thin matrices, if there is one."""
    n_cells = math.prod(product.shape_of(product.axes))
    n_entries = sum(math.prod(product.shape_of(indices)) for indices in product.operands)
    most_entries = max(2**22, min(n_cells, 2**27), 2 * n_entries)  # in the two matrices
    options = []
    for cut in range(1, product.ndim):
        for cores_go_left in (True, False):
            sides = _sides_at(product, cut, cores_go_left)
            if sides is None:
                continue
            shared = sides[_LEFT].shared
            size = sum(math.prod(product.shape_of(side.axes + shared)) for side in sides)
            if size <= most_entries:
                # Among equals, a core stays on the side of the first factors, which a sweep updates after it.
                cost = n_cells * math.prod(product.shape_of(shared)) + 32 * size
                options.append(((cost, not cores_go_left, -cut), sides))
    return min(options, key=lambda option: option[0])[1] if options else None


def _sides_at(product: Product, cut: int, cores_go_left: bool) -> tuple[Side, Side] | None:
    """Put the axes before `cut` on the left, with their operands. Return None if an operand is on both sides."""
    left: list[int] = []
    right: list[int] = []
    for position, indices in enumerate(product.operands):
        axes = product.axes_in(indices)
        if axes and min(axes) < cut <= max(axes):
            return None
        goes_left = axes[0] < cut if axes else cores_go_left
        (left if goes_left else right).append(position)
    in_left = {index for position in left for index in product.operands[position]}
    in_right = {index for position in right for index in product.operands[position]}
    shared = tuple(sorted(in_left & in_right))
    return Side(tuple(left), product.axes[:cut], shared), Side(tuple(right), product.axes[cut:], shared)


class DenseEngine(Engine):
    """Sums over a box whose missing cells are NaN. Without `values`, over a box of zeros."""

    def __init__(
        self, product: Product, values: Array | None, dtype: np.dtype, loss: Any, n_threads: int, is_full: bool
    ) -> None:
        sides = unfolding(product)
        assert sides is not None
        self._product, self._sides, self._dtype, self._loss, self._n_threads = product, sides, dtype, loss, n_threads
        self._shape = tuple(math.prod(product.shape_of(side.axes)) for side in sides)
        self._values = None if values is None else values.reshape(self._shape)
        self._is_full = is_full
        self._matrices = Latest(), Latest()
        self._projections = Latest(), Latest()
        self._kernels: dict[CellCode, TileKernel] = {}
        self._side_of = [int(n in sides[1].positions) for n in range(len(product.operands))]
        # A side that is one matrix, in this order, needs no contraction.
        self._is_plain = [
            len(side.axes) == len(side.shared) == 1
            and [product.operands[n] for n in side.positions] == [side.axes + side.shared]
            for side in sides
        ]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kernels": {}}

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        position = request.position
        side = self._side_of[position]
        if self._loss.p == 0 and self._is_full and not request.denominator:
            # The numerator is linear in X, so one pass serves every operand of a side.
            projection = self._projections[side](self._project, side, self._matrix(1 - side, operands))
            numerator = self._to_operand(projection, operands, position)
            loss = self._half_squares - inner(numerator, operands[position]) if request.loss else 0
            return Sums(numerator, loss=loss)
        code = self._loss.cell_code(request.numerator, request.denominator, request.loss)
        by_side, loss = self._pass(operands, code, [side], order=GRADIENT)
        deltas = [self._to_operand(delta, operands, position) for delta in by_side[side]]
        return Sums.requested(request, deltas, loss)

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        sides = [self._side_of[n] for n in positions]
        deltas, loss = self._pass(operands, self._loss.cell_code(order), sorted(set(sides)), order)
        others = operands if order == GRADIENT else squared(operands)
        return Derivatives(
            [self._to_operand(deltas[side][0], others, n) for n, side in zip(positions, sides, strict=True)], loss
        )

    @cached_property
    def _half_squares(self) -> float:
        assert self._values is not None
        return 0.5 * float(np.einsum("ij,ij", self._values, self._values, dtype=np.float64))

    def _matrix(self, side: int, operands: Operands) -> Array:
        """Return the thin matrix of one side."""
        parts = self._sides[side]
        if self._is_plain[side] and (operand := operands[parts.positions[0]]).dtype == self._dtype:
            return np.ascontiguousarray(operand)
        return self._matrices[side](self._side_matrix, parts, *(operands[n] for n in parts.positions))

    def _side_matrix(self, side: Side, *operands: Array) -> Array:
        product = self._product
        plan = contraction(tuple(product.operands[n] for n in side.positions), side.axes + side.shared, product.sizes)
        matrix = np.ascontiguousarray(plan(*(operand.astype(self._dtype, copy=False) for operand in operands)))
        return matrix.reshape(math.prod(product.shape_of(side.axes)), -1)

    def _to_operand(self, delta: Array, operands: Operands, position: int) -> Array:
        """Contract a side's Delta with the other operands of that side."""
        if self._is_plain[self._side_of[position]]:
            return delta
        product, side = self._product, self._sides[self._side_of[position]]
        others = without(side.positions, side.positions.index(position))
        indices = side.axes + side.shared
        plan = contraction((indices, *(product.operands[n] for n in others)), product.operands[position], product.sizes)
        return plan(
            delta.reshape(product.shape_of(indices)), *(operands[n].astype(self._dtype, copy=False) for n in others)
        )

    @cached_property
    def _chunks(self) -> list[tuple[slice, slice]]:
        """The rows and columns of fixed chunks, cut along the longer side of the matrix."""
        long = int(self._shape[1] > self._shape[0])
        length = self._shape[long]
        n_chunks = max(1, min(_MOST_CHUNKS, math.prod(self._shape) // _CHUNK_CELLS, length))
        spans = [slice(n * length // n_chunks, (n + 1) * length // n_chunks) for n in range(n_chunks)]
        whole = slice(0, self._shape[1 - long])
        return [(whole, span) if long else (span, whole) for span in spans]

    def _in_chunks(self, work: Callable[..., float], sides: list[int], n_outputs: int, rank: int) -> "_Pass":
        """Let each chunk fill in its rows of the longer side's Deltas, and add up in order those of the other."""
        long = int(self._shape[1] > self._shape[0])
        deltas = {side: np.empty((n_outputs, self._shape[side], rank), self._dtype) for side in sides}
        if len(self._chunks) == 1:
            return _Pass(deltas, work(deltas, *self._chunks[0]))

        def of_chunk(spans: tuple[slice, slice]) -> _Pass:
            outputs = {
                side: whole[:, spans[side]] if side == long else np.empty_like(whole) for side, whole in deltas.items()
            }
            return _Pass(outputs, work(outputs, *spans))

        parts = map_in_order(of_chunk, self._chunks, self._n_threads)
        if 1 - long in deltas:
            deltas[1 - long] = functools.reduce(np.add, (part.deltas[1 - long] for part in parts))
        return _Pass(deltas, sum(part.loss for part in parts))

    def _project(self, side: int, other: Array) -> Array:
        """Multiply the values by the other side's matrix."""
        values = self._values
        assert values is not None

        def work(deltas: dict[int, Array], rows: slice, columns: slice) -> float:
            is_right = side == _RIGHT
            deltas[side][0] = _by_slabs(values[rows, columns], other[rows if is_right else columns], is_right)
            return 0.0

        return self._in_chunks(work, [side], 1, other.shape[1]).deltas[side][0]

    def _pass(self, operands: Operands, code: CellCode, sides: list[int], order: int) -> "_Pass":
        """Contract the outputs of a loss with the other side's matrix, or for a curvature with its squares."""
        dtype, left, right = self._dtype, self._matrix(_LEFT, operands), self._matrix(_RIGHT, operands)
        by_left, by_right = (left, right) if order == GRADIENT else squared([left, right])
        if (kernel := self._kernels.get(code)) is None:
            kernel = self._kernels[code] = tile_kernel(self._loss, code, dtype, self._values, not self._is_full)
        right_across = np.ascontiguousarray(right.T) if len(right) < len(left) else right.T  # BLAS reads it in place
        width = min(self._shape[1], max(_TILE_COLUMNS, _TILE_CELLS // self._shape[0]))
        height, n_outputs = min(self._shape[0], _TILE_CELLS // width), len(code.outputs)

        def work(deltas: dict[int, Array], *spans: slice) -> float:
            rows, columns = spans
            loss = 0.0
            buffers = np.empty((n_outputs, height * width), dtype)
            for top in range(rows.start, rows.stop, height):
                down = slice(top, min(top + height, rows.stop))
                for first in range(columns.start, columns.stop, width):
                    across = slice(first, min(first + width, columns.stop))
                    # A tile of Xhat becomes, in place, the loss's outputs, which are contracted while in the cache.
                    of_rows, of_columns = left[down], right_across[:, across]
                    tiles = buffers[:, : len(of_rows) * of_columns.shape[1]].reshape(n_outputs, len(of_rows), -1)
                    np.matmul(of_rows, of_columns, out=tiles[0])
                    loss += kernel(tiles, top, first)
                    if _LEFT in deltas:
                        out = deltas[_LEFT][:, top - rows.start : down.stop - rows.start]
                        _add_product(out, tiles, by_right[across], is_first=first == columns.start)
                    if _RIGHT in deltas:
                        out = deltas[_RIGHT][:, first - columns.start : across.stop - columns.start]
                        _add_product(out, tiles.swapaxes(1, 2), by_left[down], is_first=top == rows.start)
            return loss

        return self._in_chunks(work, sides, n_outputs, left.shape[1])


class _Pass(NamedTuple):
    deltas: dict[int, Array]  # by side, a matrix for each output of the loss
    loss: float = 0.0


def _add_product(out: Array, tiles: Array, thin: Array, is_first: bool) -> None:
    """Add `tiles @ thin` to an array, which the first product overwrites."""
    if is_first:
        np.matmul(tiles, thin, out=out)
    else:
        out += np.matmul(tiles, thin)


def _by_slabs(block: Array, thin: Array, transposed: bool) -> Array:
    """Return `block @ thin`, or `block.T @ thin`, as a stack of small products where the block is narrow enough."""
    rank = thin.shape[1]
    height = _SMALL_PRODUCT // (block.shape[1] * rank)
    n_in_slabs = len(block) // height * height if height >= 2 * rank else 0
    rest = (thin[n_in_slabs:].T @ block[n_in_slabs:]).T if transposed else block[n_in_slabs:] @ thin
    if n_in_slabs == 0:
        return rest
    slabs = block[:n_in_slabs].reshape(-1, height, block.shape[1])
    if transposed:
        thin_slabs = thin[:n_in_slabs].reshape(-1, height, rank).transpose(0, 2, 1)
        return rest + (thin_slabs @ slabs).sum(axis=0).T
    return np.concatenate([(slabs @ thin).reshape(n_in_slabs, -1), rest])
