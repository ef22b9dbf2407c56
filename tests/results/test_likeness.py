"""`similar` and `embeddings`, on users and items of three kinds."""

import functools

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics.pairwise import cosine_similarity

from sklearn_gctf import (
    Attributes,
    CoupledTensorFactorizer,
    LinkPredictor,
    Table,
    TensorFactorizer,
    load_model,
    save_model,
)
from sklearn_gctf.errors import InputError
from sklearn_gctf.signals.factors.signal import FactorRecipe
from tests.cases import ROOT
from tests.signals.scenes import predictor_of, scene

pytestmark = pytest.mark.compiled

N_COMMON, N_LINKED, N_ITEMS = 30, 120, 126  # the items after the common ones have one link, and the last have none


@functools.cache
def shop():
    """An entity's kind is its number modulo 3. Each item has one maker, who makes items of one kind."""
    random = np.random.default_rng(0)
    user, item = np.indices((150, N_COMMON))
    common = np.argwhere(random.random(user.shape) < np.where(user % 3 == item % 3, 0.6, 0.03))
    rare = np.arange(N_COMMON, N_LINKED)
    links = pd.DataFrame([*common, *zip(rare, rare, strict=True)], columns=["user", "item"])
    items = pd.DataFrame({"item": range(N_ITEMS)}).eval("maker = item % 9")
    return {"bought": Table(links, ["user", "item"]), "made": Table(items, ["item", "maker"])}


@functools.cache
def fitted(name):
    if name == "predictor":
        return LinkPredictor(random_state=0).fit(shop())
    if name == "lone":
        return TensorFactorizer(3, random_state=0).fit(shop()["bought"])
    if name == "coupled":
        return CoupledTensorFactorizer(3, random_state=0).fit(shop())
    kinds = Attributes(shop()["made"].frame.astype({"maker": "category"}), "item")
    return CoupledTensorFactorizer(3, loss="logistic", ridge=1, random_state=0).fit(
        {"bought": shop()["bought"], "kinds": kinds}
    )


@pytest.mark.parametrize("name", ["predictor", "lone", "coupled", "described"])
def test_the_neighbours_are_the_others_of_the_highest_cosine(name, tmp_path):
    model = fitted(name)
    for mode in ("user", "item"):
        vectors, lists = model.embeddings(mode), model.similar(mode, k=4)
        assert vectors.index.equals(model.labels_[mode]) and list(lists) == [mode, "similar", "score"]
        cosines = cosine_similarity(vectors) - 9 * np.eye(len(vectors))
        np.testing.assert_allclose(lists["score"], cosines[lists[mode], lists["similar"]], atol=1e-12)
        np.testing.assert_allclose(lists["score"], -np.sort(-cosines)[:, :4].ravel(), atol=1e-12)
        assert (lists[mode] % 3 == lists["similar"] % 3).mean() > 0.95
    vectors.iloc[:] = 0
    save_model(model, tmp_path / "model")
    for twin in (model, load_model(tmp_path / "model")):
        pd.testing.assert_frame_equal(twin.similar(1, [5, 2], 4), lists.query("item in (2, 5)").reset_index(drop=True))
    assert len(model.similar("item", 2, k=999)) == len(vectors) - 1


@pytest.mark.parametrize("name", ["predictor", "lone", "coupled", "described"])
def test_rare_items_do_not_crowd_the_lists(name):
    """They are three quarters of all, and of the right kind too."""
    assert (fitted(name).similar("item", range(N_COMMON), 5)["similar"] >= N_COMMON).mean() < 0.2


@pytest.mark.parametrize("name", ["predictor", "coupled", "described"])
def test_an_item_that_only_side_data_knows_has_neighbours_of_its_kind(name):
    lists = fitted(name).similar("item", range(N_LINKED, N_ITEMS), 5)
    assert (lists["item"] % 3 == lists["similar"] % 3).all() and (lists["score"] > 0.2).all()


@pytest.mark.parametrize("name", ["predictor", "coupled"])
def test_makers_who_share_no_item_are_alike_through_those_who_buy_from_them(name):
    lists = fitted(name).similar("maker", k=2)
    assert len(lists) == 18 and (lists["maker"] % 3 == lists["similar"] % 3).all()


def test_a_plan_of_biases_goes_by_the_data_and_equal_descriptions_stay_equal():
    user, item = np.indices((30, 12)).reshape(2, -1)
    ratings = pd.DataFrame({"user": user, "item": item, "stars": 2.0 + 2 * (user % 3 == item % 3)})
    items = pd.DataFrame({"item": range(16), "kind": list("abc" * 4 + "aabb")})
    datasets = {"X": Table(ratings, ["user", "item"], "stars", "missing"), "items": Attributes(items, "item")}
    model = predictor_of(FactorRecipe("squared", 1, has_rows=False, has_known_factors=False), datasets)
    assert model.similar("user", k=9).eval("user % 3 == similar % 3").all()
    assert model.similar("item", 12, 1).iloc[0].tolist() == pytest.approx([12, 13, 1])


def test_an_entity_that_nothing_is_known_of_is_like_no_other():
    x = np.random.default_rng(0).random((8, 5))
    x[3] = np.nan
    model = TensorFactorizer(2, max_iter=5).fit(x)
    assert not model.embeddings(0).loc[3].any() and not model.similar(0, 3)["score"].any()


@pytest.mark.parametrize("model", ["cp", "tucker", "complex"])
def test_both_ends_of_a_graph_are_one_mode(model):
    fit = TensorFactorizer(2, model=model, loss="logistic", max_iter=3).fit(scene("undirected facts")["X"])
    pd.testing.assert_frame_equal(fit.similar("b", "n00"), fit.similar("node", "n00"))
    assert len(fit.similar("relation")) == 6


@pytest.mark.parametrize("name", ["1", "2_rankings", "2_facts", "2_values", "3_time_events"])
def test_a_model_of_an_earlier_release_has_neighbours(name):
    model = load_model(ROOT / "tests" / "persistence" / "formats" / f"version_{name}.npz")
    assert model.similar(0, k=1)["score"].median() > 0.3


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["itme"], 'no mode of the model. Did you mean "item"'),
        (["item", [1, 999]], "never saw: 999"),
        (["item", 1, 0], "`k` must"),
    ],
)
def test_a_wrong_request_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fitted("predictor").similar(*arguments)
    with pytest.raises(NotFittedError):
        LinkPredictor().similar(*arguments)
