"""Find the column that says when each row happened."""

import re
from collections.abc import Sequence

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf.files import numbers
from sklearn_gctf.files.names import bare, names_ids, names_time
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.understanding.inputs import Input
from sklearn_gctf.understanding.meaning import Meaning, Timing

_SHORT_NAMES = re.compile("ts|t|when|day|week|month")
_UNIX_SECONDS = 6e8, 4e9  # from 1989 to 2096
_SAMPLED_ROWS, _MOST_SEARCHED = 200, 50


def stated_timing(file: Input) -> Timing | None:
    """Return the column that --time or --order names."""
    timings = [Timing(option, column) for option in ("time", "order") if (column := file.column_of(option))]
    if len(timings) > 1:
        raise file.error(
            f"{file.path} takes {file.flag('time')} or {file.flag('order')}, but got both.",
            "Keep the first if the rows share a clock, and otherwise the second.",
            "order",
        )
    return timings[0] if timings else None


def check_timing(meaning: Meaning) -> None:
    """Refuse a time where rows are no events, or in a column that has another use."""
    if (timing := meaning.timing) is None:
        return
    flag = meaning.file.flag(timing.option, timing.column)
    if meaning.role not in ("pairs", "tags"):
        cause = f"{flag}: {meaning.file.path} is read as {meaning.role}, whose rows are no events."
        raise meaning.file.error(cause, "Leave that out.", timing.option)
    if timing.column in (meaning.value, *(axis.column for axis in meaning.axes)):
        raise meaning.file.error(
            f"{flag}: {quoted([timing.column])} is already a column of ids or values.",
            f"Name another. For ids that have an order, use {meaning.file.flag('ordered')}.",
            timing.option,
        )


def likely_times(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    """Return those of some columns that hold dates or Unix times, or numbers under the name of a time."""
    top = sheet.take(np.arange(min(len(sheet), _SAMPLED_ROWS), dtype=np.int64))
    dated = [column for column in columns[:_MOST_SEARCHED] if top.kind(column) == "dates"]
    counted = [column for column in columns[:_MOST_SEARCHED] if top.kind(column) == "numbers"]
    return dated + [column for column in counted if _counts_time(top, column)]


def _counts_time(sheet: Sheet, column: str) -> bool:
    if names_time(column) or _SHORT_NAMES.fullmatch(bare(column)):
        return True
    values = numbers.parse(sheet.distinct(column)[1], ".")
    low, high = _UNIX_SECONDS
    are_unix = any(((low * unit < values) & (values < high * unit)).all() for unit in (1, 1000))
    return are_unix and not names_ids(column)
