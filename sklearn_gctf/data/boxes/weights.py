"""Cell weights, which list only the cells that do not count once."""

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox


def weights_at(weights: ListBox | None, cells: Array) -> Array:
    """Return the weight of each of some cells."""
    if weights is None:
        return np.ones(cells.shape[1])
    return np.nan_to_num(weights.lookup(cells), nan=1.0)


def multiply_weights(first: ListBox, second: ListBox | None) -> ListBox:
    """Return the product of two weightings."""
    if second is None:
        return first
    cells = keys.union(first.shape, first.cells, second.cells)
    return ListBox(first.shape, cells, weights_at(first, cells) * weights_at(second, cells))
