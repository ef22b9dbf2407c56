"""Measures of how regularly events come."""

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.history import History
from sklearn_gctf.data.timeline import Timeline

_INSTANTS_A_SPAN = 512  # added to an age, so that one of 0 has an inverse
_PRIOR_EVENTS = 10  # at the average rate, that each entity starts with


def waits_and_gaps(shape: Shape, cells: Array, ages: Array, timeline: Timeline) -> tuple[Array, Array, Array]:
    """Return the distinct cells of some events, the time since each one's last, and its mean gap; 0 if it has none."""
    order = np.lexsort((ages, keys.cell_keys(shape, cells)))
    cells, ages = cells[:, order], ages[order]
    latest = np.flatnonzero(keys.run_starts(cells))
    n_gaps = np.diff(latest, append=len(ages)) - 1
    instant = 1 if timeline.clock == ORDER else (timeline.span or 1) / _INSTANTS_A_SPAN
    return cells[:, latest], ages[latest] + instant, (ages[latest + n_gaps] - ages[latest]) / n_gaps.clip(1)


def shares_of_steps(history: History, half_life: float) -> Array:
    """Return each event's share of its owner's faded steps, and of one more in which the owner had nothing."""
    owners, decay = history.cells[0], 0.5 ** (1 / half_life)
    n_steps = np.zeros(history.shape[0])
    np.maximum.at(n_steps, owners, history.steps + 1)
    totals = 1 + (1 - decay**n_steps) / (1 - decay)
    return history.faded(half_life, in_steps=True) / totals[owners]


def rates_of_return(history: History) -> Array:
    """Return, for each entity of the last axis, the share of its events that came again, of those that could have."""
    entities, size = history.cells[-1], history.shape[-1]
    n_again, n_chances = (np.bincount(entities, flags, size) for flags in (~history.are_latest, history.steps > 0))
    mean = (n_again.sum() + 1) / (n_chances.sum() + 2)
    return (n_again + _PRIOR_EVENTS * mean) / (n_chances + _PRIOR_EVENTS)
