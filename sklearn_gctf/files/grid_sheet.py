"""The table of a text file or a workbook, where each cell has a type of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.files import dates, numbers
from sklearn_gctf.files.grid import EMPTY, NUMBER, Grid
from sklearn_gctf.files.names import is_called_id, names_amount
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.files.wide import numeric_columns

_SAMPLED_CELLS = 20_000


class GridSheet(Sheet):
    """Cells of text, and numbers that a workbook or the parser has typed. Those are never read again as text."""

    def __init__(self, path: str, columns: list[str], grid: Grid, options: Options) -> None:
        super().__init__(path, columns, grid.lines, options)
        self._grid, self._places = grid, {column: place for place, column in enumerate(columns)}
        self.notes, self.doubts, self.sep, self.comments = grid.notes, grid.doubts, grid.sep, grid.comments

    def _take(self, rows: Array) -> "GridSheet":
        return GridSheet(self.path, self.columns, self._grid.take(rows), self.options)

    def _factorise(self, columns: Sequence[str]) -> tuple[Array, Array]:
        places = [self._places[column] for column in columns]
        return self._grid.distinct(slice(None), places if len(places) != 1 else places[0])

    def _text_cells(self, columns: Sequence[str]) -> tuple[Array, Array]:
        """Do as `distinct` does, with typed numbers taken for empty cells."""
        if self._grid.numbers is None:
            return self.distinct(*columns)
        codes = self._grid.codes[:, [self._places[column] for column in columns]]
        only_text = replace(self._grid, codes=codes.clip(min=EMPTY), numbers=None)
        return only_text.distinct(slice(None), slice(None))

    def numbers(self, columns: Sequence[str], remedy: str = "") -> Array:
        """Return some columns as a matrix of floats, NaN where they have a gap."""
        values = self._numbers_in(columns, *self._text_cells(columns), remedy)
        if self._grid.numbers is not None:
            typed = self._grid.numbers[:, [self._places[column] for column in columns]]
            np.copyto(values, typed, where=~np.isnan(typed))
        return values

    def as_stored(self, columns: Sequence[str]) -> pd.DataFrame:
        """Return those of some columns that the parser found to be numbers, all at once: a file may have thousands."""
        places = np.array(sorted(self._places[column] for column in columns), np.int64)
        frame = numeric_columns(self._grid, places)
        return frame.set_axis([self.columns[place] for place in frame.columns], axis=1)

    def _marks(self) -> set[str]:
        return self._sampled_marks if self._whole is None else self._whole._marks()

    @cached_property
    def _sampled_marks(self) -> set[str]:
        codes = self._grid.codes[: 1 + _SAMPLED_CELLS // len(self.columns)]
        return numbers.marks_in(self._grid.texts[np.unique(codes[codes > EMPTY])])

    def _find_kind(self, column: str) -> str:
        codes, texts = self._text_cells([column])
        if self._has_codes(column, texts):
            return "text"
        counts = np.bincount(codes, minlength=len(texts))
        is_date = dates.are_dates(texts)
        is_number = np.zeros(len(texts), bool)
        is_number[~is_date] = numbers.are_numbers(texts[~is_date])
        is_word = ~is_number & ~is_date
        is_word[is_word] = ~numbers.are_gaps(texts[is_word])

        n_numbers = counts[is_number].sum() + np.count_nonzero(self._grid.codes[:, self._places[column]] == NUMBER)
        n_dates, n_words = counts[is_date].sum(), counts[is_word].sum()
        if n_numbers > n_dates + n_words:
            return "text" if self.doubt_of_codes(column) else "numbers"
        if n_words and not (n_numbers or n_dates) and all(text.lower() in ("true", "false") for text in texts[is_word]):
            return "booleans"
        return "dates" if n_dates > n_numbers + n_words else "text"

    def _has_codes(self, column: str, texts: Array) -> bool:
        """Tell whether a column would lose digits as numbers. Past a decimal point, those of an amount are no loss."""
        if numbers.has_whole_codes(texts):
            return True
        if names_amount(column):
            return False
        return numbers.has_dotted_codes(texts) or (is_called_id(column) and numbers.has_fractions(texts))

    def doubt_of_codes(self, column: str) -> InputWarning | None:
        """Describe two texts of a column that are one number, if its name does not say whether they are codes."""
        if names_amount(column) or is_called_id(column) or self.options.decimal:
            return None
        codes, texts = self._text_cells([column])
        if not (twins := numbers.find_twins(texts)):
            return None
        cell = self.cell([column], codes, texts, twins[1])
        return InputWarning(
            f"{cell} beside {quoted([texts[twins[0]]])}. As codes they differ, so the column is kept as text.",
            f"If they are numbers, add {self.options.spell('decimal', '.')}.",
            option="decimal",
            about=cell,
        )

    def _is_whole(self, column: str) -> bool:
        return bool(numbers.are_whole(self.distinct(column)[1]).all())
