"""Read dates as people type them."""

import re

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"

_TIME = r"(?:[ T]\d\d?:\d\d[\d:.]* ?(?:[AP]M|Z|UTC|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(r"\d{4}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2\d{{4}}{_TIME}")
_DATE = re.compile(
    rf"(?:\d{{4}}([-/])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{{4}}"
    rf"|\d\d?[- ][A-Za-z]{{3,9}}[- ]\d{{4}}|[A-Za-z]{{3,9}} \d\d?, \d{{4}}){_TIME}"
)
_ZONE = re.compile(r":\d\d[\d:.]* ?(?:Z|UTC|[-+]\d\d:?\d\d)$")


def is_date(text: str) -> bool:
    """Tell whether a text has the form of a date, with or without a time."""
    return bool(_DATE.fullmatch(text))


def are_dates(texts: Array) -> Array:
    """Flag the texts that have the form of a date."""
    return np.fromiter(map(bool, map(_DATE.fullmatch, texts)), bool, len(texts))


def has_zone(text: str) -> bool:
    """Tell whether a time states its zone."""
    return bool(_ZONE.search(text))


def orders_in(texts: Array) -> tuple[dict[str, int], list[int]]:
    """Find, for each order of day and month, a text that can only be in it; and the texts that may be in either."""
    shown, unclear = {}, []
    for place, match in enumerate(map(_YEAR_LAST.fullmatch, texts)):
        if match is None:
            continue
        first, second = int(match[1]), int(match[3])
        if first > 12 or match[2] == ".":  # nobody who writes dots puts the month first
            shown[DAY_FIRST] = place
        if second > 12:
            shown[MONTH_FIRST] = place
        if first != second:
            unclear.append(place)
    return shown, unclear


def parse(texts: Array, is_day_first: bool) -> pd.Series:
    """Return times without a zone, NaT for what is no date. Those that state one are put in UTC."""
    given = pd.Series(texts, dtype=object).where(are_dates(texts))
    times = pd.to_datetime(given, errors="coerce", utc=True, format="ISO8601", cache=False).dt.as_unit("us")
    rest = given[times.isna()].dropna()
    # pandas would also swap the day and the month of a date that starts with its year.
    is_year_first = np.array([bool(_YEAR_FIRST.match(text)) for text in rest], bool)
    for group, dayfirst in (rest[is_year_first], False), (rest[~is_year_first], is_day_first):
        if len(group):
            parsed = pd.to_datetime(group, errors="coerce", utc=True, format="mixed", dayfirst=dayfirst)
            times = times.fillna(parsed.dt.as_unit("us"))
    return times.dt.tz_localize(None)
