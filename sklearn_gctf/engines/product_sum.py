"""Products that add up to a dataset's scores, and their parts on some entities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.model.product import Indices, Product


class Rows:
    """The part of an operand that some entities of each axis select."""

    def __init__(self, product: Product, indices: Indices, rows: Sequence[Array | None]) -> None:
        self._selections = [
            (axis, kept)
            for axis, index in enumerate(indices)
            if index < product.ndim and (kept := rows[index]) is not None
        ]
        self._shape = product.shape_of(indices)
        self.is_whole = not self._selections

    def take(self, operand: Array) -> Array:
        """Select the part."""
        for axis, rows in self._selections:
            operand = operand.take(rows, axis=axis)
        return operand

    def put(self, delta: Any) -> Any:
        """Spread the Delta of the part over the whole operand; its other rows get zero."""
        if np.ndim(delta) == 0:
            return delta
        for axis, rows in self._selections:
            delta = put_rows(delta, axis, rows, self._shape[axis])
        return delta


def put_rows(part: Array, axis: int, rows: Array, size: int) -> Array:
    """Place an array at some rows of a longer one, which is zero elsewhere."""
    whole = np.zeros((*part.shape[:axis], size, *part.shape[axis + 1 :]), part.dtype)
    whole[(slice(None),) * axis + (rows,)] = part
    return whole


@dataclass(frozen=True, eq=False)
class ProductSum:
    """Products over one box, with their operands in one list. Where an engine is built, only fixed ones are given."""

    products: tuple[Product, ...]
    operands: tuple[Any, ...]

    @classmethod
    def of(cls, product: Product, operands: Sequence[Any] | None = None) -> "ProductSum":
        """Wrap one product."""
        return cls((product,), tuple(operands or [None] * len(product.operands)))

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.products[0].shape_of(self.products[0].axes)

    @property
    def layout(self) -> list[tuple[Product, Indices]]:
        """The product and the indices of each operand."""
        return [(product, indices) for product in self.products for indices in product.operands]

    def parts(self, operands: Sequence[Any] | None = None) -> Iterator[tuple[Product, Sequence[Any]]]:
        """Yield each product with its operands, or with its share of some others."""
        operands = self.operands if operands is None else operands
        start = 0
        for product in self.products:
            yield product, operands[start : start + len(product.operands)]
            start += len(product.operands)

    def selections(self, rows: Sequence[Array | None]) -> list[Rows]:
        """Return what selects some entities of each axis from each operand; None keeps all."""
        return [Rows(product, indices, rows) for product, indices in self.layout]

    def take(self, rows: Sequence[Array | None]) -> "ProductSum":
        """Return the sum on some entities of each axis."""
        shape = tuple(size if kept is None else len(kept) for size, kept in zip(self.shape, rows, strict=True))
        pairs = zip(self.selections(rows), self.operands, strict=True)
        parts = tuple(None if operand is None else selection.take(operand) for selection, operand in pairs)
        return ProductSum(tuple(product.resized(shape) for product in self.products), parts)
