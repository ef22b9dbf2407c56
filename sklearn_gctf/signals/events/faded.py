"""Another signal, fitted to cells whose weights fade with their age."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import gather, with_changed_parts
from sklearn_gctf.data.history import fade_of_cells, fade_of_history, with_weights
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.parts import Part
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.signals.base import NORMAL, Effort, Entry, FitContext, Recipe, Signal
from sklearn_gctf.signals.events.ages import FAST, MIDDLING, SLOW, fading_in_words, half_life_at
from sklearn_gctf.signals.factors.signal import FactorRecipe, FactorSignal
from sklearn_gctf.signals.paths.degrees import DegreeRecipe, Degrees
from sklearn_gctf.signals.paths.graphs import GraphPath, GraphRecipe, is_plain_graph
from sklearn_gctf.signals.paths.lists import Ease, EaseRecipe, Filter, FilterRecipe
from sklearn_gctf.signals.popularity import Popularity, PopularityRecipe

_INNER: dict[str, type[Signal]] = {
    signal.name: signal for signal in (FactorSignal, Popularity, Degrees, GraphPath, Filter, Ease)
}


@dataclass(frozen=True)
class FadedRecipe(Recipe):
    """A recipe, and the age at which a cell counts half as much for it."""

    runs_on_clusters = True

    name: str  # of its kind of signal
    inner: Recipe
    half_life: float
    is_baseline: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.inner, dict):  # as a file has it
            object.__setattr__(self, "inner", _INNER[self.name].recipe_type(**self.inner))

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["FadedRecipe"]:
        """Fade popularity, a factor model and the leading paths, each at a speed or two."""
        timeline = problem.schema.timelines.get(problem.schema.target)
        if timeline is None:
            return []
        names = {signal.recipe_type: name for name, signal in _INNER.items()}
        recipes = []
        if problem.task.has_links:
            half_life = max((problem.schema.horizon or 0) / 2, half_life_at(FAST, timeline))
            recipes.append(cls(Popularity.name, PopularityRecipe(), half_life, is_baseline=True))
        for inner, speeds in _worth_fading(problem, effort):
            for speed in speeds if effort.level >= NORMAL else speeds[:1]:
                recipes.append(cls(names[type(inner)], inner, half_life_at(speed, timeline)))
        return recipes

    @property
    def unwrapped(self) -> Recipe:
        """The recipe that gets the faded cells."""
        return self.inner

    @property
    def baseline(self) -> str | None:
        """Recent popularity is the simple rule for events."""
        return self.inner.baseline if self.is_baseline else None

    @property
    def entry(self) -> Entry:
        """That of the inner recipe."""
        return self.inner.entry

    def for_final_fit(self, problem: Problem, effort: Effort) -> "FadedRecipe":
        """Let the inner recipe grow."""
        return replace(self, inner=self.inner.for_final_fit(problem, effort))

    def going_on_from(self, earlier: Signal, changed_share: float) -> "FadedRecipe":
        """Let the inner recipe go on."""
        return replace(self, inner=self.inner.going_on_from(earlier.unwrapped, changed_share))

    def sides_read(self, problem: Problem) -> set[str]:
        """Return those of the inner recipe."""
        return self.inner.sides_read(problem)

    def common_scale(self, problem: Problem) -> tuple[float, float]:
        """Return that of the inner recipe, since the weights are 1 on average."""
        return self.inner.common_scale(problem)

    def fit(self, problem: Problem, context: FitContext) -> "Faded":
        """Weigh each cell by the age of its last event."""
        schema = problem.schema
        timeline = schema.timelines[schema.target]
        fade = partial(fade_of_cells, timeline=timeline, half_life=self.half_life)
        if problem.target.is_distributed:
            total, n_cells = gather(problem.target, partial(_sum_and_count, fade), operator.add)
            scale = float(n_cells / total) if n_cells else 1.0
            learnt = with_changed_parts(problem.learnt, partial(_with_faded_weights, fade, scale))
        else:
            if problem.target.lists_answers:
                left = fade(problem.target)
            else:  # the history of the links is shared with other signals
                left = fade_of_history(problem.history(schema.target), timeline, self.half_life)
            scale = 1 / float(left.values.mean()) if len(left.values) else 1.0
            learnt = with_weights(problem.learnt, left.with_values(np.float64, scale))
        return Faded(schema, self.inner.fit(problem.with_learnt(learnt), context), self.half_life, scale)


def _sum_and_count(fade: Callable[[Dataset], ListBox], part: Dataset) -> Array:
    left = fade(part).values
    return np.array([left.sum(), len(left)])


def _with_faded_weights(fade: Callable[[Dataset], ListBox], scale: float, part: Dataset) -> Dataset:
    return with_weights(part, fade(part).with_values(np.float64, scale))


def _worth_fading(problem: Problem, effort: Effort) -> list[tuple[Recipe, Sequence[int]]]:
    models = FactorRecipe.candidates(problem, effort)
    if not problem.task.has_links:
        biases, first, *_ = models
        return [(biases, [MIDDLING, FAST]), (first, [SLOW])]
    # To the softmax loss a weight is an exposure, so a link that weighs more is no likelier for it.
    squared = [model for model in models if model.loss == "squared"]
    worth: list[tuple[Recipe, Sequence[int]]] = [(model, [MIDDLING]) for model in squared[-1:]]
    if problem.target.is_distributed:  # a path would need the links for each list
        return worth
    if is_plain_graph(problem):
        worth += [(path, [MIDDLING]) for path in GraphRecipe.candidates(problem, effort) if len(path.route) <= 3][:3]
        worth += [(degrees, [MIDDLING]) for degrees in DegreeRecipe.candidates(problem, effort)[:2]]
    worth += [(path, [MIDDLING]) for path in FilterRecipe.candidates(problem, effort)[:1]]
    return worth + [(path, [SLOW]) for path in EaseRecipe.candidates(problem, effort)]


@dataclass(frozen=True, eq=False)
class Faded(Signal):
    """Gives the scores of another signal, and fades the cells of new entities for it."""

    name = "faded"
    recipe_type = FadedRecipe

    schema: Schema
    inner: Signal
    half_life: float
    scale: float  # the weight of a cell from just now

    @property
    def unwrapped(self) -> Signal:
        """The signal that got the faded cells."""
        return self.inner

    @property
    def words(self) -> str:
        """Those of the inner signal, and the half-life."""
        fading = fading_in_words(self.half_life, self.schema.timelines[self.schema.target])
        return f"{self.inner.words}, with weights {fading}"

    @property
    def sides(self) -> Sequence[str]:
        """Those of the inner signal."""
        return self.inner.sides

    @property
    def scores(self) -> Scores:
        """Those of the inner signal."""
        return self.inner.scores

    def averaged(self, axes: Sequence[int]) -> "Faded":
        """Give some axes an average newcomer."""
        return replace(self, inner=self.inner.averaged(axes))

    def fold_in(self, placement: Placement, n_threads: int) -> "Faded":
        """Fade the cells that new entities have brought."""
        placement = placement.with_changed(self.schema.target, self._faded)
        return replace(self, inner=self.inner.fold_in(placement, n_threads))

    def _faded(self, part: Dataset, axis: int) -> Dataset:
        left = fade_of_cells(part, self.schema.timelines[self.schema.target], self.half_life, axis)
        return with_weights(part, left.with_values(np.float64, self.scale))

    def parts(self, cell: Array, detailed_axis: str | None) -> list[Part]:
        """Return those of the inner signal. Where they go by its words, they say that it has faded."""
        parts = self.inner.parts(cell, detailed_axis)
        return [part._replace(term=self.words) if part.term == self.inner.words else part for part in parts]

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"inner": (self.inner.name, self.inner.to_record()), "half_life": self.half_life, "scale": self.scale}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Faded":
        """Put it together."""
        (name, of_inner), half_life, scale = record["inner"], record["half_life"], record["scale"]
        require(schema.target in schema.timelines and 0 < half_life < np.inf and 0 < scale < np.inf, "the times")
        return cls(schema, _INNER[name].from_record(of_inner, schema), half_life, scale)
