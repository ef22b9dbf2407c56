"""The names that a kernel's source may use, as plain Python. So any kernel also runs without being compiled.

A kernel is one function of arrays and numbers, with loops, branches and arithmetic. It allocates nothing, and no
index of it is negative. A factor's row can be one vector, which LLVM splits over the registers of whatever CPU it has.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._forks import ForkSafeLock
from sklearn_gctf._typing import Array

Kernel = Callable[..., None]

_counting = ForkSafeLock()


class ArrayType(NamedTuple):
    """An argument that is a C-ordered array."""

    dtype: np.dtype
    ndim: int
    is_written: bool


def reads(dtype: Any, ndim: int = 1, is_written: bool = False) -> ArrayType:
    """Return the type of an input array. It may be read-only, as joblib's memory maps are."""
    return ArrayType(np.dtype(np.int64 if dtype is int else dtype), ndim, is_written)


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


_NAMES = {
    **{name: getattr(np, name) for name in ("float32", "float64", "uint8", "uint32", "int32", "exp", "log", "sqrt")},
    **{function.__name__: function for function in (reads, writes, vectors, store, claim, prefetch)},
    "int64": int,
    "inf": math.inf,
    "total": np.add.reduce,
}


def define(source: str) -> dict[str, Any]:
    """Run the top level of some source, which defines `kernel` and the types of its arguments, `SIGNATURE`."""
    names: dict[str, Any] = dict(_NAMES)
    exec(f"from __future__ import annotations\n{source}", names)
    return names


def interpreted(source: str) -> Kernel:
    """Return the kernel of some source as plain Python: slow, but with nothing to compile."""
    names = define(source)

    def run(*arguments: Any) -> None:
        with np.errstate(all="ignore"):
            # NumPy's floats overflow and divide by zero as compiled ones do; Python's raise.
            as_numpy = [np.float64(value) if type(value) is float else value for value in arguments]
            names["kernel"](*as_numpy)

    return run
