"""Read CSV and its kin. pandas parses the rows of the usual width, and the `csv` module the few others."""

import io
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files import numbers
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.dialect import SEPARATORS, STAND_IN, Dialect, comments_above, find_separator
from sklearn_gctf.files.grid import Grid, GridBuilder, check_size
from sklearn_gctf.files.names import bare
from sklearn_gctf.files.survey import Survey, parse_rows, survey

_WIDE = 32  # from this many columns, a string for each number would cost too much
_TOP_ROWS, _ID_COLUMNS = 12, 2  # of such a file, which are kept as text all the same
_WORD = "\N{GREEK SMALL LETTER ALPHA}"  # no number, and no separator that the parser takes
_CELLS_AT_ONCE, _FEWEST_ROWS_AT_ONCE = 2**20, 400
# Before 3.1, pandas gets the last digit of a float wrong unless it is asked not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}


class _Numbers(NamedTuple):
    """How the numbers of a wide file are parsed."""

    mark: str
    text_columns: set[int]


def read_delimited(text: Text) -> Grid:
    """Split a text file into cells."""
    notes, doubts = text.notes(), text.doubts()
    comments = comments_above(text)
    sep, width = find_separator(text, len(comments))
    if sep != ",":
        notes.append(f"separated by {SEPARATORS.get(sep, repr(sep))}")
    _check_size_roughly(text, sep, width)

    is_parsable = len(sep) == 1 and sep.isascii()
    if not is_parsable:
        text = _with_stand_in(text, sep)
    rows = survey(text, sep if is_parsable else STAND_IN, len(comments))
    grid = _cells(text, rows)
    if not is_parsable:
        grid = replace(grid, texts=np.array([cell.replace(STAND_IN, sep) for cell in grid.texts], object))
    return replace(grid, widths=rows.widths, sep=sep, comments=comments, notes=notes, doubts=doubts)


def _check_size_roughly(text: Text, sep: str, width: int) -> None:
    """Refuse a file that is plainly too large, before its lines are visited."""
    if len(text.content) > limits.MAX_FILE_CELLS:
        n_lines = max(text.content.count(b"\n"), text.content.count(b"\r"))
        n_cells = min(n_lines * width, 2 * text.content.count(sep.encode()))  # some lines may be parts of a field
        check_size(text.path, max(n_lines, n_cells), "MAX_FILE_CELLS", "cells")


def _with_stand_in(text: Text, sep: str) -> Text:
    if (place := text.content.find(STAND_IN.encode())) >= 0:
        raise InputError(
            f"{text.path}, line {text.line_at(place)}: it has the control character U+001F beside the separator {sep}.",
            "Remove that character.",
            dataset=text.path,
            row=text.line_at(place),
        )
    return replace(text, content=text.content.replace(sep.encode(), STAND_IN.encode()))


def _cells(text: Text, rows: Survey) -> Grid:
    usual_width = int(np.bincount(rows.widths, rows.widths, minlength=2).argmax())
    is_usual = rows.widths == usual_width
    parsing = _how_to_parse_numbers(text, rows) if usual_width >= _WIDE else None
    if parsing:
        is_usual[:_TOP_ROWS] = False
    n_at_once = max(_CELLS_AT_ONCE // max(usual_width, 1), _FEWEST_ROWS_AT_ONCE)

    builder = GridBuilder(rows.lines[:-1], int(rows.widths.max(initial=0)))
    for batch in _batches(np.flatnonzero(~is_usual), n_at_once):
        builder.add_rows(batch, parse_rows(text, rows, batch))
    for batch in _batches(np.flatnonzero(is_usual), n_at_once):
        builder.add_frame(batch, _parse(_runs(text, rows, batch), rows.dialect, usual_width, parsing))
    return replace(builder.finish(), mark=parsing.mark if parsing else None)


def _batches(numbers: Array, size: int) -> list[Array]:
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]


def _runs(text: Text, rows: Survey, numbers: Array) -> list[memoryview]:
    """Return the bytes of some rows, a piece for each unbroken run of them."""
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    starts = rows.offsets[numbers[np.append(0, breaks + 1)]]
    ends = rows.offsets[numbers[np.append(breaks, -1)] + 1]
    content = memoryview(text.content)
    return [content[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _parse(runs: list[memoryview], dialect: Dialect, width: int, parsing: _Numbers | None) -> pd.DataFrame:
    # pandas makes numbers of a column that has nothing else, even as categories. A first row of words keeps it text.
    first_row = [_WORD] * width
    if parsing:
        first_row = [_WORD if place in parsing.text_columns else "0" for place in range(width)]
        types = {"decimal": parsing.mark, "na_values": [""], **_EXACT_FLOATS}
    else:
        types = {"dtype": object if width >= _WIDE else "category", "na_filter": False}
    frame = pd.read_csv(
        io.BytesIO(b"".join([dialect.sep.join(first_row).encode(), b"\n", *runs])),
        sep=dialect.sep,
        quoting=dialect.quoting,
        header=None,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        low_memory=False,
        **types,
    )
    return frame.iloc[1:]


def _how_to_parse_numbers(text: Text, rows: Survey) -> _Numbers | None:
    """Return None if parsing could change a cell: where the decimal mark is unclear, or a code would lose digits."""
    options, sep = text.options, rows.dialect.sep
    top = parse_rows(text, rows, np.arange(min(_TOP_ROWS, len(rows.widths)), dtype=np.int64))
    marks = {options.decimal} if options.decimal else numbers.marks_in(cell for row in top for cell in row[:500])
    if not marks and sep != ";":
        marks = {"."}
    if options.is_all_text or len(marks) != 1 or marks == {sep} or _has_codes(text, sep):
        return None
    expected = set(map(bare, options.expected))
    named = {place for row in top for place, cell in enumerate(row) if bare(cell) in expected} if expected else set()
    return _Numbers(marks.pop(), {*range(_ID_COLUMNS), *named})


def _has_codes(text: Text, sep: str) -> bool:
    """Tell whether a field past the first has a leading zero, or too many digits for a float."""
    code = re.escape(sep.encode()) + rb'[-+ "]*(?:0\d|\d{16})\d*(?:[.,]\d*)?(?![-/:\w])'
    return bool(re.search(code, text.content))
