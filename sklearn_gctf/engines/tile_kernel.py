"""The kernel that applies a loss to a tile of scores."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.cell_formulas import apply_to_arrays
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.losses.base import CellCode, Loss

TileKernel = Callable[[Array | Sequence[Array], int, int], float]
"""Turn the first of some tiles, in place, into the outputs, given its corner; return its loss."""


def tile_kernel(
    loss: Loss,
    code: CellCode,
    dtype: np.dtype,
    values: Array | None,
    has_gaps: bool = False,
    weights: Array | None = None,
) -> TileKernel:
    """Bind the kernel to a matrix of values, in which a gap is NaN. Without one, every value is zero."""
    source = _source(code, dtype.name, values is not None, has_gaps, weights is not None)
    kernel = compiled(source, twin=functools.partial(_apply_at_once, code))
    matrices = [np.empty((0, 0), dtype) if matrix is None else matrix for matrix in (values, weights)]
    flat = [matrix.reshape(1, -1) for matrix in matrices]
    widths = {matrix.shape[1] for matrix in matrices if matrix.size}
    constants = dtype.type(loss.p), dtype.type(loss.floor(dtype))

    def apply(tiles: Array | Sequence[Array], top: int, left: int) -> float:
        total = np.zeros(1)
        first, second, width = tiles[0], tiles[-1], tiles[0].shape[1]
        if widths <= {width}:  # whole rows make one long row, which has one ragged end
            kernel(first.reshape(1, -1), second.reshape(1, -1), total, *flat, 0, top * width, *constants)
        else:
            kernel(first, second, total, *matrices, top, left, *constants)
        return float(total[0])

    return apply


def _apply_at_once(
    code: CellCode, tile: Array, second_tile: Array, losses: Array, values: Array, weights: Array, *place: Any
) -> None:
    top, left, *constants = place
    window = slice(top, top + tile.shape[0]), slice(left, left + tile.shape[1])
    x = values[window] if values.size else np.zeros_like(tile)
    counts, is_observed = weights[window] if weights.size else tile.dtype.type(1), x == x
    outputs, loss = apply_to_arrays(code, x, tile, *constants)
    with np.errstate(all="ignore"):
        for out, output in zip((tile, second_tile), outputs, strict=False):
            out[:] = np.where(is_observed, output * counts, 0)
        losses[0] += np.sum(loss * counts, where=is_observed)


@functools.cache
def _source(code: CellCode, dtype: str, has_values: bool, has_gaps: bool, has_weights: bool) -> str:
    # What follows each result: its weight, and a test that a NaN fails.
    weighted = " * counts[j]" if has_weights else ""
    counted = f"{weighted} if x == x else zero" if has_gaps else weighted
    body = ["x = data[j]" if has_values else "x = zero", "xhat = first[j]", "loss = 0.0", *code.lines]
    body += [f"{row}[j] = {output}{counted}" for row, output in zip(("first", "second"), code.outputs, strict=False)]
    if any(line.startswith("loss") for line in code.lines):
        body.append(f"summed += loss{counted}")
    inner_loop = "\n".join(" " * 12 + line for line in body)
    read_values = "data = values[top + i, left : left + tile.shape[1]]" if has_values else ""
    read_weights = "counts = weights[top + i, left : left + tile.shape[1]]" if has_weights else ""
    return f"""\
real = {dtype}
SIGNATURE = (writes(real, 2), writes(real, 2), writes(float64), *[reads(real, 2)] * 2, int64, int64, real, real)

def kernel(tile, second_tile, losses, values, weights, top, left, p, floor):
    one, zero = real(1), real(0)
    summed = 0.0
    for i in range(tile.shape[0]):
        first, second = tile[i], second_tile[i]
        {read_values}
        {read_weights}
        for j in range(tile.shape[1]):
{inner_loop}
    losses[0] += summed
"""
