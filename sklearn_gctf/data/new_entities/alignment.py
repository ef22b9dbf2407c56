"""Match the data of new entities to the modes of a fit."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import Entities, check_labelled, gather_entities, relabel
from sklearn_gctf.data.labels.ids import check_distinct, positions_in, sorted_union
from sklearn_gctf.data.labels.naming import axes_by_mode
from sklearn_gctf.errors import InputError, InputWarning

Parts = dict[tuple[str, int], Dataset]
"""By dataset and axis: the cells with a new entity on that axis, and fitted ones on all the others."""

FIT_AGAIN = "To use them, add them to the data and fit again."
_REMEDY = 'If they are the new entities, name their mode with `mode=`; to ignore them, pass unknown="average".'


def in_fitted_order(dataset: Dataset, aliases: Sequence[Sequence[str]], modes: Sequence[str]) -> Dataset:
    """Put the axes of new data in the order of the fit."""
    if dataset.ndim != len(aliases):
        raise InputError(
            f'"{dataset.name}" has shape {dataset.shape}, but was fitted with the {len(aliases)} axes '
            f"{quoted(names[0] for names in aliases)}.",
            in_python="Reshape your data: a single row keeps its axis, as array[[0]].",
            dataset=dataset.name,
        )
    return dataset.transpose(axes_by_mode(dataset.name, dataset.axes, dataset.modes, aliases, modes))


def split_by_axis(
    datasets: Mapping[str, Dataset],
    axes: Mapping[str, int],
    fitted: Mapping[str, Sequence[Entities]],
    on_any_axis: bool,
) -> Parts:
    """Take apart the datasets that have a new entity on several axes, as a head in some facts and a tail in others.

    The new entities are the unseen labels on the folded `axes`; with `on_any_axis`, on any axis of their mode.
    """
    datasets = {name: _without_idle_labels(dataset) for name, dataset in datasets.items()}
    of_mode: dict[tuple[str, int], pd.Index] = {}  # the labels of each axis that has the folded mode
    for name, dataset in datasets.items():
        old = fitted[name][axes[name]]
        for axis, labels in enumerate(dataset.labels):
            if fitted[name][axis] is old and labels is not None and (old.is_labelled or dataset.is_long):
                of_mode[name, axis] = labels
    parts = {(name, axes[name]): dataset for name, dataset in datasets.items()}
    if of_mode.keys() <= parts.keys():  # no dataset has that mode twice
        return parts

    may_be_new = [labels for place, labels in of_mode.items() if on_any_axis or place in parts]
    new = sorted_union([pd.Index([]), *(labels[positions_in(old.labels, labels) < 0] for labels in may_be_new)])
    for name, dataset in datasets.items():
        its_axes = [axis for owner, axis in of_mode if owner == name]
        is_new = {axis: positions_in(new, dataset.labels[axis]) >= 0 for axis in its_axes}
        if axes[name] in is_new and any(is_new[axis].any() for axis in its_axes if axis != axes[name]):
            del parts[name, axes[name]]
            parts |= _parts_of(dataset, axes[name], is_new)
    return parts


def _parts_of(dataset: Dataset, folded: int, is_new: Mapping[int, Array]) -> Parts:
    box = dataset.local
    cells = box.cells if isinstance(box, ListBox) else box.links()[0]
    n_new = sum(flags[cells[axis]].astype(np.int64) for axis, flags in is_new.items())
    if (among_new := cells[:, n_new > 1]).size:
        warnings.warn(
            InputWarning(
                f'"{dataset.name}" has {among_new.shape[1]:,} cells that join new entities to one another, such as '
                f"{dataset.cell_name(among_new[:, 0])}. They are left out, since a new row is placed among the fitted "
                "ones alone.",
                FIT_AGAIN,
                dataset=dataset.name,
            ),
            stacklevel=2,
        )
    parts = {}
    for axis in is_new:
        kept = {n: flags.copy() if n == axis else ~flags for n, flags in is_new.items()}
        if axis == folded:
            kept[axis][cells[axis, n_new == 0]] = True  # fitted entities that bring cells of their own
        if kept[axis].any():
            labels = [
                index[kept[n]] if n in kept and index is not None else None for n, index in enumerate(dataset.labels)
            ]
            parts[dataset.name, axis] = relabel(dataset, labels)
    return parts


def align_new(
    parts: Parts, mode: str, fitted: Mapping[str, Sequence[Entities]], known: Collection[str], unknown: str
) -> tuple[Parts, Entities]:
    """Align the folded axes with one another, and every other axis with the fit.

    On those other axes, what a Table does not list is as `unlisted` says, whichever entities it mentions.
    """
    uses = [(dataset, axis) for (_, axis), dataset in parts.items()]
    entities = gather_entities(mode, uses)
    if len(entities) == 0:
        raise InputError(
            f'{quoted((name for name, _ in parts))} lists no entity of mode "{mode}".', "Pass at least one row."
        )
    if not any(dataset.axes[axis] or _has_real_labels(dataset.labels[axis]) for dataset, axis in uses):
        entities = replace(entities, is_labelled=False)
    aligned = {}
    for (name, folded), dataset in parts.items():
        labels = [
            entities.labels if axis == folded else _fitted_labels(dataset, axis, old, unknown)
            for axis, old in enumerate(fitted[name])
        ]
        zeros = [
            None if index is None else np.full(len(index), axis != folded or name in known)
            for axis, index in enumerate(labels)
        ]
        aligned[name, folded] = relabel(dataset, labels, zeros)
    return aligned, entities


def _has_real_labels(labels: pd.Index | None) -> bool:
    """Tell labels from the row numbers that pandas makes up, which name no fitted entity."""
    return labels is not None and not (isinstance(labels, pd.RangeIndex) and labels.start == 0)


def _without_idle_labels(dataset: Dataset) -> Dataset:
    """Undo the sharing of labels between a Table's columns of one mode: here they list different entities."""
    if dataset.listed_labels is None:
        return dataset
    return replace(relabel(dataset, dataset.listed_labels), listed_labels=None)


def _fitted_labels(dataset: Dataset, axis: int, fitted: Entities, unknown: str) -> pd.Index | None:
    labels, subject = dataset.labels[axis], dataset.axis_subject(axis)
    if labels is not None and (fitted.is_labelled or dataset.is_long):
        if not labels.equals(fitted.labels):
            check_distinct(subject, labels)
            fitted.find(subject, labels, _REMEDY, unknown)
        return fitted.labels
    if fitted.is_merged:
        check_labelled(dataset.modes[axis] or str(axis), dataset, axis)
    if dataset.shape[axis] != len(fitted):
        raise InputError(
            f"{subject} has {dataset.shape[axis]} entities, but the fit had {len(fitted)}.",
            in_python="Only the axis of the new entities may differ; if this is that axis, name it with `mode=`.",
            about=subject,
            option="mode",
        )
    return None
