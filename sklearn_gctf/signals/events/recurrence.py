"""The earlier events of a cell, or of some of its entities: how many, how lately, and how regularly."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.history import History
from sklearn_gctf.data.new_entities.placement import NewAxis, Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.timeline import Timeline
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import axes_in_target
from sklearn_gctf.results.parts import Part
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import NORMAL, PATH, Effort, Entry, FitContext, Recipe, WholeSignal
from sklearn_gctf.signals.events.ages import FAST, MIDDLING, SLOW, STEPS, fading_in_words, half_life_at
from sklearn_gctf.signals.events.habits import rates_of_return, shares_of_steps, waits_and_gaps
from sklearn_gctf.signals.listed import Finder, listed, listed_from_record, with_new_entities

MEASURES = COUNT, FADED, SHARE, AGE, GAP, AGAIN, VALUE = "count", "faded", "share", "age", "gap", "again", "value"

_MOST_AXES = 3  # of a target whose every few axes are tried


@dataclass(frozen=True)
class RecurrenceRecipe(Recipe):
    """One measure of the events that a table has on some of its axes."""

    kind = PATH
    is_local = True

    measure: str
    dataset: str
    axes: tuple[int, ...]  # of the table
    target_axes: tuple[int, ...]  # that those stand for, in rising order
    half_life: float = 1.0

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["RecurrenceRecipe"]:
        """Try a cell's own events, if it may come again or a side table has them; and those of its entities."""
        schema, recipes = problem.schema, []
        for name in (name for name in problem.datasets if name in schema.timelines):
            for axes, target_axes in _shared_axes(schema, name):
                for measure, half_life in _measures(problem, name, target_axes, effort):
                    recipes.append(cls(measure, name, axes, target_axes, half_life))
        return recipes

    @property
    def entry(self) -> Entry:
        """More events never make a link less likely, but one that is very recent may."""
        if self.measure == VALUE:
            return Entry.LINE
        if len(self.axes) == 1:
            return Entry.LEVEL
        return Entry.CURVE if self.measure in (AGE, GAP) else Entry.RISING

    def sides_read(self, problem: Problem) -> set[str]:
        """Return its table, unless that is the target."""
        return {self.dataset} - {problem.schema.target}

    def needs(self, side: str) -> bool:
        """Tell whether that is its table."""
        return side == self.dataset

    def fit(self, problem: Problem, context: FitContext) -> "Recurrence":
        """Measure the training events."""
        schema, table = problem.schema, problem.datasets[self.dataset]
        history = problem.history(self.dataset)
        usual = np.array([table.box.summary.mean] if self.measure == VALUE else [])
        if self.measure == AGAIN:
            usual = rates_of_return(history)
        box = self.measured(table, history, schema.timelines[self.dataset], usual, owner=0)
        images = schema.undirected.on_axes(self.target_axes).images(box.cells)
        if images[1:] and self.dataset != schema.target:  # whose rows count from either end
            box = ListBox(box.shape, *keys.summed(box.shape, np.hstack(images), np.tile(box.values, len(images))))
        return Recurrence(schema, self, usual, box, problem.target.shape)

    def measured(self, table: Dataset, history: History, timeline: Timeline, usual: Array, owner: int) -> ListBox:
        """Return the measure at each cell, on its axes, that has an event. New entities are on the axis `owner`."""
        shape, axes = tuple(table.shape[axis] for axis in self.axes), list(self.axes)
        if self.measure == VALUE:  # of whole cells, which hold their latest values
            observed = table.local.to_list()
            return listed(shape, [(observed.cells[axes], observed.values - usual[0])])
        if self.measure == AGAIN:
            latest = history.cells[:, history.are_latest]
            rates = usual[latest[-1]] if owner < table.ndim - 1 else np.full(latest.shape[1], usual.mean())
            return listed(shape, [(latest[axes], rates)])
        if self.measure in (AGE, GAP):
            cells, waits, usual_gaps = waits_and_gaps(shape, history.cells[axes], history.ages, timeline)
            values = 1 / waits if self.measure == AGE else usual_gaps / waits
            return ListBox(shape, cells, values).keep(values != 0)
        of_events = np.ones(len(history.ages))
        if self.measure == FADED:
            of_events = history.faded(self.half_life)
        elif self.measure == SHARE:  # which a new item's own rows cannot tell
            of_events = shares_of_steps(history, self.half_life) if owner == 0 else 0 * of_events
        return ListBox(shape, *keys.summed(shape, history.cells[axes], history.weights * of_events))


