"""`evaluate`, against figures that are worked out plainly from the models' own answers."""

import numpy as np
import pandas as pd
import polars
import pytest
from sklearn import metrics
from sklearn.exceptions import NotFittedError

from sklearn_gctf import CoupledTensorFactorizer, Table, evaluate, load_model, rank_links, save_model
from tests import logs
from tests.persistence.test_models import FIXTURES
from tests.selection.planted import about_users, hidden_cells, listed, long, quick, world

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("error::UserWarning")]
IDS = ["user", "item"]


def parts(frame):
    test = frame.sample(frac=0.2, random_state=0)
    return frame.drop(test.index), test


SEEN, LATER = parts(long(world().links).query("value > 0")[IDS])
RATED, TO_RATE = parts(long(world().ratings, "stars"))


def figures(table, model="LinkPredictor"):
    return table[table["model"] == model].set_index("metric")["value"].to_dict()


def plain_figures(top, test, k, n_items=60):
    lists, by_user = top.groupby("user")["item"].agg(list), []
    for user, wanted in test.groupby("user")["item"].agg(set).items():
        hits = np.array([item in wanted for item in lists.get(user, [])[:k]], float)
        discounts = 1 / np.log2(np.arange(2, k + 2))
        by_user.append(
            [hits @ discounts[: len(hits)] / discounts[: len(wanted)].sum(), hits.any(), hits.sum() / len(wanted)]
        )
    coverage = top[top["user"].isin(test["user"])].groupby("user").head(k)["item"].nunique() / n_items
    names = f"NDCG@{k}", f"hit rate@{k}", f"recall@{k}", "coverage"
    return pytest.approx(dict(zip(names, [*np.mean(by_user, axis=0), coverage], strict=True)))


@pytest.fixture(scope="module")
def lists():
    return quick().fit({"links": Table(SEEN, IDS), "tags": about_users("tags")})


@pytest.fixture(scope="module")
def ratings():
    return quick().fit(Table(RATED, IDS, "stars", "missing"))


@pytest.mark.parametrize("k", [3, 10, 100])
def test_lists_are_those_of_top_links(lists, k):
    top = lists.top_links(k, per="user")
    table = evaluate(lists, LATER, k=k, rivals={"same": top, "short": top.groupby("user").head(1)[:50]})
    assert list(table) == ["model", "metric", "value", "std_error"] and np.isfinite(table["std_error"]).all()
    assert list(table["model"].unique()) == ["LinkPredictor", "popularity", "neighbours", "same", "short"]
    assert figures(table) == plain_figures(top, LATER, k) and figures(table, "same") == pytest.approx(figures(table))
    assert figures(table, "short") == plain_figures(top.groupby("user").head(1)[:50], LATER, k)


def test_the_simple_rivals_are_worth_beating_and_the_self_test_foretells_them(lists):
    table = evaluate(lists, LATER)
    popular = (
        SEEN["item"].value_counts().rename("score").reset_index().merge(LATER[["user"]].drop_duplicates(), how="cross")
    )
    by_hand = figures(evaluate(lists, LATER, rivals={"counted": popular}), "counted")
    assert figures(table, "popularity") == pytest.approx(by_hand)
    simple, near, ours = (figures(table, name)["NDCG@10"] for name in ("popularity", "neighbours", "LinkPredictor"))
    assert simple + 0.15 < near < ours
    inner = lists.summary_.query("metric == 'hit rate@10'").set_index("model")["value"]
    assert inner["LinkPredictor"] == pytest.approx(figures(table)["hit rate@10"], abs=0.1)


def test_any_container_any_order_and_a_loaded_model_give_the_same(lists, tmp_path):
    save_model(lists, tmp_path / "model.npz")
    expected = evaluate(lists, LATER)
    for test in Table(LATER, IDS[::-1]), polars.from_pandas(LATER), pd.concat([LATER[::-1], LATER]).assign(price=2.5):
        pd.testing.assert_frame_equal(evaluate(load_model(tmp_path / "model.npz"), test), expected)


def test_unseen_ids_and_training_rows_are_counted_in_one_warning(lists):
    average = lists.predict_links(cells=pd.DataFrame({"user": "zoe", "item": world().items}), unknown="average")
    strangers = pd.DataFrame({"user": ["zoe", "yan", "u001"], "item": [world().items[average.argmax()], "new", "new"]})
    with pytest.warns(
        UserWarning, match="3 rows with an id that the fit never saw.*5 rows from the training"
    ) as caught:
        table = evaluate(lists, pd.concat([strangers, SEEN[:5]]), k=1, rivals={"shop": strangers.assign(score=-1)})
    assert len(caught) == 1 and figures(table)["hit rate@1"] == 1 / 3 and figures(table, "shop")["hit rate@1"] == 1
    with pytest.warns(UserWarning, match="Nothing is left"):
        assert evaluate(lists, SEEN)["value"].isna().all()


