"""A whole `LinkPredictor`, updated."""

import copy
import functools
import gc
import threading
import weakref

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, LinkPredictor, Table, evaluate, load_model, save_model
from sklearn_gctf.errors import InputError
from sklearn_gctf.estimators import link_predictor, scoring
from sklearn_gctf.signals.factors.signal import FactorRecipe
from sklearn_gctf.updating import reweighing
from tests.cases import ROOT
from tests.logs import DAY, START, purchases, timed

pytestmark = pytest.mark.compiled

LOG = purchases()
FILMS = pd.DataFrame({"film": range(30), "genre": ["war", "love", "space"] * 10})


def days(first, last):
    return LOG[LOG["time"].between(START + first * DAY, START + last * DAY, "left")]


def as_ratings(frame):
    return Table(frame, ["user", "film"], "stars", "missing")


@functools.cache
def fitted(name):
    if name == "shop":
        return LinkPredictor(effort="quick", random_state=0).partial_fit({"bought": timed(days(0, 60))})
    random = np.random.default_rng(0)
    user, film = np.nonzero(random.random((90, 30)) < 0.5)
    stars = (2 + 2.5 * (user % 3 == film % 3) + random.normal(0, 0.3, len(user))).round()
    ratings = pd.DataFrame({"user": user, "film": film, "stars": stars})
    return LinkPredictor(effort="quick", random_state=0).fit(
        {"ratings": as_ratings(ratings), "films": Attributes(FILMS, "film")}
    )


def model_of(name):
    return copy.copy(fitted(name))


@pytest.mark.filterwarnings("ignore:Of .* rows, the test")
def test_daily_updates_keep_up_with_a_fresh_fit_and_hold_on_to_nothing_old():
    model = model_of("shop").partial_fit(timed(days(60, 63)))
    earlier = [weakref.ref(part) for part in (model.state_, model.state_.schema, *model.state_.blend.signals)]
    for day in range(63, 90, 3):
        model.partial_fit(timed(days(day, day + 3)))
    gc.collect()
    assert not any(reference() for reference in earlier)
    pd.testing.assert_frame_equal(model.summary_, fitted("shop").summary_)

    fresh = LinkPredictor(effort="quick", random_state=0).fit(timed(days(0, 90)))
    stale, updated, best = (evaluate(one, timed(days(90, 100)))["value"][0] for one in (fitted("shop"), model, fresh))
    assert updated > 0.95 * best > stale
    assert model.top_links(60, per="user").merge(days(0, 90)).empty


