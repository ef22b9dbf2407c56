"""A table from a file, whose columns are read as text, numbers or dates once it is known which they should be."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import choices, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError, Subject
from sklearn_gctf.files import numbers
from sklearn_gctf.files.formats import read_file
from sklearn_gctf.files.layout import UNNAMED, bare, table_in
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.text import text_of, tidy

_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_TIME = r"(?:[ T]\d\d?:\d\d[\d:.]* ?(?:[AP]M|Z|UTC|[-+]\d\d:?\d\d)?)?"
_BY_DAY_OR_MONTH = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2\d{{4}}{_TIME}")
_DATE = re.compile(
    rf"(?:\d{{4}}([-/])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{{4}}"
    rf"|\d\d?[- ][A-Za-z]{{3,9}}[- ]\d{{4}}|[A-Za-z]{{3,9}} \d\d?, \d{{4}}){_TIME}"
)
_SAMPLED_CELLS = 20_000


class StrayText(InputError):
    """A column that should hold numbers or dates has something else."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a file, indexed by their lines. Columns are text, unless the file `is_typed`."""

    path: str
    frame: pd.DataFrame
    options: Options
    notes: list[str]  # how it was read, where that is not the plain way
    is_typed: bool = False
    sep: str = ""
    _by_column: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False)  # ids are asked for often

    @classmethod
    def read(cls, path: str, options: Options) -> "Sheet":
        """Read a file of any format."""
        content = read_file(path, options)
        if not isinstance(content, pd.DataFrame):
            return cls(path, table_in(path, content, options), options, content.notes, sep=content.sep)
        names = pd.Index([tidy(str(name)) or UNNAMED for name in content.columns], object)
        if content.empty or not names.is_unique:
            raise InputError(f"{path} has no rows, or several columns of one name.", "Export it again.", dataset=path)
        frame = content.set_axis(names, axis=1).set_axis(range(1, len(content) + 1))
        return cls(path, frame.dropna(how="all"), options, [], is_typed=True)

    @property
    def columns(self) -> list[str]:
        """The names in the header."""
        return list(self.frame.columns)

    def at(self, *rows: int) -> str:
        """Name some rows for a message."""
        lines = " and ".join(str(self.frame.index[row]) for row in rows)
        return f"{self.path}, {'row' if self.is_typed else 'line'}{'s' if len(rows) > 1 else ''} {lines}"

    def find(self, name: str) -> str | None:
        """Return the column of this name, in any case and with any spaces."""
        alike = [column for column in self.columns if bare(column) == bare(name)]
        if name in alike:
            return name
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str) -> str:
        """Return that column, which must be there."""
        if (column := self.find(name)) is None:
            raise InputError(
                f"{self.path} has no column {quoted([name])}.", choices(name, self.columns), dataset=self.path
            )
        return column

    def distinct(self, *columns: str) -> tuple[Array, Array]:
        """Return each cell's position among the distinct texts of some columns, row by row, and those texts."""
        if len(columns) != 1:
            return self._factorise(columns)
        if columns[0] not in self._by_column:
            self._by_column[columns[0]] = self._factorise(columns)
        return self._by_column[columns[0]]

    def _factorise(self, columns: tuple[str, ...]) -> tuple[Array, Array]:
        if not self.is_typed:
            return pd.factorize(self.frame[list(columns)].to_numpy(object).ravel())
        values = (
            self.frame[columns[0]]
            if len(columns) == 1
            else pd.Series(self.frame[list(columns)].to_numpy(object).ravel())
        )
        try:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:  # lists
            codes, distinct = np.arange(len(values), dtype=np.int64), values
        merged, texts = pd.factorize(np.array([tidy(text_of(value)) for value in distinct], object))
        return merged[codes], texts

    def texts(self, column: str) -> Array:
        """Return a column as text, "" where it is empty."""
        codes, texts = self.distinct(column)
        return texts[codes]

    def numbers(self, columns: Sequence[str], remedy: str = "") -> Array:
        """Return some columns as a matrix of floats, NaN where they have a gap."""
        if self.is_typed and all(self.frame[name].dtype.kind in "biuf" for name in columns):
            values = self.frame[list(columns)].to_numpy(np.float64, na_value=np.nan)
            if not np.isinf(values).any():
                return values
        codes, texts = self.distinct(*columns)
        values = self._parse(columns, codes, texts)
        for n in np.flatnonzero(~np.isfinite(values)):
            values[n] = _TRUTHS.get(texts[n].lower(), np.nan)
            if np.isnan(values[n]) and texts[n].lower() not in numbers.GAPS:
                cell = self._cell(columns, codes, texts, n)
                raise StrayText(
                    f"{cell}, which is not a number.",
                    f"Correct it, or leave it empty{remedy}.",
                    about=cell,
                )
        return values[codes].reshape(-1, len(columns))

    def _cell(self, columns: Sequence[str], codes: Array, texts: Array, code: int | np.integer) -> Subject:
        """Name the first cell that has one of the distinct texts, for a message."""
        row, place = divmod(int((codes == code).argmax()), len(columns))
        words = f"{self.at(row)}: column {quoted([columns[place]])} has {quoted([texts[code][:60]])}"
        return Subject(words, self.path, columns[place], self.frame.index[row])

    def _parse(self, columns: Sequence[str], codes: Array, texts: Array) -> Array:
        """Read numbers with the decimal mark that they show, or else that the rest of the file does."""
        if self.options.decimal:
            return numbers.parse(texts, self.options.decimal)
        by_point, joined = numbers.parse(texts, "."), "".join(texts)
        if "," not in joined and ("." not in joined or (self.sep != ";" and "," not in self._marks)):
            return by_point
        by_comma, spell = numbers.parse(texts, ","), self.options.spell
        needs = {".": np.isnan(by_comma) & ~np.isnan(by_point), ",": np.isnan(by_point) & ~np.isnan(by_comma)}
        if needs["."].any() and needs[","].any():
            rare, usual = sorted(needs.values(), key=lambda flags: flags[codes].sum())
            cell = self._cell(columns, codes, texts, rare.argmax())
            raise InputError(
                f"{cell}, but also {quoted([texts[usual.argmax()]])}.",
                "Use one decimal mark throughout.",
                about=cell,
            )
        marks = {mark for mark, flags in needs.items() if flags.any()} or self._marks
        if len(marks) != 1 and (differ := np.abs(by_point - by_comma) > 0).any():
            cell = self._cell(columns, codes, texts, differ.argmax())
            raise InputError(
                f"{cell}, in which the mark may set apart decimals or thousands.",
                f"Say which is the decimal mark: {spell('decimal', ',')} or {spell('decimal', '.')}.",
                option="decimal",
                about=cell,
            )
        if marks == {","} and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return by_comma if marks == {","} else by_point

    @cached_property
    def _marks(self) -> set[str]:
        sample = self.frame.iloc[: 1 + _SAMPLED_CELLS // self.frame.shape[1]].to_numpy(object)
        return set() if self.is_typed else numbers.marks_in(sample.flat)

    def dates(self, column: str, remedy: str = "") -> pd.Series:
        """Return a column as times, NaT where it has a gap. Those with a zone are put in UTC."""
        if self.frame[column].dtype.kind in "Mm":
            return self.frame[column]
        codes, texts = self.distinct(column)
        is_gap = _are_gaps(texts)
        given = pd.Series([text if _DATE.fullmatch(text) else None for text in texts], dtype=object)
        is_day_first = self._is_day_first(column, codes, texts)
        times = pd.to_datetime(given, errors="coerce", utc=True, format="ISO8601")
        if (is_left := times.isna() & given.notna()).any():
            rest = pd.to_datetime(given[is_left], errors="coerce", utc=True, format="mixed", dayfirst=is_day_first)
            times = times.dt.as_unit("us").fillna(rest.dt.as_unit("us"))
        if (is_wrong := times.isna().to_numpy() & ~is_gap).any():
            cell = self._cell([column], codes, texts, is_wrong.argmax())
            raise StrayText(
                f"{cell}, which is not a date.",
                f"Write it as 2024-01-31, or leave it empty{remedy}.",
                about=cell,
            )
        return times.dt.tz_localize(None).dt.as_unit("us").take(codes).set_axis(self.frame.index)

    def _is_day_first(self, column: str, codes: Array, texts: Array) -> bool:
        parts = {n: match for n, text in enumerate(texts) if (match := _BY_DAY_OR_MONTH.fullmatch(text))}
        shown = {}  # for each order, a date that can only be in it
        for n, match in parts.items():
            if int(match[1]) > 12 or match[2] == ".":
                shown["day-first"] = n
            if int(match[3]) > 12:
                shown["month-first"] = n
        orders, spell = {*shown, *filter(None, [self.options.dates])}, self.options.spell
        if len(orders) > 1:
            code = min(n for order, n in shown.items() if order != self.options.dates)
            cell = self._cell([column], codes, texts, code)
            raise InputError(
                f"{cell}, but its other dates have the day and the month the other way round.",
                "Write them all as 2024-01-31.",
                about=cell,
            )
        if not orders and (unclear := [n for n, match in parts.items() if int(match[1]) != int(match[3])]):
            cell = self._cell([column], codes, texts, unclear[0])
            raise InputError(
                f"{cell}, in which the day or the month may come first.",
                f"Say which: {spell('dates', 'day-first')} or {spell('dates', 'month-first')}.",
                option="dates",
                about=cell,
            )
        return orders == {"day-first"}

    def kind(self, column: str) -> str:
        """Tell whether most of a column is "numbers", "dates" or "booleans", or else is "text"."""
        if self.is_typed:
            inferred = pd.api.types.infer_dtype(self.frame[column])
            if inferred in ("integer", "floating", "decimal"):
                return "numbers"
            if inferred == "boolean":
                return "booleans"
            return "dates" if inferred.startswith(("date", "timed")) else "text"
        codes, texts = self.distinct(column)
        counts = np.bincount(codes)
        is_number = np.zeros(len(texts), bool)
        if numbers.has_codes(texts):
            return "text"
        for mark in ".,":
            is_number[~is_number] = ~np.isnan(numbers.parse(texts[~is_number], mark))
        rest, n_numbers = np.flatnonzero(~is_number), counts[is_number].sum()
        rest = rest[~_are_gaps(texts[rest])]
        if n_numbers > counts[rest].sum():
            return "numbers"
        if len(rest) and not n_numbers and all(text.lower() in ("true", "false") for text in texts[rest]):
            return "booleans"
        n_dates = sum(counts[n] for n in rest if _DATE.fullmatch(texts[n]))
        return "dates" if 2 * n_dates > n_numbers + counts[rest].sum() else "text"

    def has_numbers(self, column: str) -> bool:
        """Tell whether a column may hold values."""
        return self.kind(column) in ("numbers", "booleans")

    def typed(self, column: str, kind: str, remedy: str = "") -> pd.Series:
        """Return a column of one kind, in the plainest dtype that holds it."""
        if kind == "dates":
            return self.dates(column, remedy)
        if kind == "text":
            codes, texts = self.distinct(column)
            return pd.Series(
                np.array([text or None for text in texts], object)[codes], self.frame.index, name=column
            ).infer_objects()
        values = pd.Series(self.numbers([column], remedy)[:, 0], self.frame.index)
        if kind == "booleans":
            return values.astype("boolean" if values.hasnans else bool)
        with contextlib.suppress(ValueError):
            if not self.is_typed and all(text.lstrip("+-").isdigit() for text in self.distinct(column)[1]):
                return values.astype(np.int64)
        return values


def _are_gaps(texts: Array) -> Array:
    return np.array([text.lower() in numbers.GAPS for text in texts], bool)
