"""One dataset's part of the objective: factors -> operands -> products -> a loss on weighted cells."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, mapped
from sklearn_gctf.engines.base import Engine, Latest, Request, RowPenalty, Sums
from sklearn_gctf.losses import Beta
from sklearn_gctf.model.lowering import Lowered
from sklearn_gctf.model.operands import Operand
from sklearn_gctf.model.product import Indices


class DatasetLoss:
    """A weighted loss. The engine gives Deltas of operands, and the operands' adjoints carry them on to the factors."""

    def __init__(self, engine: Engine, lowered: Lowered, loss: Any, weight: float) -> None:
        self.engine, self.lowered, self.loss, self.weight = engine, lowered, loss, weight
        self.factors = lowered.equation.factors
        self.degrees = {name: lowered.equation.degree(name) for name in self.factors}
        self._latest = [(Latest(), Latest()) for _ in lowered.operands]
        self._squares, self._wanted = {name: Latest() for name in self.factors}, dict[tuple[str, ...], Indices]()
        self._positions = {
            name: [n for n, own in enumerate(lowered.operands) if name in own.factors] for name in self.factors
        }

    def operands(self, factors: Factors, slot: int = 0) -> list[Any]:
        """Compute the operands. One whose factors have not changed stays the same object."""
        return [
            latest[slot](_forward, operand, *map(factors.__getitem__, operand.factors))
            if operand.factor is None
            else factors[operand.factor]
            for latest, operand in zip(self._latest, self.lowered.operands, strict=True)
        ]

    def weighted_sums(
        self, factor: str, factors: Factors, numerator: bool = True, denominator: bool = True, loss: bool = False
    ) -> Sums:
        """Return the Deltas of a factor, summed over its uses in the equation, and the loss if wanted."""
        found: list[Sums] = []
        for position in self._positions[factor]:
            request, operand = (
                Request(position, numerator, denominator, loss and not found),
                self.lowered.operands[position],
            )
            sums = self.engine.sums(self.operands(factors, request.slot), request)
            if operand.factor is None:
                sums = Sums(*(operand.adjoint(delta, factor, factors) for delta in sums[:2]), sums.loss)  # type: ignore[call-arg]
            found.append(sums)
        return functools.reduce(Sums.plus, found or [Sums()]).times(self.weight)

    def derivatives(self, names: tuple[str, ...], factors: Factors, order: int) -> tuple[dict[str, Any], float]:
        """Return the gradients (order 1) of some of its factors with the loss, or their curvatures (2)."""
        if isinstance(self.loss, Beta):
            by_name = {name: self.weighted_sums(name, factors, loss=name == names[0]) for name in names}
            if order == 2:  # that of the bound which the multiplicative rule minimises
                return {n: sums.denominator / np.maximum(factors[n], 1e-300) for n, sums in by_name.items()}, 0.0
            return {n: sums.denominator - sums.numerator for n, sums in by_name.items()}, by_name[names[0]].loss
        if names not in self._wanted:
            self._wanted[names] = tuple(sorted({position for name in names for position in self._positions[name]}))
        if not (positions := self._wanted[names]):
            return {}, 0.0
        arrays, loss = self.engine.derivatives(self.operands(factors), positions, order).times(self.weight)
        squares = functools.cache(lambda name: self._squared(name, factors[name])) if order == 2 else None
        found: dict[str, Any] = {}
        for position, delta in zip(positions, arrays, strict=True):
            operand = self.lowered.operands[position]
            for name in operand.factors:
                if name in names:
                    own = operand.adjoint(delta, name, factors, squares)
                    found[name] = found[name] + own if name in found else own
        return found, loss

    def _squared(self, name: str, factor: Any) -> Any:
        """Square a factor. A sparse one's square is kept, since it has to be sorted."""
        return self._squares[name](mapped, factor, np.square) if isinstance(factor, SparseFactor) else np.square(factor)

    def row_columns(self, names: Sequence[str]) -> tuple[int, list[slice]] | None:
        """Find the one operand that some factors are in, and the columns of it that are each one's own."""
        position, *others = {n for name in names for n in self._positions[name]} or (-1, -1)
        if others or any(self.degrees[name] > 1 for name in names):
            return None
        operand = self.lowered.operands[position]
        columns = [slice(None) if operand.factor else operand.columns(name) for name in names]
        return None if None in columns else (position, columns)  # type: ignore[return-value]

    def solved_rows(self, ridges: Mapping[str, float], factors: Factors, n_steps: int) -> Factors | None:
        """Move the rows of some factors by conjugate gradients, if the engine has a short cut."""
        if (found := self.row_columns(list(ridges))) is None:
            return None
        (position, columns), operands = found, self.operands(factors)
        first = operands[position][0]
        penalty = RowPenalty(*np.zeros((3, np.size(first))))
        for (name, ridge), own in zip(ridges.items(), columns, strict=True):
            penalty.is_free[own], penalty.ridges[own] = 1, ridge / self.weight
            penalty.centre[own] = np.ravel(first)[own] - np.ravel(factors[name][0])  # an intercept shares a column
        if (steps := self.engine.row_steps(operands, position, penalty, n_steps)) is None:
            return None
        pairs = zip(ridges, columns, strict=True)
        return factors | {name: factors[name] + steps[:, own].reshape(factors[name].shape) for name, own in pairs}

    def gram(self, names: Sequence[str], factors: Factors) -> Array | None:
        """Return the weighted Hessian of a row of some factors, side by side, if all their rows have the same one."""
        found = self.row_columns(names) if self.loss.closed_form == "grams" else None
        if found is None or (gram := self.engine.gram(self.operands(factors), found[0])) is None:
            return None
        own = np.concatenate([np.arange(len(gram))[span] for span in found[1]])
        return self.weight * gram[np.ix_(own, own)]


def _forward(operand: Operand, *arrays: Any) -> Array:
    return operand.forward(dict(zip(operand.factors, arrays, strict=True)))
