"""Which axes of a dataset new entities take, alone or beside the fitted ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.sparse_factor import concatenate
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.labels.ids import exact_index
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.new_entities.one_mode import NewRows


class NewAxis(NamedTuple):
    """The entities of an axis: the new ones, or some of them followed by some of the fitted ones."""

    rows: NewRows
    entities: Entities
    new: Array | None = None  # the positions of the first among the new entities
    kept: Array | None = None  # and of the second among the fitted ones

    @classmethod
    def beside_fitted(cls, rows: NewRows, fitted: Entities, replaces: bool) -> "NewAxis":
        """Put new entities before the fitted ones. One that is both has its new row if that `replaces` the other."""
        places = rows.entities.places_in(fitted)
        new = np.flatnonzero(replaces | (places < 0))
        kept = np.setdiff1d(np.arange(len(fitted), dtype=np.int64), places[new])
        labels = exact_index([*rows.entities.labels[new], *fitted.labels[kept]])
        return cls(rows, Entities(labels, is_labelled=True), new, kept)

    def before_all(self, fitted: Entities) -> "NewAxis":
        """Return the axis of all the new entities, followed by all the fitted ones. It goes by position."""
        n_new = len(self.rows.entities)
        return NewAxis(
            self.rows,
            Entities(pd.RangeIndex(n_new + len(fitted))),
            np.arange(n_new, dtype=np.int64),
            np.arange(len(fitted), dtype=np.int64),
        )

    @property
    def n_new(self) -> int:
        """How many of its entities have a new row."""
        return len(self.entities) if self.new is None else len(self.new)

    def places_of_new(self) -> Array:
        """Return where each of all the new entities is on the axis, or -1."""
        return (
            _places(self.new, len(self.rows.entities), 0)
            if self.new is not None
            else np.arange(self.n_new, dtype=np.int64)
        )

    def places_of_fitted(self, n_fitted: int) -> Array:
        """Return the same for the fitted entities."""
        return _places(np.empty(0, np.intp) if self.kept is None else self.kept, n_fitted, self.n_new)

    def join(self, of_new: Any, of_fitted: Any, axis: int = 0) -> Any:
        """Return an array for its entities, from one for all the new entities and one for all the fitted ones."""
        if self.kept is None:
            return of_new
        return concatenate([of_new.take(self.new, axis), of_fitted.take(self.kept, axis)], axis)


def _places(chosen: Array, n_entities: int, first: int) -> Array:
    places = np.full(n_entities, -1, np.int64)
    places[chosen] = first + np.arange(len(chosen), dtype=np.int64)
    return places


@dataclass(frozen=True, eq=False)
class Placement:
    """One dataset, with new entities on some of its axes."""

    layout: Layout
    axes: Mapping[int, NewAxis]
    on_several: Mapping[str, Dataset]  # the new data that has several axes of their modes

    @property
    def rows_by_mode(self) -> dict[str, NewRows]:
        """The new entities of each of those axes' modes."""
        return {axis.rows.mode: axis.rows for axis in self.axes.values()}

    def with_changed(self, dataset: str, change: Callable[[Dataset, int], Dataset]) -> "Placement":
        """Change the cells that each new row has of one dataset. `change` is told the axis that the rows are on."""
        by_mode = {}
        for mode, rows in self.rows_by_mode.items():
            changed = {(dataset, axis): change(part, axis) for axis, part in rows.parts_of(dataset).items()}
            by_mode[mode] = replace(rows, parts=rows.parts | changed)
        return replace(self, axes={axis: new._replace(rows=by_mode[new.rows.mode]) for axis, new in self.axes.items()})
