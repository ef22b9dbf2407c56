"""The losses under which a blend is fitted. Each takes the blended scores of its own held-out cells."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sklearn_gctf._typing import Array

_FOCUS = 0.4  # 0 would be the plain cross-entropy, and 1 the chance of being first
_QUERIES_A_BLOCK = 32


class BlendLoss(ABC):
    """A smooth loss."""

    @abstractmethod
    def value(self, scores: Array) -> float:
        """Return the loss."""

    @abstractmethod
    def derivatives(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """Return the gradient, and a Hessian that is never negative, in the coefficients of the rows of `columns`."""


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
    """The softmax loss of each held-out link among its query's rivals, in which every query counts alike.

    A power of a link's chance takes the place of its logarithm (Zhang and Sabuncu, 2018). The links that no blend could
    bring near the top then stop deciding it.
    """

    def __init__(self, queries: Array, is_link: Array, weights: Array, weight: float) -> None:
        _, self._queries = np.unique(queries, return_inverse=True)
        self._firsts = np.flatnonzero(np.diff(self._queries, prepend=-1))
        self._offsets, self._links = np.log(weights), np.flatnonzero(is_link)
        # A link with a middling chance counts about once.
        n_rivals = weights.sum() / max(len(self._firsts), 1)
        of_links = self._queries[self._links]
        self._link_weights = weight * n_rivals ** (_FOCUS / 2) / np.bincount(of_links)[of_links]

    def _chances(self, scores: Array) -> Array:
        """Return each cell's share of its query."""
        weighted = scores + self._offsets
        highest = np.maximum.reduceat(weighted, self._firsts)
        chances = np.exp(np.maximum(weighted - highest[self._queries], -60))
        return chances / np.add.reduceat(chances, self._firsts)[self._queries]

    def value(self, scores: Array) -> float:
        """Return the loss."""
        return float(self._link_weights @ (1 - self._chances(scores)[self._links] ** _FOCUS) / _FOCUS)

    def derivatives(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """Return those of the plain softmax loss, with each link weighted by that power of its chance."""
        chances = self._chances(scores)
        pulls = self._link_weights * chances[self._links] ** _FOCUS
        of_queries = np.bincount(self._queries[self._links], pulls, len(self._firsts))
        of_cells = np.bincount(self._links, pulls, len(scores))
        gradient, hessian = np.zeros(len(columns)), np.zeros((len(columns), len(columns)))
        # A few queries at a time, so that the columns are never copied whole.
        bounds = np.append(self._firsts, len(scores))
        for top in range(0, len(self._firsts), _QUERIES_A_BLOCK):
            firsts = self._firsts[top : top + _QUERIES_A_BLOCK]
            span = slice(firsts[0], bounds[top + len(firsts)])
            weighted = columns[:, span] * chances[span].astype(columns.dtype)
            means = np.add.reduceat(weighted, firsts - firsts[0], axis=1)
            centred = columns[:, span] - means.repeat(np.diff(firsts, append=span.stop), axis=1)
            gradient -= centred @ of_cells[span].astype(columns.dtype)
            hessian += _gram(centred, chances[span] * of_queries[self._queries[span]])
        return gradient, hessian
