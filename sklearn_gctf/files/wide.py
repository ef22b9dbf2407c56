"""Parse the numbers of a wide file as such: a string for each would take ten times the time and the memory."""

import io
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.files import numbers
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.dialect import Dialect
from sklearn_gctf.files.grid import EMPTY, NUMBER, Grid, as_slice
from sklearn_gctf.files.names import bare, is_called_id
from sklearn_gctf.files.survey import Survey, parse_rows

_WIDE = 32  # columns
_TOP_ROWS, _MOST_TOP_ROWS, _ID_COLUMNS = 6, 60, 2  # which are kept as text all the same
_SAMPLED_COLUMNS, _LEAST_SHARE_OF_NUMBERS = 100, 0.8
_PIECE = 2**18  # bytes
_MOST_EXACT = 1e15  # past which a float loses digits of an id
_PADDED = re.compile(rb"0\d+(?![-/:\w])")  # but not the start of a date or a time


class NumberParsing(NamedTuple):
    """How the numbers of a wide file are parsed."""

    mark: str
    n_top_rows: int  # which stay text, since the header is among them
    text_columns: set[int]
    is_full: bool  # its first rows have no gap, and are as NumPy reads them


def plan_numbers(text: Text, rows: Survey, width: int) -> NumberParsing | None:
    """Return None unless a file is mostly numbers, their decimal mark is clear, and no code would lose a zero."""
    options, sep = text.options, rows.dialect.sep
    if width < _WIDE or options.is_all_text:
        return None
    # A title that is padded with separators is not much longer than they are.
    is_filled = np.diff(rows.offsets[: _MOST_TOP_ROWS + 1]) > 1.5 * width
    n_top_rows = min(int(np.searchsorted(is_filled.cumsum(), _TOP_ROWS)) + 1, len(is_filled))
    top = parse_rows(text, rows, np.arange(n_top_rows, dtype=np.int64))

    sampled = np.array([cell.strip() for row in top[-2:] for cell in row[:: 1 + width // _SAMPLED_COLUMNS]], object)
    is_number = numbers.are_numbers(sampled)
    if np.mean(is_number | numbers.are_gaps(sampled)) < _LEAST_SHARE_OF_NUMBERS:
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
    is_full = marks == {"."} and sep != " " and np.count_nonzero(~is_number) <= 2 * _ID_COLUMNS
    return NumberParsing(marks.pop(), n_top_rows, text_columns, bool(is_full))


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


def parse_full(content: bytearray, dialect: Dialect, columns: Array) -> Array | None:
    """Parse some columns if each of their cells is a number. NumPy does it without pandas's cost for each column."""
    if b' "' in content:  # it would not skip those spaces
        return None
    quote = '"' if dialect.has_quotes else None
    try:
        return np.loadtxt(
            io.BytesIO(content),
            delimiter=dialect.sep,
            quotechar=quote,
            comments=None,
            usecols=columns.tolist(),
            ndmin=2,
            encoding="utf-8",
        )
    except ValueError:
        return None


def are_exact(values: Array) -> bool:
    """Tell whether no number is so large that it may be an id, or is infinite."""
    return not ((values >= _MOST_EXACT) | (values <= -_MOST_EXACT)).any()


def numeric_columns(grid: Grid, places: Array) -> pd.DataFrame:
    """Return those of some columns that are numbers throughout, under their places and in their plainest dtype."""
    if grid.numbers is None or grid.mark is None:
        return pd.DataFrame(index=range(len(grid.lines)))
    places = places[(grid.codes[:, as_slice(places)] == NUMBER).any(axis=0)]
    values = grid.numbers[:, as_slice(places)]

    # The first rows were kept as text, in case the header was among them.
    codes = grid.codes[:, as_slice(places)]
    columns, rows = np.divmod(np.flatnonzero(codes.T > EMPTY), len(codes))
    of_cells, used = pd.factorize(codes[rows, columns])
    parsed = numbers.parse(grid.texts[used], grid.mark)[of_cells]
    is_taken = np.ones(len(places), bool)
    is_taken[columns[~(np.abs(parsed) < _MOST_EXACT)]] = False
    is_filled_in = is_taken[columns]
    values[rows[is_filled_in], columns[is_filled_in]] = parsed[is_filled_in]  # perhaps in the grid, which stays right

    is_whole = is_taken.copy()
    is_whole[columns[~numbers.are_whole(grid.texts[used])[of_cells]]] = False
    for column in np.flatnonzero(is_whole):
        is_whole[column] = (np.floor(values[:, column]) == values[:, column]).all()
    frames = []
    for dtype, flags in (np.float64, is_taken & ~is_whole), (np.int64, is_whole):
        block = values[:, as_slice(np.flatnonzero(flags))].astype(dtype, copy=False)
        frames.append(pd.DataFrame(block, columns=places[flags], copy=False))
    return pd.concat(frames, axis=1)
