"""Intervals on planted ratings, in which half of the users are five times as noisy as the others."""

import pickle

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Table, load_model, save_model
from tests.selection.planted import long, quick, world

pytestmark = pytest.mark.compiled
IDS, N_FITTED = ["user", "item"], 400


def planted():
    random = np.random.default_rng(0)
    tastes, traits = random.normal(size=(700, 2)), random.normal(size=(2, 60))
    values = tastes @ traits + random.normal(size=(700, 60)) * np.where(np.arange(700) % 2, 1, 0.2)[:, None]
    rows = long(pd.DataFrame(values).rename_axis(index="user", columns="item"))
    return rows.assign(draw=random.random(len(rows))), pd.DataFrame(tastes + random.normal(0, 0.5, tastes.shape))


ROWS, TASTES = planted()
TRAIN, TEST = ROWS.query("user < @N_FITTED and draw < 0.5"), ROWS.query("user < @N_FITTED and draw >= 0.5")
NEW = ROWS.query("user >= @N_FITTED and draw >= 0.5")


def rated(frame):
    return Table(frame, IDS, "value", "missing")


def covered(intervals, rows):
    return rows["value"].between(intervals["lower"], intervals["upper"]).mean()


def width(intervals):
    return (intervals["upper"] - intervals["lower"]).mean()


@pytest.fixture(scope="module")
def model():
    return quick().fit({"ratings": rated(TRAIN), "tastes": Attributes(TASTES[:N_FITTED], "user")})


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_it_covers_its_level(model, level):
    intervals = model.predict_interval(TEST, level=level)
    assert covered(intervals, TEST) == pytest.approx(level, abs=0.03) and intervals.index.equals(TEST.index)
    assert pd.Series(model.predict_links(cells=TEST), TEST.index).between(*intervals.to_numpy().T).all()


def test_it_follows_the_noise_and_so_is_narrower_than_one_width(model):
    intervals, is_noisy = model.predict_interval(TEST), TEST["user"] % 2 == 1
    assert width(intervals[is_noisy]) > 2.5 * width(intervals[~is_noisy])
    assert covered(intervals[is_noisy], TEST[is_noisy]) > 0.86
    errors = np.abs(model.predict_links(cells=TEST) - TEST["value"])
    assert width(intervals) < 0.95 * 2 * errors.quantile(covered(intervals, TEST))


def test_it_is_wider_the_less_is_known_of_a_new_entity(model):
    described = {"tastes": Attributes(TASTES[N_FITTED:], "user")}
    brought = described | {"ratings": rated(ROWS.query("user >= @N_FITTED and draw < 0.5"))}
    ways = [{"X": brought}, {"X": described}, {"unknown": "average"}]
    by_way = [model.predict_interval(NEW, **way) for way in ways]
    assert [covered(intervals, NEW) for intervals in by_way] == pytest.approx([0.9] * 3, abs=0.03)
    assert np.diff([width(intervals) for intervals in by_way]).min() > 0.3


def test_a_copy_gives_the_same(model, tmp_path):
    save_model(model, tmp_path / "model.npz")
    expected = model.predict_interval(TEST[IDS].to_numpy()[:50])
    for copy in load_model(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        pd.testing.assert_frame_equal(copy.predict_interval(TEST[:50]).reset_index(drop=True), expected)
    assert model.predict_interval(TEST[:0]).shape == (0, 2)


def test_counts_get_whole_lower_ends_and_the_large_ones_are_covered_too():
    random, rates = np.random.default_rng(0), np.exp(world().odds / 2)
    counts = long(0 * rates + random.poisson(rates))
    test = counts.sample(frac=0.4, random_state=0)
    model = quick().fit(rated(counts.drop(test.index)))
    intervals, is_large = model.predict_interval(test), model.predict_links(cells=test) > 1.5
    assert model.task_ == "counts" and not (intervals["lower"] % 1).any() and intervals["lower"].max() > 0
    assert 0.88 < covered(intervals, test) < 0.98 and covered(intervals[is_large], test[is_large]) > 0.85


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_too_few_cells_give_the_whole_range_and_links_are_refused():
    model = quick().fit(np.arange(12.0).reshape(3, 4))
    assert model.predict_interval(np.array([[1, 1]])).values.tolist() == [[0, 11]]
    with pytest.raises(ValueError, match="for values and counts"):
        quick().fit(np.eye(4)).predict_interval(np.array([[1, 1]]))


@pytest.mark.filterwarnings("error", "ignore:Every observed", "ignore:Nothing beat")
def test_a_constant_has_no_width():
    assert quick().fit(np.ones((30, 20))).predict_interval(np.array([[1, 1]])).values.tolist() == [[1, 1]]


@pytest.mark.parametrize("level", [0, 1, 90, np.nan, "0.9"])
def test_a_level_must_be_a_share(model, level):
    with pytest.raises(ValueError, match="`level` must be"):
        model.predict_interval(TEST, level=level)
