"""The cells that compete in a ranking."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.read import lookup
from sklearn_gctf.errors import InputError
from sklearn_gctf.results.ranking.known import known_cells
from sklearn_gctf.results.view import View

EXCLUDED = -math.inf
"""The score of a cell that may not compete."""


class Candidates:
    """A dataset's box, narrowed to some entities by `where`, with the axes in `over` summed out.

    `axes` are those that remain. `scores` are those of the narrowed box.
    """

    def __init__(self, view: View, where: Any = None, over: Any = None) -> None:
        if not isinstance(where, Mapping | None):
            raise InputError(
                f'`where` is a dict from axis to labels, such as {{"user": [1, 2]}}, not {where!r}.', option="where"
            )
        summed = over if isinstance(over, Mapping) else dict.fromkeys(as_list(over))
        self.layout = layout = view.layout
        self.rows: list[Array | None] = [None] * len(layout.shape)
        named = [(layout.axis(name), name, labels) for name, labels in [*(where or {}).items(), *summed.items()]]
        if len({axis for axis, _, _ in named}) < len(named):
            raise InputError(
                f"`where` and `over` name one axis twice: {quoted((n for _, n, _ in named))}.",
                "Name it once.",
                option="where",
            )
        for axis, name, labels in named:
            if labels is not None:
                self.rows[axis] = np.unique(lookup.locate_entities(str(name), labels, layout.entities[axis]))
        self.axes = [axis for axis in range(len(layout.shape)) if axis not in map(layout.axis, summed)]
        if not self.axes:
            raise InputError("`over` sums out every axis, so nothing is left to rank.", option="over")
        self.scores = view.scores.take(self.rows)
        self.shape = self.scores.shape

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
            return positions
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
        cells = self.narrow(known_cells(self.layout, self.axes, known, of_fit, wanted))
        return cells if cells.min(initial=0) == 0 else cells[:, (cells >= 0).all(axis=0)]

    def places(self, axis: int, other: int) -> Array:
        """Find where each entity of a narrowed axis is on another axis of its mode, or -1."""
        entities, others = self.layout.entities[axis], self.layout.entities[other]
        positions = self.positions(axis, np.arange(self.shape[axis]))
        if entities is others:
            return self._narrow_axis(other, positions)
        if self.layout.origin is not None and entities is self.layout.origin.entities[axis]:
            whole = np.full(len(entities) + 1, -1)  # the last place takes the new entities that were not fitted
            whole[others.places_in(entities)] = np.arange(len(others))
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
