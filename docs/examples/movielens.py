"""From three tables to recommendations, cold start, a saved model and a picture.

Usage: python movielens.py DATA_FOLDER OUTPUT_FOLDER
The data is MovieLens, by GroupLens Research (Harper and Konstan, 2015), with actor lists from scikit-fusion.
"""

import subprocess
import sys
from pathlib import Path

import pandas as pd
from sklearn.model_selection import GridSearchCV

from sklearn_gctf import Cells, CoupledTensorFactorizer, Table, make_ranking_scorer, plot, save_model

folder, output = map(Path, sys.argv[1:])
ratings, movies, actors = (pd.read_csv(folder / f"{name}.csv.gz") for name in ("ratings", "movies", "actors"))
genres = movies.assign(genre=movies["genres"].str.split("|")).explode("genre")
cast = actors.assign(actor=actors["actors"].str.title().str.split("|")).explode("actor")
cast = cast[cast.groupby("actor")["movieId"].transform("size") >= 5]  # an actor of few movies tells little
tables = {
    "rated": Table(ratings, ["userId", "movieId"]),
    "genres": Table(genres, ["movieId", "genre"]),
    "cast": Table(cast, ["movieId", "actor"]),
}

estimator = CoupledTensorFactorizer(32, p=0, prior=0, link_weight=3, tol=1e-4, random_state=0)
search = GridSearchCV(estimator, {"ridge": [10, 20]}, scoring=make_ranking_scorer("ndcg", k=10), cv=3)
model = search.fit(Cells(tables, holdout="unlisted")).best_estimator_
print(f"{search.best_params_}: NDCG@10 {search.best_score_:.3f}")

print(
    "Ten unseen movies for each user:", model.top_links(10, per="userId").merge(movies[["movieId", "title"]]), sep="\n"
)

unrated = movies["movieId"][~movies["movieId"].isin(ratings["movieId"])].iloc[0]
print(
    "The likeliest viewers of a movie that nobody has rated:", model.top_links(3, where={"movieId": unrated}), sep="\n"
)

newcomer = Table(pd.DataFrame({"userId": "new", "movieId": [1, 364, 588, 595, 3114]}), ["userId", "movieId"])
print(
    "For a user who came after the fit:", model.top_links(5, X=newcomer).merge(movies[["movieId", "title"]]), sep="\n"
)

save_model(model, output / "movielens.npz")
elsewhere = "import sys, sklearn_gctf; print('Loaded:', sklearn_gctf.load_model(sys.argv[1]).top_links(1), sep='\\n')"
subprocess.run([sys.executable, "-c", elsewhere, output / "movielens.npz"], check=True)

plot.loadings(model, "genre").figure.savefig(output / "genres.png")
