"""The rows of a table with times, as they were before they merged into cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import LocalBox, Moves

CLOCKS = DATES, ZONED, NUMBERS, ORDER = "dates without a zone", "dates with a zone", "numbers", "an order"
"""What a table's times are. Dates are held as seconds since 1970, in UTC if they have a zone."""


@dataclass(frozen=True, eq=False)
class Events:
    """Some rows, in an order that depends on nothing but what they hold. A cell's rows are in the order of time."""

    shape: Shape
    cells: Array
    times: Array
    values: Array
    weights: Array | None
    clock: str

    @classmethod
    def of_rows(
        cls, shape: Shape, cells: Array, times: Array, values: Array, weights: Array | None, clock: str
    ) -> "Events":
        """Sort some rows."""
        tie_breakers = [values] if weights is None else [weights, values]
        order = np.lexsort([*tie_breakers, times, keys.cell_keys(shape, cells)])
        return cls(shape, cells, times, values, weights, clock).take(order)

    def take(self, rows: Array) -> "Events":
        """Keep some rows, given by their positions or by flags."""
        weights = None if self.weights is None else self.weights[rows]
        cells = np.ascontiguousarray(self.cells[:, rows])
        return Events(self.shape, cells, self.times[rows], self.values[rows], weights, self.clock)

    @property
    def are_counted(self) -> Array:
        """Flags for the rows that have a value and a weight."""
        return ~np.isnan(self.values) & (self.weights is None or self.weights > 0)

    def observed_in(self, box: LocalBox) -> "Events":
        """Drop the rows that say nothing, and those of the cells that a box lacks."""
        return self.take(self.are_counted & ~np.isnan(box.lookup(self.cells)))

    def without(self, cells: Array) -> "Events":
        """Drop the rows of some cells."""
        return self.take(~self.are_at(cells))

    def are_at(self, cells: Array) -> Array:
        """Flag the rows of some cells."""
        return keys.are_among(self.shape, self.cells, cells)

    def followed_by(self, *others: "Events") -> "Events":
        """Join it with the rows of some others. Where only some have weights, the other rows count once."""
        parts, weights = (self, *others), None
        if any(part.weights is not None for part in parts):
            weights = np.concatenate(
                [np.ones(len(part.times)) if part.weights is None else part.weights for part in parts]
            )
        cells = np.concatenate([part.cells for part in parts], axis=1)
        times, values = (np.concatenate([getattr(part, column) for part in parts]) for column in ("times", "values"))
        return Events.of_rows(self.shape, cells, times, values, weights, self.clock)

    def move(self, moves: Moves, shape: Shape) -> "Events":
        """Move entities into a box of another shape."""
        rows = [row if move is None else move[row] for move, row in zip(moves, self.cells, strict=True)]
        cells = np.array(rows, keys.INDEX)
        return replace(self, shape=shape, cells=cells).take(cells.min(axis=0) >= 0)

    def transpose(self, order: Sequence[int]) -> "Events":
        """Reorder the axes."""
        return replace(self, shape=tuple(self.shape[axis] for axis in order), cells=self.cells[list(order)])

    def first_times(self, cells: Array) -> Array:
        """Return the time of the first row of each of some cells, or NaN."""
        listed, times = keys.in_order(self.shape, self.cells, self.times)
        is_first = keys.run_starts(listed)
        return np.append(times[is_first], np.nan)[keys.locate(self.shape, listed[:, is_first], cells)]


def steps_back(entities: Array, times: Array) -> Array:
    """Count, for each event, the later times at which its entity has one. Events that tie are one step."""
    order = np.lexsort((-times, entities))
    starts_entity = keys.run_starts(entities[None, order])
    step_numbers = np.cumsum(starts_entity | keys.run_starts(times[None, order]))
    steps = np.empty(len(order), np.intp)
    steps[order] = step_numbers - np.maximum.accumulate(step_numbers * starts_entity)
    return steps
