"""What is computed from a fitted model's own arrays, kept from one request to the next."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.model.operands import Operand
from sklearn_gctf.results.variance import average_shapes


class Kept:
    """Results of functions whose arguments are all the model's arrays, or results that are kept already."""

    def __init__(self, arrays: Iterable[Any] = ()) -> None:
        # Holding an array keeps its id from going to another.
        self._arrays = {id(array): array for array in arrays}
        self._results: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[type, tuple]:
        return Kept, ()

    def __call__(self, what: Hashable, function: Callable[..., Any], *arrays: Any) -> Any:
        """Return `function(*arrays)`. `what` tells it from other functions."""
        key = what, *map(id, arrays)
        if not self._arrays.keys() >= set(key[1:]):
            return function(*arrays)
        if key not in self._results:
            result = function(*arrays)
            self._arrays[id(result)] = result
            self._results.setdefault(key, result)
        return self._results[key]

    def converted(self, factor: Any, dtype: Any) -> Any:
        """Return a factor in some type."""
        return factor if factor.dtype == dtype else self(np.dtype(dtype), lambda array: array.astype(dtype), factor)

    def mean(self, factor: Any, axis: int) -> Any:
        """Return a factor's average slice, in float64 unless it is sparse."""
        options = {"dtype": np.float64} if isinstance(factor, np.ndarray) else {}
        return self(("mean", axis), lambda array: array.mean(axis, keepdims=True, **options), factor)

    def average_shapes(self, means: Array, shapes: Array, axis: int) -> Array:
        """Return the gamma shapes of that slice."""
        return self(("shapes", axis), partial(average_shapes, axis=axis), means, shapes)

    def operand(self, operand: Operand, factors: Mapping[str, Any], dtype: Any) -> Any:
        """Compute an operand. A constant one is cheap, and may have any length."""
        arrays = [factors[name] for name in operand.factors]
        if operand.factor is not None or not any(operand.shape[0] in array.shape for array in arrays):
            return operand.forward(factors, dtype)
        return self((operand.formula, np.dtype(dtype)), lambda *_: operand.forward(factors, dtype), *arrays)
