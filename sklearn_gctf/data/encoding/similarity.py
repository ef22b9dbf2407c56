"""Columns whose inner products are the similarities of entities, and their closeness in a graph of neighbours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.preprocessing import normalize

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.encoding.kernel_basis import KernelBasis, evenly_spaced
from sklearn_gctf.data.labels.ids import positions_in, sorted_union
from sklearn_gctf.errors import InputError, Subject

_MOST_LANDMARKS = 1024
_BY_NEAREST = {"n_edges": 3, "power": 4, "doubt": 1}  # a similarity made for its purpose knows the nearest best


@dataclass(frozen=True, eq=False)
class Similarities:
    """A dense or sparse matrix, whose rows and columns may have labels."""

    matrix: Any
    rows: pd.Index | None
    columns: pd.Index | None
    lists_pairs: bool = False  # a long frame, in which a pair that has no row is not similar
    described: Array | None = None  # the rows to encode; by default, all
    is_fitted: bool = True  # without labels, row n is the entity of column n

    @property
    def positions(self) -> Array:
        """The rows to encode."""
        return np.arange(self.matrix.shape[0], dtype=np.int64) if self.described is None else self.described

    @property
    def labels(self) -> pd.Index | None:
        """The labels of those rows."""
        return self.rows if self.rows is None or self.described is None else self.rows[self.described]

    def take(self, rows: Array) -> "Similarities":
        """Encode some of those rows, in the given order."""
        return replace(self, described=self.positions[rows])

    def with_columns(self, subject: Subject, wanted: pd.Index, n_fitted: int) -> tuple[Any, Array]:
        """Return the similarities to some fitted entities, and the row of each among these, or -1.

        A pair that is given both ways gets its mean, and one that is given either way serves for both.
        """
        if self.rows is None or self.columns is None:
            if self.matrix.shape[1] != n_fitted:
                raise InputError(
                    f"{subject} needs a column for each of the {n_fitted} fitted entities, not {self.matrix.shape[1]}.",
                    about=subject,
                )
            columns, nowhere = wanted.to_numpy(), np.full(max(self.matrix.shape), -1, np.int64)
            if self.is_fitted:
                rows, as_columns = columns, self.positions
            else:
                rows, as_columns = nowhere[: len(columns)], nowhere[self.positions]
        else:
            columns = positions_in(self.columns, wanted)
            as_columns = positions_in(self.columns, self.rows)[self.positions]
            rows = positions_in(self.rows, wanted) if self.is_fitted else np.full(len(wanted), -1, np.int64)
            if not self.lists_pairs and (columns < 0).any():
                raise InputError(
                    f"{subject} lacks a column for {quoted(wanted[columns < 0], 5)}.",
                    "Give each entity's similarity to all those of the fit.",
                    about=subject,
                )
        direct, mirrored = self._block(self.positions, columns), self._block(rows, as_columns).T
        has_both = (direct != 0) * (mirrored != 0)
        return direct + mirrored - (direct + mirrored) * has_both / 2, pd.Index(self.positions).get_indexer(rows)

    def _block(self, rows: Array, columns: Array) -> Any:
        """Select some entries. Position -1, like a gap, gives 0."""
        if scipy.sparse.issparse(self.matrix):
            return scipy.sparse.csr_array(self.matrix[rows][:, columns] * (rows >= 0)[:, None] * (columns >= 0))
        return np.nan_to_num(self.matrix[np.ix_(rows, columns)].astype(np.float64)) * np.outer(rows >= 0, columns >= 0)


@dataclass(frozen=True, eq=False)
class SimilarityEncoder:
    """A basis over landmarks, which are all the entities of a small mode. A large sparse matrix keeps its own rows."""

    labels: pd.Index  # of the fitted entities, or their positions
    landmarks: Array
    unit: float  # an entity's similarity to itself
    basis: KernelBasis | None

    @classmethod
    def learn(cls, subject: Subject, given: Similarities, eligible: Array | None = None) -> "SimilarityEncoder":
        """Choose the landmarks, among the entities that are flagged `eligible`, and the basis."""
        n = given.matrix.shape[0]
        if given.matrix.shape != (n, n):
            raise InputError(
                f"{subject} has the shape {given.matrix.shape}.", "To fit, pass a square Similarity.", about=subject
            )
        labels = pd.RangeIndex(n) if given.rows is None else given.rows
        in_order = positions_in(labels, sorted_union([labels]))
        in_order = in_order if eligible is None else in_order[eligible[in_order]]
        is_large_and_sparse = len(in_order) > _MOST_LANDMARKS and scipy.sparse.issparse(given.matrix)
        landmarks = in_order if is_large_and_sparse else evenly_spaced(in_order, _MOST_LANDMARKS)
        among = replace(given, described=landmarks).with_columns(subject, labels[landmarks], n)[0]
        if not given.lists_pairs:
            _check_not_distances(subject, among)
        diagonal = among.diagonal()
        unit = float(np.median(diagonal[diagonal > 0]) if (diagonal > 0).any() else among.max())
        if not unit > 0:
            raise InputError(f"{subject} has no similarity above zero.", "Higher must mean more alike.", about=subject)
        if is_large_and_sparse:
            return cls(labels, landmarks, unit, None)
        among = among.toarray() if scipy.sparse.issparse(among) else among
        return cls(labels, landmarks, unit, KernelBasis.learn(among / unit + np.diag(diagonal == 0), **_BY_NEAREST))

    @property
    def attribute_names(self) -> list[Any]:
        """For each column, the attribute that it stands for: none."""
        return [None] * (len(self.landmarks) if self.basis is None else self.basis.width)

    attribute_details = attribute_names

    def of_new_entities(self, given: Similarities) -> Similarities:
        """Tell the new entities from the fitted ones that they are compared with."""
        if given.rows is None or given.columns is None:
            return replace(given, is_fitted=False)
        is_new, in_columns = (positions_in(self.labels, labels) < 0 for labels in (given.rows, given.columns))
        if given.lists_pairs:
            return replace(given, described=np.flatnonzero(is_new)) if is_new.any() else given
        if in_columns.all() and not is_new.all():
            return Similarities(given.matrix.T, given.columns, given.rows)
        is_numbered = (
            isinstance(given.rows, pd.RangeIndex) and given.rows.start == 0 and not given.rows.equals(given.columns)
        )
        return replace(given, is_fitted=not is_numbered)

    def encode(self, subject: Subject, given: Similarities) -> Any:
        """Return a row for each entity."""
        wanted = pd.Index(self.landmarks) if given.rows is None else self.labels[self.landmarks]
        similarities, rows = given.with_columns(subject, wanted, len(self.labels))
        # A landmark whose similarity to itself is not given gets the usual one.
        columns = np.flatnonzero(rows >= 0)
        lacking = columns[np.ravel(similarities[rows[columns], columns]) == 0] if len(columns) else columns
        itself = scipy.sparse.csr_array((np.ones(len(lacking)), (rows[lacking], lacking)), similarities.shape)
        similarities = similarities / self.unit + itself
        if self.basis is None:
            return normalize(scipy.sparse.csr_array(similarities))
        return self.basis.encode(similarities.toarray() if scipy.sparse.issparse(similarities) else similarities)


def distances_error(subject: Subject, sign: str) -> ValueError:
    """Return the error for a Similarity that holds distances."""
    return InputError(
        f"{subject} looks like distances: {sign}.",
        "A Similarity is higher for entities that are more alike, so pass exp(-distance / median) or 1 - distance. If "
        "it is one already, give each entity its highest value with itself.",
        about=subject,
    )


def _check_not_distances(subject: Subject, among: Any) -> None:
    n, diagonal = among.shape[0], among.diagonal()
    n_positive, total = (among > 0).sum() - (diagonal > 0).sum(), among.sum() - diagonal.sum()
    if 2 * n_positive > n * (n - 1) and total / (n * (n - 1)) > 2 * diagonal.mean():
        raise distances_error(subject, "its diagonal is far below its other values")
