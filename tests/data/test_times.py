"""Times as people have them, and how rows with times merge and are cut."""

import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sklearn_gctf import CoupledTensorFactorizer, Table
from sklearn_gctf.data import cutting
from sklearn_gctf.data.boxes.events import DATES, NUMBERS, ZONED, Events, steps_back
from sklearn_gctf.data.read.datasets import read_dataset
from sklearn_gctf.data.read.times import read_horizon
from sklearn_gctf.data.timeline import Timeline, Window
from sklearn_gctf.errors import InputError, InputWarning

DAYS = pd.Series(pd.to_datetime(["2024-03-30", "2024-03-31", "2024-04-02"]))
SECONDS = [1711756800, 1711843200, 1712016000]
IN_BERLIN = DAYS.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin")  # whose clocks change between them


def frame_of(times):
    return pd.DataFrame({"user": [1, 2, 3], "item": 1, "time": times}).set_axis([10, 11, 12])


def events_of(frame):
    return read_dataset("log", Table(frame, ["user", "item"], time="time")).events


@pytest.mark.parametrize(
    "times, clock",
    [
        (DAYS, DATES),
        (DAYS.astype("datetime64[s]"), DATES),
        (DAYS.astype("category"), DATES),
        (DAYS.astype(object), DATES),
        (DAYS.dt.date, DATES),
        (DAYS.dt.to_period("D"), DATES),
        (DAYS.astype(pd.ArrowDtype(pa.timestamp("ms"))), DATES),
        (DAYS.dt.date.astype(pd.ArrowDtype(pa.date32())), DATES),
        (["2024-03-30", " 2024-03-31 00:00 ", "2024-04-02T00:00:00.000"], DATES),
        (["2024/03/30", "2024/03/31", "2024/04/02"], DATES),
        (IN_BERLIN, ZONED),
        (IN_BERLIN.astype(str), ZONED),
        (["2024-03-30T00:00:00Z", "2024-03-31 00:00:00 UTC", "2024-04-01T19:00-0500"], ZONED),
        (SECONDS, NUMBERS),
        (pd.Series(SECONDS, dtype="Int64"), NUMBERS),
        (list(map(str, SECONDS)), NUMBERS),
    ],
)
def test_every_form_of_the_same_times_reads_alike(times, clock):
    events = events_of(frame_of(times))
    assert (events.times.tolist(), events.clock) == (SECONDS, clock)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.Table.from_pandas])
@pytest.mark.parametrize("times", [DAYS, IN_BERLIN, DAYS.dt.date, DAYS.astype(str), SECONDS])
def test_polars_and_arrow_read_as_pandas_does(convert, times):
    frame = frame_of(times).reset_index(drop=True)
    ours, expected = events_of(convert(frame)), events_of(frame)
    assert (ours.times.tolist(), ours.clock) == (SECONDS, expected.clock)


@pytest.mark.parametrize(
    "times, cause",
    [
        (DAYS.mask(DAYS[1] == DAYS), "has no time"),
        ([1, np.nan, 3], "has no time"),
        ([1, np.inf, 3], "has no time"),
        (["2024-03-30", " ", "2024-04-02"], "has no time"),
        ([datetime.date(2024, 3, 30), None, datetime.date(2024, 4, 2)], "has no time"),
        (["2024-03-30", "now", "2024-04-02"], "cannot be read as a time"),
        (["2024-03-30", "2024-02-30", "2024-04-02"], "cannot be read as a time"),
        (["2024-03-30", "01/04/2024", "2024-04-02"], "day and the month could be swapped"),
        (["2024-03-30", "1.4.24 8:26", "2024-04-02"], "day and the month could be swapped"),
        (["2024-03-30", "2024-03-31T00:00Z", "2024-04-02"], "first rows hold dates without a zone"),
        (["2024-03-30", "17", "2024-04-02"], "first rows hold dates without a zone"),
    ],
)
def test_a_time_that_would_need_a_guess_is_refused_with_its_table_and_row(times, cause):
    with pytest.raises(InputError, match=cause) as caught:
        events_of(frame_of(times))
    error = caught.value
    assert (error.dataset, error.column, error.row) == ("log", "time", 11) and error.remedy
    assert '"log"' in str(error) and "row 11" in str(error)


@pytest.mark.parametrize("times", [[True, False, True], pd.to_timedelta([1, 2, 3], "D"), [[1], [2], [3]]])
def test_flags_durations_and_lists_are_no_times(times):
    with pytest.raises(InputError, match="row 10"):
        events_of(frame_of(times))


def test_digits_that_look_like_dates_get_a_warning():
    with pytest.warns(InputWarning, match="look like dates"):
        events_of(frame_of([20240330, 20240331, 20240402]))


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"time": "time", "order": "time"}, "`time` or `order`, but got both"),
        ({"time": "user"}, "already a column"),
        ({"order": "time", "symmetric": True}, "no first end"),
    ],
)
def test_a_table_refuses_options_that_contradict_one_another(options, cause):
    with pytest.raises(InputError, match=cause):
        Table(frame_of(DAYS), {"user": "node", "item": "node"}, **options)


