"""What every engine offers."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.sparse_factor import mapped
from sklearn_gctf.data.boxes.zero_sample import ZeroSample
from sklearn_gctf.losses import Loss
from sklearn_gctf.model.product import Indices

Operands = Sequence[Any]  # arrays, and in an offset perhaps a `SparseFactor`
Value = TypeVar("Value")

GRADIENT, CURVATURE = 1, 2
"""The orders of the derivatives."""


class Request(NamedTuple):
    """Which sums to compute for the operand at `position`.

    The loss splits as the gradient does. With both Deltas, it is the whole loss. With the numerator
    alone it is `d(x, xhat) - d(0, xhat)`, which the zeros do not affect. The rest of it follows from
    the denominator: see `zero_loss`.
    """

    position: int
    numerator: bool = True
    denominator: bool = True
    loss: bool = False

    @property
    def slot(self) -> int:
        """Which of two caches to use: variational Bayes takes its denominators from other operands."""
        return int(self.denominator and not self.numerator)


class Sums(NamedTuple):
    """The two Deltas of an operand, which broadcast to its shape, and the loss. What was not requested is 0."""

    numerator: Any = 0.0
    denominator: Any = 0.0
    loss: float = 0.0

    @classmethod
    def requested(cls, request: Request, deltas: Sequence[Any], loss: float) -> "Sums":
        """Name the one or two Deltas that a request asked for, which come with the numerator first."""
        numerator = deltas[0] if request.numerator else 0.0
        denominator = deltas[-1] if request.denominator else 0.0
        return cls(numerator, denominator, loss)

    def plus(self, other: "Sums") -> "Sums":
        """Add the sums over other cells."""
        return Sums(self.numerator + other.numerator, self.denominator + other.denominator, self.loss + other.loss)

    def times(self, weight: float) -> "Sums":
        """Weight the sums."""
        return self if weight == 1 else Sums(weight * self.numerator, weight * self.denominator, weight * self.loss)


class Derivatives(NamedTuple):
    """For some operands, a derivative that broadcasts to each; and with the gradients, the loss."""

    arrays: Sequence[Any]
    loss: float = 0.0

    def plus(self, other: "Derivatives") -> "Derivatives":
        """Add the sums over other cells."""
        return Derivatives(list(map(operator.add, self.arrays, other.arrays)), self.loss + other.loss)

    def times(self, weight: float) -> "Derivatives":
        """Weight the sums."""
        return self if weight == 1 else Derivatives([weight * array for array in self.arrays], weight * self.loss)


class RowPenalty(NamedTuple):
    """For each column of an operand: whether it may move, its ridge, and the value that costs nothing."""

    is_free: Array
    ridges: Array
    centre: Array


@dataclass(frozen=True)
class Job:
    """What an engine is built for. The dataset's name is for messages."""

    name: str
    loss: Loss
    n_threads: int
    link_weight: float = 1.0
    zeros: ZeroSample | None = None  # None counts every zero


class Engine:
    """Sums over the observed cells of one dataset: `sums` under a `Beta` loss, and `derivatives` under a signed one.

    Engines recognise an operand that they have seen by its identity, so callers never change one in place,
    nor an array that an engine returned.
    """

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        raise NotImplementedError

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients (order 1) of some operands, or the diagonals of their Gauss-Newton matrices (2).

        The diagonals are exact for CP. With several latent indices they leave out cross terms.
        """
        raise NotImplementedError

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return H such that the denominator is `rows @ H`, if every row of the operand has the same one."""
        return None

    def row_steps(self, operands: Operands, position: int, penalty: RowPenalty, n_steps: int) -> Array | None:
        """Return the move of each row that some steps of conjugate gradients make, if there is a short cut to it."""
        return None


def inner(delta: Any, operand: Array) -> float:
    """Return the sum of `delta * operand`."""
    if np.shape(delta) == operand.shape:
        return float(np.vdot(delta, operand))
    # Along these axes the Delta is broadcast, so the operand can be summed first.
    spread = tuple(axis for axis, n in enumerate(np.shape(delta)) if n == 1)
    return float((delta * operand.sum(axis=spread, keepdims=True)).sum())


def zero_loss(denominator: Any, operand: Array, p: float) -> float:
    """Return the sum of `d(0, xhat)`: Xhat is linear in each operand, so no cell needs a visit."""
    return inner(denominator, operand) / (2 - p)


def squared(operands: Operands) -> list[Any]:
    """Square every entry."""
    return [mapped(operand, np.square) for operand in operands]


class Latest:
    """Remember a function's result for as long as it is called with the very same objects.

    The function comes with each call: keeping a bound method would make a reference cycle, and large
    arrays would wait for the garbage collector.
    """

    def __init__(self) -> None:
        self._latest: tuple[tuple[Any, ...], Any] | None = None

    def __getstate__(self) -> dict[str, None]:
        return {"_latest": None}

    def __call__(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """Call the function, unless its arguments are those of the last call."""
        latest = self._latest
        if latest is None or not all(map(operator.is_, arguments, latest[0])):
            self._latest = latest = None  # free the old result before making the new one
            self._latest = latest = (arguments, function(*arguments))
        return latest[1]
