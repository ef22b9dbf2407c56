"""Complete arrays and matrices for a start, made from the observed cells alone.

Wholly missing slices are left out, and values are divided by their unit.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data import keys
from sklearn_gctf.data.boxes import LocalBox, select

_SMALL = 2**19  # cells
_ENOUGH = 2**17  # entries of an unfolding: more would sharpen a start, but cost more than sweeps do


def is_small(box: LocalBox) -> bool:
    """Tell whether a dense copy of the box costs next to nothing."""
    return box.summary.n_spanned <= _SMALL


def imputed(box: LocalBox) -> Array:
    """Return the whole box, with the mean of the observed cells in place of the missing ones."""
    summary = box.summary
    values = select(box, [np.flatnonzero(flags) for flags in summary.touched]).to_dense().values
    return np.where(np.isnan(values), summary.mean, values.astype(np.float64)) / summary.unit


def unfolding(box: LocalBox, axis: int, random: np.random.Generator) -> Any:
    """Return a matrix with a row for each entity of an axis, and a random sample of its fibres as columns."""
    summary = box.summary
    entities = [np.flatnonzero(flags) for flags in summary.touched]
    n_rows = len(entities[axis])
    n_kept = max(_ENOUGH, 64 * n_rows)
    if 8 * summary.n_links >= summary.n_spanned:
        shape = tuple(1 if n == axis else len(rows) for n, rows in enumerate(entities))
        n_fibres = math.prod(shape)
        fibres = keys.unravel(np.sort(random.choice(n_fibres, min(n_fibres, n_kept // n_rows), replace=False)), shape)
        cells = np.tile([rows[picked] for rows, picked in zip(entities, fibres, strict=True)], n_rows)
        cells[axis] = entities[axis].repeat(fibres.shape[1])
        values = box.lookup(cells).astype(np.float64)
        return np.nan_to_num(values, nan=summary.mean).reshape(n_rows, -1) / summary.unit

    cells, values = box.links()
    sizes = [1 if n == axis else size for n, size in enumerate(box.shape)]
    fibres = keys.cell_keys(sizes, [np.broadcast_to(0, row.shape) if n == axis else row for n, row in enumerate(cells)])
    rows = cells[axis]
    if len(values) > n_kept:
        # A multiplicative hash picks whole fibres without numbering them first.
        hashes = fibres.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        kept = np.flatnonzero(hashes < np.uint64(2**64 * n_kept // len(values)))
        rows, fibres, values = rows[kept], fibres[kept], values[kept]
    columns, distinct = pd.factorize(fibres)
    rows = (np.cumsum(summary.touched[axis]) - 1)[rows]
    shape = n_rows, max(len(distinct), 1)
    return scipy.sparse.csr_array((values.astype(np.float64) / summary.unit, (rows, columns)), shape)
