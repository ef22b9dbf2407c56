"""Read wide labelled containers: DataFrames, Series and xarray."""

import functools
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import DenseBox, ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.ids import clean_labels, is_blank
from sklearn_gctf.data.read import arrays, tabular, totals
from sklearn_gctf.data.read.columns import numbers_of
from sklearn_gctf.errors import InputError, InputWarning, Subject

_ID_COLUMN = re.compile(r"(^|[_ ])(id|Id|ID)$|[a-z]I[dD]$|^(?i:(user|item|movie|product|customer)id)$|^Unnamed: 0$")
_ENTITY_COLUMNS = {"user", "item", "movie", "product", "customer", "head", "tail", "source", "drug"}
_MADE_UP = re.compile(r"Unnamed: \d+|_duplicated_\d+|__index_level_\d+__")  # by pandas, Polars and Arrow
_KINDS = "row", "column"
_REMEDY = (
    "A bare DataFrame is a wide matrix of numbers: move its ids to the index. If each row is one cell, "
    "pass Table(frame, modes=[...])."
)


def is_wide(value: Any) -> bool:
    """Tell whether an object is a frame or a column."""
    return tabular.is_frame(value) or tabular.is_column(value)


def read_wide(name: str, value: Any) -> Dataset:
    """Read a matrix labelled by its index and columns, or a vector labelled by its index."""
    subject, frame = Subject.of(name), _without_blanks(tabular.to_pandas(value))
    if isinstance(frame, pd.Series):
        dataset = Dataset.unnamed(name, DenseBox(numbers_of(subject, frame, _REMEDY)))
    else:
        dataset = Dataset.unnamed(name, *_read_matrix(subject, frame))
        _warn_if_long(subject, frame)
    for axis, index in enumerate(frame.axes):
        if doubt := totals.in_wide(subject, _KINDS[axis], index, functools.partial(_sums, dataset, axis)):
            warnings.warn(doubt, stacklevel=2)
    names = tuple(index.name if isinstance(index.name, str) else None for index in frame.axes)
    labels: list[pd.Index | None] = [clean_labels(subject, index) for index in frame.axes]
    if not arrays.comes_from(value, "pandas", "dask"):
        labels[0] = None  # other frames have no index
    return replace(dataset, axes=names, modes=names, labels=tuple(labels))


def _sums(dataset: Dataset, axis: int) -> Array:
    cells, values = dataset.local.links()
    return np.bincount(cells[axis], values, dataset.shape[axis])


def _lacks_label(index: pd.Index) -> Array:
    if isinstance(index, pd.MultiIndex):
        return np.logical_and.reduce([_lacks_label(index.get_level_values(n)) for n in range(index.nlevels)])
    if index.dtype.kind != "O":
        return np.asarray(index.isna())
    return np.array([is_blank(x) or bool(isinstance(x, str) and _MADE_UP.fullmatch(x)) for x in index.tolist()], bool)


def _without_blanks(frame: Any) -> Any:
    """Drop the rows and columns that have neither a label nor a value. `fillna` may have made them zeros."""
    for axis in range(frame.ndim):
        dropped = np.zeros(frame.shape[axis], bool)
        for n in np.flatnonzero(_lacks_label(frame.axes[axis])):
            dropped[n] = all(is_blank(x) or x == 0 for x in frame.take([n], axis=axis).to_numpy(object).flat)
        frame = frame.take(np.flatnonzero(~dropped), axis=axis) if dropped.any() else frame
    return frame


def warn_if_unlabelled(dataset: Dataset) -> None:
    """Warn of the rows or columns of a wide frame that have values but no label."""
    for kind, labels in zip(_KINDS, dataset.labels, strict=False):
        if labels is not None and (lacking := _lacks_label(labels)).any():
            warnings.warn(
                InputWarning(
                    f'"{dataset.name}" has values in a {kind} without a label ({quoted(labels[lacking], 3)}), which '
                    "is read as an entity.",
                    "Label it, or drop it.",
                    dataset=dataset.name,
                ),
                stacklevel=2,
            )


def _read_matrix(subject: Subject, frame: pd.DataFrame) -> tuple[DenseBox | ListBox, str | None]:
    """Return the cells, and what the unlisted ones are if the frame is sparse."""
    dtypes = set(frame.dtypes)
    if dtypes and all(isinstance(dtype, pd.SparseDtype) and dtype.subtype.kind in "biuf" for dtype in dtypes):
        if all(pd.isna(dtype.fill_value) for dtype in dtypes):
            return stored_cells(subject, frame), "missing"
        if all(pd.notna(dtype.fill_value) and dtype.fill_value == 0 for dtype in dtypes):
            return stored_cells(subject, frame), "zero"
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return arrays.read_dense(subject, frame.to_numpy(None if len(dtypes) == 1 else np.float64)), None
    return DenseBox(np.column_stack([numbers_of(subject, column, _REMEDY) for _, column in frame.items()])), None


def stored_cells(subject: Subject, frame: pd.DataFrame) -> ListBox:
    """Return what the columns of a sparse frame store."""
    # Not `sparse.to_coo`, which some versions of pandas refuse unless the fill value is 0.
    columns = [column.array for _, column in frame.items()]
    rows = [column.sp_index.to_int_index().indices for column in columns]
    cells = np.concatenate(rows), np.arange(len(rows), dtype=np.int64).repeat(list(map(len, rows)))
    values = np.concatenate([column.sp_values for column in columns])
    return arrays.read_stored(subject, scipy.sparse.coo_array((values, cells), frame.shape))[0]


def id_columns(frame: pd.DataFrame) -> list[str]:
    """List the columns whose names suggest that they hold ids."""
    names = [name for name in frame.columns if isinstance(name, str)]
    return [name for name in names if _ID_COLUMN.search(name) or (len(names) < 9 and name.lower() in _ENTITY_COLUMNS)]


def _warn_if_long(subject: Subject, frame: pd.DataFrame) -> None:
    if frame.index.name is None and frame.columns.name is None and (ids := id_columns(frame)):
        warnings.warn(
            InputWarning(
                f"{subject} looks like a long table: its columns {ids} are read as values.", _REMEDY, about=subject
            ),
            stacklevel=2,
        )


def data_of(subject: Subject, array: Any) -> Any:
    """Return the array inside an `xarray.DataArray`."""
    if not hasattr(array, "variable"):
        raise InputError(
            f"{subject} is an xarray {type(array).__name__}.",
            in_python="Pass a DataArray, or a dict of them.",
            about=subject,
        )
    return array.data


def with_coordinates(dataset: Dataset, array: Any) -> Dataset:
    """Attach the dimension names and coordinates of an `xarray.DataArray`."""
    names = tuple(None if dim == f"dim_{n}" else str(dim) for n, dim in enumerate(array.dims))
    subject = Subject.of(dataset.name)
    labels = tuple(clean_labels(subject, array.indexes[dim]) if dim in array.indexes else None for dim in array.dims)
    return replace(dataset, axes=names, modes=names, labels=labels)
