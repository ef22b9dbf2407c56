"""Find the table in a grid: its header, and its rows without the titles, blanks, totals and footnotes."""

import math
import re
from collections import Counter

import numpy as np
import pandas as pd

from sklearn_gctf._text import count, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.read import totals
from sklearn_gctf.errors import InputError
from sklearn_gctf.files import numbers
from sklearn_gctf.files.grid import Grid
from sklearn_gctf.files.options import Options

UNNAMED = "unnamed"
"""The name of a first column that has none, as pandas and R leave it."""

_TOP, _SAMPLE, _SAMPLED_COLUMNS, _MOST_NOTES = 50, 500, 24, 10
_UNIT = re.compile(r"|[-:]+|\(.*\)|\[.*\]")  # or the rule that some programs draw below a header
_WIDE = 6  # from this many columns, a header of numbers is a list of ids


def bare(name: object) -> str:
    """Write a column's name so that "User ID", "user_id" and "userId" are one."""
    return re.sub(r"[\s_-]", "", str(name)).casefold()


def table_in(path: str, grid: Grid, options: Options) -> pd.DataFrame:
    """Return the table as text, indexed by line. What is left out goes into the grid's notes."""
    filled = grid.cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if not len(rows):
        raise InputError(f"{path} is empty.", "Export it again.", dataset=path)
    if isinstance(options.header, list):
        header, line = options.header, grid.lines[rows[0]]
    else:
        top = rows[:_SAMPLE]
        place = _Top(path, grid.cells[top], grid.lines[top], options).header() if options.header is None else None
        place = _at_line(path, grid.lines[rows], options) if place is None else place
        if place > 0:
            grid.notes.append(f"header on line {grid.lines[rows[place]]}")
        header, line, rows = grid.cells[rows[place]].tolist(), grid.lines[rows[place]], rows[place + 1 :]
    header = [*header, *[""] * (filled.shape[1] - len(header))]
    rows = _leave_out(grid, rows, _repeats(grid.cells, rows, header), "repeated header")
    if len(rows) and all(map(_UNIT.fullmatch, grid.cells[rows[0]])):
        rows = _leave_out(grid, rows, [0], "units row")
    rows = _leave_out(grid, rows, _footnotes(grid, filled, rows), "footnote")
    if options.totals != "keep":
        rows = _leave_out(grid, rows, _totals(grid.cells, rows, options.totals == "drop"), "total")
    if not len(rows):
        raise InputError(f"{path} has a header on line {line}, but no rows below it.", "Export it again.", dataset=path)
    is_used = filled[rows].any(axis=0)
    names = _names(path, header, line, is_used, grid, rows, options)
    columns = [n for n, name in enumerate(names) if name]
    cells = grid.cells[np.ix_(rows, np.array(columns))]
    return pd.DataFrame(cells, grid.lines[rows], [names[n] for n in columns], object, copy=False)


def _at_line(path: str, lines: Array, options: Options) -> int:
    if options.header not in lines:
        raise InputError(
            f"{path} has nothing on line {options.header}, which {options.spell('header', options.header)} names.",
            dataset=path,
            option="header",
        )
    return int((lines == options.header).argmax())


