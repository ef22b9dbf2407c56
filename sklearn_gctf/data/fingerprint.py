"""A number that tells a dataset's observed cells from any others, whatever their form or partitions.

It is a sum over cells, modulo 2**64. Checkpoints store it, so its value must never change.
"""

import math
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import DenseBox, LocalBox, SparseBox
from sklearn_gctf.data.dataset import Box, Dataset
from sklearn_gctf.data.partitioned.box import PartitionedBox

_BLOCK = 2**20


def fingerprints(datasets: Mapping[str, Dataset]) -> dict[str, int]:
    """Hash each dataset, and its cell weights if it has any."""
    by_name = {}
    for name, dataset in datasets.items():
        of_weights = 0
        if isinstance(dataset.box, PartitionedBox) and dataset.box.is_weighted:
            of_weights = dataset.box.gather_weights(_of_piece, operator.add)
        elif dataset.weights is not None:
            of_weights = fingerprint(dataset.weights)
        by_name[name] = (fingerprint(dataset.box) + 3 * of_weights) % 2**64
    return by_name


def fingerprint(box: Box) -> int:
    """Hash which cells are observed, and their values."""
    if isinstance(box, PartitionedBox):
        return box.gather(_of_piece, operator.add) % 2**64
    return _of_piece(box, keys.all_entities(box.shape)) % 2**64


def _of_piece(box: LocalBox, entities: Sequence[Array]) -> int:
    # A cell's mark is the product of its entities' marks, so the zeros of a sparse box add up without being listed.
    marks = [keys.mixed(rows.astype(np.int64) + (axis << 32)) | np.uint64(1) for axis, rows in enumerate(entities)]

    def marks_of(cells: Array) -> Array:
        return np.multiply.reduce([of_axis[row] for of_axis, row in zip(marks, cells, strict=True)])

    # Each observed cell adds its mark, and each link a hash of its mark and its value.
    total, stored = 0, box.values.reshape(-1)
    listed = box.nonzeros if isinstance(box, SparseBox) else box
    for start in range(0, len(stored), _BLOCK):
        at = start + np.flatnonzero(~np.isnan(stored[start : start + _BLOCK]))
        cell_marks = marks_of(keys.unravel(at, box.shape) if isinstance(listed, DenseBox) else listed.cells[:, at])
        values = stored[at].astype(np.float64)
        total += int(keys.mixed(cell_marks ^ keys.mixed(values.view(np.uint64)))[values != 0].sum())
        if not isinstance(box, SparseBox):
            total += int(cell_marks.sum())
    if isinstance(box, SparseBox):
        of_slices = (int(of_axis[flags].sum()) for of_axis, flags in zip(marks, box.present, strict=True))
        total += math.prod(of_slices) - int(marks_of(box.hidden).sum())
    return total
