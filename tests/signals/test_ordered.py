"""Modes whose labels have an order."""

import datetime

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import LinkPredictor, load_model, save_model
from sklearn_gctf.data.ordered import places_of
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.problem.timing import Question
from sklearn_gctf.signals.ordered import kriging, smooth, strands
from sklearn_gctf.signals.ordered.grids import cycle_along
from sklearn_gctf.signals.ordered.nearby import NearbyRecipe
from tests import reference
from tests.logs import DAY, START, figure, readings, with_hidden
from tests.signals.scenes import box_of, predictor_of

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("error::sklearn_gctf.errors.InputWarning")]
READINGS = readings()


def error_of(model, rows):
    return np.sqrt(np.mean((model.predict_links(cells=rows) - rows["value"]) ** 2))


def fit(table, **parameters):
    return LinkPredictor(effort="quick", random_state=0, **parameters).fit(table)


def test_the_nearest_readings_give_a_straight_line_at_the_labels_distances():
    days = np.array([0, 1, 3, 4, 9, 10, 30])
    values = np.array([np.nan, 2, np.nan, np.nan, 6, 1, np.nan])
    frame = pd.DataFrame([values, np.nan * values], columns=START + DAY * days).iloc[:, ::-1]
    box = box_of(NearbyRecipe(1, by_cycle=False, of_links=False), frame)[:, ::-1]
    np.testing.assert_allclose(box, [np.interp(days, [1, 9, 10], [2, 6, 1]), np.full(7, 3)], 1e-6)


def test_a_new_label_lies_between_the_fitted_ones():
    frame = pd.DataFrame([[1.0, 5.0, 2.0]], columns=START + DAY * np.array([0, 4, 8]))
    model = predictor_of(NearbyRecipe(1, by_cycle=False, of_links=False), frame)
    assert model.predict_links(pd.DataFrame({START + DAY: [np.nan]}), mode=1).item() == pytest.approx(2)
    with pytest.raises(InputError, match="can be placed among the fitted ones"):
        model.predict_links(pd.DataFrame({"soon": [1.0]}), mode=1)


def test_a_link_is_scored_by_its_nearest_others_and_never_by_itself():
    frame = pd.DataFrame([[0, 1, 0, 0, 1]], columns=pd.period_range("2024-01-01", periods=5, freq="D"))
    box = box_of(NearbyRecipe(1, by_cycle=False, of_links=True), frame)
    np.testing.assert_allclose(box, [[1 / 2, 1 / 4, 1 / 2 + 1 / 3, 1 / 3 + 1 / 2, 1 / 4]])


def test_a_cycle_is_found_in_readings_and_none_in_noise_or_a_trend():
    random = np.random.default_rng(0)
    noise = READINGS.assign(value=random.normal(size=len(READINGS)))
    for rows, cycle in ((READINGS, 7), (noise, None), (noise.assign(value=noise["value"] + noise["day"]), None)):
        table = with_hidden(rows, random.random(len(rows)) < 0.3)
        assert cycle_along(read_problem(Given(table), question=Question(ordered="day")), 1, is_clear=True) == cycle


def test_completing_a_box_gives_the_posterior_mean():
    random = np.random.default_rng(0)
    covariances = [kriging.plain_prior(3), kriging.first_prior(np.arange(5.0), None), kriging.plain_prior(2)]
    box, is_missing = random.normal(size=(3, 5, 2)), random.random((3, 5, 2)) < 0.4
    completed, filled = kriging.complete(box, is_missing, covariances, 0.1, 100, lambda: None)
    np.testing.assert_allclose(filled, reference.posterior_mean(box, is_missing, covariances, 0.1), atol=0.01)
    np.testing.assert_array_equal(completed[~is_missing], box[~is_missing])


