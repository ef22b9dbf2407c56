"""The signals of events, against sums written out by hand."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Table
from sklearn_gctf.data.boxes.local import DenseBox
from sklearn_gctf.signals.events import recurrence, sequels
from sklearn_gctf.signals.events.faded import FadedRecipe
from sklearn_gctf.signals.events.recurrence import RecurrenceRecipe
from sklearn_gctf.signals.listed import Finder
from sklearn_gctf.signals.paths.lists import FilterRecipe
from tests.logs import timed
from tests.signals.scenes import box_of

pytestmark = pytest.mark.compiled
LOG = pd.DataFrame(
    [(0, 0, 0), (0, 0, 40), (0, 0, 60), (0, 1, 60), (0, 2, 80), (1, 1, 20), (1, 2, 100), (1, 2, 100)],
    columns=["user", "item", "time"],
)
INSTANT = 100 / 512


@pytest.mark.parametrize(
    "measure, half_life, expected",
    [
        (recurrence.COUNT, 1, [[3, 1, 1], [0, 1, 1]]),
        (recurrence.FADED, 20, [[1 / 32 + 1 / 8 + 1 / 4, 1 / 4, 1 / 2], [0, 1 / 16, 1]]),
        (recurrence.SHARE, 1, np.array([[7 / 8, 1 / 2, 1], [0, 1 / 2, 1]]) / [[1 + 15 / 8], [1 + 3 / 2]]),
        (recurrence.AGE, 1, 1 / (np.array([[40, 40, 20], [np.inf, 80, 0]]) + INSTANT)),
        (recurrence.GAP, 1, [[30 / (40 + INSTANT), 0, 0], [0, 0, 0]]),
        (recurrence.AGAIN, 1, np.array([[1, 1, 1], [0, 1, 1]]) * (np.array([2, 0, 0]) + 30 / 7) / [13, 12, 10]),
    ],
)
def test_a_links_own_past(measure, half_life, expected):
    np.testing.assert_allclose(box_of(RecurrenceRecipe(measure, "X", (0, 1), (0, 1), half_life), timed(LOG)), expected)


def test_a_side_tables_axes_are_matched_by_mode():
    data = {"X": timed(LOG), "clicks": Table(LOG.assign(page=7), ["item", "page", "user"], time="time")}
    np.testing.assert_allclose(
        box_of(RecurrenceRecipe(recurrence.COUNT, "clicks", (2, 0), (0, 1)), data), [[3, 1, 1], [0, 1, 1]]
    )


def test_a_faded_signal_is_the_plain_one_with_cell_weights():
    latest = LOG.groupby(["user", "item"], as_index=False)["time"].max()
    left = 0.045 + 0.955 * 0.5 ** ((100 - latest["time"]) / 30)
    weighted = Table(latest.assign(weight=left / left.mean()), ["user", "item"], weight="weight")
    inner = FilterRecipe(0.7, 0.6)
    np.testing.assert_allclose(box_of(FadedRecipe("filter", inner, 30), timed(LOG)), box_of(inner, weighted), 1e-6)


def test_nothing_follows_or_precedes_an_event_of_its_own_basket():
    rows = pd.DataFrame([(0, 0, 1), (0, 1, 2), (0, 2, 2), (0, 3, 3), (1, 1, 3)], columns=["user", "item", "time"])
    reached = {
        route: np.flatnonzero(box_of(sequels.SequelRecipe(route, "X", 1), timed(rows))[1]).tolist()
        for route in (sequels.FOLLOWS, sequels.PRECEDES, sequels.AROUND)
    }
    assert reached == {sequels.FOLLOWS: [3], sequels.PRECEDES: [0], sequels.AROUND: [0, 1, 2, 3]}


def test_listed_cells_are_found_on_any_tile():
    random = np.random.default_rng(0)
    dense = np.where(random.random((5, 4, 6)) < 0.3, random.random((5, 4, 6)), np.nan)
    finder = Finder(DenseBox(dense).to_list())
    for shapes in [[(7,)] * 3, [(3, 1), (3, 1), (1, 9)], [(1, 8), (2, 1), (2, 1)], [(4, 1, 1), (1, 3, 1), (1, 1, 2)]]:
        entities = [random.integers(size, size=shape) for size, shape in zip(dense.shape, shapes, strict=True)]
        np.testing.assert_array_equal(finder.values_at(entities), np.nan_to_num(dense)[tuple(entities)])
