"""Match the data of new entities to the modes of a fit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf.data.alignment import Entities, check_labelled, gather_entities, relabel
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels import check_distinct, find_labels
from sklearn_gctf.data.naming import matching_axes

_REMEDY = 'If they are the new entities, name their mode with `mode=`; to ignore them, pass unknown="average".'


def in_fitted_order(dataset: Dataset, aliases: Sequence[Sequence[str]]) -> Dataset:
    """Put the axes of new data in the order of the fit."""
    if dataset.ndim != len(aliases):
        raise ValueError(
            f'"{dataset.name}" has shape {dataset.shape}, but was fitted with the {len(aliases)} axes '
            f"{quoted(names[0] for names in aliases)}. Reshape your data: a single row keeps its axis, as array[[0]]."
        )
    by_axis = [
        axis if any(axis in names for names in aliases) else mode
        for axis, mode in zip(dataset.axes, dataset.modes, strict=True)
    ]
    return dataset.transpose(matching_axes(dataset.name, by_axis, aliases))


def align_new(
    datasets: Mapping[str, Dataset],
    mode: str,
    axes: Mapping[str, int],
    fitted: Mapping[str, Sequence[Entities]],
    known: Collection[str],
    unknown: str,
) -> tuple[dict[str, Dataset], Entities]:
    """Align the folded axes with one another, and every other axis with the fit.

    On those other axes, what a Table does not list is as `unlisted` says, whichever entities it mentions.
    """
    datasets = {name: _without_idle_labels(dataset) for name, dataset in datasets.items()}
    entities = gather_entities(mode, [(dataset, axes[name]) for name, dataset in datasets.items()])
    if len(entities) == 0:
        raise ValueError(f'{quoted(datasets)} lists no entity of mode "{mode}". Pass at least one row.')
    aligned = {}
    for name, dataset in datasets.items():
        labels = [
            entities.labels if axis == axes[name] else _fitted_labels(dataset, axis, old, unknown)
            for axis, old in enumerate(fitted[name])
        ]
        zeros = [
            None if index is None else np.full(len(index), axis != axes[name] or name in known)
            for axis, index in enumerate(labels)
        ]
        aligned[name] = relabel(dataset, labels, zeros)
    return aligned, entities


def _without_idle_labels(dataset: Dataset) -> Dataset:
    """Undo the sharing of labels between a Table's columns of one mode: here they list different entities."""
    if dataset.listed_labels is None:
        return dataset
    return replace(relabel(dataset, dataset.listed_labels), listed_labels=None)


def _fitted_labels(dataset: Dataset, axis: int, fitted: Entities, unknown: str) -> pd.Index | None:
    own, what = dataset.labels[axis], f'"{dataset.name}", on {dataset.axis_name(axis)},'
    if own is not None and (fitted.is_labelled or dataset.is_long):
        if not own.equals(fitted.labels):
            check_distinct(what, own)
            find_labels(what, fitted.labels, own, _REMEDY, unknown)
        return fitted.labels
    if fitted.is_merged:
        check_labelled(dataset.modes[axis] or str(axis), dataset, axis)
    if dataset.shape[axis] != len(fitted):
        raise ValueError(
            f"{what} has {dataset.shape[axis]} entities, but the fit had {len(fitted)}. Only the axis of the new "
            "entities may differ; if this is that axis, name it with `mode=`."
        )
    return None