@pytest.mark.parametrize("share_seen", [0.02, 0.3, 0.9, 1])
def test_a_new_entity_gets_the_posterior_mean_of_its_readings(share_seen):
    """A solve that stops early lands wherever the processor's rounding takes it."""
    random, is_new = np.random.default_rng(0), READINGS["place"] == 5
    fitted = with_hidden(READINGS[~is_new], random.random((~is_new).sum()) < 0.3)
    model = predictor_of(smooth.SmoothRecipe(0.5, True, 1e12, False), fitted)
    is_missing = random.random((21, 16)) > share_seen
    scores = model.predict_links(with_hidden(READINGS[is_new], is_missing.ravel()), mode="place")

    signal = model.state_.blend.signals[0]
    usual, covariances = signal.box.mean(axis=0), [matrix for _, _, matrix in signal.by_strand[1:]]
    differences = READINGS["value"][is_new].to_numpy().reshape(21, 16) - usual
    expected = usual + reference.posterior_mean(differences, is_missing, covariances, signal.noise)
    np.testing.assert_allclose(scores[0], expected, atol=1e-5)


def test_a_long_axis_is_folded_into_its_cycles(monkeypatch):
    monkeypatch.setattr(strands, "_LONGEST_ORDERED", 100)
    rows = READINGS.assign(hour=START + pd.to_timedelta(16 * READINGS["day"] + READINGS["slot"], "h"))
    is_hidden = np.random.default_rng(0).random(len(rows)) < 0.3
    model = predictor_of(smooth.SmoothRecipe(0.5, True, 1e12, False), with_hidden(rows, is_hidden, ["place", "hour"]))
    assert [len(matrix) for _, _, matrix in model.state_.blend.signals[0].by_strand] == [6, 21, 16]
    assert error_of(model, rows[is_hidden]) < 0.15


def test_labels_without_a_reading_are_scored_from_their_neighbours_and_saved(tmp_path):
    is_hidden = READINGS["slot"] % 3 == 1
    model = fit(with_hidden(READINGS, is_hidden), ordered=["day", "slot"])
    assert error_of(model, READINGS[is_hidden]) < 0.12 < READINGS["value"].std() / 10
    assert error_of(model, READINGS[is_hidden]) < 1.2 * figure(model, entities="new")[0] < 0.5
    save_model(model, tmp_path / "model.npz")
    np.testing.assert_array_equal(load_model(tmp_path / "model.npz").predict_links(), model.predict_links())
    model.report(tmp_path / "report.html")
    assert "new slots" in (tmp_path / "report.html").read_text("utf-8")


def test_dates_are_ordered_without_asking_and_days_past_the_last_reading_follow_the_cycle():
    rows = readings(n_days=38)
    is_later = rows["day"] >= 35
    rows["day"] = START + DAY * rows["day"]
    model = fit(with_hidden(rows, is_later))
    usual = rows[~is_later].groupby(["place", "slot"])["value"].mean().rename("usual")
    of_usual = np.sqrt(rows[is_later].join(usual, ["place", "slot"]).eval("(value - usual) ** 2").mean())
    assert error_of(model, rows[is_later]) < 0.92 * of_usual
    assert figure(model, entities="new")[0] == pytest.approx(error_of(model, rows[is_later]), 0.3)


@pytest.mark.parametrize(
    "labels, expected",
    [
        (pd.Index([2.5, 1.0, 7.0]), [1.5, 0, 6]),
        (pd.Index(["b", "a", "d"]), [1, 0, 2]),
        (pd.Index([datetime.time(1), datetime.time(0, 30)]), [1800, 0]),
        (pd.to_timedelta([1, 3], "m"), [0, 120]),
        (pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin"), [0, 86400, 172800]),
        (pd.Index([datetime.date(2024, 1, 2), datetime.date(2024, 1, 1)]), [86400, 0]),
    ],
)
def test_labels_lie_at_their_distances(labels, expected):
    places = places_of(labels, labels)
    assert (places - places.min()).tolist() == expected


def test_an_order_that_is_no_modes_or_would_mislead_is_pointed_out():
    def read(days, ordered="day"):
        table = with_hidden(READINGS.assign(day=days), READINGS["slot"] < 0)
        return read_problem(Given(table), question=Question(ordered=ordered))

    with pytest.raises(InputError, match='Did you mean "day"'):
        read(READINGS["day"], "days")
    with pytest.raises(InputError, match="cannot be sorted"):
        read(READINGS["day"].astype(object).replace(3, "three"))
    with pytest.warns(InputWarning, match="that of a dictionary"):
        read("day " + READINGS["day"].astype(str))
    assert read("day " + READINGS["day"].astype(str).str.zfill(2)).schema.ordered == ("day",)
