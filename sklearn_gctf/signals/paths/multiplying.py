"""Products of a block of rows with a sparse step, as arrays. SciPy's are not vectorised, or list what they find."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.buffers import aligned_empty
from sklearn_gctf.jit.cache import can_compile, compiled

_REAL = np.dtype(np.float32)
_LANES, _FEW_ROWS = 32, 6


def times_sparse(block: Any, steps: Sequence[Any]) -> Array:
    """Multiply an array or a CSR array by some steps in turn: CSR arrays, and perhaps vectors of weights."""
    for before, after in itertools.pairwise([block, *steps]):
        _check_width(before, after.shape[0])
    if can_compile() and not scipy.sparse.issparse(block) and len(block) > _FEW_ROWS:
        return _by_lanes(block, steps)
    for step in steps:
        block = _by_rows(block, step) if scipy.sparse.issparse(step) else block * step
    return block


def _by_rows(block: Any, matrix: Any) -> Array:
    if not (can_compile() and scipy.sparse.issparse(block)):
        product = block @ matrix
        return product.toarray() if scipy.sparse.issparse(product) else product
    product = np.zeros((block.shape[0], matrix.shape[1]), _REAL)
    compiled(_with_index(matrix, _SCATTER))(product, *_parts_of_block(block), *_parts(matrix))
    return product


def _by_lanes(block: Array, steps: Sequence[Any]) -> Array:
    """Take a few rows at a time through all the steps, each in a lane, so that they stay in the cache."""
    calls: list[tuple[Any, ...]] = []
    weights = np.ones(block.shape[1], _REAL)
    for step in steps:
        if scipy.sparse.issparse(step):
            calls.append((compiled(_with_index(step, _ACROSS)), step.shape[1], weights, *_parts(step)))
            weights = np.ones(step.shape[1], _REAL)
        else:
            weights = weights * step.astype(_REAL, copy=False)
    widest = max(block.shape[1], *(step.shape[-1] for step in steps))
    before, after = (aligned_empty(widest * _LANES, _REAL) for _ in range(2))
    product = np.empty((len(block), len(weights)), _REAL)
    for top in range(0, len(block), _LANES):
        rows = block[top : top + _LANES]
        lanes = before[: rows.shape[1] * _LANES].reshape(-1, _LANES)
        lanes[:, : len(rows)], lanes[:, len(rows) :] = rows.T, 0
        for kernel, width, *arrays in calls:
            kernel(after[: width * _LANES], before, *arrays)
            before, after = after, before
        lanes = before[: len(weights) * _LANES].reshape(-1, _LANES)
        np.multiply(lanes[:, : len(rows)].T, weights, out=product[top : top + _LANES])
    return product


def inner_products(block: Any, rows: Array, matrix: Any, columns: Array) -> Array:
    """Multiply some rows of a block, which are sorted, each by one row of a CSR array."""
    _check_width(block, matrix.shape[1])
    if not can_compile():
        return matrix[columns].multiply(block[rows]).sum(axis=1)
    products, at = np.empty(len(rows), _REAL), (rows.astype(np.int64), columns.astype(np.int64))
    if scipy.sparse.issparse(block):
        written_out = np.zeros(block.shape[1], _REAL)
        compiled(_with_index(matrix, _MEET_SPARSE))(
            products, written_out, *at, *_parts_of_block(block), *_parts(matrix)
        )
    else:
        compiled(_with_index(matrix, _MEET))(products, *at, np.ascontiguousarray(block, _REAL), *_parts(matrix))
    return products


def _check_width(block: Any, width: int) -> None:
    """Refuse what would take a kernel outside its arrays."""
    if block.shape[-1] != width:
        raise ValueError(f"A path has {block.shape[-1]} columns before a step that takes {width}.")


def _parts(matrix: Any) -> list[Array]:
    return [np.ascontiguousarray(part) for part in (matrix.indptr, matrix.indices, matrix.data)]


def _parts_of_block(block: Any) -> list[Array]:
    return [block.indptr.astype(np.int64), block.indices.astype(np.int64), np.ascontiguousarray(block.data, _REAL)]


def _with_index(matrix: Any, source: str) -> str:
    return _with_types(matrix.indptr.dtype, matrix.indices.dtype, matrix.dtype, source)


@functools.cache
def _with_types(starts: np.dtype, columns: np.dtype, values: np.dtype, source: str) -> str:
    return f"MATRIX = reads({starts}), reads({columns}), reads({values})\n{source}"


_SCATTER = """\
SIGNATURE = (writes(float32, 2), reads(int64), reads(int64), reads(float32), *MATRIX)

def kernel(product, firsts, reached, amounts, starts, columns, values):
    for i in range(len(product)):
        sums = product[i]
        for n in range(firsts[i], firsts[i + 1]):
            amount = amounts[n]
            for entry in range(starts[reached[n]], starts[reached[n] + 1]):
                sums[columns[entry]] += amount * values[entry]
"""

_ACROSS = f"""\
load, splat = vectors(float32, {_LANES})
SIGNATURE = (writes(float32), reads(float32), reads(float32), *MATRIX)

def kernel(after, before, weights, starts, columns, values):
    for at in range(0, len(after), {_LANES}):
        store(after, at, splat(0.0))
    for row in range(len(starts) - 1):
        amounts = weights[row] * load(before, row * {_LANES})
        for entry in range(starts[row], starts[row + 1]):
            at = columns[entry] * {_LANES}
            store(after, at, load(after, at) + values[entry] * amounts)
"""

_MEET = """\
SIGNATURE = (writes(float32), reads(int64), reads(int64), reads(float32, 2), *MATRIX)

def kernel(products, rows, others, block, starts, columns, values):
    for cell in range(len(products)):
        amounts, summed = block[rows[cell]], 0.0
        for entry in range(starts[others[cell]], starts[others[cell] + 1]):
            summed += amounts[columns[entry]] * values[entry]
        products[cell] = summed
"""

# Each row of the block is written out for as long as its cells last, and then wiped.
_MEET_SPARSE = """\
SIGNATURE = (writes(float32), writes(float32), *[reads(int64)] * 4, reads(float32), *MATRIX)

def kernel(products, amounts, rows, others, firsts, reached, of_reached, starts, columns, values):
    cell = 0
    while cell < len(products):
        row = rows[cell]
        for n in range(firsts[row], firsts[row + 1]):
            amounts[reached[n]] += of_reached[n]
        while cell < len(products) and rows[cell] == row:
            summed = 0.0
            for entry in range(starts[others[cell]], starts[others[cell] + 1]):
                summed += amounts[columns[entry]] * values[entry]
            products[cell] = summed
            cell += 1
        for n in range(firsts[row], firsts[row + 1]):
            amounts[reached[n]] = 0.0
"""
