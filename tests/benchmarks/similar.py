"""How often a film's ten neighbours share a genre with it, on MovieLens. No model is told the genres."""

import numpy as np
import pandas as pd
import scipy.sparse
import threadpoolctl

from tests.benchmarks import tasks
from tests.benchmarks.harness import MORE_RESERVED, isolated, print_table

WELL_KNOWN, RARE = 20, 5  # ratings: at least, and fewer than
ALS = {
    "`implicit` ALS, defaults": {},
    "`implicit` ALS, the best of four settings": {"factors": 64, "regularization": 20, "alpha": 5},
}
OURS = {
    "`LinkPredictor()`, who rated what": ("LinkPredictor", {}, False),
    "`LinkPredictor()`, the ratings": ("LinkPredictor", {}, True),
    '`TensorFactorizer(32, loss="logistic")`, who rated what': (
        "TensorFactorizer",
        {"rank": 32, "loss": "logistic"},
        False,
    ),
    "`TensorFactorizer()`, who rated what": ("TensorFactorizer", {}, False),
}


def _figures(neighbours):
    """Judge a frame of `movieId` and `similar`."""
    ratings, genres, _ = tasks.movielens()
    n_ratings, has_genre = ratings["movieId"].value_counts(), pd.crosstab(genres["movieId"], genres["genre"]) > 0
    ours, theirs = (
        has_genre.reindex(neighbours[column], fill_value=False).to_numpy() for column in ("movieId", "similar")
    )
    shares, is_rare = (ours & theirs).any(axis=1), n_ratings[neighbours["similar"]].to_numpy() < RARE
    is_asked = n_ratings[neighbours["movieId"]].to_numpy() >= WELL_KNOWN
    return [float(np.mean(flags)) for flags in (shares[is_asked], shares, is_rare[is_asked], is_rare)]


def ours(estimator, parameters, has_values):
    import sklearn_gctf

    values = ("rating", "missing") if has_values else ()
    table = sklearn_gctf.Table(tasks.movielens()[0], ["userId", "movieId"], *values)
    return _figures(getattr(sklearn_gctf, estimator)(random_state=0, **parameters).fit(table).similar("movieId"))


def als(parameters):
    from implicit.cpu.als import AlternatingLeastSquares

    ratings = tasks.movielens()[0]
    (users, _), (films, labels) = pd.factorize(ratings["userId"]), pd.factorize(ratings["movieId"])
    with threadpoolctl.threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(random_state=0, **parameters)
        model.fit(scipy.sparse.csr_matrix((np.ones(len(users), np.float32), (users, films))), show_progress=False)
    nearest = model.similar_items(np.arange(len(labels)), N=11)[0]
    pairs = pd.DataFrame({"movieId": labels.repeat(11), "similar": labels[nearest.ravel()]})
    return _figures(pairs.query("movieId != similar").groupby("movieId").head(10))


def main():
    figures = {name: isolated(ours, *arguments, BENCHMARK_MEMORY_CAP=MORE_RESERVED) for name, arguments in OURS.items()}
    figures |= {name: isolated(als, parameters) for name, parameters in ALS.items()}
    header = [
        "",
        f"share a genre: films with {WELL_KNOWN} ratings",
        "all",
        f"have under {RARE} ratings: likewise",
        "all",
    ]
    print_table(__doc__, header, [(name, *(f"{share:.1%}" for share in row)) for name, row in figures.items()])
