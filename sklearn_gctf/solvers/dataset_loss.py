"""One dataset's part of the objective: factors -> operands -> products -> a loss on weighted cells."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.sparse_factor import mapped
from sklearn_gctf.engines.base import Engine, Latest, Request, Sums
from sklearn_gctf.losses import Beta
from sklearn_gctf.model.lowering import Lowered
from sklearn_gctf.model.operands import Operand


class DatasetLoss:
    """A weighted loss. The engine gives Deltas of operands, and the operands' adjoints carry them on to the factors."""

    def __init__(self, engine: Engine, lowered: Lowered, loss: Any, weight: float) -> None:
        self.engine, self.lowered, self.loss, self.weight = engine, lowered, loss, weight
        self.factors = lowered.equation.factors
        self.degrees = {name: lowered.equation.degree(name) for name in self.factors}
        self._latest = [(Latest(), Latest()) for _ in lowered.operands]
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

    def derivatives(self, names: Sequence[str], factors: Factors, order: int) -> tuple[dict[str, Any], float]:
        """Return the gradients (order 1) of some of its factors with the loss, or their curvatures (2)."""
        if isinstance(self.loss, Beta):
            by_name = {name: self.weighted_sums(name, factors, loss=name == names[0]) for name in names}
            if order == 2:  # that of the bound which the multiplicative rule minimises
                return {n: sums.denominator / np.maximum(factors[n], 1e-300) for n, sums in by_name.items()}, 0.0
            return {n: sums.denominator - sums.numerator for n, sums in by_name.items()}, by_name[names[0]].loss
        positions = tuple(sorted({position for name in names for position in self._positions[name]}))
        if not positions:
            return {}, 0.0
        arrays, loss = self.engine.derivatives(self.operands(factors), positions, order).times(self.weight)
        deltas, operands = dict(zip(positions, arrays, strict=True)), self.lowered.operands
        squares = functools.cache(lambda name: mapped(factors[name], np.square)) if order == 2 else None
        return {
            name: sum(operands[n].adjoint(deltas[n], name, factors, squares) for n in self._positions[name])
            for name in names
        }, loss

    def gram(self, names: Sequence[str], factors: Factors) -> Array | None:
        """Return the weighted Hessian of a row of some factors, side by side, if all their rows have the same one."""
        position, *others = {n for name in names for n in self._positions[name]} or (-1, -1)
        if others or self.loss.closed_form != "grams" or any(self.degrees[name] > 1 for name in names):
            return None
        operand = self.lowered.operands[position]
        columns = [] if operand.factor else [operand.columns(name) for name in names]
        gram = None if None in columns else self.engine.gram(self.operands(factors), position)
        if gram is not None and columns:
            own = np.concatenate([np.arange(len(gram))[span] for span in columns])
            gram = gram[np.ix_(own, own)]
        return None if gram is None else self.weight * gram


def _forward(operand: Operand, *arrays: Any) -> Array:
    return operand.forward(dict(zip(operand.factors, arrays, strict=True)))
