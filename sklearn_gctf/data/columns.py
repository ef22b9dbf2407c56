"""Read the id and value columns of a long table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array
from sklearn_gctf.data import frames
from sklearn_gctf.data.labels import clean_labels, warn_if_total

DUPLICATES = ("error", "sum", "mean", "max", "last")


def take_columns(what: str, frame: Any, columns: Sequence[Any]) -> pd.DataFrame:
    """Return some columns of a frame; a named level of the index counts as a column."""
    table = frames.to_pandas(frame, columns)
    taken = {}
    for column in columns:
        if column in table.columns:
            taken[column] = table[column]
            if taken[column].ndim > 1:
                raise ValueError(f'{what} has several columns named "{column}". Rename or drop all but one.')
        elif column in table.index.names:
            taken[column] = pd.Series(table.index.get_level_values(column), table.index)
        else:
            raise ValueError(f'{what} has no column "{column}". {choices(column, map(str, frame.columns))}')
    return pd.DataFrame({column: series.array for column, series in taken.items()}, table.index, copy=False)


def encode_ids(what: str, column: pd.Series) -> tuple[Array, pd.Index]:
    """Return each row's position among the distinct ids of a column (-1 if blank), and those ids."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise ValueError(
            f'{what}: column "{column.name}" holds lists or the like. Give each id a row, with frame.explode().'
        ) from error
    if distinct.dtype.kind not in "biufMm":
        blank = np.array([isinstance(label, str) and not label.strip() for label in distinct.tolist()], bool)
        if blank.any():
            codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
            distinct = distinct[~blank]
    return codes, clean_labels(f'{what}: column "{column.name}"', distinct)


def check_ids(what: str, column: pd.Series, missing: Array) -> None:
    """Refuse rows that lack an id."""
    if missing.any():
        raise ValueError(
            f'{what}: column "{column.name}" has no id in row {column.index[missing.argmax()]} '
            f"({missing.sum():,} such rows). Fill or drop them. If an id is spelt NA or null, read the file "
            "with keep_default_na=False."
        )


def read_rows(what: str, frame: Any, columns: Sequence[Any], value: Any) -> tuple[list[Array], list[pd.Index], Array]:
    """Return the codes and distinct ids of each id column, and the values, without wholly empty rows."""
    table = take_columns(what, frame, [*columns, *([] if value is None else [value])])
    encoded = [encode_ids(what, table[column]) for column in columns]
    empty = np.logical_and.reduce([codes < 0 for codes, _ in encoded])
    if value is not None and empty.any():
        empty[empty] = [pd.isna(entry) or not str(entry).strip() for entry in table[value][empty]]
    for column, (codes, _) in zip(columns, encoded, strict=True):
        check_ids(what, table[column], (codes < 0) & ~empty)
    kept = ~empty if empty.any() else slice(None)
    if value is None:
        values = np.ones(np.count_nonzero(~empty))
    else:
        remedy = 'Convert it first, for example with pandas.read_csv(..., decimal=",") or pandas.to_numeric.'
        values = np.array(frames.numbers_of(what, table[value].iloc[kept], remedy))
    encoded = [(codes[kept], ids) for codes, ids in encoded]
    warn_if_total(what, "row", [label for codes, ids in encoded for label in ids.take(codes[-1:])])
    return [codes for codes, _ in encoded], [ids for _, ids in encoded], values
