"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Factors: TypeAlias = dict[str, Any]  # arrays; a known one may be a `SparseFactor`
