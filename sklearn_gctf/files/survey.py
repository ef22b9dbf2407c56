"""Find where each row of a text file starts and how many fields it has, and check its quotation marks.

pandas parses fast, but it pads a short row, and reads on past a misplaced quotation mark, without a word.
"""

import array
import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.dialect import Dialect, is_seldom_quoted
from sklearn_gctf.files.grid import check_shape

_ID_OR_NUMBER = re.compile(r"[^\s\"]*\d[^\s\"]*")
_TOO_MANY_FOR_CHANCE = 4  # lines of one field, each with the separators of a whole row


class Survey(NamedTuple):
    """The rows of a file."""

    dialect: Dialect
    starts: Array  # the line of each row, from 0, and at the end the number of lines
    widths: Array


class _BadQuote(InputError):
    """A quotation mark is out of place."""


def survey(text: Text, sep: str, n_comments: int) -> Survey:
    """Take quotation marks to enclose fields, unless the file shows that they are text."""
    quoted, plain = Dialect(sep), Dialect(sep, has_quotes=False)
    if text.options.quotes:
        return _survey(text, quoted if text.options.quotes == "csv" else plain, n_comments)
    try:
        rows = _survey(text, quoted, n_comments)
        _check_no_row_is_swallowed(text, rows)
    except _BadQuote:
        if not is_seldom_quoted(sep):
            raise
        return _survey(text, plain, n_comments)
    return rows


def _survey(text: Text, dialect: Dialect, n_comments: int) -> Survey:
    n_separators = array.array("i")  # of each line
    parsed_lines = array.array("i")  # those that the parser has been given

    def lines_to_parse() -> Iterator[str]:
        """Count the separators of every line, and yield the lines for which that is not enough."""
        for lines in text.batches():
            first = len(n_separators)
            counts = list(map(str.count, lines, itertools.repeat(dialect.sep)))
            n_separators.fromlist(counts)
            check_shape(text.path, len(n_separators), 1)
            check_shape(text.path, 1, max(counts))
            marks = ['"'] * dialect.has_quotes + [" "] * (dialect.sep == " ")  # a run of spaces is one separator
            places = {place for mark in marks for place, line in enumerate(lines) if mark in line}
            for place in sorted(places):
                if first + place >= n_comments:
                    parsed_lines.append(first + place)
                    yield lines[place]

    # The lines that are passed over change nothing: inside a quoted field they are text, and outside they are rows.
    spans, n_done = [], 0
    try:
        for row in dialect.parse(lines_to_parse(), strict=True):
            first, last = parsed_lines[n_done], parsed_lines[-1]
            n_separators[first], n_done = len(row) - 1, len(parsed_lines)
            if last > first:
                spans.append((first, last))
    except csv.Error as error:
        raise _parser_error(text, parsed_lines[n_done] + 1, error) from None

    is_start = np.ones(len(n_separators) + 1, bool)
    is_start[:n_comments] = False
    for first, last in spans:
        is_start[first + 1 : last + 1] = False
    starts = np.flatnonzero(is_start)
    widths = np.frombuffer(n_separators, np.intc)[starts[:-1]] + 1
    check_shape(text.path, len(widths), int(widths.max(initial=1)))
    return Survey(dialect, starts, widths)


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
    joined = np.flatnonzero(np.diff(rows.starts) > 1)
    if not len(joined):
        return
    sep, stream, n_read = rows.dialect.sep, text.open(), 0
    width, suspects = int(np.median(rows.widths)), []
    for first, end in zip(rows.starts[joined].tolist(), rows.starts[joined + 1].tolist(), strict=True):
        lines = itertools.islice(stream, first - n_read, end - n_read)
        fields, n_read = [line.strip("\r\n").split(sep) for line in lines if line.strip()], end
        if width < 2 or any(len(of_line) != width for of_line in fields):
            return
        # A few lines of prose may have just enough commas by chance, but hardly numbers in one place too.
        has_ids = any(all(map(_ID_OR_NUMBER.fullmatch, column)) for column in zip(*fields, strict=True))
        if is_seldom_quoted(sep) or has_ids or len(fields) >= _TOO_MANY_FOR_CHANCE:
            suspects.append((first + 1, end))
    if suspects:
        first, last = suspects[0]
        spell = text.options.spell
        raise _BadQuote(
            f'{text.path}, line {first}: a quotation mark (") opens a field that ends only on line {last}, but each of '
            "those lines looks like a row.",
            f"Say which: {spell('quotes', 'plain')} if the marks are only text, or {spell('quotes', 'csv')}.",
            dataset=text.path,
            row=first,
            option="quotes",
        )
