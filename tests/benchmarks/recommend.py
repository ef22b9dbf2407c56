"""Recommendation and cold start on MovieLens. Every method is tuned on the training part alone."""

import warnings

import numpy as np
import pandas as pd
import scipy.sparse
import threadpoolctl
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import ParameterGrid, train_test_split
from sklearn.preprocessing import normalize

from sklearn_gctf import Cells, CoupledTensorFactorizer, SliceKFold
from tests.benchmarks import tasks
from tests.benchmarks.harness import print_table

SEEDS = range(3)


def matrix(cells):
    links = cells[cells.y > 0].indices
    return scipy.sparse.csr_matrix((np.ones(len(links), np.float32), tuple(links.T)), links_shape())


def links_shape():
    return tuple(tasks.movielens()[0][column].nunique() for column in ("userId", "movieId"))


def factorizer(train, sides=None, **settings):
    """`sides` weighs the side tables; by default, automatically."""
    weights = "auto" if sides is None else {"genres": sides, "cast": sides}
    return CoupledTensorFactorizer(weights=weights, tol=1e-4, random_state=0, **settings).fit(train).predict_links()


def als(train, **settings):
    from implicit.cpu.als import AlternatingLeastSquares

    with threadpoolctl.threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(random_state=0, **settings)
        model.fit(matrix(train), show_progress=False)
    return model.user_factors @ model.item_factors.T


def popularity(train):
    return np.broadcast_to(np.asarray(matrix(train).sum(axis=0)), links_shape())


def neighbours(train, k, actor_weight, rare):
    """Score a movie by the k rated movies nearest to it in genres and actors, by their cosine."""
    rated, blocks = matrix(train), []
    movies = pd.Index(np.unique(tasks.movielens()[0]["movieId"]))
    for frame, column, weight in zip(tasks.movielens()[1:], ("genre", "actor"), (1, actor_weight), strict=True):
        at = movies.get_indexer(frame["movieId"]), pd.factorize(frame[column])[0]
        rarity = np.log(len(movies) / np.bincount(at[1]))[at[1]] ** rare
        blocks.append(weight * normalize(scipy.sparse.csr_matrix((rarity, at), (len(movies), at[1].max() + 1))))
    described, is_new = normalize(scipy.sparse.hstack(blocks).tocsr()), rated.getnnz(axis=0) == 0
    similar = (described[is_new] @ described[~is_new].T).toarray()
    similar *= similar >= np.partition(similar, -k)[:, [-k]]
    scores = np.zeros(rated.shape)
    scores[:, is_new] = rated[:, ~is_new] @ normalize(similar, "l1").T
    return scores


def top_ten(scores, train, test):
    """Return NDCG@10 and recall@10, by one plain computation for every method."""
    scores, wanted = np.where(matrix(train).toarray() > 0, -np.inf, scores), matrix(test).toarray()
    hits = np.take_along_axis(wanted, np.argsort(-scores, kind="stable")[:, :10], 1)[wanted.any(axis=1)]
    counts, discounts = wanted.sum(axis=1)[wanted.any(axis=1)].astype(int), 1 / np.log2(np.arange(2, 12))
    return np.mean(hits @ discounts / discounts.cumsum()[np.minimum(counts, 10) - 1]), np.mean(
        hits.sum(axis=1) / counts
    )


def cold_auc(scores, train, test):
    """Return the AUC over every cell of the held-out movies, and its mean within a user."""
    movies = np.unique(test.indices[:, 1])
    truth, scores = matrix(test).toarray()[:, movies], scores[:, movies]
    by_user = [roc_auc_score(row, own) for row, own in zip(truth, scores, strict=True) if row.any()]
    return roc_auc_score(truth.ravel(), scores.ravel()), np.mean(by_user)


def rows(methods, cells, split, judge):
    for name, (method, grid) in methods.items():
        results = []
        for seed in SEEDS:
            train, test = split(cells, seed)
            inner, check = split(train, seed)
            best = max(ParameterGrid(grid), key=lambda settings: judge(method(inner, **settings), inner, check)[0])
            results.append(judge(method(train, **best), train, test))
        means, spreads = np.mean(results, axis=0), np.std(results, axis=0, ddof=1)
        chosen = ", ".join(f"{key}={value}" for key, value in best.items())
        yield name, *(f"{mean:.4f} ±{spread:.4f}" for mean, spread in zip(means, spreads, strict=True)), chosen


def some_cells(cells, seed):
    return train_test_split(cells, test_size=0.2, random_state=seed)


def some_movies(cells, seed):
    return [cells[part] for part in next(SliceKFold(10, "movieId", random_state=seed).split(cells))]


def main():
    warnings.simplefilter("ignore")
    methods = {
        "ours, coupled, defaults": (factorizer, {}),
        "ours, coupled, tuned": (factorizer, {"rank": [16, 32, 64], "p": [0, 1], "prior": [0.003, 0.03, 0.1]}),
        "`implicit` ALS, tuned": (
            als,
            {"factors": [16, 32, 64], "regularization": [1, 10, 30, 100], "alpha": [1, 3, 10]},
        ),
        "popularity": (popularity, {}),
    }
    cells = Cells(tasks.movie_tables(), holdout="unlisted")
    header = ["method", "NDCG@10", "recall@10", "chosen in the last split"]
    print_table("20% of the rated cells held out, 3 splits.", header, rows(methods, cells, some_cells, top_ten))
    methods = {
        "ours, coupled, defaults": (factorizer, {}),
        "ours, coupled, tuned": (factorizer, {"rank": [16, 64], "sides": [0.1, 1, 10], "prior": [0.03, 0.3]}),
        "ours, uncoupled": (factorizer, {"sides": [0]}),
        "nearest neighbours, tuned": (neighbours, {"k": [20, 100, 500], "actor_weight": [1, 3, 10], "rare": [0, 1]}),
    }
    cells = Cells(tasks.movie_tables(), cold_axis="movieId")
    header = ["method", "AUC", "AUC within a user", "chosen in the last split"]
    print_table("10% of the movies held out, 3 splits.", header, rows(methods, cells, some_movies, cold_auc))
