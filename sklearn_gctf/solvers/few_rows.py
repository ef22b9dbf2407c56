"""Settle one row from its own cells, in a fraction of a millisecond. It ends where `settle_rows` would take it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import CURVATURE, GRADIENT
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

    def evaluate(z: Array) -> tuple[float, Array]:
        value, gradient = z @ (gram @ z / 2 + slope), gram @ z + slope
        for cells in loss.cells:
            slopes, of_cells = _derivative(cells, z, GRADIENT)
            value, gradient = value + of_cells, gradient + slopes @ cells.design
        return value, gradient

    value, gradient = evaluate(z)
    for _ in range(_MOST_STEPS):
        hessian = gram + sum(_hessian(cells, z) for cells in loss.cells)
        step = np.linalg.solve(hessian, -gradient)
        if -(gradient @ step) <= _LITTLE * abs(value):  # too little to see in the loss, but the step is still right
            return z + step
        for _ in range(_MOST_HALVINGS):
            new_value, new_gradient = evaluate(z + step)
            if new_value < value:
                break
            step /= 2
        else:
            return z  # no step lowers the loss
        z, value, gradient = z + step, new_value, new_gradient
    return z


def _hessian(cells: RowCells, z: Array) -> Array:
    curvatures, _ = _derivative(cells, z, CURVATURE)
    return (cells.design.T * curvatures) @ cells.design


def _derivative(cells: RowCells, z: Array, order: int) -> tuple[Array, float]:
    """Return each cell's weighted derivative in its score, and the cells' loss."""
    tile = (cells.design @ z + cells.offsets)[None]
    apply = tile_kernel(
        cells.loss, cells.loss.cell_code(order), _DOUBLE, cells.values[None], weights=cells.weights[None]
    )
    value = apply([tile], 0, 0)  # which turns the scores into the derivatives
    return tile[0], value


def by_multiplying(loss: RowLoss, penalty: Penalty, z: Array, rule: Sequence[float], max_iter: int) -> Array:
    """Apply the paper's rule, with its exponent and floor, to a non-negative row. Its cells are links under p=1."""
    z = z.copy()
    design = np.concatenate([np.empty((0, len(z))), *(cells.design for cells in loss.cells)])
    offsets = np.concatenate([np.empty(0), *(cells.offsets for cells in loss.cells)])
    counts = np.concatenate([np.empty(0), *(cells.values * cells.weights for cells in loss.cells)])
    gram = loss.gram if loss.gram.any() else loss.gram[:0]  # the kernel skips a matrix without rows
    least_score = np.finfo(np.float64).tiny ** 0.5
    constants = np.array([*rule, penalty.prior, penalty.scale, penalty.ridge, SETTLED, least_score])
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
        # The Deltas: first what the closed forms give, then each link's share.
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
        # The update, as in `multiplicative.plain_update`.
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
