"""Choosing a plan and carrying it out are separate steps."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Table
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.evaluation.folds import split_like_the_task
from sklearn_gctf.fit import setup
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.selection.choosing import choose
from sklearn_gctf.selection.fitting import fit_plan
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.signals.base import EFFORTS, FitContext
from sklearn_gctf.signals.factors.candidates import candidates_for
from sklearn_gctf.signals.facts.signal import RulesRecipe
from tests.selection.planted import about_users, auc, quick, world
from tests.signals.scenes import problem_of, scene

pytestmark = pytest.mark.compiled


def given(users=slice(None)):
    return Given({"links": world().links[users], "tags": about_users("tags", users)})


def test_a_plan_is_small_plain_data_that_serves_other_cells(monkeypatch):
    monkeypatch.delattr(setup, "parse")  # no member prints equations to read them again
    plan, _ = choose(read_problem(given(slice(60))), EFFORTS["quick"], Runner(1), np.random.default_rng(0))
    assert len(pickle.dumps(plan)) < 5000
    blend, _ = fit_plan(pickle.loads(pickle.dumps(plan)), read_problem(given()), Runner(1))
    assert blend.layout.shape == (120, 60) and auc(world().links[60:], blend.predict()[60:]) > 0.9


def test_a_plan_gives_nearly_the_same_scores_afresh_as_from_its_trials():
    model = quick().fit(given().X)
    blend, _ = fit_plan(model.state_.plan, read_problem(given()), Runner(1))
    assert 0 < np.abs(blend.predict() - model.predict_links()).mean() < 0.02


def test_the_final_fit_goes_on_from_a_trial_with_all_the_data():
    problem = read_problem(given())
    plan, resumed = choose(problem, EFFORTS["normal"], Runner(1), np.random.default_rng(0))
    afresh, from_trials = (fit_plan(plan, problem, Runner(1), recipes)[0].signals for recipes in (None, resumed))
    pairs = [(a.fitted, b.fitted) for a, b in zip(afresh, from_trials, strict=True) if a.kind == "factors"]
    assert sum(len(warm.curve) for _, warm in pairs) < 0.7 * sum(len(cold.curve) for cold, _ in pairs)
    assert all(warm.loss < 1.02 * cold.loss for cold, warm in pairs)


def test_the_signals_of_a_plan_can_be_told_apart():
    signals = quick().fit(given().X).signals_
    assert len(signals) > 2 and not signals.duplicated(["signal", "datasets"]).any()


def test_a_split_does_not_know_the_links_that_it_holds_out():
    problem, random = read_problem(given()), np.random.default_rng(0)
    (fold, *_) = split_like_the_task(problem, 1, random)
    split, held = problem.split(fold.visible, random), fold.groups[None]
    assert held.values.any() and split.schema.links is None
    assert not split.target.local.lookup(held.cells).any() and not split.learnt.local.lookup(held.cells).any()


def test_a_trials_rules_are_kept_unless_it_missed_a_relation():
    problem, context = problem_of(scene("facts")), FitContext(0, 1, lambda: None, lambda warning: None)
    (recipe,) = RulesRecipe.candidates(problem, EFFORTS["quick"])
    trial = recipe.fit(problem, context)
    with_half = replace(trial, weights=trial.weights / 2)
    assert recipe.after_trial(with_half).fit(problem, context).weights is with_half.weights
    without_one = replace(with_half, facts=trial.facts[:, trial.facts[1] > 0])
    np.testing.assert_array_equal(recipe.after_trial(without_one).fit(problem, context).weights, trial.weights)


def test_long_lists_get_a_softmax_model_only_where_ease_is_out_of_reach():
    def softmax_models(n_entities, effort):
        links = pd.DataFrame(np.random.default_rng(0).integers(n_entities, size=(40_000, 2)), columns=["u", "i"])
        candidates = candidates_for(problem_of({"links": Table(links, ["u", "i"])}), EFFORTS[effort])
        return sum(candidate.loss == "softmax" for candidate in candidates)

    assert softmax_models(7000, "normal") == softmax_models(1000, "thorough") == 1
    assert softmax_models(7000, "quick") == softmax_models(1000, "normal") == 0
