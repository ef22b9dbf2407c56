"""Datasets that an equation uses as fixed factors."""

import math

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.dataset import Dataset


def known_factor(dataset: Dataset) -> Array:
    """Return a fully observed dataset as a dense array of its own."""
    what = f'The known factor "{dataset.name}"'
    limits.check_memory(16 * math.prod(dataset.shape), f"{what}, which is held dense,", "Couple it as a side dataset.")
    values = np.array(dataset.local.to_dense().values, np.float64)
    missing = np.flatnonzero(np.isnan(values))
    if len(missing):
        cell = dataset.cell_name(keys.unravel(missing[:1], values.shape)[:, 0])
        raise ValueError(
            f"{what} must be fully observed, but {len(missing):,} of its cells are missing, such as {cell}. "
            "Fill them in, or couple it as a side dataset."
        )
    return values
