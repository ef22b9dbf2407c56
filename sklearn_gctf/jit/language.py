"""The names that a kernel's source may use, as plain Python. So any kernel also runs without being compiled.

A kernel is one function of arrays and numbers, with loops that count upwards, branches and arithmetic. It allocates
nothing. A factor's row can be one vector, which LLVM splits over the registers of whatever CPU it has.

Compiled, it gives what it gives here, but for the rounding of floats, whose sums may be reordered. For that, its author
must keep indices from 0 to their arrays' ends, and whole numbers within 64 bits and the arrays that take them.
"""

import functools
import math
import types
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._forks import ForkSafeLock
from sklearn_gctf._typing import Array

Kernel = Callable[..., None]

_DTYPES = "float32", "float64", "uint8", "uint32", "int32", "int64"
_counting = ForkSafeLock()


class Fault(Enum):
    """Why a compiled kernel stopped early."""

    INDEX, DIVISION, OVERFLOW, STEP = range(1, 5)


class ArrayType(NamedTuple):
    """An argument that is a C-ordered array."""

    dtype: np.dtype
    ndim: int
    is_written: bool


def reads(dtype: Any, ndim: int = 1, is_written: bool = False) -> ArrayType:
    """Return the type of an input array. It may be read-only, as joblib's memory maps are."""
    dtype = np.dtype(np.int64 if dtype is int else dtype)
    if dtype.name not in _DTYPES or ndim < 1:
        raise NotImplementedError(f"A kernel cannot take an array of {dtype} with {ndim} axes.")
    return ArrayType(dtype, ndim, is_written)


def writes(dtype: Any, ndim: int = 1) -> ArrayType:
    """Return the type of an output array."""
    return reads(dtype, ndim, is_written=True)


class Lanes(NamedTuple):
    """Vectors of `width` floats, which are added and multiplied lane by lane."""

    dtype: Any
    width: int

    def load(self, array: Array, at: int) -> Array:
        """Read a vector."""
        return array[at : at + self.width].reshape(self.width).astype(self.dtype)  # a slice cut short is refused

    def splat(self, number: float) -> Array:
        """Repeat a number."""
        return np.full(self.width, number, self.dtype)


def vectors(dtype: Any, width: int) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """Return `load(array, offset)` and `splat(number)` for vectors of one type."""
    lanes = Lanes(dtype, width)
    return lanes.load, lanes.splat


def store(array: Array, at: int, vector: Array) -> None:
    """Write a vector into an array."""
    array[at : at + len(vector)] = vector


def claim(counter: Array) -> int:
    """Return `counter[0]` and add one to it atomically, so that threads share out chunks of work."""
    with _counting:
        counter[0] += 1
        return int(counter[0]) - 1


def prefetch(array: Array, at: int) -> None:
    """Ask for an entry ahead of its use. It need not be inside the array."""


def total(vector: Array) -> Any:
    """Add up the lanes of a vector."""
    return np.add.reduce(vector)


def _float_limits(x: Any) -> Any:
    return np.finfo(getattr(x, "dtype", np.float64))


def exp(x: Any) -> Any:
    """Return `e ** x`, held within the range of normal floats."""
    limits = _float_limits(x)
    largest = limits.dtype.type((limits.maxexp - 3) * math.log(2))
    return np.exp(np.minimum(np.maximum(x, -largest), largest))


def log(x: Any) -> Any:
    """Return the logarithm of x, or of the least normal float if that is more."""
    return np.log(np.maximum(x, _float_limits(x).tiny))


_NAMES = {
    **{name: getattr(np, name) for name in (*_DTYPES, "sqrt")},
    **{function.__name__: function for function in (reads, writes, vectors, store, claim, prefetch, total, exp, log)},
    "int64": int,
    "inf": math.inf,
}


def define(source: str) -> dict[str, Any]:
    """Run the top level of some source, which defines `kernel` and the types of its arguments, `SIGNATURE`."""
    names: dict[str, Any] = dict(_NAMES)
    exec(f"from __future__ import annotations\n{source}", names)
    return names


def interpreted(source: str) -> Kernel:
    """Return the kernel of some source as plain Python: slow, but with nothing to compile."""
    return functools.partial(_run, define(source)["kernel"])


def interpreted_function(function: Kernel) -> Kernel:
    """Do the same for a function whose source is not at hand."""
    return functools.partial(_run, types.FunctionType(function.__code__, define("")))


class _Widening(np.ndarray):
    """An array of short integers, whose entries are read as long ones. NumPy's would wrap around."""

    def __getitem__(self, key: Any) -> Any:
        part = np.ndarray.__getitem__(self, key)
        return part if type(part) is _Widening else int(part)


def _as_in_kernel(value: Any) -> Any:
    if type(value) is float:  # NumPy's floats overflow and divide by zero as compiled ones do; Python's raise
        return np.float64(value)
    is_short = isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.itemsize < 8
    return value.view(_Widening) if is_short else value


def _run(function: Kernel, *arguments: Any) -> None:
    with np.errstate(all="ignore"):
        function(*map(_as_in_kernel, arguments))
