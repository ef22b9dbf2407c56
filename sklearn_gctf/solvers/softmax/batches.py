"""The softmax loss of a batch of links, and its gradient in the few rows that the batch uses."""

import functools
import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.sparse_factor import as_matrix
from sklearn_gctf.model.cp_terms import CPTerm, Rows
from sklearn_gctf.solvers.softmax.rivals import Rivals

_FAINTEST = -60.0  # a rival this far below the best changes nothing, and its products would be slow denormals

Values = dict[Rows, Array]
"""For each of some rows of the terms, a matrix."""


class Piece(NamedTuple):
    """Part of a factor's gradient: a row of numbers for each of some of its rows, which may repeat."""

    factor: str
    positions: Array
    gradient: Array


class Contest(NamedTuple):
    """The rivals of a batch along one axis."""

    rivals: Rivals
    values: Values  # their rows
    weights: Array  # of each link's rivals; it broadcasts


class Batch(NamedTuple):
    """Some links."""

    cells: Array
    amounts: Array  # how often each counts: its value times its weight
    weights: Array


class Terms:
    """Computes the rows of an equation's CP terms at some entities, and carries gradients back to the factors."""

    def __init__(self, terms: Sequence[CPTerm], known: Mapping[str, Any], dtype: np.dtype) -> None:
        self.terms, self.dtype = terms, dtype
        self.rows = list(dict.fromkeys(rows for term in terms for rows in term.rows))
        names = {addend.known for rows in self.rows for addend in rows.addends if addend.known}
        self._known = {name: as_matrix(known[name]).astype(dtype, copy=False) for name in names}

    def on_axis(self, axis: int | None) -> list[Rows]:
        """List the rows of one axis."""
        return [rows for rows in self.rows if rows.axis == axis]

    def values(self, factors: Factors, axis: int | None, entities: Array) -> Values:
        """Compute the rows of some entities of one axis."""
        values = {}
        for rows in self.on_axis(axis):
            parts = []
            for factor, known in rows.addends:
                matrix = as_rows(factors[factor], rows)
                parts.append(matrix.take(entities, axis=0) if known is None else self._known[known][entities] @ matrix)
            values[rows] = functools.reduce(operator.add, parts).astype(self.dtype, copy=False)
        return values

    def values_at(self, factors: Factors, cells: Array) -> Values:
        """Compute all the rows of some cells."""
        values: Values = {}
        for axis in dict.fromkeys(rows.axis for rows in self.rows):
            values |= self.values(factors, axis, entities_of(cells, axis))
        return values

    def queries(self, values: Values, axis: int) -> Values:
        """For each of an axis's rows, add up all that multiplies it. A score is the sum of their inner products."""
        queries: Values = {}
        for term, open_rows in self._terms_on(axis):
            others = [values[rows] for rows in term.rows if rows != open_rows]
            product = functools.reduce(operator.mul, others) if others else np.ones_like(values[open_rows])
            _add(queries, open_rows, product, term.sign)
        return queries

    def add_through_queries(self, gradients: Values, of_queries: Values, values: Values, axis: int) -> None:
        """Carry a gradient of the queries on to the rows that they are made of."""
        for term, open_rows in self._terms_on(axis):
            others = [rows for rows in term.rows if rows != open_rows]
            for wanted in others:
                multipliers = (values[rows] for rows in others if rows != wanted)
                _add(gradients, wanted, functools.reduce(operator.mul, multipliers, of_queries[open_rows]), term.sign)

    def _terms_on(self, axis: int) -> Iterator[tuple[CPTerm, Rows]]:
        """Yield the terms that have an axis. The others are the same all along a fibre, so its level takes them."""
        return ((term, rows) for term in self.terms for rows in term.rows if rows.axis == axis)

    def pieces(self, rows: Rows, entities: Array, gradient: Array, wanted: Collection[str]) -> Iterator[Piece]:
        """Carry the gradient of some entities' rows on to the `wanted` factors."""
        for factor, known in rows.addends:
            if factor not in wanted:
                continue
            if known is None:
                yield Piece(factor, entities, gradient)
                continue
            described = self._known[known][entities]
            columns = np.arange(described.shape[1], dtype=np.int64)
            if scipy.sparse.issparse(described):
                columns = np.unique(described.indices)
                described = described[:, columns]
            yield Piece(factor, columns, described.T @ gradient)


def as_rows(factor: Array, rows: Rows) -> Array:
    """View a factor as a matrix. A bias is one column, and the weights of the components are one row."""
    return factor.reshape(1 if rows.axis is None else len(factor), -1)


