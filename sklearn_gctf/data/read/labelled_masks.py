"""Apply a mask that is matched to its dataset by name and label."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import keep_cells
from sklearn_gctf.data.boxes.symmetry import axes_of_mode
from sklearn_gctf.data.dataset import Dataset, Masking
from sklearn_gctf.data.labels.alignment import relabel
from sklearn_gctf.data.labels.ids import check_distinct, merge_labels, positions_in, sorted_union
from sklearn_gctf.data.read import masks
from sklearn_gctf.errors import InputError, InputWarning, Subject


def apply_labelled_mask(subject: Subject, dataset: Dataset, mask: Dataset) -> Dataset:
    """Keep the cells that a Table lists, or that a DataFrame or DataArray flags."""
    axes = matching_mask_axes(subject, dataset.axes, mask.axes, mask.is_long)
    mask = mask.transpose(np.argsort(axes).tolist())
    if mask.is_long:
        return _keep_listed(subject, dataset, mask)
    for n, axis in enumerate(sorted(axes)):
        check_labels(subject, dataset, axis, mask.labels[n])
    if dataset.unlisted != "zero" or not dataset.is_long:
        return _keep_flagged(subject, mask, sorted(axes), dataset)
    # By name, since the Table may be transposed before the mask is applied again.
    again = functools.partial(_keep_flagged, subject, mask, [dataset.axes[axis] for axis in sorted(axes)])
    return replace(again(dataset), masking=Masking(dataset.local, again))


def check_labels(subject: Subject, dataset: Dataset, axis: int, of_mask: pd.Index | None) -> None:
    """Refuse the labels of a mask's axis unless they cover those of its dataset."""
    wanted = dataset.labels[axis]
    if of_mask is None and dataset.is_long:
        raise InputError(
            f"{subject} has no labels on {dataset.axis_name(axis)}.",
            in_python="Label it as the Table is.",
            about=subject,
        )
    if of_mask is not None and wanted is not None and not of_mask.equals(wanted):
        check_distinct(subject, of_mask.dropna())
        if (lacking := positions_in(of_mask.dropna(), wanted) < 0).any():
            raise InputError(
                f"{subject} lacks the labels {quoted(wanted[lacking], 5)} on {dataset.axis_name(axis)}.",
                "Give it the labels of the dataset.",
                about=subject,
            )


def _keep_flagged(subject: Subject, mask: Dataset, of_mask: Sequence[int | str | None], dataset: Dataset) -> Dataset:
    """Hide the cells that a mask flags as missing. `of_mask` has the dataset's axis, or its name, for each of its."""
    axes = [axis if isinstance(axis, int) else dataset.axes.index(axis) for axis in of_mask]
    values = mask.local.to_dense().values
    flags = masks.as_flags(subject, values if mask.unlisted is None else np.nan_to_num(values))
    placed = [placed_on(subject, flags, mask, axes, dataset)]
    if dataset.undirected:
        (pair,) = dataset.undirected
        swapped = symmetry.mirrored(np.arange(dataset.ndim, dtype=np.int64), pair)[axes]
        placed.append(placed_on(subject, flags, mask, swapped.tolist(), dataset))
        if len(axes) > 1 and placed[0].shape == placed[1].shape and not np.array_equal(placed[0], placed[1]):
            message = f"{subject} is not symmetric, but the Table is: a pair is hidden if either cell is."
            warnings.warn(InputWarning(message, about=subject, option="masks"), stacklevel=2)
    box = dataset.local
    for on_axes in placed:
        box = masks.keep_flagged(subject, box, on_axes)
    return replace(dataset, box=box)


def placed_on(subject: Subject, flags: Array, mask: Dataset, axes: list[int], dataset: Dataset) -> Array:
    """Put flags on some axes of a dataset, in the order of its labels. A label that they lack is not hidden."""
    for n, (of_mask, axis) in enumerate(zip(mask.labels, axes, strict=True)):
        wanted = dataset.labels[axis]
        if of_mask is not None and wanted is not None and not of_mask.equals(wanted):
            positions = positions_in(of_mask.dropna(), wanted)
            flags = flags.compress(of_mask.notna(), axis=n).take(positions, axis=n)
            np.moveaxis(flags, n, 0)[positions < 0] = True
    spread = [axis for axis in range(dataset.ndim) if axis not in axes]
    return masks.broadcastable(subject, np.expand_dims(flags.transpose(np.argsort(axes)), spread), dataset.shape)


def matching_mask_axes(
    subject: Subject, axes: Sequence[str | None], of_mask: Sequence[str | None], is_long: bool
) -> list[int]:
    """Find the dataset's axis for each axis of the mask: by name, else in order."""
    if all(of_mask) and set(of_mask) <= set(axes):
        matched = [axes.index(name) for name in of_mask]
    else:
        matched = list(range(len(of_mask)))
        clash = any(a and b and a != b for a, b in zip(of_mask, axes, strict=False))
        if clash or len(of_mask) not in (1, len(axes)):
            raise InputError(
                f"{subject} has the axes {of_mask}, but the dataset has {axes}.", "Name them alike.", about=subject
            )
    if is_long and len(of_mask) != len(axes):
        raise InputError(f"{subject} lists cells, so it needs a column for each of the axes {axes}.", about=subject)
    return matched


def _keep_listed(subject: Subject, dataset: Dataset, mask: Dataset) -> Dataset:
    labels = []
    for axis, (of_dataset, listed) in enumerate(zip(dataset.labels, mask.labels, strict=True)):
        if of_dataset is None:
            raise InputError(
                f"{subject} is a Table, but the dataset has no labels on {dataset.axis_name(axis)}.", about=subject
            )
        if dataset.is_long:
            listed = sorted_union([mask.labels[same] for same in axes_of_mode(dataset.modes, axis)])
        union = merge_labels(dataset.modes[axis] or str(axis), {dataset.name: of_dataset, mask.name: listed})
        labels.append(union if dataset.is_long else of_dataset)
    # A mask may mark zeros of entities that have no row in the Table.
    dataset = relabel(dataset, labels, [np.ones(len(index), bool) for index in labels])
    listed = relabel(mask, labels).local
    masks.as_flags(subject, listed.values)
    cells = listed.links()[0]
    if dataset.undirected:
        cells = keys.union(dataset.shape, *dataset.undirected.images(cells))
    return replace(dataset, box=keep_cells(dataset.local, cells))
