import pickle
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from sklearn_gctf import (
    Attributes,
    Cells,
    CoupledTensorFactorizer,
    LinkPredictor,
    Table,
    link_average_precision_scorer,
    load_model,
    make_ranking_scorer,
    plot,
    rank_links,
    save_model,
)
from sklearn_gctf.model import parse
from sklearn_gctf.selection import runner
from sklearn_gctf.signals.factors.signal import FactorRecipe
from tests.estimators.test_scikit_learn import EXPECTED_FAILURES
from tests.selection.planted import about_users, auc, figure, hidden_cells, listed, long, quick, world

pytestmark = pytest.mark.compiled
FEW_LINKS = "ignore:.*(too few links|Nothing beat|Every observed cell)"


def datasets():
    w = world()
    return {
        "links": Table(listed(w.links.iloc[:100, :50], ["user", "item"]), ["user", "item"]),
        "tags": about_users("tags"),
        "traits": Attributes(w.traits.add_prefix("trait "), "item"),
    }


@pytest.fixture(scope="module")
def model():
    return quick().fit(datasets())


@pytest.mark.long
@pytest.mark.filterwarnings(FEW_LINKS)
@estimator_checks.parametrize_with_checks(
    [LinkPredictor(effort="quick")], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_lists_ranks_cells_and_the_box_agree_for_known_and_new_entities(model):
    box = pd.DataFrame(model.predict_links(), world().users, world().items)
    top = model.top_links(3, per="user")
    np.testing.assert_allclose(top["score"], model.predict_links(cells=top), rtol=1e-5)
    unlisted = box.mask(world().links.iloc[:100, :50].reindex_like(box) > 0)
    np.testing.assert_allclose(top["score"], -np.sort(-unlisted, axis=1)[:, :3].ravel(), rtol=1e-5)
    np.testing.assert_array_equal(rank_links(model, top, along="item"), [1, 2, 3] * len(box))
    totals = model.top_links(4, over="user", exclude_known=False)
    np.testing.assert_allclose(totals["score"], box.sum().nlargest(4), rtol=1e-5)
    stranger = model.predict_links(cells={"user": ["nobody", "u001"], "item": ["i07"] * 2}, unknown="average")
    assert box["i07"].min() < stranger[0] < box["i07"].max() and stranger[1] == pytest.approx(
        box["i07"]["u001"], rel=1e-5
    )


@pytest.mark.parametrize("link", [("u001", "i07"), ("u110", "i07"), ("u110", "i55")])
def test_the_parts_of_a_link_add_up_to_its_log_odds_under_the_users_names(model, link):
    parts, (chance,) = model.explain(link), model.predict_links(cells={"user": link[:1], "item": link[1:]})
    assert parts["score"].sum() == pytest.approx(np.log(chance / (1 - chance)), abs=1e-4)
    assert set(parts["dataset"].dropna()) == {"tags", "traits", "tags, traits"}
    tags = world().tags.columns[world().tags.loc[link[0]]]
    assert set(parts.query("dataset == 'tags'")["attribute"].dropna()) == set(tags) and "trait 2" in set(
        parts["attribute"]
    )


def test_a_folded_in_user_does_not_depend_on_the_batch_and_keeps_their_links_out_of_their_list(model):
    links = listed(world().links.iloc[100:103, :50].rename(index=str.upper), ["user", "item"])
    batch = model.top_links(60, per="user", X={"links": Table(links, ["user", "item"])})
    alone = model.top_links(60, per="user", X={"links": Table(links.query("user == 'U101'"), ["user", "item"])})
    pd.testing.assert_frame_equal(batch.query("user == 'U101'").reset_index(drop=True), alone, atol=1e-6)
    assert len(batch) == 180 - len(links) and batch.merge(links).empty


def test_members_are_factorizers_whose_equations_parse_again(model):
    weights = [weight for weight, _ in model.members_]
    assert weights == sorted(weights, reverse=True) and sum(weights) == pytest.approx(1)
    for _, member in model.members_:
        assert type(member) is CoupledTensorFactorizer and parse(str(member.model_)) == member.model_.equations
        assert set(member.factors_).isdisjoint(datasets()) and len(member.top_links(1)) == 1


def test_it_pickles_clones_saves_and_ignores_threads(model, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_FEWEST_LINKS", 0)
    save_model(model, tmp_path / "model")
    new = {"tags": about_users("tags", seed=1)}
    refitted = clone(model).set_params(n_threads=3).fit(datasets())
    for twin in (pickle.loads(pickle.dumps(model)), load_model(tmp_path / "model"), refitted):
        np.testing.assert_array_equal(twin.predict_links(), model.predict_links())
        np.testing.assert_array_equal(twin.predict_links(new), model.predict_links(new))
        pd.testing.assert_frame_equal(twin.summary_, model.summary_)
        pd.testing.assert_frame_equal(twin.explain(("u001", "i07")), model.explain(("u001", "i07")))


def test_a_search_around_a_pipeline_and_the_plots():
    cells = Cells(datasets())
    pipeline = make_pipeline(FunctionTransformer(), quick())
    search = GridSearchCV(pipeline, {"linkpredictor__random_state": [0]}, scoring=link_average_precision_scorer, cv=2)
    assert search.fit(cells).best_score_ > 0.6 and search.best_estimator_.score(cells) > 0.85
    pytest.importorskip("matplotlib").use("agg")
    for draw in (plot.coupling_graph, plot.loadings, plot.loss_curve):
        assert draw(search).get_children()
    assert plot.reliability(search, cells).lines


def test_a_ranking_scorer_and_the_score_of_new_rows(model):
    cells = Cells(datasets(), holdout="unlisted")
    assert make_ranking_scorer("ndcg")(quick().fit(cells[1000:]), cells[:1000]) > 0.4
    assert model.score({"links": world().links.iloc[100:, :50].rename(index=str.upper)}) > 0.8


def test_ratings_stay_on_their_scale_and_one_vote_leads_no_list():
    every = (world().ratings + np.resize([1, 0, -1], 60)).clip(1, 5)
    ratings = every.mask(hidden_cells(every, 0.6))
    votes = np.resize([5.0, 4, 3, 2, 4, 3], 30)
    lone = pd.DataFrame({"user": world().users[:30], "item": [f"lone {n}" for n in range(30)], "value": votes})
    model = quick().fit(Table(pd.concat([long(ratings).dropna(), lone]), ["user", "item"], "value", "missing"))
    scores = model.predict_links()
    assert model.task_ == "values from 1 to 5" and scores.min() >= 1 and scores.max() == 5
    assert model.top_links(1, per="user")["item"].str.startswith("lone").mean() < 0.05
    assert -0.7 < model.score(Cells(every.where(ratings.isna()))) < -0.4


@pytest.mark.parametrize("unit, origin", [(1, 0), (1e-6, -3), (1e9, 0)])
def test_clean_measurements_are_recovered_in_any_unit(unit, origin):
    values, hidden = unit * (world().odds + origin), hidden_cells(world().odds)
    errors = (quick().fit(values.mask(hidden)).predict_links() - values).to_numpy()[hidden]
    assert np.sqrt(np.mean(errors**2)) < 0.03 * values.to_numpy().std()


def test_counts_are_predicted_as_counts():
    rates, hidden = np.exp(world().odds.to_numpy() / 2), hidden_cells(world().odds)
    counts = np.random.default_rng(0).poisson(rates)
    model = quick().fit(counts, masks=~hidden)
    scores = model.predict_links()[hidden]
    assert model.task_ == "counts" and scores.mean() == pytest.approx(rates[hidden].mean(), rel=0.15)
    assert np.corrcoef(np.log(scores), np.log(rates[hidden]))[0, 1] > 0.75


def test_a_target_of_one_axis_is_a_regression():
    values, tastes = world().odds["i00"], about_users("attributes")
    errors = (
        quick()
        .fit({"y": Table(values[:90].reset_index(), ["user"], "i00", "missing"), "tastes": tastes})
        .predict_links()
        - values
    )
    assert errors[90:].std() < 0.5 * values.std()


def test_the_container_does_not_change_the_result():
    links = world().links.to_numpy()
    dense, sparse = (quick().fit(own).predict_links() for own in (links, scipy.sparse.csr_array(links)))
    np.testing.assert_allclose(dense, sparse, atol=1e-3)


def test_cell_weights_reach_the_members():
    links, weights = world().links.to_numpy(), np.ones(world().links.shape)
    links = np.where(hidden_cells(links), np.nan, links)
    weights[0] = np.where(links[0] == 1, 20, 1)
    assert (
        quick().fit(links, cell_weights=weights).predict_links()[0].mean()
        > 0.05 + quick().fit(links).predict_links()[0].mean()
    )


def test_the_weight_of_a_held_out_link_is_held_out_too():
    links = listed(world().links, ["user", "item"]).assign(weight=5)
    plain, weighted = (quick().fit(Table(links, ["user", "item"], weight=own)) for own in (None, "weight"))
    assert figure(weighted, "known", "LinkPredictor").value > figure(plain, "known", "LinkPredictor").value - 0.03


def test_a_dozen_links_and_an_entity_in_side_data_alone():
    links = pd.DataFrame({"user": list("aabbccddeeff"), "item": [1, 2, 1, 2, 1, 3, 4, 5, 4, 5, 4, 6]})
    ages = pd.DataFrame({"user": list("abcdefg"), "age": [20, 22, 21, 60, 62, 61, 19]})
    with pytest.warns(UserWarning, match="too few links.*NaN"):
        model = LinkPredictor(random_state=0).fit(
            {"links": Table(links, ["user", "item"]), "ages": Attributes(ages, "user")}
        )
    assert model.summary_["value"].isna().all() and (model.summary_["n_links"] < 20).all()
    best = model.top_links(1, per="user").set_index("user")["item"]
    assert (best["c"], best["f"]) == (2, 5) and best["g"] in (1, 2)


@pytest.mark.filterwarnings(FEW_LINKS)
@pytest.mark.parametrize("target", [np.eye(2), [[1.0]], [[0, 0], [0, 0]], [[1, np.nan], [np.nan, 1]], [[1, 0, 0, 0]]])
def test_the_smallest_targets_get_scores_in_their_range(target):
    scores = quick().fit(target).predict_links()
    assert np.nanmin(target) <= scores.min() <= scores.max() <= np.nanmax(target)


def test_what_it_cannot_do_is_refused_in_words(model, tmp_path):
    import dask.array

    before = model.predict_links()
    for message, call in {
        "no `checkpoint`": lambda: model.fit(datasets(), checkpoint=tmp_path / "fit"),
        "only the target may be distributed": lambda: model.fit(datasets() | {"tags": dask.array.ones((4, 4))}),
        "no `return_std`": lambda: model.predict_links(return_std=True),
        'only its target "links"': lambda: model.predict_links(dataset="tags"),
        "backtick, a tab or a line break. Rename": lambda: model.fit({"two\nlines": world().links}),
        '`effort` must be one of "quick"': lambda: quick(effort="fast").fit(datasets()),
        "only zeros and ones": lambda: model.predict_links({"links": 3 * world().links[:2]}),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    np.testing.assert_array_equal(model.predict_links(), before)


def test_one_progress_bar_and_a_table_in_a_notebook(capsys):
    fitted = quick(verbose=1).fit(datasets())
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1 and "100%" in shown.split("\r")[-1] and "without tags" in shown
    assert "without tags" in fitted._repr_mimebundle_()["text/html"]
    assert repr(fitted) == "LinkPredictor(effort='quick', random_state=0, verbose=1)"


def test_an_interrupt_stops_the_helpers_and_leaves_the_earlier_fit(model, monkeypatch):
    started, n_sweeps, before = threading.Event(), [], model.predict_links()

    def fit(recipe, problem, context):
        if threading.current_thread() is threading.main_thread():
            started.wait(10)
            raise KeyboardInterrupt
        for _ in range(2000):
            started.set()
            n_sweeps.append(context.on_step())
            time.sleep(0.005)

    monkeypatch.setattr(FactorRecipe, "fit", fit)
    monkeypatch.setattr(runner, "_FEWEST_LINKS", 0)
    monkeypatch.setattr(model, "n_threads", 2)
    monkeypatch.setattr(model, "effort", "normal")  # which has several factor models
    with pytest.raises(KeyboardInterrupt):
        model.fit(world().links)
    assert started.is_set() and len(n_sweeps) < 1000
    np.testing.assert_array_equal(model.predict_links(), before)
    assert auc(world().links, before) > 0.85


def test_fits_in_threads_do_not_silence_a_later_warning():
    ratings = world().ratings.mask(hidden_cells(world().ratings, 0.6))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda seed: quick(random_state=seed).fit(ratings), range(3)))
        assert not caught
        quick().fit(ratings * 0 + 3)
    assert any("Nothing beat the baseline" in str(warning.message) for warning in caught)
