"""Hand-set signed models on the splits of `scoreboard.py`, which lies beside the real data."""

import importlib
import os
import sys

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize

from sklearn_gctf import CoupledTensorFactorizer, Table
from tests.benchmarks.harness import DATA, isolated, print_table, timed

SEED = int(os.environ.get("BENCHMARK_SEED", 0))  # the settings below were chosen on seeds 1 to 3


def with_visits(datasets):
    visits, ids = datasets["visits"].frame, ["user", "location"]
    logs = Table(visits.assign(log=np.log1p(visits["visits"])), ids, "log", "zero")
    return datasets | {"visited": Table(visits, ids), "visits": logs}


def with_neighbours_words(datasets):
    """Average each paper's TF-IDF with that of its neighbours in the training graph."""
    edges, words = datasets["cites"].frame, datasets["words"].frame
    n = words["paper"].max() + 1
    graph = scipy.sparse.csr_array((np.ones(len(edges)), (edges["a"], edges["b"])), (n, n)) + scipy.sparse.eye_array(n)
    text = TfidfTransformer().fit_transform(
        scipy.sparse.csr_array((np.ones(len(words)), (words["paper"], words["word"])))
    )
    mean = scipy.sparse.coo_array(normalize(graph @ text))
    frame = pd.DataFrame({"paper": mean.row, "word": mean.col, "share": mean.data})
    return datasets | {"words": Table(frame, ["paper", "word"], "share", "zero")}


def with_who_rated_what(datasets):
    def unit_rows(frame, modes):
        first = next(iter(modes))
        return Table(frame.assign(share=frame.groupby(first)[first].transform("size") ** -0.5), modes, "share", "zero")

    ratings = datasets["ratings"].frame
    return datasets | {
        "rated": unit_rows(ratings, {"user": "user", "item": "j"}),
        "raters": unit_rows(ratings, {"item": "item", "user": "v"}),
        "genres": unit_rows(datasets["genres"].frame, ["item", "genres"]),
    }


LOGISTIC = {"loss": "logistic"}
UCLAF = LOGISTIC | {
    "model": "links[user, location, activity] = "
    "(U[user, r] + m[r]) * (L[location, r] + features[location, g] * W[g, r]) * A[activity, r] "
    "+ u[user] + l[location] + a[activity] + c[] + visited[user, location] * v[] + visits[user, location] * w[]",
    "ridge": {**dict.fromkeys("UWula", 3), **dict.fromkeys("mLA", 1), "v": 0.01, "w": 0.1},
}
CORA = LOGISTIC | {
    "model": "cites[a, b] = words[a, word] * W[word, r] * words[b, other] * W[other, r] + c[]",
    "rank": 32,
    "ridge": 20,
    "max_iter": 60,
}
RATINGS = {
    "model": "ratings[user, item] = (A[user, r] + rated[user, j] * Y[j, r]) "
    "* (B[item, r] + genres[item, genres] * W[genres, r] + raters[item, v] * Z[v, r]) + a[user] + b[item] + c[] "
    "+ genres[item, genres] * w[genres] + raters[item, v] * z[v] + rated[user, j] * y[j]",
    "loss": "squared",
    "ridge": {"A": 12, "B": 12, "W": 25, "Y": 25, "Z": 25, "a": 5, "b": 8, "w": 5, "y": 20, "z": 20},
    "max_iter": 80,
}
FACTS = LOGISTIC | {"model": "complex", "rank": 64, "link_weight": 5, "ridge": 10, "max_iter": 100}
TASKS = {
    "gpcr pairs": (dict, LOGISTIC),
    "gpcr new drugs": (dict, LOGISTIC),
    "gpcr new targets": (dict, LOGISTIC),
    "gpcr descriptors": (dict, LOGISTIC | {"ridge": {"target": 1}}),
    "uclaf 80% of cells": (with_visits, UCLAF),
    "uclaf 95% of cells": (with_visits, UCLAF),
    "uclaf new users": (with_visits, UCLAF),
    "cora edges": (with_neighbours_words, CORA),
    "movielens ratings": (with_who_rated_what, RATINGS),
    "umls facts": (dict, FACTS),
    "kinship facts": (dict, FACTS),
}


def measure(task):
    sys.path.insert(0, str(DATA.parent))
    scoreboard = importlib.import_module("scoreboard")
    scoreboard.seed, (prepare, settings), figures = SEED, TASKS[task], []
    for split in scoreboard.TASKS[task]():
        estimator, datasets = CoupledTensorFactorizer(random_state=0, **settings), prepare(split.datasets())
        if not figures:
            CoupledTensorFactorizer(**settings | {"max_iter": 1}).fit(datasets)  # compiles
        seconds, fitted = timed(estimator.fit, datasets)
        figures.append((split.measure(fitted), seconds))
    return np.mean(figures, axis=0).tolist()


def main():
    rows = (
        (task, *(f"{value:.{n}f}" for value, n in zip(isolated(measure, task), (3, 1), strict=True))) for task in TASKS
    )
    print_table(f"Signed models, seed {SEED}.", ["task", "figure", "s a fit"], rows)
