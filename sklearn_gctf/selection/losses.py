"""The losses under which a blend is fitted. Each takes the blended scores of its own held-out cells."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import compiled

_FOCUS = 0.4  # 0 would be the plain cross-entropy, and 1 the chance of being first
_CELLS_A_BLOCK = 2**11


class BlendLoss(ABC):
    """A smooth loss."""

    @abstractmethod
    def value(self, scores: Array) -> float:
        """Return the loss."""

    @abstractmethod
    def derivatives(self, scores: Array, columns: Array) -> tuple[Array, Array]:
        """Return the gradient, and a Hessian that is never negative, in the coefficients of the rows of `columns`."""


def _gram(columns: Array, weights: Array) -> Array:
    """Add up the cells' outer products, a block at a time so that its copy stays in the cache."""
    roots, gram = np.sqrt(weights).astype(columns.dtype), np.zeros((len(columns), len(columns)))
    for start in range(0, len(roots), _CELLS_A_BLOCK):
        weighted = columns[:, start : start + _CELLS_A_BLOCK] * roots[start : start + _CELLS_A_BLOCK]
        gram += weighted @ weighted.T
    return gram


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
        softplus = np.maximum(scores, 0) + np.log1p(np.exp(-np.abs(scores)))  # several times sooner than `logaddexp`
        return float(self.weights @ (softplus - self.values * scores))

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
        is_first = np.diff(queries, prepend=-1) != 0
        self._queries, self._firsts = is_first.cumsum() - 1, np.flatnonzero(is_first)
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
        of_cells = chances * of_queries[self._queries]
        # The Hessian is the covariance of each query's columns under its chances.
        means = np.empty((len(columns), len(self._firsts)), columns.dtype)
        bounds, narrow_chances = np.append(self._firsts, len(scores)), chances.astype(columns.dtype)
        compiled(f"real = {columns.dtype}\n{_SUMS_BY_QUERY}", _sums_by_query)(means, columns, narrow_chances, bounds)
        hessian = _gram(columns, of_cells) - _gram(means, of_queries)
        np.fill_diagonal(hessian, hessian.diagonal().clip(0))  # which rounding may have taken below zero
        of_cells[self._links] -= pulls
        return columns @ of_cells.astype(columns.dtype), hessian


_SUMS_BY_QUERY = """\
SIGNATURE = (writes(real, 2), reads(real, 2), reads(real), reads(int64))

def kernel(sums, columns, chances, bounds):
    for n in range(len(columns)):
        column = columns[n]
        for query in range(len(bounds) - 1):
            summed = real(0)
            for cell in range(bounds[query], bounds[query + 1]):
                summed += column[cell] * chances[cell]
            sums[n, query] = summed
"""


def _sums_by_query(sums: Array, columns: Array, chances: Array, bounds: Array) -> None:
    np.add.reduceat(columns * chances, bounds[:-1], axis=1, out=sums)
