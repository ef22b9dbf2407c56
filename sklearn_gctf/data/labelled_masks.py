"""Apply a mask that is matched to its dataset by name and label."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf.data import masks
from sklearn_gctf.data.alignment import relabel
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels import check_distinct, merge_labels, positions_in


def apply_labelled_mask(what: str, dataset: Dataset, mask: Dataset) -> Dataset:
    """Keep the cells that a Table lists, or that a DataFrame or DataArray flags."""
    axes = matching_mask_axes(what, dataset.axes, mask.axes, mask.is_long)
    mask = mask.transpose(np.argsort(axes).tolist())
    if mask.is_long:
        return _keep_listed(what, dataset, mask)
    values = mask.local.to_dense().values
    flags = masks.as_flags(what, values if mask.unlisted is None else np.nan_to_num(values))
    for n, axis in enumerate(sorted(axes)):
        own, wanted = mask.labels[n], dataset.labels[axis]
        if own is None and dataset.is_long:
            raise ValueError(f"{what} has no labels on {dataset.axis_name(axis)}. Label it as the Table is.")
        if own is not None and wanted is not None and not own.equals(wanted):
            check_distinct(what, own)
            positions = positions_in(own, wanted)
            if (positions < 0).any():
                raise ValueError(
                    f"{what} lacks the labels {quoted(wanted[positions < 0], 5)} on {dataset.axis_name(axis)}. "
                    "Give it the labels of the dataset."
                )
            flags = flags.take(positions, axis=n)
    flags = np.expand_dims(flags, [axis for axis in range(dataset.ndim) if axis not in axes])
    flags = masks.broadcastable(what, flags, dataset.shape)
    return replace(dataset, box=masks.keep_flagged(what, dataset.local, flags))


def matching_mask_axes(
    what: str, axes: Sequence[str | None], of_mask: Sequence[str | None], is_long: bool
) -> list[int]:
    """Find the dataset's axis for each axis of the mask: by name, else in order."""
    if all(of_mask) and set(of_mask) <= set(axes):
        found = [axes.index(name) for name in of_mask]
    else:
        found = list(range(len(of_mask)))
        clash = any(a and b and a != b for a, b in zip(of_mask, axes, strict=False))
        if clash or len(of_mask) not in (1, len(axes)):
            raise ValueError(f"{what} has the axes {of_mask}, but the dataset has {axes}. Name them alike.")
    if is_long and len(of_mask) != len(axes):
        raise ValueError(f"{what} lists cells, so it needs a column for each of the axes {axes}.")
    return found


def _keep_listed(what: str, dataset: Dataset, mask: Dataset) -> Dataset:
    labels = []
    for axis, (own, listed) in enumerate(zip(dataset.labels, mask.labels, strict=True)):
        if own is None:
            raise ValueError(f"{what} is a Table, but the dataset has no labels on {dataset.axis_name(axis)}.")
        union = merge_labels(dataset.modes[axis] or str(axis), {dataset.name: own, mask.name: listed})
        labels.append(union if dataset.is_long else own)
    # A mask may mark zeros of entities that have no row in the Table.
    dataset = relabel(dataset, labels, [np.ones(len(index), bool) for index in labels])
    listed = relabel(mask, labels).local
    masks.as_flags(what, listed.values)
    return replace(dataset, box=masks.keep_cells(dataset.local, listed.links()[0]))
