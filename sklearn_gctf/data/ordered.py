"""Modes whose labels have an order, and each label's place in it."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.read.times import seconds_of


def are_dates(labels: pd.Index) -> bool:
    """Tell whether some labels are dates or periods, which are ordered without asking."""
    return labels.inferred_type in ("datetime64", "datetime", "date", "period") and not labels.hasnans


def places_of(labels: pd.Index, fitted: pd.Index) -> Array:
    """Return each label's place among the fitted ones: its number or its time or, for any other, its rank.

    It raises a `TypeError` or a `ValueError` if they cannot be compared.
    """
    if are_dates(fitted):
        if labels.inferred_type == "period":
            labels = pd.PeriodIndex(labels).to_timestamp()
        # By the wall clock, so that days stay a day apart when the clocks change, unless two labels would then meet.
        dates = pd.DatetimeIndex(labels)
        on_the_wall = dates.tz_localize(None)
        return seconds_of(on_the_wall if (on_the_wall == on_the_wall.normalize()).all() else dates)
    if fitted.inferred_type in ("timedelta64", "timedelta"):
        return pd.TimedeltaIndex(labels).total_seconds().to_numpy()
    if fitted.inferred_type == "time":
        return np.array([_seconds_of_day(label) for label in labels])
    if fitted.dtype.kind in "iuf":
        return labels.to_numpy(np.float64)
    in_order = np.sort(fitted.to_numpy(object))
    wanted = labels.to_numpy(object)
    return (np.searchsorted(in_order, wanted, "left") + np.searchsorted(in_order, wanted, "right") - 1) / 2


def _seconds_of_day(time: Any) -> float:
    return datetime.datetime.combine(datetime.date(1970, 1, 1), time, datetime.timezone.utc).timestamp()
