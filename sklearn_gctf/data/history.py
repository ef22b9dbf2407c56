"""How long ago each row of a table was, and the weights by which rows fade."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import ORDER, steps_back
from sklearn_gctf.data.boxes.local import ListBox, SparseBox, list_cells
from sklearn_gctf.data.boxes.weights import multiply_weights, weights_at
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.timeline import Timeline

_FLOOR_IN_ORDERS = 0.03  # the weight of a cell, however old
_FLOOR_A_SPAN = 0.15  # on a clock, times the half-life in spans, so that old cells have about a tenth of all weight
_HALF_LIVES_OF_SIDES, _STEPS_OF_SIDES = 4, 10  # in a side table's span; or the half-life in an order


class History(NamedTuple):
    """A table's events, sorted by cell and then from the latest back. Rows that tie in both are one event."""

    shape: Shape
    cells: Array
    times: Array
    weights: Array  # of their cells
    ages: Array  # on the fit's clock; in an order, the steps
    steps: Array  # the later times at which the event's owner has one

    @classmethod
    def of(cls, dataset: Dataset, timeline: Timeline, owner: int = 0, only_links: bool = True) -> "History":
        """List the events of fitted entities, or of new ones on the axis `owner`. Rows without a time are just now."""
        events, box = dataset.events, dataset.local
        if events is None:
            listed = list_cells(box, only_links)
            cells, values, times = listed.cells, listed.values, np.full(len(listed.values), timeline.now)
        else:
            cells, values, times = events.cells, events.values, events.times
        if only_links:
            cells, times = cells[:, values > 0], times[values > 0]
        order = np.lexsort((-times, keys.cell_keys(box.shape, cells)))
        order = order[keys.run_starts(cells[:, order]) | keys.run_starts(times[None, order])]
        cells, times = cells[:, order], times[order]

        steps = steps_back(cells[owner], times)
        if timeline.clock == ORDER:
            ages = steps * float(owner == 0)  # the rows of a new item say nothing of their place in any sequence
        elif events is not None and events.clock == ORDER:
            ages = np.zeros(len(times))
        else:
            # An entity that comes after the fit lives in its own present.
            presents = np.full(box.shape[owner], timeline.now)
            np.maximum.at(presents, cells[owner], times)
            ages = presents[cells[owner]] - times
        return cls(box.shape, cells, times, weights_at(dataset.weights, cells), ages, steps)

    @property
    def are_latest(self) -> Array:
        """Flags for the last event of each cell."""
        return keys.run_starts(self.cells)

    def faded(self, half_life: float, in_steps: bool = False) -> Array:
        """Return what is left of each event."""
        return 0.5 ** ((self.steps if in_steps else self.ages) / half_life)


def fade_of_cells(dataset: Dataset, timeline: Timeline, half_life: float, owner: int = 0) -> ListBox:
    """Return what is left of each link since its last event; of each listed cell, if a listed zero is an answer."""
    is_array_with_gaps = dataset.unlisted is None and dataset.box.summary.n_observed < math.prod(dataset.shape)
    history = History.of(dataset, timeline, owner, only_links=not (dataset.lists_answers or is_array_with_gaps))
    return fade_of_history(history, timeline, half_life)


def fade_of_history(history: History, timeline: Timeline, half_life: float) -> ListBox:
    """Do the same for the cells of some events."""
    floor = _FLOOR_IN_ORDERS if timeline.clock == ORDER else _FLOOR_A_SPAN * half_life / max(timeline.span, half_life)
    left = floor + (1 - floor) * history.faded(half_life)
    return ListBox(history.shape, history.cells, left).keep(history.are_latest)


def with_weights(dataset: Dataset, factors: ListBox) -> Dataset:
    """Multiply the weights of some cells."""
    return replace(dataset, weights=multiply_weights(factors, dataset.weights))


def faded_side(side: Dataset, timeline: Timeline, owner: int = 0) -> Dataset:
    """Fade a side table: its links and counts themselves, or else the weights of its values."""
    half_life = _STEPS_OF_SIDES if timeline.clock == ORDER else (timeline.span or 1) / _HALF_LIVES_OF_SIDES
    left, box = fade_of_cells(side, timeline, half_life, owner), side.local
    if not isinstance(box, SparseBox):
        return with_weights(side, left)
    values = box.values * weights_at(left, box.nonzeros.cells)
    return replace(side, box=replace(box, nonzeros=replace(box.nonzeros, values=values.astype(box.dtype))))
