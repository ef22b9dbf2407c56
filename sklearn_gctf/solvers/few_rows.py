"""Settle one row from its own cells, in a fraction of a millisecond. It ends where `settle_rows` would take it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.tile_kernel import tile_kernel
from sklearn_gctf.jit.cache import kernel
from sklearn_gctf.losses import Loss
from sklearn_gctf.losses.penalty import Penalty
from sklearn_gctf.solvers.run import SETTLED

_MOST_STEPS, _MOST_HALVINGS, _LITTLE = 100, 40, 1e-13
_DOUBLE = np.dtype(np.float64)


class RowCells(NamedTuple):
    """Weighted cells whose scores are `design @ z + offsets`."""

    loss: Loss
    design: Array
    offsets: Array
    values: Array
    weights: Array


class RowLoss(NamedTuple):
    """The loss of a row z: `z @ gram @ z / 2 + (push - pull) @ z`, and that of some cells."""

    gram: Array
    pull: Array
    push: Array
    cells: list[RowCells]


def by_newton(loss: RowLoss, ridges: Array, z: Array) -> Array:
    """Minimise over a signed row. Without cells it takes one step."""
    gram, slope = loss.gram + np.diag(ridges), loss.push - loss.pull
    if not loss.cells:
        return np.linalg.solve(gram, -slope)

    def at(z: Array) -> tuple[float, Array]:
        value, gradient = z @ (gram @ z / 2 + slope), gram @ z + slope
        for cells in loss.cells:
            of_cells, own = _derivative(cells, z, 1)
            value, gradient = value + own, gradient + of_cells @ cells.design
        return value, gradient

    value, gradient = at(z)
    for _ in range(_MOST_STEPS):
        hessian = gram + sum((own.design.T * _derivative(own, z, 2)[0]) @ own.design for own in loss.cells)
        step = np.linalg.solve(hessian, -gradient)
        if -(gradient @ step) <= _LITTLE * abs(value):  # too little to see in the loss, but the step is still right
            return z + step
        for _ in range(_MOST_HALVINGS):
            if (found := at(z + step))[0] < value:
                break
            step /= 2
        else:
            break
        z, (value, gradient) = z + step, found
    return z


def _derivative(cells: RowCells, z: Array, order: int) -> tuple[Array, float]:
    code, scores = cells.loss.cell_code(order), (cells.design @ z + cells.offsets)[None]
    value = tile_kernel(cells.loss, code, _DOUBLE, cells.values[None], weights=cells.weights[None])([scores], 0, 0)
    return scores[0], value


def by_multiplying(loss: RowLoss, penalty: Penalty, z: Array, rule: Sequence[float], max_iter: int) -> Array:
    """Apply the paper's rule, with its exponent and floor, to a non-negative row. Its cells are links under p=1."""
    cells = loss.cells or [RowCells(None, np.empty((0, len(z))), *np.empty((3, 0)))]  # type: ignore[arg-type]
    design, offsets = (np.concatenate([own[n] for own in cells]) for n in (1, 2))
    z, counts = z.copy(), np.concatenate([own.values * own.weights for own in cells])
    gram = loss.gram if loss.gram.any() else loss.gram[:0]
    constants = np.array([*rule, *penalty[:3], SETTLED, np.finfo(np.float64).tiny ** 0.5])
    _sweep_row(z, np.empty((2, len(z))), design, offsets, counts, gram, loss.pull, loss.push, constants, max_iter)
    return z


@kernel("writes(float64), writes(float64, 2), *[reads(float64, n) for n in (2, 1, 1, 2, 1, 1, 1)], int64")
def _sweep_row(
    z: Array,
    deltas: Array,
    design: Array,
    offsets: Array,
    counts: Array,
    gram: Array,
    pull: Array,
    push: Array,
    constants: Array,
    max_iter: int,
) -> None:
    exponent, floor, prior, scale, ridge = constants[0], constants[1], constants[2], constants[3], constants[4]
    settled, least_score, numerator, denominator = constants[5], constants[6], deltas[0], deltas[1]
    for _ in range(max_iter):
        for k in range(len(z)):
            numerator[k], denominator[k] = pull[k], push[k]
        for j in range(len(gram)):
            for k in range(len(z)):
                denominator[k] += z[j] * gram[j, k]
        for cell in range(len(design)):
            xhat = offsets[cell]
            for k in range(len(z)):
                xhat += design[cell, k] * z[k]
            share = counts[cell] / max(xhat, least_score)
            for k in range(len(z)):
                numerator[k] += share * design[cell, k]
        change, size = 0.0, 0.0
        for k in range(len(z)):
            old = z[k]
            top, bottom = old * numerator[k] + prior, old * (denominator[k] + prior / scale + ridge * old)
            ratio = 1.0 if bottom == 0 else top / bottom
            if exponent != 1:
                ratio = ratio**exponent
            z[k] = max(old * ratio, min(old, floor))
            change, size = change + abs(z[k] - old), size + old
        if change <= settled * size:
            break
