"""The one path by which any library's frame or column becomes pandas'."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf.data.read.arrays import comes_from
from sklearn_gctf.errors import InputError


def _foreign(value: Any) -> Any:
    """Wrap a frame or column of Polars, Arrow or the like; return None for anything else."""
    if isinstance(value, pd.DataFrame) or type(value).__module__ == "builtins":
        return None
    if comes_from(value, "numpy", "scipy", "pandas", "dask", "sklearn_gctf"):
        return None
    if comes_from(value, "pyarrow"):
        with delaying_forks():
            import pyarrow

        if isinstance(value, pyarrow.RecordBatch):
            value = pyarrow.Table.from_batches([value])
        elif isinstance(value, pyarrow.Array):
            value = pyarrow.chunked_array([value])
    with delaying_forks():  # Narwhals imports its adapters as it needs them
        wrapped = nw.from_native(value, pass_through=True, allow_series=True)
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.LazyFrame | nw.Series) else None


def _is_dask_frame(value: Any) -> bool:
    return (
        not isinstance(value, pd.DataFrame)
        and comes_from(value, "dask")
        and hasattr(type(value), "columns")
        and value.ndim == 2
    )


def is_frame(value: Any) -> bool:
    """Tell whether an object is a frame, eager or lazy."""
    is_foreign = isinstance(_foreign(value), nw.DataFrame | nw.LazyFrame)
    return is_foreign or isinstance(value, pd.DataFrame) or _is_dask_frame(value)


def is_column(value: Any) -> bool:
    """Tell whether an object is a Series, or an Arrow array."""
    return isinstance(value, pd.Series) or isinstance(_foreign(value), nw.Series)


def without_rows(dask_frame: Any) -> pd.DataFrame:
    """Return the columns and the index of a Dask frame, as an empty pandas one."""
    with delaying_forks():
        from dask.dataframe.utils import make_meta

    return make_meta(dask_frame)


def column_names(frame: Any) -> list[Any]:
    """List a frame's columns, and the named levels of its index, without computing it."""
    if (foreign := _foreign(frame)) is not None:
        return foreign.collect_schema().names()
    frame = without_rows(frame) if _is_dask_frame(frame) else frame
    return [*(name for name in frame.index.names if name is not None), *frame.columns]


def to_pandas(value: Any, columns: Sequence[Any] | None = None) -> Any:
    """Return a frame or column as pandas', with at least the wanted columns; anything else, as it is.

    A lazy frame is computed once, here: another time it might give its rows in another order.
    """
    if _is_dask_frame(value):
        return value[[name for name in value.columns if columns is None or name in columns]].compute()
    if (foreign := _foreign(value)) is None:
        return value
    if isinstance(foreign, nw.Series):
        return _pandas_column(foreign)
    frame = foreign.select(*(nw.nth(n) for n, name in enumerate(column_names(value)) if not columns or name in columns))
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return pd.DataFrame({name: _pandas_column(frame.get_column(name)) for name in frame.columns}, copy=False)


def _pandas_column(column: Any) -> pd.Series:
    # Polars' own to_pandas needs pyarrow. Through NumPy, integers with nulls would become floats; through Python's
    # objects, times would lose their nanoseconds.
    dtype = column.dtype
    if dtype in (nw.Datetime, nw.Duration):
        times, zone = pd.Series(column.to_numpy()), getattr(dtype, "time_zone", None)
        return times if zone is None else times.dt.tz_localize("UTC").dt.tz_convert(zone)
    if dtype.is_float() or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128) and not column.null_count()):
        return pd.Series(column.to_numpy(), copy=False)
    converted = pd.Series(column.to_list(), dtype=object)
    if dtype == nw.Time and converted.nunique(dropna=False) < column.n_unique():
        raise InputError(
            f'Column "{column.name}" has times of day less than a microsecond apart.',
            "Cast it to integers.",
            column=column.name,
        )
    return converted
