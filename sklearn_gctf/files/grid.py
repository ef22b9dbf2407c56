"""A file's cells, before any of them has a meaning."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.files.text import text_of, tidy, without_apostrophe

EMPTY, NUMBER = 0, -1
"""The codes of a cell without content, and of one that holds a number in place of text."""

_PIECE = 2**16  # cells


class Merge(NamedTuple):
    """Cells of one row that a workbook shows as one."""

    row: int
    left: int
    right: int  # the last of them


class Block(NamedTuple):
    """Some rows of one length, as they were parsed."""

    texts: dict[int, tuple[Array, Array]]  # by column: each cell's position among some texts, and those
    number_columns: Array
    numbers: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a file, padded with empty cells to one width. Each distinct text is held once."""

    codes: Array  # of each cell: its position in `texts`, or `NUMBER`
    texts: Array
    numbers: Array | None  # of the cells that the file or the parser has typed; NaN elsewhere
    lines: Array  # where each row starts, from 1
    widths: Array | None = None  # the fields that each row had, in a text file
    sep: str = ""
    mark: str | None = None  # the decimal mark by which a text file's `numbers` were parsed
    comments: Sequence[str] = ()  # the first lines of a text file
    merges: Sequence[Merge] = ()
    notes: list[str] = field(default_factory=list)  # how it was read, where that is not the plain way
    doubts: list[InputWarning] = field(default_factory=list)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.codes.shape[1]

    def cells(self, rows: Any, columns: Any = slice(None)) -> Array:
        """Return some cells as text. Both arguments are NumPy indices."""
        codes = self.codes[rows, columns]
        cells = self.texts[codes]
        if self.numbers is not None:
            is_number = codes == NUMBER
            cells[is_number] = list(map(text_of, self.numbers[rows, columns][is_number].tolist()))
        return cells

    def distinct(self, rows: Any, columns: Any) -> tuple[Array, Array]:
        """Return each cell's position among the distinct texts of some cells, row by row, and those texts."""
        codes = self.codes[rows, columns].ravel()
        if self.numbers is None or not (is_number := codes == NUMBER).any():
            positions, used = pd.factorize(codes)
            return positions, self.texts[used]
        of_numbers, numbers = pd.factorize(self.numbers[rows, columns].ravel()[is_number])
        codes = codes.copy()
        codes[is_number] = -1 - of_numbers
        positions, used = pd.factorize(codes)
        texts = [self.texts[code] if code >= 0 else text_of(float(numbers[-1 - code])) for code in used.tolist()]
        merged, texts = pd.factorize(np.array(texts, object))  # the number 7 and the text "7" are one id
        return merged[positions], np.asarray(texts)

    def take(self, rows: Array, columns: Array | None = None) -> "Grid":
        """Keep some rows and columns, each in rising order. The cells are shared if those are unbroken runs."""
        by_row = as_slice(rows)
        by_column = slice(None) if columns is None else as_slice(columns)
        return replace(
            self,
            codes=self.codes[by_row][:, by_column],
            numbers=None if self.numbers is None else self.numbers[by_row][:, by_column],
            lines=self.lines[by_row],
            widths=None,
            merges=(),
        )


def as_slice(positions: Array) -> slice | Array:
    """Turn rising positions into a slice if they are an unbroken run, so that indexing copies nothing."""
    is_run = len(positions) and positions[-1] - positions[0] + 1 == len(positions)
    return slice(positions[0], positions[-1] + 1) if is_run else positions


class GridBuilder:
    """Fills a grid with batches of rows."""

    def __init__(self, lines: Array, width: int) -> None:
        self._lines = lines
        self._codes = np.zeros((len(lines), width), np.int32, order="F")
        self._numbers: Array | None = None
        self._texts = [np.array([""], object)]  # those of each batch, which may repeat another's
        self._n_texts = 1

    def add_rows(self, rows: Array, cells: Sequence[Sequence[str | float]]) -> None:
        """Take in rows of any length, whose cells are text or floats."""
        widths = np.fromiter(map(len, cells), np.int64, len(cells))
        places = np.nonzero(np.arange(widths.max(initial=0), dtype=np.int64) < widths[:, None])
        at = rows[places[0]], places[1]
        values = np.fromiter(itertools.chain.from_iterable(cells), object, widths.sum())
        if pd.api.types.infer_dtype(values) not in ("string", "empty"):
            is_number = np.array([isinstance(value, float) for value in values], bool)
            self._add_numbers((at[0][is_number], at[1][is_number]), values[is_number].astype(np.float64))
            at, values = (at[0][~is_number], at[1][~is_number]), values[~is_number]
        self._add_texts(at, *pd.factorize(values))

    def add_block(self, rows: Array, block: Block) -> None:
        """Take in rows of one length."""
        by_row = as_slice(rows)
        for column, (codes, distinct) in block.texts.items():
            self._add_texts((by_row, column), codes, distinct)
        if len(block.number_columns):
            is_run = isinstance(by_row, slice)
            at = (by_row, as_slice(block.number_columns)) if is_run else np.ix_(rows, block.number_columns)
            self._add_numbers(at, block.numbers)

    def _add_texts(self, at: tuple[Any, Any], codes: Array, distinct: Array) -> None:
        self._codes[at] = codes.astype(np.int32) + self._n_texts
        self._texts.append(distinct)
        self._n_texts += len(distinct)

    def _add_numbers(self, at: tuple[Any, ...], values: Array) -> None:
        if self._numbers is None:
            self._numbers = np.full(self._codes.shape, np.nan, order="F")
        self._numbers[at] = values
        self._codes[at] = np.where(np.isnan(values), np.int8(EMPTY), np.int8(NUMBER))

    def finish(self) -> Grid:
        """Tidy the texts, and hold each once."""
        codes, texts = pd.factorize(np.concatenate(self._texts))
        tidied = [
            text.strip() if text.isascii() and "'" not in text else without_apostrophe(tidy(text))
            for text in texts.tolist()
        ]
        merged, texts = pd.factorize(np.array(tidied, object))
        final_codes = np.append(merged[codes], NUMBER).astype(np.int32)  # the last is what a code of -1 finds
        cells = self._codes.ravel("F")
        for start in range(0, len(cells), _PIECE):
            cells[start : start + _PIECE] = final_codes.take(cells[start : start + _PIECE])
        return Grid(self._codes, texts, self._numbers, self._lines)


def check_size(path: str, amount: int, name: str, unit: str) -> None:
    """Refuse a file past one of the limits."""
    if amount > (most := getattr(limits, name)):
        raise InputError(
            f"{path} has more than {most:,} {unit}, which is the limit ({name}).",
            "Leave out some rows or columns, or load it with pandas or Dask and fit it from Python.",
            dataset=path,
        )


def check_shape(path: str, n_rows: int, n_columns: int) -> None:
    """Refuse a table of too many cells or columns."""
    check_size(path, n_rows * n_columns, "MAX_FILE_CELLS", "cells")
    check_size(path, n_columns, "MAX_FILE_COLUMNS", "columns")
