"""The free factors as rows of numbers that may move in any direction."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.engines.base import CURVATURE, GRADIENT
from sklearn_gctf.solvers.objective import Objective

_LONGEST_LOG_STEP = 5.0
_FLATTEST = 1e-6  # of a factor's mean curvature in its row: a flatter entry would take steps without bound


class Coordinates:
    """A signed factor's entries, and the logarithms of a non-negative one's.

    With `row_axes`, each entity has a row of its own, and no row affects another. Otherwise all is one row.
    """

    def __init__(self, objective: Objective, factors: Factors, row_axes: Mapping[str, int] | None = None) -> None:
        self.objective, self._row_axes = objective, row_axes
        self._shapes = {name: self._rows_first(name, factors[name]).shape for name in objective.free}
        # The factors lie side by side, each in a span of the columns.
        ends = list(itertools.accumulate((math.prod(shape[1:]) for shape in self._shapes.values()), initial=0))
        self._columns = dict(zip(self._shapes, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))
        self._shape = next(iter(self._shapes.values()))[0], ends[-1]
        self._penalties = {name: objective.penalty(name) for name in self._shapes}
        self._names = [
            tuple(name for name in self._shapes if name in dataset.factors) for dataset in objective.datasets
        ]

    def _rows_first(self, name: str, array: Array) -> Array:
        return array[None] if self._row_axes is None else np.moveaxis(array, self._row_axes[name], 0)

    def _part(self, name: str, packed: Array) -> Array:
        """Return a view of one factor's coordinates, in its own shape."""
        rows = packed[:, self._columns[name]].reshape(self._shapes[name])
        if self._row_axes is None:
            return rows[0, ...]  # the dots keep a scalar factor a view
        axis = self._row_axes[name]
        return np.moveaxis(rows, 0, axis) if axis else rows

    def pack(self, arrays: Mapping[str, Any]) -> Array:
        """Lay out arrays that broadcast to the factors."""
        packed = np.empty(self._shape)
        for name in self._shapes:
            self._part(name, packed)[...] = arrays[name]
        return packed

    def unpack(self, packed: Array) -> Factors:
        """Return a view of each factor's coordinates."""
        return {name: self._part(name, packed) for name in self._shapes}

    def moved(self, factors: Factors, step: Array) -> Factors:
        """Take a step."""
        factors = dict(factors)
        for name, penalty in self._penalties.items():
            old, its_step = factors[name], self._part(name, step)
            if penalty.is_signed:
                new = old + its_step
            else:
                new = old * np.exp(np.clip(its_step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
                # An entry stops at the floor, and one that is already below it goes no lower.
                new = np.maximum(new, np.minimum(old, self.objective.floor_of(name)))
            factors[name] = np.asarray(new, order="C")
        return factors

    def within_reach(self, factors: Factors, step: Array) -> Array:
        """Return as much of a step as `moved` takes."""
        step = step.copy()
        for name in self._shapes.keys() - self.objective.signed:
            its_step, floor = self._part(name, step), self.objective.floor_of(name)
            to_floor = np.log(floor / np.maximum(factors[name], floor))
            np.clip(its_step, np.maximum(to_floor, -_LONGEST_LOG_STEP), _LONGEST_LOG_STEP, out=its_step)
        return step

    def lengths(self, factors: Factors, step: Array, gradient: Array) -> Array:
        """Return the mean size of each row's step, as a share of its factors' scales.

        A logarithm on its way down never stops, so its step counts by what the entry has left to lose.
        """
        sizes = np.abs(step)
        for name, penalty in self._penalties.items():
            its_sizes, scale = self._part(name, sizes), self.objective.scales[name]
            if penalty.is_signed:
                its_sizes /= scale
            else:
                its_sizes *= np.where(self._part(name, gradient) > 0, np.minimum(factors[name] / scale, 1), 1)
        return sizes.mean(axis=1, keepdims=True)

    def gradient(self, factors: Factors) -> tuple[Array, float]:
        """Return the gradient, and the objective."""
        of_data, loss = self.of_data(factors, GRADIENT)
        packed = np.empty(self._shape)
        for name, penalty in self._penalties.items():
            z, gradient = factors[name], self._part(name, packed)
            loss += penalty.of(z)
            np.multiply(z, penalty.ridge, out=gradient)
            gradient += of_data[name]
            if not penalty.is_signed:
                # The gradient in log z is z times that in z. The prior's is added in that form.
                gradient[...] = z * gradient + penalty.prior * (z / penalty.scale - 1)
        return packed, max(loss, 0.0)

    def preconditioner(self, factors: Factors, flattest: float = _FLATTEST) -> Array:
        """Return the inverse of each entry's curvature, which evens out popular entities and rare ones."""
        of_data, _ = self.of_data(factors, CURVATURE)
        packed = np.empty(self._shape)
        for name, penalty in self._penalties.items():
            z, curvature = factors[name], self._part(name, packed)
            np.maximum(of_data[name], 0, out=curvature)  # a closed form less some cells can round below zero
            curvature += penalty.ridge
            if not penalty.is_signed:  # in log z
                curvature[...] = z * z * curvature + penalty.prior * np.maximum(z / penalty.scale, 1)
            within_row = None
            if self._row_axes is not None:
                within_row = tuple(axis for axis in range(z.ndim) if axis != self._row_axes[name])
            curvature += flattest * curvature.mean(axis=within_row, keepdims=True)
        return np.divide(1, packed, out=packed, where=packed > 0)

    def damped(self, diagonal: Array, gradient: Array) -> Array:
        """Keep the step of a logarithm within 1. Near zero, an entry has a slope but hardly any curvature."""
        if self.objective.signed.issuperset(self._shapes):
            return diagonal
        is_logarithm = self.pack({name: name not in self.objective.signed for name in self._shapes})
        return diagonal / (1 + is_logarithm * diagonal * np.abs(gradient))

    def of_data(self, factors: Factors, order: int) -> tuple[dict[str, Any], float]:
        """Return each factor's gradient or curvature without its penalty, and the datasets' loss."""
        summed: dict[str, Any] = {}
        total = 0.0
        for dataset, names in zip(self.objective.datasets, self._names, strict=True):
            of_dataset, loss = dataset.derivatives(names, factors, order)
            for name, array in of_dataset.items():
                summed[name] = summed[name] + array if name in summed else array
            total += loss
        return dict.fromkeys(self._shapes, 0.0) | summed, total


def dots(a: Array, b: Array) -> Array:
    """Return the inner product of each pair of rows, as a column."""
    return np.einsum("ij,ij->i", a, b)[:, None] if len(a) > 1 else a @ b.T


def ratios(top: Array, bottom: Array) -> Array:
    """Divide where the divisor is positive, and give 0 elsewhere."""
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)
