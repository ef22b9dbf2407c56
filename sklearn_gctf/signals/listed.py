"""Scores that are zero but at some listed cells, and those cells once new entities have come."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.new_entities.placement import NewAxis
from sklearn_gctf.persistence.schemas import require


def listed(shape: Shape, boxes: Sequence[tuple[Array, Array]] = ()) -> ListBox:
    """Join some cells with their values. A cell that comes more than once keeps its first."""
    cells = np.concatenate([np.empty((len(shape), 0), keys.INDEX), *(cells for cells, _ in boxes)], 1, dtype=keys.INDEX)
    cells, values = keys.in_order(shape, cells, np.concatenate([np.empty(0), *(values for _, values in boxes)]))
    return ListBox(shape, cells, values).keep(keys.run_starts(cells))


def listed_from_record(shape: Shape, cells: Array, values: Array, what: str) -> ListBox:
    """Put such cells together from a file."""
    require(cells.ndim == 2 and links.fit_in(cells, shape), what)
    require(values.shape == cells.shape[1:] and np.isfinite(values).all(), what)
    return listed(shape, [(cells, values)])


def with_new_entities(fitted: ListBox, axes: Mapping[int, NewAxis], brought: Sequence[tuple[int, ListBox]]) -> ListBox:
    """Keep the cells among fitted entities, and add those that the new entities of some axes have brought."""
    shape = tuple(len(axes[axis].entities) if axis in axes else size for axis, size in enumerate(fitted.shape))
    moves = [axes[axis].places_of_fitted(size) if axis in axes else None for axis, size in enumerate(fitted.shape)]
    boxes = [box.move([*moves[:axis], axes[axis].places_of_new(), *moves[axis + 1 :]], shape) for axis, box in brought]
    if all(new_axis.kept is not None for new_axis in axes.values()):  # or else no fitted cell is left
        boxes.append(fitted.move(moves, shape))
    return listed(shape, [(box.cells, box.values) for box in boxes])


class Finder:
    """Looks up listed cells. A tile is filled from the cells of its fibres, and not searched cell by cell."""

    def __init__(self, box: ListBox) -> None:
        self._box = box
        self._by_axis: dict[int, Any] = {}

    def values_at(self, entities: Sequence[Array]) -> Array:
        """Return the values at arrays of entities that broadcast, and 0 where a cell is not listed."""
        shape = np.broadcast_shapes(*(array.shape for array in entities))
        if not len(self._box.values) or not math.prod(shape):
            return np.zeros(shape)
        axis = max(range(len(entities)), key=lambda axis: (entities[axis].size, axis))
        sorted_keys, values = self._along(axis)
        length = self._box.shape[axis]
        fibres = np.asarray(self._fibres(entities, axis))
        if len(entities) == 1 or fibres.size * entities[axis].size != math.prod(shape):
            wanted = fibres * length + entities[axis]
            places = np.searchsorted(sorted_keys, wanted).clip(max=len(values) - 1)
            return np.where(sorted_keys[places] == wanted, values[places], 0.0)

        starts, stops = np.searchsorted(sorted_keys, np.add.outer([0, 1], fibres.ravel()) * length)
        entries, rows = keys.runs(starts, stops - starts), np.arange(fibres.size, dtype=np.int64).repeat(stops - starts)
        distinct, inverse = np.unique(entities[axis], return_inverse=True)
        on_axis = sorted_keys[entries] % length
        columns = np.searchsorted(distinct, on_axis).clip(max=len(distinct) - 1)
        is_wanted = distinct[columns] == on_axis
        tile = np.zeros((fibres.size, len(distinct)), values.dtype)
        tile[rows[is_wanted], columns[is_wanted]] = values[entries[is_wanted]]
        return tile[np.arange(fibres.size, dtype=np.int64).reshape(fibres.shape), inverse.reshape(entities[axis].shape)]

    def _fibres(self, entities: Any, axis: int) -> Any:
        return fibre_numbers(self._box.shape, entities, axis)

    def _along(self, axis: int) -> tuple[Array, Array]:
        """Return the cells' keys with one axis last, sorted, and their values."""
        if axis not in self._by_axis:
            cells = self._box.cells
            cell_keys = self._fibres(cells, axis) * self._box.shape[axis] + cells[axis]
            order = np.argsort(cell_keys)
            self._by_axis[axis] = cell_keys[order], self._box.values[order]
        return self._by_axis[axis]


def fibre_numbers(shape: Shape, entities: Any, axis: int) -> Any:
    """Number the fibres along one axis that arrays of entities are in."""
    others = [other for other in range(len(shape)) if other != axis]
    if not others:
        return np.int64(0)
    return np.ravel_multi_index([entities[other] for other in others], [shape[other] for other in others]).astype(
        np.int64
    )
