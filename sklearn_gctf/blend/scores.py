"""A sum of functions of some scores, which depend on which of a cell's entities are new."""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.blend.curves import Curve, add_function
from sklearn_gctf.engines.predict import Points
from sklearn_gctf.model.product import Indices
from sklearn_gctf.results.scores import Scores


@dataclass(frozen=True, eq=False)
class BlendScores(Scores):
    """The sum of some signals' functions. A cell's pattern, the union of its entities' bits, picks those."""

    signals: tuple[Scores, ...]
    slopes: Array  # a row for each pattern, and a column for each signal
    intercepts: Array
    curves: tuple[Curve | None, ...]  # of each signal, with a row of heights for each pattern
    bits: tuple[Array, ...]  # of each entity, for each axis
    response: Callable[[Array], Array] | None = None

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.signals[0].shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the scores."""
        return np.dtype(np.float64)

    @property
    def takes_whole_rows(self) -> bool:
        """Whether any of the signals does."""
        return any(signal.takes_whole_rows for signal in self.signals)

    def take(self, rows: Sequence[Array | None]) -> "BlendScores":
        """Keep some entities of each axis; None keeps all."""
        bits = tuple(of_axis if kept is None else of_axis[kept] for of_axis, kept in zip(self.bits, rows, strict=True))
        return replace(self, signals=tuple(signal.take(rows) for signal in self.signals), bits=bits)

    def patterns_at(self, cells: Array) -> Any:
        """Return the pattern of each cell, or one 0 if no entity of theirs is new."""
        return _union(of_axis[entities] for of_axis, entities in zip(self.bits, cells, strict=True))

    def at(self, cells: Array | None) -> Array:
        """Return the scores of an `(ndim, n)` list of cells, or of the whole box."""
        if cells is None:
            return self._add_up(_union(np.ix_(*self.bits)), self.shape, lambda signal: signal.at(None))
        return self._add_up(self.patterns_at(cells), cells.shape[1:], lambda signal: signal.at(cells))

    def plain_tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return a tile that has no response to sum."""
        along_tile = [*map(self._bits_of_points, groups), *(self.bits[axis] for axis in keep)]
        shape = tuple(map(len, along_tile))
        return self._add_up(_union(np.ix_(*along_tile)), shape, lambda signal: signal.plain_tile(*groups, keep=keep))

    def _bits_of_points(self, group: Points) -> Array:
        """Join the bits of each point's entities. An empty group is one point."""
        by_axis = [self.bits[axis][entities] for axis, entities in group.items()]
        return np.bitwise_or.reduce(by_axis) if by_axis else np.zeros(1, np.intp)

    def _add_up(self, patterns: Any, shape: Shape, evaluate: Callable[[Scores], Array]) -> Array:
        distinct = np.flatnonzero(np.bincount(np.ravel(patterns))).tolist()
        totals = [np.full(shape, self.intercepts[pattern]) for pattern in distinct or [0]]
        for number, signal in enumerate(self.signals):
            scales, heights = self.curves[number] or (np.empty(0), np.empty((len(self.slopes), 0)))
            scores = None
            for pattern, total in zip(distinct, totals, strict=False):
                # A signal that serves only new entities costs the known ones nothing.
                if self.slopes[pattern, number] or heights[pattern].any():
                    scores = evaluate(signal) if scores is None else scores
                    add_function(total, scores, self.slopes[pattern, number], scales, heights[pattern])
        for pattern, total in zip(distinct[1:], totals[1:], strict=True):
            np.copyto(totals[0], total, where=patterns == pattern)
        return totals[0]


def _union(bits: Iterable[Array]) -> Any:
    """Join arrays of bits that broadcast. Those without a bit are left out, which keeps the result small."""
    return functools.reduce(operator.or_, (array for array in bits if array.any()), np.intp(0))
