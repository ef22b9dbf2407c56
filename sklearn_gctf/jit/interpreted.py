"""Run kernels as plain Python, with NumPy in place of the vector primitives: slowly, but with nothing to compile."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array

_counting = threading.Lock()


def _claim(counter: Array) -> int:
    with _counting:
        counter[0] += 1
        return int(counter[0]) - 1


def _vectors(dtype: Any, width: int) -> tuple[Callable[..., Array], Callable[..., Array]]:
    # Reshaping refuses a slice that the end of the array has cut short.
    return lambda array, at: array[at : at + width].reshape(width).copy(), lambda number: np.full(width, number, dtype)


def _store(array: Array, at: int, vector: Array) -> None:
    array[at : at + len(vector)] = vector


_NAMES = {
    **{name: getattr(np, name) for name in ("float32", "float64", "uint32", "int32", "exp", "log", "sqrt")},
    **dict.fromkeys(("reads", "writes"), lambda *_: None),
    "boolean": bool,
    "int64": int,
    "inf": math.inf,
    "claim": _claim,
    "vectors": _vectors,
    "store": _store,
    "total": np.add.reduce,
}


def interpreted(source: str) -> Callable[..., None]:
    """Return the function `kernel` of some source."""
    names: dict[str, Any] = dict(_NAMES)
    exec(f"from __future__ import annotations\n{source}", names)

    def run(*arguments: Any) -> None:
        with np.errstate(all="ignore"):
            names["kernel"](*(np.float64(value) if type(value) is float else value for value in arguments))

    return run
