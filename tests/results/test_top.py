import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from sklearn_gctf import CoupledTensorFactorizer, Table, TensorFactorizer, load_model, save_model
from sklearn_gctf.results.ranking import top
from tests.cases import MODELS, make_case, noise_graph, paper_fit


@pytest.fixture(params=["whole", "tiled"])
def tiles(request, monkeypatch):
    if request.param == "tiled":
        for name, value in {"_TILE_CELLS": 12, "_TILE_COLUMNS": 4, "_LEAST_COLUMNS": 6}.items():
            monkeypatch.setattr(top, name, value)


def by_sorting(scores, allowed, axes, k, per):
    frame = pd.DataFrame(np.argwhere(allowed), columns=list(axes)).assign(score=scores[allowed])
    frame = frame.sort_values([*per, "score"], ascending=[True] * len(per) + [False], kind="stable")
    return (frame.groupby(per).head(k) if per else frame.head(k)).reset_index(drop=True)


@pytest.mark.parametrize("k", [1, 4, 1000])
@pytest.mark.parametrize("per", [[], ["i"], ["k"], ["k", "i"]])
@pytest.mark.parametrize("name", ["cp", "tucker", "known", "train"])
def test_top_links_equal_sorting_the_box(name, per, k, tiles):
    datasets, *rest = make_case(MODELS[name], missing=0.2)
    fitted = paper_fit(MODELS[name], datasets, *rest)
    expected = by_sorting(fitted.predict_links(), ~(datasets["X"] > 0), fitted.model_.equation("X").axes, k, per)
    pd.testing.assert_frame_equal(fitted.top_links(k, per=per), expected)


@pytest.mark.kernels
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("per", [[], ["j"]])
def test_ties_go_to_the_earlier_entity_on_any_number_of_threads(per, dtype, tiles):
    random = np.random.default_rng(0)
    start = {"i": random.integers(0, 3, (150, 2)), "j": random.integers(0, 3, (9, 2))}
    x = (random.random((150, 9)) < 0.2).astype(dtype)
    for n_threads in (1, 3):
        fitted = TensorFactorizer(2, modes=("i", "j"), init=start, max_iter=0, prior=0, n_threads=n_threads).fit(x)
        expected = by_sorting(fitted.predict_links(), np.ones(x.shape, bool), "ij", 130, per)
        pd.testing.assert_frame_equal(fitted.top_links(130, per=per, exclude_known=False), expected)


@pytest.mark.kernels
def test_where_narrows_and_over_sums_an_axis_out(tiles):
    datasets, *rest = make_case(MODELS["tucker"], zeros=0.9)
    fitted = paper_fit(MODELS["tucker"], datasets, *rest)
    scores, allowed = fitted.predict_links(), ~datasets["X"].any(axis=2) & np.isin(np.arange(7), [1, 5])[:, None]
    found = fitted.top_links(3, per="i", where={"i": [5, 1, 5]}, over={"k": [0, 3]})
    pd.testing.assert_frame_equal(found, by_sorting(scores[:, :, [0, 3]].sum(2), allowed, "ij", 3, ["i"]))
    everything = fitted.top_links(99, over=["j", "k"], exclude_known=False)
    np.testing.assert_allclose(everything["score"], np.sort(scores.sum((1, 2)))[::-1])
    assert (
        list(fitted.top_links(where={"i": []})) == ["i", "j", "k", "score"] and fitted.top_links(where={"i": []}).empty
    )


def test_self_links_can_be_left_out_for_fitted_and_new_entities(tiles):
    modes = {"a": "person", "b": "person"}
    friends = pd.DataFrame({"a": list("pqrst"), "b": list("qrstp")})
    fitted = TensorFactorizer(2, model="tucker", random_state=0).fit(Table(friends, modes))
    found = fitted.top_links(99, per="a", exclude_self=True)
    assert len(found) == 15 and (found["a"] != found["b"]).all() and len(fitted.top_links(99)) == 20
    new = Table(pd.DataFrame({"a": ["r", "z"], "b": ["p", "p"]}), modes)
    lists = fitted.top_links(99, per="a", X=new, exclude_self=True).groupby("a")["b"].agg(sorted)
    assert lists.to_dict() == {"r": list("qt"), "z": list("qrst")}