def _shared_axes(schema: Schema, name: str) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """List some axes of a table, with those of the target. An undirected link's two ends stay together."""
    modes = schema.modes[name]
    shared = [
        axis for axis, mode in enumerate(modes) if modes[: axis + 1].count(mode) <= schema.target_modes.count(mode)
    ]
    pairs = sorted(zip(axes_in_target([modes[axis] for axis in shared], schema.target_modes), shared, strict=True))
    for size in range(1, len(pairs) + 1):
        if len(pairs) > _MOST_AXES and 1 < size < len(pairs):
            continue
        for chosen in itertools.combinations(pairs, size):
            target_axes, axes = zip(*chosen, strict=True)
            if all(len({*pair, *target_axes}) - len(target_axes) != 1 for pair in schema.undirected):
                yield axes, target_axes


def _measures(problem: Problem, name: str, target_axes: tuple[int, ...], effort: Effort) -> list[tuple[str, float]]:
    """List what is worth measuring on some axes, each with its half-life."""
    schema, timeline = problem.schema, problem.schema.timelines[name]
    is_own_cell = name == schema.target and len(target_axes) == problem.target.ndim
    if is_own_cell and not schema.repeats:
        return []
    if not problem.task.has_links:
        return [(VALUE, 1.0)] if is_own_cell else []
    slow, middling, fast = (half_life_at(speed, timeline) for speed in (SLOW, MIDDLING, FAST))
    tries_more = effort.level >= NORMAL
    if is_own_cell:
        measures = [(COUNT, 1.0), (FADED, slow), (AGE, 1.0), (GAP, 1.0)] + [(FADED, middling)] * tries_more
        if not schema.undirected:  # whose two ends would give a link two scores
            measures += [(SHARE, STEPS[SLOW]), (SHARE, STEPS[MIDDLING]), (AGAIN, 1.0)]
        return measures
    if len(target_axes) > 1:
        return [(FADED, slow), (FADED, fast)] + [(AGE, 1.0)] * (name != schema.target)
    # How active a list's owner is says nothing of the order of that list.
    is_ranked = schema.layout().is_graph or target_axes[0] == schema.layout().longest_later_axis
    if timeline.clock == ORDER and not is_ranked:  # every sequence ends just now
        return []
    return [(FADED, middling)] + [(FADED, fast)] * (is_ranked and tries_more)


