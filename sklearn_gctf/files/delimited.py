"""Read CSV and its kin. pandas parses the rows of the usual width, and the `csv` module the few others."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files import wide
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.dialect import SEPARATORS, STAND_IN, Dialect, comments_above, find_separator
from sklearn_gctf.files.grid import Block, Grid, GridBuilder, check_size
from sklearn_gctf.files.survey import Survey, parse_rows, survey
from sklearn_gctf.jit.threads import map_in_order, thread_count

_WORD = "\N{GREEK SMALL LETTER ALPHA}"  # no number, and no separator that the parser takes
_CELLS_AT_ONCE, _FEWEST_ROWS_AT_ONCE, _MOST_THREADS = 2**18, 500, 4
# Before 3.1, pandas gets the last digit of a float wrong unless it is asked not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}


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
    content = text.content
    if len(content) <= limits.MAX_FILE_CELLS:
        return
    n_lines = max((content.count(end) for end in (b"\n", b"\r") if end in content), default=1)
    if n_lines * width > limits.MAX_FILE_CELLS:  # but some lines may be parts of a field
        check_size(text.path, max(n_lines, 2 * content.count(sep.encode())), "MAX_FILE_CELLS", "cells")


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
    parsing = wide.plan_numbers(text, rows, usual_width)
    if parsing:
        is_usual[: parsing.n_top_rows] = False
    # pandas has a cost for each column of each batch, which NumPy has not.
    fewest_at_once = _FEWEST_ROWS_AT_ONCE // (5 if parsing and parsing.is_full else 1)
    n_at_once = max(_CELLS_AT_ONCE // max(usual_width, 1), fewest_at_once)

    builder = GridBuilder(rows.lines[:-1], int(rows.widths.max(initial=0)))
    for batch in _batches(np.flatnonzero(~is_usual), n_at_once):
        builder.add_rows(batch, parse_rows(text, rows, batch))

    def parse(batch: Array) -> Block:
        return _parse(_bytes_of(text, rows, batch), rows.dialect, usual_width, parsing)

    # In a wide file the parsers hold the GIL.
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


def _parse(content: bytearray, dialect: Dialect, width: int, parsing: wide.NumberParsing | None) -> Block:
    block = _with_numbers(content, dialect, width, parsing) if parsing else None
    if block is not None and wide.are_exact(block.numbers):
        return block
    frame = _read(content, dialect, [_WORD] * width, na_filter=False)
    return Block({place: _distinct(column) for place, column in frame.items()}, np.empty(0, np.int64), np.empty((0, 0)))


def _with_numbers(content: bytearray, dialect: Dialect, width: int, parsing: wide.NumberParsing) -> Block:
    text_columns = sorted(place for place in parsing.text_columns if place < width)
    number_columns = np.delete(np.arange(width, dtype=np.int64), text_columns)
    if parsing.is_full and (numbers := wide.parse_full(content, dialect, number_columns)) is not None:
        frame = _read(content, dialect, [_WORD] * width, na_filter=False, usecols=text_columns)
        return Block({place: _distinct(column) for place, column in frame.items()}, number_columns, numbers)

    # A column that is not all numbers and gaps comes back as text, or as integers that no dtype holds.
    first_row = [_WORD if place in parsing.text_columns else "0" for place in range(width)]
    frame = _read(content, dialect, first_row, decimal=parsing.mark, na_values=[""], **_EXACT_FLOATS)
    is_number = np.array([dtype.kind in "iuf" for dtype in frame.dtypes], bool)
    texts = {place: frame.pop(place).map(str, na_action="ignore") for place in np.flatnonzero(~is_number).tolist()}
    numbers = frame.to_numpy(np.float64)[1:]
    return Block({place: _distinct(column) for place, column in texts.items()}, np.flatnonzero(is_number), numbers)


def _read(content: bytearray, dialect: Dialect, first_row: list[str], **options: Any) -> pd.DataFrame:
    """Parse some rows below a made-up one, whose words keep their columns text.

    That is twice as fast as any `dtype`; and as categories, pandas would turn "007" into 7.
    """
    return pd.read_csv(
        io.BytesIO(b"".join([dialect.sep.join(first_row).encode(), b"\n", content])),
        sep=dialect.sep,
        quoting=dialect.quoting,
        header=None,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        low_memory=False,
        **options,
    )


def _distinct(column: pd.Series) -> tuple[Array, Array]:
    """Return the position of each cell but the made-up one among some texts, and those texts."""
    codes, texts = column.array.factorize()
    return codes[1:] + 1, np.append("", texts.to_numpy(object))  # the code of a gap was -1
