"""Popularity, which is no factor model: its own arithmetic, and its way through all that a `LinkPredictor` does."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.special import logit

from sklearn_gctf import Attributes, Table, load_model, rank_links, save_model
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.selection import mixing
from sklearn_gctf.selection.additive import Mix, Term
from sklearn_gctf.signals.popularity import PopularityRecipe
from tests.selection.planted import listed, quick, world

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:Nothing beat")]
CHANCES = np.linspace(0.02, 0.6, 60)


def fitted(target, modes=None, **given):
    return PopularityRecipe().fit(read_problem(Given(target, **given), modes=modes), None)


def reference(links, weights):
    weights = np.where(np.isnan(links), 0, weights)
    counted = np.nan_to_num(links) * weights
    rate = (counted.sum() + 0.5) / (weights.sum() + 1)
    prior, odds = 2 / (rate * (1 - rate)), logit(rate)
    for axis in range(links.ndim):
        others = tuple(other for other in range(links.ndim) if other != axis)
        n_links, n_cells = counted.sum(others, keepdims=True), weights.sum(others, keepdims=True)
        lifts = logit((n_links + prior * rate) / (n_cells + prior)) - logit(rate)
        odds = odds + np.where(n_cells > 0, lifts, lifts[n_cells > 0].mean())
    return odds


@pytest.mark.parametrize("form", ["dense", "sparse", "listed"])
def test_it_matches_a_dense_reference_with_gaps_and_weights(form):
    random = np.random.default_rng(0)
    links = (random.random((7, 6, 5)) < 0.3) * 1.0
    is_observed = random.random(links.shape) < (0.2 if form == "listed" else 0.8)
    is_observed[2] = False
    weights = random.integers(1, 4, links.shape)
    target = scipy.sparse.coo_array(links) if form == "sparse" else links
    scores = fitted(target, masks=is_observed, cell_weights=weights).scores
    expected = reference(np.where(is_observed, links, np.nan), weights)
    np.testing.assert_allclose(scores.at(None), expected)
    np.testing.assert_allclose(scores.at(np.array([[6, 0], [1, 5], [4, 2]])), expected[[6, 0], [1, 5], [4, 2]])
    tile = scores.take([np.array([1, 3]), None, None]).tile({2: np.array([4, 0]), 0: np.array([1, 0])}, keep=(1,))
    np.testing.assert_allclose(tile, expected[[3, 1], :, [4, 0]])


def test_an_undirected_graph_that_is_mostly_seen_from_one_end_has_symmetric_scores():
    friends = (world().friends | world().friends.T).to_numpy() * 1.0
    is_observed = np.triu(np.ones(friends.shape, bool)) | (np.arange(120) < 80)
    scores = fitted(friends, modes=("user", "user"), masks=is_observed).scores.at(None)
    np.testing.assert_allclose(scores, scores.T)


def bestsellers(seed=0):
    """Nobody has a taste: each item has its own chance."""
    return pd.DataFrame(np.random.default_rng(seed).random((120, 60)) < CHANCES, world().users, world().items)


def datasets():
    sold = Table(listed(bestsellers(), ["user", "item"]), ["user", "item"])
    return {"sold": sold, "traits": Attributes(world().traits, "item")}


@pytest.fixture(scope="module")
def model():
    """Popularity wins outright, so that what follows is its work and not that of the factor model beside it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mixing.Mixer, "choose", lambda *_, **__: Mix(0.0, {0: Term(0.92), 1: Term(0.08)}))
        return quick().fit(datasets())


def test_it_is_chosen_where_it_is_all_there_is():
    assert "popularity" in quick().fit(datasets()).signals_["signal"].tolist()


def test_it_is_listed_among_the_signals_and_a_member_remains(model):
    signals = model.signals_
    assert list(signals) == ["signal", "kind", "datasets", "share"]
    assert signals.iloc[0].tolist() == ["popularity", "path", "sold", pytest.approx(0.92, abs=0.06)]
    assert signals["share"].sum() == pytest.approx(1)
    of_factors = signals.query("kind == 'factors'")["share"]
    np.testing.assert_allclose([weight for weight, _ in model.members_], of_factors / of_factors.sum())
    assert model.refit_member(datasets()).loss == model.members_[0].estimator.loss


def test_it_is_ranked(model):
    top = model.top_links(3, per="user")
    np.testing.assert_allclose(top["score"], model.predict_links(cells=top), rtol=1e-5)
    np.testing.assert_array_equal(rank_links(model, top, along="item"), [1, 2, 3] * 120)
    assert np.corrcoef(model.predict_links().mean(axis=0), CHANCES)[0, 1] > 0.95


def test_it_is_folded_in(model):
    again = (bestsellers() * 1).rename(columns=str.upper).iloc[:, [3, 57]]
    position = model.signals_["signal"].tolist().index("popularity")
    folded = model._view(Given({"sold": again}), None, "item", "error").signals[position]
    np.testing.assert_allclose(folded.lifts[1], model.state_.blend.signals[position].lifts[1][[3, 57]])
    rare, common = model.predict_links({"sold": again}, mode="item").mean(axis=0)
    stranger = model.predict_links(cells={"user": ["u001"], "item": ["unheard of"]}, unknown="average")
    assert 1.5 * rare < stranger[0] < common / 1.5
    of_newcomers = model.predict_links({"sold": 1 * bestsellers(2)[:9].rename(index=str.upper)})
    assert min(np.corrcoef(scores, CHANCES)[0, 1] for scores in of_newcomers) > 0.9


def test_it_is_one_row_of_an_explanation(model):
    best, worst = (model.explain(("u001", item)) for item in ("i59", "i00"))
    assert (best["term"] == "popularity").sum() == 1
    assert best["score"].sum() == pytest.approx(logit(model.predict_links()[1, 59]), abs=1e-4)
    assert best.set_index("term")["score"]["popularity"] > 1 + worst.set_index("term")["score"]["popularity"]


def test_it_is_reported_and_saved(model, tmp_path):
    save_model(model, tmp_path / "model")
    model.report(tmp_path / "first.html")
    page = (tmp_path / "first.html").read_text("utf-8")
    assert "This item is often linked in general" in page
    for twin in (load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.predict_links(), model.predict_links())
        pd.testing.assert_frame_equal(twin.signals_, model.signals_)
        twin.report(tmp_path / "second.html")
        assert (tmp_path / "second.html").read_text("utf-8") == page
