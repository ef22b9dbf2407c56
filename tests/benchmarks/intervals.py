"""How often `predict_interval` holds the true value, for known entities and for new ones."""

import warnings

import numpy as np
import pandas as pd

from sklearn_gctf import Attributes, LinkPredictor, Similarity, Table
from tests.benchmarks.harness import print_table
from tests.cases import DATA

N_SPLITS = 3


def read(name, **options):
    return pd.read_csv(DATA / f"{name}.csv.gz", **options)


def tasks():
    """Yield each one's name, rows, ids and value, the mode that has new entities, and the side data."""
    films = {"genres": Attributes(read("movielens/movies"), "movieId", id="movieId", columns=["genres"])}
    yield "MovieLens, new films", read("movielens/ratings"), ["userId", "movieId"], "rating", "movieId", films
    ids = ["user", "item"]
    yield "MovieLens 100K, new users", read("published/ml100k"), ids, "rating", "user", {}
    trust = {"trust": Table(read("filmtrust/trust"), {"a": "user", "b": "user"})}
    yield "FilmTrust, new users", read("filmtrust/ratings"), ids, "rating", "user", trust
    yield "Douban, new items", read("published/douban"), ids, "rating", "item", {}
    alike = {
        mode: Similarity(read(f"published/davis_{mode}s", index_col=0).rename(columns=int), mode)
        for mode in ("drug", "target")
    }
    for mode in alike:
        yield f"Davis, new {mode}s", read("published/davis"), list(alike), "pKd", mode, alike


def measure(name, rows, ids, value, mode, sides):
    found = []
    for seed in range(N_SPLITS):
        random, labels = np.random.default_rng(seed), np.unique(rows[mode])
        is_new = rows[mode].isin(labels[random.random(len(labels)) < 0.15])
        is_hidden = ~is_new & (random.random(len(rows)) < 0.15)
        train = Table(rows[~is_new & ~is_hidden], ids, value, "missing")
        model = LinkPredictor(random_state=0).fit({"values": train, **sides})
        for test in rows[is_hidden], rows[is_new]:
            intervals = model.predict_interval(test, unknown="average")
            covered = test[value].between(intervals["lower"], intervals["upper"]).mean()
            errors = np.abs(model.predict_links(cells=test, unknown="average") - test[value])
            found += [covered, (intervals["upper"] - intervals["lower"]).mean() / (2 * errors.quantile(covered))]
    return name, *(f"{figure:.3f}" for figure in np.reshape(found, (N_SPLITS, -1)).mean(axis=0))


def main():
    warnings.simplefilter("ignore")
    header = ["task", "known: covered", "width over a fixed one", "new: covered", "width over a fixed one"]
    print_table(f"Intervals at 0.9, over {N_SPLITS} splits.", header, (measure(*task) for task in tasks()))
