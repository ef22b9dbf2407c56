"""Arrays as vectors are best read from them."""

import ctypes

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_spans

_CACHE_LINE = 64
_COPIED = 2**18  # entries, for each thread in turn


def aligned_empty(size: int, dtype: np.dtype) -> Array:
    """Allocate an array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(size + _CACHE_LINE // dtype.itemsize, dtype)
    address = ctypes.addressof(ctypes.c_char.from_buffer(spare))  # type: ignore[arg-type]
    bytes_to_next_line = -address % _CACHE_LINE
    start = bytes_to_next_line // dtype.itemsize
    return spare[start : start + size]


def aligned_zeros(size: int, dtype: np.dtype) -> Array:
    """Allocate such an array of zeros."""
    zeros = aligned_empty(size, dtype)
    zeros.fill(0)  # not `np.zeros`: a kernel would fault each fresh page twice, and stall the other threads
    return zeros


def copy_rows(out: Array, rows: Array, scale: float, negligible: float, n_threads: int = 1) -> None:
    """Copy a multiple of a matrix into one that may be wider. The rest becomes zero, as does what is negligible."""
    kernel = compiled(f"real = float{8 * out.itemsize}\n{_COPY}", _copy_at_once)
    rows = np.ascontiguousarray(rows, np.float64)
    step = max(_COPIED // out.shape[1], 1)
    map_spans(lambda span: kernel(out[span], rows[span], scale, negligible), len(out), step, n_threads)


def _copy_at_once(out: Array, rows: Array, scale: float, negligible: float) -> None:
    scaled, width = rows * scale, rows.shape[1]
    out[:, :width], out[:, width:] = np.where(np.abs(scaled) < negligible, 0, scaled), 0


_COPY = """\
SIGNATURE = (writes(real, 2), reads(float64, 2), float64, float64)

def kernel(out, rows, scale, negligible):
    for i in range(out.shape[0]):
        for j in range(rows.shape[1]):
            scaled = rows[i, j] * scale
            out[i, j] = 0.0 if abs(scaled) < negligible else scaled
        for j in range(rows.shape[1], out.shape[1]):
            out[i, j] = 0.0
"""
