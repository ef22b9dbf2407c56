"""Links that are decided nearby are found, and chance is never taken for them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

from sklearn_gctf import Cells, LinkPredictor, Table, link_auc_scorer, load_model, rank_links, save_model
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.evaluation.folds import split_like_the_task
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.problem.sample import sample_of
from sklearn_gctf.selection.trials import Split
from tests.distributed.frames import partitioned
from tests.selection.planted import figure, quick
from tests.signals.scenes import EDGE, FACT

pytestmark = pytest.mark.compiled


def at_random(kind, seed=1):
    """Every entity has about a dozen links."""
    shape, modes = {"lists": ((150, 120), ["a", "b"]), "facts": ((120, 4, 120), FACT)}.get(kind, ((150, 150), EDGE))
    flags = np.random.default_rng(seed).random(shape) < 12 * shape[0] / np.prod(shape)
    if kind == "undirected":
        flags = np.triu(flags, 1)
    if kind == "facts":  # the last relation is undirected, so a fact of it gives its mirror image away
        flags[:, 3] = np.triu(flags[:, 3], 1) | np.triu(flags[:, 3], 1).T
    return Table(pd.DataFrame(np.argwhere(flags), columns=list(modes)), modes, symmetric=kind == "undirected")


@pytest.mark.filterwarnings("ignore:Nothing beat")
@pytest.mark.parametrize("effort", ["quick", pytest.param("normal", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "kind", ["undirected", *(pytest.param(kind, marks=pytest.mark.long) for kind in ("directed", "lists", "facts"))]
)
def test_random_links_score_as_chance_in_the_summary_and_in_a_search(kind, effort):
    row = figure(quick(effort=effort).fit(at_random(kind)), "known", "LinkPredictor")
    assert row.value == pytest.approx(0.5, abs=3 * row.std_error) and row.std_error < 0.05
    cells = Cells(at_random(kind))
    search = GridSearchCV(quick(), {"effort": [effort]}, scoring=link_auc_scorer, cv=2, refit=False).fit(cells)
    assert search.best_score_ == pytest.approx(0.5, abs=3 / np.sqrt(12 * np.count_nonzero(cells.y)))


def test_the_links_that_a_sample_holds_out_are_no_steps_among_all_the_entities(monkeypatch):
    monkeypatch.setattr("sklearn_gctf.problem.sample._FEWEST_ENTITIES", 10)
    whole, random = read_problem(Given(at_random("undirected"))), np.random.default_rng(0)
    sample = sample_of(whole, 600, random)
    fold = split_like_the_task(sample.problem, 1, random)[0]
    visible = Split.of(fold, sample, whole, random).of_whole.learnt.local.to_dense().values
    kept = sample.entities[0]
    assert len(kept) < 100 and visible.sum() == whole.target.box.summary.n_links - 2 * fold.groups[None].values.sum()
    np.testing.assert_array_equal(visible[np.ix_(kept, kept)], fold.visible.local.to_dense().values)


@pytest.fixture(scope="module")
def street():
    """Nodes along a line, each joined to some of the next four: no low rank describes it."""
    random = np.random.default_rng(0)
    edges = pd.DataFrame([(a, a + step) for a in range(396) for step in range(1, 5)], columns=["a", "b"])
    edges = edges.sample(frac=0.7, random_state=random)
    return quick().fit(Table(edges[100:], EDGE, symmetric=True)), edges[:100]


def test_paths_find_the_neighbours_and_no_list_has_a_loop(street):
    model, test = street
    assert np.mean(rank_links(model, test, along="b", known=test) <= 5) > 0.7
    assert model.signals_.query("kind == 'path'")["share"].sum() > 0.5
    assert model.signals_["share"].sum() == pytest.approx(1) == sum(weight for weight, _ in model.members_)
    box = model.predict_links()
    assert box.diagonal().max() < box[~np.eye(len(box), dtype=bool)].min()
    assert model.top_links(100).query("a == b").empty


def test_lists_ranks_explanations_and_a_saved_model_agree_through_the_curves(street, tmp_path):
    model, _ = street
    top = model.top_links(3, per="a")
    np.testing.assert_allclose(top["score"], model.predict_links(cells=top), rtol=1e-5)
    np.testing.assert_array_equal(rank_links(model, top[:60], along="b"), [1, 2, 3] * 20)
    parts, chance = model.explain(top.iloc[0]), top["score"][0]
    assert parts["score"].sum() == pytest.approx(np.log(chance / (1 - chance)), abs=1e-4)
    assert parts["term"].str.contains("neighbours|walks|paths").any()
    save_model(model, tmp_path / "model.npz")
    pd.testing.assert_frame_equal(load_model(tmp_path / "model.npz").top_links(3, per="a"), top)
    model.report(tmp_path / "report.html")


def test_a_new_node_is_led_to_the_neighbours_of_those_that_it_brings(street):
    new = Table(pd.DataFrame({"a": [1000] * 3, "b": [200, 201, 203]}), EDGE, symmetric=True)
    assert street[0].top_links(3, X=new, mode="node")["b"].between(196, 207).all()


def test_a_rating_that_is_returned_is_read():
    random = np.random.default_rng(0)
    a, b = np.nonzero(np.triu(random.random((100, 100)) < 0.1, 1))
    values = np.tile(random.normal(0, 4, len(a)), 2) + random.normal(0, 1, 2 * len(a))
    edges = pd.DataFrame({"a": np.r_[a, b], "b": np.r_[b, a], "x": values})
    model = quick().fit(Table(edges[100:], EDGE, "x", "missing"))
    assert np.std(model.predict_links(cells=edges[:100]) - values[:100]) < 1.6
    assert model.signals_["signal"][0] == "the value of the reverse link"


def test_values_that_are_missing_in_whole_fibres_are_held_out_so():
    random = np.random.default_rng(0)
    values = random.normal(size=(20, 20, 6))
    for gaps, is_by_fibre in [((20, 20, 1), True), ((20, 20, 6), False)]:
        problem = read_problem(Given(np.where(random.random(gaps) < 0.3, np.nan, values)))
        fold = split_like_the_task(problem, 1, random)[0]
        rest_of_fibres = fold.visible.local.to_dense().values[tuple(fold.groups[None].cells[:2])]
        assert np.isnan(rest_of_fibres).all() == is_by_fibre


@pytest.mark.long
def test_the_rank_grows_for_clean_data_that_needs_it():
    random = np.random.default_rng(0)
    values = random.normal(size=(260, 45)) @ random.normal(size=(45, 260))
    hidden = random.random(values.shape) < 0.1
    model = LinkPredictor(random_state=0).fit(np.where(hidden, np.nan, values))
    assert model.members_[0][1].rank >= 45
    assert np.std((model.predict_links() - values)[hidden]) < 0.05 * values.std()


@pytest.mark.long
def test_a_softmax_member_is_refitted_as_it_is_or_for_a_cluster_as_a_logistic_one(monkeypatch):
    monkeypatch.setattr("sklearn_gctf.signals.factors.candidates.MANY_LINKS", 0)
    facts = pd.DataFrame([(a, step, (a + step) % 80) for a in range(80) for step in (1, 2, 3, -1)], columns=list(FACT))
    model = quick().fit(Table(facts, FACT))
    assert model.refit_member(Table(facts, FACT)).loss == model.members_[0][1].loss == "softmax"
    assert model.refit_member(Table(partitioned(facts), FACT)).loss == "logistic"
