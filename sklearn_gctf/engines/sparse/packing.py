"""Store operands as kernels read them: the lane index last, padded with zeros to whole vectors."""

import math

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import Latest, Request
from sklearn_gctf.engines.sparse.plan import lane_width
from sklearn_gctf.jit.buffers import aligned_empty, aligned_zeros
from sklearn_gctf.model.product import Indices, Product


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
        is_padded = self._length < self._shape[-1]
        packed = aligned_zeros(self.size, self._dtype) if is_padded else aligned_empty(self.size, self._dtype)
        packed.reshape(self._shape)[..., : self._length] = operand.transpose(self._order)
        return packed

    def unpack(self, packed: Array) -> Array:
        """Add up the chunks' copies of an output, in order, and give it the operand's own shape."""
        if len(packed) > self.size:
            packed = packed.reshape(-1, self.size).sum(axis=0)
        return packed.reshape(self._shape)[..., : self._length].transpose(self._inverse)
