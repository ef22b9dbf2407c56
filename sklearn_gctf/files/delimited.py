"""Read CSV and its kin. pandas parses the rows of the usual width, and the `csv` module the few others."""

import io
import itertools
import re
from collections.abc import Iterator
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
from sklearn_gctf.files.survey import Survey, survey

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
        n_lines = text.count_lines()
        n_cells = min(n_lines * width, 2 * text.content.count(sep[0].encode()))  # some lines may be parts of a field
        check_size(text.path, max(n_lines, n_cells), "MAX_FILE_CELLS", "cells")


def _with_stand_in(text: Text, sep: str) -> Text:
    if clash := text.find(re.compile(STAND_IN)):
        raise InputError(
            f"{text.path}, line {clash[0]}: it has the control character U+001F beside the separator {sep!r}.",
            "Remove that character.",
            dataset=text.path,
            row=clash[0],
        )
    return text.replaced(sep, STAND_IN)


def _cells(text: Text, rows: Survey) -> Grid:
    widths, dialect = rows.widths, rows.dialect
    usual_width = int(np.bincount(widths, widths, minlength=1).argmax())
    is_usual = widths == usual_width
    parsing = _how_to_parse_numbers(text, rows) if usual_width >= _WIDE else None
    if parsing:
        is_usual[:_TOP_ROWS] = False

    builder = GridBuilder(rows.starts[:-1] + 1, int(widths.max(initial=0)))
    for numbered, lines in _batches(text, rows, max(_CELLS_AT_ONCE // max(usual_width, 1), _FEWEST_ROWS_AT_ONCE)):
        usual = is_usual[numbered]
        if not usual.all():
            by_line = np.repeat(usual, np.diff(rows.starts[numbered[0] : numbered[-1] + 2]))
            builder.add_rows(numbered[~usual], list(dialect.parse(itertools.compress(lines, ~by_line))))
            lines = list(itertools.compress(lines, by_line))
        if lines:
            builder.add_frame(numbered[usual], _parse(lines, dialect, usual_width, parsing))
    return replace(builder.finish(), mark=parsing.mark if parsing else None)


def _batches(text: Text, rows: Survey, n_at_once: int) -> Iterator[tuple[Array, list[str]]]:
    """Yield the numbers of some rows, and their lines."""
    stream = itertools.islice(text.open(), int(rows.starts[0]), None)
    for first in range(0, len(rows.widths), n_at_once):
        end = min(first + n_at_once, len(rows.widths))
        n_lines = int(rows.starts[end] - rows.starts[first])
        yield np.arange(first, end, dtype=np.int64), list(itertools.islice(stream, n_lines))


def _parse(lines: list[str], dialect: Dialect, width: int, parsing: _Numbers | None) -> pd.DataFrame:
    # pandas makes numbers of a column that has nothing else, even as categories. A first row of words keeps it text.
    first_row = [_WORD] * width
    if parsing:
        first_row = [_WORD if place in parsing.text_columns else "0" for place in range(width)]
        types = {"decimal": parsing.mark, "na_values": [""], **_EXACT_FLOATS}
    else:
        types = {"dtype": object if width >= _WIDE else "category", "na_filter": False}
    content = io.BytesIO("".join([dialect.sep.join(first_row), "\n", *lines]).encode())
    lines.clear()
    frame = pd.read_csv(
        content,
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
    _, lines = next(_batches(text, rows, _TOP_ROWS))
    top = list(rows.dialect.parse(lines))
    marks = {options.decimal} if options.decimal else numbers.marks_in(cell for row in top for cell in row[:500])
    if not marks and sep != ";":
        marks = {"."}
    code = re.compile(rf'{re.escape(sep)}[-+ "]*(?:0\d|\d{{16}})\d*(?:[.,]\d*)?(?![-/:\w])')
    if options.is_all_text or len(marks) != 1 or marks == {sep} or text.find(code):
        return None
    expected = set(map(bare, options.expected))
    named = {place for row in top for place, cell in enumerate(row) if bare(cell) in expected} if expected else set()
    return _Numbers(marks.pop(), {*range(_ID_COLUMNS), *named})
