"""The nearest readings on either side of a cell along an ordered mode, or at the same place in other cycles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import ListBox, list_cells
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import PATH, Effort, Entry, FitContext, Recipe, WholeSignal
from sklearn_gctf.signals.listed import fibre_numbers, listed, listed_from_record, with_new_entities
from sklearn_gctf.signals.ordered.grids import cycle_along, ordered_axes, steps_of


@dataclass(frozen=True)
class NearbyRecipe(Recipe):
    """An ordered axis, and whether to go along it by whole cycles."""

    kind = PATH
    is_local = True

    axis: int
    by_cycle: bool
    of_links: bool

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["NearbyRecipe"]:
        """Try both along each ordered axis."""
        of_links = problem.task.has_links
        return [cls(axis, by_cycle, of_links) for axis in ordered_axes(problem.schema) for by_cycle in (False, True)]

    @property
    def entry(self) -> Entry:
        """A line between two readings is an estimate. Links only count for more, the nearer they are."""
        return Entry.RISING if self.of_links else Entry.ESTIMATE

    def fit(self, problem: Problem, context: FitContext) -> "Nearby":
        """Keep the training cells. Without a cycle, going by cycles finds nothing."""
        schema, target = problem.schema, problem.learnt
        # However faint: a threshold could give the trial a cycle, and the final fit none.
        cycle = cycle_along(problem, self.axis, is_clear=False) if self.by_cycle else None
        readings = listed(target.shape) if self.by_cycle and cycle is None else list_cells(target.local, self.of_links)
        centre = None if self.of_links else target.box.summary.mean
        return Nearby(schema, self.axis, cycle, centre, readings, steps_of(schema, self.axis), None)


@dataclass(frozen=True, eq=False)
class Nearby(PicklesFields, WholeSignal):
    """Scores a value by the line between the nearest readings of its fibre, and a link by how near other links are."""

    name = "nearby"
    recipe_type = NearbyRecipe

    schema: Schema
    axis: int
    cycle: int | None  # in steps
    centre: float | None  # the value of a fibre without a reading; None for links
    readings: ListBox
    steps: Array  # of the readings' labels
    asked: Array | None  # where the scored labels are among those, if they are not all of them; -1 is nowhere

    @property
    def words(self) -> str:
        """What it reads, and along what."""
        what, axis = "readings" if self.centre is not None else "links", self.schema.layout().axes[self.axis]
        if self.cycle is None:
            return f'the nearest {what} along "{axis}"'
        return f'the {what} at the same place in other cycles of {self.cycle} steps along "{axis}"'

    @cached_property
    def scores(self) -> Scores:
        """The lines between readings, or the nearness of links."""
        shape = list(self.readings.shape)
        if self.asked is not None:
            shape[self.axis] = len(self.asked)
        return CellScores.of(tuple(shape), self._of_cells)

    @cached_property
    def _tracks(self) -> tuple[Array, Array]:
        """Each label's phase in the cycle, and its rank by that and then by its step."""
        phases = self.steps.round().astype(np.int64) % (self.cycle or 1)
        return phases, np.argsort(np.lexsort((self.steps, phases)))

    def _keys(self, entities: Any) -> Array:
        fibres = fibre_numbers(self.readings.shape, entities, self.axis)
        return fibres * len(self.steps) + self._tracks[1][entities[self.axis]]

    @cached_property
    def _in_order(self) -> tuple[Array, Array, Array]:
        """The readings' keys, labels and values. One at each end is in no fibre."""
        cell_keys = self._keys(self.readings.cells)
        order = np.argsort(cell_keys)
        labels, values = (np.pad(array[order], 1) for array in (self.readings.cells[self.axis], self.readings.values))
        return np.pad(cell_keys[order], 1, constant_values=(-1, np.iinfo(np.int64).max)), labels, values

    def _of_cells(self, entities: Sequence[Array]) -> Array:
        entities = list(entities)
        if self.asked is not None:
            entities[self.axis] = self.asked[entities[self.axis]]
        (before, to_before), (after, to_after) = self._neighbours(entities)
        if self.centre is None:
            return before / (1 + to_before) + after / (1 + to_after)
        # Weights in inverse proportion to the distances give the straight line.
        of_before, of_after = 1 / (to_before + 1e-9), 1 / (to_after + 1e-9)
        total = of_before + of_after
        return np.divide(
            of_before * before + of_after * after, total, np.full(total.shape, self.centre), where=total > 0
        )

    def _neighbours(self, entities: Sequence[Array]) -> list[tuple[Array, Array]]:
        """Return the value of the reading on each side and its distance, which is infinite if there is none."""
        sorted_keys, labels, values = self._in_order
        wanted, label, phases = self._keys(entities), entities[self.axis], self._tracks[0]
        # A reading is its own best estimate, but a link must not speak for itself.
        after = np.searchsorted(sorted_keys, wanted, "left" if self.centre is not None else "right")
        neighbours = []
        for places in (np.searchsorted(sorted_keys, wanted) - 1, after):
            is_on_track = sorted_keys[places] // len(self.steps) == wanted // len(self.steps)
            is_on_track &= (phases[labels[places]] == phases[label]) & (label >= 0)
            distances = np.abs(self.steps[labels[places]] - self.steps[label]) / (self.cycle or 1)
            neighbours.append((values[places].astype(np.float64), np.where(is_on_track, distances, np.inf)))
        return neighbours

    def averaged(self, axes: Sequence[int]) -> "Nearby":
        """An average newcomer has no reading, and no place."""
        shape = tuple(1 if axis in axes and axis != self.axis else n for axis, n in enumerate(self.readings.shape))
        return replace(self, readings=listed(shape), asked=np.array([-1]) if self.axis in axes else self.asked)

    def fold_in(self, placement: Placement, n_threads: int) -> "Nearby":
        """Add the readings that new entities have brought. New labels of its own axis lie among the fitted ones."""
        axes, steps, asked = dict(placement.axes), self.steps, None
        if self.axis in axes:
            new_axis, n_fitted = axes[self.axis], len(self.steps)
            n_new = len(new_axis.rows.entities)
            steps = np.append(self._steps_of_new(new_axis.rows.entities), steps)
            asked = new_axis.join(np.arange(n_new, dtype=np.int64), n_new + np.arange(n_fitted, dtype=np.int64))
            axes[self.axis] = new_axis.before_all(self.schema.layout().entities[self.axis])
        brought = []
        for axis, new_axis in axes.items():
            part = new_axis.rows.parts.get((self.schema.target, axis))
            if part is not None and len(self.readings.values):
                brought.append((axis, list_cells(part.local, only_links=self.centre is None)))
        return replace(self, readings=with_new_entities(self.readings, axes, brought), steps=steps, asked=asked)

    def _steps_of_new(self, entities: Entities) -> Array:
        mode = self.schema.target_modes[self.axis]
        try:
            if entities.is_labelled and np.isfinite(steps := steps_of(self.schema, self.axis, entities.labels)).all():
                return steps
        except (TypeError, ValueError):
            pass
        raise InputError(
            f'"{mode}" is ordered, but its new entities have no labels that can be placed among the fitted ones.',
            "Label them as those are.",
            dataset=self.schema.target,
            option="mode",
        )

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        readings = self.readings
        return {
            "axis": self.axis,
            "cycle": self.cycle,
            "centre": self.centre,
            "cells": readings.cells,
            "values": readings.values,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Nearby":
        """Put it together."""
        axis, cycle, centre = record["axis"], record["cycle"], record["centre"]
        require(
            axis in ordered_axes(schema) and (cycle is None or cycle > 0) and np.isfinite(centre or 0), "the readings"
        )
        readings = listed_from_record(schema.layout().shape, record["cells"], record["values"], "the readings")
        return cls(schema, axis, cycle, centre, readings, steps_of(schema, axis), None)
