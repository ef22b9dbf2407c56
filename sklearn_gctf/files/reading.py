"""Read a file into a DataFrame."""

import os
import warnings
from collections.abc import Sequence

import pandas as pd

from sklearn_gctf.errors import InputWarning
from sklearn_gctf.files.formats import read_sheet
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.sheet import Sheet, StrayText


def read_table(
    path: str | os.PathLike[str],
    *,
    text: Sequence[str] | str = (),
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | None = None,
    header: int | Sequence[str] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    totals: str | None = None,
    quotes: str | None = None,
) -> pd.DataFrame:
    """Read a table as people save it, just as the command line does.

    The format, encoding, separator, header and decimal mark are found from the content. Titles, comments, blank rows,
    totals and footnotes are left out. Ids such as "007" and "NA" stay text. Where a file is ambiguous, an error or a
    warning names the line and the option that settles it.

    Parameters
    ----------
    path : path-like
        CSV and its kin, or JSON lines; Parquet, with the `parquet` extra; or xlsx, with `excel`. It may be compressed
        by gzip, bzip2 or xz, or be alone in a zip archive. "-" is standard input.
    text : list of str, optional
        Columns to keep as text, even if they look like numbers or dates.
    encoding : str, optional
        By default Unicode or, with a warning, Windows-1252.
    sep : str, optional
        By default a comma, semicolon, tab, bar or "::", or spaces between numbers.
    sheet : str, optional
        Needed if a workbook has tables on several.
    header : int or list of str, optional
        The header's line, from 1; or the names of the columns, for a file without one.
    decimal : {".", ","}, optional
        Needed if every number with a mark is like 1,234.
    dates : {"day-first", "month-first"}, optional
        Needed if every date is like 01/02/2024.
    totals : {"keep", "drop"}, optional
        What to do with rows called "Total". By default they go if they add up, or lack a field that all others have.
    quotes : {"csv", "plain"}, optional
        Whether quotation marks enclose fields, or are only text. Needed if they would join lines that look like rows.

    Returns
    -------
    DataFrame
        Columns of numbers, booleans, dates or text, with the rows numbered from 0. The ids of a wide matrix are its
        first column.
    """
    names = [text] if isinstance(text, str) else list(text)
    line_or_names = list(header) if isinstance(header, list | tuple) else header
    options = Options(encoding, sep, sheet, line_or_names, decimal, dates, totals, quotes, tuple(names))  # type: ignore[arg-type]
    table = read_sheet(os.fspath(path), options)
    as_text, doubts = set(map(table.column, names)), list(table.doubts)

    stored = table.as_stored([name for name in table.columns if name not in as_text])
    columns = {}
    for name in table.columns:
        if name not in stored:
            columns[name] = table.typed(name, "text") if name in as_text else _typed(table, name, doubts)
            table.forget(name)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    frame = pd.concat([pd.DataFrame(columns, stored.index, copy=False), stored], axis=1)
    in_order = frame if frame.columns.tolist() == table.columns else frame[table.columns]
    in_order.columns = pd.Index(table.columns)
    return in_order


def _typed(table: Sheet, name: str, doubts: list[InputWarning]) -> pd.Series:
    """Read a column as what most of it is. If that would lose something it stays text, and `doubts` says why."""
    kind = table.kind(name)
    if kind == "text" and (doubt := table.doubt_of_codes(name)):
        doubts.append(doubt)
    try:
        return table.typed(name, kind, f"; or for a column of codes, pass text={[name]}")
    except StrayText as error:
        remedy = f"{error.remedy} Until then, the column stays text."
        doubts.append(
            InputWarning(error.cause, remedy, dataset=error.dataset, column=name, row=error.row, option="text")
        )
        return table.typed(name, "text")
