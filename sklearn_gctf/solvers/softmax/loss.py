"""A target's part of the objective under the softmax loss."""

import functools
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.engines.base import CURVATURE, GRADIENT
from sklearn_gctf.engines.combined import Total
from sklearn_gctf.jit.threads import map_spans
from sklearn_gctf.losses.softmax import Softmax
from sklearn_gctf.model.lowering import Lowered
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.softmax import batches
from sklearn_gctf.solvers.softmax.batches import Batch, Contest, Outcome, Piece, Terms
from sklearn_gctf.solvers.softmax.rivals import CellWeights, RivalPool, Rivals, link_weights

N_RIVALS = 512
"""That a batch shares, on an axis that has more entities."""

CHUNK = 512
"""The links that one thread takes at a time."""

_MOST_WATCHED = 4096  # links on which the objective is reported


class SoftmaxLoss(DatasetLoss):
    """The cross-entropy of each link among its rivals, plus the cubic penalty on its rows."""

    def __init__(
        self,
        lowered: Lowered,
        terms: Terms,
        dataset: Dataset,
        pools: Mapping[int, RivalPool],
        weight: float,
        ridges: Mapping[str, float],
    ) -> None:
        super().__init__(Total([]), lowered, Softmax(), weight)
        self.terms, self._ridges = terms, ridges
        self._pools = {axis: pool for axis, pool in pools.items() if terms.on_axis(axis)}
        self.links, values = dataset.local.links()
        self._link_weights = link_weights(dataset, self.links)
        self.amounts = weight * values.astype(np.float64) * self._link_weights
        self._cell_weights = {axis: CellWeights(dataset, self.links, axis) for axis in self._pools}
        # Outside the batches, rivals are always these, so that the loss is a function of the factors alone.
        self._fixed_rivals = self.draw_rivals(np.random.default_rng(0))

    @property
    def n_links(self) -> int:
        """The number of links."""
        return self.links.shape[1]

    def draw_rivals(self, random: np.random.Generator) -> list[Rivals]:
        """Draw rivals on each competing axis."""
        return [pool.draw(random) for pool in self._pools.values()]

    def watched(self, factors: Factors, n_threads: int) -> float:
        """Return the loss or, if the links are many, an estimate of it from a fixed sample."""
        numbers = np.arange(0, self.n_links, self.n_links // _MOST_WATCHED + 1, dtype=np.int64)
        outcomes = self._evaluate(factors, numbers, self._fixed_rivals, 0, n_threads)
        return sum(outcome.loss for _, outcome in outcomes) * self.n_links / max(len(numbers), 1)

    def gradient_of(
        self, factors: Factors, numbers: Array, rivals: Sequence[Rivals], wanted: Collection[str], n_threads: int
    ) -> tuple[list[Piece], float]:
        """Return the pieces of some links' gradient in the `wanted` factors, and their loss."""
        outcomes = self._evaluate(factors, numbers, rivals, GRADIENT, n_threads)
        pieces: list[Piece] = []
        for cells, outcome in outcomes:
            for rows, gradient in outcome.of_links.items():
                pieces += self.terms.pieces(rows, batches.entities_of(cells, rows.axis), gradient, wanted)
        for number, of_axis in enumerate(rivals):
            for rows in self.terms.on_axis(of_axis.axis):
                gradient = functools.reduce(operator.iadd, (outcome.of_rivals[number][rows] for _, outcome in outcomes))
                pieces += self.terms.pieces(rows, of_axis.entities, gradient, wanted)
        return pieces, sum(outcome.loss for _, outcome in outcomes)

    def _evaluate(
        self, factors: Factors, numbers: Array, rivals: Sequence[Rivals], order: int, n_threads: int
    ) -> list[tuple[Array, Outcome]]:
        """Return the cells and the outcome of each chunk of some links."""
        rival_values = [self.terms.values(factors, of_axis.axis, of_axis.entities) for of_axis in rivals]

        def evaluate(span: slice) -> tuple[Array, Outcome]:
            chunk = numbers[span]
            batch = Batch(self.links[:, chunk], self.amounts[chunk], self._link_weights[chunk])
            contests = [
                Contest(of_axis, values, self._cell_weights[of_axis.axis].of_rivals(chunk, of_axis))
                for of_axis, values in zip(rivals, rival_values, strict=True)
            ]
            values = self.terms.values_at(factors, batch.cells)
            return batch.cells, batches.evaluate(self.terms, values, batch, contests, self._ridges, order)

        return map_spans(evaluate, len(numbers), CHUNK, n_threads)

    def derivatives(self, names: tuple[str, ...], factors: Factors, order: int) -> tuple[dict[str, Any], float]:
        """Return the gradients (order 1) of some of its factors with the loss, or rough curvatures (2)."""
        if order == CURVATURE:
            return dict.fromkeys(names, self.weight), 0.0  # a quasi-Newton solver soon finds a row's scale
        gradients = {name: np.zeros(factors[name].shape) for name in names}
        total = 0.0
        for start in range(0, self.n_links, CHUNK):
            numbers = np.arange(start, min(start + CHUNK, self.n_links), dtype=np.int64)
            pieces, loss = self.gradient_of(factors, numbers, self._fixed_rivals, names, 1)
            add_pieces(gradients, pieces)
            total += loss
        return gradients, total


def add_pieces(gradients: Factors, pieces: Iterable[Piece]) -> None:
    """Add pieces to whole gradients, in place."""
    for factor, positions, gradient in pieces:
        np.add.at(gradients[factor].reshape(-1, gradient.shape[1]), positions, gradient)
