"""The periods that a target with times is tested on, and what is known before each."""

from collections.abc import Iterator

import numpy as np

from sklearn_gctf.data.boxes.events import ORDER, Events, steps_back
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.timeline import Window
from sklearn_gctf.problem.problem import Problem

_LEAST_EARLIER = 0.4  # of the events, that a test leaves to learn from


def windows_of(problem: Problem) -> Iterator[Window]:
    """List them from the latest back: one horizon at a time or, in an order, one link of each entity."""
    events, schema = problem.target.events, problem.schema
    assert events is not None
    if events.clock == ORDER:
        windows = _last_steps(events)
    else:
        assert schema.horizon is not None
        windows = _last_periods(events, schema.timelines[schema.target].now, schema.horizon)
    for number, window in enumerate(windows):
        if number and window.are_before(events).mean() < _LEAST_EARLIER:
            return
        if window.are_within(events).any():
            yield window


def _last_periods(events: Events, now: float, horizon: float) -> Iterator[Window]:
    earlier = events.times[events.times < now]
    if not len(earlier):
        return
    # Under a horizon that spans most of the data, the test is shorter than that.
    earliest = min(float(np.quantile(events.times, _LEAST_EARLIER, method="higher")), float(earlier.max()))
    window = Window(max(now - horizon, earliest), now)
    while True:
        yield window
        end = float(events.times[window.are_before(events)].max())  # which skips any stretch without events
        if end - horizon < earliest:
            return
        window = Window(min(end - horizon, np.nextafter(end, -np.inf)), end)


def _last_steps(events: Events) -> Iterator[Window]:
    """Hold back one step more of each entity at a time. Its first always stays."""
    owners, steps = events.cells[0], steps_back(events.cells[0], events.times)
    end = np.full(events.shape[0], np.inf)
    for n_held_back in range(1, steps.max(initial=0) + 1):
        start = end.copy()
        start[owners[steps == n_held_back]] = events.times[steps == n_held_back]
        yield Window(start, end)
        end = start


def says_something_before(table: Dataset, window: Window) -> bool:
    """Tell whether a side table has a row above or below zero before a window."""
    assert table.events is not None
    return bool(table.events.values[window.are_before(table.events)].any())