def test_values_get_their_errors(ratings):
    predicted, truth = ratings.predict_links(cells=TO_RATE), TO_RATE["stars"]
    table = evaluate(ratings, TO_RATE, rivals={"three": TO_RATE.assign(score=3)})
    expected = {
        "RMSE": metrics.root_mean_squared_error(truth, predicted),
        "MAE": metrics.mean_absolute_error(truth, predicted),
    }
    assert figures(table) == pytest.approx(expected) and figures(table, "three")["MAE"] == pytest.approx(
        abs(truth - 3).mean()
    )
    assert figures(table)["RMSE"] < figures(table, "neighbours")["RMSE"] < figures(table, "biases")["RMSE"]
    assert table.query("metric == 'MAE'")["std_error"].iloc[0] == pytest.approx(abs(truth - predicted).sem())


def test_probabilities_get_their_order():
    hidden = hidden_cells(world().links)
    model, test = quick().fit(world().links.mask(hidden)), long(world().links.where(hidden)).dropna()
    scores = model.predict_links(cells=test)
    expected = {
        "AUC": metrics.roc_auc_score(test["value"], scores),
        "average precision": metrics.average_precision_score(test["value"], scores),
    }
    assert figures(evaluate(model, test)) == pytest.approx(expected)
    with pytest.raises(ValueError, match="both zeros and ones"):
        evaluate(model, test.query("value == 1"))


def test_facts_get_the_filtered_reciprocal_rank_of_both_ends():
    facts = listed(world().friends, ["head", "tail"]).assign(relation=lambda frame: frame.index % 3)
    train, test = parts(facts)
    test = test[test[["head", "tail"]].isin({*train["head"], *train["tail"]}).all(axis=1)]
    model = CoupledTensorFactorizer(4, model="tucker", random_state=0).fit(
        Table(train, {"head": "user", "relation": "relation", "tail": "user"})
    )
    ranks = np.concatenate([rank_links(model, test, along=axis, known=facts) for axis in ("head", "tail")])
    table = evaluate(model, test)
    assert figures(table, "CoupledTensorFactorizer") == pytest.approx({"MRR": np.mean(1 / ranks)}) and len(table) == 3


def test_an_undirected_edge_is_in_the_lists_of_both_its_ends():
    train, test = parts(listed(world().friends, IDS))
    model = CoupledTensorFactorizer(4, random_state=0).fit(Table(train, dict.fromkeys(IDS, "node"), symmetric=True))
    both_ways = pd.concat([test, test.set_axis(IDS[::-1], axis=1)])
    expected = plain_figures(model.top_links(10, per="user"), both_ways, 10, 120)
    assert figures(evaluate(model, test), "CoupledTensorFactorizer") == expected


def test_with_repeats_a_known_link_counts_unless_its_time_is_that_of_the_fit():
    bought = logs.purchases(n_users=60, n_items=30)
    is_later = bought["time"] > logs.START + 85 * logs.DAY
    model = quick(repeats=True).fit(logs.timed(bought[~is_later]))
    table = evaluate(model, bought[is_later])
    assert figures(table) == plain_figures(model.top_links(10, per="user"), bought[is_later], 10, 30)
    with pytest.warns(UserWarning, match=f"{(~is_later).sum()} rows from the training data"):
        pd.testing.assert_frame_equal(evaluate(model, logs.timed(bought)), table)


def test_a_factorizer_of_ratings_is_measured_alone():
    model = CoupledTensorFactorizer(3, p=0, random_state=0).fit(Table(RATED, IDS, "stars", "missing"))
    error = metrics.root_mean_squared_error(TO_RATE["stars"], model.predict_links(cells=TO_RATE))
    assert evaluate(model, TO_RATE).values[:, :3].tolist()[0] == [
        "CoupledTensorFactorizer",
        "RMSE",
        pytest.approx(error),
    ]


def test_a_model_of_an_earlier_release_is_measured_on_its_lists():
    model = load_model(FIXTURES / "version_2_rankings.npz")
    table = evaluate(model, model.top_links(1, per=0).drop(columns="score"))
    assert figures(table)["NDCG@10"] == 1 and table["model"].nunique() == 3


def test_bad_input_is_named(lists, ratings):
    twice = pd.concat([LATER.assign(score=1), LATER.assign(score=2)])
    for model, test, options, words in [
        (lists, LATER.to_numpy(), {}, "must be a Table or a frame"),
        (lists, LATER[["user"]], {}, 'no column "item"'),
        (lists, LATER[:0], {}, "has no link"),
        (lists, LATER, {"k": 0}, "`k` must be"),
        (lists, LATER, {"rivals": LATER}, "dict of frames"),
        (lists, LATER, {"rivals": {"old": LATER}}, 'rival "old" has no column "score"'),
        (lists, LATER, {"rivals": {"popularity": twice}}, "taken"),
        (lists, LATER, {"rivals": {"old": twice}}, "different scores for"),
        (ratings, TO_RATE[IDS], {}, 'lacks the column "stars"'),
        (ratings, TO_RATE.assign(stars=np.inf), {}, "infinite"),
        (ratings, TO_RATE, {"rivals": {"old": TO_RATE[2:].assign(score=3)}}, "no score for 2 of"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            evaluate(model, test, **options)
    with pytest.raises(NotFittedError):
        evaluate(quick(), LATER)
