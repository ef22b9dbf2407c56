"""Read a column of times as numbers on a clock, and a horizon as a length on it."""

import datetime
import numbers
import re
import warnings
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.events import DATES, NUMBERS, ZONED
from sklearn_gctf.data.labels.ids import is_blank
from sklearn_gctf.errors import InputError, InputWarning, Subject

_YEAR_FIRST = r"\d{4}[-/.]\d\d?(?:\D|$)|\d{8}T"
_SWAPPABLE = re.compile(r"\s*\d\d?[-/. ]\d\d?[-/. ]\d{2,4}")
_ZONE = r"[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_EXAMPLE = "such as 2024-03-31 or 2024-03-31T14:05:00"


def read_times(subject: Subject, column: pd.Series) -> tuple[Array, str]:
    """Return each row's time, and the clock. Anything that would have to be guessed at is refused."""
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        _check_present(subject, column, column.isna().to_numpy())
        return seconds_of(pd.DatetimeIndex(column)), DATES if column.dt.tz is None else ZONED
    if column.dtype.kind in "iuf":
        times = column.to_numpy(np.float64, na_value=np.nan)
        _check_present(subject, column, ~np.isfinite(times))
        _warn_if_digits_of_dates(subject, column, times)
        return times, NUMBERS

    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        _refuse(subject, column, 0, "which is no time", "Give each row one date or number.")
    objects = distinct.tolist()
    # The appended flag is what the code of a missing value, -1, finds.
    _check_present(subject, column, np.array([*map(is_blank, objects), True])[codes])
    times, clocks = _read_objects(objects)
    if (is_unreadable := ~np.isfinite(times[codes])).any():
        _refuse_unreadable(subject, column, int(is_unreadable.argmax()))
    clock = str(clocks[codes[0]]) if len(codes) else NUMBERS
    if (differs := (clocks != clock)[codes]).any():
        remedy = "Write them all alike: as numbers, as dates with a zone, or as dates without."
        _refuse(subject, column, int(differs.argmax()), f"but its first rows hold {clock}", remedy)
    if clock == NUMBERS:
        _warn_if_digits_of_dates(subject, column, times)
    return times[codes], clock


def seconds_of(dates: pd.DatetimeIndex) -> Array:
    """Return the seconds since 1970, to a microsecond and whatever the dates' own unit; NaN for a missing one."""
    instants = (dates if dates.tz is None else dates.tz_convert(None)).to_numpy().astype("datetime64[us]")
    return np.where(np.isnat(instants), np.nan, instants.astype(np.int64) / 1e6)


def _read_objects(objects: list[Any]) -> tuple[Array, Array]:
    """Return the time of each of some distinct values, or NaN, and its clock."""
    texts = pd.Series(list(map(_as_text, objects)), dtype=object).astype(str)
    texts = texts.str.strip().str.replace(r"\s*UTC$", "Z", regex=True)
    is_date = texts.str.match(_YEAR_FIRST).to_numpy(bool) & ~texts.str.fullmatch(r"\d+\.\d*").to_numpy(bool)
    times = np.array(pd.to_numeric(texts.mask(is_date), errors="coerce"), np.float64)
    clocks = np.where(is_date, np.where(texts.str.contains(_ZONE).to_numpy(bool), ZONED, DATES), NUMBERS)
    for clock in (DATES, ZONED):
        dates = pd.to_datetime(texts[clocks == clock], format="ISO8601", utc=True, errors="coerce")
        times[clocks == clock] = seconds_of(pd.DatetimeIndex(dates))
    return times, clocks


def _as_text(value: Any) -> str:
    """Write a date as ISO text, and a number in digits. What is neither those nor text becomes unreadable."""
    if isinstance(value, pd.Period):
        return value.start_time.isoformat()
    if isinstance(value, datetime.date):
        return value.isoformat()
    is_readable = isinstance(value, str | numbers.Real | Decimal | np.datetime64)
    return str(value) if is_readable and not isinstance(value, np.timedelta64) else "?"


def _check_present(subject: Subject, column: pd.Series, is_missing: Array) -> None:
    if is_missing.any():
        row = column.index[is_missing.argmax()]
        raise InputError(
            f'{subject}: column "{column.name}" has no time in row {row} ({is_missing.sum():,} such rows).',
            "Fill in the missing times, or drop those rows.",
            about=subject,
            column=column.name,
            row=row,
        )


def _refuse_unreadable(subject: Subject, column: pd.Series, position: int) -> NoReturn:
    value = column.iloc[position]
    if isinstance(value, str) and _SWAPPABLE.match(value):
        _refuse(
            subject,
            column,
            position,
            "in whose form the day and the month could be swapped",
            f"Write the year first, {_EXAMPLE}.",
            'Or say which is which: pandas.to_datetime(column, format="%d/%m/%Y"), or "%m/%d/%Y".',
        )
    remedy = f"Write times as numbers, or as ISO dates {_EXAMPLE}."
    advice = "Or convert them with pandas.to_datetime(column, format=...)."
    _refuse(subject, column, position, "which cannot be read as a time", remedy, advice)


def _refuse(subject: Subject, column: pd.Series, position: int, why: str, remedy: str, advice: str = "") -> NoReturn:
    row = column.index[position]
    raise InputError(
        f'{subject}: column "{column.name}" holds {column.iloc[position]!r:.80} in row {row}, {why}.',
        remedy,
        in_python=advice,
        about=subject,
        column=column.name,
        row=row,
    )


def _warn_if_digits_of_dates(subject: Subject, column: pd.Series, times: Array) -> None:
    """Warn of numbers such as 20240331, whose order is right, but whose differences are no lengths of time."""
    if not len(times) or times.min() < 19000101 or times.max() > 21001231:
        return
    months, days = times // 100 % 100, times % 100
    if ((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31) & (days % 1 == 0)).all():
        warning = InputWarning(
            f'{subject}: column "{column.name}" holds numbers such as {times[0]:.0f}, which look like dates. As '
            "numbers, the months are far apart.",
            f"If they are dates, write them as such, {_EXAMPLE}.",
            in_python='Or convert them with pandas.to_datetime(column.astype(str), format="%Y%m%d").',
            about=subject,
            column=column.name,
        )
        warnings.warn(warning, stacklevel=2)


def read_horizon(horizon: Any) -> tuple[float, bool]:
    """Return a horizon's length, and whether it is a duration. A duration is in seconds."""
    is_number = isinstance(horizon, numbers.Real) and not isinstance(horizon, bool | np.timedelta64)
    has_unit = isinstance(horizon, datetime.timedelta | np.timedelta64) or (
        isinstance(horizon, str) and re.search("[A-Za-z:]", horizon) is not None
    )
    length = float(horizon) if is_number else np.nan
    if has_unit:
        length = pd.to_timedelta(horizon, errors="coerce").total_seconds()
    if not 0 < length < np.inf:
        raise InputError(
            f'`horizon` must be a duration such as "28D" or "12h", or a number, and above 0; not {horizon!r:.80}.',
            "Give months and years in days.",
            option="horizon",
        )
    return length, has_unit
