"""The reverse link of a directed graph: what B gave A, as a sign of what A gave B."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import PATH, Effort, Entry, FitContext, Recipe, WholeSignal
from sklearn_gctf.signals.listed import Finder, listed, listed_from_record, with_new_entities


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
        if not problem.schema.is_directed:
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
        blank = Reverse(schema, self.reads_value, centre, unit, listed(target.shape))
        return replace(blank, reversed=_turned(*blank.values_of(target), schema))


def _pair_of(schema: Schema) -> symmetry.Pair:
    """Return the axes that are swapped."""
    return next(pair for pair in symmetry.same_mode_pairs(schema.target_modes) if pair not in schema.undirected)


def _turned(cells: Array, values: Array, schema: Schema) -> ListBox:
    return listed(schema.layout().shape, [(symmetry.mirrored(cells, _pair_of(schema)), values)])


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
        box = target.local.to_list()
        return box.cells, box.values - self.centre if self.reads_value else np.full(len(box.values), self.unit)

    @cached_property
    def scores(self) -> Scores:
        """What each cell's mirror image says."""
        return CellScores.of(self.reversed.shape, Finder(self.reversed).values_at)

    def averaged(self, axes: Sequence[int]) -> "Reverse":
        """An average newcomer has no cell."""
        shape = tuple(1 if axis in axes else size for axis, size in enumerate(self.reversed.shape))
        return replace(self, reversed=listed(shape))

    def fold_in(self, placement: Placement, n_threads: int) -> "Reverse":
        """Turn round the cells that new entities have brought, and keep those among the fitted ones."""
        order = symmetry.mirrored(np.arange(len(self.reversed.shape), dtype=np.int64), _pair_of(self.schema)).tolist()
        brought = []
        for axis, new_axis in placement.axes.items():
            part = new_axis.rows.parts.get((self.schema.target, order[axis]))
            if part is not None:
                cells, values = self.values_of(part)
                brought.append((axis, listed(tuple(part.shape[n] for n in order), [(cells[order], values)])))
        return replace(self, reversed=with_new_entities(self.reversed, placement.axes, brought))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        box = _turned(self.reversed.cells, self.reversed.values, self.schema)
        cells, values = box.cells, box.values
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
        box = listed_from_record(shape, cells, values, "the reverse links")
        require(np.isfinite([record["centre"] or 0, record["unit"]]).all(), "the reverse links")
        turned = _turned(box.cells, box.values, schema)
        return cls(schema, bool(record["reads_value"]), record["centre"], record["unit"], turned)
