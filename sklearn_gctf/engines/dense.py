"""Sums over every cell of a box, by BLAS on cache-sized tiles.

The box is unfolded into a matrix, and the operands into two thin sides with `Xhat = left @ right.T`.
A pass over the tiles gives the Deltas of one side; a small contraction takes them on to the operand.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import Engine, Latest, Operands, Request, Sums, inner
from sklearn_gctf.engines.losses import Formulas, cell_statements, formulas, xhat_floor
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.model.contraction import contraction, without
from sklearn_gctf.model.product import Indices, Product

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
    budget = max(2**22, min(n_cells, 2**27), 2 * sum(math.prod(product.shape_of(own)) for own in product.operands))
    axes = [product.axes_in(indices) for indices in product.operands]
    options = []
    for cut in range(1, product.ndim):
        if any(own and min(own) < cut <= max(own) for own in axes):
            continue
        for cores_go_left in (True, False):
            is_left = [own[0] < cut if own else cores_go_left for own in axes]
            left, right = (tuple(n for n, flag in enumerate(is_left) if flag == side) for side in (True, False))
            in_left, in_right = ({i for n in side for i in product.operands[n]} for side in (left, right))
            shared = tuple(sorted(in_left & in_right))
            sides = Side(left, product.axes[:cut], shared), Side(right, product.axes[cut:], shared)
            sizes = [math.prod(product.shape_of(side.axes + shared)) for side in sides]
            if sum(sizes) <= budget:
                # Among equals, a core stays on the side of the first factors, which a sweep updates after it.
                cost = n_cells * math.prod(product.shape_of(shared)) + 32 * sum(sizes)
                options.append((cost, not cores_go_left, -cut, sides))
    return min(options, key=lambda option: option[:3])[3] if options else None


class DenseEngine(Engine):
    """Sums over a box whose missing cells are NaN. Without `values`, denominators over the whole box."""

    def __init__(
        self, product: Product, values: Array | None, dtype: np.dtype, p: float, n_threads: int, is_full: bool
    ) -> None:
        sides = unfolding(product)
        assert sides is not None
        self._product, self._sides, self._dtype, self._p, self._n_threads = (product, sides, dtype, p, n_threads)
        self._shape = tuple(math.prod(product.shape_of(side.axes)) for side in sides)
        self._values = None if values is None else values.reshape(self._shape)
        self._is_full = is_full
        self._matrices = Latest(), Latest()
        self._projections = Latest(), Latest()

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        position = request.position
        side = int(position in self._sides[1].positions)
        if self._p == 0 and self._is_full and not request.denominator:
            # The numerator is linear in X, so one pass serves every operand of a side.
            projection = self._projections[side](self._project, side, self._matrix(1 - side, operands))
            numerator = self._to_operand(projection, operands, position)
            return Sums(
                numerator, loss=self._half_squares - inner(numerator, operands[position]) if request.loss else 0
            )
        numerator, denominator, loss = self._pass(self._matrix(0, operands), self._matrix(1, operands), side, request)
        return Sums(
            self._to_operand(numerator, operands, position) if request.numerator else 0.0,
            self._to_operand(denominator, operands, position) if request.denominator else 0.0,
            loss,
        )

    @functools.cached_property
    def _half_squares(self) -> float:
        assert self._values is not None
        return 0.5 * float(np.einsum("ij,ij", self._values, self._values, dtype=np.float64))

    def _matrix(self, side: int, operands: Operands) -> Array:
        own = self._sides[side]
        return self._matrices[side](self._side_matrix, own, *(operands[n] for n in own.positions))

    def _side_matrix(self, side: Side, *operands: Array) -> Array:
        product = self._product
        plan = contraction(tuple(product.operands[n] for n in side.positions), side.axes + side.shared, product.sizes)
        matrix = np.ascontiguousarray(plan(*(operand.astype(self._dtype, copy=False) for operand in operands)))
        return matrix.reshape(math.prod(product.shape_of(side.axes)), -1)

    def _to_operand(self, delta: Array, operands: Operands, position: int) -> Array:
        """Contract a side's Delta with the other operands of that side."""
        product, side = self._product, self._sides[position in self._sides[1].positions]
        others = without(side.positions, side.positions.index(position))
        indices = side.axes + side.shared
        plan = contraction((indices, *(product.operands[n] for n in others)), product.operands[position], product.sizes)
        return plan(
            delta.reshape(product.shape_of(indices)), *(operands[n].astype(self._dtype, copy=False) for n in others)
        )

    def _in_chunks(self, work: Callable[[slice, slice], Sums], side: int) -> Sums:
        """Cut the longer side of the matrix into fixed chunks, and join their results in order."""
        long = int(self._shape[1] > self._shape[0])
        n_chunks = max(1, min(_MOST_CHUNKS, math.prod(self._shape) // _CHUNK_CELLS))
        length = self._shape[long]
        spans = [slice(n * length // n_chunks, (n + 1) * length // n_chunks) for n in range(n_chunks)]
        whole = slice(0, self._shape[1 - long])
        parts = map_in_order(lambda span: work(whole, span) if long else work(span, whole), spans, self._n_threads)
        if side != long or n_chunks == 1:
            return functools.reduce(Sums.plus, parts)
        numerator, denominator = (
            np.concatenate(d) if np.ndim(d[0]) else 0.0 for d in list(zip(*parts, strict=True))[:2]
        )
        return Sums(numerator, denominator, sum(part.loss for part in parts))

    def _project(self, side: int, other: Array) -> Array:
        values = self._values
        assert values is not None

        def work(rows: slice, columns: slice) -> Sums:
            block = values[rows, columns]
            return Sums(_by_slabs(block, other[rows if side else columns], transposed=bool(side)))

        return np.ascontiguousarray(self._in_chunks(work, side).numerator)

    def _pass(self, left: Array, right: Array, side: int, request: Request) -> Sums:
        dtype, p = self._dtype, self._p
        kernel = compiled(_tile_source(formulas(p), dtype.name, request[1:], self._values is None, self._is_full))
        values = np.empty((0, 0), dtype) if self._values is None else self._values
        constants = dtype.type(p), dtype.type(xhat_floor(p, dtype))
        width = min(self._shape[1], max(_TILE_COLUMNS, _TILE_CELLS // self._shape[0]))
        height = min(self._shape[0], _TILE_CELLS // width)
        n_deltas = request.numerator + request.denominator

        def work(rows: slice, columns: slice) -> Sums:
            own = columns if side else rows
            deltas = np.zeros((n_deltas, own.stop - own.start, left.shape[1]), dtype)
            buffers, loss = np.empty((n_deltas, height * width), dtype), np.zeros(1)
            for top in range(rows.start, rows.stop, height):
                a = left[top : min(top + height, rows.stop)]
                for first in range(columns.start, columns.stop, width):
                    b = right[first : min(first + width, columns.stop)]
                    tiles = [buffer[: len(a) * len(b)].reshape(len(a), len(b)) for buffer in buffers]
                    np.dot(a, b.T, out=tiles[0])
                    kernel(tiles[0], tiles[-1], loss, values, top, first, *constants)
                    start = (first if side else top) - own.start
                    for delta, tile in zip(deltas, tiles, strict=True):
                        delta[start : start + tile.shape[side]] += np.dot(tile.T, a) if side else np.dot(tile, b)
            return Sums(
                deltas[0] if request.numerator else 0.0, deltas[-1] if request.denominator else 0.0, float(loss[0])
            )

        return self._in_chunks(work, side)


def _by_slabs(block: Array, thin: Array, transposed: bool) -> Array:
    """Return `block @ thin`, or `block.T @ thin`, as a stack of small products where the block is narrow enough."""
    height = _SMALL_PRODUCT // (block.shape[1] * thin.shape[1])
    n = len(block) // height * height if height >= 2 * thin.shape[1] else 0
    rest = (thin[n:].T @ block[n:]).T if transposed else block[n:] @ thin
    if n == 0:
        return rest
    slabs = block[:n].reshape(-1, height, block.shape[1])
    if transposed:
        return rest + (thin[:n].reshape(-1, height, thin.shape[1]).transpose(0, 2, 1) @ slabs).sum(axis=0).T
    return np.concatenate([(slabs @ thin).reshape(n, -1), rest])


@functools.cache
def _tile_source(loss: Formulas, dtype: str, wanted: tuple[bool, ...], no_values: bool, is_full: bool) -> str:
    """Write the kernel that turns a tile of Xhat, in place, into the arrays that the Deltas contract."""
    numerator, denominator, with_loss = wanted
    deltas = ["numerator"] * numerator + ["denominator"] * denominator
    body = ["x = zero" if no_values else "x = data[j]", "xhat = first[j]", "loss = 0.0"]
    body += cell_statements(loss, denominator, with_loss)
    unless_missing = "" if is_full else " if x == x else zero"
    body += [f"{row}[j] = {delta}{unless_missing}" for row, delta in zip(("first", "second"), deltas, strict=False)]
    body += [f"summed += loss{unless_missing}"] * with_loss
    inner_loop = "\n".join(" " * 12 + line for line in body)
    return f"""\
real = {dtype}
SIGNATURE = (writes(real, 2), writes(real, 2), writes(float64), reads(real, 2), int64, int64, real, real)

def kernel(tile, second_tile, losses, values, top, left, p, floor):
    one, zero = real(1), real(0)
    summed = 0.0
    for i in range(tile.shape[0]):
        first, second = tile[i], second_tile[i]
        {"" if no_values else "data = values[top + i, left : left + tile.shape[1]]"}
        for j in range(tile.shape[1]):
{inner_loop}
    losses[0] += summed
"""
