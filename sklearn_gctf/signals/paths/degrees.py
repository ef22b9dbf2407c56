"""Degrees, which are the shortest paths: how many links an entity has, and how many its neighbours have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import NORMAL, PATH, Effort, Entry, FitContext, Recipe, WholeSignal
from sklearn_gctf.signals.paths import tables
from sklearn_gctf.signals.paths.graphs import is_plain_graph
from sklearn_gctf.signals.paths.lists import has_two_modes
from sklearn_gctf.signals.paths.tables import EITHER, IN, OUT

ENDS = FIRST, SECOND, LOWER, HIGHER = "first", "second", "lower", "higher"


@dataclass(frozen=True)
class DegreeRecipe(Recipe):
    """Which end of a cell counts: that of one axis or, whichever way a link runs, the lower or the higher."""

    kind = PATH
    is_local = True

    end: str
    of_neighbours: bool = False

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["DegreeRecipe"]:
        """Try both ends of a matrix of links."""
        by_axis = [cls(FIRST), cls(SECOND)]
        if not is_plain_graph(problem):
            # The degrees in a sample of some lists are on another scale.
            is_whole = problem.target.box.summary.n_links <= effort.most_links
            return by_axis if has_two_modes(problem) and problem.task.is_ranking and is_whole else []
        recipes = [cls(LOWER), cls(HIGHER), *(by_axis if problem.schema.is_directed else ())]
        return recipes + ([cls(LOWER, True), cls(HIGHER, True)] if effort.level >= NORMAL else [])

    @property
    def entry(self) -> Entry:
        """A degree may count either way, and singles out no rival."""
        return Entry.LEVEL

    def fit(self, problem: Problem, context: FitContext) -> "Degrees":
        """Count the training links."""
        step = tables.step_along(problem, problem.schema.target, _axes_of(self.end))
        of_neighbours = step.degrees if self.of_neighbours else None
        degrees = _degrees(step.rows, of_neighbours)
        by_axis = [
            degrees if axis in _axes_of(self.end) else np.zeros(n) for axis, n in enumerate(problem.target.shape)
        ]
        return Degrees(problem.schema, self.end, of_neighbours, tuple(by_axis))


def _axes_of(end: str) -> tuple[int, ...]:
    return {FIRST: OUT, SECOND: IN}.get(end, EITHER)


def _degrees(links: Any, of_neighbours: Array | None) -> Array:
    """Return the sum of each row of links or, given the degrees of the columns, their mean."""
    degrees = links.sum(axis=1).astype(np.float64)
    if of_neighbours is None:
        return degrees
    return np.divide(links @ of_neighbours, degrees, out=np.zeros(len(degrees)), where=degrees > 0)


@dataclass(frozen=True, eq=False)
class Degrees(PicklesFields, WholeSignal):
    """Scores a cell by the degree of one of its ends."""

    name = "degrees"
    recipe_type = DegreeRecipe

    schema: Schema
    end: str
    of_neighbours: Array | None  # the fitted entities' degrees, if it is their mean that counts
    by_axis: tuple[Array, ...]

    @property
    def words(self) -> str:
        """Whose degree it is."""
        what = "degree" if self.of_neighbours is None else "mean degree of neighbours"
        if self.end in (LOWER, HIGHER):
            return f"the {self.end} {what} of the two ends"
        return f'the {what} of "{self.axes[0]}"'

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes whose entities count."""
        return tuple(self.schema.layout().axes[axis] for axis in _axes_of(self.end))

    @cached_property
    def scores(self) -> Scores:
        """The degrees."""
        return CellScores.of(tuple(map(len, self.by_axis)), self._of_cells)

    def _of_cells(self, entities: Sequence[Array]) -> Array:
        first, second = (degrees[of_axis] for degrees, of_axis in zip(self.by_axis, entities, strict=True))
        if self.end in (FIRST, SECOND):
            return first if self.end == FIRST else second
        return np.minimum(first, second) if self.end == LOWER else np.maximum(first, second)

    def averaged(self, axes: Sequence[int]) -> "Degrees":
        """Give some axes the mean degree."""
        return replace(
            self, by_axis=tuple(d.mean(keepdims=True) if n in axes else d for n, d in enumerate(self.by_axis))
        )

    def fold_in(self, placement: Placement, n_threads: int) -> "Degrees":
        """Count the links that new entities have brought."""
        by_axis, counted = list(self.by_axis), _axes_of(self.end)
        for axis, new_axis in placement.axes.items():
            of_new = np.zeros(len(new_axis.rows.entities))
            if axis in counted:
                links, _ = tables.step_of_new(new_axis.rows, self.schema, self.schema.target, counted)
                of_new = _degrees(links, self.of_neighbours)
            by_axis[axis] = new_axis.join(of_new, by_axis[axis])
        return replace(self, by_axis=tuple(by_axis))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"end": self.end, "of_neighbours": self.of_neighbours, "by_axis": self.by_axis}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Degrees":
        """Put it together."""
        signal = cls(schema, **record)
        arrays = list(signal.by_axis)
        if signal.of_neighbours is not None:
            require(signal.of_neighbours.shape == arrays[0].shape, "the degrees")
            arrays.append(signal.of_neighbours)
        require(signal.end in ENDS and all(d.ndim == 1 and np.isfinite(d).all() for d in arrays), "the degrees")
        return signal
