"""Find the entities of an update. New ones follow the fitted ones, which keep their positions."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from sklearn_gctf._text import count
from sklearn_gctf._typing import Array
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import Entities, check_labelled
from sklearn_gctf.data.labels.ids import check_distinct, positions_in
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError, InputWarning


def grow_entities(
    schema: Schema, datasets: Mapping[str, Dataset]
) -> tuple[dict[str, Entities], dict[str, list[Array]]]:
    """Return all the entities of each mode, and where those of each axis of each dataset are among them."""
    labels: dict[str, list[pd.Index]] = {}
    by_mode = defaultdict(list)
    for name, dataset in datasets.items():
        n_axes = 1 if name in schema.encoders else dataset.ndim
        labels[name] = [_labels_of(dataset, axis, schema, datasets) for axis in range(n_axes)]
        for mode, of_axis in zip(schema.modes[name], labels[name], strict=False):
            by_mode[mode].append(of_axis)

    entities = dict(schema.entities)
    for mode, lists in by_mode.items():
        fitted = schema.entities[mode]
        entities[mode] = grown = fitted.followed_by(lists)
        if _goes_by_position(fitted) and grown.labels.equals(pd.RangeIndex(len(grown))):
            entities[mode] = replace(fitted, labels=pd.RangeIndex(len(grown)))
    places = {
        name: [
            positions_in(entities[mode].labels, index) for mode, index in zip(schema.modes[name], lists, strict=False)
        ]
        for name, lists in labels.items()
    }
    return entities, places


def _goes_by_position(entities: Entities) -> bool:
    return not entities.is_merged and entities.labels.equals(pd.RangeIndex(len(entities)))


def _has_labels(dataset: Dataset, axis: int) -> bool:
    """Tell labels from none, and from the row numbers that pandas makes up."""
    labels = dataset.labels[axis]
    is_made_up = isinstance(labels, pd.RangeIndex) and labels.start == 0 and not dataset.axes[axis]
    return labels is not None and not is_made_up


def _labels_of(dataset: Dataset, axis: int, schema: Schema, datasets: Mapping[str, Dataset]) -> pd.Index:
    """Return the labels of one axis. If it goes by position, they are those of the entities that it stands for."""
    modes = schema.modes[dataset.name]
    mode, size = modes[axis], dataset.shape[axis]
    fitted, subject = schema.entities[mode], dataset.axis_subject(axis)
    if _has_labels(dataset, axis):
        labels = dataset.labels[axis]
        assert labels is not None
        check_distinct(subject, labels)
        fitted.check_spelling(subject, labels)
        return labels

    if _goes_by_position(fitted):
        is_square = modes.count(mode) > 1  # a graph has the fitted entities first, and then the new ones
        if is_square and size >= len(fitted):
            return pd.RangeIndex(size)
        if mode == schema.target_modes[0] and not is_square and _are_new_rows(dataset, axis, schema, datasets):
            return pd.RangeIndex(len(fitted), len(fitted) + size)
    if size == len(fitted) and not fitted.is_merged and (axis > 0 or dataset.name != schema.target):
        return fitted.labels
    if not _goes_by_position(fitted):
        check_labelled(mode, replace(dataset, labels=(None,) * len(dataset.labels)), axis)
    if dataset.name == schema.target and axis == 1:
        cause = f"X has {size} features, but LinkPredictor is expecting {len(fitted)} features as input."
    else:
        cause = f'{subject} has {count(size, "entity", "entities")}, but the fit has {len(fitted):,} of mode "{mode}".'
    raise InputError(cause, "Without labels, only the rows of the target's first axis can be new.", about=subject)


def _are_new_rows(dataset: Dataset, axis: int, schema: Schema, datasets: Mapping[str, Dataset]) -> bool:
    """Tell whether unlabelled rows on the target's first mode are new entities, as scikit-learn's samples are."""
    target, size = datasets.get(schema.target), dataset.shape[axis]
    n_fitted = len(schema.entities[schema.target_modes[0]])
    if target is None or _has_labels(target, 0):
        return size != n_fitted
    lists_fitted_too = schema.target_modes.count(schema.target_modes[0]) > 1
    n_new = target.shape[0] - n_fitted if lists_fitted_too else target.shape[0]
    if size != n_new:
        raise InputError(
            f'"{dataset.name}" has {count(size, "row")} without labels, but "{schema.target}" has {n_new:,} new ones.',
            "Give both a row for each new entity, and for no other.",
            dataset=dataset.name,
        )
    if dataset is target and size == n_fitted:
        warning = InputWarning(
            f'"{dataset.name}" has no labels, so its {count(size, "row")} are taken for as many new entities, though '
            "the fit has just that number.",
            in_python="To add cells of the fitted ones, pass a Table whose ids are their positions.",
            dataset=dataset.name,
        )
        warnings.warn(warning, stacklevel=7)
    return True
