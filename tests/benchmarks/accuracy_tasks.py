"""The real tasks of the accuracy benchmark. Each yields splits: the data to fit, the measure, and a rival."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from sklearn.metrics import average_precision_score, ndcg_score, roc_auc_score, root_mean_squared_error
from sklearn.model_selection import KFold

from sklearn_gctf import Attributes, Similarity, Table, rank_links
from tests.benchmarks import rivals
from tests.benchmarks.harness import DATA, timed


class Split(NamedTuple):
    datasets: dict
    measure: Callable  # of a fitted estimator
    rival: Callable | None = None  # returns a figure and its seconds for each of its settings
    cells: pd.DataFrame | None = None
    truth: np.ndarray | None = None


def judged_in_turn(settings, metric):
    """Return the figure of each of a rival's settings, with the seconds that it took to fit and score."""
    found = []
    while (step := timed(next, settings, None))[1] is not None:
        found.append((metric(step[1]), step[0]))
    return found


def of_cells(cells, truth, metric, datasets, rival):
    """Build a split in which both sides score one frame of cells."""
    return Split(
        datasets,
        lambda model: metric(truth, model.predict_links(cells=cells, unknown="average")),
        lambda: judged_in_turn(rival(), partial(metric, truth)),
        cells,
        truth,
    )


def uclaf(share, by_user, seed):
    raw, axes = scipy.io.loadmat(DATA / "aaai10.uclaf.data.mat"), ["user", "location", "activity"]
    kept = raw["UserLocAct"].sum(axis=(1, 2)) > 0
    links, counts = raw["UserLocAct"][kept] > 0, raw["UserLoc"][kept].astype(float)
    box = pd.MultiIndex.from_product(map(range, links.shape), names=axes).to_frame(index=False)
    box = box.assign(link=links.ravel().astype(float), visits=counts.repeat(links.shape[2]))
    visits = box.loc[box["visits"] > 0, [*axes[:2], "visits"]].drop_duplicates()
    side = {
        "visits": Table(visits, axes[:2], "visits", "zero"),
        "features": Attributes(pd.DataFrame(raw["LocFea"]), "location"),
    }
    for number in range(3 * seed, 3 * seed + 3):
        draws = np.random.default_rng(number).random(len(links) if by_user else len(box))
        is_test = (draws[box["user"]] if by_user else draws) < share
        train, test = box[~is_test], box[is_test]
        datasets = {"links": Table(train, axes, "link", "missing"), **side}
        rival = partial(rivals.boosting, train, test, raw["LocFea"])
        yield of_cells(test[axes], test["link"], average_precision_score, datasets, rival)


def drugs(folder, held_out, seed, by_descriptors=False):
    def read(name):
        return pd.read_csv(DATA / folder / f"{name}.csv.gz", index_col=0)

    binds = read("binds").rename_axis(index="drug", columns="target")
    if by_descriptors:
        side = {"descriptors": Attributes(read("descriptors"), "drug")}
        rival = partial(rivals.on_descriptors, read("descriptors").to_numpy())
    else:
        side = {"chemistry": Similarity(read("drugs"), "drug"), "sequence": Similarity(read("targets"), "target")}
        rival = partial(rivals.on_similarities, read("drugs").to_numpy(), read("targets").to_numpy())
    rows, columns = np.indices(binds.shape)
    units = {"pairs": rows * binds.shape[1] + columns, "drugs": rows, "targets": columns}[held_out]
    for _, test in KFold(5, shuffle=True, random_state=seed).split(np.unique(units)):
        hidden = np.isin(units, test)
        cells = pd.DataFrame({"drug": binds.index[rows[hidden]], "target": binds.columns[columns[hidden]]})
        datasets, truth = {"binds": binds.mask(hidden), **side}, binds.to_numpy()[hidden]
        yield of_cells(
            cells, truth, average_precision_score, datasets, partial(rival, binds.to_numpy() * ~hidden, hidden)
        )


def cora(seed):
    edges, words = (pd.read_csv(DATA / "cora" / f"{name}.csv.gz") for name in ("edges", "words"))
    papers = words["paper"].unique()
    edges = edges[edges["a"].isin(papers) & edges["b"].isin(papers)]
    cited = set(zip(edges["a"], edges["b"], strict=True))
    for number in (2 * seed, 2 * seed + 1):
        random = np.random.default_rng(number)
        is_test = random.random(len(edges)) < 0.15
        n = int(is_test.sum())
        others = [(a, b) for a, b in np.sort(random.choice(papers, (3 * n, 2))) if a != b and (a, b) not in cited]
        train, cells = edges[~is_test], pd.concat([edges[is_test], pd.DataFrame(others[:n], columns=["a", "b"])])
        datasets = {
            "cites": Table(train, {"a": "paper", "b": "paper"}, symmetric=True),
            "words": Table(words, ["paper", "word"]),
        }
        yield of_cells(
            cells, np.arange(2 * n) < n, roc_auc_score, datasets, partial(rivals.smoothed_words, train, words, cells)
        )


