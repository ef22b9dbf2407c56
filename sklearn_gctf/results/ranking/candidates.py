"""The cells that compete in a ranking."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.data.read import lookup
from sklearn_gctf.errors import InputError, Subject
from sklearn_gctf.results.ranking.known import links_in_table, links_of_model, tables_of
from sklearn_gctf.results.ranking.unseen import scores_of_rows, with_unseen_labels
from sklearn_gctf.results.view import View

EXCLUDED = -math.inf
"""The score of a cell that may not compete."""

_ADVICE_ON_SUMS = "`labels_` lists the known ones; new entities go in `X`."
_ADVICE = f'{_ADVICE_ON_SUMS} With unknown="average", `top_links` takes each for an average newcomer.'


class Candidates:
    """A dataset's box, narrowed to some entities by `where` and to some cells by `among`, less the axes in `over`.

    `axes` are those that remain. `scores` are those of the narrowed box, and `listed` has the cells of `among` in it.
    Ids that the fit never saw come last on their axes of `layout`.
    """

    def __init__(
        self, view: View, where: Any = None, over: Any = None, among: Any = None, unknown: str = "error"
    ) -> None:
        if not isinstance(where, Mapping | None):
            raise InputError(
                f'`where` is a dict from axis to labels, such as {{"user": [1, 2]}}, not {where!r}.', option="where"
            )
        lookup.check_unknown(unknown)
        summed = over if isinstance(over, Mapping) else dict.fromkeys(as_list(over))
        self._seen = self.layout = layout = view.layout
        self.fitted = layout.origin or layout
        named = [(layout.axis(name), name, labels) for name, labels in [*(where or {}).items(), *summed.items()]]
        if len({axis for axis, _, _ in named}) < len(named):
            raise InputError(
                f"`where` and `over` name one axis twice: {quoted((n for _, n, _ in named))}.",
                "Name it once.",
                option="where",
            )
        self.axes = [axis for axis in range(len(layout.shape)) if axis not in map(layout.axis, summed)]
        if not self.axes:
            raise InputError("`over` sums out every axis, so nothing is left to rank.", option="over")

        choices = [(axis, *lookup.read_choice(str(name), labels)) for axis, name, labels in named if labels is not None]
        id_columns = layout.locator.read_ids(among, self.axes)[0] if lookup.is_labelled(among) else []
        listed_ids = [(axis, column.subject, column.ids) for axis, column in zip(self.axes, id_columns, strict=False)]
        positions = self._find([*choices, *listed_ids], unknown)
        self.rows: list[Array | None] = [None] * len(layout.shape)
        for (axis, _, _), of_choice in zip(choices, positions, strict=False):
            self.rows[axis] = np.unique(of_choice)

        self.listed: Array | None = None
        if id_columns:
            pairs = zip(positions[len(choices) :], id_columns, strict=True)
            self._keep_only(np.array([of_ids[column.codes] for of_ids, column in pairs]))
        elif among is not None:
            self._keep_only(layout.locate(among, "error", self.axes))
        self.scores = scores_of_rows(view, self.rows)
        self.shape = self.scores.shape

    def _find(self, wanted: Sequence[tuple[int, Subject, pd.Index]], unknown: str) -> list[Array]:
        """Return the positions of some labels on their axes, and add those that are unseen to the layout."""
        positions, unseen = [], defaultdict(list)
        for axis, subject, labels in wanted:
            if labels.hasnans:
                raise InputError(f"{subject} has a missing label.", "Fill or drop it.", about=subject)
            advice, policy = (_ADVICE, unknown) if axis in self.axes else (_ADVICE_ON_SUMS, "error")
            positions.append(self._seen.entities[axis].find(subject, labels, advice, policy))
            if (positions[-1] < 0).any():
                unseen[axis].append(labels[positions[-1] < 0])
        if not unseen:
            return positions
        self.layout = with_unseen_labels(self._seen, unseen)
        for (axis, _, labels), of_labels in zip(wanted, positions, strict=True):
            n_seen, is_unseen = self._seen.shape[axis], of_labels < 0
            if is_unseen.any():
                of_labels[is_unseen] = n_seen + positions_in(
                    self.layout.entities[axis].labels[n_seen:], labels[is_unseen]
                )
        return positions

    def _keep_only(self, cells: Array) -> None:
        """Narrow the axes that remain to the entities of some cells, and list those within `where`."""
        for axis, row in zip(self.axes, cells, strict=True):
            chosen = self.rows[axis]
            self.rows[axis] = np.unique(row) if chosen is None else np.intersect1d(row, chosen)
        cells = self.narrow(cells)
        shape = tuple(len(rows) for axis, rows in enumerate(self.rows) if axis in self.axes and rows is not None)
        self.listed = keys.union(shape, cells[:, (cells >= 0).all(axis=0)])

    @property
    def ranked_shape(self) -> Shape:
        """The sizes of the axes that remain."""
        return tuple(self.shape[axis] for axis in self.axes)

    def predictions(self, scores: Array) -> Array:
        """Apply the response to ranked scores, unless they are sums of responses already."""
        return self.scores.respond(scores) if len(self.axes) == len(self.shape) else scores

    def check_effort(self, sizes: Sequence[int], advice: str, option: str | None = None) -> None:
        """Refuse a ranking that would not end. A response has to visit the cells that are summed out."""
        summed = [size for axis, size in enumerate(self.shape) if axis not in self.axes and self.scores.response]
        if (n_cells := math.prod([*sizes, *summed])) > limits.MAX_CELLS_RANKED:
            raise InputError(
                f"This would score {n_cells:,} cells, above the limit of {limits.MAX_CELLS_RANKED:,}.",
                in_python=f"{advice} The limit is sklearn_gctf.limits.MAX_CELLS_RANKED.",
                dataset=self.layout.dataset,
                option=option,
            )

    def positions(self, axis: int, places: Array) -> Array:
        """Return the position in the model of some entities of a narrowed axis."""
        return places if (rows := self.rows[axis]) is None else rows[places]

    def _narrow_axis(self, axis: int, positions: Array) -> Array:
        """Return where some entities of the model are on a narrowed axis, or -1, which stays -1."""
        if (rows := self.rows[axis]) is None:
            has_unseen = self.layout.shape[axis] > self._seen.shape[axis]  # that another axis of its mode names
            return np.where(positions < self._seen.shape[axis], positions, -1) if has_unseen else positions
        places = np.searchsorted(rows, positions)
        # A place past the end finds the -2, which equals no position.
        return np.where(np.append(rows, -2)[places] == positions, places, -1)

    def narrow(self, cells: Array) -> Array:
        """Change positions in the model, over the axes that remain, in place to those in the narrowed box, or -1."""
        for row, axis in zip(cells, self.axes, strict=True):
            row[:] = self._narrow_axis(axis, row)
        return cells

    def known_links(self, known: Any, of_fit: bool = True, among: Mapping[int, Array] | None = None) -> Array:
        """List the known links in the narrowed box, over the axes that remain. Some may be repeated.

        Only those `among` some entities of the model, by axis, are sure to be there.
        """
        wanted = {axis: rows for axis in self.axes if (rows := self.rows[axis]) is not None} | dict(among or {})
        tables = tables_of(known)
        lists = [np.empty((len(self.axes), 0), keys.INDEX)]
        if of_fit:
            seen = {axis: rows[rows < self._seen.shape[axis]] for axis, rows in wanted.items()}
            lists += [cells[self.axes] for cells in links_of_model(self._seen, seen, bool(tables))]
        lists += [links_in_table(self.layout, self.axes, table, wanted) for table in tables]
        cells = self.narrow(np.hstack(lists))
        return cells if cells.min(initial=0) == 0 else cells[:, (cells >= 0).all(axis=0)]

    def places(self, axis: int, other: int) -> Array:
        """Find where each entity of a narrowed axis is on another axis of its mode, or -1."""
        entities, others = self.layout.entities[axis], self.layout.entities[other]
        positions = self.positions(axis, np.arange(self.shape[axis], dtype=np.int64))
        if entities is others:
            return self._narrow_axis(other, positions)
        if self.layout.origin is not None and entities is self.layout.origin.entities[axis]:
            # The last place takes the new entities that were not fitted.
            whole = np.full(len(entities) + 1, -1, np.int64)
            whole[others.places_in(entities)] = np.arange(len(others), dtype=np.int64)
        else:
            whole = entities.places_in(others)
        return self._narrow_axis(other, whole[positions])


def as_list(names: Any) -> list[Any]:
    """Read an option that is nothing, one axis, or several."""
    if names is None:
        return []
    return [names] if isinstance(names, str | int | np.integer) else list(names)


def check_k(k: Any) -> None:
    """Check the length of a top list."""
    if not isinstance(k, int | np.integer) or isinstance(k, bool) or k < 1:
        raise InputError(f"`k` must be a whole number >= 1, not {k!r}.", option="k")