@dataclass(frozen=True, eq=False)
class Recurrence(PicklesFields, WholeSignal):
    """Scores a cell by one measure of its earlier events, and by 0 if it has none."""

    name = "recurrence"
    recipe_type = RecurrenceRecipe

    schema: Schema
    recipe: RecurrenceRecipe
    usual: Array  # the mean value, or the rates at which links come again, if the measure needs one
    box: ListBox  # on the recipe's axes
    shape: tuple[int, ...]

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes whose entities count."""
        return tuple(self.schema.layout().axes[axis] for axis in self.recipe.target_axes)

    @property
    def words(self) -> str:
        """What it measures, and of what."""
        recipe = self.recipe
        fading = fading_in_words(recipe.half_life, self.schema.timelines[recipe.dataset], recipe.measure == SHARE)
        whose = "this link" if len(self.axes) == len(self.shape) else " and ".join(f'this "{a}"' for a in self.axes)
        whose += f' in "{recipe.dataset}"' if self.sides else ""
        return {
            COUNT: f"the number of earlier events of {whose}",
            FADED: f"recent events of {whose}, {fading}",
            SHARE: f"the share of recent steps with {whose}, {fading}",
            AGE: f"the time since the last event of {whose}",
            GAP: f"the usual gap between the events of {whose}, against the time since the last",
            AGAIN: f'how often a known link to this "{self.axes[-1]}" comes again',
            VALUE: f"the latest value of {whose}",
        }[recipe.measure]

    @property
    def sides(self) -> Sequence[str]:
        """Its table, unless that is the target."""
        return () if self.recipe.dataset == self.schema.target else (self.recipe.dataset,)

    @cached_property
    def scores(self) -> Scores:
        """The measure."""
        finder, axes = Finder(self.box), self.recipe.target_axes
        return CellScores.of(self.shape, lambda entities: finder.values_at([entities[axis] for axis in axes]))

    def averaged(self, axes: Sequence[int]) -> "Recurrence":
        """An average newcomer has no event."""
        shape = tuple(1 if axis in axes else size for axis, size in enumerate(self.shape))
        if set(axes).isdisjoint(self.recipe.target_axes):
            return replace(self, shape=shape)
        return replace(self, box=listed(tuple(shape[axis] for axis in self.recipe.target_axes)), shape=shape)

    def fold_in(self, placement: Placement, n_threads: int) -> "Recurrence":
        """Measure the events that new entities have brought."""
        target_axes = self.recipe.target_axes
        axes = {place: placement.axes[axis] for place, axis in enumerate(target_axes) if axis in placement.axes}
        brought = [(place, self._brought(place, new_axis)) for place, new_axis in axes.items()]
        box = with_new_entities(self.box, axes, brought) if axes else self.box
        return replace(self, box=box, shape=placement.layout.shape)

    def _brought(self, place: int, new_axis: NewAxis) -> ListBox:
        """Return the measure for the new entities of one of its axes."""
        recipe, rows, timeline = self.recipe, new_axis.rows, self.schema.timelines[self.recipe.dataset]
        shape = (*self.box.shape[:place], len(rows.entities), *self.box.shape[place + 1 :])
        undirected: Undirected = self.schema.undirected.on_axes(recipe.target_axes)
        boxes, is_given = [], np.zeros(len(rows.entities), bool)
        for order in undirected.orders(len(shape)):
            axis = recipe.axes[order[place]]
            if (part := rows.parts.get((recipe.dataset, axis))) is not None:
                box = recipe.measured(part, History.of(part, timeline, axis), timeline, self.usual, axis)
                boxes.append((box.cells[order], box.values))
                is_given |= part.box.summary.touched[axis]
        if not self.sides:  # whose rows have been mirrored already
            return listed(shape, boxes)
        # In a side table, a fitted entity that the new data lacks keeps its own events.
        places = rows.entities.places_in(self.schema.entities[rows.mode])
        keeping = np.flatnonzero(~is_given & (places >= 0))
        kept = listed(shape)
        if len(keeping):
            move = np.full(self.box.shape[place], -1, np.int64)
            move[places[keeping]] = keeping
            kept = self.box.move([move if other == place else None for other in range(len(shape))], shape)
        cells, values = zip((kept.cells, kept.values), *boxes, strict=True)
        return ListBox(shape, *keys.summed(shape, np.hstack(cells), np.concatenate(values)))

    def parts(self, cell: Array, detailed_axis: str | None) -> list[Part]:
        """Return the whole score, and whether it is the cell's own past."""
        is_own_past = not self.sides and len(self.axes) == len(self.shape)
        return [part._replace(is_own_past=is_own_past) for part in super().parts(cell, detailed_axis)]

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"recipe": asdict(self.recipe), "usual": self.usual, "cells": self.box.cells, "values": self.box.values}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Recurrence":
        """Put it together."""
        recipe, shape = RecurrenceRecipe(**record["recipe"]), schema.layout().shape
        require(recipe.measure in MEASURES and recipe.dataset in schema.timelines, "the events")
        require((recipe.axes, recipe.target_axes) in _shared_axes(schema, recipe.dataset), "the events")
        usual, size = record["usual"], {AGAIN: shape[-1], VALUE: 1}.get(recipe.measure, 0)
        require(0 < recipe.half_life < np.inf and usual.shape == (size,) and np.isfinite(usual).all(), "the events")
        on_axes = tuple(shape[axis] for axis in recipe.target_axes)
        box = listed_from_record(on_axes, record["cells"], record["values"], "the events")
        return cls(schema, recipe, usual, box, shape)
