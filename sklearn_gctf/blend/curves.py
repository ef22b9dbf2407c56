"""The smooth function through which a path enters the blend: a sum of a few steps, each saturating at its own scale.

A step is `x / (|x| + scale)`, a sigmoid in the logarithm of x. It is zero at zero, so a path that is zero off its
support stays so, and it is bounded, so no hub can run away with a score.
"""

from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import compiled

_QUANTILES = 0.02, 0.25, 0.6, 0.92
_BEYOND = 4  # the last scale is this far above the links' values, so that the curve still rises there
_LEAST_RATIO = 2  # of two scales; closer ones would give nearly the same step


class Curve(NamedTuple):
    """One signal's steps."""

    scales: Array
    heights: Array  # a row for each group of cells, and a column for each scale


def scales_for(values: Array) -> Array:
    """Spread some scales over the sizes of a signal's values that are not zero."""
    sizes = np.abs(values[values != 0], dtype=np.float64)
    if not len(sizes):
        return np.empty(0)
    quantiles = np.quantile(sizes, _QUANTILES)
    scales = [quantiles[0] / _BEYOND]
    for scale in [*quantiles, quantiles[-1] * _BEYOND]:
        if scale >= _LEAST_RATIO * scales[-1]:
            scales.append(scale)
    return np.array(scales)


def curve_at(values: Array, scales: Array, heights: Array) -> Array:
    """Add up the steps at some values."""
    total = np.zeros(values.shape)
    add_function(total, values, 0.0, scales, heights)
    return total


def add_function(total: Array, values: Array, slope: float, scales: Array, heights: Array) -> None:
    """Add a line and some steps, at some values that broadcast, to a C-ordered array."""
    is_used = heights != 0
    scales, heights = np.ascontiguousarray(scales[is_used]), np.ascontiguousarray(heights[is_used])
    # A signal of one axis repeats its values all over a tile.
    values = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]
    added = total if values.size == total.size else np.zeros(values.shape)
    flat = np.ascontiguousarray(values, np.result_type(values, np.float32)).reshape(-1)
    add = compiled(f"real = float{8 * flat.itemsize}\n{_ADD_FUNCTION}", _add_function_at_once)
    add(added.reshape(-1), flat, float(slope), scales, heights)
    if added is not total:
        total += added


_ADD_FUNCTION = """\
SIGNATURE = (writes(float64), reads(real), float64, reads(float64), reads(float64))

def kernel(total, values, slope, scales, heights):
    for start in range(0, len(values), 256):
        sums, span, any_moves = total[start : start + 256], values[start : start + 256], False
        for n in range(len(span)):
            sums[n] += slope * float64(span[n])
            any_moves |= span[n] != 0
        for step in range(len(scales) if any_moves else 0):
            scale, height = scales[step], heights[step]
            for n in range(len(span)):
                sums[n] += height * float64(span[n]) / (abs(float64(span[n])) + scale)
"""


def _add_function_at_once(total: Array, values: Array, slope: float, scales: Array, heights: Array) -> None:
    values = values.astype(np.float64)
    total += slope * values
    for scale, height in zip(scales, heights, strict=True):
        total += height * values / (np.abs(values) + scale)
