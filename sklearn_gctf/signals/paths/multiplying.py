"""Products of a block of rows with a sparse step, as arrays. SciPy's are not vectorised, or list what they find."""

from typing import Any

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.buffers import aligned_empty
from sklearn_gctf.jit.cache import can_compile, compiled

_REAL = np.dtype(np.float32)
_LANES, _FEW_ROWS = 32, 6


def times_sparse(block: Any, matrix: Any) -> Array:
    """Multiply an array or a CSR array by a CSR array."""
    is_sparse = scipy.sparse.issparse(block)
    if not can_compile():
        return (block @ matrix).toarray() if is_sparse else block @ matrix
    if not is_sparse and len(block) > _FEW_ROWS:
        return _by_lanes(block, matrix)
    block = block if is_sparse else scipy.sparse.csr_array(block)
    product = np.zeros((block.shape[0], matrix.shape[1]), _REAL)
    of_block = block.indptr.astype(np.int64), block.indices.astype(np.int64), block.data.astype(_REAL, copy=False)
    compiled(_with_index(matrix, _SCATTER))(product, *of_block, *_parts(matrix))
    return product


def _by_lanes(block: Array, matrix: Any) -> Array:
    """Take the rows through side by side, each in a lane. The result is in the order in which the next step reads."""
    n_rows, (n_from, n_to) = len(block), matrix.shape
    product, kernel = np.empty((n_to, n_rows), _REAL), compiled(_with_index(matrix, _ACROSS))
    before, after = (aligned_empty(size * _LANES, _REAL).reshape(size, _LANES) for size in (n_from, n_to))
    for top in range(0, n_rows, _LANES):
        n_lanes = min(_LANES, n_rows - top)
        before[:, :n_lanes], before[:, n_lanes:], after[:] = block[top : top + _LANES].T, 0, 0
        kernel(after.reshape(-1), before.reshape(-1), *_parts(matrix))
        product[:, top : top + _LANES] = after[:, :n_lanes]
    return product.T


def inner_products(block: Any, rows: Array, matrix: Any, columns: Array) -> Array:
    """Multiply some rows of a block, which are sorted, each by one row of a CSR array."""
    if not can_compile():
        return matrix[columns].multiply(block[rows]).sum(axis=1)
    products, at = np.empty(len(rows), _REAL), (rows.astype(np.int64), columns.astype(np.int64))
    if scipy.sparse.issparse(block):
        of_block = block.indptr.astype(np.int64), block.indices.astype(np.int64), block.data.astype(_REAL, copy=False)
        written_out = np.zeros(block.shape[1], _REAL)
        compiled(_with_index(matrix, _MEET_SPARSE))(products, written_out, *at, *of_block, *_parts(matrix))
    else:
        compiled(_with_index(matrix, _MEET))(products, *at, np.ascontiguousarray(block, _REAL), *_parts(matrix))
    return products


def _parts(matrix: Any) -> list[Array]:
    return [np.ascontiguousarray(part) for part in (matrix.indptr, matrix.indices, matrix.data)]


def _with_index(matrix: Any, source: str) -> str:
    return f"MATRIX = reads({matrix.indptr.dtype}), reads({matrix.indices.dtype}), reads({matrix.dtype})\n{source}"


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
load, _ = vectors(float32, {_LANES})
SIGNATURE = (writes(float32), reads(float32), *MATRIX)

def kernel(after, before, starts, columns, values):
    for row in range(len(starts) - 1):
        amounts = load(before, row * {_LANES})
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
