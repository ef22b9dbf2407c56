"""The verdicts on side data, and the self-test's likeness to the question."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, LinkPredictor, Table
from sklearn_gctf.selection.trials import Trials
from tests import logs
from tests.selection.planted import about_users, figure, hidden_cells, long, quick, world

pytestmark = pytest.mark.compiled
LINKS = world().links.mask(hidden_cells(world().links, 0.7))


def verdicts(model, dataset):
    return model.gains_.query("dataset == @dataset").set_index("entities")["verdict"].to_dict()


def noise(seed):
    return Attributes(pd.DataFrame(np.random.default_rng(seed).normal(size=(60, 4)), world().items), "item")


@pytest.fixture(scope="module")
def model():
    return quick().fit({"links": LINKS, "tags": about_users("tags"), "noise": noise(0)})


def test_the_gains_are_the_summarys_differences(model):
    assert list(model.gains_) == ["entities", "dataset", "gain", "std_error", "verdict"]
    assert verdicts(model, "tags") == {"known": "helps", "new": "helps"}
    assert verdicts(model, "noise") == {"known": "no clear effect", "new": "no clear effect"}
    for entities, dataset, gain, *_ in model.gains_.itertuples(index=False):
        new = f", new {'user' if dataset == 'tags' else 'item'}" * (entities == "new")
        ours, without = (
            figure(model, entities, name, f"average precision{new}") for name in ("LinkPredictor", f"without {dataset}")
        )
        assert gain == pytest.approx(ours.value - without.value)


def test_the_model_without_a_table_is_as_good_as_a_fit_without_it(model):
    real = quick().fit({"links": LINKS, "noise": noise(0)})
    without, ours = figure(model, "known", "without tags"), figure(model, "known", "LinkPredictor")
    assert without.value == pytest.approx(figure(real, "known", "LinkPredictor").value, abs=2 * without.std_error)
    assert without.value < ours.value - 0.04


def test_the_neighbours_are_between_the_baseline_and_the_model(model):
    for entities, metric in ("known", "AUC"), ("new", "AUC, new user"):
        simple, near, ours = (
            figure(model, entities, name, metric).value for name in ("popularity", "neighbours", "LinkPredictor")
        )
        assert simple + 0.05 < near < ours + 0.01


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_noise_is_not_said_to_help(seed):
    ratings = world().ratings.mask(hidden_cells(world().ratings, 0.6, seed))
    assert (
        "helps"
        not in verdicts(quick(random_state=seed).fit({"ratings": ratings, "noise": noise(seed)}), "noise").values()
    )


def test_a_gain_that_a_shuffled_copy_gives_too_is_no_help(monkeypatch):
    """Here a table's only worth is that the signals get worse without it."""
    monkeypatch.setattr(Trials, "score_without", Trials.score_shuffled)
    monkeypatch.setattr(Trials, "score_shuffled", lambda self, changes, with_all: [with_all])
    model = quick().fit({"links": LINKS, "tags": about_users("tags")})
    assert (model.gains_["gain"] > 3 * model.gains_["std_error"]).all()
    assert set(model.gains_["verdict"]) == {"no clear effect"}


def test_a_table_is_judged_where_every_factor_model_reads_it():
    gains = quick().fit({"links": world().links, "tags": about_users("tags")}).gains_
    assert gains.set_index("entities").loc["new", "verdict"] == "helps"


def test_two_tables_that_say_the_same_are_redundant():
    model = quick().fit({"links": LINKS, "one": about_users("attributes"), "other": about_users("attributes")})
    assert set(model.gains_["verdict"]) == {"redundant"}


def test_a_copy_of_the_target_leaks(tmp_path):
    links = long(world().links).query("value > 0")
    with pytest.warns(UserWarning, match="leaks"):
        model = quick().fit({"links": Table(links, ["user", "item"]), "copy": Table(links[::-1], ["user", "item"])})
    assert set(model.gains_["verdict"]) == {"leaks"}
    model.report(tmp_path / "report.html")
    assert "Do not trust these figures" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:Nothing beat")
def test_where_whole_slots_are_missing_whole_slots_are_tested():
    readings = logs.readings(n_slots=48)
    readings["value"] += np.random.default_rng(0).normal(0, 0.2, 48)[readings["slot"]]
    is_hidden = readings["slot"] % 3 == 1
    model = LinkPredictor(effort="quick", random_state=0).fit(logs.with_hidden(readings, is_hidden))
    errors = model.predict_links(cells=readings[is_hidden]) - readings["value"][is_hidden]
    assert logs.figure(model)[0] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.2)
