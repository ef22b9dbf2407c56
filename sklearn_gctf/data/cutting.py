"""A table with times, as some of its rows would make it: those up to a moment, or those of a period."""

from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, hide_slices, slice_counts
from sklearn_gctf.data.boxes.symmetry import axes_of_mode
from sklearn_gctf.data.boxes.weights import weights_at
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read.merging import merge_events
from sklearn_gctf.data.timeline import Window


def with_rows(dataset: Dataset, flags: Array) -> Dataset:
    """Merge the flagged rows alone. A cell that has none of them is as any other unlisted one."""
    assert dataset.events is not None
    events = dataset.events.take(flags)
    merged, weights = merge_events(dataset, events)
    box = _with_listed(dataset, merged.with_values(dataset.box.dtype))
    return replace(dataset, box=box, events=events, weights=_weights_of(dataset, merged, weights), masking=None)


def before(dataset: Dataset, window: Window) -> Dataset:
    """Return a table as it was at the start of a window. Entities that first come later are missing."""
    events = dataset.events
    assert events is not None
    is_earlier = window.are_before(events)
    earlier = with_rows(dataset, is_earlier)
    n_rows, n_earlier = (slice_counts(events.shape, cells) for cells in (events.cells, events.cells[:, is_earlier]))
    box = earlier.local
    for axis in range(dataset.ndim):
        its_axes = axes_of_mode(dataset.modes, axis)
        comes_later = (sum(n_rows[same] for same in its_axes) > 0) & (sum(n_earlier[same] for same in its_axes) == 0)
        box = hide_slices(box, axis, np.asarray(comes_later))
    return replace(earlier, box=box)


def _with_listed(dataset: Dataset, listed: ListBox) -> LocalBox:
    """Put other values in a table's box, and keep its missing cells."""
    box = dataset.local
    if dataset.unlisted == "missing":
        return listed
    if isinstance(box, ListBox):  # a mask has listed the zeros too
        return replace(box, values=np.nan_to_num(listed.lookup(box.cells)))
    return replace(box.to_sparse(), nonzeros=listed.keep(listed.values != 0))


def _weights_of(dataset: Dataset, merged: ListBox, of_rows: ListBox | None) -> ListBox | None:
    """Return the weights that some rows give their cells, times those that came as `cell_weights`."""
    if dataset.weights is None and of_rows is None:
        return None
    assert dataset.events is not None
    _, of_all_rows = merge_events(dataset, dataset.events)
    cells = merged.cells
    values = weights_at(dataset.weights, cells) / weights_at(of_all_rows, cells) * weights_at(of_rows, cells)
    if dataset.weights is not None:
        # A cell whose rows all come later must not stand out among the zeros, but one without rows keeps its weight.
        of_zeros = dataset.weights.hide(dataset.events.cells)
        cells, values = np.hstack([cells, of_zeros.cells]), np.append(values, of_zeros.values)
    weights = ListBox(merged.shape, *keys.in_order(merged.shape, cells, values))
    return weights.keep(weights.values != 1)
