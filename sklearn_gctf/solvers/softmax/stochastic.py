"""Adagrad on batches of links (Duchi, Hazan and Singer, 2011). A step moves only the rows that its batch used."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Factors
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.solvers.coordinates import Coordinates
from sklearn_gctf.solvers.objective import Objective, State
from sklearn_gctf.solvers.softmax.batches import Piece
from sklearn_gctf.solvers.softmax.loss import CHUNK, SoftmaxLoss

FIRST_SPREAD = 1e-3
"""Of the entries of a random start. From there, components grow only as the links ask for them."""

_RATE = 0.1
_SMALLEST_BATCH, _LARGEST_BATCH, _FEWEST_BATCHES = 128, 2 * CHUNK, 8
_WHOLE_STEPS = 8  # in a sweep, for the rest of the objective
_WORTH_THREADS = 2**17  # numbers in a step


def iterate(objective: Objective, start: State) -> Iterator[State]:
    """Yield the start, then the state after each pass over the links. The objective may rise."""
    (target,) = (dataset for dataset in objective.datasets if isinstance(dataset, SoftmaxLoss))
    dtype = target.terms.dtype
    factors = dict(start.factors)
    squares = {}  # for each entry, the sum of those of all its gradients
    for name in objective.free:
        factors[name] = np.array(factors[name], dtype, order="C")
        squares[name] = np.array(start.memory.get(name, np.zeros(factors[name].shape, dtype)), dtype, order="C")
    n_sweeps = start.n_steps
    del start  # a copy of the factors
    rest = _Rest(objective, target, factors)
    # A side dataset's own factors are in its unit, which may be large.
    rates = {name: _RATE if name in target.factors else max(_RATE, objective.scales[name]) for name in objective.free}
    size = int(np.clip(target.n_links // _FEWEST_BATCHES, _SMALLEST_BATCH, _LARGEST_BATCH))
    n_batches = max(-(-target.n_links // size), 1)
    n_whole_steps = min(_WHOLE_STEPS, n_batches)

    while True:
        loss = target.watched(factors, objective.n_threads) + rest.gradient(factors)[1]
        kept = factors | {name: factors[name].copy() for name in objective.free}
        yield State(kept, loss, {name: array.copy() for name, array in squares.items()}, n_steps=n_sweeps)
        # Each sweep has a stream of its own, so that a resumed fit goes on exactly as it would have.
        random = np.random.default_rng([objective.seed, n_sweeps])
        for number, links in enumerate(np.array_split(random.permutation(target.n_links), n_batches)):
            pieces, _ = target.gradient_of(factors, links, target.draw_rivals(random), squares, objective.n_threads)
            if number * n_whole_steps % n_batches < n_whole_steps:
                pieces += _as_pieces(rest.gradient(factors)[0], pieces, 1 / n_whole_steps)
            _step(factors, squares, pieces, rates, objective.n_threads)
        n_sweeps += 1


class _Rest:
    """What no batch covers: the side datasets, and the squared penalties."""

    def __init__(self, objective: Objective, target: SoftmaxLoss, factors: Factors) -> None:
        sides = tuple(dataset for dataset in objective.datasets if dataset is not target)
        of_sides = {name for dataset in sides for name in dataset.factors}
        free = tuple(name for name in objective.free if name in of_sides or objective.penalty(name).ridge)
        self._objective = replace(objective, datasets=sides, free=free)
        self._coordinates = Coordinates(self._objective, factors) if free else None

    def gradient(self, factors: Factors) -> tuple[Factors, float]:
        """Return the gradient of each factor that it has, and its value."""
        if self._coordinates is None:
            return {}, 0.0
        # Engines know a factor by its identity, and this solver moves its own in place.
        copies = factors | {name: factors[name].astype(np.float64) for name in self._objective.free}
        packed, loss = self._coordinates.gradient(copies)
        return self._coordinates.unpack(packed), loss


def _as_pieces(gradients: Factors, others: Sequence[Piece], share: float) -> list[Piece]:
    """Cut a share of some whole gradients into rows as wide as those of the other pieces."""
    widths = {piece.factor: piece.gradient.shape[1] for piece in others}
    pieces = []
    for name, gradient in gradients.items():
        rows = share * gradient.reshape(-1, widths.get(name, gradient.size))
        pieces.append(Piece(name, np.arange(len(rows), dtype=np.int64), rows))
    return pieces


def _step(factors: Factors, squares: Factors, pieces: Sequence[Piece], rates: dict[str, float], n_threads: int) -> None:
    """Move each factor by the sum of its pieces, in place."""

    def move(name: str) -> None:
        dtype, its_pieces = factors[name].dtype, [piece for piece in pieces if piece.factor == name]
        positions = np.concatenate([piece.positions for piece in its_pieces], dtype=np.int64)
        gradients = np.concatenate([piece.gradient for piece in its_pieces], dtype=dtype)
        gradients, width = np.ascontiguousarray(gradients), gradients.shape[1]
        order = np.argsort(positions, kind="stable").astype(np.int64, copy=False)
        rows, sums = factors[name].reshape(-1, width), squares[name].reshape(-1, width)
        compiled(f"real = {dtype.name}\n{_ADAGRAD}")(rows, sums, gradients, positions[order], order, rates[name])

    is_large = sum(piece.gradient.size for piece in pieces) > _WORTH_THREADS
    map_in_order(move, list(dict.fromkeys(piece.factor for piece in pieces)), n_threads if is_large else 1)


# The gradients of one row are added up in the first of them.
_ADAGRAD = """\
SIGNATURE = (writes(real, 2), writes(real, 2), writes(real, 2), reads(int64), reads(int64), float64)

def kernel(factor, squares, gradients, positions, order, rate):
    n = 0
    while n < len(order):
        position, summed = positions[n], gradients[order[n]]
        n += 1
        while n < len(order) and positions[n] == position:
            further = gradients[order[n]]
            for j in range(len(summed)):
                summed[j] += further[j]
            n += 1
        row, sums = factor[position], squares[position]
        for j in range(len(summed)):
            sums[j] += summed[j] * summed[j]
            row[j] -= real(rate) * summed[j] / (sqrt(sums[j]) + real(1e-10))
"""
