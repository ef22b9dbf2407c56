"""What `evaluate` measures: models, which score every cell, and frames, which score some."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.assessment.cases import Cases, Reader
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.errors import InputError, Subject
from sklearn_gctf.results.ranking.candidates import EXCLUDED
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.signals.listed import Finder


class Contestant(ABC):
    """Scores cells, whose entities may be ones that the fit never saw."""

    @abstractmethod
    def predict(self, cells: Array) -> Array:
        """Return a prediction for each of some cells."""

    @abstractmethod
    def tile(self, queries: Array, axis: int, width: int) -> Array:
        """Score every entity of an axis in place of each cell's own. One that it would not list is excluded."""


class Model(Contestant):
    """Scores an unseen entity as the average one, and never lists it."""

    def __init__(self, model: Any, shape: Shape, low: float = -np.inf, high: float = np.inf) -> None:
        self._model, self._shape, self._range = model, shape, (low, high)
        self._by_unseen_axes: dict[tuple[int, ...], Scores] = {(): model.scores}

    def _by_pattern(self, cells: Array, axes: Sequence[int]) -> Iterator[tuple[Array, Scores, Array]]:
        """Yield flags for the cells that are unseen on the same of some axes, their scores, and their positions."""
        is_unseen = np.array([cells[axis] >= self._shape[axis] for axis in axes], bool).reshape(len(axes), -1)
        for pattern in np.unique(is_unseen, axis=1).T:
            unseen_axes = tuple(axis for axis, flag in zip(axes, pattern, strict=True) if flag)
            if unseen_axes not in self._by_unseen_axes:
                self._by_unseen_axes[unseen_axes] = self._model.averaged(unseen_axes).scores
            flags = (is_unseen == pattern[:, None]).all(axis=0)
            positions = cells[:, flags]
            positions[list(unseen_axes)] = 0
            yield flags, self._by_unseen_axes[unseen_axes], positions

    def predict(self, cells: Array) -> Array:
        """Return its predictions."""
        predictions = np.empty(cells.shape[1])
        for flags, scores, positions in self._by_pattern(cells, range(len(cells))):
            predictions[flags] = scores.respond(scores.at(np.ascontiguousarray(positions)))
        return predictions.clip(*self._range)

    def tile(self, queries: Array, axis: int, width: int) -> Array:
        """Return its scores, before any response."""
        tile, others = np.full((queries.shape[1], width), EXCLUDED), [n for n in range(len(queries)) if n != axis]
        for flags, scores, positions in self._by_pattern(queries, others):
            tile[flags, : self._shape[axis]] = scores.tile({other: positions[other] for other in others}, keep=(axis,))
        return tile


class Listed(Contestant):
    """A frame of ids and scores, such as the lists of the system that is in use."""

    def __init__(self, subject: Subject, cases: Cases, reader: Reader) -> None:
        self._subject, self._reader = subject, reader
        self._box = ListBox(reader.shape, *keys.in_order(reader.shape, cases.cells, cases.values))
        is_repeat = ~keys.run_starts(self._box.cells)
        differs = is_repeat & (self._box.values != np.roll(self._box.values, 1))
        if differs.any():
            raise InputError(
                f"{subject} has different scores for {reader.name(self._box.cells[:, differs.argmax()])}.",
                "Keep one row for each cell.",
                about=subject,
            )
        self._box = self._box.keep(~is_repeat)
        # Only their order counts in a list, and 0 is left for the cells that it lacks.
        ranks = 1.0 + np.unique(self._box.values, return_inverse=True)[1]
        self._ranks = Finder(ListBox(reader.shape, self._box.cells, ranks))

    def predict(self, cells: Array) -> Array:
        """Return its scores, which it must have."""
        scores = self._box.lookup(cells)
        if (is_lacking := np.isnan(scores)).any():
            raise InputError(
                f"{self._subject} has no score for {is_lacking.sum():,} of the tested rows, such as "
                f"{self._reader.name(cells[:, is_lacking.argmax()])}.",
                "Score them all, or test on fewer.",
                about=self._subject,
            )
        return scores

    def tile(self, queries: Array, axis: int, width: int) -> Array:
        """Return the order of its scores."""
        ranks = self._ranks.values_at(along(queries, axis, width))
        return np.where(ranks > 0, ranks, EXCLUDED)


def along(queries: Array, axis: int, width: int) -> list[Array]:
    """Return arrays that broadcast to a row for each of some cells, with every entity of an axis in its place."""
    return [
        np.arange(width, dtype=np.int64)[None] if other == axis else row[:, None] for other, row in enumerate(queries)
    ]