def test_a_horizon_is_a_duration_or_a_number_and_never_a_guess():
    for week in ("7D", "1W", "168h", datetime.timedelta(7), np.timedelta64(7, "D")):
        assert read_horizon(week) == (7 * 86400, True)
    assert read_horizon(np.int64(7)) == (7, False)
    for wrong in ("28", "1M", "soon", "-1D", 0, np.nan, True, [1]):
        with pytest.raises(InputError, match="`horizon` must be"):
            read_horizon(wrong)


ROWS = pd.DataFrame(
    [
        (1, 1, 5, 1.0, 1),
        (1, 1, 9, 2.0, 1),
        (1, 1, 9, 5.0, 2),
        (1, 1, 12, np.nan, 1),
        (1, 2, 8, 3.0, 4),
        (2, 2, 1, 7.0, 1),
    ],
    columns=["user", "item", "time", "value", "weight"],
)


def box_of(frame, before=None, mask=None, **options):
    dataset = read_dataset("log", Table(frame, ["user", "item"], **options), mask)
    dataset = dataset if before is None else cutting.before(dataset, Window(before, np.inf))
    weights = np.full(dataset.shape, np.nan) if dataset.weights is None else dataset.weights.to_dense().values
    return dataset.local.to_dense().values, np.nan_to_num(weights, nan=1)


@pytest.mark.parametrize("clock", ["time", "order"])
@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, 1),
        ({"duplicates": "sum"}, 4),
        ({"value": "value", "unlisted": "zero"}, 8),
        ({"value": "value", "unlisted": "zero", "weight": "weight"}, 8),
        ({"value": "value", "unlisted": "missing"}, 3.5),
        ({"value": "value", "unlisted": "missing", "weight": "weight"}, 4),
        ({"value": "value", "unlisted": "missing", "duplicates": "max"}, 5),
    ],
)
def test_events_merge_alike_in_any_order_of_rows(clock, options, expected):
    for frame in (ROWS, ROWS[::-1]):
        assert box_of(frame, **{clock: "time"}, **options)[0][0, 0] == expected


@pytest.mark.parametrize("weight", [None, "weight"])
@pytest.mark.parametrize("unlisted", ["zero", "missing"])
def test_a_cut_table_is_that_of_its_earlier_rows(unlisted, weight):
    options = {"value": "value", "unlisted": unlisted, "time": "time", "weight": weight}
    for moment in (5, 8, 9):
        np.testing.assert_array_equal(box_of(ROWS, moment, **options), box_of(ROWS.query("time <= @moment"), **options))
    values, _ = box_of(ROWS, 1, **options)
    np.testing.assert_array_equal(values, [[np.nan, np.nan], [np.nan, 7]])


def test_a_cut_does_not_bring_back_what_a_mask_hides():
    mask = pd.DataFrame([[0, 1], [1, 1]], pd.Index([1, 2], name="user"), pd.Index([1, 2], name="item"))
    np.testing.assert_array_equal(box_of(ROWS, 9, mask, time="time")[0], [[np.nan, 1], [0, 1]])


def test_tied_events_are_one_step():
    assert steps_back(np.array([0, 1, 0, 0, 1, 0]), np.array([3.0, 3, 9, 3, 9, 1])).tolist() == [1, 1, 0, 1, 0, 2]


@pytest.mark.parametrize(
    "times, span",
    [
        ([*range(100), 5000, 9000, -300], (0, 99)),
        ([*range(100), 150], (0, 150)),
        ([*range(50), *range(1000, 1050)], (0, 1049)),
        (np.geomspace(1, 1000, 100), (1, 1000)),
    ],
)
def test_only_a_few_times_that_are_far_from_the_rest_are_outliers(times, span):
    times = np.array(times, float)
    events = Events((1,), np.zeros((1, len(times)), np.int32), times, np.ones(len(times)), None, NUMBERS)
    assert Timeline.of(events)[1:] == span


def test_a_factorizer_uses_times_only_to_merge_and_does_so_on_dask_too():
    def scores(frame, **options):
        table = Table(frame, ["user", "item"], "value", **options)
        return CoupledTensorFactorizer(rank=1, init="random", random_state=0).fit(table).predict_links()

    expected = scores(ROWS, unlisted="zero", duplicates="sum")
    np.testing.assert_array_equal(scores(ROWS, unlisted="zero", time="time"), expected)
    np.testing.assert_allclose(scores(dd.from_pandas(ROWS, 2), unlisted="zero", time="time"), expected, 1e-4)
    latest = scores(ROWS, unlisted="missing", time="time")
    np.testing.assert_allclose(
        scores(dd.from_pandas(ROWS[::-1], 2, sort=False), unlisted="missing", time="time"), latest, 1e-4
    )
