"""The reverse link of a directed graph: what B gave A, as a sign of what A gave B."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import PATH, Effort, Entry, FitContext, Recipe, WholeSignal


@dataclass(frozen=True)
class ReverseRecipe(Recipe):
    """The reverse cell's value less the mean, or only whether it has one."""

    kind = PATH
    is_local = True

    of_values: bool
    reads_value: bool = True

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["ReverseRecipe"]:
        """Try it on a directed graph. Facts have rules for it."""
        if not problem.is_directed:
            return []
        if problem.task.has_links:
            return [cls(False)] if problem.target.ndim == 2 else []
        return [cls(True), cls(True, reads_value=False)]

    @property
    def entry(self) -> Entry:
        """A link may also rule out its reverse, as in a hierarchy."""
        return Entry.LINE if self.of_values else Entry.CURVE

    def fit(self, problem: Problem, context: FitContext) -> "Reverse":
        """Turn the training cells round."""
        target, schema = problem.learnt, problem.schema
        centre = None if problem.task.has_links else target.box.summary.mean
        unit = problem.task.high - problem.task.low
        blank = Reverse(schema, self.reads_value, centre, unit, _listed(target.shape, [], []))
        return replace(blank, reversed=_turned(*blank.values_of(target), schema))


def _pair_of(schema: Schema) -> symmetry.Pair:
    """Return the axes that are swapped."""
    return next(pair for pair in symmetry.same_mode_pairs(schema.target_modes) if pair not in schema.undirected)


def _turned(cells: Array, values: Array, schema: Schema) -> ListBox:
    return _listed(schema.layout().shape, [symmetry.mirrored(cells, _pair_of(schema))], [values])


def _listed(shape: tuple[int, ...], cells: Sequence[Array], values: Sequence[Array]) -> ListBox:
    all_cells = np.concatenate([np.empty((len(shape), 0), keys.INDEX), *cells], axis=1, dtype=keys.INDEX)
    return ListBox(shape, *keys.in_order(shape, all_cells, np.concatenate([np.empty(0), *values])))


@dataclass(frozen=True, eq=False)
class Reverse(PicklesFields, WholeSignal):
    """Scores a cell by its mirror image, and by 0 where there is none."""

    name = "reverse"
    recipe_type = ReverseRecipe

    schema: Schema
    reads_value: bool
    centre: float | None  # the mean value; None for links, whose zeros say nothing
    unit: float  # the score of a flag, which is of the size of the values
    reversed: ListBox

    @property
    def words(self) -> str:
        """What it reads of the reverse."""
        if self.centre is None:
            return "the reverse link"
        return "the value of the reverse link" if self.reads_value else "whether there is a reverse link"

    def values_of(self, target: Dataset) -> tuple[Array, Array]:
        """List the cells of some of the target that say something of their mirror images, and what they say."""
        if self.centre is None:
            return target.local.links()
        listed = target.local.to_list()
        return listed.cells, listed.values - self.centre if self.reads_value else np.full(len(listed.values), self.unit)

    @cached_property
    def scores(self) -> Scores:
        """What each cell's mirror image says."""
        return CellScores.of(self.reversed.shape, self._of_cells)

    @cached_property
    def _keys(self) -> Array:
        return np.ravel_multi_index(tuple(self.reversed.cells), self.reversed.shape)

    def _of_cells(self, entities: Sequence[Array]) -> Array:
        wanted = np.ravel_multi_index(tuple(entities), self.reversed.shape)
        if not len(self._keys):
            return np.zeros(wanted.shape)
        places = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == wanted, self.reversed.values[places], 0.0)

    def averaged(self, axes: Sequence[int]) -> "Reverse":
        """An average newcomer has no cell."""
        shape = tuple(1 if axis in axes else size for axis, size in enumerate(self.reversed.shape))
        return replace(self, reversed=_listed(shape, [], []))

    def fold_in(self, placement: Placement, n_threads: int) -> "Reverse":
        """Turn round the cells that new entities have brought, and keep those among the fitted ones."""
        shape, fitted_shape = placement.layout.shape, self.reversed.shape
        of_fitted: list[Array | None] = [None] * len(shape)
        for axis, new_axis in placement.axes.items():
            of_fitted[axis] = new_axis.places_of_fitted(fitted_shape[axis])
        boxes = [self.reversed.move(of_fitted, shape)]
        order = symmetry.mirrored(np.arange(len(shape)), _pair_of(self.schema)).tolist()
        for axis, new_axis in placement.axes.items():
            part = new_axis.rows.parts.get((self.schema.target, order[axis]))
            if part is not None:
                cells, values = self.values_of(part)
                brought = _listed(tuple(part.shape[n] for n in order), [cells[order]], [values])
                boxes.append(brought.move([*of_fitted[:axis], new_axis.places_of_new(), *of_fitted[axis + 1 :]], shape))
        return replace(self, reversed=_listed(shape, [box.cells for box in boxes], [box.values for box in boxes]))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        listed = _turned(self.reversed.cells, self.reversed.values, self.schema)
        cells, values = listed.cells, listed.values
        are_known = links.are_listed(cells, self.schema.links, self.reversed.shape)
        return {
            "reads_value": self.reads_value,
            "centre": self.centre,
            "unit": self.unit,
            "cells": None if are_known else cells,
            "values": None if (values == 1).all() else values,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Reverse":
        """Put it together."""
        shape, cells, values = schema.layout().shape, record["cells"], record["values"]
        if cells is None:
            assert schema.links is not None
            cells = links.listed_links(schema.links, shape)
        values = np.ones(cells.shape[1]) if values is None else values
        require(cells.ndim == 2 and links.fit_in(cells, shape) and values.shape == cells.shape[1:], "the reverse links")
        require(
            np.isfinite(values).all() and np.isfinite([record["centre"] or 0, record["unit"]]).all(),
            "the reverse links",
        )
        return cls(
            schema, bool(record["reads_value"]), record["centre"], record["unit"], _turned(cells, values, schema)
        )
