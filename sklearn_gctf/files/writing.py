"""Write results, so that they open safely in a spreadsheet and read back the same."""

import gzip
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from sklearn_gctf._extras import require
from sklearn_gctf._files import replacing
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.text import inert, text_of

_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}
_UNWRITTEN = {".xls", ".ods", ".json", ".jsonl", ".zip", ".bz2", ".xz", ".html", ".npz"}
_ROWS_AT_ONCE = 2**16
_NEEDS_QUOTES = re.compile('[,;\t\r\n"]')
_MOST_ROWS, _MOST_CHARACTERS = 2**20 - 1, 32_767  # of a sheet below its header, and of a cell
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# XML would turn a carriage return into a line feed, and a spreadsheet would decode text such as "_x000D_".
_NEEDS_ESCAPE = re.compile("\r|_(?=x[0-9A-Fa-f]{4}_)")


def check_format(path: str) -> None:
    """Refuse a file that cannot be written, before there is any work to lose."""
    suffix = Path(path).suffix.lower()
    if suffix in _UNWRITTEN:
        raise InputError(
            f"{path}: results are not written as {suffix}.",
            "End the name in .csv, .tsv, .csv.gz, .xlsx or .parquet.",
            dataset=path,
        )
    if suffix in _EXTRAS:
        require(*_EXTRAS[suffix], f"Writing {path}")


def write_table(frame: pd.DataFrame, path: str) -> None:
    """Write a file atomically, in the format that its name ends in; by default, CSV."""
    name = Path(path).name.lower()
    sep = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
    with replacing(Path(path).expanduser()) as stream:
        if name.endswith(".xlsx"):
            _write_workbook(frame, stream, path)
        elif name.endswith(".parquet"):
            mixed = {column: frame[column].map(text_of) for column in frame if frame[column].dtype == object}
            frame.assign(**mixed).to_parquet(stream, index=False)
        elif name.endswith(".gz"):
            with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
                write_delimited(frame, packed, sep)
        else:
            write_delimited(frame, stream, sep)


def write_delimited(frame: pd.DataFrame, stream: Any, sep: str = ",") -> None:
    """Write UTF-8 text."""
    columns = [_fields(frame.iloc[:, n]) for n in range(frame.shape[1])]
    stream.write((sep.join(_field(str(name)) for name in frame.columns) + "\n").encode())
    for top in range(0, len(frame), _ROWS_AT_ONCE):
        rows = zip(*(column[top : top + _ROWS_AT_ONCE] for column in columns), strict=True)
        stream.write(("\n".join(map(sep.join, rows)) + "\n").encode())


def _fields(column: pd.Series) -> Any:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([_field(text_of(value)) for value in distinct], object)[codes]


def _field(text: str) -> str:
    """Quote every separator that a spreadsheet may be set to, so that none starts a cell inside our text."""
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _write_workbook(frame: pd.DataFrame, stream: BinaryIO, path: str) -> None:
    """Write a table in which all text has the type of text, so that it keeps its zeros and is never run."""
    openpyxl = require("openpyxl", "excel", f"Writing {path}")
    if len(frame) > _MOST_ROWS:
        raise InputError(
            f"{path} would have {len(frame):,} rows, and a sheet holds {_MOST_ROWS:,}.",
            "Write CSV or Parquet.",
            dataset=path,
        )
    rows = [list(frame.columns), *frame.to_numpy(object).tolist()]
    for text in (value for row in rows for value in row if isinstance(value, str)):
        if _NOT_XML.search(text) or len(text) > _MOST_CHARACTERS:
            raise InputError(
                f"{path} cannot hold the text {text!r:.80}, which Excel forbids.", "Write CSV or Parquet.", dataset=path
            )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell_of(value: Any) -> Any:
        if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):  # Excel keeps 15 digits
            return value
        text = _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text_of(value))
        cell = openpyxl.cell.WriteOnlyCell(sheet, inert(text) if text[:1] == "'" else text)
        cell.data_type, cell.number_format = "s", "@"
        return cell

    for row in rows:
        sheet.append(list(map(cell_of, row)))
    book.save(stream)
