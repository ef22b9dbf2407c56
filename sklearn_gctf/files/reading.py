"""Read a file into a DataFrame."""

import os
import warnings
from collections.abc import Sequence

import pandas as pd

from sklearn_gctf.errors import InputWarning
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
) -> pd.DataFrame:
    """Read a table as people save it, just as the command line does.

    The format, encoding, separator, header and decimal mark are found from the content. Titles, blank rows, totals and
    footnotes are left out. Ids such as "007" and "NA" stay text. Where a file is ambiguous, the error names the line
    and the option that settles it.

    Parameters
    ----------
    path : path-like
        CSV or TSV, perhaps compressed by gzip, bzip2 or xz; Parquet, with the `parquet` extra; or xlsx, with `excel`.
    text : list of str, optional
        Columns to keep as text, even if they look like numbers or dates.
    encoding : str, optional
        By default UTF-8, UTF-16 or Windows-1252.
    sep : str, optional
        By default a comma, semicolon, tab or bar.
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

    Returns
    -------
    DataFrame
        Columns of numbers, booleans, dates or text, with the rows numbered from 0. The ids of a wide matrix are its
        first column.
    """
    names = [text] if isinstance(text, str) else list(text)
    line_or_names = list(header) if isinstance(header, list | tuple) else header
    options = Options(encoding, sep, sheet, line_or_names, decimal, dates, totals, tuple(names))  # type: ignore[arg-type]
    table = Sheet.read(os.fspath(path), options)
    as_text, columns = set(map(table.column, names)), {}
    for name in table.columns:
        try:
            if table.is_typed and name not in as_text:
                columns[name] = table.frame[name]
            else:
                kind = "text" if name in as_text else table.kind(name)
                columns[name] = table.typed(name, kind, f"; or for a column of codes, pass text={[name]}")
        except StrayText as error:
            remedy = f"{error.remedy} Until then, the column stays text."
            warnings.warn(
                InputWarning(error.cause, remedy, dataset=error.dataset, column=name, row=error.row, option="text"),
                stacklevel=2,
            )
            columns[name] = table.typed(name, "text")
    return pd.DataFrame(columns).reset_index(drop=True)
