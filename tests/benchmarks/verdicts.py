"""The verdicts of `gains_`: on seeded tables of noise beside real data, and on planted tables that do tell."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd

from sklearn_gctf import Attributes, LinkPredictor, Table
from tests.benchmarks.accuracy_tasks import TASKS
from tests.benchmarks.harness import print_table
from tests.benchmarks.link_predictor import SEED
from tests.benchmarks.trust import noise
from tests.cases import DATA
from tests.selection.planted import ROLES, about_users, hidden_cells, long, world

N_DRAWS = 8


def planted(kind, seed):
    users = world(seed)
    if kind == "lists":
        return Table(long(users.links).query("value > 0"), ["user", "item"])
    values = users.links if kind == "probabilities" else users.ratings
    return values.mask(hidden_cells(values, 0.7, seed))


def synergy():
    """Every fourth cell line, which keeps the fits short. Here noise does lower the error."""
    rows = pd.read_csv(DATA / "synergy" / "scores.csv.gz")
    rows = rows[rows["cell_line"].isin(rows["cell_line"].unique()[::4])]
    modes = {"drug_a": "drug", "drug_b": "drug", "cell_line": "cell_line"}
    return {"synergy": Table(rows, modes, "score", "missing", "mean", symmetric=True)}, np.unique(
        rows[["drug_a", "drug_b"]]
    )


def first_split(task, mode):
    datasets = next(iter(TASKS[task][1](SEED))).datasets
    return datasets, LinkPredictor(effort="quick", random_state=0).fit(datasets).labels_[mode]


def verdicts_on(datasets, name, seed):
    gains = LinkPredictor(random_state=seed).fit(datasets).gains_
    return set(gains.query("dataset == @name")["verdict"])


def on_noise(task, datasets, labels, mode):
    counts = Counter()
    for draw in range(N_DRAWS):
        random = np.random.default_rng(draw)
        if draw % 4 == 3:
            tags = pd.DataFrame({mode: np.repeat(labels, 3), "tag": random.integers(12, size=3 * len(labels))})
            table = Table(tags, [mode, "tag"])
        elif draw % 4 == 2:
            table = Attributes(pd.DataFrame(random.normal(size=(len(labels), 2)), labels), mode)
        else:
            table = noise(("attributes", "graph")[draw % 4], None, mode, labels, random)
        counts.update(verdicts_on(datasets | {"noise": table}, "noise", draw))
    return task, N_DRAWS, counts["helps"], counts["hurts"]


def on_useful(kind):
    found = [
        verdicts_on({"target": planted(kind, seed), "side": about_users(role, seed=seed)}, "side", seed)
        for seed, role in enumerate(ROLES)
    ]
    return kind, len(found), sum("helps" in verdicts for verdicts in found)


def main():
    warnings.simplefilter("ignore")
    tasks = [
        ("drug synergy", *synergy(), "drug"),
        ("nuclear receptors", *first_split("NR, pairs", "drug"), "drug"),
        ("GPCR", *first_split("GPCR, pairs", "target"), "target"),
        ("planted lists", {"target": planted("lists", 0)}, world().items, "item"),
        ("planted ratings", {"target": planted("ratings", 0)}, world().users, "user"),
    ]
    print_table("Tables of noise.", ["task", "tables", "said to help", "to hurt"], (on_noise(*task) for task in tasks))
    kinds = "lists", "probabilities", "ratings"
    print_table("Planted tables, one of each role.", ["task", "tables", "said to help"], map(on_useful, kinds))
