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
from sklearn_gctf.files.grid import Block, Grid, GridBuilder, check_size
from sklearn_gctf.files.names import bare, is_called_id
from sklearn_gctf.files.survey import Survey, parse_rows, survey
from sklearn_gctf.jit.threads import map_in_order, thread_count

_WIDE = 32  # from this many columns, a string for each number would cost too much
_TOP_ROWS, _MOST_TOP_ROWS, _ID_COLUMNS = 6, 60, 2  # of such a file, which are kept as text all the same
_SAMPLED_COLUMNS, _LEAST_SHARE_OF_NUMBERS = 100, 0.8
_WORD = "\N{GREEK SMALL LETTER ALPHA}"  # no number, and no separator that the parser takes
_CELLS_AT_ONCE, _FEWEST_ROWS_AT_ONCE, _MOST_THREADS = 2**19, 700, 4
_PIECE = 2**18  # bytes
_MOST_EXACT = 1e15  # past which a float loses digits of an id
_PADDED = re.compile(rb"0\d+(?![-/:\w])")  # but not the start of a date or a time
# Before 3.1, pandas gets the last digit of a float wrong unless it is asked not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}


class _Numbers(NamedTuple):
    """How the numbers of a wide file are parsed."""

    mark: str
    n_top_rows: int  # which stay text, since the header is among them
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
    parsing = _how_to_parse_numbers(text, rows, usual_width)
    if parsing:
        is_usual[: parsing.n_top_rows] = False
    n_at_once = max(_CELLS_AT_ONCE // max(usual_width, 1), _FEWEST_ROWS_AT_ONCE)

    builder = GridBuilder(rows.lines[:-1], int(rows.widths.max(initial=0)))
    for batch in _batches(np.flatnonzero(~is_usual), n_at_once):
        builder.add_rows(batch, parse_rows(text, rows, batch))

    def parse(batch: Array) -> Block:
        content = _bytes_of(text, rows, batch)
        block = _parse(content, rows.dialect, usual_width, parsing)
        if ((block.numbers >= _MOST_EXACT) | (block.numbers <= -_MOST_EXACT)).any():
            return _parse(content, rows.dialect, usual_width, None)
        return block

    # In a wide file the time goes to pandas's work on each column, which holds the GIL.
    n_threads = 1 if parsing else min(thread_count(text.options.n_threads), _MOST_THREADS)
    batches = _batches(np.flatnonzero(is_usual), n_at_once)
    for start in range(0, len(batches), n_threads):
        together = batches[start : start + n_threads]
        for batch, block in zip(together, map_in_order(parse, together, n_threads), strict=True):
            builder.add_block(batch, block)
    return replace(builder.finish(), mark=parsing.mark if parsing else None)


def _batches(numbers: Array, size: int) -> list[Array]:
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]


def _bytes_of(text: Text, rows: Survey, numbers: Array) -> bytearray:
    """Return some rows, copied an unbroken run at a time."""
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    starts = rows.offsets[numbers[np.append(0, breaks + 1)]]
    ends = rows.offsets[numbers[np.append(breaks, -1)] + 1]
    content = memoryview(text.content)
    joined = bytearray().join(content[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True))
    # A carriage return alone would join a blank line after it, and pandas misreads a space there.
    last_bytes = np.cumsum(rows.offsets[numbers + 1] - rows.offsets[numbers]) - 1
    signs = np.frombuffer(joined, np.uint8)
    signs[last_bytes[signs[last_bytes] == ord("\r")]] = ord("\n")
    return joined


def _parse(content: bytearray, dialect: Dialect, width: int, parsing: _Numbers | None) -> Block:
    # A first row of words keeps a column text. That is faster than any `dtype`, and categories would become numbers.
    first_row = ["0" if parsing and place not in parsing.text_columns else _WORD for place in range(width)]
    of_numbers = {"decimal": parsing.mark, "na_values": [""], **_EXACT_FLOATS} if parsing else {"na_filter": False}
    frame = pd.read_csv(
        io.BytesIO(b"".join([dialect.sep.join(first_row).encode(), b"\n", content])),
        sep=dialect.sep,
        quoting=dialect.quoting,
        header=None,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        low_memory=False,
        **of_numbers,
    )
    is_number = np.array([dtype.kind in "iuf" for dtype in frame.dtypes], bool)
    texts = {}
    for place in np.flatnonzero(~is_number).tolist():
        column = frame.pop(place) if parsing else frame[place]
        if column.dtype == object and parsing:
            column = column.map(str, na_action="ignore")  # it may be of integers that no dtype holds
        codes, distinct = column.array.factorize()
        # The code of an empty cell is -1.
        texts[place] = codes[1:] + 1, np.append("", distinct.to_numpy(object))
    numbers = frame.to_numpy(np.float64)[1:] if parsing else np.empty((0, 0))
    return Block(texts, np.flatnonzero(is_number), numbers)


def _how_to_parse_numbers(text: Text, rows: Survey, width: int) -> _Numbers | None:
    """Return None unless a file is mostly numbers, their decimal mark is clear, and no code would lose a zero."""
    options, sep = text.options, rows.dialect.sep
    if width < _WIDE or options.is_all_text:
        return None
    # A title that is padded with separators is not much longer than they are.
    is_filled = np.diff(rows.offsets[: _MOST_TOP_ROWS + 1]) > 1.5 * width
    n_top_rows = min(int(np.searchsorted(is_filled.cumsum(), _TOP_ROWS)) + 1, len(is_filled))
    top = parse_rows(text, rows, np.arange(n_top_rows, dtype=np.int64))

    sampled = np.array([cell.strip() for row in top[-2:] for cell in row[:: 1 + width // _SAMPLED_COLUMNS]], object)
    if np.mean(numbers.are_numbers(sampled) | numbers.are_gaps(sampled)) < _LEAST_SHARE_OF_NUMBERS:
        return None
    marks = {options.decimal} if options.decimal else numbers.marks_in(cell for row in top for cell in row[:500])
    if not marks and sep != ";":
        marks = {"."}
    if len(marks) != 1 or marks == {sep} or _has_leading_zeros(text, sep):
        return None

    expected, text_columns = set(map(bare, options.expected)), set(range(_ID_COLUMNS))
    for row in top:
        words = ((place, cell) for place, cell in enumerate(row) if cell.lstrip("-+.")[:1] > "9")
        text_columns.update(place for place, word in words if is_called_id(word) or bare(word) in expected)
    return _Numbers(marks.pop(), n_top_rows, text_columns)


def _has_leading_zeros(text: Text, sep: str) -> bool:
    """Tell whether a field past the first is like "007". A regular expression alone would stop at every cell."""
    content = np.frombuffer(text.content, np.uint8)
    for start in range(0, len(content), _PIECE):
        piece = content[start : start + _PIECE + 2]
        before, middle, after = piece[:-2], piece[1:-1], piece[2:]
        opens_field = (before == ord(sep)) | (before == ord(" ")) | (before == ord('"'))
        is_suspect = opens_field & (middle == ord("0")) & (after >= ord("0")) & (after <= ord("9"))
        if any(_PADDED.match(text.content, start + 1 + place) for place in np.flatnonzero(is_suspect).tolist()):
            return True
    return False
