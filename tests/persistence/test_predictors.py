"""A saved `LinkPredictor` of each task, from each release. The files in `formats` are never rewritten."""

import json

import numpy as np
import pytest

from sklearn_gctf import load_model, save_model
from tests.persistence.answers import answers_of, assert_alike, datasets_of
from tests.persistence.test_models import FIXTURES

# The last is from `sklearn-gctf fit --effort quick` on the manual's sample ratings and films.
VERSION_2 = ["rankings", "probabilities", "counts", "values", "graph", "facts", "outings", "command"]
SAVED = [f"version_2_{name}" for name in VERSION_2]


def saved(name):
    return load_model(FIXTURES / f"{name}.npz"), json.loads((FIXTURES / f"{name}.json").read_text())


@pytest.mark.parametrize("name", SAVED)
def test_it_answers_as_its_release_did_and_again_once_it_is_saved_anew(name, tmp_path):
    model, record = saved(name)
    answers, expected = answers_of(model, record["questions"], tmp_path), record["answers"]
    assert answers.keys() == expected.keys()
    for question in expected:
        # The report's numbers are rounded, so another processor may move their last digit.
        assert_alike(answers[question], expected[question], 0.011 if question == "report" else 2e-4)
    save_model(model, tmp_path / "again.npz")
    assert answers_of(load_model(tmp_path / "again.npz"), record["questions"], tmp_path) == answers


@pytest.mark.parametrize("name", ["version_2_rankings", "version_2_values"])
def test_each_member_can_be_refitted(name):
    model, record = saved(name)
    for number, (_, member) in enumerate(model.members_):
        refitted = model.refit_member(datasets_of(record["questions"]["fit"]), number)
        assert (refitted.loss, refitted.rank, refitted.max_iter) == (member.loss, member.rank, member.max_iter)
        assert np.corrcoef(refitted.predict_links().ravel(), member.predict_links().ravel())[0, 1] > 0.9
