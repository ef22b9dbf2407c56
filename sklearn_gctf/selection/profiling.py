"""Describe the data of a fit, for its report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.labels.display import name_column
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.data.statistics import link_counts
from sklearn_gctf.results.profile import DatasetProfile
from sklearn_gctf.selection.inputs import Inputs


def dataset_profiles(inputs: Inputs) -> dict[str, DatasetProfile]:
    """Count the cells of each dataset, and the target's entities that it covers."""
    layout, profiles = inputs.layout, {}
    has_cells = {mode: inputs.has_cells(mode) for mode in layout.model.modes[layout.target]}

    def covered(flags: Mapping[str, Array]) -> dict[str, int]:
        return {mode: int((own & has_cells[mode]).sum()) for mode, own in flags.items() if mode in has_cells}

    for name, table in inputs.datasets.items():
        summary, flags = table.box.summary, dict[str, Array]()
        is_listed = summary.touched if table.unlisted == "missing" else [own > 0 for own in link_counts(table.box)]
        for mode, own in zip(table.modes, is_listed, strict=True):
            flags[str(mode)] = flags.get(str(mode), False) | own
        options = table.value_name, table.unlisted, table.duplicates, bool(table.is_symmetric)
        profiles[name] = DatasetProfile(int(summary.n_links), int(summary.n_observed), covered(flags), *options)
    for name, table in inputs.descriptions.items():
        mode = layout.model.modes[name][0]
        profiles[name] = DatasetProfile(0, table.shape[0], covered({mode: _described(table, layout.entities[mode])}))
    return profiles


def _described(description: Dataset, entities: Entities) -> Array:
    if description.labels[0] is None or not entities.is_merged:
        return np.ones(len(entities), bool)
    return positions_in(description.labels[0], entities.labels) >= 0


def names_in(inputs: Inputs) -> dict[str, pd.Series]:
    """Find the columns of `Attributes` that name their entities."""
    names = {}
    for name, dataset in reversed(list(inputs.descriptions.items())):
        frame, mode = getattr(dataset.description, "values", None), inputs.layout.model.modes[name][0]
        labels = inputs.layout.entities[mode].labels if dataset.labels[0] is None else dataset.labels[0]
        if isinstance(frame, pd.DataFrame) and labels.is_unique and (column := name_column(frame, frame)) is not None:
            names[mode] = pd.Series(frame[column].to_numpy(object), labels)
    return names
