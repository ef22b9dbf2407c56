"""A dataset's links, packed for a model to remember, so that rankings can leave them out."""

import math

import numpy as np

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


def fit_in(packed: Array, shape: Shape) -> bool:
    """Tell whether an array holds packed links of a box of this shape."""
    if packed.ndim != 2:
        return packed.dtype == np.uint8 and packed.shape == (-(-math.prod(shape) // 8),)
    is_list = packed.dtype.kind == "i" and len(packed) == len(shape)
    return is_list and bool(((packed >= 0) & (packed < np.array(shape)[:, None])).all())
