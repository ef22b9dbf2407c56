"""The softmax loss of new entities on an axis along which links compete.

Each one joins the fitted entities alone, so it does not depend on those that came with it. It has to win its own
links from them, and to leave them theirs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.engines.base import CURVATURE
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.softmax import batches
from sklearn_gctf.solvers.softmax.batches import Terms, Values
from sklearn_gctf.solvers.softmax.loss import CHUNK, SoftmaxLoss, add_pieces
from sklearn_gctf.solvers.softmax.rivals import Rivals, link_weights

_MOST_LINKS = 2048  # of the fit, that stand for all of them


class Incumbents(NamedTuple):
    """The fitted model that new entities join."""

    terms: Terms
    factors: Factors
    links: Array
    rivals: Rivals  # on the axis of the new entities


class _Fibres(NamedTuple):
    """Some fibres along that axis."""

    queries: Values
    levels: Array  # the logarithm of the sum of the fitted entities' exponentials


class NewRivalsLoss(DatasetLoss):
    """Adds the contests along the new entities' own axis to their loss along the others."""

    def __init__(self, along_others: SoftmaxLoss, dataset: Dataset, incumbents: Incumbents) -> None:
        super().__init__(along_others.engine, along_others.lowered, along_others.loss, along_others.weight)
        self._along_others, self._incumbents = along_others, incumbents
        self._axis = axis = incumbents.rivals.axis
        self._won = self._fibres_of(along_others.links)
        n_links = incumbents.links.shape[1]
        sample = incumbents.links[:, :: n_links // _MOST_LINKS + 1]
        self._contested = self._fibres_of(sample)
        self._sample_weight = self.weight * n_links / max(sample.shape[1], 1)

        # A new entity is a rival only where its cell is observed.
        self._cell_weights = np.empty((sample.shape[1], dataset.shape[axis]), np.float32)
        for span in _chunks(dataset.shape[axis]):
            entities = np.arange(span.start, span.stop, dtype=np.int64)
            cells = sample.repeat(len(entities), axis=1)
            cells[axis] = np.tile(entities, sample.shape[1])
            weights = link_weights(dataset, cells) * ~np.isnan(dataset.local.lookup(cells))
            self._cell_weights[:, span] = weights.reshape(-1, len(entities))

    def _fibres_of(self, cells: Array) -> _Fibres:
        terms, factors, _, rivals = self._incumbents
        fibres = cells.copy()
        fibres[self._axis] = 0  # any fitted entity will do, since a query lacks this axis
        queries = terms.queries(terms.values_at(factors, fibres), self._axis)
        rival_values = terms.values(factors, self._axis, rivals.entities)
        levels = np.empty(cells.shape[1])
        for span in _chunks(len(levels)):
            scores = batches.scores_of({rows: query[span] for rows, query in queries.items()}, rival_values)
            levels[span] = logsumexp(scores, axis=1, b=rivals.weights)
        # The new entities' equation has the same rows in the same order, under other names.
        new_rows = self._along_others.terms.on_axis(self._axis)
        return _Fibres(dict(zip(new_rows, map(queries.__getitem__, terms.on_axis(self._axis)), strict=True)), levels)

    def derivatives(self, names: tuple[str, ...], factors: Factors, order: int) -> tuple[dict[str, Any], float]:
        """Return the gradients (order 1) of the new rows with the loss, or rough curvatures (2)."""
        gradients, loss = self._along_others.derivatives(names, factors, order)
        if order == CURVATURE:
            return gradients, loss
        terms, amounts = self._along_others.terms, self._along_others.amounts

        winners = self._along_others.links[self._axis]
        deficits = self._won.levels - batches.own_scores(self._won.queries, terms.values(factors, self._axis, winners))
        loss += float(amounts @ np.logaddexp(0, deficits))
        of_scores = -amounts * expit(deficits)
        for rows, query in self._won.queries.items():
            add_pieces(gradients, terms.pieces(rows, winners, of_scores[:, None] * query, names))

        for span in _chunks(self._cell_weights.shape[1]):
            entities, weights = (
                np.arange(span.start, span.stop, dtype=np.int64),
                self._sample_weight * self._cell_weights[:, span],
            )
            scores = batches.scores_of(self._contested.queries, terms.values(factors, self._axis, entities))
            leads = scores - self._contested.levels[:, None]
            loss += float(np.sum(weights * np.logaddexp(0, leads)))
            of_scores = weights * expit(leads)
            for rows, query in self._contested.queries.items():
                add_pieces(gradients, terms.pieces(rows, entities, of_scores.T @ query, names))
        return gradients, loss


def _chunks(n_items: int) -> Sequence[slice]:
    return [slice(start, min(start + CHUNK, n_items)) for start in range(0, n_items, CHUNK)]
