"""The scores of a path, on tiles and at cells. Only blocks of rows are ever multiplied."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.signals.paths import steps
from sklearn_gctf.signals.paths.ends import End
from sklearn_gctf.signals.paths.multiplying import inner_products
from sklearn_gctf.signals.paths.steps import REAL, Step

_BLOCK_NUMBERS, _LEAST_HEIGHT = 2**20, 16
_FULL = 8  # cells that fill one part in this many of their rows and columns are read from a tile


@dataclass(frozen=True, eq=False)
class Walk:
    """A path, walked from one of its ends. A cell's score is `start[i] @ middle @ stop[j]`."""

    start: End
    middle: Sequence[Step]
    stop: End

    @cached_property
    def _back(self) -> "Walk":
        return Walk(self.stop, steps.backwards(self.middle), self.start)

    @cached_property
    def _height(self) -> int:
        """How many rows to walk at a time."""
        widest = max(step.shape[-1] for step in (self.start.matrix, *self.middle))
        if widest > _BLOCK_NUMBERS // 256:  # only then is it worth finding out how sparse the rows stay
            widest = min(widest, int(steps.work_a_row(self.start.matrix, self.middle, widest)))
        return max(_BLOCK_NUMBERS // max(widest, 1), _LEAST_HEIGHT)

    def scores(self, entities: Sequence[Array]) -> Array:
        """Score the cells of two arrays of entities that broadcast."""
        rows, columns = entities
        shape = np.broadcast_shapes(rows.shape, columns.shape)
        if rows.size * columns.size != math.prod(shape) or not rows.size * columns.size:
            return self._at_cells(*(np.broadcast_to(array, shape).ravel() for array in entities)).reshape(shape)
        if rows.size <= columns.size:
            tile = self._tile(rows.ravel(), columns.ravel())
        else:
            tile = self._back._tile(columns.ravel(), rows.ravel()).T
        are_rows_first = np.argmax(rows.shape) <= np.argmax(columns.shape)
        return (tile if are_rows_first else tile.T).reshape(shape)

    def _reached(self, rows: Array) -> Any:
        """Walk from some entities, up to the last step."""
        return steps.walk(self.start.matrix.take(rows, self.start.discounts[rows]), self.middle)

    def _tile(self, rows: Array, columns: Array) -> Array:
        stop = self.stop.matrix
        is_whole = len(columns) == stop.shape[0] and (columns[1:] > columns[:-1]).all()
        # Turning some rows of the last step round would cost more than a sparse product with all of it.
        takes_all = is_whole or (stop.is_sparse and _FULL * _FULL * len(columns) > stop.shape[0])
        last = stop.T if takes_all else steps.Matrix(stop.rows[columns]).T
        tile = np.empty((len(rows), len(columns)), REAL)
        discounts = self.stop.discounts if is_whole else self.stop.discounts[columns]
        height = _LEAST_HEIGHT if len(rows) <= _LEAST_HEIGHT else self._height
        for top in range(0, len(rows), height):
            block = steps.times(self._reached(rows[top : top + height]), last)
            block = block[:, columns] if takes_all and not is_whole else block
            np.multiply(block, discounts, out=tile[top : top + height])
        return tile

    def _at_cells(self, rows: Array, columns: Array) -> Array:
        distinct_rows, row_of_cell = np.unique(rows, return_inverse=True)
        distinct_columns, column_of_cell = np.unique(columns, return_inverse=True)
        if len(distinct_rows) > len(distinct_columns):
            return self._back._at_cells(columns, rows)
        if 0 < len(distinct_rows) * len(distinct_columns) <= _FULL * len(rows):
            return self._tile(distinct_rows, distinct_columns)[row_of_cell, column_of_cell]

        scores = np.empty(len(rows), REAL)
        by_row = np.argsort(row_of_cell, kind="stable")
        tops = range(0, len(distinct_rows), self._height)
        for top, cells in zip(tops, np.split(by_row, np.searchsorted(row_of_cell[by_row], tops[1:])), strict=False):
            block = self._reached(distinct_rows[top : top + self._height])
            # A hub's row is long, so the cells are cut up by the entries that they read.
            n_read = self.stop.matrix.lengths[columns[cells]].cumsum()
            for part in np.split(cells, np.flatnonzero(np.diff(n_read // _BLOCK_NUMBERS)) + 1):
                scores[part] = self._meet(block, row_of_cell[part] - top, columns[part])
        return scores * self.stop.discounts[columns]

    def _meet(self, block: Any, rows: Array, columns: Array) -> Array:
        """Return the inner products of some rows of a block with some of the last step."""
        last = self.stop.matrix
        if last.is_sparse:
            return inner_products(block, rows, last.rows, columns)
        return np.einsum("ij,ij->i", steps.as_array(block[rows]), last.rows[columns])
