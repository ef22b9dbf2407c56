"""Find the table in a grid: its rows, without the titles, blanks, units, totals and footnotes."""

import functools
import math
import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from sklearn_gctf._text import count, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.read import totals
from sklearn_gctf.errors import InputError
from sklearn_gctf.files import dates, numbers
from sklearn_gctf.files.grid import EMPTY, Grid
from sklearn_gctf.files.header import Header, find_header
from sklearn_gctf.files.names import UNNAMED
from sklearn_gctf.files.options import Options

_SAMPLED_ROWS, _SAMPLED_COLUMNS = 20, 24
_RULE = re.compile(r"[-:]*")  # which some programs draw below a header
_UNIT = re.compile(r"\((?![\d.,]+\))(?:[^()]|\([^()]*\))*\)|\[(?![\d.,]+\])[^\[\]]*\]")  # "(12.5)" is a loss
_BARE_UNIT = re.compile(r"\D{1,5}")  # such as "$" or "kg"
_FENCE = "```"  # around a table that was copied from Markdown
_WORDS_FOR_TEXT = {"id", "text", "name", "code", "string"}


def table_in(path: str, grid: Grid, options: Options) -> tuple[list[str], Grid]:
    """Return the names of the table's columns, and its cells. What is left out goes into the grid's notes."""
    is_filled = grid.codes != EMPTY
    rows = np.flatnonzero(is_filled.any(axis=1))
    if not len(rows):
        what = "has only comments" if any(grid.comments) else "is empty"
        raise InputError(f"{path} {what}.", "Export it again.", dataset=path)
    header = _padded(find_header(path, grid, rows, options), grid.width)
    _note_what_is_above(grid, header, options)

    rows = rows[header.n_above :]
    rows = _leave_out(grid, rows, _later_comments(grid, is_filled, rows), "comment")
    rows = _leave_out(grid, rows, _repeats(grid, rows, header.names), "repeated header")
    rows = _leave_out(grid, rows, _units(grid, rows), "units row")
    rows = _leave_out(grid, rows, _footnotes(grid, is_filled, rows), "footnote")
    if options.totals != "keep":
        rows = _leave_out(grid, rows, _totals(grid, is_filled, rows, options.totals == "drop"), "total")
    if not len(rows):
        raise InputError(
            f"{path} has a header on line {header.line}, but no rows below it.", "Export it again.", dataset=path
        )

    is_kept = np.zeros((len(is_filled), 1), bool)
    is_kept[rows] = True
    is_used = is_filled.any(axis=0, where=is_kept)
    if grid.widths is not None:
        header = _with_row_names(header, grid, rows, is_used)
        _check_widths(path, header, grid, rows, options)
    names = _checked_names(path, header, grid, rows, is_used)
    _spread_merged_cells(grid, is_kept[:, 0])
    columns = np.flatnonzero(list(map(bool, names)))
    return [names[column] for column in columns], grid.take(rows, columns)


def _padded(header: Header, width: int) -> Header:
    return header._replace(names=header.names + [""] * (width - len(header.names)))


def _note_what_is_above(grid: Grid, header: Header, options: Options) -> None:
    if isinstance(options.header, list):
        if n_comments := sum(map(bool, grid.comments)) + header.n_above:
            grid.notes.append(f"{count(n_comments, 'comment')} left out")
    elif header.n_above > 1 or any(grid.comments):
        grid.notes.append(f"header on line {header.line}")


def _leave_out(grid: Grid, rows: Array, places: list[int], what: str) -> Array:
    if not places:
        return rows
    lines = quoted(grid.lines[rows[places]].tolist(), 3)
    grid.notes.append(f"{count(len(places), what)} left out (line{'s' if len(places) > 1 else ''} {lines})")
    return np.delete(rows, places)


def _later_comments(grid: Grid, is_filled: Array, rows: Array) -> list[int]:
    """Find the comments among the rows of a file that starts with some."""
    if not any(grid.comments):
        return []
    codes, texts = grid.distinct(rows, 0)
    is_marked = np.array([text[:2].rstrip() in ("#", "%") for text in texts], bool)[codes]
    is_alone = (is_filled[rows].sum(axis=1) == 1) | (grid.sep == " ")
    return np.flatnonzero(is_marked & is_alone).tolist()


def _repeats(grid: Grid, rows: Array, names: list[str]) -> list[int]:
    places = np.arange(len(rows), dtype=np.int64)
    for column, name in enumerate(names[: grid.width]):
        places = places[grid.cells(rows[places], column) == name]
        if not len(places):
            break
    return places.tolist()


def _units(grid: Grid, rows: Array) -> list[int]:
    """Find a first row of units. A title may be in brackets too, so some unit must stand where no such text could."""
    if not len(rows):
        return []
    first = grid.cells(rows[0])
    if all(map(_RULE.fullmatch, first)):
        return [0]
    has_evidence = False
    for column, text in enumerate(first):
        below = grid.cells(rows[1:_SAMPLED_ROWS], column)
        is_figure = numbers.are_numbers(below) | dates.are_dates(below)
        is_above_figures = bool(is_figure.any())
        are_all_figures = is_above_figures and (is_figure | numbers.are_gaps(below)).all()
        if _RULE.fullmatch(text):
            has_evidence |= not any(map(_RULE.fullmatch, below))  # it lacks what the other rows have
        elif _UNIT.fullmatch(text):
            has_evidence |= is_above_figures or text[1:-1].lower() in _WORDS_FOR_TEXT
        elif not (are_all_figures and column and _BARE_UNIT.fullmatch(text)) or text.lower() in numbers.GAPS:
            return []
    return [0] if has_evidence else []