@pytest.mark.filterwarnings("ignore:Of .* rows, the test")
def test_the_weights_follow_a_change_of_habits_and_keep_their_level(monkeypatch):
    """From day 60 on, nobody buys the item after their last any more."""
    later = purchases(n_each=20, follows=0, seed=1).loc[lambda rows: rows["time"] >= START + 60 * DAY]
    weeks = [timed(rows) for _, rows in later.groupby((later["time"] - START) // (8 * DAY))]

    def updated():
        return functools.reduce(LinkPredictor.partial_fit, weeks[:-1], model_of("shop"))

    following = updated()
    monkeypatch.setattr(reweighing, "_FEWEST_LISTS", np.inf)
    fixed = updated()
    assert fixed.state_.plan.weights is fitted("shop").state_.plan.weights
    assert evaluate(following, weeks[-1])["value"][0] > 1.1 * evaluate(fixed, weeks[-1])["value"][0]
    levels = [model.top_links(10**6)["score"].mean() for model in (following, fixed)]  # of the links yet to come
    assert levels[0] == pytest.approx(levels[1], rel=0.35)


def test_new_and_changed_ratings_and_attributes_move_the_scores(tmp_path):
    model = model_of("films")
    eve = pd.DataFrame({"user": "eve", "film": range(9), "stars": [2, 2, 5] * 3})
    turncoat = pd.DataFrame({"user": 0, "film": range(24), "stars": [2, 5, 2] * 8})
    films = pd.DataFrame({"film": [30, 31], "genre": ["space", "love"]})
    model.partial_fit({"ratings": as_ratings(pd.concat([eve, turncoat])), "films": Attributes(films, "film")})
    known = {"film": range(30)}
    assert set(model.top_links(3, where={"user": "eve", **known})["film"] % 3) == {2}
    assert set(model.top_links(1, where={"user": 0, **known}, exclude_known=False)["film"] % 3) == {1}
    assert model.top_links(1, per="user", where={"user": [1, 2], "film": [30, 31]})["film"].tolist() == [31, 30]
    model.partial_fit(Attributes(films.assign(genre=["love", "space"]), "film"))
    assert model.top_links(1, per="user", where={"user": [1, 2], "film": [30, 31]})["film"].tolist() == [30, 31]

    link = {"user": "eve", "film": 11}
    assert "eve" in model.reasons(link)["because"][0] and len(model.explain(link))
    assert model.predict_interval(pd.DataFrame([link])).eval("2 < lower < upper").all()
    model.report(tmp_path / "report.html")
    assert "has had 2 updates since" in (tmp_path / "report.html").read_text("utf-8")


def test_a_loaded_model_updates_as_the_saved_one_does_and_saves_again(tmp_path):
    model = model_of("shop")
    for day in (60, 65):
        save_model(model, tmp_path / "model")
        loaded = load_model(tmp_path / "model").partial_fit(timed(days(day, day + 5)))
        model.partial_fit(timed(days(day, day + 5)))
        np.testing.assert_allclose(loaded.predict_links(), model.predict_links(), atol=1e-5)
    assert loaded.state_.profile.n_updates == 2


@pytest.mark.parametrize("name", ["2_rankings", "2_values", "3_time_events"])
def test_a_model_that_was_saved_without_its_rows_refuses_in_words(name):
    model = load_model(ROOT / "tests" / "persistence" / "formats" / f"version_{name}.npz")
    with pytest.raises(InputError, match=r"earlier release, without what an update needs\. Fit it again"):
        model.partial_fit(timed(LOG))


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_update_that_is_cut_off_leaves_the_earlier_model_whole(error, monkeypatch, tmp_path):
    def fail(*_):
        raise error

    model = model_of("shop")
    save_model(model, tmp_path / "before")
    with monkeypatch.context() as patch, pytest.raises(error):
        patch.setattr(FactorRecipe, "_fit_from", fail)
        model.partial_fit(timed(days(60, 70).assign(user=-1)))
    save_model(model, tmp_path / "after")
    before, after = (np.load(tmp_path / name) for name in ("before", "after"))
    assert list(before) == list(after) and all(np.array_equal(before[key], after[key]) for key in before)


def test_a_request_that_an_update_overtakes_is_answered_by_the_earlier_model(monkeypatch):
    model, request = model_of("shop"), {"X": timed(days(60, 61).assign(user=-1)), "per": "user"}
    expected, read_new = model.top_links(**request), scoring.read_new

    def update_meanwhile(*arguments):
        model.partial_fit(timed(days(60, 62).assign(item=-1)))
        return read_new(*arguments)

    monkeypatch.setattr(scoring, "read_new", update_meanwhile)
    pd.testing.assert_frame_equal(model.top_links(**request), expected)
    assert -1 in model.labels_["item"]


def test_of_two_updates_at_once_neither_is_lost(monkeypatch):
    model, update, both_began = model_of("shop"), link_predictor.update, threading.Barrier(2)

    def update_together(earlier, *arguments):
        if earlier is fitted("shop").state_:
            both_began.wait()
        return update(earlier, *arguments)

    monkeypatch.setattr(link_predictor, "update", update_together)
    threads = [threading.Thread(target=model.partial_fit, args=[timed(days(60, 61).assign(user=n))]) for n in (-1, -2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert {-1, -2} <= set(model.labels_["user"])
