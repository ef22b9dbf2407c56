"""The span of a table's times, and the periods at its end that a model is tested on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import count
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.events import DATES, NUMBERS, ORDER, ZONED, Events
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read.times import read_horizon
from sklearn_gctf.errors import InputError, InputWarning

_FEW, _FEWEST_EVENTS = 0.05, 10  # a share of the events, that may be outliers at either end
_TESTED_SHARE = 0.1
_UNITS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}


class Timeline(NamedTuple):
    """A clock, and the first and the last time on it that is no outlier."""

    clock: str
    first: float
    now: float

    @classmethod
    def of(cls, events: Events) -> "Timeline":
        """Find the span. An outlier is one of a few times, and further from the others than their own span."""
        times = np.sort(events.times)
        n_few = max(int(_FEW * len(times)), 1)
        if events.clock == ORDER or len(times) < _FEWEST_EVENTS:
            return cls(events.clock, float(times[0]), float(times[-1]))
        return cls(events.clock, -_last_in_line(-times[::-1], n_few), _last_in_line(times, n_few))

    @property
    def span(self) -> float:
        """The length from the first time to now."""
        return self.now - self.first

    def are_outliers(self, times: Array) -> Array:
        """Flag the times outside the span."""
        return (times < self.first) | (times > self.now)

    def with_outliers_first(self, events: Events) -> Events:
        """Count the events outside the span as the oldest, since their true times are unknown."""
        is_outlier = self.are_outliers(events.times)
        if not is_outlier.any():
            return events
        times = np.where(is_outlier, self.first, events.times)
        return Events.of_rows(events.shape, events.cells, times, events.values, events.weights, events.clock)

    def horizon(self, given: Any, events: Events, dataset: str) -> float:
        """Read a horizon for this clock. By default, it spans about the last tenth of the events."""
        if given is None:
            distinct, counts = np.unique(events.times[~self.are_outliers(events.times)], return_counts=True)
            later_shares = 1 - counts.cumsum()[:-1] / counts.sum()
            return self.now - float(distinct[np.abs(later_shares - _TESTED_SHARE).argmin()])
        length, is_duration = read_horizon(given)
        if is_duration == (self.clock == NUMBERS):
            remedy = "Give a number in their unit, or convert them to dates."
            raise InputError(
                f'`horizon` is {given!r}, but the times of "{dataset}" are {self.clock}.',
                remedy if is_duration else 'Give a duration, such as "28D".',
                dataset=dataset,
                option="horizon",
            )
        if length > self.span:
            raise InputError(
                f'`horizon` is {given!r}, which is longer than the data: "{dataset}" spans '
                f"{self.length_in_words(self.span)}, so no such period can be tested.",
                "Give a shorter horizon, or more data.",
                dataset=dataset,
                option="horizon",
            )
        return length

    def time_in_words(self, time: float) -> str:
        """Write a time as the data has it."""
        if self.clock not in (DATES, ZONED):
            return f"{time:.15g}"
        text = str(np.datetime64(round(time), "s")).replace("T", " ").removesuffix(":00")
        return f"{text} UTC" if self.clock == ZONED else text.removesuffix(" 00:00")

    def length_in_words(self, length: float) -> str:
        """Write a length of time, to about three digits."""
        if self.clock not in (DATES, ZONED):
            return f"{float(f'{length:.3g}'):,.15g}"
        unit = next((unit for unit, seconds in _UNITS.items() if length >= 2 * seconds), "second")
        return count(round(length / _UNITS[unit]), unit) if length >= 1 else f"{length:.2g} seconds"


def _last_in_line(times: Array, n_few: int) -> float:
    """Return the last of some sorted times before the first gap, among the last few, that is wider than their span."""
    last_few = times[-n_few - 1 :]
    is_far = np.diff(last_few) > last_few[:-1] - times[n_few]
    return float(last_few[is_far.argmax()] if is_far.any() else times[-1])


def outlier_warning(table: Dataset, timeline: Timeline, fate: str) -> InputWarning:
    """Say which rows of a table lie outside a timeline, and what becomes of them."""
    assert table.events is not None
    outliers = table.events.take(timeline.are_outliers(table.events.times))
    example, first, now = map(timeline.time_in_words, (outliers.times[0], timeline.first, timeline.now))
    return InputWarning(
        f'"{table.name}" has {count(len(outliers.times), "row")} with a time far from the rest, such as {example} for '
        f"{table.cell_name(outliers.cells[:, 0])}; the others run from {first} to {now}. Those outliers {fate}, and do "
        "not move the tested period.",
        "Correct their times, or drop them.",
        dataset=table.name,
        option="time",
    )


class Window(NamedTuple):
    """The events after `start`, up to and including `end`. In an order, each entity of the first axis has its own."""

    start: Any
    end: Any

    def are_before(self, events: Events) -> Array:
        """Flag the events up to its start."""
        return events.times <= _of_events(self.start, events)

    def are_within(self, events: Events) -> Array:
        """Flag its own events."""
        return ~self.are_before(events) & (events.times <= _of_events(self.end, events))


def _of_events(moments: Any, events: Events) -> Any:
    return moments[events.cells[0]] if np.ndim(moments) else moments


def check_clocks(tables: Mapping[str, Dataset]) -> None:
    """Refuse tables whose times cannot be compared."""
    clocks = {name: table.events.clock for name, table in tables.items() if table.events is not None}
    timed = [name for name, clock in clocks.items() if clock != ORDER]
    for name in timed[1:]:
        check_same_clock(name, clocks[name], f'"{timed[0]}"', clocks[timed[0]])


def check_same_clock(dataset: str, clock: str, other: str, other_clock: str) -> None:
    """Refuse times that cannot be compared with those of another table, which `other` names in words."""
    if clock == other_clock or ORDER in (clock, other_clock):
        return
    remedy, advice = "Give both a zone, or neither.", "Use column.dt.tz_localize(...)."
    if NUMBERS in (clock, other_clock):
        remedy, advice = "Give both as dates, or both as numbers.", 'Use pandas.to_datetime(column, unit="s").'
    raise InputError(
        f'The times of "{dataset}" are {clock} in every row, but those of {other} are {other_clock}, and all tables '
        "share one clock.",
        remedy,
        in_python=advice,
        dataset=dataset,
        option="time",
    )
