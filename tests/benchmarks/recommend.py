"""Recommendation and cold start on MovieLens, over five splits. Every method is tuned on the training part alone."""

import functools
import warnings

import numpy as np
import pandas as pd
import scipy.sparse
import threadpoolctl
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import ParameterGrid, train_test_split
from sklearn.preprocessing import normalize

from sklearn_gctf import Cells, CoupledTensorFactorizer, SliceKFold
from tests.benchmarks import tasks
from tests.benchmarks.harness import print_table

SEEDS = range(5)
LEAST_MOVIES = 5  # of an actor that the factor models get: each costs a row, and most have only one


def matrix(cells):
    links = cells[cells.y > 0].indices
    return scipy.sparse.csr_matrix((np.ones(len(links), np.float32), tuple(links.T)), links_shape())


def links_shape():
    return tuple(tasks.movielens()[0][column].nunique() for column in ("userId", "movieId"))


@functools.cache
def described(column, least=1):
    """Return a 0/1 matrix of the movies and their genres, or their actors with at least so many movies."""
    ratings, genres, cast = tasks.movielens()
    frame = (genres if column == "genre" else cast).drop_duplicates(["movieId", column])
    frame = tasks.frequent(frame, column, least)
    at = np.searchsorted(np.unique(ratings["movieId"]), frame["movieId"]), pd.factorize(frame[column])[0]
    return scipy.sparse.csr_matrix((np.ones(len(frame)), at), (links_shape()[1], at[1].max() + 1))


def coupled(train, **settings):
    return CoupledTensorFactorizer(tol=1e-4, random_state=0, **settings).fit(train).predict_links()


def with_ridge(train, **settings):
    return coupled(train, p=0, prior=0, **settings)


def als(train, **settings):
    from implicit.cpu.als import AlternatingLeastSquares

    with threadpoolctl.threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(random_state=0, **settings)
        model.fit(matrix(train), show_progress=False)
    return model.user_factors @ model.item_factors.T


def popularity(train):
    return np.broadcast_to(np.asarray(matrix(train).sum(axis=0)), links_shape())


def neighbours(train, k, actor_weight, least):
    """Score a movie by the k rated movies nearest to it: the cosine of their genres and actors, weighted by rarity."""
    rated = matrix(train)
    genres, actors = (TfidfTransformer().fit_transform(x) for x in (described("genre"), described("actor", least)))
    traits, is_new = normalize(scipy.sparse.hstack([genres, actor_weight * actors]).tocsr()), rated.getnnz(axis=0) == 0
    similar = (traits[is_new] @ traits[~is_new].T).toarray()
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
    # Both sides search the same pairs: a larger weight on the links needs a larger penalty.
    pairs = [(1, 7), (3, 20), (3, 30), (5, 30), (10, 50), (10, 70)]
    ours = [{"rank": [256], "link_weight": [weight], "ridge": [ridge]} for weight, ridge in pairs]
    theirs = [{"factors": [64, 256], "alpha": [weight], "regularization": [ridge]} for weight, ridge in pairs]
    methods = {
        "coupled, defaults": (coupled, {}),
        "coupled, `p=0, prior=0`, tuned": (with_ridge, ours),
        "`implicit` ALS, tuned": (als, theirs),
        "popularity": (popularity, {}),
    }
    cells = Cells(tasks.movie_tables(LEAST_MOVIES), holdout="unlisted")
    header = ["method", "NDCG@10", "recall@10", "chosen in the last split"]
    print_table("20% of the rated cells held out.", header, rows(methods, cells, some_cells, top_ten))

    ours = [
        {"rank": [32], "link_weight": [1], "ridge": [7, 10]},
        {"rank": [32], "link_weight": [10], "ridge": [50], "weights": ["auto", {"genres": 1, "cast": 10}]},
    ]
    uncoupled = [grid | {"weights": [{"genres": 0, "cast": 0}]} for grid in ours]
    methods = {
        "coupled, defaults": (coupled, {}),
        "coupled, `p=0, prior=0`, tuned": (with_ridge, ours),
        "the same, uncoupled": (with_ridge, uncoupled),
        "nearest neighbours, tuned": (
            neighbours,
            {"k": [100, 500, 2000], "actor_weight": [1, 3, 10], "least": [1, 5, 20]},
        ),
    }
    cells = Cells(tasks.movie_tables(LEAST_MOVIES), cold_axis="movieId")
    header = ["method", "AUC", "AUC within a user", "chosen in the last split"]
    print_table("10% of the movies held out.", header, rows(methods, cells, some_movies, cold_auc))
