"""A table from a file, whose columns are read as text, numbers or dates once it is known which they should be."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklearn_gctf._text import choices, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError, InputWarning, Subject
from sklearn_gctf.files import dates, numbers
from sklearn_gctf.files.names import bare
from sklearn_gctf.files.options import Options

_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


class StrayText(InputError):
    """A column that should hold numbers or dates has something else."""


class Sheet(ABC):
    """The rows of a file, each with its line."""

    unit = "line"  # what its messages call the place of a row
    sep = ""
    comments: Sequence[str] = ()  # the lines above the table that start with "#"

    def __init__(self, path: str, columns: list[str], lines: Array, options: Options) -> None:
        self.path, self.columns, self.lines, self.options = path, columns, lines, options
        self.notes: list[str] = []  # how it was read, where that is not the plain way
        self.doubts: list[InputWarning] = []
        self._whole: Sheet | None = None  # of a part: all the rows show how the file writes numbers and dates
        self._distinct: dict[str, tuple[Array, Array]] = {}  # ids are asked for often
        self._kinds: dict[str, str] = {}
        self._by_bare_name: dict[str, list[str]] = defaultdict(list)

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Array) -> "Sheet":
        """Keep some rows, in rising order."""
        part = self._take(rows)
        part.unit, part.notes, part.doubts, part._whole = self.unit, list(self.notes), self.doubts, self._whole or self
        return part

    @abstractmethod
    def _take(self, rows: Array) -> "Sheet":
        """Do the work of `take`."""

    @abstractmethod
    def numbers(self, columns: Sequence[str], remedy: str = "") -> Array:
        """Return some columns as a matrix of floats, NaN where they have a gap."""

    @abstractmethod
    def as_stored(self, columns: Sequence[str]) -> pd.DataFrame:
        """Return those of some columns that the file has typed throughout, and that so need no reading."""

    @abstractmethod
    def _factorise(self, columns: Sequence[str]) -> tuple[Array, Array]:
        """Do the work of `distinct`."""

    @abstractmethod
    def _find_kind(self, column: str) -> str:
        """Do the work of `kind`."""

    def _marks(self) -> set[str]:
        """Return the decimal marks that the file's text shows anywhere."""
        return set()

    def at(self, *rows: int) -> str:
        """Name some rows for a message."""
        lines = " and ".join(str(self.lines[row]) for row in rows)
        return f"{self.path}, {self.unit}{'s' if len(rows) > 1 else ''} {lines}"

    def cell(self, columns: Sequence[str], codes: Array, texts: Array, code: int | np.integer) -> Subject:
        """Name the first cell that has one of the distinct texts of some columns, for a message."""
        row, place = divmod(int((codes == code).argmax()), len(columns))
        words = f"{self.at(row)}: column {quoted([columns[place]])} has {quoted([texts[code][:60]])}"
        return Subject(words, self.path, columns[place], int(self.lines[row]))

    def find(self, name: str) -> str | None:
        """Return the column of this name, in any case and with any spaces."""
        if not self._by_bare_name:
            for column in self.columns:
                self._by_bare_name[bare(column)].append(column)
        alike = self._by_bare_name.get(bare(name), [])
        if name in alike:
            return name
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str) -> str:
        """Return that column, which must be there."""
        if (column := self.find(name)) is None:
            raise InputError(
                f"{self.path} has no column {quoted([name])}.",
                choices(name, self.columns),
                dataset=self.path,
                column=name,
            )
        return column

    def distinct(self, *columns: str) -> tuple[Array, Array]:
        """Return each cell's position among the distinct texts of some columns, row by row, and those texts."""
        if len(columns) != 1:
            return self._factorise(columns)
        if columns[0] not in self._distinct:
            self._distinct[columns[0]] = self._factorise(columns)
        return self._distinct[columns[0]]

    def forget(self, column: str) -> None:
        """Free what has been worked out about a column."""
        self._distinct.pop(column, None)

    def texts(self, column: str) -> Array:
        """Return a column as text, "" where it is empty."""
        codes, texts = self.distinct(column)
        return texts[codes]

    def flag_filled(self, column: str) -> Array:
        """Flag the rows in which a column is not empty."""
        codes, texts = self.distinct(column)
        return (texts != "")[codes]

    def is_key(self, column: str) -> bool:
        """Tell whether a column differs in every row."""
        return len(self.distinct(column)[1]) == len(self)

    def kind(self, column: str) -> str:
        """Tell whether most of a column is "numbers", "dates" or "booleans", or else is "text"."""
        if column not in self._kinds:
            self._kinds[column] = self._find_kind(column)
        return self._kinds[column]

    def has_numbers(self, column: str) -> bool:
        """Tell whether a column may hold values."""
        return self.kind(column) in ("numbers", "booleans")

    def typed(self, column: str, kind: str, remedy: str = "") -> pd.Series:
        """Return a column of one kind, in the plainest dtype that holds it."""
        if kind == "dates":
            return self.dates(column, remedy)
        if kind == "text":
            codes, texts = self.distinct(column)
            distinct = pd.Series(texts, dtype=object).mask(texts == "", None).infer_objects()
            return pd.Series(distinct.array.take(codes), name=column, dtype=distinct.dtype, copy=False)
        values = pd.Series(self.numbers([column], remedy)[:, 0], copy=False)
        if kind == "booleans":
            return values.astype("boolean" if values.hasnans else bool)
        return values.astype(np.int64) if self._is_whole(column) else values

    def _is_whole(self, column: str) -> bool:
        """Tell whether every cell of a column is written as a whole number."""
        return False

    def dates(self, column: str, remedy: str = "") -> pd.Series:
        """Return a column as times, NaT where it has a gap. Text with a zone is put in UTC."""
        codes, texts = self.distinct(column)
        times = dates.parse(texts, self._is_day_first(column, codes, texts))
        unread = np.flatnonzero(times.isna())
        if len(wrong := unread[~numbers.are_gaps(texts[unread])]):
            cell = self.cell([column], codes, texts, wrong[0])
            raise StrayText(
                f"{cell}, which is not a date.", f"Write it as 2024-01-31, or leave it empty{remedy}.", about=cell
            )
        return pd.Series(times.array.take(codes), copy=False)

    def _is_day_first(self, column: str, codes: Array, texts: Array) -> bool:
        shown, unclear = dates.orders_in(texts)
        stated, spell = self.options.dates, self.options.spell
        orders = {*shown, stated} - {None}
        if len(orders) > 1:
            cell = self.cell([column], codes, texts, min(code for order, code in shown.items() if order != stated))
            raise InputError(
                f"{cell}, but its other dates have the day and the month the other way round.",
                "Write them all as 2024-01-31.",
                about=cell,
            )
        if unclear and not orders and self._whole is not None:
            orders = {*dates.orders_in(self._whole.distinct(column)[1])[0]}
        if unclear and len(orders) != 1:
            cell = self.cell([column], codes, texts, unclear[0])
            raise InputError(
                f"{cell}, in which the day or the month may come first.",
                f"Say which: {spell('dates', dates.DAY_FIRST)} or {spell('dates', dates.MONTH_FIRST)}.",
                option="dates",
                about=cell,
            )
        return orders == {dates.DAY_FIRST}

    def _numbers_in(self, columns: Sequence[str], codes: Array, texts: Array, remedy: str) -> Array:
        """Read the distinct texts of some columns as numbers, and return the matrix of their cells."""
        values = self._parse(columns, codes, texts)
        for code in np.flatnonzero(~np.isfinite(values)):
            word = texts[code].lower()
            values[code] = _TRUTHS.get(word, np.nan)
            if word not in _TRUTHS and word not in numbers.GAPS:
                cell = self.cell(columns, codes, texts, code)
                raise StrayText(
                    f"{cell}, which is not a number.", f"Correct it, or leave it empty{remedy}.", about=cell
                )
        return values[codes].reshape(-1, len(columns))

    def _parse(self, columns: Sequence[str], codes: Array, texts: Array) -> Array:
        """Read numbers with the decimal mark that they show, or else that the rest of the file does."""
        if self.options.decimal:
            return numbers.parse(texts, self.options.decimal)
        by_point, joined = numbers.parse(texts, "."), "".join(texts)
        if "," not in joined and ("." not in joined or (self.sep != ";" and "," not in self._marks())):
            return by_point
        by_comma, spell = numbers.parse(texts, ","), self.options.spell
        needs = {".": np.isnan(by_comma) & ~np.isnan(by_point), ",": np.isnan(by_point) & ~np.isnan(by_comma)}
        if needs["."].any() and needs[","].any():
            rare, usual = sorted(needs.values(), key=lambda flags: flags[codes].sum())
            cell = self.cell(columns, codes, texts, rare.argmax())
            raise InputError(
                f"{cell}, but also {quoted([texts[usual.argmax()]])}.", "Use one decimal mark throughout.", about=cell
            )
        marks = {mark for mark, flags in needs.items() if flags.any()} or self._marks()
        if len(marks) != 1 and (differ := np.abs(by_point - by_comma) > 0).any():
            cell = self.cell(columns, codes, texts, differ.argmax())
            raise InputError(
                f"{cell}, in which the mark may set apart decimals or thousands.",
                f"Say which is the decimal mark: {spell('decimal', ',')} or {spell('decimal', '.')}.",
                option="decimal",
                about=cell,
            )
        if marks == {","} and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return by_comma if marks == {","} else by_point

    def doubt_of_codes(self, column: str) -> InputWarning | None:
        """Describe two texts of a column that are one number, if its name does not say whether they are codes."""
        return None
