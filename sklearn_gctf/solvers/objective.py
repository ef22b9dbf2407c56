"""The weighted sum of the datasets' losses, plus the factors' penalties."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.engines.base import Sums
from sklearn_gctf.losses.penalty import Penalty
from sklearn_gctf.solvers.dataset_loss import DatasetLoss

_DOUBLE = np.dtype(np.float64)


class State(NamedTuple):
    """Where a solver stands. From here it goes on exactly as if it had never stopped."""

    factors: Factors
    loss: float
    memory: Mapping[str, Array]  # for some factors, an array of their shape
    momentum: float = 0.0
    history: tuple[Array, ...] = ()  # of a quasi-Newton solver: its preconditioner, then steps and changes of gradient
    n_steps: int = 0  # that it has taken; of the stochastic solver, its sweeps


@dataclass(frozen=True, eq=False)
class Point:
    """Factors with their objective.

    A dataset's loss comes from the same pass as the Deltas of its first factor in a sweep. None of the
    dataset's factors changes before that one's turn, so the next sweep finds them in `first_sums`.
    """

    factors: Factors
    loss: float = np.nan
    first_sums: Mapping[tuple[DatasetLoss, str], Sums] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Objective:
    """A function of the `free` factors, listed in the order of a sweep. The others are held fixed.

    `scales` holds a typical entry of each free factor, which is also the mode of its prior, unless it is signed.
    """

    datasets: tuple[DatasetLoss, ...]
    free: tuple[str, ...]
    scales: Mapping[str, float]
    prior: float
    ridges: Mapping[str, float] = field(default_factory=dict)
    floor: float = 1e-30  # entries stop shrinking at this share of their scale, before their products are denormal
    n_threads: int = 1
    signed: frozenset[str] = frozenset()
    dtype: np.dtype = _DOUBLE  # one that holds a step or a gradient with no loss
    cubed: frozenset[str] = frozenset()  # the factors whose ridge the softmax loss charges, link by link
    seed: int = 0  # of a stochastic solver

    def floor_of(self, factor: str) -> float:
        """Return the value below which a sweep takes no entry of a factor."""
        return self.floor * self.scales[factor]

    def penalty(self, factor: str) -> Penalty:
        """Return what a factor's entries are charged."""
        is_signed = factor in self.signed
        ridge = 0.0 if factor in self.cubed else self.ridges.get(factor, 0.0)
        return Penalty(0.0 if is_signed else self.prior, self.scales[factor], ridge, is_signed)

    def using(self, factor: str) -> Iterator[DatasetLoss]:
        """Yield the datasets whose equation uses a factor."""
        return (dataset for dataset in self.datasets if factor in dataset.factors)

    def first_factor(self, dataset: DatasetLoss) -> str:
        """Return the first of a dataset's factors that a sweep updates."""
        return next(name for name in self.free if name in dataset.factors)

    def restricted(self, free: tuple[str, ...], without: DatasetLoss | None = None) -> "Objective":
        """Return the objective of fewer factors, perhaps less one dataset."""
        datasets = tuple(
            dataset for dataset in self.datasets if dataset is not without and not set(free).isdisjoint(dataset.factors)
        )
        in_use = tuple(name for name in free if any(name in dataset.factors for dataset in datasets))
        return replace(self, datasets=datasets, free=in_use)

    def evaluate(self, factors: Factors) -> Point:
        """Compute the objective."""
        firsts = [(dataset, self.first_factor(dataset)) for dataset in self.datasets]
        first_sums = {(dataset, first): dataset.weighted_sums(first, factors, loss=True) for dataset, first in firsts}
        penalty = sum(self.penalty(name).of(factors[name]) for name in self.free)
        loss = sum(sums.loss for sums in first_sums.values()) + penalty
        return Point(factors, max(loss, 0.0), first_sums)  # rounding can take an exact fit below zero

    def deltas(self, factor: str, factors: Factors, start: Point, denominator: bool = True) -> Sums:
        """Return the weighted Deltas of a factor, at its turn in a sweep that began at `start`."""
        parts = (
            start.first_sums.get((dataset, factor)) or dataset.weighted_sums(factor, factors, denominator=denominator)
            for dataset in self.using(factor)
        )
        return functools.reduce(Sums.plus, parts)
