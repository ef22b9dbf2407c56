import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import ndcg_score
from sklearn.model_selection import GridSearchCV, cross_val_score, train_test_split

from sklearn_gctf import (
    Cells,
    TensorFactorizer,
    link_auc_scorer,
    make_ranking_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
    rank_links,
)
from sklearn_gctf.results.ranking import ranks
from tests.cases import noise_graph


@pytest.mark.kernels
@pytest.mark.parametrize("along", [0, 1, 2])
@pytest.mark.parametrize("filter_test", [False, True])
def test_ranks_are_filtered_and_ties_are_averaged(along, filter_test, monkeypatch):
    monkeypatch.setattr(ranks, "_TILE_CELLS", 30)
    random, axes = np.random.default_rng(0), list("ijk")
    x = random.random((8, 7, 6)) < 0.2
    start = {axis: random.integers(1, 3, (n, 2)) for axis, n in zip(axes, x.shape, strict=True)}
    fitted = TensorFactorizer(2, modes=axes, init=start, max_iter=0).fit(x)
    test = pd.DataFrame(random.integers(x.shape, size=(60, 3)), columns=axes)
    scores, expected = fitted.predict_links(), []
    x[tuple(test.to_numpy().T)] |= filter_test
    for cell in test.to_numpy():
        line = (*cell[:along], slice(None), *cell[along + 1 :])
        rivals = ~x[line] & (np.arange(x.shape[along]) != cell[along])
        expected.append(rankdata(-np.append(scores[tuple(cell)], scores[line][rivals]))[0])
    known = [test, test + 100] if filter_test else ()
    np.testing.assert_array_equal(rank_links(fitted, test, along=axes[along], known=known), expected)


def test_ranks_over_a_summed_axis_agree_with_top_links(data):
    fitted = TensorFactorizer(3, modes=data.modes["links"], random_state=0).fit(data.datasets["links"])
    best = fitted.top_links(4, per="user", over={"activity": [1, 2]})
    found = rank_links(fitted, best, along="location", over={"activity": [1, 2]})
    np.testing.assert_array_equal(found, best.groupby("user").cumcount() + 1)


def test_the_scorers_equal_plain_computations(data):
    train, test = train_test_split(Cells(data.datasets["visits"], holdout="unlisted"), random_state=0)
    fitted = TensorFactorizer(3, random_state=0).fit(train)
    scores, wanted = fitted.predict_links(), np.zeros((30, 12))
    scores[tuple(train[train.y > 0].indices.T)] = -1
    wanted[tuple(test.indices.T)] = test.y > 0
    scores, wanted = scores[wanted.any(1)], wanted[wanted.any(1)]
    places = rankdata(-scores, axis=1)
    assert make_ranking_scorer("ndcg", 3)(fitted, test) == pytest.approx(ndcg_score(wanted, scores, k=3))
    assert make_ranking_scorer("recall", 3)(fitted, test) == pytest.approx(
        np.mean((wanted * (places <= 3)).sum(1) / wanted.sum(1))
    )
    assert make_ranking_scorer("mrr")(fitted, test) == pytest.approx(np.mean(1 / places[wanted > 0]))


@pytest.mark.parametrize("rank", [1, 8, 32])
def test_pure_noise_ranks_as_chance(rank):
    cells = Cells(np.random.default_rng(0).random((600, 100)) < 0.1, holdout="unlisted")
    estimator, n_candidates = TensorFactorizer(rank, max_iter=30, random_state=0), 92
    chance = {"recall": 10 / n_candidates, "mrr": np.mean(1 / np.arange(1, n_candidates + 1))}
    for metric, expected in chance.items():
        assert cross_val_score(estimator, cells, scoring=make_ranking_scorer(metric)).mean() == pytest.approx(
            expected, rel=0.15
        )


def test_a_constant_score_gets_exactly_chance():
    cells = Cells(np.eye(20), holdout="unlisted")
    start = {"row": np.ones((20, 1)), "X_1": np.ones((20, 1))}
    fitted = TensorFactorizer(1, init=start, max_iter=0).fit(cells[cells.y == 0])
    assert make_ranking_scorer("recall", 5)(fitted, cells) == pytest.approx(5 / 20)


def test_ranking_scorers_refuse_a_mask_that_gives_the_links_away(data):
    x, scorer = data.datasets["visits"], make_ranking_scorer("ndcg")
    search = GridSearchCV(TensorFactorizer(max_iter=5), {"rank": [2]}, scoring=scorer, error_score="raise")
    with pytest.raises(ValueError, match='holdout="unlisted"'):
        search.fit(Cells(x))
    assert 0 < scorer(search.fit(Cells(np.where(x > 0, x, np.nan))), Cells(x, holdout="unlisted")) <= 1


def test_ratings_have_errors_but_no_auc():
    train, test = train_test_split(Cells(np.random.default_rng(0).integers(1, 6, (20, 10))), random_state=0)
    fitted = TensorFactorizer(2, random_state=0).fit(train)
    errors = fitted.predict(test) - test.y
    assert neg_rmse_scorer(fitted, test) == pytest.approx(-np.sqrt(np.mean(errors**2)))
    assert neg_mae_scorer(fitted, test) == pytest.approx(-np.abs(errors).mean())
    with pytest.warns(UndefinedMetricWarning, match="all 50 scored cells are non-zero.*neg_rmse_scorer"):
        assert np.isnan(fitted.score(test))


@pytest.mark.parametrize("scorer", [link_auc_scorer, make_ranking_scorer("mrr")])
def test_a_fold_without_a_link_says_so(scorer):
    cells = Cells(np.eye(5), holdout="unlisted")
    with pytest.warns(UndefinedMetricWarning, match="none of the 20 scored cells is a link"):
        assert np.isnan(scorer(TensorFactorizer(2).fit(cells), cells[cells.y == 0]))


def test_where_narrows_the_rivals(data):
    fitted = TensorFactorizer(3, modes=data.modes["links"], random_state=0).fit(data.datasets["links"])
    where = {"location": [2, 3, 5, 7, 11, 13], "user": [4, 9]}
    best = fitted.top_links(3, per=["user", "activity"], where=where)
    found = rank_links(fitted, best, along="location", where=where)
    np.testing.assert_array_equal(found, best.groupby(["user", "activity"]).cumcount() + 1)
    assert (rank_links(fitted, best, along="location") > found).any()
    with pytest.raises(ValueError, match="outside `where`, such as {'user': 9"):
        rank_links(fitted, best, along="location", where={"user": [4]})


def test_an_undirected_link_is_ranked_in_the_lists_of_both_ends():
    train, test = train_test_split(Cells(noise_graph(20, 0.3), modes=("n", "n"), holdout="unlisted"), random_state=0)
    fitted, links = TensorFactorizer(2, max_iter=5, random_state=0).fit(train), test[test.y > 0].indices
    found = rank_links(fitted, np.vstack([links, links[:, ::-1]]), along=1)
    assert make_ranking_scorer("mrr")(fitted, test) == pytest.approx(np.mean(1 / found))
