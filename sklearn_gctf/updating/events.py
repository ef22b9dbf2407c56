"""Add rows that have times to those of a fit. A row that it has already counts once."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._text import count
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.events import ORDER, Events
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.timeline import Timeline, outlier_warning
from sklearn_gctf.errors import InputWarning


def add_events(table: Dataset, brought: Events) -> tuple[Events, Events]:
    """Return all the events of a table, and those of the `brought` ones that are new to it."""
    held = table.events
    assert held is not None
    brought = _with_outliers_moved(table, held, replace(brought, clock=held.clock))
    is_concerned = held.are_at(brought.cells)
    concerned = held.take(is_concerned)
    is_repeat = _are_among(brought, concerned)
    if is_repeat.any():
        _warn_of_repeats(table, brought, is_repeat)
    fresh = brought.take(~is_repeat)
    if held.clock == ORDER:
        _warn_if_not_later(table, held, fresh)

    is_kept = np.ones(len(held.times), bool)
    if table.duplicates == "last":  # where a value that is sent again with its old time is a correction
        is_kept[is_concerned] = ~_share_a_moment(concerned, fresh) | _are_among(concerned, brought)
    return held.take(is_kept).followed_by(fresh), fresh


def _with_outliers_moved(table: Dataset, held: Events, brought: Events) -> Events:
    """Count the rows that are far from all the others in time as the oldest, as a fit does."""
    timeline = Timeline.of(replace(held, times=np.append(held.times, brought.times)))
    timeline = timeline._replace(first=min(timeline.first, held.times.min()), now=max(timeline.now, held.times.max()))
    if not timeline.are_outliers(brought.times).any():
        return brought
    warnings.warn(outlier_warning(replace(table, events=brought), timeline, "count as the oldest rows"), stacklevel=7)
    return timeline.with_outliers_first(brought)


def _moments(events: Events) -> pd.DataFrame:
    return pd.DataFrame({**{f"axis {axis}": row for axis, row in enumerate(events.cells)}, "time": events.times})


def _are_among(events: Events, others: Events) -> Array:
    """Flag the events that some others have too. Of three equal rows, where they have two, one is not."""
    frames = []
    for rows in (events, others):
        with np.errstate(over="ignore"):  # the two may have been read with different precision
            frame = _moments(rows).assign(value=rows.values.astype(np.float32))
        frames.append(frame.assign(copy=frame.groupby(list(frame)).cumcount()))
    return _are_in(*frames)


def _share_a_moment(events: Events, others: Events) -> Array:
    return _are_in(_moments(events), _moments(others).drop_duplicates())


def _are_in(rows: pd.DataFrame, distinct: pd.DataFrame) -> Array:
    return (rows.merge(distinct, how="left", indicator=True)["_merge"] == "both").to_numpy()


def _warn_of_repeats(table: Dataset, brought: Events, is_repeat: Array) -> None:
    # An undirected row is there from both its ends.
    is_first_end = np.logical_and.reduce(
        [np.ones(len(is_repeat), bool), *(brought.cells[a] <= brought.cells[b] for a, b in table.undirected)]
    )
    first = int(is_repeat.argmax())
    when = Timeline(brought.clock, 0, 0).time_in_words(brought.times[first])
    warning = InputWarning(
        f'Of {count(int(is_first_end.sum()), "new row")} of "{table.name}", the model has '
        f"{int((is_repeat & is_first_end).sum()):,} already, such as {table.cell_name(brought.cells[:, first])} at "
        f"{when}. Those duplicates are left out, so that no row counts twice.",
        "If they are further events, give them times of their own.",
        dataset=table.name,
        option="order" if brought.clock == ORDER else "time",
    )
    warnings.warn(warning, stacklevel=7)


def _warn_if_not_later(table: Dataset, held: Events, fresh: Events) -> None:
    """Warn of positions that may have started again from 0."""
    last = np.full(held.shape[0], -np.inf)
    np.maximum.at(last, held.cells[0], held.times)
    is_early = fresh.times < last[fresh.cells[0]]
    if is_early.any():
        warning = InputWarning(
            f'"{table.name}" has {count(int(is_early.sum()), "new row")} whose position is before the last one of the '
            f"same {table.axis_name(0)}, such as {table.cell_name(fresh.cells[:, is_early.argmax()])}. They are put "
            "there, and not at the end.",
            "Let the positions go on from those of the fit.",
            dataset=table.name,
            option="order",
        )
        warnings.warn(warning, stacklevel=7)
