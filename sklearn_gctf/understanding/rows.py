"""Choose among the rows of a file: by conditions, by whether they have their ids, and by their kind of event."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._text import choices, count, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files import dates, numbers
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.files.text import tidy
from sklearn_gctf.understanding.flags import listed
from sklearn_gctf.understanding.inputs import Input, Line

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGN = re.compile("<=|>=|!=|==|[<>=]")
_MOST_KINDS = 12


class Condition(NamedTuple):
    """A value of --keep, such as "Quantity>0" or "Country=France,Spain"."""

    text: str
    name: str  # of the column
    sign: str
    operand: str

    @classmethod
    def of(cls, file: Input, text: str) -> "Condition":
        """Split it at the first sign that follows the name of a column, or else at its first sign."""
        splits = [
            cls(text, text[: sign.start()].strip(), sign[0], text[sign.end() :].strip())
            for sign in _SIGN.finditer(text)
        ]
        if not splits or not splits[0].name:
            raise file.error(
                f"{file.flag('keep', text)} is no condition.",
                f"Write one as in {file.flag('keep', 'Quantity>0')}, with its quotes. The signs are < <= > >= = !=.",
                "keep",
            )
        return next((split for split in splits if file.sheet.find(split.name)), splits[0])


def conditions_of(file: Input) -> list[Condition]:
    """Return those that the user has given for a file."""
    return [Condition.of(file, text) for text in file.flags["keep"] if text != "none"]


def keep_rows(file: Input, conditions: Sequence[Condition], why: str = "", of_kinds: str | None = None) -> None:
    """Leave out the rows that fail some condition. `of_kinds` is the column by which a log is to be split."""
    for condition in conditions:
        column = file.sheet.column(condition.name)
        test = _flag_compared if condition.sign in _COMPARISONS else _flag_equal
        is_kept = test(file, column, condition)
        if of_kinds not in (None, column) and is_kept.any():
            is_kept = is_kept | _flag_kinds_without(file.sheet, str(of_kinds), column)
        if not is_kept.any():
            texts = file.sheet.distinct(column)[1]
            raise file.error(
                f"{file.path}: {file.flag('keep', condition.text)}{why} leaves no row. Its column {quoted([column])} "
                f"has {quoted(texts, 3)}.",
                "Correct the condition.",
                "keep",
                column=column,
            )
        text = f"{condition.text}{why}: {count(int((~is_kept).sum()), 'row')} left out"
        file.narrow(is_kept, Line("kept", text, file.as_flag("keep", condition.text)))


def _flag_kinds_without(sheet: Sheet, of_kinds: str, column: str) -> Array:
    """Flag the rows of the kinds that never fill a column: a condition on quantities is not about clicks."""
    kinds, (codes, texts) = sheet.distinct(of_kinds)[0], sheet.distinct(column)
    n_filled = np.bincount(kinds, ~numbers.are_gaps(texts)[codes])
    return n_filled[kinds] == 0


def _flag_compared(file: Input, column: str, condition: Condition) -> Array:
    """Compare numbers or dates. A row with a gap fails."""
    compare = _COMPARISONS[condition.sign]
    if dates.is_date(condition.operand):
        times, moment = _times_beside(file, column, condition.operand)
        return compare(times, moment).to_numpy(bool)
    bound = numbers.parse(np.array([condition.operand], object), ".")[0]
    if np.isnan(bound) or file.sheet.kind(column) == "dates":
        wanted = "a date such as 2024-01-31" if file.sheet.kind(column) == "dates" else "a number, or a date"
        raise file.error(f"{file.flag('keep', condition.text)} must end in {wanted}.", "", "keep")
    return compare(file.sheet.numbers([column])[:, 0], bound)


def _times_beside(file: Input, column: str, operand: str) -> tuple[pd.Series, pd.Timestamp]:
    """Return a column's times, and one to compare them with. A date without a time stands for its whole day."""
    as_array = np.array([operand], object)
    moment = dates.parse(as_array, is_day_first=False)[0]
    if pd.isna(moment) or not operand[:4].isdigit():
        raise file.error(f"{file.flag('keep')} cannot take the date {operand}.", "Write it as 2024-01-31.", "keep")
    times = file.sheet.dates(column)
    if times.dt.tz is not None:
        times = times.dt.tz_convert(None) if dates.has_zone(operand) else times.dt.tz_localize(None)
    return (times if ":" in operand else times.dt.normalize()), moment


