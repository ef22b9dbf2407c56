"""New entities of several modes at once. Each is placed among the fitted entities of the other modes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import relabel
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.data.new_entities import alignment
from sklearn_gctf.data.new_entities.one_mode import FoldedAxes, NewRows, align_mode, prepare
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError, InputWarning


def align_modes(
    schema: Schema, datasets: Mapping[str, Dataset], names: Sequence[str | int], unknown: str, folded_axes: FoldedAxes
) -> tuple[dict[str, NewRows], dict[str, Dataset], list[int]]:
    """Find the new entities of some modes, or of some axes of the target.

    Return them by mode, the datasets that have several axes of these modes, and the axes that were named.
    """
    resolved = [schema.find_mode(name) for name in names]
    if not resolved or len(set(resolved)) < len(resolved):
        raise InputError(
            f"`mode` must name at least one mode or axis, and each once, not [{quoted(names)}].", option="mode"
        )
    modes = list(dict.fromkeys(mode for mode, _ in resolved))
    on_several, across_modes = {}, {}
    for name, dataset in datasets.items():
        its_modes = [mode for mode in schema.modes[name] if mode in modes]
        if len(its_modes) > 1 and name not in schema.encoders:
            on_several[name] = prepare(schema, dataset)
            if len(set(its_modes)) > 1:
                across_modes[name] = on_several[name]
    for name, dataset in across_modes.items():
        if name in schema.axes:
            _check_placeable(schema, dataset, modes)

    by_mode = {}
    for mode in modes:
        of_mode = _datasets_of(schema, mode, modes, datasets, across_modes)
        if not of_mode:
            raise InputError(
                f'None of {quoted(datasets)} has a new entity of mode "{mode}".',
                in_python="Leave it out of `mode`.",
                option="mode",
            )
        by_mode[mode] = align_mode(schema, of_mode, mode, unknown, folded_axes)
    return by_mode, on_several, [axis for _, axis in resolved if axis is not None]


def _datasets_of(
    schema: Schema, mode: str, modes: Sequence[str], datasets: Mapping[str, Dataset], across: Mapping[str, Dataset]
) -> dict[str, Dataset]:
    """Gather what places the new entities of one mode: its own datasets, and its part of those `across` modes."""
    whole = {name: dataset for name, dataset in datasets.items() if name not in across and mode in schema.modes[name]}
    parts = {}
    for name, dataset in across.items():
        part = _among_fitted(schema, dataset, mode, modes)
        if part is not None:
            parts[name] = part
    if parts.keys() & schema.axes.keys():
        return whole | parts
    # A known factor of cells is needed only beside those cells. Without them, it can only name the new entities.
    return whole or _without_cells(schema, across, mode)


def _without_cells(schema: Schema, datasets: Mapping[str, Dataset], mode: str) -> dict[str, Dataset]:
    """Return a part of the target that names the new entities of a known factor, and observes nothing of them."""
    target_modes = schema.target_modes
    dataset = next((dataset for name, dataset in datasets.items() if mode in schema.modes[name]), None)
    if dataset is None or mode not in target_modes:
        return {}
    axis = schema.modes[dataset.name].index(mode)
    listed, is_new = dataset.labels[axis], _unseen(schema, dataset, [mode]).get(axis)
    new = pd.RangeIndex(dataset.shape[axis]) if listed is None or is_new is None else listed[is_new]
    if not len(new):
        return {}
    labels = [schema.entities[its_mode].labels for its_mode in target_modes]
    labels[target_modes.index(mode)] = new
    no_cells = np.empty((len(labels), 0), keys.INDEX)
    box = ListBox(tuple(map(len, labels)), no_cells, np.empty(0, dataset.box.dtype))
    return {schema.target: replace(Dataset.unnamed(schema.target, box), labels=tuple(labels))}


def _unseen(schema: Schema, dataset: Dataset, modes: Sequence[str]) -> dict[int, Array]:
    """Flag the new labels on each axis of the folded modes. An axis without labels is left out."""
    flags = {}
    for axis, (mode, labels) in enumerate(zip(schema.modes[dataset.name], dataset.labels, strict=True)):
        if mode in modes and labels is not None and schema.entities[mode].is_labelled:
            flags[axis] = positions_in(schema.entities[mode].labels, labels) < 0
    return flags


def _check_placeable(schema: Schema, dataset: Dataset, modes: Sequence[str]) -> None:
    """Refuse a dataset whose new entities cannot be told from fitted ones, and warn of links between new ones."""
    unseen = _unseen(schema, dataset, modes)
    if len(unseen) < sum(mode in modes for mode in schema.modes[dataset.name]):
        raise InputError(
            f'"{dataset.name}" has several of the modes {quoted(modes)}, and no labels to tell new entities from '
            "fitted ones.",
            "Label it and the fitted data, or leave it out.",
            dataset=dataset.name,
        )
    links, _ = dataset.local.links()
    n_new_ends = sum(is_new[links[axis]].astype(np.int64) for axis, is_new in unseen.items())
    if n_links := np.count_nonzero(n_new_ends > 1):
        cause = (
            f'"{dataset.name}" has links that join new entities to one another ({n_links:,}). They are left out, '
            "since a new row is placed among the fitted ones alone."
        )
        warnings.warn(InputWarning(cause, alignment.FIT_AGAIN, dataset=dataset.name), stacklevel=2)


def _among_fitted(schema: Schema, dataset: Dataset, mode: str, modes: Sequence[str]) -> Dataset | None:
    """Keep the cells that have a new entity of one mode, and fitted ones of the others."""
    its_modes = schema.modes[dataset.name]
    unseen = _unseen(schema, dataset, modes)
    if not any(is_new.any() for axis, is_new in unseen.items() if its_modes[axis] == mode):
        return None
    labels: list[pd.Index | None] = [None] * dataset.ndim
    for axis, is_new in unseen.items():
        listed = dataset.labels[axis]
        if its_modes[axis] != mode:
            labels[axis] = schema.entities[its_modes[axis]].labels
        elif its_modes.count(mode) == 1 and listed is not None:
            labels[axis] = listed[is_new]
    zeros = [None if index is None else np.ones(len(index), bool) for index in labels]
    part = replace(relabel(dataset, labels, zeros), listed_labels=None)
    return part if part.box.summary.n_observed else None
