"""What a loss tells the engines, the solvers and the automatic settings."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import Bulk


class CellCode(NamedTuple):
    """Lines of a kernel that turn `x` and `xhat` into one or two outputs, and perhaps add to `loss`.

    They may use `one`, `zero`, `p`, `floor`, `real`, `exp`, `log`, `abs`, `min` and `max`.
    """

    lines: tuple[str, ...]
    outputs: tuple[str, ...]


class RidgeShares(NamedTuple):
    """`ridge="auto"`, in multiples of the ridge that would leave no component of pure noise."""

    alone: float
    built: float  # for the part of a row that a known factor builds
    free: float  # for the free part beside it


class Loss(ABC):
    """The loss of one dataset."""

    p: float  # as `Fitted` records it, and as kernels are given it
    closed_form: Literal["sums", "grams"] | None = None  # what gives the loss of a box of zeros, without a visit
    has_response: ClassVar[bool] = False
    follows_unit: ClassVar[bool] = True  # multiplying values and scores by a constant only multiplies the loss
    samples_zeros: ClassVar[bool] = False  # on a large sparse box

    @property
    def degree(self) -> float:
        """The power of c by which the loss grows when values and scores are multiplied by c."""
        return 2 - self.p

    def floor(self, dtype: np.dtype) -> float:
        """Return how close to zero a score may come."""
        return 0.0

    def response(self, scores: Array) -> Array:
        """Turn what an equation gives into the values that it predicts. It must rise."""
        return scores

    @abstractmethod
    def cell_code(self, *wanted: Any, **named: Any) -> CellCode:
        """Return the code for one cell."""

    @abstractmethod
    def check(self, dataset: Dataset) -> None:
        """Refuse values at which the loss is not defined."""

    @abstractmethod
    def unit(self, bulk: Bulk) -> float:
        """Return the size of a score that matters: 1 for data of zeros and ones."""

    @abstractmethod
    def precision(self, bulk: Bulk) -> float:
        """Return the weight that makes a dataset's loss free of its unit."""

    @abstractmethod
    def gain(self, bulk: Bulk) -> float:
        """Return what a perfect fit would gain over the mean, with the dataset weighted by its precision."""


@dataclass(frozen=True)
class SignedLoss(Loss):
    """A smooth loss for scores of any sign. A subclass in a file of this package is found by its `name`."""

    name: ClassVar[str]
    shared: ClassVar[tuple[str, ...]] = ()  # lines that the three formulas may build on
    value: ClassVar[str]
    gradient: ClassVar[str]  # in `xhat`
    curvature: ClassVar[str]
    ridge_shares: ClassVar[RidgeShares] = RidgeShares(1, 2, 2)
    p = 0.0
    follows_unit = False
    samples_zeros = True

    @functools.cache  # noqa: B019 - there is one loss of each class
    def cell_code(self, order: int) -> CellCode:
        """Return the code for the loss with its gradient (1), or for its curvature (2)."""
        lines = [f"result = {self.gradient}", f"loss += {self.value}"] if order == 1 else [f"result = {self.curvature}"]
        return CellCode((*self.shared, *lines), ("result",))

    @abstractmethod
    def best_constant(self, bulk: Bulk) -> float:
        """Return the one score that fits all the cells best."""

    def __str__(self) -> str:
        return f'loss="{self.name}"'
