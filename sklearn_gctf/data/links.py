"""A dataset's links, packed for a model to remember, so that rankings can leave them out."""

import math
from collections.abc import Mapping

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import DenseBox, is_link
from sklearn_gctf.data.dataset import Dataset


def known_links(dataset: Dataset) -> Array:
    """Pack the cells that a top list leaves out: as an `(ndim, n)` list or, if smaller, as a bit for each cell."""
    box = dataset.local
    if dataset.lists_answers:
        return box.to_list().cells
    if isinstance(box, DenseBox) and box.values.size < 32 * len(box.shape) * box.summary.n_links:
        return np.packbits(is_link(box.values))
    return box.links()[0]


def listed_links(packed: Array, shape: Shape) -> Array:
    """Return packed links as a list."""
    if packed.ndim == 2:
        return packed
    return keys.cells_where(np.unpackbits(packed, count=math.prod(shape)).view(bool).reshape(shape))


def are_listed(cells: Array, packed: Array | None, shape: Shape) -> bool:
    """Tell whether some sorted cells are just the packed links, so that a file need not hold them again."""
    return packed is not None and np.array_equal(cells, listed_links(packed, shape))


class LinkIndex:
    """Packed links, which it finds by entity. Each axis is indexed the first time that it is asked for."""

    def __init__(self, packed: Array, shape: Shape) -> None:
        self._packed, self._shape = packed, shape
        self._by_axis: dict[int, tuple[Array, Array | None]] = {}

    @cached_property
    def _cells(self) -> Array:
        return listed_links(self._packed, self._shape)

    def of(self, wanted: Mapping[int, Array]) -> Array:
        """List links, among which are all those of some distinct entities on some axes."""
        # Go by the axis that narrows the links most. If none halves them, an index would not pay.
        axis = min(wanted, key=lambda axis: len(wanted[axis]) / self._shape[axis], default=None)
        if axis is None or 2 * len(wanted[axis]) > self._shape[axis]:
            return self._cells
        if axis not in self._by_axis:
            row, size = self._cells[axis], self._shape[axis]
            order = keys.sorting([size], [row])
            starts = np.append(0, np.bincount(row, minlength=size).cumsum())
            self._by_axis[axis] = starts, None if order is None else order.astype(keys.INDEX)
        starts, order = self._by_axis[axis]
        places = keys.runs(starts[wanted[axis]], starts[wanted[axis] + 1] - starts[wanted[axis]])
        return self._cells[:, places if order is None else order[places]]


def fit_in(packed: Array, shape: Shape) -> bool:
    """Tell whether an array holds packed links of a box of this shape."""
    if packed.ndim != 2:
        return packed.dtype == np.uint8 and packed.shape == ((math.prod(shape) + 7) // 8,)
    is_list = packed.dtype.kind == "i" and len(packed) == len(shape)
    return is_list and bool(((packed >= 0) & (packed < np.array(shape)[:, None])).all())
