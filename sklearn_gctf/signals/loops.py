"""Whether a cell is a loop, which joins an entity to itself. Paths and factors both think highly of those."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import gather
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import PATH, Effort, Entry, FitContext, Recipe, WholeSignal

_LAST = -300.0  # in log-odds: below whatever the other signals can give


@dataclass(frozen=True)
class LoopRecipe(Recipe):
    """Either the rule that puts loops last where the data has none, or a flag for the blend to weigh."""

    kind = PATH
    runs_on_clusters = True

    puts_last: bool

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["LoopRecipe"]:
        """Give a graph of links the rule wherever it lacks loops, and the flag if it has any."""
        if not (problem.task.has_links and problem.schema.layout().is_graph):
            return []
        has_loops = _has_loops(problem)
        return [cls(True)] * (not has_loops.all()) + [cls(False)] * bool(has_loops.any())

    @property
    def entry(self) -> Entry:
        """The rule is not for the blend to weigh."""
        return Entry.FIXED if self.puts_last else Entry.LEVEL

    def fit(self, problem: Problem, context: FitContext) -> "Loops":
        """See which relations have a loop."""
        schema = problem.schema
        first, _ = _pair_of(schema)
        by_relation = _LAST * ~_has_loops(problem) if self.puts_last else np.ones(_has_loops(problem).shape)
        places = np.arange(problem.target.shape[first], dtype=np.int64)
        return Loops(schema, self.puts_last, by_relation, places, problem.target.shape)


def _pair_of(schema: Schema) -> symmetry.Pair:
    return symmetry.same_mode_pairs(schema.target_modes)[0]


def _relation_axis(schema: Schema) -> int | None:
    """Return the third axis of some facts. With any other number of axes, the target is one relation."""
    return 3 - sum(_pair_of(schema)) if len(schema.target_modes) == 3 else None


def _has_loops(problem: Problem) -> Array:
    """Flag the relations that have a loop."""
    flag_part = partial(_has_loops_in, _pair_of(problem.schema), _relation_axis(problem.schema))
    return gather(problem.target, flag_part, operator.or_)


def _has_loops_in(pair: symmetry.Pair, relation: int | None, part: Dataset) -> Array:
    links, _ = part.local.links()
    loops = links[:, links[pair[0]] == links[pair[1]]]
    if relation is None:
        return np.array([loops.size > 0])
    return np.bincount(loops[relation], minlength=part.shape[relation]) > 0


@dataclass(frozen=True, eq=False)
class Loops(PicklesFields, WholeSignal):
    """Gives a loop one score for each relation, and every other cell 0."""

    name = "loops"
    recipe_type = LoopRecipe

    schema: Schema
    puts_last: bool
    by_relation: Array
    places: Array  # where each entity of the first axis of the pair is on the second, or -1
    shape: tuple[int, ...]

    @property
    def words(self) -> str:
        """Which of the two it is."""
        return "loops last, where the data has none" if self.puts_last else "whether a link is a loop"

    @cached_property
    def scores(self) -> Scores:
        """Zero, but for the loops."""
        return CellScores.of(self.shape, self._of_cells)

    def _of_cells(self, entities: Sequence[Array]) -> Array:
        (first, second), relation = _pair_of(self.schema), _relation_axis(self.schema)
        of_loops = self.by_relation[0 if relation is None else entities[relation]]
        return np.where(self.places[entities[first]] == entities[second], of_loops, 0.0)

    def averaged(self, axes: Sequence[int]) -> "Loops":
        """An average newcomer is no other entity, and an average relation has loops if any has."""
        shape = tuple(1 if axis in axes else size for axis, size in enumerate(self.shape))
        pair = _pair_of(self.schema)
        places = self.places if set(axes).isdisjoint(pair) else np.full(shape[pair[0]], -1, np.int64)
        by_relation = self.by_relation.max(keepdims=True) if _relation_axis(self.schema) in axes else self.by_relation
        return replace(self, by_relation=by_relation, places=places, shape=shape)

    def fold_in(self, placement: Placement, n_threads: int) -> "Loops":
        """Find, by their labels, the entities that are on both axes."""
        layout, by_relation = placement.layout, self.by_relation
        first, second = (layout.entities[axis] for axis in _pair_of(self.schema))
        relation = _relation_axis(self.schema)
        if relation is not None and relation in placement.axes:
            new_axis = placement.axes[relation]
            by_relation = new_axis.join(np.full(len(new_axis.rows.entities), by_relation.max()), by_relation)
        places = np.arange(len(first), dtype=np.int64) if first is second else first.places_in(second)
        return replace(self, by_relation=by_relation, places=places, shape=layout.shape)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"puts_last": self.puts_last, "by_relation": self.by_relation}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Loops":
        """Put it together."""
        shape, relation, by_relation = schema.layout().shape, _relation_axis(schema), record["by_relation"]
        n_relations = 1 if relation is None else shape[relation]
        require(by_relation.shape == (n_relations,) and np.isfinite(by_relation).all(), "the loops")
        return cls(
            schema, bool(record["puts_last"]), by_relation, np.arange(shape[_pair_of(schema)[0]], dtype=np.int64), shape
        )