class MovieLens:
    """The ratings, and tables of the tags that at least two rated movies have."""

    def __init__(self, with_actors=False):
        self.rows = pd.read_csv(DATA / "movielens" / "ratings.csv.gz").rename(
            columns={"userId": "user", "movieId": "item"}
        )
        self.users, self.items = (pd.Index(np.unique(self.rows[name])) for name in ("user", "item"))
        self.side, self.tags = {}, []
        for name, file in [("genres", "movies"), ("actors", "actors")][: 1 + with_actors]:
            lists = pd.read_csv(DATA / "movielens" / f"{file}.csv.gz", index_col="movieId")[name].rename_axis("item")
            pairs = (
                lists[lists.index.isin(self.items)].str.split("|").explode().dropna().reset_index().drop_duplicates()
            )
            pairs = pairs[pairs.duplicated(name, keep=False)]
            self.side[name] = Table(pairs, ["item", name])
            self.tags.append(
                flags(self.items.get_indexer(pairs["item"]), pd.factorize(pairs[name])[0], len(self.items))
            )

    def at(self, rows):
        return self.users.get_indexer(rows["user"]), self.items.get_indexer(rows["item"])

    def matrix(self, rows):
        return flags(*self.at(rows), len(self.users), len(self.items))

    def split(self, seed):
        is_test = np.random.default_rng(seed).random(len(self.rows)) < 0.2
        return self.rows[~is_test], self.rows[is_test]


def flags(rows, columns, n_rows, n_columns=None):
    return scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (n_rows, n_columns or columns.max() + 1))


def ratings(seed):
    data = MovieLens()
    train, test = data.split(seed)
    datasets = {"ratings": Table(train, ["user", "item"], "rating", "missing"), **data.side}
    rival = partial(rivals.factorisation_machine, data, train, test)
    yield of_cells(test[["user", "item"]], test["rating"], root_mean_squared_error, datasets, rival)


def top_lists(seed):
    data = MovieLens()
    train, test = data.split(seed)
    seen, wanted = data.matrix(train), data.matrix(test).toarray()
    judged = wanted.any(axis=1) & (seen.getnnz(axis=1) > 0)

    def ndcg(scores):
        return ndcg_score(wanted[judged], np.where(seen.toarray(), -1e9, scores)[judged], k=10, ignore_ties=True)

    def measure(model):
        top, scores = model.top_links(10, per="user"), np.zeros(seen.shape)
        scores[data.at(top)] = 10 - top.groupby("user").cumcount()
        return ndcg(scores)

    datasets = {"seen": Table(train, ["user", "item"]), **data.side}
    yield Split(datasets, measure, lambda: judged_in_turn(rivals.recommenders(seen), ndcg))


def new_movies(seed):
    data = MovieLens(with_actors=True)
    is_new, links = np.random.default_rng(seed).random(len(data.items)) < 0.1, data.matrix(data.rows)
    truth = links[:, is_new].toarray()

    def within_users(truth, scores):
        pairs = zip(truth, np.reshape(scores, truth.shape), strict=True)
        return np.mean([roc_auc_score(*pair) for pair in pairs if pair[0].any()])

    cells = pd.DataFrame({"user": data.users}).merge(pd.DataFrame({"item": data.items[is_new]}), how="cross")
    datasets = {"seen": Table(data.rows[~is_new[data.at(data.rows)[1]]], ["user", "item"]), **data.side}
    yield of_cells(cells, truth, within_users, datasets, partial(rivals.ridge_on_tags, links, data.tags, is_new))


def facts(name, seed):
    """Seed 0 measures the test part, and any other the validation part. A fact about an unseen entity is a miss."""
    every = pd.read_csv(DATA / f"{name}.csv.gz", dtype=str).set_index("part")
    train, test = every.loc["train"], every.loc["valid" if seed else "test"]
    entities = pd.concat([train["head"], train["tail"]])
    rankable = test[test["head"].isin(entities) & test["tail"].isin(entities)]

    def mrr(model):
        return sum((1 / rank_links(model, rankable, along=end, known=every)).sum() for end in ("head", "tail")) / (
            2 * len(test)
        )

    yield Split({"facts": Table(train, {"head": "entity", "relation": "relation", "tail": "entity"})}, mrr)


PRECISION = "average precision"
TASKS = {
    "UCLAF, 80% of cells": (PRECISION, partial(uclaf, 0.8, False)),
    "UCLAF, 95% of cells": (PRECISION, partial(uclaf, 0.95, False)),
    "UCLAF, new users": (PRECISION, partial(uclaf, 1 / 3, True)),
    **{
        f"{folder.upper()}, {'new ' * (unit != 'pairs')}{unit}": (PRECISION, partial(drugs, folder, unit))
        for folder in ("nr", "gpcr")
        for unit in ("pairs", "drugs", "targets")
    },
    "GPCR, new drugs from descriptors": (PRECISION, partial(drugs, "gpcr", "drugs", by_descriptors=True)),
    "Cora, edges": ("AUC", cora),
    "MovieLens, ratings": ("RMSE", ratings),
    "MovieLens, top lists": ("NDCG@10", top_lists),
    "MovieLens, new movies": ("AUC within a user", new_movies),
    "UMLS": ("filtered MRR", partial(facts, "umls")),
    "Kinship facts": ("filtered MRR", partial(facts, "kinship_facts")),
    "WN18RR": ("filtered MRR", partial(facts, "wn18rr")),
}
