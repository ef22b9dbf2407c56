"""Apply cell weights, which come in the containers of masks."""

from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import ListBox, keep_cells
from sklearn_gctf.data.boxes.weights import multiply_weights
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import relabel
from sklearn_gctf.data.read import labelled_masks, masks
from sklearn_gctf.data.read.columns import check_weights
from sklearn_gctf.errors import InputError, Subject


def apply_weights(subject: Subject, dataset: Dataset, weights: Dataset, by_label: bool) -> Dataset:
    """Hide the cells of weight 0, and list the others that do not count once.

    Where the container lists cells, an unlisted zero is a weight of 0, and a missing weight is 1.
    """
    axes = list(range(dataset.ndim))
    if by_label:
        axes = labelled_masks.matching_mask_axes(subject, dataset.axes, weights.axes, weights.is_long)
        weights, axes = weights.transpose(np.argsort(axes).tolist()), sorted(axes)
        if not weights.is_long:
            for labels, axis in zip(weights.labels, axes, strict=False):
                labelled_masks.check_labels(subject, dataset, axis, labels)
    values = weights.local.values
    check_weights(subject, values[~np.isnan(values)] if weights.unlisted == "missing" else values)
    if weights.unlisted is not None:
        dataset, listed = _apply_listed(subject, dataset, weights, by_label)
    else:
        if by_label:
            values = labelled_masks.placed_on(subject, values, weights, axes, dataset)
        dataset, listed = _apply_dense(subject, dataset, masks.broadcastable(subject, values, dataset.shape))
    if not by_label:
        varying = [axis for axis, n in enumerate((1,) * (dataset.ndim - weights.ndim) + weights.shape) if n > 1]
        dataset = replace(dataset, masked_by_position=tuple(sorted({*dataset.masked_by_position, *varying})))
    listed = multiply_weights(listed, dataset.weights)
    return replace(dataset, weights=listed.keep(listed.values != 1).with_values(np.float64))


def _apply_dense(subject: Subject, dataset: Dataset, weights: Array) -> tuple[Dataset, ListBox]:
    if not weights.all():
        dataset = dataset.with_cells(lambda box: masks.keep_flagged(subject, box, weights > 0))
    cells = masks.keep_flagged(subject, dataset.local, weights != 1).to_list().cells
    return dataset, ListBox(dataset.shape, cells, np.broadcast_to(weights, dataset.shape)[tuple(cells)])


def _apply_listed(subject: Subject, dataset: Dataset, weights: Dataset, by_label: bool) -> tuple[Dataset, ListBox]:
    stored = weights.local.to_list()
    if weights.is_long and weights.unlisted == "zero":
        mask = replace(weights, box=replace(stored, values=np.sign(stored.values)))
        dataset = labelled_masks.apply_labelled_mask(subject, dataset, mask)
    listed = (relabel(weights, dataset.labels).local if by_label else stored).to_list()
    if listed.shape != dataset.shape:
        raise InputError(
            f"{subject} list cells, so they need the dataset's shape {dataset.shape}, not {listed.shape}.",
            about=subject,
        )
    listed = listed.keep(~np.isnan(listed.values))
    if dataset.undirected:
        images = symmetry.mirrored(listed.cells, *dataset.undirected)
        is_new = np.isnan(listed.lookup(images))
        both = np.hstack([listed.cells, images[:, is_new]]), np.append(listed.values, listed.values[is_new])
        listed = ListBox(dataset.shape, *keys.in_order(dataset.shape, *both))
    counted = listed.keep(listed.values > 0)
    if weights.unlisted == "zero":
        return dataset.with_cells(lambda box: keep_cells(box, counted.cells)), counted
    return dataset.with_cells(lambda box: box.hide(listed.cells[:, listed.values == 0])), counted
