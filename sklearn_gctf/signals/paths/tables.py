"""A table of two axes as a matrix of steps, for the fitted entities or for new ones."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.weights import weights_at
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.new_entities.one_mode import NewRows
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.paths.steps import REAL, Matrix, OfLinks

OUT, IN, EITHER = (0,), (1,), (0, 1)
"""The axes of a table on which a step finds the entity that it starts from."""


def weighted_links(dataset: Dataset, is_target: bool) -> tuple[Array, Array]:
    """List the links with their strengths: the target's values, or 1 for what a side table has above zero.

    The values of a side table with times have faded, and count up to 1.
    """
    cells, values = dataset.local.links()
    if not is_target:
        cells, values = cells[:, values > 0], values[values > 0]
        values = np.ones(len(values)) if dataset.events is None else values.clip(max=1)
    if dataset.weights is not None:
        values = values * weights_at(dataset.weights, cells)
    return cells, values.astype(REAL, copy=False)


def build_step(problem: Problem, dataset: str, axes: tuple[int, ...]) -> Matrix:
    """Return the step along a table's links, from the entities of some of its axes."""
    is_target = dataset == problem.schema.target
    table = problem.learnt if is_target else problem.sides[dataset]
    cells, values = weighted_links(table, is_target)
    matrix = Matrix.of_cells(cells, values, table.shape, axes)
    repeats_links = is_target and not problem.target.lists_answers and (values == 1).all()
    return replace(matrix, of_links=OfLinks(axes)) if repeats_links else matrix


def step_along(problem: Problem, dataset: str, axes: tuple[int, ...]) -> Matrix:
    """Do as `build_step` does, once for all the paths."""
    if axes == IN:
        return step_along(problem, dataset, OUT).T
    return problem.shared((Matrix, dataset, axes), lambda: build_step(problem, dataset, axes))


def step_of_new(rows: NewRows, schema: Schema, dataset: str, axes: Sequence[int]) -> tuple[Any, Array]:
    """Return that step from some new entities, and flags for those that brought a cell of the table."""
    parts = {axis: part for axis, part in rows.parts_of(dataset).items() if axis in axes}
    width = len(schema.entities[schema.modes[dataset][1 - axes[0]]])
    by_axis, is_given = [], np.zeros(len(rows.entities), bool)
    for axis, part in parts.items():
        by_axis.append(Matrix.of_cells(*weighted_links(part, dataset == schema.target), part.shape, [axis]).rows)
        is_given |= part.box.summary.touched[axis]
    if not by_axis:
        return scipy.sparse.csr_array((len(rows.entities), width), dtype=REAL), is_given
    return functools.reduce(scipy.sparse.csr_array.maximum, by_axis), is_given
