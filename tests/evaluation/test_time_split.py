import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_gctf import Cells, CoupledTensorFactorizer, Table, TimeSplit, make_ranking_scorer
from sklearn_gctf.errors import InputError, InputTypeError, InputWarning
from tests.logs import DAY, clicks_before, purchases, timed

BOUGHT = purchases(40, 21)
CLICKS = clicks_before(BOUGHT, pd.Timedelta(minutes=1))
FIRSTS = BOUGHT.groupby(["user", "item"], as_index=False)["time"].min()


def data_of(bought=BOUGHT, clicks=CLICKS):
    return {"bought": timed(bought, duplicates="sum"), "clicks": timed(clicks)}


def times_of(cells):
    return cells.to_frame().merge(FIRSTS)["time"]


def test_periods_follow_one_another_and_a_cell_goes_by_its_first_event():
    cells, end = Cells(data_of()), BOUGHT["time"].max()
    for n_later, (train, test) in zip((2, 1, 0), TimeSplit(3, "10D").split(cells), strict=True):
        start = end - (n_later + 1) * 10 * DAY
        assert sorted(times_of(cells[train])) == sorted(FIRSTS["time"][FIRSTS["time"] <= start])
        assert sorted(times_of(cells[test])) == sorted(t for t in FIRSTS["time"] if start < t <= start + 10 * DAY)
        assert not set(train) & set(test) and np.mean(cells[test].y > 0) == pytest.approx(np.mean(cells.y > 0), 0.05)


def test_by_default_about_a_tenth_of_the_events_is_the_future():
    cells = Cells(timed(BOUGHT))
    _, test = next(TimeSplit().split(cells))
    assert np.mean(BOUGHT["time"] >= times_of(cells[test]).min()) == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("holdout", ["missing", "unlisted"])
def test_a_fit_to_the_training_cells_is_a_fit_to_every_table_as_it_was(holdout):
    cells = Cells(data_of(), holdout=holdout)
    train, _ = next(TimeSplit(horizon="20D").split(cells))
    moment = times_of(cells[train]).max()
    by_hand = data_of(BOUGHT[BOUGHT["time"] <= moment], CLICKS[CLICKS["time"] <= moment])
    ours, expected = (CoupledTensorFactorizer(rank=3, random_state=0).fit(X) for X in (cells[train], by_hand))
    np.testing.assert_allclose(ours.predict_links(), expected.predict_links(), 1e-9)


def test_a_cut_holds_within_another_split_and_beside_one():
    cells = Cells(data_of())
    past = cells[next(TimeSplit(horizon="20D").split(cells))[0]]
    moment = times_of(past).max().timestamp()
    train, test = next(KFold(3).split(past))
    assert np.isnan(past[train].visible_target().local.lookup(past[test].indices.T)).all()
    assert past[train].visible_sides()["clicks"].events.times.max() <= moment
    earlier = past[next(TimeSplit(horizon="20D").split(past))[0]]
    assert earlier.visible_sides()["clicks"].events.times.max() <= moment - 20 * 86400
    assert len(cells[: len(cells) // 2].visible_sides()["clicks"].events.times) == len(CLICKS)


def test_a_search_on_the_future_is_not_fooled_by_clicks_that_come_with_purchases():
    cells = Cells(data_of(), holdout="unlisted")
    model = CoupledTensorFactorizer(model="bought[user, item] = clicks[user, item] * w[] + b[item]", random_state=0)
    scorer = make_ranking_scorer("ndcg", 3)
    at_random, on_future = (
        GridSearchCV(model, {"max_iter": [200]}, scoring=scorer, cv=cv).fit(cells).best_score_
        for cv in (KFold(5), TimeSplit(2))
    )
    assert on_future < 0.6 * at_random


def test_outliers_do_not_move_the_split_and_are_never_tested():
    strays = pd.DataFrame({"user": 0, "item": [98, 99], "time": pd.to_datetime(["1970-01-01", "2099-01-01"])})
    clean, cells = Cells(timed(BOUGHT)), Cells(timed(pd.concat([BOUGHT, strays])))
    with pytest.warns(InputWarning, match="2 rows with a time far from the rest"):
        _, test = next(TimeSplit().split(cells))
    links = cells[test].to_frame().query("value > 0")
    assert sorted(links.merge(FIRSTS, how="left")["time"]) == sorted(times_of(clean[next(TimeSplit().split(clean))[1]]))


@pytest.mark.parametrize(
    "table, splitter, cause",
    [
        (Table(BOUGHT, ["user", "item"]), TimeSplit(), "has no `time`"),
        (Table(BOUGHT, ["user", "item"], order="time"), TimeSplit(), "has no `time`"),
        (timed(BOUGHT.assign(time=5)), TimeSplit(), "are equal"),
        (timed(BOUGHT), TimeSplit(horizon="200D"), "longer than the data"),
        (timed(BOUGHT), TimeSplit(horizon=5), "Give a duration"),
        (timed(BOUGHT), TimeSplit(4, "30D"), "fewer splits"),
    ],
)
def test_what_cannot_be_split_is_refused(table, splitter, cause):
    with pytest.raises(InputError, match=cause):
        list(splitter.split(Cells(table)))


def test_wrong_arguments_are_refused():
    with pytest.raises(InputError, match="n_splits"):
        TimeSplit(0)
    with pytest.raises(InputTypeError, match="splits `Cells`"):
        list(TimeSplit().split(BOUGHT))
    with pytest.raises(InputError, match="share one clock"):
        Cells(data_of(clicks=CLICKS.assign(time=1.0)))
