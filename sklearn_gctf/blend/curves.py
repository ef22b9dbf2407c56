"""The smooth function through which a path enters the blend: a sum of a few steps, each saturating at its own scale.

A step is `x / (|x| + scale)`, a sigmoid in the logarithm of x. It is zero at zero, so a path that is zero off its
support stays so, and it is bounded, so no hub can run away with a score.
"""

from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import kernel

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
    """Add up the steps at some values. The result broadcasts to their shape."""
    # A signal of one axis repeats its values all over a tile.
    values = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]
    flat, is_used = np.array(values, np.float64, order="C").reshape(-1), heights != 0
    _apply_curve(flat, np.ascontiguousarray(scales[is_used]), np.ascontiguousarray(heights[is_used]))
    return flat.reshape(values.shape)


@kernel("writes(float64), reads(float64), reads(float64)")
def _apply_curve(values: Array, scales: Array, heights: Array) -> None:
    for n in range(len(values)):
        value = values[n]
        if value != 0.0:
            summed = 0.0
            for step in range(len(scales)):
                summed += heights[step] / (abs(value) + scales[step])
            values[n] = value * summed
