"""Read wide labelled containers: DataFrames, Series and xarray."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data import arrays
from sklearn_gctf.data.boxes import DenseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels import clean_labels, warn_if_total

_ID_COLUMN = re.compile(r"(^|[_ ])(id|Id|ID)$|[a-z]I[dD]$|^(?i:(user|item|movie|product|customer)id)$|^Unnamed: 0$")
_ENTITY_COLUMNS = {"user", "item", "movie", "product", "customer", "head", "tail", "source", "drug"}


def is_wide(value: Any) -> bool:
    """Tell whether an object is a pandas or Polars frame, or a pandas Series."""
    return isinstance(value, pd.DataFrame | pd.Series) or arrays.comes_from(value, "polars")


def to_pandas(frame: Any, columns: Sequence[Any] | None = None) -> pd.DataFrame:
    """Return a pandas frame as it is, and convert the wanted columns of a Polars frame."""
    if not arrays.comes_from(frame, "polars"):
        return frame
    frame = frame.collect() if hasattr(frame, "collect") else frame
    wanted = [name for name in frame.columns if columns is None or name in columns]
    return pd.DataFrame({name: _polars_column(frame[name]) for name in wanted})


def _polars_column(column: Any) -> Any:
    # Polars' own to_pandas needs pyarrow, and its to_numpy turns integers with nulls into floats.
    if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
        return column.to_numpy()
    return pd.Series(column.to_list(), dtype=object)


def numbers_of(what: str, column: pd.Series, remedy: str) -> Array:
    """Read a column as floats, NaN where empty. Text is refused, never guessed at."""
    dtype = column.dtype
    if pd.api.types.is_numeric_dtype(dtype) and not pd.api.types.is_complex_dtype(dtype):
        is_single = getattr(dtype, "numpy_dtype", dtype) == np.float32
        return column.to_numpy(np.float32 if is_single else np.float64, na_value=np.nan)
    values = column.to_numpy(object, na_value=np.nan)
    wrong = [n for n, value in enumerate(values) if not hasattr(value, "__float__") or isinstance(value, complex | str)]
    if wrong:
        # Point at the entry that made the column text, not at its innocent neighbours.
        unreadable = pd.to_numeric(pd.Series(values[wrong]).astype(str), errors="coerce").isna().to_numpy()
        row = wrong[int(unreadable.argmax())]
        raise ValueError(
            f'{what}: column "{column.name}" holds {values[row]!r} in row {column.index[row]}, which is '
            f"{'text' if isinstance(values[row], str) else type(values[row]).__name__}, not a number. {remedy}"
        )
    return values.astype(np.float64)


def read_wide(name: str, value: Any) -> Dataset:
    """Read a matrix labelled by its index and columns, or a vector labelled by its index."""
    what, frame = f'"{name}"', to_pandas(value)
    remedy = (
        "A bare DataFrame is a wide matrix of numbers: move its ids to the index. If each row is one cell, "
        "pass Table(frame, modes=[...])."
    )
    if isinstance(frame, pd.Series):
        dataset, indexes = Dataset.unnamed(name, DenseBox(numbers_of(what, frame, remedy))), [frame.index]
    else:
        indexes = [frame.index, frame.columns]
        dtypes = set(frame.dtypes)
        if dtypes and all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes):
            dataset = Dataset.unnamed(name, *arrays.read_stored(what, frame.sparse.to_coo()))
        elif all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            values = frame.to_numpy(None if len(dtypes) == 1 else np.float64)
            dataset = Dataset.unnamed(name, arrays.read_dense(what, values))
        else:
            columns = [numbers_of(what, column, remedy) for _, column in frame.items()]
            dataset = Dataset.unnamed(name, DenseBox(np.column_stack(columns)))
        _warn_if_long(what, frame, remedy)
    for kind, index in zip(("row", "column"), indexes, strict=False):
        warn_if_total(what, kind, index[-1:])
    names = tuple(index.name if isinstance(index.name, str) else None for index in indexes)
    labels: list[pd.Index | None] = [clean_labels(what, index) for index in indexes]
    if frame is not value:
        labels[0] = None  # Polars has no index
    return replace(dataset, axes=names, modes=names, labels=tuple(labels))


def _warn_if_long(what: str, frame: pd.DataFrame, remedy: str) -> None:
    if frame.index.name is not None or frame.columns.name is not None:
        return
    names = [name for name in frame.columns if isinstance(name, str)]
    ids = [name for name in names if _ID_COLUMN.search(name) or (len(names) < 9 and name.lower() in _ENTITY_COLUMNS)]
    if ids:
        warnings.warn(f"{what} looks like a long table: its columns {ids} are read as values. {remedy}", stacklevel=2)


def data_of(what: str, array: Any) -> Any:
    """Return the array inside an `xarray.DataArray`."""
    if not hasattr(array, "variable"):
        raise ValueError(f"{what} is an xarray {type(array).__name__}. Pass a DataArray, or a dict of them.")
    return array.data


def with_coordinates(dataset: Dataset, array: Any) -> Dataset:
    """Attach the dimension names and coordinates of an `xarray.DataArray`."""
    names = tuple(None if dim == f"dim_{n}" else str(dim) for n, dim in enumerate(array.dims))
    what = f'"{dataset.name}"'
    labels = tuple(clean_labels(what, array.indexes[dim]) if dim in array.indexes else None for dim in array.dims)
    return replace(dataset, axes=names, modes=names, labels=labels)
