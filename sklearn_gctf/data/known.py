"""Datasets that an equation uses as fixed factors."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import SparseBox, select
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, as_dense, concatenate
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.errors import InputError, Subject

Known: TypeAlias = Array | SparseFactor

_SMALL = 2**16  # entries: up to here, BLAS on the whole array is the faster
_DENSE = 1 / 8


def known_factor(dataset: Dataset) -> Known:
    """Return a dataset as a factor of its own. It must be fully observed, unless it is a description.

    An entity that a description lacks gets the average row or, if it is sparse, zeros.
    """
    subject, box, size = Subject.of(dataset.name, "The known factor"), dataset.local, math.prod(dataset.shape)
    if dataset.weights is not None:
        raise InputError(
            f"{subject} is not fitted, so cell weights mean nothing for it.",
            "Multiply its values instead.",
            about=subject,
        )
    if dataset.description is not None and isinstance(box, SparseBox):
        box = SparseBox.of(box.shape, *box.links())
    if box.summary.n_observed == size > _SMALL and box.summary.n_links < _DENSE * size:
        if size >= 2**63:
            raise InputError(
                f"{subject} has the shape {box.shape}, of 2**63 cells or more.",
                "Couple it as a side dataset.",
                about=subject,
            )
        cells, values = box.links()
        return SparseFactor(box.shape, cells, values.astype(np.float64))
    limits.check_memory(
        16 * size,
        f"{subject}, which is not sparse and whole,",
        "Fill its gaps, or couple it as a side dataset.",
        about=subject,
    )
    values = box.to_dense().values.astype(np.float64, copy=not dataset.is_derived)
    missing = np.isnan(values)
    if missing.any() and dataset.description is not None:
        return np.where(missing, np.nanmean(values, axis=0), values)
    if missing.any():
        cell = dataset.cell_name(keys.unravel(np.flatnonzero(missing)[:1], values.shape)[:, 0])
        raise InputError(
            f"{subject} must be fully observed, but {missing.sum():,} of its cells are missing, such as {cell}.",
            "Fill them in, or couple it as a side dataset.",
            about=subject,
        )
    return values


def mean_slice(factor: Known, axis: int) -> Known:
    """Average a factor over an axis, which stays."""
    return factor.mean(axis, keepdims=True)


def described_rows(given: Dataset | None, fitted: Known, places: Array, mean: Callable[[Known, int], Known]) -> Known:
    """Return a description's rows for new entities, given where each was in the fit, or -1.

    One that `given` lacks keeps its fitted row. If it has none, it gets what the fit gave to those that it lacked.
    """
    is_sparse = isinstance(fitted if given is None else given.box, SparseFactor | SparseBox)
    blank = SparseFactor.of(np.zeros((1, fitted.shape[1]))) if is_sparse else as_dense(mean(fitted, 0))
    is_given = np.zeros(len(places), bool) if given is None else given.box.summary.touched[0]
    is_fitted = ~is_given & (places >= 0)
    parts = [blank, fitted.take(places[is_fitted], axis=0)]
    if given is not None and is_given.any():
        parts.append(known_factor(replace(given, box=select(given.local, [np.flatnonzero(is_given), None]))))
    # Each entity picks its row from those parts: the blank one, a fitted one, or a given one.
    sources = np.zeros(len(places), np.intp)
    sources[is_fitted] = 1 + np.arange(is_fitted.sum(), dtype=np.int64)
    sources[is_given] = 1 + is_fitted.sum() + np.arange(is_given.sum(), dtype=np.int64)
    return concatenate(parts, 0).take(sources, axis=0)
