"""Held-out tasks on real data, on which the defaults are chosen. Each takes a seed and the settings to try."""

import functools

import numpy as np
import pandas as pd
import scipy.io
import tensorly.datasets
from sklearn.model_selection import train_test_split

from sklearn_gctf import (
    Cells,
    CoupledTensorFactorizer,
    Table,
    link_average_precision_scorer,
    make_ranking_scorer,
    neg_rmse_scorer,
)
from tests.benchmarks import uclaf, workloads
from tests.benchmarks.harness import DATA


@functools.cache
def kinships():
    return scipy.io.loadmat(DATA / "kinships.mat")["Rs"].astype(float)


@functools.cache
def movielens():
    """The ratings, and a row for each genre and each actor of a movie."""
    ratings, movies, actors = (pd.read_csv(DATA / "movielens" / f"{n}.csv.gz") for n in ("ratings", "movies", "actors"))
    genres = movies.assign(genre=movies["genres"].str.split("|")).explode("genre")
    cast = actors.assign(actor=actors["actors"].str.split("|")).explode("actor").dropna(subset="actor")
    return ratings, *(frame[frame["movieId"].isin(ratings["movieId"])] for frame in (genres, cast))


def frequent(frame, column, least):
    """The rows whose label occurs at least so many times."""
    return frame[frame.groupby(column)[column].transform("size") >= least]


def movie_tables(least=1, **of_ratings):
    """The three tables, with the actors of at least so many movies."""
    ratings, genres, cast = movielens()
    return {
        "rated": Table(ratings, ["userId", "movieId"], **of_ratings),
        "genres": Table(genres, ["movieId", "genre"]),
        "cast": Table(frequent(cast, "actor", least), ["movieId", "actor"]),
    }


def _task(make_cells, share, scorer, **fixed):
    cells = functools.cache(make_cells)

    def task(seed, **settings):
        train, test = train_test_split(cells(), test_size=share, random_state=seed)
        modes = uclaf.data().modes if cells().target == "links" else None
        estimator = CoupledTensorFactorizer(modes=modes, random_state=seed, **fixed, **settings)
        return abs(scorer(estimator.fit(train), test))

    return task


def _bundled(load):
    """One of TensorLy's tensors, in units of its spread. A few of its readings are noise just below zero."""
    bunch = load()
    x = np.where(bunch.get("missing_values_position", False), np.nan, np.asarray(bunch.tensor)).clip(0)
    return Cells(x / np.nanstd(x))


TASKS = {
    "UCLAF 40%, AP": _task(lambda: uclaf.data().cells, 0.4, link_average_precision_scorer),
    "UCLAF 90%, AP": _task(lambda: uclaf.data().cells, 0.9, link_average_precision_scorer),
    "Kinships, AP": _task(lambda: Cells(kinships()), 0.5, link_average_precision_scorer),
    "MovieLens, NDCG@10": _task(lambda: Cells(movie_tables(), holdout="unlisted"), 0.2, make_ranking_scorer("ndcg")),
    "Uber, AP": _task(lambda: Cells(workloads.uber()), 0.1, link_average_precision_scorer),
    "MovieLens, RMSE": _task(lambda: Cells(movie_tables(value="rating", unlisted="missing")), 0.2, neg_rmse_scorer),
    "IL-2, RMSE": _task(lambda: _bundled(tensorly.datasets.load_IL2data), 0.5, neg_rmse_scorer),
    "kinetic, RMSE": _task(lambda: _bundled(tensorly.datasets.load_kinetic), 0.9, neg_rmse_scorer, p=0),
}
