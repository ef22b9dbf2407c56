"""Fold in new entities of several modes at once. Each is placed among the fitted entities of the other modes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import relabel
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.fit.folding import Effort, fold_in, prepared
from sklearn_gctf.results.folded import FoldedTogether
from sklearn_gctf.results.state import Fitted


def fold_in_together(
    fitted: Fitted, datasets: Mapping[str, Dataset], names: Sequence[str | int], effort: Effort
) -> FoldedTogether:
    """Fold in the entities of some modes, or of some axes of the target."""
    found = [fitted.find_mode(name) for name in names]
    if len(set(found)) < len(found) or not found:
        raise InputError(
            f"`mode` must name at least one mode or axis, and each once, not [{quoted(names)}].", option="mode"
        )
    modes = list(dict.fromkeys(mode for mode, _ in found))
    on_several = {
        name: prepared(fitted, dataset)
        for name, dataset in datasets.items()
        if sum(mode in modes for mode in fitted.model.modes[name]) > 1 and name not in fitted.encoders
    }
    across = {name: own for name, own in on_several.items() if len(set(fitted.model.modes[name]) & set(modes)) > 1}
    for dataset in (own for name, own in across.items() if name in fitted.model.datasets):
        _check_placeable(fitted, dataset, modes)
    each = {}
    for mode in modes:
        parts = {name: part for name, own in across.items() if (part := _among_fitted(fitted, own, mode, modes))}
        own = {
            name: dataset
            for name, dataset in datasets.items()
            if name not in across and mode in fitted.model.modes[name]
        }
        if parts.keys().isdisjoint(fitted.model.datasets):  # a known factor of cells is needed only beside those cells
            parts = {} if own else _without_cells(fitted, across, mode)
        if not own and not parts:
            raise InputError(
                f'None of {quoted(datasets)} has a new entity of mode "{mode}".',
                in_python="Leave it out of `mode`.",
                option="mode",
            )
        each[mode] = fold_in(fitted, own | parts, mode, effort)
    return FoldedTogether(fitted, each, [axis for _, axis in found if axis is not None], on_several)


def _without_cells(fitted: Fitted, datasets: Mapping[str, Dataset], mode: str) -> dict[str, Dataset]:
    """Return a part of the target that names the new entities of a known factor, and observes nothing of them."""
    modes = fitted.model.modes[fitted.target]
    for dataset in (own for name, own in datasets.items() if mode in fitted.model.modes[name] and mode in modes):
        axis = fitted.model.modes[dataset.name].index(mode)
        labels, is_new = dataset.labels[axis], _unseen(fitted, dataset, [mode]).get(axis)
        new = labels[is_new] if labels is not None and is_new is not None else pd.RangeIndex(dataset.shape[axis])
        by_axis = tuple(new if n == modes.index(mode) else fitted.entities[own].labels for n, own in enumerate(modes))
        box = ListBox(tuple(map(len, by_axis)), np.empty((len(modes), 0), np.int32), np.empty(0, dataset.box.dtype))
        return {fitted.target: replace(Dataset.unnamed(fitted.target, box), labels=by_axis)} if len(new) else {}
    return {}


def _unseen(fitted: Fitted, dataset: Dataset, modes: Sequence[str]) -> dict[int, np.ndarray]:
    """Flag the new labels on each axis of the folded modes. An axis without labels is left out."""
    return {
        axis: positions_in(fitted.entities[mode].labels, labels) < 0
        for axis, (mode, labels) in enumerate(zip(fitted.model.modes[dataset.name], dataset.labels, strict=True))
        if mode in modes and labels is not None and fitted.entities[mode].is_labelled
    }


def _check_placeable(fitted: Fitted, dataset: Dataset, modes: Sequence[str]) -> None:
    unseen = _unseen(fitted, dataset, modes)
    if len(unseen) < sum(mode in modes for mode in fitted.model.modes[dataset.name]):
        raise InputError(
            f'"{dataset.name}" has several of the modes {quoted(modes)}, and no labels to tell new entities from '
            "fitted ones.",
            "Label it and the fitted data, or leave it out.",
            dataset=dataset.name,
        )
    links = dataset.local.links()[0]
    if n_links := np.count_nonzero(sum(flags[links[axis]].astype(int) for axis, flags in unseen.items()) > 1):
        warnings.warn(
            InputWarning(
                f'"{dataset.name}" has links that join new entities to one another ({n_links:,}). They are left out, '
                "since a new row is placed among the fitted ones alone.",
                "To use them, add them to the data and fit again.",
                dataset=dataset.name,
            ),
            stacklevel=2,
        )


def _among_fitted(fitted: Fitted, dataset: Dataset, mode: str, modes: Sequence[str]) -> Dataset | None:
    """Keep the cells that have a new entity of one mode, and fitted ones of the others."""
    own_modes, unseen = fitted.model.modes[dataset.name], _unseen(fitted, dataset, modes)
    if not any(flags.any() for axis, flags in unseen.items() if own_modes[axis] == mode):
        return None
    labels: list[pd.Index | None] = [None] * dataset.ndim
    for axis, flags in unseen.items():
        if own_modes[axis] != mode:
            labels[axis] = fitted.entities[own_modes[axis]].labels
        elif own_modes.count(mode) == 1 and (own := dataset.labels[axis]) is not None:
            labels[axis] = own[flags]
    zeros = [None if index is None else np.ones(len(index), bool) for index in labels]
    part = replace(relabel(dataset, labels, zeros), listed_labels=None)
    return part if part.box.summary.n_observed else None