def test_entities_folded_in_from_side_data_are_served(data):
    fitted = CoupledTensorFactorizer(3, modes=data.modes, random_state=0).fit(data.datasets)
    new = {"features": data.datasets["features"][:2]}
    scores = fitted.predict_links(new, mode="location")
    expected = by_sorting(scores, np.ones(scores.shape, bool), data.modes["links"], 5, ["location"])
    pd.testing.assert_frame_equal(fitted.top_links(5, per="location", X=new, mode="location"), expected)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"k": 0}, "`k` must be"),
        ({"per": "ii"}, "not an axis"),
        ({"per": ["i", "j", "k"]}, "leave at least one"),
        ({"per": "i", "over": "i"}, "`over` does not"),
        ({"where": {"i": [99]}}, "never saw: 99"),
        ({"where": {"i": [0]}, "over": "i"}, "twice"),
        ({"where": [1]}, "is a dict"),
        ({"exclude_self": True}, "two axes of one mode"),
    ],
)
def test_a_wrong_request_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        paper_fit(MODELS["cp"], *make_case(MODELS["cp"])).top_links(**options)


@pytest.mark.parametrize("model", ["cp", "tucker"])
def test_an_undirected_pair_is_listed_once(model, tiles, tmp_path):
    x, axes = noise_graph(12, 0.3), ["n_0", "n_1"]
    save_model(
        TensorFactorizer(2, model=model, modes=("n", "n"), max_iter=5, random_state=0).fit(x), tmp_path / "model"
    )
    fitted, upper = load_model(tmp_path / "model"), np.triu(np.ones(x.shape, bool))
    scores = fitted.predict_links()
    pd.testing.assert_frame_equal(fitted.top_links(999), by_sorting(scores, upper & (x == 0), axes, 999, []))
    pd.testing.assert_frame_equal(fitted.top_links(3, per=0), by_sorting(scores, x == 0, axes, 3, axes[:1]))
    narrowed = fitted.top_links(999, where={0: [4, 7]}, exclude_known=False)
    assert len(narrowed) == len(set(map(frozenset, narrowed[axes].to_numpy().tolist()))) == 23
    best = fitted.top_links(1, exclude_self=True)[axes]
    assert fitted.top_links(999, per=0, known=best).merge(best.set_axis(axes[::-1], axis=1)).empty


def test_each_layer_lists_its_undirected_pairs_once():
    x = np.stack([noise_graph(8, 0.3, seed=seed) for seed in range(2)], axis=2)
    fitted = TensorFactorizer(2, modes=("n", "n", "k"), max_iter=5).fit(x)
    assert fitted.top_links(99, per="k", exclude_known=False, exclude_self=True)["k"].tolist() == [0] * 28 + [1] * 28


def test_a_listed_zero_is_known():
    votes = pd.DataFrame({"user": list("aabb"), "item": list("xyxy"), "vote": [1, 0, 1, 1]})
    stored = scipy.sparse.coo_array((votes["vote"], ([0, 0, 1, 1], [0, 1, 0, 1])))
    estimator = TensorFactorizer(1, max_iter=5)
    assert estimator.fit(stored, masks="stored").top_links().empty
    assert estimator.fit(Table(votes, ["user", "item"], "vote", "missing")).top_links().empty
    new = Table(votes[:2].assign(user="c"), ["user", "item"], "vote", "missing")
    assert estimator.top_links(X=new).empty
    for other in (stored, stored.toarray(), Table(votes, ["user", "item"], "vote", "zero")):
        assert len(estimator.fit(other).top_links()) == 1


def test_a_fitted_user_with_a_new_row_is_not_offered_their_past():
    past = pd.DataFrame({"user": [0, 0, 1, 1], "item": list("wxyz")})
    fitted = TensorFactorizer(2, max_iter=5).fit(Table(past, ["user", "item"]))

    def lists(X):
        return fitted.top_links(9, per="user", X=X).groupby("user")["item"].agg(sorted).to_dict()

    assert lists(Table(pd.DataFrame({"user": [0, 5], "item": "y"}), ["user", "item"])) == {0: ["z"], 5: list("wxz")}
    assert lists(pd.DataFrame([[0, 0, 1, 0]], [0], list("wxyz"))) == {0: ["z"]}
    # Row numbers that pandas made up name nobody.
    assert lists(pd.DataFrame([[0, 0, 1, 0]], columns=list("wxyz"))) == {0: list("wxz")}
