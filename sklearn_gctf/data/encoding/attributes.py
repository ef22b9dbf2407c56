"""Encode a table of attributes, or a sparse matrix of them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.preprocessing import normalize

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.encoding.columns import NUMERIC_KINDS, Column, rarity
from sklearn_gctf.data.encoding.kernel_basis import KernelBasis, evenly_spaced
from sklearn_gctf.data.labels.ids import look_up
from sklearn_gctf.errors import InputError, InputWarning, Subject

_MANY_NUMBERS = 32  # from this many, what matters is seldom a sum of them, and nobody reads each one's part
_MOST_LANDMARKS, _FEWEST_LANDMARKS, _LARGEST_BASIS = 512, 64, 2**24
_LINEAR_SHARE = 0.2


class AttributeTable(NamedTuple):
    """A frame or a sparse matrix, with the names of its columns. Those of an array are its positions."""

    values: Any
    names: pd.Index
    is_named: bool
    kinds: Mapping[Any, str] | None = None  # those that the user stated

    def take(self, rows: Array) -> "AttributeTable":
        """Keep some rows, in the given order."""
        values = self.values.iloc[rows] if isinstance(self.values, pd.DataFrame) else self.values[rows]
        return self._replace(values=values)


@dataclass(frozen=True, eq=False)
class AttributeEncoder:
    """The encodings of the columns, side by side; and for many numbers, a kernel on them too.

    The encoded columns are sorted by their content, so that the order of the user's changes nothing.
    """

    names: pd.Index
    columns: tuple[Column, ...]  # of a frame, those that say anything; the numeric ones come first
    units: Array  # of a sparse matrix, each column's typical non-zero value
    rarities: Array  # likewise
    order: Array
    scale: float
    landmarks: Array
    basis: KernelBasis | None

    @classmethod
    def learn(cls, subject: Subject, table: AttributeTable, eligible: Array | None = None) -> "AttributeEncoder":
        """Learn from all the rows of a table. Landmarks are among those that are flagged `eligible`."""
        nothing = np.empty(0)
        encoder = cls(table.names, (), nothing, nothing, nothing, 1.0, np.empty((0, 0)), None)
        if scipy.sparse.issparse(table.values):
            encoder = encoder._for_sparse(table.values)
        else:
            columns = [
                Column.learn(subject, column, (table.kinds or {}).get(name)) for name, column in table.values.items()
            ]
            kept = sorted((c for c in columns if not c.is_idle), key=lambda column: column.kind not in NUMERIC_KINDS)
            encoder = replace(encoder, columns=tuple(kept))
        numbers, linear = encoder._linear(subject, table)
        squares = np.ravel((linear * linear).sum(axis=0))
        if not squares.any():
            warnings.warn(
                InputWarning(
                    f"{subject} tells no two entities apart, so it has no effect: each of its columns is constant, "
                    "empty, or different for every entity, as ids are.",
                    "Check its columns, or leave it out.",
                    about=subject,
                    option="kinds",
                ),
                stacklevel=2,
            )
            return encoder
        # Columns are sorted by their size, then by a weighted sum that tells those of one size apart.
        order = np.lexsort((_marks(linear.shape[0]) @ linear, squares.round(6)))
        encoder = replace(
            encoder, order=order[squares[order] > 0], scale=float(np.sqrt(linear.shape[0] / squares.sum()))
        )
        n_landmarks = min(_MOST_LANDMARKS, _LARGEST_BASIS // len(numbers))
        if numbers.shape[1] < _MANY_NUMBERS or n_landmarks < _FEWEST_LANDMARKS:
            return encoder
        by_content = np.lexsort(((numbers**2 * numbers).sum(axis=1).round(9), (numbers**2).sum(axis=1).round(9)))
        by_content = by_content if eligible is None else by_content[eligible[by_content]]
        landmarks = numbers[evenly_spaced(by_content, n_landmarks)]
        return replace(encoder, landmarks=landmarks, basis=KernelBasis.learn(_kernel(landmarks, landmarks)))

    def _for_sparse(self, matrix: Any) -> "AttributeEncoder":
        listed = matrix.tocoo()
        sizes = pd.Series(np.abs(listed.data)).groupby(listed.coords[1]).agg(["median", "size", "nunique"])
        units, counts, n_distinct = sizes.reindex(range(matrix.shape[1]), fill_value=1).to_numpy(np.float64).T
        says_something = (counts > 1) & ((counts < matrix.shape[0]) | (n_distinct > 1))
        return replace(self, units=units, rarities=rarity(counts / matrix.shape[0]) * says_something)

    @cached_property
    def attribute_names(self) -> list[Any]:
        """For each encoded column, the user's column that it comes from, or None if it mixes several."""
        return self._in_order([column.name for column in self.columns for _ in range(column.width)])

    @cached_property
    def attribute_details(self) -> list[Any]:
        """Likewise, but down to the category, tag or word."""
        return self._in_order([detail for column in self.columns for detail in column.details])

    def _in_order(self, names: list[Any]) -> list[Any]:
        names = names or self.names.tolist()
        return [names[n] for n in self.order] + [None] * (self.basis.width if self.basis else not len(self.order))

    def encode(self, subject: Subject, table: AttributeTable) -> Any:
        """Return a row for each entity. Those of the fit have a mean square length of about 1."""
        if not len(self.order):
            return np.zeros((table.values.shape[0], 1))
        numbers, linear = self._linear(subject, table)
        linear = linear[:, self.order] * self.scale
        if self.basis is None:
            return linear
        by_kernel = self.basis.encode(_kernel(numbers, self.landmarks))
        return _side_by_side([linear * np.sqrt(_LINEAR_SHARE), by_kernel * np.sqrt(1 - _LINEAR_SHARE)])

    def _linear(self, subject: Subject, table: AttributeTable) -> tuple[Array, Any]:
        """Return the encoded numbers, and all the encoded columns."""
        values, n = table.values, table.values.shape[0]
        if len(self.units):
            matrix = scipy.sparse.csr_array(values, dtype=np.float64)[:, self._find(subject, table, self.names)]
            relative = np.nan_to_num(matrix.data) / self.units[matrix.indices]
            matrix.data = np.sign(relative) * np.log1p(np.abs(relative)) * self.rarities[matrix.indices]
            return np.empty((n, 0)), normalize(matrix)
        blocks = [column.encode(subject, given) for column, given in self._with_given(subject, table)]
        numbers = np.hstack([np.empty((n, 0)), *(block for block in blocks if isinstance(block, np.ndarray))])
        return numbers, _side_by_side([numbers, *filter(scipy.sparse.issparse, blocks)])

    def distances_outside(self, subject: Subject, table: AttributeTable) -> tuple[list[Column], Array]:
        """Return the columns of numbers, and how far each row is outside the fitted range of each."""
        pairs = [(column, given) for column, given in self._with_given(subject, table) if len(column.knots)]
        distances = [column.distances_outside(subject, given) for column, given in pairs]
        return [column for column, _ in pairs], np.transpose(distances)

    def _with_given(self, subject: Subject, table: AttributeTable) -> list[tuple[Column, pd.Series]]:
        """Pair each fitted column with a table's."""
        if not self.columns:
            return []
        frame = pd.DataFrame(table.values.toarray()) if scipy.sparse.issparse(table.values) else table.values
        places = self._find(subject, table, [column.name for column in self.columns])
        pairs = zip(self.columns, places, strict=True)
        return [(column, frame.iloc[:, place].rename(column.name)) for column, place in pairs]

    def _find(self, subject: Subject, table: AttributeTable, wanted: Sequence[Any]) -> Array:
        if not table.is_named and len(table.names) != len(self.names):
            raise InputError(
                f"{subject} has {len(table.names)} columns, but had {len(self.names)} in the fit.",
                "Pass them all.",
                about=subject,
            )
        places = look_up(table.names if table.is_named else self.names, pd.Index(wanted, tupleize_cols=False))
        if lacking := [name for name, place in zip(wanted, places, strict=True) if place < 0]:
            raise InputError(
                f"{subject} lacks the column {quoted(lacking)}, which the fit had.",
                "Add it, empty if need be.",
                column=lacking[0],
                about=subject,
            )
        return places


def _marks(n: int) -> Array:
    return np.sqrt(np.arange(1, n + 1, dtype=np.int64))


def _kernel(numbers: Array, landmarks: Array) -> Array:
    """Return a likeness that falls to exp(-2) at the typical distance between two landmarks."""
    typical = np.sqrt(2 * landmarks.var(axis=0).sum()) or 1.0
    # Without the rounding, the square root would turn an error of 1e-16 between equal rows into one of 1e-8.
    return np.exp(-2 * np.sqrt((euclidean_distances(numbers, landmarks, squared=True) / typical**2).round(12)))


def _side_by_side(blocks: list[Any]) -> Any:
    if any(map(scipy.sparse.issparse, blocks)):
        return scipy.sparse.hstack(list(map(scipy.sparse.csr_array, blocks)), format="csr")
    return np.hstack(blocks)