class _Top:
    """The first rows of a grid that are not blank."""

    def __init__(self, path: str, cells: Array, lines: Array, options: Options) -> None:
        self._path, self._lines, self._options = path, lines, options
        filled = cells != ""
        usual = 2 * filled[len(cells) // 2 :].sum(axis=0) > len(cells) - len(cells) // 2
        self._n_filled, self._width = filled.sum(axis=1), int(filled.any(axis=0).sum())
        # A header names all the columns that have values, but perhaps not the first. A title has one cell.
        self._is_full = filled[:, 1:][:, usual[1:]].all(axis=1) & ((self._n_filled > 1) | (usual[1:].sum() < 2))
        self._cells = cells[:, :_SAMPLED_COLUMNS]
        self._is_number = np.array([[bool(numbers.either(text)) for text in row] for row in self._cells])
        self._has_numbers = 2 * self._is_number.sum(axis=0) >= (self._cells != "").sum(axis=0)
        counts = [Counter(column) for column in self._cells.T]
        self._recurs = np.array(
            [
                [bool(text) and of_column[text] > 1 for text, of_column in zip(row, counts, strict=True)]
                for row in self._cells
            ]
        )
        self._is_data = (self._recurs | (self._is_number & self._has_numbers)).any(axis=1)

    def header(self) -> int:
        """Return the row that holds the names of the columns."""
        full = [n for n in np.flatnonzero(self._is_full[:_TOP]).tolist() if not self._is_remark(n)] or [0]
        expected = set(map(bare, self._options.expected))
        if named := [n for n in full if expected.intersection(map(bare, self._cells[n]))]:
            return int(max(named, key=lambda n: len(expected.intersection(map(bare, self._cells[n])))))
        first = full[0]
        for n in full[1:_MOST_NOTES]:
            if self._is_data[n] or self._lines[n] == self._lines[n - 1] + 1:
                continue
            if (self._has_numbers & [text.lower() not in numbers.GAPS for text in self._cells[n]]).any():
                return int(n)  # words above numbers, and below a blank line
            if not self._is_data[:n].any() and len(self._is_data[n + 1 :]) > 4 and self._is_data[n + 1 :].mean() > 0.9:
                raise self._doubt(first, f"this or line {self._lines[n]} may be the header")
        if not self._is_surely_data(first) and not self._is_below_names(first):
            return int(first)
        if first and self._n_filled[first - 1] > 1:
            return int(first - 1)  # a header that lacks a name
        raise self._doubt(first, f"{quoted(self._cells[first], 3)} look like data, where the columns' names should be")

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
        is_repeated = (self._cells == texts).all(axis=1).sum() > 1  # as where files were joined
        has_fraction = any(number % 1 for text in texts[is_number] for number in numbers.either(text))
        recurs = self._recurs[row] & ~(self._is_number[row] & ~self._recurs[:, 0].any())
        return bool(is_number[0] or has_fraction or (recurs.any() and not is_repeated))

    def _doubt(self, row: int, cause: str) -> ValueError:
        spell, names = self._options.spell, ["user", "item", "rating", "time"][: max(self._width, 2)]
        return InputError(
            f"{self._path}, line {self._lines[row]}: {cause}.",
            f"Give the header's line, as in {spell('header', int(self._lines[row]))}, or if there is none the names, "
            f"as in {spell('header', names)}.",
            dataset=self._path,
            row=self._lines[row],
            option="header",
        )


def _leave_out(grid: Grid, rows: Array, places: list[int], what: str) -> Array:
    if places:
        lines = quoted(grid.lines[rows[places]].tolist(), 3)
        grid.notes.append(f"{count(len(places), what)} left out (line{'s' if len(places) > 1 else ''} {lines})")
    return np.delete(rows, places)


def _repeats(cells: Array, rows: Array, header: list[str]) -> list[int]:
    places = np.flatnonzero(cells[rows, 0] == header[0]).tolist()
    return [n for n in places if cells[rows[n]].tolist() == header]


def _footnotes(grid: Grid, filled: Array, rows: Array) -> list[int]:
    """Find the sentences that stand alone at the end, below a blank line."""
    start = len(rows)
    while start > 1 and filled[rows[start - 1]].sum() == 1 and " " in grid.cells[rows[start - 1], 0]:
        start -= 1
    is_apart = start > 1 and (np.diff(rows[start - 1 :]) > 1).tolist()
    return list(range(start + is_apart.index(True), len(rows))) if is_apart and any(is_apart) else []


def _totals(cells: Array, rows: Array, is_sure: bool) -> list[int]:
    """Find the rows that are called a total, and have the figures or the gaps of one."""
    if not len(rows):
        return []
    called = {len(rows) - 1} if any(map(totals.may_name_total, cells[rows[-1], :3])) else set()
    for column in cells[rows, :2].T:
        codes, texts = pd.factorize(column)
        called.update(np.flatnonzero(np.isin(codes, totals.naming_totals(texts))).tolist())
    others = cells[np.delete(rows, list(called))] if called else cells[:0]
    if not len(others):
        return []
    is_complete = (others != "").all(axis=0)
    totals_at = []
    for n in sorted(called):
        rest = [(column, text) for column, text in enumerate(cells[rows[n]]) if not totals.may_name_total(text)]
        if not rest or not all(text.lower() in numbers.GAPS or numbers.either(text) for _, text in rest):
            continue
        has_telling_gap = any(is_complete[column] and not text for column, text in rest)
        if is_sure or has_telling_gap or _adds_up(others, rest):
            totals_at.append(n)
    return totals_at


def _adds_up(others: Array, row: list[tuple[int, str]]) -> bool:
    agree = []
    for column, text in [field for field in row if numbers.either(field[1])][-_SAMPLED_COLUMNS:]:
        codes, texts = pd.factorize(others[:, column])
        sums = [np.nansum(numbers.parse(texts, mark)[codes]) for mark in ".,"]
        agree.append(any(math.isclose(a, b, rel_tol=1e-3) for a in numbers.either(text) for b in sums))
    return len(others) > 1 and 2 * sum(agree) > len(agree)


def _names(
    path: str, header: list[str], line: int, is_used: Array, grid: Grid, rows: Array, options: Options
) -> list[str]:
    """Check that each value has a name above it, and each name a field below it. An empty name drops its column."""
    n_named = max(n + 1 for n, name in enumerate(header) if name)
    if grid.widths is not None:
        widths = grid.widths[rows]
        if (
            header[0]
            and is_used[-1]
            and n_named + 1 == len(header) == widths.min()
            and len(set(grid.cells[rows, 0])) == len(rows) > 2
        ):
            header, n_named = ["", *header[:-1]], len(header)  # R writes no field above the rows' names
        is_wrong = (widths < n_named) | (grid.cells[rows, n_named:] != "").any(axis=1)
        if is_wrong.any():
            row = rows[is_wrong.argmax()]
            raise InputError(
                f"{path}, line {grid.lines[row]}: it has {count(grid.widths[row], 'field')}, but the header on line "
                f"{line} names {n_named}.",
                "Give every row a field for each name, and put quotes around text that holds the separator. If that "
                f"is not {grid.sep!r}, name it, as in {options.spell('sep', ';')}.",
                dataset=path,
                row=grid.lines[row],
                option="sep",
            )
    start = int(np.argmax(is_used | [bool(name) for name in header[: len(is_used)]]))
    names = [UNNAMED if n == start and not name else name for n, name in enumerate(header)]
    if nameless := [n for n, flag in enumerate(is_used) if flag and not names[n]]:
        row = rows[np.argmax(grid.cells[rows, nameless[0]] != "")]
        raise InputError(
            f"{path}, line {grid.lines[row]}: column {nameless[0] + 1} has a value, but no name on line {line}.",
            "Name that column, or remove it.",
            dataset=path,
            row=grid.lines[row],
        )
    if repeated := [name for name, n in Counter(names).items() if name and n > 1]:
        raise InputError(
            f"{path}, line {line}: several columns are named {quoted(repeated)}.",
            "Rename all but one.",
            dataset=path,
            row=line,
        )
    return names
