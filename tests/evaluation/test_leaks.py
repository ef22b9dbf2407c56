"""Held-out values never reach a fit: on pure noise every way to split and score gives chance."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sparse
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_predict,
    cross_val_score,
    cross_validate,
    train_test_split,
)

from sklearn_gctf import (
    Cells,
    SliceKFold,
    Table,
    TensorFactorizer,
    link_auc_scorer,
    link_average_precision_scorer,
    make_ranking_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
)
from tests.cases import as_frame, assert_same_factors, noise_graph

N, GRAPH = 90, ("n", "n")


def _layers(*undirected):
    return np.stack(
        [noise_graph(N // 2 + 15, 0.08, is_undirected, seed) for seed, is_undirected in enumerate(undirected)], 2
    )


def _nearly_undirected():
    x = noise_graph(N, 0.08)
    x[0, 1], x[1, 0] = 1, 0
    return x


SHAPES = {
    "matrix": (noise_graph(N, 0.08, False), ("a", "b")),
    "tensor": (_layers(False, False), ("a", "b", "k")),
    "directed": (noise_graph(N, 0.08, False), GRAPH),
    "undirected": (noise_graph(N, 0.08), GRAPH),
    "one stray edge": (_nearly_undirected(), GRAPH),
    "undirected layers": (_layers(True, True), (*GRAPH, "k")),
    "mixed layers": (_layers(True, True, False), (*GRAPH, "k")),
}
SPLITTERS = {
    "cells": (KFold(3), None),
    "stratified": (StratifiedKFold(3), None),
    "shuffled": (ShuffleSplit(3, test_size=0.3, random_state=0), None),
    "rows": (SliceKFold(3), 0),
    "columns": (SliceKFold(3, 1), 1),
    "both": (SliceKFold(2, [0, 1]), [0, 1]),
}


def model(modes=None, **options):
    return TensorFactorizer(**{"rank": 8, "modes": modes, "max_iter": 20, "tol": 0, "random_state": 0, **options})


@pytest.mark.filterwarnings("ignore:.*is not symmetric")
@pytest.mark.parametrize("splitter", SPLITTERS)
@pytest.mark.parametrize(
    "shape", [pytest.param(own, marks=[pytest.mark.long] * (own != "undirected")) for own in SHAPES]
)
def test_noise_scores_no_better_than_chance(shape, splitter):
    (x, modes), (cv, cold_axis) = SHAPES[shape], SPLITTERS[splitter]
    by_value = {
        "auc": link_auc_scorer,
        "precision": link_average_precision_scorer,
        "rmse": neg_rmse_scorer,
        "mae": neg_mae_scorer,
    }
    by_rank = {
        metric: make_ranking_scorer(metric, len(x) // 3, along=int(cold_axis != 1))
        for metric in ("recall", "ndcg", "mrr")
    }
    unfitted = TensorFactorizer(8, modes=modes, init="random", max_iter=0, random_state=0)
    for holdout, n_negatives, told in [
        ("missing", "auto", None),
        ("missing", 2000, modes),
        ("unlisted", 2000, None),
        ("unlisted", "auto", modes),
    ]:
        cells = Cells(x, modes=told, holdout=holdout, n_negatives=n_negatives, cold_axis=cold_axis)
        ranked = by_rank if holdout == "unlisted" and splitter != "both" else {}
        scoring = by_value | ranked
        found, chance = (
            pd.DataFrame(cross_validate(e, cells, cells.y > 0, cv=cv, scoring=scoring, error_score="raise")).mean()
            for e in (model(modes), unfitted)
        )
        assert found["test_auc"] == pytest.approx(0.5, abs=0.09)
        assert found["test_precision"] < 1.5 * x.mean()
        assert -found["test_rmse"] > 0.9 * x.std() and -found["test_mae"] > 0.85 * x.mean()
        for metric in ranked:
            assert found[f"test_{metric}"] < 1.45 * chance[f"test_{metric}"], metric


@pytest.mark.parametrize("axis, options", [(1, {}), ([0, 1], {"cold_axis": [0, 1]})])
def test_ranking_new_entities_against_fitted_ones_says_that_chance_is_no_yardstick(axis, options):
    cells = Cells(np.where(noise_graph(20, 0.5, False), 1, np.nan), **options)
    with pytest.warns(UserWarning, match=r"held out whole.*rank_links\(where"):
        cross_val_score(model(rank=2), cells, cv=SliceKFold(2, axis), scoring=make_ranking_scorer("mrr"))


def test_a_search_on_an_undirected_graph_has_no_leak_to_reward():
    x = noise_graph(200, 0.02)
    for cells, modes in [(Cells(x), GRAPH), (Cells(x, modes=GRAPH), None)]:
        search = GridSearchCV(model(modes), {"rank": [2, 16]}, cv=3).fit(cells)
        np.testing.assert_allclose(search.cv_results_["mean_test_score"], 0.5, atol=0.04)


def _edges(x, once=False):
    frame = as_frame(np.triu(x) if once else x, ["a", "b"])
    return frame.assign(a=frame["a"].map("n{:02}".format), b=frame["b"].map("n{:02}".format))


def _shuffled_columns(x):
    names = [f"n{n:02}" for n in range(len(x))]
    return pd.DataFrame(x, names, names).iloc[:, ::-1]


EQUATION = "X[a, b] = n[a, r] * n[b, r]"
FORMS = {
    "array": lambda x: (Cells(x), {"modes": GRAPH}),
    "array with modes": lambda x: (Cells(x, modes=GRAPH), {}),
    "sampled": lambda x: (Cells(scipy.sparse.csr_array(x), modes={"X": GRAPH}, n_negatives=60), {}),
    "equation": lambda x: (Cells(x, n_negatives=60), {"model": EQUATION}),
    "wide": lambda x: (Cells(_shuffled_columns(x)), {"modes": GRAPH}),
    "both ways": lambda x: (Cells(Table(_edges(x), {"a": "n", "b": "n"})), {}),
    "joined by the equation": lambda x: (Cells(Table(_edges(x), ["a", "b"])), {"model": EQUATION}),
    "listed once": lambda x: (Cells(Table(_edges(x, True), {"a": "n", "b": "n"}, symmetric=True)), {}),
}


def _positions(cells):
    ids = cells.to_frame().iloc[:, :2]
    return ids.map(lambda label: int(str(label).lstrip("n"))).to_numpy().T


@pytest.mark.parametrize("form", FORMS)
def test_a_held_out_cell_is_hidden_with_its_mirror(form):
    x = noise_graph(20, 0.3)
    cells, options = FORMS[form](x)
    train, test = train_test_split(cells, random_state=0)
    mask = np.ones(x.shape, bool)
    mask[tuple(_positions(test))] = False
    expected = model(GRAPH, rank=2).fit(x, masks=mask & mask.T)
    assert_same_factors(model(rank=2, **options).fit(train).factors_, expected.factors_)


@pytest.mark.parametrize("n_negatives", ["all", 300])
@pytest.mark.parametrize("shape", [(40, 40), (40, 40, 2)])
def test_a_cell_and_its_mirror_are_one_sample(shape, n_negatives):
    x = np.random.default_rng(0).random(shape) < 0.05
    x = np.where(np.random.default_rng(1).random(shape) < 0.1, np.nan, x | x.swapaxes(0, 1))
    cells = Cells(sparse.COO(x), modes=(*GRAPH, "k")[: x.ndim], n_negatives=n_negatives)
    pairs = {(*sorted(cell[:2]), *cell[2:]) for cell in cells.indices.tolist()}
    merged = np.fmax(x, x.swapaxes(0, 1))[np.triu_indices(40)]
    assert len(pairs) == len(cells) and cells.y.sum() == np.nansum(merged)
    assert (cells.y == 0).sum() == ((merged == 0).sum() if n_negatives == "all" else 300)
    assert cells.sample_weight[cells.y == 0].sum() == pytest.approx((merged == 0).sum(), rel=0.1)
    np.testing.assert_array_equal(cells.y, x[tuple(cells.indices.T)])


def test_three_axes_of_one_mode_are_hidden_in_every_order():
    weights = np.random.default_rng(0).random(6) + 1
    x = np.einsum("i,j,k", weights, weights, weights)
    assert len(Cells(x, modes=("n",) * 3)) == 56
    cells = Cells(x)
    held = (cells.indices == [0, 1, 2]).all(axis=1)
    assert cells[~held].visible_target(("n",) * 3).box.summary.n_observed == x.size - 6


@pytest.mark.filterwarnings("ignore:.*is not symmetric")
def test_a_directed_graph_keeps_the_mirrors_of_held_out_cells():
    x = noise_graph(20, 0.3, False)
    train, test = train_test_split(Cells(x, modes=GRAPH), random_state=0)
    mask = np.ones(x.shape, bool)
    mask[tuple(test.indices.T)] = False
    assert len(train) + len(test) == x.size
    assert_same_factors(model(rank=2).fit(train).factors_, model(GRAPH, rank=2).fit(x, masks=mask).factors_)


@pytest.mark.filterwarnings("ignore:.*is not symmetric")
@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("told", [None, GRAPH])
@pytest.mark.parametrize("options", [{}, {"n_negatives": 150, "cold_axis": 0}, {"holdout": "unlisted", "cold_axis": 0}])
def test_a_held_out_entity_loses_every_axis_of_its_mode(options, told, undirected):
    x = noise_graph(20, 0.3, undirected)
    cells, tested = Cells(x, modes=told, **options), []
    for train, test in SliceKFold(3).split(cells):
        kept = ~np.isin(np.arange(20), cells.indices[test, 0])
        expected = model(GRAPH, rank=2).fit(x, masks=np.outer(kept, kept))
        assert_same_factors(model(GRAPH, rank=2).fit(cells[train]).factors_, expected.factors_, rtol=1e-7)
        assert told is None or kept[cells.indices[train]].all()
        tested += test.tolist()
    assert sorted(tested) == list(range(len(cells)))


def test_entities_are_lost_under_other_splitters_and_inside_an_outer_split():
    outer = train_test_split(Cells(noise_graph(20, 0.3, False)), random_state=0)[0]
    for train, test in GroupKFold(2).split(outer, groups=outer.indices[:, 1]):
        touched = outer[train].visible_target(GRAPH).box.summary.touched
        assert not np.logical_or(*touched)[outer.indices[test, 1]].any()


def test_an_entity_that_is_only_a_source_gets_no_zeros_as_a_destination():
    cells = Cells(Table(pd.DataFrame({"a": list("pqrs"), "b": list("qrqr")}), ["a", "b"]))
    visible = cells[cells.to_frame()["a"] != "p"].visible_target(GRAPH)
    assert [flags.tolist() for flags in visible.box.summary.touched] == [[False, True, True, True]] * 2


def test_new_rows_and_new_columns_are_held_out_together():
    x, modes = noise_graph(12, 0.3, False)[:, :9], ("drug", "target")
    cells = Cells(scipy.sparse.csr_array(x), modes=modes, n_negatives=50, cold_axis=["drug", "target"])
    for train, test in SliceKFold(2, ["drug", "target"], [np.arange(12) // 6, None]).split(cells):
        rows, columns = (np.isin(np.arange(n), own) for n, own in zip(x.shape, cells.indices[train].T, strict=True))
        assert rows.sum() == 6 and not rows[cells.indices[test, 0]].any() and not columns[cells.indices[test, 1]].any()
        expected = model(modes, rank=2).fit(x, masks=np.outer(rows, columns))
        assert_same_factors(model(rank=2).fit(cells[train]).factors_, expected.factors_, rtol=1e-7)
    with pytest.raises(ValueError, match=r"Cells\(modes="):
        cross_val_predict(model(modes), Cells(x), cv=SliceKFold(axis="drug"))
    with pytest.raises(ValueError, match=r"cold_axis=\[0, 1\]"):
        next(SliceKFold(2, [0, 1]).split(Cells(x, n_negatives=5, cold_axis=0)))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_search_that_would_score_masked_cells_says_so():
    x = noise_graph(30, 0.3, False)
    mask = np.random.default_rng(0).random(x.shape) < 0.7
    search = GridSearchCV(model(rank=2), {"p": [1]}, cv=2, error_score="raise")
    with pytest.warns(UserWarning, match=r"values under them.*NaN.*Cells\(X, masks="):
        search.fit(x, masks=mask)
    for marked in (lambda x: np.where(mask, x, np.nan), lambda x: Cells(x, masks=mask)):
        assert search.fit(marked(x)).best_score_ == search.fit(marked(np.where(mask, x, 1 - x))).best_score_


def test_noisy_votes_rank_as_chance():
    """Observed zeros score low, so a held-out link that competed with them would lead by being missing."""
    votes = as_frame(noise_graph(60, 0.5, False), ["a", "b"], zeros=True)
    cells = Cells(Table(votes, ["a", "b"], "value", "missing"))
    recall = cross_val_score(model(), cells, scoring=make_ranking_scorer("recall", 10), cv=2)
    assert recall.mean() == pytest.approx(10 / 30, rel=0.12)
