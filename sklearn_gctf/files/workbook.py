"""Read and write Excel workbooks."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import pandas as pd

from sklearn_gctf._extras import require
from sklearn_gctf._forks import ForkSafeLock
from sklearn_gctf._text import choices, quoted
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.grid import Grid, check_size, gather
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.text import inert, text_of

MOST_ROWS = 2**20 - 1
"""Of a sheet, below its header."""
_MOST_CHARACTERS, _TOP = 32_767, 200
_ZERO_PADDED = re.compile("00+")
# The filters belong to the process. Of two threads that changed them at once, one would leave its filter behind.
_filtering = ForkSafeLock()


def read_workbook(path: str, content: bytes, options: Options) -> Grid:
    """Read one sheet, with each cell as the text that stands for its value."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "[Content_Types].xml" not in archive.namelist() or not any("workbook" in n for n in archive.namelist()):
            raise InputError(
                f"{path} is a zip archive, but no xlsx workbook.", "Unpack it, or save it as xlsx or CSV.", dataset=path
            )
        check_size(
            path, sum(member.file_size for member in archive.infolist()), "MAX_FILE_BYTES", "bytes once unpacked"
        )
    openpyxl = require("openpyxl", "excel", f"Reading {path}")
    with _filtering, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which hold no data
        books = [
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=as_calculated)
            for as_calculated in (False, True)
        ]
        name = _chosen_sheet(path, books[0], options)
        cells, lines, _ = gather(path, _rows(*(book[name] for book in books)))
    notes = [f"sheet {quoted([name])}"] if len(books[0].worksheets) > 1 else []
    return Grid(cells, lines, None, notes)


def _chosen_sheet(path: str, book: Any, options: Options) -> str:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise InputError(
                f"{path} has no sheet {quoted([options.sheet])}.", choices(options.sheet, sheets), dataset=path
            )
        return options.sheet
    widths = {name: _width(sheet) for name, sheet in sheets.items() if sheet.sheet_state == "visible"}
    used = [name for name in widths if widths[name] > 1] or [name for name in widths if widths[name]]  # notes have one
    if len(used) > 1:
        raise InputError(
            f"{path} has the sheets {quoted(used)}.",
            f"Choose one, as in {options.spell('sheet', used[0])}.",
            dataset=path,
            option="sheet",
        )
    return str((used or list(sheets))[0])


def _width(sheet: Any) -> int:
    sheet.reset_dimensions()
    return max((len(row) - row.count(None) for row in itertools.islice(sheet.values, _TOP)), default=0)


def _rows(as_typed: Any, as_calculated: Any) -> Iterator[tuple[int, list[str]]]:
    as_typed.reset_dimensions()  # some programs state the wrong size
    as_calculated.reset_dimensions()
    calculated, n_read = as_calculated.iter_rows(), 0
    for line, row in enumerate(as_typed.iter_rows(), 1):
        if any(cell.data_type == "f" for cell in row):
            results, n_read = next(itertools.islice(calculated, line - n_read - 1, None)), line
            # A formula that no spreadsheet has calculated is most likely text that starts with "=".
            row = [
                typed if result.value is None and result.data_type == "n" else result
                for typed, result in zip(row, results, strict=True)
            ]
        texts = list(map(_text, row))
        while texts and not texts[-1]:
            texts.pop()
        yield line, texts


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    text = text_of(cell.value)
    is_padded = cell.data_type == "n" and text.isdigit() and _ZERO_PADDED.fullmatch(cell.number_format or "")
    return text.zfill(len(cell.number_format)) if is_padded else text


def write_workbook(frame: pd.DataFrame, stream: BinaryIO, path: str) -> None:
    """Write a table in which all text has the type of text, so that it keeps its zeros and is never run."""
    openpyxl = require("openpyxl", "excel", f"Writing {path}")
    illegal = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE
    if len(frame) > MOST_ROWS:
        raise InputError(
            f"{path} would have {len(frame):,} rows, and a sheet holds {MOST_ROWS:,}.",
            "Write CSV or Parquet.",
            dataset=path,
        )
    rows = [list(frame.columns), *frame.to_numpy(object).tolist()]
    for text in (value for row in rows for value in row if isinstance(value, str)):
        if illegal.search(text) or len(text) > _MOST_CHARACTERS:
            raise InputError(
                f"{path} cannot hold the text {text!r:.80}, which Excel forbids.", "Write CSV or Parquet.", dataset=path
            )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell_of(value: Any) -> Any:
        if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):  # Excel keeps 15 digits
            return value
        text = text_of(value)
        cell = openpyxl.cell.WriteOnlyCell(sheet, inert(text) if text[:1] == "'" else text)
        cell.data_type, cell.number_format = "s", "@"
        return cell

    for row in rows:
        sheet.append(list(map(cell_of, row)))
    book.save(stream)
