"""After an update, a signal is what a fit to all the rows would make it."""

import numpy as np
import pytest

from sklearn_gctf import Table
from sklearn_gctf.fit.starts import Starts
from sklearn_gctf.signals.boxes.kernel_ridge import KernelRecipe
from sklearn_gctf.signals.events.sequels import ROWS
from sklearn_gctf.signals.factors import warm_start
from sklearn_gctf.signals.factors.signal import FactorRecipe
from sklearn_gctf.signals.facts.signal import RulesRecipe
from sklearn_gctf.signals.popularity import PopularityRecipe
from tests.signals.scenes import SCENES, other_recipes, predictor_of, problem_of, scene

pytestmark = pytest.mark.compiled


def in_two(datasets):
    """Hold back a tenth of each Table's rows, or its latest, and all those of one entity of each mode."""
    first, later = dict(datasets), {}
    for name, table in datasets.items():
        if isinstance(table, Table):
            frame = table.frame
            is_later = frame[list(table.modes)].isin(["u03", "i05", "n03", "t02"]).any(axis=1)
            if "time" in frame:
                is_later |= frame["time"] > 90
            else:  # alike for a row and its reverse
                is_later |= frame[list(table.modes)].astype(str).map(lambda label: int(label[-1])).sum(axis=1) % 10 == 0
            is_later |= frame["day"] == frame["day"].unique()[4] if "day" in frame else False
            first[name], later[name] = table.over(frame[~is_later]), table.over(frame[is_later])
    return first, later


def in_order_of_labels(model):
    state = model.state_
    orders = [np.argsort(model.labels_[mode]) for mode in state.schema.target_modes]
    return state.blend.signals[0].scores.at(None)[np.ix_(*orders)]


@pytest.mark.filterwarnings("ignore:.*whose position is before")
@pytest.mark.parametrize("name", [name for name in SCENES if name != "wide"])  # whose median count is the fit's
def test_a_path_is_that_of_all_the_rows(name):
    datasets = scene(name)
    first, later = in_two(datasets)
    # What is drawn at random depends on the order of the entities.
    recipes = [one for one in other_recipes(datasets) if not (one.grows_trees or isinstance(one, RulesRecipe))]
    recipes += [PopularityRecipe()] * problem_of(datasets).task.has_links
    for recipe in {type(one): one for one in recipes if getattr(one, "route", "") != ROWS}.values():
        expected = in_order_of_labels(predictor_of(recipe, datasets))
        found = in_order_of_labels(predictor_of(recipe, first).partial_fit(later))
        share = 1e-2 if isinstance(recipe, KernelRecipe) else 2e-3  # whose solver stops at about that
        np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max(), err_msg=str(recipe))


@pytest.mark.parametrize("name", ["tall", "wide", "undirected", "log", "pairs"])
def test_a_factor_model_goes_on_from_its_factors_to_those_of_all_the_rows(name, monkeypatch):
    datasets, recipe = scene(name), FactorRecipe("squared", 8, 0.3, 1, 0.2, doubtful_strength=1)
    first, later = in_two(datasets)
    expected, model = in_order_of_labels(predictor_of(recipe, datasets)), predictor_of(recipe, first)
    monkeypatch.setattr(warm_start, "_MUCH", 1)
    monkeypatch.setattr(Starts, "_from_svd", None)
    found = in_order_of_labels(model.partial_fit(later))
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("name", ["tall", "log", "ratings"])
def test_the_start_scores_the_earlier_entities_as_the_earlier_model_did(name, monkeypatch):
    """Even though the columns of a side table's rows, and of who rated what, are learnt again."""
    first, later = in_two(scene(name))
    model = predictor_of(FactorRecipe("squared", 8, 0.3, 1, 0.2, doubtful_strength=1), first)
    before = model.state_.blend.signals[0].scores.at(None)
    monkeypatch.setattr(warm_start, "_MUCH", 1)
    monkeypatch.setattr(warm_start.Earlier, "sweeps", lambda *_: 0)
    after = model.partial_fit(later).state_.blend.signals[0].scores.at(None)[tuple(map(slice, before.shape))]
    assert model.members_[0].estimator.n_iter_ == 0 and np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.9
