"""One dataset's part of the objective: factors -> operands -> products -> a loss on weighted cells."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, mapped
from sklearn_gctf.engines.base import CURVATURE, Engine, Latest, Request, RowPenalty, Sums
from sklearn_gctf.losses import Beta
from sklearn_gctf.model.lowering import Lowered
from sklearn_gctf.model.operands import Operand
from sklearn_gctf.model.product import Indices

_FLUSH = np.float32(1e-18)


class DatasetLoss:
    """A weighted loss. The engine gives Deltas of operands, and the operands' adjoints carry them on to the factors.

    The factors that are `in_single` multiply a known factor of float32, and are rounded to that for the product.
    """

    def __init__(
        self, engine: Engine, lowered: Lowered, loss: Any, weight: float, in_single: frozenset[str] = frozenset()
    ) -> None:
        self.engine, self.lowered, self.loss, self.weight = engine, lowered, loss, weight
        self._in_single = in_single
        self.factors = lowered.equation.factors
        self.degrees = {name: lowered.equation.degree(name) for name in self.factors}
        self._latest = [(Latest(), Latest()) for _ in lowered.operands]
        self._squares = {name: Latest() for name in self.factors}
        self._wanted: dict[tuple[str, ...], Indices] = {}  # for some factors, the operands that have any of them
        self._positions = {
            name: [n for n, operand in enumerate(lowered.operands) if name in operand.factors] for name in self.factors
        }

    def operands(self, factors: Factors, slot: int = 0) -> list[Any]:
        """Compute the operands. One whose factors have not changed stays the same object."""
        arrays = []
        for latest, operand in zip(self._latest, self.lowered.operands, strict=True):
            if operand.factor is None:
                arrays.append(
                    latest[slot](_forward, operand, self._in_single, *map(factors.__getitem__, operand.factors))
                )
            else:  # the operand is one factor, as it stands
                arrays.append(factors[operand.factor])
        return arrays

    def weighted_sums(
        self, factor: str, factors: Factors, numerator: bool = True, denominator: bool = True, loss: bool = False
    ) -> Sums:
        """Return the Deltas of a factor, summed over its uses in the equation, and the loss if wanted."""
        by_use: list[Sums] = []
        for position in self._positions[factor]:
            request = Request(position, numerator, denominator, loss=loss and not by_use)  # the loss counts once
            sums = self.engine.sums(self.operands(factors, request.slot), request)
            operand = self.lowered.operands[position]
            if operand.factor is None:
                sums = Sums(
                    operand.adjoint(sums.numerator, factor, factors),
                    operand.adjoint(sums.denominator, factor, factors),
                    sums.loss,
                )
            by_use.append(sums)
        return functools.reduce(Sums.plus, by_use or [Sums()]).times(self.weight)

    def derivatives(self, names: tuple[str, ...], factors: Factors, order: int) -> tuple[dict[str, Any], float]:
        """Return the gradients (order 1) of some of its factors with the loss, or their curvatures (2)."""
        if isinstance(self.loss, Beta):
            by_name = {name: self.weighted_sums(name, factors, loss=name == names[0]) for name in names}
            if order == CURVATURE:  # that of the bound which the multiplicative rule minimises
                return {n: sums.denominator / np.maximum(factors[n], 1e-300) for n, sums in by_name.items()}, 0.0
            return {n: sums.denominator - sums.numerator for n, sums in by_name.items()}, by_name[names[0]].loss
        if names not in self._wanted:
            self._wanted[names] = tuple(sorted({position for name in names for position in self._positions[name]}))
        if not (positions := self._wanted[names]):
            return {}, 0.0
        arrays, loss = self.engine.derivatives(self.operands(factors), positions, order).times(self.weight)
        # A curvature goes back through the squares of whatever multiplies a factor.
        squares = functools.cache(lambda name: self._square(name, factors[name])) if order == CURVATURE else None
        summed: dict[str, Any] = {}
        for position, delta in zip(positions, arrays, strict=True):
            operand = self.lowered.operands[position]
            for name in operand.factors:
                if name in names:
                    of_use = operand.adjoint(
                        _rounded(delta) if name in self._in_single else delta, name, factors, squares
                    )
                    summed[name] = summed[name] + of_use if name in summed else of_use
        return summed, loss

    def _square(self, name: str, factor: Any) -> Any:
        """Square a factor. The square is kept, since a known factor may be large, and a sparse one has to be sorted."""
        is_known = isinstance(factor, SparseFactor) or factor.dtype == np.float32
        return self._squares[name](mapped, factor, np.square) if is_known else np.square(factor)

    def row_columns(self, names: Sequence[str]) -> tuple[int, list[slice]] | None:
        """Find the one operand that some factors are in, and the columns of it that are each one's own."""
        positions = {position for name in names for position in self._positions[name]}
        if len(positions) != 1 or any(self.degrees[name] > 1 for name in names):
            return None
        (position,) = positions
        operand = self.lowered.operands[position]
        columns = [slice(None) if operand.factor else operand.columns(name) for name in names]
        return None if None in columns else (position, columns)  # type: ignore[return-value]

    def solved_rows(self, ridges: Mapping[str, float], factors: Factors, n_steps: int) -> Factors | None:
        """Move the rows of some factors by conjugate gradients, if the engine has a short cut."""
        place = self.row_columns(list(ridges))
        if place is None:
            return None
        position, columns = place
        spans = dict(zip(ridges, columns, strict=True))
        operands = self.operands(factors)
        first_row = np.ravel(operands[position][0])
        penalty = RowPenalty(*np.zeros((3, len(first_row))))
        for name, span in spans.items():
            penalty.is_free[span] = 1
            penalty.ridges[span] = ridges[name] / self.weight
            penalty.centre[span] = first_row[span] - np.ravel(factors[name][0])  # an intercept shares a column
        steps = self.engine.row_steps(operands, position, penalty, n_steps)
        if steps is None:
            return None
        return factors | {
            name: factors[name] + steps[:, span].reshape(factors[name].shape) for name, span in spans.items()
        }

    def gram(self, names: Sequence[str], factors: Factors) -> Array | None:
        """Return the weighted Hessian of a row of some factors, side by side, if all their rows have the same one."""
        place = self.row_columns(names) if self.loss.closed_form == "grams" else None
        if place is None:
            return None
        position, spans = place
        gram = self.engine.gram(self.operands(factors), position)
        if gram is None:
            return None
        columns = np.concatenate([np.arange(len(gram), dtype=np.int64)[span] for span in spans])
        return self.weight * gram[np.ix_(columns, columns)]


def _rounded(array: Any) -> Any:
    """Convert to float32, with zeros for the entries whose products would be slow denormals."""
    if not np.ndim(array):
        return array
    rounded = array.astype(np.float32, order="C")
    rounded += _FLUSH
    rounded -= _FLUSH
    return rounded


def _forward(operand: Operand, in_single: frozenset[str], *arrays: Any) -> Array:
    pairs = zip(operand.factors, arrays, strict=True)
    return operand.forward({name: _rounded(array) if name in in_single else array for name, array in pairs})
