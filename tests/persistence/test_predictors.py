"""A saved `LinkPredictor` of each task, from each release. The files in `formats` are never rewritten."""

import json

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Table, load_model, save_model
from sklearn_gctf.data import known
from sklearn_gctf.signals.ordered import kriging
from tests import reference
from tests.persistence.answers import answers_of, assert_alike, datasets_of, gist_of
from tests.persistence.test_models import FIXTURES

# The last is from `sklearn-gctf fit --effort quick` on the manual's sample ratings and films.
VERSION_2 = ["rankings", "probabilities", "counts", "values", "graph", "facts", "outings", "command"]
VERSION_3 = ["rankings", "values", "facts"]  # popularity, who rated what, and reversed links
VERSION_3 += [f"curves_{name}" for name in ("rankings", "graph", "facts", "values", "outings")]  # paths and kernels
VERSION_3 += ["time_events", "time_sequences", "time_readings"]
VERSION_3 += ["evidence_values", "evidence_events"]  # with their rows, verdicts and intervals
SAVED = [f"version_2_{name}" for name in VERSION_2] + [f"version_3_{name}" for name in VERSION_3]
# The right answers, where a fixture recorded wrong ones. A test of its own shows why each is right.
CORRECTIONS = json.loads((FIXTURES.parent / "corrections.json").read_text())


def saved(name):
    return load_model(FIXTURES / f"{name}.npz"), json.loads((FIXTURES / f"{name}.json").read_text())


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name.endswith(("2_rankings", "curves_rankings")) else pytest.mark.long)
        for name in SAVED
    ],
)
def test_it_answers_as_its_release_did_and_again_once_it_is_saved_anew(name, tmp_path):
    model, record = saved(name)
    answers = answers_of(model, record["questions"], tmp_path)
    expected = record["answers"] | CORRECTIONS.get(name, {})
    assert answers.keys() == expected.keys()
    for question in expected.keys() - {"report"}:
        assert_alike(answers[question], expected[question], 2e-4)
    # A page's layout may change. Its numbers are rounded, so another processor may move their last digit.
    assert_alike(gist_of(answers["report"]), gist_of(expected["report"]), 0.011)
    save_model(model, tmp_path / "again.npz")
    assert answers_of(load_model(tmp_path / "again.npz"), record["questions"], tmp_path) == answers


@pytest.mark.parametrize("version, reading", [(2, None), (3, {"keep": ("n>0",), "blank_ids": ("skip",)})])
def test_text_is_split_as_it_was_in_the_fit_and_the_flags_of_its_files_are_kept(version, reading):
    model, record = saved(f"version_{version}_words")
    scores = model.predict_links({"items": Attributes(pd.DataFrame(record["new"]), "item")}, mode="item")
    assert_alike(scores[:3].tolist(), record["scores"], 2e-4)
    assert model.state_.profile.readings.get("links") == reading


def test_the_corrected_scores_of_a_new_place_are_those_of_a_dense_solve(tmp_path, monkeypatch):
    """The fixture recorded a solve that stopped early, up to 1.2% away, at a point that only some processors reach."""
    model, record = saved("version_3_time_readings")
    monkeypatch.setattr(kriging, "posterior_mean", reference.posterior_mean)
    exact = answers_of(model, record["questions"], tmp_path)
    for question, corrected in CORRECTIONS["version_3_time_readings"].items():
        assert_alike(corrected, exact[question], 1e-6)
        assert_alike(corrected, record["answers"][question], 0.013)


def test_what_needs_more_than_was_saved_is_refused_in_words():
    model, _ = saved("version_2_values")
    link = model.top_links(1)
    for ask in lambda: model.gains_, lambda: model.reasons(link), lambda: model.predict_interval(link):
        with pytest.raises(ValueError, match=r"saved by an earlier release.*Fit it again"):
            ask()
    assert not hasattr(model, "gains_")


@pytest.mark.parametrize("name", ["version_2_rankings", "version_2_values"])
def test_each_member_can_be_refitted(name):
    model, record = saved(name)
    for number, (_, member) in enumerate(model.members_):
        refitted = model.refit_member(datasets_of(record["questions"]["fit"]), number)
        assert (refitted.loss, refitted.rank, refitted.max_iter) == (member.loss, member.rank, member.max_iter)
        assert np.corrcoef(refitted.predict_links().ravel(), member.predict_links().ravel())[0, 1] > 0.9


@pytest.mark.parametrize("name", ["version_2_rankings", "version_2_values", "version_2_facts"])
@pytest.mark.parametrize("is_fitted_anew", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_saved_predictor_holds_its_links_and_its_labels_once(name, is_fitted_anew, tmp_path, monkeypatch):
    """Who rated what, and the reversed links of a graph, are the links again."""
    model, record = saved(name)
    if is_fitted_anew:
        monkeypatch.setattr(known, "_SMALL", 0)
        monkeypatch.setattr(known, "_DENSE", 1)  # so that known factors are lists of cells, as in large data
        model = model.fit(datasets_of(record["questions"]["fit"]))
    links = model.state_.schema.links
    save_model(model, tmp_path / "model.npz")
    arrays = dict(np.load(tmp_path / "model.npz"))
    assert arrays.pop("header").tobytes().count(b'"u07"') == 1
    # Kernel ridge has a weight for each observed cell, which is not the links again.
    arrays = {name: array for name, array in arrays.items() if array.shape != model.predict_links().shape}
    as_many = [array for array in arrays.values() if links.shape[1] in (np.count_nonzero(array), *array.shape)]
    assert sum(np.array_equal(array, links) for array in as_many) == 1
    keeps_values = is_fitted_anew and name == "version_2_values"  # for its reasons and rivals
    assert len(as_many) == 1 + keeps_values
    np.testing.assert_array_equal(load_model(tmp_path / "model.npz").predict_links(), model.predict_links())


@pytest.mark.parametrize("name", ["updated", "cluster"])
def test_a_model_that_was_updated_or_fitted_on_a_cluster_answers_as_it_did(name):
    model, expected = saved(f"version_3_daily_{name}")
    answers = {
        "scores": model.predict_links().ravel()[::37].tolist(),
        "intervals": model.predict_interval(np.array([[0, 0], [7, 3], [49, 19]])).to_numpy().tolist(),
        "likeness": model.similar("item", k=1)["score"].tolist(),
    }
    assert_alike(answers, expected, 2e-4)


@pytest.mark.parametrize("name", ["daily_updated", "evidence_values"])
def test_a_model_that_was_saved_with_its_rows_can_be_updated(name):
    model, _ = saved(f"version_3_{name}")
    rows = model.top_links(3).rename(columns={"score": "value"})
    ids, before = list(rows)[:-1], model.predict_links(cells=rows)
    model.partial_fit(Table(rows.assign(value=model.state_.task.low), ids, "value", "missing"))
    assert (model.predict_links(cells=rows) < before).all()
