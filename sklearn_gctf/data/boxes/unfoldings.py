"""Complete arrays and matrices for a start, made from the observed cells alone.

Wholly missing slices are left out, and values are divided by their unit.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import LocalBox, select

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


def unfoldings(box: LocalBox, axes: Sequence[int], random: np.random.Generator) -> Iterator[Any]:
    """Yield for each axis a matrix with a row for each of its entities, whose columns span those of its factor."""
    summary = box.summary
    if 8 * summary.n_links >= summary.n_spanned:
        yield from (_sampled_fibres(box, axis, random) for axis in axes)
    else:
        links = _sampled_links(box, random)
        yield from (_margins(links, axis) for axis in axes)


def sparse_matrix(box: LocalBox, random: np.random.Generator) -> Any | None:
    """Return the box itself if it is a sparse matrix: one SVD then serves both of its axes."""
    is_sparse = len(box.shape) == 2 and 8 * box.summary.n_links < box.summary.n_spanned
    return next(unfoldings(box, [0], random)) if is_sparse else None


def _sampled_fibres(box: LocalBox, axis: int, random: np.random.Generator) -> Array:
    summary = box.summary
    entities = [np.flatnonzero(flags) for flags in summary.touched]
    n_rows = len(entities[axis])
    shape = tuple(1 if n == axis else len(rows) for n, rows in enumerate(entities))
    n_fibres = min(math.prod(shape), max(_ENOUGH // n_rows, 64))
    fibres = keys.unravel(np.sort(random.choice(math.prod(shape), n_fibres, replace=False)), shape)
    cells = np.tile([rows[picked] for rows, picked in zip(entities, fibres, strict=True)], n_rows)
    cells[axis] = entities[axis].repeat(n_fibres)
    return np.nan_to_num(box.lookup(cells).astype(np.float64), nan=summary.mean).reshape(n_rows, -1) / summary.unit


class _Links(NamedTuple):
    shape: Shape
    cells: list[Array]
    values: Array


def _sampled_links(box: LocalBox, random: np.random.Generator) -> _Links:
    summary, (cells, values) = box.summary, box.links()
    shape = tuple(int(flags.sum()) for flags in summary.touched)
    n_kept = max(_ENOUGH, 32 * max(shape))
    if len(values) > n_kept:
        kept = np.flatnonzero(random.random(len(values), np.float32) < n_kept / len(values))
        cells, values = cells.take(kept, axis=1), values.take(kept)
    rows = [
        row if flags.all() else (np.cumsum(flags, dtype=keys.INDEX) - 1).take(row)
        for flags, row in zip(summary.touched, cells, strict=True)
    ]
    return _Links(shape, rows, values.astype(np.float64) / summary.unit)


def _margins(links: _Links, axis: int) -> Any:
    """Return, side by side, the sums of the tensor down to this axis and one other.

    The unfolding of a sparse tensor has a column for almost every link: too many to multiply by the rank,
    and too thin to tell which entities are alike. These sums of its columns are as wide as the factors are long.
    """
    blocks, n_rows, rows = [], links.shape[axis], links.cells[axis]
    others = [(n, row) for other, (n, row) in enumerate(zip(links.shape, links.cells, strict=True)) if other != axis]
    is_dense = n_rows * sum(n for n, _ in others) <= len(rows) * len(others)
    for n, columns in others:
        if is_dense:
            blocks.append(np.bincount(rows.astype(np.intp) * n + columns, links.values, n_rows * n).reshape(n_rows, n))
        else:
            blocks.append(scipy.sparse.coo_array((links.values, (rows, columns)), (n_rows, n)))
    if not blocks:
        return np.bincount(rows, links.values, n_rows)[:, None]
    return np.hstack(blocks) if is_dense else scipy.sparse.hstack(blocks, format="coo")
