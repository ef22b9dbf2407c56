"""A small target, and the cells that new entities bring, as arrays."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.new_entities.one_mode import NewRows
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.problem.problem import Problem

_MOST_CELLS, _FEW_CELLS, _LEAST_FILL = 2**21, 2**17, 0.04


class Observed(NamedTuple):
    """Values, and how much each counts. A missing cell has the weight 0, and the value 0."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, dataset: Dataset) -> "Observed":
        """Write out a dataset."""
        values = dataset.local.to_dense().values.astype(np.float64)
        is_observed = ~np.isnan(values)
        weights = np.ones(values.shape)
        if dataset.weights is not None:
            weights[tuple(dataset.weights.cells)] = dataset.weights.values
        return cls(np.where(is_observed, values, 0), weights * is_observed)

    @classmethod
    def of_new(cls, rows: NewRows, axis: int, schema: Schema) -> "Observed":
        """Write out the target's cells of the new entities on one axis. An undirected cell counts from either end."""
        shape = list(schema.layout().shape)
        shape[axis] = len(rows.entities)
        values, weights = np.zeros(shape), np.zeros(shape)
        parts = rows.parts_of(schema.target)
        for order in reversed(schema.undirected.orders(len(shape))):
            if order[axis] in parts:
                its_values, its_weights = (array.transpose(order) for array in cls.of(parts[order[axis]]))
                is_told = (its_weights > 0) & ((its_values != 0) | (weights == 0))
                values, weights = np.where(is_told, its_values, values), np.where(is_told, its_weights, weights)
        return cls(values, weights)

    @property
    def mean(self) -> float:
        """The weighted mean of the values."""
        return float(np.sum(self.values * self.weights) / (self.weights.sum() or 1))


def is_small_and_full(problem: Problem) -> bool:
    """Tell whether work on every cell of the target's box would be little more than work on the observed ones."""
    n_cells = math.prod(problem.target.shape)
    is_full = problem.target.box.summary.n_observed >= _LEAST_FILL * n_cells
    return problem.target.ndim > 1 and (n_cells <= _FEW_CELLS or (is_full and n_cells <= _MOST_CELLS))


def put(whole: Array, part: Array, places: Mapping[int, Array]) -> None:
    """Copy an array into a larger one, with the entities of some axes moved to other places; -1 drops one."""
    targets = [places.get(axis, np.arange(size, dtype=np.int64)) for axis, size in enumerate(part.shape)]
    sources = [np.flatnonzero(of_axis >= 0) for of_axis in targets]
    whole[np.ix_(*(of_axis[of_axis >= 0] for of_axis in targets))] = part[np.ix_(*sources)]
