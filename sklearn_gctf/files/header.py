"""Find the names of a grid's columns: in one of its first rows, in a comment above them, or in the options."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files import numbers
from sklearn_gctf.files.dialect import COMMENT
from sklearn_gctf.files.grid import EMPTY, Grid
from sklearn_gctf.files.names import bare, names_end_of_link, names_ids
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.text import tidy

_HIGHEST_HEADER, _SAMPLED_ROWS, _SAMPLED_COLUMNS, _MOST_NOTES = 50, 500, 24, 10
_WIDE = 6  # from this many columns, a header of numbers is a list of ids
_DIGITS = re.compile(r"\d+")
_CODE = re.compile(r"\S*\d\S*\d\S*\d\S*")


class Header(NamedTuple):
    """The names of the columns, and where they are."""

    names: list[str]
    line: int
    n_above: int  # of the rows that are not blank, those down to and including its own


def find_header(path: str, grid: Grid, rows: Array, options: Options) -> Header:
    """Find the header above or among some rows, which are those that are not blank."""
    lines = grid.lines[rows]
    if isinstance(options.header, list):
        n_remarks = _count_remarks(grid, rows, len(options.header))
        return Header(options.header, lines[n_remarks], n_remarks)
    if options.header is None:
        return _Top(path, grid, rows[:_SAMPLED_ROWS], options).header()
    if options.header in lines:
        return _header_in_row(grid, rows, int((lines == options.header).argmax()))
    if options.header <= len(grid.comments) and grid.comments[options.header - 1]:
        return Header(_names_in_comment(grid, options.header)[0], options.header, 0)
    raise InputError(
        f"{path} has nothing on line {options.header}, which {options.spell('header', options.header)} names.",
        dataset=path,
        option="header",
    )


def _header_in_row(grid: Grid, rows: Array, place: int) -> Header:
    return Header(grid.cells(rows[place]).tolist(), grid.lines[rows[place]], place + 1)


def _count_remarks(grid: Grid, rows: Array, n_names: int) -> int:
    """Count the first rows of a file without a header that are no data: "#remark", or a hint for Excel."""
    for place, row in enumerate(rows[:-1]):
        cells = grid.cells(row)
        is_short = np.count_nonzero(cells != "") != n_names
        if not (cells[0].startswith("sep=") or (cells[0].startswith(("#", "%")) and is_short)):
            return place
    return len(rows) - 1


def _names_in_comment(grid: Grid, line: int) -> tuple[list[str], bool]:
    """Split a comment into names, and tell whether only spaces set them apart."""
    comment = grid.comments[line - 1]
    words = COMMENT.sub("", comment, 1)
    is_split_at_spaces = grid.sep == " " or grid.sep not in words
    names = words.split() if is_split_at_spaces else [tidy(name).strip('"') for name in words.split(grid.sep)]
    # On a lone line, the mark may be part of a name: "# of visits", or "% share".
    is_alone = sum(map(bool, grid.comments)) == 1
    if names and is_alone and not is_split_at_spaces and not names_end_of_link(names[0]):
        names[0] = tidy(comment.partition(grid.sep)[0])
    return names, is_split_at_spaces


class _Top:
    """The first rows of a grid that are not blank."""

    def __init__(self, path: str, grid: Grid, rows: Array, options: Options) -> None:
        self._path, self._grid, self._rows, self._options = path, grid, rows, options
        self._lines = grid.lines[rows]
        self._expected = set(map(bare, options.expected))

        is_filled = grid.codes[rows] != EMPTY
        later_half = is_filled[len(rows) // 2 :]
        is_usual = 2 * later_half.sum(axis=0) > len(later_half)
        self._n_filled = is_filled.sum(axis=1)
        self._width = int(is_filled.any(axis=0).sum())
        # A header names all the columns that have values, but perhaps not the first. A title has one cell.
        names_all = is_filled[:, 1:][:, is_usual[1:]].all(axis=1)
        self._is_full = names_all & ((self._n_filled > 1) | (is_usual[1:].sum() < 2))

        self._cells = grid.cells(rows, slice(_SAMPLED_COLUMNS))
        self._is_number = numbers.are_numbers(self._cells.ravel()).reshape(self._cells.shape)
        self._has_numbers = 2 * self._is_number.sum(axis=0) >= (self._cells != "").sum(axis=0)
        self._recurs = np.transpose([_flag_recurring(column) for column in self._cells.T])
        self._is_data = (self._recurs | (self._is_number & self._has_numbers)).any(axis=1)

    def header(self) -> Header:
        """Find the names of the columns, or stop if they are in doubt."""
        full = [row for row in np.flatnonzero(self._is_full[:_HIGHEST_HEADER]).tolist() if not self._is_remark(row)]
        n_expected = {row: len(self._expected.intersection(map(bare, self._cells[row]))) for row in full or [0]}
        if any(n_expected.values()):
            return self._in_row(max(n_expected, key=n_expected.__getitem__))

        first = full[0] if full else 0
        for row in full[1:_MOST_NOTES]:
            follows_a_blank = self._lines[row] > self._lines[row - 1] + 1
            is_footnote = row + 1 == len(self._rows) and self._n_filled[row] == 1
            if self._is_data[row] or is_footnote or not follows_a_blank:
                continue
            if self._has_words_above_numbers(row):
                return self._in_row(row)
            below = self._is_data[row + 1 :]
            if not self._is_data[:row].any() and len(below) > 4 and below.mean() > 0.9:
                raise self._doubt(first, f"this or line {self._lines[row]} may be the header")

        is_data = self._is_surely_data(first) or self._is_below_names(first)
        if first == 0 and (commented := self._in_comment(is_data)):
            return commented
        if not is_data:
            return self._in_row(first)
        if first and self._n_filled[first - 1] > 1:
            return self._in_row(first - 1)  # a header that lacks a name
        raise self._doubt(first, f"{quoted(self._cells[first], 3)} look like data, where the columns' names should be")

    def _in_row(self, row: int) -> Header:
        return _header_in_row(self._grid, self._rows, row)

    def _in_comment(self, is_above_data: bool) -> Header | None:
        """Return the last comment that has a name for each column, unless the first row is the header."""
        for line in range(len(self._grid.comments), 0, -1)[:_HIGHEST_HEADER]:
            names, is_split_at_spaces = _names_in_comment(self._grid, line)
            if len(names) != self._width or self._width < 2 or any(name.endswith(":") for name in names):
                continue
            are_expected = bool(self._expected.intersection(map(bare, names)))
            are_ends = all(map(names_end_of_link, names[:2]))
            # Any sentence splits at its spaces, and many at a comma.
            is_phrase = is_split_at_spaces or ", " in self._grid.comments[line - 1]
            if are_expected or (is_above_data and (are_ends or not is_phrase)):
                return Header(names, line, 0)
            if all(map(names_ids, names[:2])) and line == len(self._grid.comments) and not self._has_names(0):
                return Header(names, line, 0)
        return None

    def _has_names(self, row: int) -> bool:
        """Tell whether anything shows a row to be a header."""
        texts = self._cells[row]
        return not texts[0] or self._has_words_above_numbers(row) or any(map(names_end_of_link, texts))

    def _has_words_above_numbers(self, row: int) -> bool:
        is_word = ~self._is_number[row] & [text.lower() not in numbers.GAPS for text in self._cells[row]]
        return bool((self._has_numbers & is_word).any())

    def _is_below_names(self, row: int) -> bool:
        """Tell whether a row is an id and numbers, right below a name for each number, as R writes a matrix."""
        is_adjacent = row > 0 and self._lines[row] == self._lines[row - 1] + 1
        return bool(is_adjacent and self._n_filled[row - 1] == self._width - 1 > 1 and self._is_number[row, 1:].all())

    def _is_remark(self, row: int) -> bool:
        first = self._cells[row, 0]
        return bool(first.endswith(":") or first.startswith(("# ", "sep=")))

    def _is_surely_data(self, row: int) -> bool:
        texts, is_number = self._cells[row], self._is_number[row] & self._has_numbers
        if self._width >= _WIDE or not texts[0]:
            return bool(is_number[0]) or len(set(texts[is_number])) < is_number.sum()
        has_fraction = any(number % 1 for text in texts[is_number] for number in numbers.either(text))
        if is_number[0] or has_fraction:
            return True
        if (self._cells == texts).all(axis=1).sum() > 1:  # it comes again, as where files were joined
            return False
        # Above a column of ids that never recur, a number that does may be the id of a matrix's column.
        recurs = self._recurs[row] & ~(self._is_number[row] & ~self._recurs[:, 0].any())
        return bool(recurs.any()) or (not self._has_words_above_numbers(row) and self._is_like_the_rest(row))

    def _is_like_the_rest(self, row: int) -> bool:
        """Tell whether a row has ids of the same make as those below it, or only texts that they have too."""
        texts, below = self._cells[row], self._cells[row + 1 :]
        if len(texts) > 1 and set(texts) <= set(below.flat):
            return True
        for text, column in zip(texts[~self._has_numbers], below.T[~self._has_numbers], strict=True):
            n_alike = sum(_are_of_one_make(text, other) for other in column)
            if 2 * n_alike > len(column):
                return True
        return False

    def _doubt(self, row: int, cause: str) -> InputError:
        spell, names = self._options.spell, ["user", "item", "rating", "time"][: max(self._width, 2)]
        return InputError(
            f"{self._path}, line {self._lines[row]}: {cause}.",
            f"Give the header's line, as in {spell('header', int(self._lines[row]))}, or if there is none the names, "
            f"as in {spell('header', names)}.",
            dataset=self._path,
            row=self._lines[row],
            option="header",
        )


def _flag_recurring(column: Array) -> list[bool]:
    counts = Counter(column)
    return [bool(text) and counts[text] > 1 for text in column]


def _are_of_one_make(text: str, other: str) -> bool:
    """Tell whether two texts differ only in their digits, or are both codes with several. A name is seldom either."""
    if not _DIGITS.search(text):
        return False
    return _DIGITS.sub("0", text) == _DIGITS.sub("0", other) or all(map(_CODE.fullmatch, (text[:80], other[:80])))
