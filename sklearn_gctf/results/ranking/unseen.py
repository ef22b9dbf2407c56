"""Rank ids that the fit never saw beside the others. Each has the scores of an average newcomer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.engines.predict import Points
from sklearn_gctf.model.product import Indices
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.results.view import View


def with_unseen_labels(layout: Layout, unseen: Mapping[int, Sequence[pd.Index]]) -> Layout:
    """Add some labels after those of their axes. Axes that have the same entities go on doing so."""
    longer = {}
    for axis in unseen:
        entities = layout.entities[axis]
        lists = [labels for other in unseen if layout.entities[other] is entities for labels in unseen[other]]
        longer[entities] = entities.followed_by(lists)
    return replace(layout, entities=tuple(longer.get(entities, entities) for entities in layout.entities), links=None)


def scores_of_rows(view: View, rows: Sequence[Array | None], averaged: tuple[int, ...] = ()) -> Scores:
    """Keep some sorted entities of each axis. Those past its end are unseen; on the `averaged` axes, all are."""
    for axis, kept in enumerate(rows):
        n_seen = 0 if kept is None else int(np.searchsorted(kept, view.layout.shape[axis]))
        if kept is None or n_seen == len(kept):
            continue
        before, after = rows[:axis], rows[axis + 1 :]
        of_unseen = scores_of_rows(view, [*before, np.zeros(len(kept) - n_seen, np.intp), *after], (*averaged, axis))
        if not n_seen:
            return of_unseen
        return _Joined(scores_of_rows(view, [*before, kept[:n_seen], *after], averaged), of_unseen, axis)
    return view.with_average(averaged).scores.take(rows)


@dataclass(frozen=True, eq=False)
class _Joined(Scores):
    """Two boxes, one after the other along an axis that is never summed out."""

    first: Scores
    second: Scores
    axis: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "response", self.first.response)

    @property
    def _n_first(self) -> int:
        return self.first.shape[self.axis]

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        shape = self.first.shape
        return (*shape[: self.axis], self._n_first + self.second.shape[self.axis], *shape[self.axis + 1 :])

    @property
    def dtype(self) -> np.dtype:
        """The type of the scores."""
        return self.first.dtype

    @property
    def takes_whole_rows(self) -> bool:
        """Whether its parts do."""
        return self.first.takes_whole_rows

    def take(self, rows: Sequence[Array | None]) -> "_Joined":
        """Keep some sorted entities of each axis; None keeps all."""
        of_first, of_second = list(rows), list(rows)
        if (kept := rows[self.axis]) is not None:
            of_first[self.axis] = kept[kept < self._n_first]
            of_second[self.axis] = kept[kept >= self._n_first] - self._n_first
        return _Joined(self.first.take(of_first), self.second.take(of_second), self.axis)

    def at(self, cells: Array | None) -> Array:
        """Return the scores of an `(ndim, n)` list of cells, or of the whole box."""
        if cells is None:
            return self.plain_tile(keep=tuple(range(len(self.shape))))
        return self.plain_tile(dict(enumerate(cells)))

    def plain_tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return a tile that has no response to sum."""
        if self.axis in keep:
            tiles = [part.plain_tile(*groups, keep=keep) for part in (self.first, self.second)]
            return np.concatenate(tiles, len(groups) + keep.index(self.axis))

        # One group has the axis. Each part scores its own points of that group.
        place = next(place for place, group in enumerate(groups) if self.axis in group)
        in_second, tiles = groups[place][self.axis] >= self._n_first, []
        for part, flags, start in [(self.first, ~in_second, 0), (self.second, in_second, self._n_first)]:
            if flags.any():
                points = {axis: entities[flags] for axis, entities in groups[place].items()}
                points[self.axis] = points[self.axis] - start
                tiles.append(part.plain_tile(*groups[:place], points, *groups[place + 1 :], keep=keep))
        return np.concatenate(tiles, place).take(np.argsort(np.argsort(in_second, kind="stable")), place)