def _flag_equal(file: Input, column: str, condition: Condition) -> Array:
    """Flag the rows that have one of some values, or with "!=" none of them. No value at all means an empty cell."""
    sheet, wanted = file.sheet, [tidy(part) for part in listed(condition.operand)] or [""]
    codes, texts = sheet.distinct(column)
    is_equal = np.isin(texts, wanted)[codes]
    as_numbers = numbers.parse(np.array(wanted, object), ".")
    if sheet.kind(column) == "dates":
        for operand in filter(dates.is_date, wanted):
            times, moment = _times_beside(file, column, operand)
            is_equal |= (times == moment).to_numpy(bool)
    elif sheet.has_numbers(column) and not np.isnan(as_numbers).any() and _are_numbers_or_gaps(texts):
        is_equal |= np.isin(sheet.numbers([column])[:, 0], as_numbers)  # "4.0" is 4
    else:
        _check_spelling(file, condition, wanted, texts)
    return ~is_equal if condition.sign == "!=" else is_equal


def _are_numbers_or_gaps(texts: Array) -> bool:
    return bool((numbers.are_numbers(texts) | numbers.are_gaps(texts)).all())


def _check_spelling(file: Input, condition: Condition, wanted: list[str], texts: Array) -> None:
    """Refuse a value that no row has as it is typed, but some row has in another case."""
    absent = {spelling(text): text for text in set(wanted).difference(texts)}
    for text in texts if absent else ():
        if spelling(text) in absent:
            raise file.error(
                f"{file.flag('keep', condition.text)}: {file.path} has no {quoted([absent[spelling(text)]])}, but it "
                f"has {quoted([text])}.",
                "Spell it so.",
                "keep",
            )


def skip_blank_ids(file: Input, columns: Sequence[str]) -> None:
    """Leave out the rows that lack an id, if the user has asked for that."""
    if file.get("blank_ids") != "skip":
        return
    is_kept = np.ones(len(file.sheet), bool)
    for column in columns:
        is_kept &= file.sheet.flag_filled(column)
    if not is_kept.any():
        raise file.error(f"{file.path}: every row lacks an id in {quoted(columns)}.", "Name other columns.", "ids")
    text = f"{count(int((~is_kept).sum()), 'row')} without an id left out"
    file.narrow(is_kept, Line("blank ids", text, file.as_flag("blank_ids", "skip")))


class Split(NamedTuple):
    """A column of event kinds, and the kinds that make one table."""

    column: str
    kinds: tuple[str, ...]

    def flag_rows(self, file: Input) -> Array:
        """Flag the rows of these kinds, in any case."""
        codes, texts = file.sheet.distinct(file.sheet.column(self.column))
        wanted = set(map(spelling, self.kinds))
        return np.array([spelling(text) in wanted for text in texts], bool)[codes]

    def in_words(self) -> str:
        """Say which rows these are."""
        return f"those whose {self.column} is {' or '.join(self.kinds)}"


def column_of_kinds(file: Input) -> str | None:
    """Return the column that --split names."""
    text = file.get("split")
    return None if text is None else file.sheet.column(text.partition("=")[0].strip())


def splits_of(file: Input) -> list[Split]:
    """Read --split: the kinds of the target, and then each other kind. Without it there is none."""
    if (column := column_of_kinds(file)) is None:
        return []
    sheet, text = file.sheet, str(file.get("split"))
    codes, texts = sheet.distinct(column)
    if (texts == "").any():
        raise file.error(
            f"{sheet.at(int(sheet.flag_filled(column).argmin()))}: column {quoted([column])} has no kind of event.",
            f"Fill it in, or add {file.flag('keep', f'{column}!=')}.",
            "split",
        )
    kinds = {spelling(kind): kind for kind in reversed(texts)}
    if len(kinds) > _MOST_KINDS:
        raise file.error(
            f"{file.flag('split', text)}: that column has {len(kinds):,} kinds, and the limit is {_MOST_KINDS}.",
            f"Name another, or keep some kinds, as in {file.flag('keep', f'{column}={texts[0]},{texts[1]}')}.",
            "split",
        )
    wanted = listed(text.partition("=")[2])
    if not wanted:
        example = file.flag("split", f"{column}={texts[np.bincount(codes).argmin()]}")
        cause = f"{file.flag('split', text)} does not say which of {quoted(texts)} is to be predicted."
        raise file.error(cause, f"Write it as in {example}.", "split")
    for kind in wanted:
        if spelling(kind) not in kinds:
            raise file.error(
                f"{file.flag('split', text)}: no row is a {quoted([kind])}.", choices(kind, texts), "split"
            )
    others = sorted(kinds[key] for key in kinds.keys() - set(map(spelling, wanted)))
    return [Split(column, tuple(wanted)), *(Split(column, (kind,)) for kind in others)]
