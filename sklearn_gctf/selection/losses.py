"""The losses under which a blend is fitted. Each takes the blended scores of its own held-out cells."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sklearn_gctf._typing import Array


class BlendLoss(ABC):
    """A convex loss."""

    @abstractmethod
    def value(self, scores: Array) -> float:
        """Return the loss."""

    @abstractmethod
    def derivatives(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian in the coefficients of some columns, which have a row each."""


def _gram(columns: Array, weights: Array) -> Array:
    weighted = columns * np.sqrt(weights).astype(columns.dtype)
    return (weighted @ weighted.T).astype(np.float64)


@dataclass(frozen=True, eq=False)
class SquaredLoss(BlendLoss):
    """The squared error of predictions that are held within a range."""

    values: Array
    weights: Array
    low: float
    high: float

    def _errors(self, scores: Array) -> Array:
        errors = scores - self.values
        is_clipped_right = np.where(errors < 0, self.values <= self.low, self.values >= self.high)
        return np.where(is_clipped_right, 0, errors)

    def value(self, scores: Array) -> float:
        """Return the loss."""
        return float(self.weights @ self._errors(scores) ** 2 / 2)

    def derivatives(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian."""
        errors = self._errors(scores)
        return columns @ (self.weights * errors), _gram(columns, self.weights * (errors != 0))


@dataclass(frozen=True, eq=False)
class LogisticLoss(BlendLoss):
    """The cross-entropy of links and zeros."""

    values: Array
    weights: Array

    def value(self, scores: Array) -> float:
        """Return the loss."""
        return float(self.weights @ (np.logaddexp(0, scores) - self.values * scores))

    def derivatives(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian."""
        chances = expit(scores)
        gradient = columns @ (self.weights * (chances - self.values)).astype(columns.dtype)
        return gradient, _gram(columns, self.weights * chances * (1 - chances))


class ListLoss(BlendLoss):
    """The softmax loss of each held-out link among its query's rivals, in which every query counts alike."""

    def __init__(self, queries: Array, is_link: Array, weights: Array, weight: float) -> None:
        _, self._queries = np.unique(queries, return_inverse=True)
        self._firsts = np.flatnonzero(np.diff(self._queries, prepend=-1))
        self._offsets, self._weight = np.log(weights), weight
        self._wanted = is_link / np.bincount(self._queries, is_link)[self._queries]

    def _chances(self, scores: Array) -> tuple[Array, Array]:
        """Return each cell's share of its query, and the logarithm of each query's sum."""
        weighted = scores + self._offsets
        highest = np.maximum.reduceat(weighted, self._firsts)
        chances = np.exp(np.maximum(weighted - highest[self._queries], -60))
        totals = np.add.reduceat(chances, self._firsts)
        return chances / totals[self._queries], np.log(totals) + highest

    def value(self, scores: Array) -> float:
        """Return the loss."""
        return self._weight * float(self._chances(scores)[1].sum() - self._wanted @ scores)

    def derivatives(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian."""
        chances, _ = self._chances(scores)
        means = np.add.reduceat(columns * chances.astype(columns.dtype), self._firsts, axis=1)
        centred = columns - means[:, self._queries]
        gradient = centred @ (chances - self._wanted).astype(columns.dtype)
        return self._weight * gradient, self._weight * _gram(centred, chances)
