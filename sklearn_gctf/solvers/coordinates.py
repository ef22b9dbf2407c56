"""The free factors as rows of numbers that may move in any direction."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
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
        self._cuts = np.cumsum([math.prod(shape[1:]) for shape in self._shapes.values()])[:-1]

    def _rows_first(self, name: str, array: Array) -> Array:
        return array[None] if self._row_axes is None else np.moveaxis(array, self._row_axes[name], 0)

    def pack(self, arrays: Mapping[str, Any], factors: Factors) -> Array:
        """Lay out arrays that broadcast to the factors."""
        parts = (self._rows_first(name, np.broadcast_to(arrays[name], factors[name].shape)) for name in self._shapes)
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def moved(self, factors: Factors, step: Array) -> Factors:
        """Take a step."""
        factors = dict(factors)
        for (name, shape), part in zip(self._shapes.items(), np.split(step, self._cuts, axis=1), strict=True):
            old, rows = factors[name], part.reshape(shape)
            own = rows[0] if self._row_axes is None else np.moveaxis(rows, 0, self._row_axes[name])
            if name in self.objective.signed:
                new = old + own
            else:
                new = old * np.exp(np.clip(own, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
                new = np.maximum(new, np.minimum(old, self.objective.floor_of(name)))
            factors[name] = np.asarray(new, order="C")
        return factors

    def gradient(self, factors: Factors) -> tuple[Array, float]:
        """Return the gradient, and the objective."""
        found, loss = self.of_data(factors, 1)
        for name, of_data in found.items():
            z, penalty = factors[name], self.objective.penalty(name)
            loss += penalty.of(z)
            found[name] = of_data + penalty.ridge * z
            if not penalty.is_signed:
                found[name] = z * found[name] + penalty.prior * (z / penalty.scale - 1)
        return self.pack(found, factors), max(loss, 0.0)

    def preconditioner(self, factors: Factors) -> Array:
        """Return the inverse of each entry's curvature, which evens out popular entities and rare ones."""
        found = self.of_data(factors, 2)[0]
        for name, of_data in found.items():
            z, penalty = factors[name], self.objective.penalty(name)
            own = np.broadcast_to(np.maximum(of_data, 0) + penalty.ridge, z.shape)
            own = own if penalty.is_signed else z * z * own + penalty.prior * np.maximum(z / penalty.scale, 1)
            others = None if self._row_axes is None else tuple(n for n in range(z.ndim) if n != self._row_axes[name])
            own = own + _FLATTEST * own.mean(axis=others, keepdims=True)
            found[name] = np.divide(1, own, out=np.zeros(z.shape), where=own > 0)
        return self.pack(found, factors)

    def damped(self, diagonal: Array, gradient: Array, factors: Factors) -> Array:
        """Keep the step of a logarithm within 1. Near zero, an entry has a slope but hardly any curvature."""
        if self.objective.signed.issuperset(self._shapes):
            return diagonal
        is_logarithm = self.pack({name: name not in self.objective.signed for name in self._shapes}, factors)
        return diagonal / (1 + is_logarithm * diagonal * np.abs(gradient))

    def of_data(self, factors: Factors, order: int) -> tuple[dict[str, Any], float]:
        """Return each factor's gradient or curvature without its penalty, and the datasets' loss."""
        found: dict[str, Any] = dict.fromkeys(self._shapes, 0.0)
        total = 0.0
        for dataset in self.objective.datasets:
            own, loss = dataset.derivatives([name for name in found if name in dataset.factors], factors, order)
            found |= {name: found[name] + array for name, array in own.items()}
            total += loss
        return found, total


def dots(a: Array, b: Array) -> Array:
    """Return the inner product of each pair of rows, as a column."""
    return np.einsum("ij,ij->i", a, b)[:, None] if len(a) > 1 else a @ b.T


def ratios(top: Array, bottom: Array) -> Array:
    """Divide where the divisor is positive, and give 0 elsewhere."""
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)
