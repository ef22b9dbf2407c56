"""Find where each row of a text file starts and how many fields it has, and check its quotation marks.

pandas parses fast, but it pads a short row, and reads on past a misplaced quotation mark, without a word.
"""

import array
import csv
import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.dialect import Dialect, is_seldom_quoted
from sklearn_gctf.files.grid import check_shape
from sklearn_gctf.jit.threads import map_in_order, thread_count

_PIECE = 2**19  # bytes, which stay in the cache
_ID_OR_NUMBER = re.compile(r"[^\s\"]*\d[^\s\"]*")
_TOO_MANY_FOR_CHANCE = 4  # lines of one field, each with the separators of a whole row


class Survey(NamedTuple):
    """The rows of a file. Both `lines` and `offsets` have one more entry, for its end."""

    dialect: Dialect
    lines: Array  # where each row starts, from 1
    offsets: Array  # the same in bytes
    widths: Array


class _Lines(NamedTuple):
    """The lines of a file."""

    offsets: Array  # where each starts, and then the file's end
    widths: Array  # one more than its separators
    has_quote: Array


class _Piece(NamedTuple):
    """The marks in some bytes of a file."""

    ends: Array  # of the lines that end there
    n_separators: Array  # from its start to each of those
    n_in_all: int
    quoted: Array  # a quotation mark of each line that has some


class _BadQuote(InputError):
    """A quotation mark is out of place."""


def survey(text: Text, sep: str, n_comments: int) -> Survey:
    """Take quotation marks to enclose fields, unless the file shows that they are text."""
    lines = _scan(text, sep)
    quoted, plain = Dialect(sep), Dialect(sep, has_quotes=False)
    if text.options.quotes:
        return _rows(text, lines, quoted if text.options.quotes == "csv" else plain, n_comments)
    try:
        rows = _rows(text, lines, quoted, n_comments)
        _check_no_row_is_swallowed(text, rows)
    except _BadQuote:
        if not is_seldom_quoted(sep):
            raise
        return _rows(text, lines, plain, n_comments)
    return rows


def _scan(text: Text, sep: str) -> _Lines:
    starts = range(0, len(text.content), _PIECE)
    n_threads = thread_count(text.options.n_threads)
    pieces = map_in_order(functools.partial(_scan_piece, text.content, sep), starts, n_threads)

    zero = np.zeros(1, np.int64)
    offsets = np.concatenate([zero, *(piece.ends for piece in pieces)])
    check_shape(text.path, len(offsets) - 1, 1)

    # A line may start in one piece and end in another, so separators are counted from the start of the file.
    n_before = np.cumsum([0, *(piece.n_in_all for piece in pieces)])
    n_so_far = [before + piece.n_separators for before, piece in zip(n_before, pieces, strict=False)]
    widths = np.diff(np.concatenate([zero, *n_so_far])).astype(np.int32) + 1
    check_shape(text.path, 1, int(widths.max(initial=1)))

    has_quote = np.zeros(len(widths), bool)
    for piece in pieces:
        has_quote[np.searchsorted(offsets, piece.quoted, "right") - 1] = True
    return _Lines(offsets, widths, has_quote)


def _scan_piece(content: bytes, sep: str, start: int) -> _Piece:
    signs = np.frombuffer(content, np.uint8)
    piece = signs[start : start + _PIECE]
    is_end = piece == ord("\n")
    if content.find(b"\r", start, start + _PIECE) >= 0:
        following = np.append(signs[start + 1 : start + _PIECE + 1], np.uint8(0))[: len(piece)]
        is_end |= (piece == ord("\r")) & (following != ord("\n"))
    is_end[-1] |= start + _PIECE >= len(content)
    ends = np.flatnonzero(is_end) + 1
    separators = np.flatnonzero(piece == ord(sep))
    quotes = np.flatnonzero(piece == ord('"'))
    is_first_of_line = np.diff(np.searchsorted(ends, quotes, "right"), prepend=-1) > 0
    return _Piece(start + ends, np.searchsorted(separators, ends), len(separators), start + quotes[is_first_of_line])


