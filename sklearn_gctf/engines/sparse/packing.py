"""Store operands as kernels read them: the lane index last, padded with zeros to whole vectors."""

import ctypes
import math

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import Latest, Request
from sklearn_gctf.engines.sparse.plan import lane_width
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_spans
from sklearn_gctf.model.product import Indices, Product

_CACHE_LINE = 64
_COPIED = 2**18  # entries, for each thread in turn


def aligned_empty(size: int, dtype: np.dtype) -> Array:
    """Allocate an array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(size + _CACHE_LINE // dtype.itemsize, dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spare)) % _CACHE_LINE // dtype.itemsize  # type: ignore[arg-type]
    return spare[start : start + size]


def aligned_zeros(size: int, dtype: np.dtype) -> Array:
    """Allocate such an array of zeros."""
    zeros = aligned_empty(size, dtype)
    zeros.fill(0)  # not `np.zeros`: a kernel would fault each fresh page twice, and stall the other threads
    return zeros


def copy_rows(out: Array, rows: Array, scale: float, negligible: float, n_threads: int = 1) -> None:
    """Copy a multiple of a matrix into one that may be wider. The rest becomes zero, as does what is negligible."""
    kernel, rows = compiled(f"real = {out.dtype.name}\n{_COPY}"), np.ascontiguousarray(rows, np.float64)
    step = max(_COPIED // out.shape[1], 1)
    map_spans(lambda span: kernel(out[span], rows[span], scale, negligible), len(out), step, n_threads)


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


class Packing:
    """The stored form of one operand."""

    def __init__(self, product: Product, indices: Indices, lane: int | None, dtype: np.dtype) -> None:
        stored = sorted(indices, key=lambda index: (index == lane, index))
        self._order = [indices.index(index) for index in stored]
        self._inverse = [stored.index(index) for index in indices]
        self._dtype = dtype
        self._shape = list(product.shape_of(tuple(stored)))
        self._length = self._shape[-1]
        if lane in indices:
            self._shape[-1] = math.prod(lane_width(self._length, dtype.itemsize))
        self.size = math.prod(self._shape)
        self._latest = Latest(), Latest()

    def pack(self, operand: Array, request: Request) -> Array:
        """Return the stored form, as a flat array."""
        return self._latest[request.slot](self._pack, operand)

    def _pack(self, operand: Array) -> Array:
        packed = (aligned_zeros if self._length < self._shape[-1] else aligned_empty)(self.size, self._dtype)
        packed.reshape(self._shape)[..., : self._length] = operand.transpose(self._order)
        return packed

    def unpack(self, packed: Array) -> Array:
        """Add up the chunks' copies of an output, in order, and give it the operand's own shape."""
        if len(packed) > self.size:
            packed = packed.reshape(-1, self.size).sum(axis=0)
        return packed.reshape(self._shape)[..., : self._length].transpose(self._inverse)
