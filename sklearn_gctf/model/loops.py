"""A product of two large arrays that BLAS cannot take, as loops around one vector: `einsum` goes entry by entry."""

import functools
import math
from collections.abc import Callable

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.model.product import Indices

_FEWEST_PRODUCTS, _WIDTHS = 2**16, (8, 16, 32, 64, 128)


def loop_product(a: Indices, b: Indices, result: Indices, sizes: Shape) -> Callable[[Array, Array], Array] | None:
    """Return what multiplies two arrays and sums the indices that the result lacks, if all three end in one index."""
    if not (a and b and result and a[-1] == b[-1] == result[-1] and sizes[a[-1]] in _WIDTHS):
        return None
    if math.prod(sizes[index] for index in {*a, *b}) < _FEWEST_PRODUCTS:
        return None
    layouts = a, b, result
    # The largest array is walked in its own order, once.
    largest_first = sorted(layouts, key=lambda layout: -math.prod(sizes[index] for index in layout))
    loops = list(dict.fromkeys(index for layout in largest_first for index in layout[:-1]))
    numbered = tuple(tuple(map(loops.index, layout[:-1])) for layout in layouts)
    trips, shape = np.array([sizes[index] for index in loops], np.int64), [sizes[index] for index in result]

    def multiply(x: Array, y: Array) -> Array:
        out = np.zeros(shape, np.result_type(x, y, np.float32))
        kernel = compiled(_source(numbered, shape[-1], out.dtype.name))
        kernel(trips, *(np.ascontiguousarray(array, out.dtype).reshape(-1) for array in (x, y, out)))
        return out

    return multiply


def _offset(layout: Indices) -> str:
    """Return the expression for the current vector's place in an array that is stored by these loops."""
    offset = "0"
    for n in layout:
        offset = f"({offset} * trips[{n}] + i{n})"
    return offset


@functools.cache
def _source(layouts: tuple[Indices, ...], width: int, dtype: str) -> str:
    n_loops = len(set().union(*layouts))
    x, y, out = (f"{_offset(layout)} * {width}" for layout in layouts)
    lines = [f"for i{n} in range(trips[{n}]):" for n in range(n_loops)]
    lines.append(f"store(out, {out}, load(out, {out}) + load(x, {x}) * load(y, {y}))")
    body = "\n".join("    " * depth + line for depth, line in enumerate(lines, 1))
    return f"""\
load, _ = vectors({dtype}, {width})
SIGNATURE = (reads(int64), reads({dtype}), reads({dtype}), writes({dtype}))

def kernel(trips, x, y, out):
{body}
"""