def entities_of(cells: Array, axis: int | None) -> Array:
    """Return the entities that some cells have on an axis. Without an axis, all have the one row that there is."""
    return np.zeros(cells.shape[1], np.intp) if axis is None else cells[axis]


def _add(totals: Values, rows: Rows, array: Array, sign: int = 1) -> None:
    """Add to a total, never in place, since it may be an array that is used elsewhere."""
    if rows in totals:
        totals[rows] = totals[rows] + array if sign > 0 else totals[rows] - array
    else:
        totals[rows] = array if sign > 0 else -array


def scores_of(queries: Values, values: Values) -> Array:
    """Score each query with each of some entities."""
    return functools.reduce(operator.iadd, (queries[rows] @ values[rows].T for rows in queries))


def own_scores(queries: Values, values: Values) -> Array:
    """Score each query with its own entity."""
    return functools.reduce(operator.add, (np.einsum("ij,ij->i", queries[rows], values[rows]) for rows in queries))


class Outcome(NamedTuple):
    """The loss of a batch, and its gradient in the links' rows and in each contest's rivals."""

    loss: float
    of_links: Values
    of_rivals: list[Values]


def evaluate(
    terms: Terms, values: Values, batch: Batch, contests: Sequence[Contest], ridges: Mapping[str, float], order: int
) -> Outcome:
    """Compute a batch's loss and, if `order` is 1, its gradient. `values` has the rows of its links."""
    of_links: Values = {}
    of_rivals = []
    loss = _add_cubic_penalty(of_links, values, batch.amounts, ridges)
    for contest in contests:
        axis = contest.rivals.axis
        queries = terms.queries(values, axis)
        own, scores = own_scores(queries, values), scores_of(queries, contest.values)
        losses, of_own, of_scores = _cross_entropy(own, scores, batch, contest)
        loss += float(batch.amounts @ losses)
        if not order:
            continue
        of_queries = {rows: of_scores @ contest.values[rows] + of_own * values[rows] for rows in queries}
        terms.add_through_queries(of_links, of_queries, values, axis)
        for rows, query in queries.items():
            _add(of_links, rows, of_own * query)
        of_rivals.append({rows: of_scores.T @ query for rows, query in queries.items()})
    return Outcome(loss, of_links, of_rivals)


def _cross_entropy(own: Array, scores: Array, batch: Batch, contest: Contest) -> tuple[Array, Array, Array]:
    """Return each link's loss, and the batch's gradient in the links' scores and in their rivals'."""
    dtype, rivals = scores.dtype, contest.rivals
    with np.errstate(divide="ignore"):
        scores += np.log(contest.weights).astype(dtype)
    # A link is no rival of its own: it counts once, whether or not its entity was drawn.
    entities = batch.cells[rivals.axis]
    places = np.searchsorted(rivals.entities, entities)
    is_drawn = np.append(rivals.entities, -1)[places] == entities
    scores[is_drawn, places[is_drawn]] = -np.inf

    weighted_own = own + np.log(batch.weights)
    highest = np.maximum(scores.max(axis=1, initial=-np.inf), weighted_own).astype(dtype)
    scores -= highest[:, None]
    chances = np.exp(np.maximum(scores, _FAINTEST, out=scores), out=scores)
    own_chances = np.exp(weighted_own - highest)
    totals = chances.sum(axis=1) + own_chances
    chances *= (batch.amounts / totals).astype(dtype)[:, None]
    of_own = batch.amounts * (own_chances / totals - 1)
    return np.log(totals) + highest - own, of_own.astype(dtype)[:, None], chances


def _add_cubic_penalty(gradients: Values, values: Values, amounts: Array, ridges: Mapping[str, float]) -> float:
    """Charge each link the cubes of its rows' entries (Lacroix, Usunier and Obozinski, 2018), and return the sum.

    Rows that share an axis and a latent index are the parts of one complex row, whose moduli are cubed.
    """
    parts_of: dict[tuple[int | None, str], list[Rows]] = {}
    for rows in values:
        if rows.latent is not None:
            parts_of.setdefault((rows.axis, rows.latent), []).append(rows)
    penalty = 0.0
    for parts in parts_of.values():
        ridge = max(ridges.get(addend.factor, 0.0) for rows in parts for addend in rows.addends)
        if not ridge:
            continue
        squares = functools.reduce(operator.iadd, (np.square(values[rows]) for rows in parts))
        moduli = np.sqrt(squares)
        penalty += ridge * float(amounts @ np.einsum("ij,ij->i", squares, moduli))
        moduli *= (3 * ridge * amounts).astype(moduli.dtype)[:, None]
        for rows in parts:
            _add(gradients, rows, moduli * values[rows])
    return penalty
