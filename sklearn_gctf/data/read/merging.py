"""Merge the rows of a long table that are for one cell."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.errors import InputError


def merge_events(dataset: Dataset, events: Events) -> tuple[ListBox, ListBox | None]:
    """Merge rows that have times, by the dataset's rule. There, "last" is the mean of the latest."""
    rule = str(dataset.duplicates)
    if rule == "last":
        events, rule = events.take(_are_latest(events)), "mean"
    if rule in ("mean", "error") or events.weights is None:
        return merge_weighted_rows(dataset, events.shape, events.cells, events.values, events.weights, rule)
    # Repeats are no error, even if their weights differ: the cell gets the largest.
    counts = events.are_counted
    box = _merge_rows(dataset, events.shape, events.cells, np.where(counts, events.values, np.nan), rule)
    weights = _merge_rows(dataset, events.shape, events.cells[:, counts], events.weights[counts], "max")
    return box, weights.keep(weights.values != 1)


def _are_latest(events: Events) -> Array:
    """Flag the rows at the last time at which their cell has one that counts."""
    times = pd.Series(np.where(events.are_counted, events.times, -np.inf))
    return (times == times.groupby(keys.cell_keys(events.shape, events.cells)).transform("max")).to_numpy()


def merge_weighted_rows(
    dataset: Dataset, shape: Shape, cells: Array, values: Array, weights: Array | None, rule: str
) -> tuple[ListBox, ListBox | None]:
    """Merge rows that may have weights. Return the cells, and the weights that are not 1."""
    if weights is None:
        return _merge_rows(dataset, shape, cells, values, rule), None

    def merged(numbers: Array, by_rule: str) -> ListBox:
        return _merge_rows(dataset, shape, cells, np.where(np.isnan(values) | (weights == 0), np.nan, numbers), by_rule)

    box, counts = merged(values, rule), merged(weights, {"mean": "sum", "last": "last"}.get(rule, "max"))
    if rule == "mean":
        box = replace(box, values=(merged(weights * values, "sum").values / counts.values).astype(box.dtype))
    elif rule != "last" and (differ := counts.values > -merged(-weights, "max").values).any():
        cell = dataset.cell_name(box.cells[:, differ.argmax()])
        raise InputError(
            f'"{dataset.name}" has rows with different weights for the cell {cell}.',
            in_python='Merge them first, or pass duplicates="mean", which adds the weights, or "last".',
            dataset=dataset.name,
            option="duplicates",
        )
    return box, counts.keep((counts.values != 1) & ~np.isnan(counts.values))


def _merge_rows(dataset: Dataset, shape: Shape, cells: Array, values: Array, rule: str) -> ListBox:
    """Sort cells and merge the repeated ones; a NaN counts only if it is all that a cell has."""
    cells, values = keys.in_order(shape, cells, values)
    first = keys.run_starts(cells)
    if first.all():
        return ListBox(shape, cells, values)
    if rule == "error":
        is_accepted = first.copy()
        if dataset.undirected:
            is_accepted[1:] |= (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        if not is_accepted.all():
            raise InputError(
                f'"{dataset.name}" has several rows for the cell {dataset.cell_name(cells[:, is_accepted.argmin()])}.',
                in_python='Say how they merge: pass duplicates="sum" for counts, or "mean", "max" or "last" for '
                "ratings.",
                dataset=dataset.name,
                option="duplicates",
            )
        return ListBox(shape, cells.compress(first, 1), values[first])
    runs = pd.Series(values).groupby(np.cumsum(first), sort=False)
    merged = runs.sum(min_count=1) if rule == "sum" else runs.agg(rule)
    return ListBox(shape, cells.compress(first, 1), merged.to_numpy(values.dtype))