def _footnotes(grid: Grid, is_filled: Array, rows: Array) -> list[int]:
    """Find the sentences that stand alone at the end, below a blank line."""
    start = len(rows)
    if start and grid.cells(rows[-1], slice(1))[0] == _FENCE:
        return [start - 1]
    while start > 1 and is_filled[rows[start - 1]].sum() == 1 and " " in grid.cells(rows[start - 1])[0]:
        start -= 1
    follows_a_blank = np.diff(rows[start - 1 :]) > 1
    if start <= 1 or not follows_a_blank.any():
        return []
    return list(range(start + int(follows_a_blank.argmax()), len(rows)))


def _totals(grid: Grid, is_filled: Array, rows: Array, is_sure: bool) -> list[int]:
    """Find the rows that are called a total, and have the figures or the gaps of one."""
    if not len(rows):
        return []
    called = {len(rows) - 1} if any(map(totals.may_name_total, grid.cells(rows[-1], slice(3)))) else set()
    for column in range(min(grid.width, 2)):
        codes, texts = grid.distinct(rows, column)
        if naming := totals.naming_totals(texts.tolist()):
            called.update(np.flatnonzero(np.isin(codes, naming)).tolist())
    if len(called) in (0, len(rows)):
        return []

    others = np.delete(rows, list(called))
    is_complete = is_filled[others].all(axis=0)
    sums = functools.cache(functools.partial(_column_sums, grid, others))
    places = []
    for place in sorted(called):
        cells = enumerate(grid.cells(rows[place]))
        rest = {column: text for column, text in cells if not totals.may_name_total(text)}
        if not rest or not all(text.lower() in numbers.GAPS or numbers.either(text) for text in rest.values()):
            continue
        has_telling_gap = any(is_complete[column] and not text for column, text in rest.items())
        if is_sure or has_telling_gap or (len(others) > 1 and _adds_up(rest, sums)):
            places.append(place)
    return places


def _column_sums(grid: Grid, rows: Array, column: int) -> list[float]:
    """Add up a column over some rows, under either decimal mark."""
    codes, texts = grid.distinct(rows, column)
    return [np.nansum(numbers.parse(texts, mark)[codes]) for mark in ".,"]


def _adds_up(row: dict[int, str], sums: Callable[[int], list[float]]) -> bool:
    figures = [(column, numbers.either(text)) for column, text in row.items() if numbers.either(text)]
    agree = [
        any(math.isclose(reading, total, rel_tol=1e-3) for reading in readings for total in sums(column))
        for column, readings in figures[-_SAMPLED_COLUMNS:]
    ]
    return 2 * sum(agree) > len(agree)


def _count_named(header: Header) -> int:
    return max((place + 1 for place, name in enumerate(header.names) if name), default=0)


def _with_row_names(header: Header, grid: Grid, rows: Array, is_used: Array) -> Header:
    """Move the names one column to the right where R has written no field above the rows' names."""
    assert grid.widths is not None
    lacks_one = _count_named(header) + 1 == len(header.names) == grid.widths[rows].min()
    if header.names[0] and is_used[-1] and lacks_one and len(grid.distinct(rows, 0)[1]) == len(rows) > 2:
        return header._replace(names=["", *header.names[:-1]])
    return header


def _check_widths(path: str, header: Header, grid: Grid, rows: Array, options: Options) -> None:
    """Refuse a row that lacks a field for some name, or has a value past the last."""
    assert grid.widths is not None
    n_named = _count_named(header)
    is_wrong = (grid.widths[rows] < n_named) | (grid.codes[rows, n_named:] != EMPTY).any(axis=1)
    if is_wrong.any():
        row = rows[is_wrong.argmax()]
        where = "the header" if isinstance(options.header, list) else f"the header on line {header.line}"
        raise InputError(
            f"{path}, line {grid.lines[row]}: it has {count(grid.widths[row], 'field')}, but {where} names {n_named}.",
            "Give every row a field for each name, and put quotes around text that holds the separator. If that "
            f"is not {grid.sep!r}, name it, as in {options.spell('sep', ';')}.",
            dataset=path,
            row=grid.lines[row],
            option="sep",
        )


def _checked_names(path: str, header: Header, grid: Grid, rows: Array, is_used: Array) -> list[str]:
    """Check that each value has a name of its own above it. An empty name drops its column."""
    if _count_named(header) > grid.width:
        raise InputError(
            f"{path} has {count(grid.width, 'column')}, but the header names {_count_named(header)}.",
            "Give one name for each.",
            dataset=path,
            option="header",
        )
    names = header.names[: grid.width]
    first = int(np.argmax(is_used | list(map(bool, names))))
    names[first] = names[first] or UNNAMED
    if nameless := [column for column in np.flatnonzero(is_used) if not names[column]]:
        row = rows[np.argmax(grid.codes[rows, nameless[0]] != EMPTY)]
        raise InputError(
            f"{path}, line {grid.lines[row]}: column {nameless[0] + 1} has a value, but no name on line {header.line}.",
            "Name that column, or remove it.",
            dataset=path,
            row=grid.lines[row],
        )
    if repeated := [name for name, n_uses in Counter(names).items() if name and n_uses > 1]:
        raise InputError(
            f"{path}, line {header.line}: several columns are named {quoted(repeated)}.",
            "Rename all but one.",
            dataset=path,
            row=header.line,
        )
    return names


def _spread_merged_cells(grid: Grid, is_data: Array) -> None:
    """Give a value that spans several columns to each. Only in the data: a title would then pass for a header."""
    for row, left, right in grid.merges:
        for layer in (grid.codes, grid.numbers):
            if is_data[row] and layer is not None:
                layer[row, left : right + 1] = layer[row, left]
