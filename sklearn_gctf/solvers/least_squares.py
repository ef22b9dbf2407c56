"""Hierarchical alternating least squares (HALS): minimise exactly over one column of a factor at a time.

It needs every dataset of the factor to be Euclidean, with one Gram matrix for all the factor's rows.
"""

from collections.abc import Callable

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.jit.cache import kernel, sqrt
from sklearn_gctf.jit.threads import map_spans
from sklearn_gctf.solvers.objective import Objective, Point

_PASSES = 2  # over the columns: the Deltas cost more than a pass, so they are used again
_BLOCK = 32  # columns solved together; what the others explain is a matrix product, which BLAS does faster
_SHRINK = 1e-3  # the least share that an entry keeps, so that no component dies in one step
_EXTREME = 1e30


def update(factor: str, factors: Factors, objective: Objective, start: Point) -> Array | None:
    """Return the updated factor, or None where this rule does not apply."""
    grams: list[Array] = []
    for dataset in objective.using(factor):
        gram = dataset.gram([factor], factors)
        if gram is None or (grams and gram.shape != grams[0].shape):
            return None
        grams.append(gram)
    old = factors[factor]
    prior, scale, ridge, _ = objective.penalty(factor)
    gram = np.sum(grams, axis=0) + ridge * np.eye(len(grams[0]))
    numerator = np.broadcast_to(objective.deltas(factor, factors, start, denominator=False).numerator, old.shape)
    size = gram.max()
    if size and not 1 / _EXTREME < size < _EXTREME:
        gram, numerator, prior = gram / size, numerator / size, prior / size  # the kernel squares them
    new = np.empty_like(old)
    rows = [np.ascontiguousarray(array).reshape(-1, len(gram)) for array in (new, old, numerator)]
    solve = _solver(gram, prior, scale, objective.floor_of(factor), _SHRINK)
    map_spans(lambda span: solve(*(array[span] for array in rows)), len(rows[0]), 1024, objective.n_threads)
    return new


def _solver(gram: Array, *constants: float) -> Callable[[Array, Array, Array], None]:
    """Return a function that fills in some new rows, from the old ones and their numerators."""
    if len(gram) <= _BLOCK:
        return lambda *rows: _solve_columns(*rows, gram, np.empty((3, len(gram), 64)), *constants, _PASSES)
    blocks = []
    for start in range(0, len(gram), _BLOCK):
        columns = slice(start, start + _BLOCK)
        of_others = gram[:, columns].copy()
        of_others[columns] = 0
        blocks.append((columns, gram[columns, columns].copy(), of_others))

    def solve(new: Array, old: Array, numerator: Array) -> None:
        new[:] = old
        for columns, of_block, of_others in blocks * _PASSES:
            block, rest = new[:, columns].copy(), numerator[:, columns] - new @ of_others
            _solve_columns(block, block, rest, of_block, np.empty((3, len(of_block), 64)), *constants, 1)
            new[:, columns] = block

    return solve


@kernel(
    "writes(float64, 2), reads(float64, 2), reads(float64, 2), reads(float64, 2), writes(float64, 3), "
    "float64, float64, float64, float64, int64"
)
def _solve_columns(
    new: Array,
    old: Array,
    numerator: Array,
    gram: Array,
    scratch: Array,
    prior: float,
    scale: float,
    floor: float,
    shrink: float,
    n_passes: int,
) -> None:
    # Rows are independent, so a block of them is transposed and solved side by side in vector lanes.
    z, pull, rest = scratch[0], scratch[1], scratch[2, 0]
    width, height = z.shape
    for top in range(0, len(old), height):
        n_rows = min(height, len(old) - top)
        for i in range(height):
            for j in range(width):
                z[j, i] = old[top + min(i, n_rows - 1), j]
                pull[j, i] = numerator[top + min(i, n_rows - 1), j] - prior / scale
        for _ in range(n_passes):
            for j in range(width):
                curvature = gram[j, j]
                if curvature > 0:
                    # What is left for column j to explain, once the other columns have had their part.
                    for i in range(height):
                        rest[i] = pull[j, i] + curvature * z[j, i]
                    for k in range(width):
                        overlap = gram[k, j]
                        for i in range(height):
                            rest[i] -= overlap * z[k, i]
                    for i in range(height):
                        slope = rest[i]
                        best = slope / curvature
                        if prior > 0:
                            # With the prior, the minimum is a root of a quadratic. Each form avoids cancelling on its
                            # side.
                            root = sqrt(slope * slope + 4 * curvature * prior)
                            best = (slope + root) / (2 * curvature) if slope > 0 else 2 * prior / (root - slope)
                        before = z[j, i]
                        z[j, i] = max(best, max(shrink * before, min(before, floor))) if before > 0 else 0.0
        for i in range(n_rows):
            for j in range(width):
                new[top + i, j] = z[j, i]
