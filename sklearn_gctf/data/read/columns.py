"""Read the id and value columns of a long table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels.ids import clean_labels, is_blank
from sklearn_gctf.data.read import tabular, totals
from sklearn_gctf.data.read.times import read_times
from sklearn_gctf.errors import InputError, InputWarning, Subject

DUPLICATES = ("error", "sum", "mean", "max", "last")


class Rows(NamedTuple):
    """The rows of a long table that are not blank."""

    codes: list[Array]  # for each id column, each row's position in its `ids`
    ids: list[pd.Index]
    values: Array
    doubt: InputWarning | None  # a warning for whoever asked, who may be in another process
    weights: Array | None = None
    times: Array | None = None
    clock: str | None = None


def check_columns(subject: Subject, frame: Any, columns: Sequence[Any]) -> None:
    """Refuse a frame that lacks a column, without computing it. A named level of the index counts as one."""
    present = tabular.column_names(frame)
    for column in columns:
        if column not in present:
            raise InputError(
                f'{subject} has no column "{column}".', choices(column, map(str, present)), about=subject, column=column
            )


def take_columns(subject: Subject, frame: Any, columns: Sequence[Any]) -> pd.DataFrame:
    """Return some columns of any frame."""
    check_columns(subject, frame, columns)
    table, taken = tabular.to_pandas(frame, columns), {}
    if table.columns.tolist() == list(columns) and table.columns.is_unique:
        return table
    for column in columns:
        taken[column] = table[column] if column in table.columns else table.index.get_level_values(column)
        if taken[column].ndim > 1:
            raise InputError(
                f'{subject} has several columns named "{column}".', "Rename or drop all but one.", about=subject
            )
    return pd.DataFrame({column: series.array for column, series in taken.items()}, table.index, copy=False)


def _encode_column(subject: Subject, column: pd.Series) -> tuple[Array, pd.Index]:
    """Return each row's position among the distinct ids of a column (-1 if blank), and those ids."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f'{subject}: column "{column.name}" holds lists or the like.',
            in_python="Give each id a row, with frame.explode().",
            about=subject,
            column=column.name,
        ) from error
    if distinct.dtype.kind not in "biufMm":
        blank = np.array(list(map(is_blank, distinct.tolist())), bool)
        if blank.any():
            # Number the other ids again. The appended -1 is what a code of -1 finds.
            codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
            distinct = distinct[~blank]
    return codes, clean_labels(subject.in_column(column.name), distinct)


def _check_ids(subject: Subject, column: pd.Series, missing: Array) -> None:
    """Refuse rows that lack an id."""
    if missing.any():
        raise InputError(
            f'{subject}: column "{column.name}" has no id in row {column.index[missing.argmax()]} ({missing.sum():,} '
            "such rows).",
            "Fill or drop them.",
            in_python="If an id is spelt NA or null, read the file with keep_default_na=False.",
            about=subject,
            column=column.name,
            row=column.index[missing.argmax()],
        )


def encode_ids(
    subject: Subject, table: pd.DataFrame, columns: Sequence[Any]
) -> tuple[list[Array], list[pd.Index], Any]:
    """Return the codes and distinct ids of each id column, without the blank rows, and what selects those kept."""
    encoded = [_encode_column(subject, table[column]) for column in columns]
    blank = np.logical_and.reduce([codes < 0 for codes, _ in encoded])
    for other in (name for name in table.columns if name not in columns and blank.any()):
        blank[blank] = list(map(is_blank, table[other][blank]))
    for column, (codes, _) in zip(columns, encoded, strict=True):
        _check_ids(subject, table[column], (codes < 0) & ~blank)
    kept = ~blank if blank.any() else slice(None)
    return [codes[kept] for codes, _ in encoded], [ids for _, ids in encoded], kept


def read_rows(
    subject: Subject, frame: Any, columns: Sequence[Any], value: Any, weight: Any = None, time: Any = None
) -> Rows:
    """Read the id columns and the values; without a column of values, each row is a 1."""
    table = take_columns(subject, frame, [*columns, *(name for name in (value, weight, time) if name is not None)])
    codes, ids, kept = encode_ids(subject, table, columns)
    remedy = 'Convert it first, for example with pandas.read_csv(..., decimal=",") or pandas.to_numeric.'
    values, weights = (
        None if name is None else np.array(numbers_of(subject, table[name].iloc[kept], remedy))
        for name in (value, weight)
    )
    rows = Rows(
        codes, ids, np.ones(len(codes[0])) if values is None else values, totals.in_long(subject, codes, ids, values)
    )
    if time is not None:
        times, clock = read_times(subject, table[time].iloc[kept])
        rows = rows._replace(times=times, clock=clock)
    if weights is None:
        return rows
    check_weights(subject.in_column(weight), weights[~np.isnan(rows.values)])
    return rows._replace(weights=weights.astype(np.float64))


def check_weights(subject: Subject, weights: Array) -> None:
    """Refuse cell weights that are not finite numbers >= 0."""
    if (wrong := weights[~((weights >= 0) & (weights < np.inf))]).size:
        raise InputError(
            f"{subject} holds {wrong[0]}, and {wrong.size:,} such weights in all.",
            "A weight is a finite number >= 0: 1 counts a cell once, and 0 leaves it out.",
            about=subject,
        )


def numbers_of(subject: Subject, column: pd.Series, remedy: str) -> Array:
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
        raise InputError(
            f'{subject}: column "{column.name}" holds {values[row]!r} in row {column.index[row]}, which is '
            f"{'text' if isinstance(values[row], str) else type(values[row]).__name__}, not a number.",
            remedy,
            about=subject,
            column=column.name,
            row=column.index[row],
        )
    return values.astype(np.float64)
