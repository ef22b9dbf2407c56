"""Read Excel workbooks."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._extras import require
from sklearn_gctf._forks import ForkSafeLock
from sklearn_gctf._text import choices, quoted
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.grid import Grid, GridBuilder, Merge, check_shape, check_size
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.text import text_of

_TOP = 200  # rows that show whether a sheet has a table
_ZERO_PADDED = re.compile("00+")
# openpyxl has already turned an escaped underscore into a plain one, so any other escape may be the user's own text.
_ESCAPED_CONTROL = re.compile("_x(00[01][0-9A-Fa-f]|005F)_")
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
# The filters belong to the process. Of two threads that changed them at once, one would leave its filter behind.
_filtering = ForkSafeLock()

Row = list[str | float]


def read_workbook(path: str, content: bytes, options: Options) -> Grid:
    """Read one sheet. Numbers stay numbers, and any other cell becomes the text that stands for its value."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(path, sum(member.file_size for member in archive.infolist()), "MAX_FILE_BYTES", "bytes once unpacked")
    openpyxl = require("openpyxl", "excel", f"Reading {path}")
    with _filtering, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which hold no data
        reader = openpyxl.reader.excel.ExcelReader(io.BytesIO(content), read_only=True)
        reader.read()
        calculated = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        name = _chosen_sheet(path, reader.wb, options)
        rows, width = [], 0
        for row in _rows(reader.wb[name], calculated[name]):
            rows.append(row)
            width = max(width, len(row))
            check_shape(path, len(rows), width)

    # The fast mode of openpyxl passes over the merged ranges.
    member = next(link.target for sheet, link in reader.parser.find_sheets() if sheet.name == name)
    ranges = [openpyxl.utils.range_boundaries(cells.decode()) for cells in _MERGED_RANGE.findall(archive.read(member))]
    merges = _fill_down(rows, ranges)
    builder = GridBuilder(np.arange(1, len(rows) + 1, dtype=np.int64), width)
    builder.add_rows(np.arange(len(rows), dtype=np.int64), rows)
    notes = [f"sheet {quoted([name])}"] if len(reader.wb.worksheets) > 1 else []
    return replace(builder.finish(), merges=merges, notes=notes)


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


def _rows(as_typed: Any, as_calculated: Any) -> Iterator[Row]:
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
        values = list(map(_value, row))
        while values and values[-1] == "":
            values.pop()
        yield values


def _value(cell: Any) -> str | float:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "f" and not isinstance(value, str):  # an array formula is an object
        return getattr(value, "text", None) or "=TABLE()"
    text = text_of(value)
    if cell.data_type != "n":
        return _ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), text)
    if text.isdigit() and _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    is_long_id = len(text) > 15 and text.lstrip("-").isdigit()
    return text if is_long_id else float(value)


def _fill_down(rows: list[Row], ranges: list[tuple[int, int, int, int]]) -> list[Merge]:
    """Give each row of a merged range the value of its first cell, and list the ranges that span columns too."""
    merges = []
    for left, top, right, bottom in ranges:  # all from 1
        if top > len(rows) or left > len(rows[top - 1]):
            continue
        for place in range(top - 1, min(bottom, len(rows))):
            row = rows[place]
            if not row:
                continue
            row += [""] * (left - len(row))
            row[left - 1] = rows[top - 1][left - 1]
            if right > left:
                merges.append(Merge(place, left - 1, right - 1))
    return merges
