"""The datasets that describe the entities of one mode."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from sklearn_gctf._text import quoted
from sklearn_gctf.data.boxes.local import DenseBox, LocalBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding.attributes import AttributeTable
from sklearn_gctf.data.encoding.columns import KINDS
from sklearn_gctf.data.encoding.similarity import Similarities, distances_error
from sklearn_gctf.data.labels.ids import check_distinct, clean_labels, is_blank, positions_in, spelling
from sklearn_gctf.data.read import arrays, columns, frames, tabular, totals
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.errors import InputError, InputTypeError, InputWarning, Subject


class Attributes:
    """A row of attributes for each entity of a mode, from which a signed model builds the entity's factor row.

    The encoding is learnt in `fit`, and applied unchanged to new entities. Numbers count by their ranks, so their
    units and outliers do not matter. An entity without a row counts as an average one.

    Parameters
    ----------
    frame : DataFrame, array or sparse array
        Columns may hold numbers, booleans, dates, categories, tags (lists, or text joined by "|"), free text or
        embedding vectors, and gaps. An array's rows go by position.
    mode : str
        The mode of the entities.
    id : str, optional
        The column of ids. By default the one named as the mode, else the index.
    columns : list, optional
        The columns to use. By default, all the others.
    kinds : dict, optional
        What some columns hold, where the content misleads: "numbers", "dates", "categories", "tags", "text" or
        "vectors". For example, ``{"postcode": "categories"}``.

    Examples
    --------
    >>> import pandas as pd
    >>> Attributes(pd.DataFrame({"film": [7, 9], "year": [1999, 2004], "genres": ["drama", "comedy|drama"]}), "film")
    Attributes(mode='film')
    """

    def __init__(
        self,
        frame: Any,
        mode: str,
        *,
        id: Any = None,
        columns: Sequence[Any] | None = None,
        kinds: Mapping[Any, str] | None = None,
    ) -> None:
        _check_arguments("Attributes", frame, mode)
        if kinds is not None and not (isinstance(kinds, Mapping) and all(kind in KINDS for kind in kinds.values())):
            raise InputError(
                f"`kinds` is a dict from columns to one of {quoted(KINDS)}, not {kinds!r:.200}.", option="kinds"
            )
        self.frame, self.mode, self.id = frame, mode, id
        self.columns = None
        if columns is not None:
            self.columns = [columns] if isinstance(columns, str) else list(columns)
        self.kinds = kinds

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if name != "frame" and value is not None)
        return f"Attributes({', '.join(shown)})"

    def read(self, name: str) -> Dataset:
        """Find the ids and the columns.

        :meta private:
        """
        subject, id_name, labels = Subject.of(name), None, None
        if arrays.is_sparse(self.frame):
            values, is_named = _sparse_matrix(subject, self.frame), False
            names = pd.RangeIndex(values.shape[1])
        else:
            is_named = frames.is_wide(self.frame)
            values = pd.DataFrame(
                tabular.to_pandas(self.frame) if is_named else _matrix(subject, self.frame)
            ).infer_objects()
            if is_named:
                values, id_name, labels = self._without_ids(subject, values)
            names = pd.Index(values.columns.tolist(), tupleize_cols=False)
            check_distinct(subject.worded(f"The header of {subject}"), names)
        if self.id is not None and not is_named:
            raise InputError(
                f"{subject} is an array, so it has no column of ids.",
                in_python="Pass a DataFrame, or leave out `id`.",
                about=subject,
                option="id",
            )
        if self.columns is not None:
            columns.check_columns(subject, pd.DataFrame(columns=names), self.columns)
            places = names.get_indexer(self.columns)
            values = values.iloc[:, places] if isinstance(values, pd.DataFrame) else values[:, places]
            names = names[places]
        if 0 in values.shape:
            raise InputError(
                f"{subject} has {values.shape[0]} rows and {values.shape[1]} columns besides its ids.",
                "It needs both.",
                about=subject,
            )
        if isinstance(values, pd.DataFrame) and all(isinstance(dtype, pd.SparseDtype) for dtype in values.dtypes):
            values = _as_scipy(frames.stored_cells(subject, values))
        if self.kinds:
            if not isinstance(values, pd.DataFrame):
                raise InputError(
                    f"{subject} is sparse, so all its columns are numbers.",
                    in_python="Leave out `kinds`.",
                    about=subject,
                    option="kinds",
                )
            columns.check_columns(subject, values, list(self.kinds))
        table = AttributeTable(values, names, is_named, self.kinds)
        return _described(name, self.mode, id_name, labels, values.shape[0], table)

    def _without_ids(self, subject: Subject, frame: pd.DataFrame) -> tuple[pd.DataFrame, str | None, pd.Index | None]:
        present = tabular.column_names(frame)
        column = self.id
        if column is None:
            alike = [name for name in present if spelling(name) == spelling(self.mode)]
            column = self.mode if self.mode in present else next(iter(alike), None)
        if column is not None:
            ids = columns.take_columns(subject, frame, [column])[column]
            frame = frame.drop(columns=column, errors="ignore")
        elif arrays.comes_from(self.frame, "pandas", "dask"):
            ids = pd.Series(frame.index, name=frame.index.name or "index")
            if isinstance(frame.index, pd.RangeIndex):
                _warn_of_id_columns(subject, frame if self.columns is None else frame.iloc[:, :0])
                return frame, None, frame.index
        else:
            return frame, None, None
        # A row without an id is dropped if it is wholly empty, and refused otherwise.
        has_no_id = np.array(list(map(is_blank, ids.tolist())), bool)
        is_empty = has_no_id.copy()
        is_empty[has_no_id] = [all(map(is_blank, row)) for row in frame[has_no_id].to_numpy(object)]
        (codes,), (distinct,), _ = columns.encode_ids(subject, ids[~is_empty].to_frame().assign(**{"": 0}), [ids.name])
        labels = distinct.take(codes)
        check_distinct(subject, labels)
        if doubt := totals.in_wide(subject, "row", labels, lambda: np.zeros(len(labels))):
            warnings.warn(doubt, stacklevel=2)
        return frame[~is_empty], self.mode, labels


class Similarity:
    """How alike the entities of a mode are. A signed model gives similar entities similar factor rows.

    Parameters
    ----------
    matrix : DataFrame, array or sparse array
        Square, or a long frame whose three columns are id, id and value. Higher means more alike. It need not be
        exactly symmetric, nor positive definite, and a pair may be given one way only. For new entities, it has a
        row for each, with their similarities to the fitted ones.
    mode : str
        The mode of the entities.

    Examples
    --------
    >>> Similarity([[1, 0.3], [0.3, 1]], "drug")
    Similarity(mode='drug')
    """

    def __init__(self, matrix: Any, mode: str) -> None:
        _check_arguments("Similarity", matrix, mode)
        self.matrix, self.mode = matrix, mode

    def __repr__(self) -> str:
        return f"Similarity(mode={self.mode!r})"

    def read(self, name: str) -> Dataset:
        """Find the matrix and its labels.

        :meta private:
        """
        subject = Subject.of(name)
        if arrays.is_sparse(self.matrix):
            similarities = Similarities(_sparse_matrix(subject, self.matrix), None, None)
        elif tabular.is_frame(self.matrix):
            frame = tabular.to_pandas(self.matrix)
            similarities = _read_pairs(name, frame) if _lists_pairs(frame) else _read_square(name, frame)
        else:
            similarities = Similarities(arrays.as_floats(subject, _matrix(subject, self.matrix)), None, None)
        values = similarities.matrix.data if scipy.sparse.issparse(similarities.matrix) else similarities.matrix
        if 0 in similarities.matrix.shape or any(
            np.isinf(pick.reduce(values, axis=None, initial=0)) for pick in (np.fmin, np.fmax)
        ):
            raise InputError(
                f"{subject} is empty, or has infinite values.",
                in_python="Pass finite similarities, with NaN for a gap.",
                about=subject,
            )
        is_named = similarities.rows is not None and not isinstance(similarities.rows, pd.RangeIndex)
        return _described(
            name,
            self.mode,
            self.mode if is_named else None,
            similarities.rows,
            similarities.matrix.shape[0],
            similarities,
        )


def _check_arguments(kind: str, values: Any, mode: Any) -> None:
    if not isinstance(mode, str):
        raise InputTypeError(f'{kind} takes the name of one mode, such as "drug", not {mode!r:.80}.')
    if isinstance(values, str | Table) or not (
        hasattr(values, "__len__") or arrays.is_sparse(values) or frames.is_wide(values)
    ):
        raise InputTypeError(f"{kind} takes a frame, an array or a sparse array, not a {type(values).__name__}.")


def _described(name: str, mode: str, axis: str | None, labels: pd.Index | None, n: int, description: Any) -> Dataset:
    return Dataset(name, DenseBox(np.zeros(n)), (axis,), (mode,), (labels,), description=description)


def _matrix(subject: Subject, values: Any) -> Any:
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
    array = np.asarray(array, None if hasattr(array, "dtype") else object)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{subject} has the shape {array.shape}.", "Pass a matrix, with a row for each entity.", about=subject
        )
    return array[:, None] if array.ndim == 1 else array


def _sparse_matrix(subject: Subject, values: Any) -> Any:
    stored = arrays.read_stored(subject, values)[0]
    if len(stored.shape) != 2 or np.isinf(stored.values).any():
        raise InputError(f"{subject} must be a matrix of finite values, with a row for each entity.", about=subject)
    return _as_scipy(stored)


def _as_scipy(box: LocalBox) -> Any:
    cells, values = box.links()
    return scipy.sparse.csr_array((values.astype(np.float64), tuple(cells)), box.shape)


def _warn_of_id_columns(subject: Subject, frame: pd.DataFrame) -> None:
    if names := frames.id_columns(frame):
        warnings.warn(
            InputWarning(
                f"{subject} has no column named as its mode, so its row numbers are its ids, and {quoted(names)} is an "
                "attribute.",
                in_python="If that holds the ids, name it with `id=`.",
                about=subject,
                option="id",
            ),
            stacklevel=2,
        )


def _lists_pairs(frame: pd.DataFrame) -> bool:
    """Tell id, id, value from a matrix with three columns, whose second is numbers under an id."""
    if frame.shape[1] != 3 or set(map(spelling, frame.columns)) == set(map(spelling, frame.index)):
        return False
    ids = frame.iloc[:, 1].dropna()
    return ids.dtype.kind != "f" or bool((ids % 1 == 0).all() and ids.max() > 1)


def _read_pairs(name: str, frame: pd.DataFrame) -> Similarities:
    first, second, value = frame.columns
    pairs = Table(frame, {first: "id", second: "id"}, value, "missing", "mean").read(name)
    box, labels = pairs.local.to_list(), pairs.labels[0]
    diagonal, values = box.cells[0] == box.cells[1], np.nan_to_num(box.values).astype(np.float64)
    if "dist" in str(value).lower():
        raise distances_error(Subject.of(name), f'its values are in a column named "{value}"')
    if diagonal.any() and not diagonal.all() and values[~diagonal].mean() > 2 * values[diagonal].mean():
        raise distances_error(Subject.of(name), "an entity's value with itself is far below its others")
    return Similarities(_as_scipy(box), labels, labels, lists_pairs=True)


def _read_square(name: str, frame: pd.DataFrame) -> Similarities:
    subject = Subject.of(name)
    if isinstance(frame.index, pd.RangeIndex) and frame.shape[1] > 1:
        first, header = frame.iloc[:, 0], set(map(spelling, frame.columns[1:]))
        if first.dtype.kind == "O" or (len(frame) == len(header) and set(map(spelling, first)) == header):
            frame = frame.set_index(frame.columns[0])
    dataset = frames.read_wide(name, frame)
    rows, header = (clean_labels(subject, index) for index in dataset.labels)
    for labels in (rows, header):
        check_distinct(subject, labels)
    if (
        rows.dtype.kind in "iu"
        and header.dtype.kind == "O"
        and all(str(label).lstrip("-").isdecimal() for label in header)
    ):
        header = header.astype(np.int64)  # a file's header is text, even where its first column is numbers
    elif isinstance(rows, pd.RangeIndex) and len(rows) == len(header) and not (positions_in(header, rows) >= 0).any():
        rows = header  # a square frame without an index
    box = dataset.local
    return Similarities(box.values if isinstance(box, DenseBox) else _as_scipy(box), rows, header)
