"""The splitter that tests on the future."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from sklearn_gctf._typing import Array
from sklearn_gctf.data.read.times import read_horizon
from sklearn_gctf.data.timeline import Timeline, outlier_warning
from sklearn_gctf.errors import InputError, InputTypeError
from sklearn_gctf.evaluation.cells import Cells


class TimeSplit(BaseCrossValidator):
    """Train on the past and test on what came next, for the `Cells` of a target with a `time`.

    A cell's time is that of its first event. A fit to the training samples sees every table with a `time` as it was at
    the latest of them, before rows merge: later links are unlisted, whatever the `holdout` of `Cells`, and entities
    that come later are missing. Zeros have no time, so the test gets the same share of them as of the links.

    Parameters
    ----------
    n_splits : int, default=1
        How many periods to test, one after another, the last of which ends the data.
    horizon : str, timedelta or number, optional
        The length of each: a duration such as "28D" or, if the times are numbers, a number. By default, the span of
        about the last tenth of the events.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_gctf import Table
    >>> log = pd.DataFrame({"user": [1, 1, 2, 2], "item": ["a", "b", "a", "b"], "day": [1, 2, 3, 9]})
    >>> cells = Cells(Table(log, ["user", "item"], time="day"))
    >>> train, test = next(TimeSplit(horizon=2).split(cells))
    >>> cells[test].to_frame()
       user item  value
    0     2    b    1.0
    """

    def __init__(self, n_splits: int = 1, horizon: Any = None) -> None:
        if not isinstance(n_splits, int | np.integer) or isinstance(n_splits, bool) or n_splits < 1:
            raise InputError(f"`n_splits` must be a whole number >= 1, not {n_splits!r}.", option="n_splits")
        if horizon is not None:
            read_horizon(horizon)
        self.n_splits = int(n_splits)
        self.horizon = horizon

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of periods.

        Parameters
        ----------
        X, y, groups : object
            Ignored.

        Returns
        -------
        int
            `n_splits`.
        """
        return self.n_splits

    def split(self, X: Cells, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and test samples of each period, the earliest first.

        Parameters
        ----------
        X : Cells
            The samples.
        y, groups : object
            Ignored.

        Yields
        ------
        train, test : ndarray
            Positions of samples.
        """
        if not isinstance(X, Cells):
            raise InputTypeError(
                f"TimeSplit splits `Cells`, not a {type(X).__name__}.", in_python="Pass Cells(datasets)."
            )
        if X._times is None:
            raise InputError(
                f'TimeSplit needs a clock, but "{X.target}" has no `time`.',
                in_python="Name its column of times with Table(time=...); an `order` will not do.",
                dataset=X.target,
                option="time",
            )
        times, (timeline, horizon) = X._times[X._selected], self._span(X)
        zeros = np.flatnonzero(np.isnan(times))  # in the samples' own shuffled order
        splits, n_dealt = [], 0
        for n_later in reversed(range(self.n_splits)):
            end = timeline.now - n_later * horizon
            start = timeline.now - (n_later + 1) * horizon
            is_training, is_test = times <= start, (times > start) & (times <= end)
            if start < timeline.first or not is_training.any() or not is_test.any():
                raise InputError(
                    f'"{X.target}" has no cell that first comes {"before" if is_test.any() else "in"} the period from '
                    f"{timeline.time_in_words(start)} to {timeline.time_in_words(end)}.",
                    "Give another horizon, or fewer splits.",
                    dataset=X.target,
                    option="horizon",
                )
            n_zeros = round(len(zeros) * is_test.sum() / (len(times) - len(zeros)))
            is_test[zeros[n_dealt : n_dealt + n_zeros]] = True
            is_training[zeros] = ~is_test[zeros]
            splits.append((np.flatnonzero(is_training), np.flatnonzero(is_test)))
            n_dealt += n_zeros
        yield from splits

    def _span(self, X: Cells) -> tuple[Timeline, float]:
        """Return the timeline of what a fit to these samples would see, and the horizon on it."""
        target = X.visible_target()
        assert target.events is not None
        timeline = Timeline.of(target.events)
        if timeline.are_outliers(target.events.times).any():
            warnings.warn(outlier_warning(target, timeline, "are never tested"), stacklevel=3)
        if not timeline.span:
            raise InputError(
                f'All times of "{X.target}" are equal, so there is no future to test on.',
                "Check that the right column was named.",
                dataset=X.target,
                option="time",
            )
        return timeline, timeline.horizon(self.horizon, target.events, X.target)
