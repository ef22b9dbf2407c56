"""A sum of functions of some scores, which depend on which of a cell's entities are new."""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.blend.curves import Curve, curve_at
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
        total = np.array(np.broadcast_to(self.intercepts[patterns], shape))
        for number, signal in enumerate(self.signals):
            slopes, curve = self.slopes[patterns, number], self.curves[number]
            curved = [] if curve is None else [one for one in np.unique(patterns) if curve.heights[one].any()]
            if not (slopes.any() or curved):
                continue  # a signal that serves only new entities costs the known ones nothing
            scores = evaluate(signal)
            if slopes.any():
                total += slopes * scores
            for pattern in curved:
                assert curve is not None
                heights = curve_at(scores, curve.scales, curve.heights[pattern])
                total += heights if np.ndim(patterns) == 0 else heights * (patterns == pattern)
        return total


def _union(bits: Iterable[Array]) -> Any:
    """Join arrays of bits that broadcast. Those without a bit are left out, which keeps the result small."""
    return functools.reduce(operator.or_, (array for array in bits if array.any()), np.intp(0))
