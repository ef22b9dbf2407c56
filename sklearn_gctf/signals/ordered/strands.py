"""The axes of the box that is kriged: those of the target, with a long ordered one folded into its cycles."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.ordered.grids import cycle_along, ordered_axes, steps_of

LONGEST = 2048
"""The most places on a strand."""

_LONGEST_ORDERED = 512  # past which an ordered axis is folded


class Strand(NamedTuple):
    """An axis of the box that is kriged: one of the target's or, of a long ordered one, its cycles or their phases."""

    axis: int
    places: Array  # of each entity of that axis
    steps: Array | None = None  # of each place, if they are ordered
    cycle: int | None = None

    @property
    def size(self) -> int:
        """The number of places."""
        return int(self.places.max()) + 1


def strands_of(problem: Problem, has_cycles: bool) -> list[Strand]:
    """List the strands of a target. One that is too long for a covariance is folded into two."""
    strands, ordered = [], ordered_axes(problem.schema)
    for axis, size in enumerate(problem.target.shape):
        if axis not in ordered:
            strands.append(Strand(axis, np.arange(size, dtype=np.int64)))
            continue
        steps, cycle = steps_of(problem.schema, axis), cycle_along(problem, axis, is_clear=True)
        if size <= _LONGEST_ORDERED:
            strands.append(Strand(axis, np.arange(size, dtype=np.int64), steps, cycle if has_cycles else None))
            continue
        turns = steps.round().astype(np.intp)
        if turns.max() > 1.5 * size or len(np.unique(turns)) < size:  # on no regular grid, so by their ranks
            turns, cycle = np.argsort(np.argsort(steps)), None
        if cycle is None or max(cycle, turns.max() / cycle) > LONGEST:
            cycle = math.isqrt(int(turns.max())) + 1
        strands += [
            Strand(axis, places, np.arange(places.max() + 1, dtype=np.float64)) for places in np.divmod(turns, cycle)
        ]
    return strands


def _index_of(by_strand: Sequence[tuple[Any, ...]]) -> tuple[Array, ...]:
    """Return the index that finds, in the kriged box, each cell of a box on the strands' axes."""
    axes = sorted({axis for axis, *_ in by_strand})
    return tuple(
        np.expand_dims(places, [n for n, other in enumerate(axes) if other != axis]) for axis, places, *_ in by_strand
    )


def on_strands(values: Array, weights: Array, by_strand: Sequence[tuple[Any, ...]]) -> tuple[Array, Array]:
    """Move values and their weights into the kriged box. What they do not fill has the weight 0."""
    shape: Shape = tuple(int(places.max()) + 1 for _, places, *_ in by_strand)
    moved = np.zeros((2, *shape), np.float32)
    moved[0][_index_of(by_strand)], moved[1][_index_of(by_strand)] = values, weights
    return moved[0], moved[1]


def on_axes(box: Array, by_strand: Sequence[tuple[Any, ...]]) -> Array:
    """Move the kriged box back to the target's axes."""
    return box[_index_of(by_strand)]
