"""Read one dataset that is in memory, with its mask."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.checks import check_finite
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read import arrays, frames, tabular
from sklearn_gctf.data.read.cell_weights import apply_weights
from sklearn_gctf.data.read.labelled_masks import apply_labelled_mask
from sklearn_gctf.data.read.masks import apply_mask
from sklearn_gctf.data.read.table import Table, is_distributed
from sklearn_gctf.errors import InputError, InputWarning, Subject


def read_values(name: str, value: Any, mask: Any) -> Dataset:
    """Read the container of a dataset, and say where it may not mean what it stores."""
    is_stored = isinstance(mask, str)
    dataset = read_container(name, arrays.without_padding(Subject.of(name), value) if is_stored else value)
    if frames.is_wide(value):
        frames.warn_if_unlabelled(dataset)
        box = dataset.local
        if (
            dataset.unlisted == "missing"
            and mask is None
            and box.values.all()
            and box.values.size < math.prod(box.shape)
        ):
            warnings.warn(
                InputWarning(
                    f'"{name}" is a sparse frame whose fill value is NaN, so it has missing cells and no zero.',
                    in_python="If they are zeros, as from `from_spmatrix` in pandas 3.0, pass frame.fillna(0). If "
                    'they are missing, say so with the mask "stored".',
                    dataset=name,
                ),
                stacklevel=2,
            )
    return dataset


def observe(dataset: Dataset, mask: Any, weights: Any = None) -> Dataset:
    """Turn the cells that a container stores into those that are observed, and check their values."""
    if isinstance(mask, str):
        if mask != "stored" or dataset.unlisted is None:
            raise InputError(
                f'The mask of "{dataset.name}" is "{mask}".',
                in_python='The only word allowed is "stored", for a sparse dataset; in a dense one, mark missing '
                "cells with NaN.",
                dataset=dataset.name,
            )
        dataset, mask = replace(dataset, unlisted="missing", lists_answers=True), None
    if dataset.unlisted is not None and isinstance(dataset.box, ListBox):
        dataset = replace(dataset, box=arrays.complete(dataset.box, dataset.unlisted))
    if mask is not None:
        dataset = _apply_any_mask(dataset, mask)
    if weights is not None:
        dataset = _apply_any_weights(dataset, weights)
    check_finite(dataset)
    return replace(dataset, events=dataset.events.observed_in(dataset.local)) if dataset.events else dataset


def read_container(name: str, value: Any) -> Dataset:
    """Read the cells that a container stores, with its names and labels."""
    subject = Subject.of(name)
    if isinstance(value, Table):
        dataset = value.read(name)
    elif frames.is_wide(value):
        dataset = frames.read_wide(name, value)
    elif arrays.comes_from(value, "xarray"):
        dataset = frames.with_coordinates(read_container(name, frames.data_of(subject, value)), value)
    elif arrays.is_sparse(value):
        dataset = Dataset.unnamed(name, *arrays.read_stored(subject, value))
    else:
        dataset = Dataset.unnamed(name, arrays.read_dense(subject, value))
    if 0 in dataset.shape and not dataset.is_long:
        kind = "sample" if dataset.shape[0] == 0 else "feature"
        raise InputError(
            f"{subject} has 0 {kind}(s) (shape={dataset.shape}) while a minimum of 1 is required.", about=subject
        )
    return dataset


def _is_labelled(mask: Any) -> bool:
    return isinstance(mask, Table) or frames.is_wide(mask) or arrays.comes_from(mask, "xarray")


def check_long_mask(name: str, axes: Sequence[str | None], mask: Any) -> None:
    """Refuse a mask that goes by position, for a Table."""
    if not _is_labelled(mask):
        raise InputError(
            f'The mask of "{name}" has no labels, but the dataset is a Table, whose labels are sorted.',
            in_python=f"List the observed cells in a Table too: Table(observed, {list(axes)}).",
            dataset=name,
        )


def _has_names(dataset: Dataset) -> bool:
    return any(labels is not None for labels in dataset.labels) or any(dataset.axes)


def _apply_any_weights(dataset: Dataset, weights: Any) -> Dataset:
    subject, by_label = Subject.of(dataset.name, "The cell weights of"), _is_labelled(weights) and _has_names(dataset)
    if is_distributed(weights):
        raise InputError(
            f"{subject} are distributed, but the dataset is in memory.",
            in_python="Call .compute() on them.",
            about=subject,
        )
    if not by_label and (dataset.is_long or isinstance(weights, Table)):
        raise InputError(
            f"{subject} need labels if the dataset has them, and not otherwise.",
            in_python="Beside a Table, name a column of its own with Table(weight=...); beside an array, pass an "
            "array.",
            about=subject,
            option="weight",
        )
    name = f"cell weights of {dataset.name}"
    if not isinstance(weights, Dataset):
        given = np.ma.filled(weights, 0) if np.ma.isMaskedArray(weights) else weights
        weights = read_container(name, [given] if np.isscalar(given) and not isinstance(given, str) else given)
    return apply_weights(subject, dataset, weights, by_label)


def _apply_any_mask(dataset: Dataset, mask: Any) -> Dataset:
    subject = Subject.of(dataset.name, "The mask of")
    if isinstance(mask, Table) and is_distributed(mask):
        raise InputError(
            f"{subject} is distributed, but the dataset is in memory.",
            in_python="Call .compute() on its frame.",
            about=subject,
        )
    if _is_labelled(mask) and _has_names(dataset):
        return apply_labelled_mask(subject, dataset, read_container(f"mask of {dataset.name}", mask))
    if isinstance(mask, Table):
        raise InputError(
            f"{subject} is a Table, but the dataset has no labels.",
            in_python="Pass a sparse array as the mask.",
            about=subject,
        )
    if dataset.is_long and not isinstance(mask, ListBox):
        check_long_mask(dataset.name, dataset.axes, mask)
    box, varying = apply_mask(subject, dataset.local, tabular.to_pandas(mask))
    return replace(dataset, box=box, masked_by_position=varying)