def _rows(text: Text, lines: _Lines, dialect: Dialect, n_comments: int) -> Survey:
    """Join the lines of each row. Only those whose separators cannot simply be counted are parsed.

    The others change nothing: inside a quoted field they are text, and outside they are rows.
    """
    needs_parsing = (lines.has_quote & dialect.has_quotes) | (dialect.sep == " ")  # a run of spaces is one separator
    needs_parsing[:n_comments] = False
    parsed = np.flatnonzero(needs_parsing)
    reader = dialect.parse(_decoded(text, lines.offsets[parsed], lines.offsets[parsed + 1]), strict=True)
    n_fields, n_taken = array.array("q"), array.array("q", [0])  # of each row, and the lines taken up to it
    try:
        for row in reader:
            n_fields.append(len(row))
            n_taken.append(reader.line_num)
    except csv.Error as error:
        raise _parser_error(text, int(parsed[n_taken[-1]]) + 1, error) from None

    bounds = np.array(n_taken, np.int64)
    firsts, lasts = parsed[bounds[:-1]], parsed[bounds[1:] - 1]
    widths = lines.widths.copy()
    widths[firsts] = np.maximum(n_fields, 1)
    is_start = np.ones(len(widths) + 1, bool)
    is_start[:n_comments] = False
    for row in np.flatnonzero(lasts > firsts):
        is_start[firsts[row] + 1 : lasts[row] + 1] = False
    widths = widths[is_start[:-1]]
    check_shape(text.path, len(widths), int(widths.max(initial=1)))
    return Survey(dialect, np.flatnonzero(is_start) + 1, lines.offsets[is_start], widths)


def _decoded(text: Text, starts: Array, ends: Array) -> Iterator[str]:
    for start, end in zip(starts.data, ends.data, strict=True):
        yield text.content[start:end].decode()


def parse_rows(text: Text, rows: Survey, numbers: Array) -> list[list[str]]:
    """Return the fields of some rows."""
    return list(rows.dialect.parse(_decoded(text, rows.offsets[numbers], rows.offsets[numbers + 1])))


def _parser_error(text: Text, line: int, error: csv.Error) -> InputError:
    as_text = f"Or if the marks are only text, add {text.options.spell('quotes', 'plain')}."
    if "field limit" in str(error):
        cause = f"a quoted field has over {csv.field_size_limit():,} characters, which is the limit."
        remedy = f'If it opens with a quotation mark ("), close that. {as_text}'
    else:
        cause = 'a quotation mark (") is not closed, or has text right after it.'
        remedy = f'Quote the whole field, and double the marks inside it: "a ""quoted"" word". {as_text}'
    return _BadQuote(f"{text.path}, line {line}: {cause}", remedy, dataset=text.path, row=line, option="quotes")


def _check_no_row_is_swallowed(text: Text, rows: Survey) -> None:
    """Refuse to join lines into one row, if every such line would be a whole row by itself.

    That is what a title such as `"12 inch` does, with another such as `vinyl 7"` some rows on.
    """
    joined = np.flatnonzero(np.diff(rows.lines) > 1)
    if not len(joined):
        return
    sep, width, suspects = rows.dialect.sep, int(np.median(rows.widths)), []
    for row in joined.tolist():
        lines = text.content[rows.offsets[row] : rows.offsets[row + 1]].splitlines()
        fields = [line.decode().split(sep) for line in lines if line.strip()]
        if width < 2 or any(len(of_line) != width for of_line in fields):
            return
        # A few lines of prose may have just enough commas by chance, but hardly numbers in one place too.
        has_ids = any(all(map(_ID_OR_NUMBER.fullmatch, column)) for column in zip(*fields, strict=True))
        if is_seldom_quoted(sep) or has_ids or len(fields) >= _TOO_MANY_FOR_CHANCE:
            suspects.append(row)
    if suspects:
        first, last = int(rows.lines[suspects[0]]), int(rows.lines[suspects[0] + 1]) - 1
        spell = text.options.spell
        raise _BadQuote(
            f'{text.path}, line {first}: a quotation mark (") opens a field that ends only on line {last}, but each of '
            "those lines looks like a row.",
            f"Say which: {spell('quotes', 'plain')} if the marks are only text, or {spell('quotes', 'csv')}.",
            dataset=text.path,
            row=first,
            option="quotes",
        )
