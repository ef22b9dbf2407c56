"""UCLAF's masks, metrics and baselines, which the accuracy benchmarks share."""

import functools

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import average_precision_score, roc_auc_score

from sklearn_gctf import CoupledTensorFactorizer
from sklearn_gctf.datasets import load_uclaf
from tests.benchmarks.harness import DATA

HIDDEN = {"40%": 0.4, "60%": 0.6, "80%": 0.8, "90%": 0.9, "95%": 0.95, "10 users": 10, "50 users": 50}

data = functools.cache(lambda: load_uclaf(DATA))


def observed_cells(hidden, seed):
    random, shape, amount = np.random.default_rng(seed), data().datasets["links"].shape, HIDDEN[hidden]
    if amount < 1:
        return random.random(shape) >= amount
    return np.broadcast_to((random.permutation(shape[0]) >= amount)[:, None, None], shape)


def visible(observed):
    """The datasets with the hidden cells removed. Every method starts from these, and sees nothing else."""
    return data().datasets | {"links": np.where(observed, data().datasets["links"], np.nan)}


def judge(scores, observed):
    truth = data().datasets["links"][~observed]
    return roc_auc_score(truth, scores[~observed]), average_precision_score(truth, scores[~observed])


def over_masks(method, hidden, n_masks):
    """Return the AUC and average precision of `method(datasets, seed)` under each mask."""
    masks = [observed_cells(hidden, seed) for seed in range(n_masks)]
    return np.array([judge(method(visible(mask), seed), mask) for seed, mask in enumerate(masks)])


def factorizer(coupled=True, **options):
    def method(datasets, seed):
        datasets = datasets if coupled else {"links": datasets["links"]}
        modes = {name: data().modes.get(name, ("user", f"{name} column")) for name in datasets}
        return CoupledTensorFactorizer(modes=modes, random_state=seed, **options).fit(datasets).predict_links()

    return method


def popularity(datasets, seed=None):
    """Score a (location, activity) by the share of its observed cells that are links."""
    links = datasets["links"]
    return np.broadcast_to(np.nansum(links, 0) / np.maximum((~np.isnan(links)).sum(0), 1), links.shape)


def popularity_by_margins(datasets, seed=None):
    """The same as a product of the location's share and the activity's, which is smoother."""
    links = datasets["links"]
    return np.broadcast_to((np.nansum(links, (0, 2))[:, None] + 0.5) * np.nansum(links, (0, 1)), links.shape)


def where_visited(rule):
    return lambda datasets, seed=None: rule(datasets) * (datasets["visits"] > 0)[:, :, None]


def hides_users(datasets):
    return np.isnan(datasets["links"]).all(axis=(1, 2)).any()


def _features(datasets, known):
    """Describe each cell by the side data, and by the rates of links among the `known` cells."""
    links, visits, features = (
        np.where(known, datasets["links"], 0),
        datasets["visits"][:, :, None],
        datasets["features"],
    )
    columns = [visits, visits.sum(0, keepdims=True), visits.sum(1, keepdims=True), np.arange(links.shape[2])]
    columns += [(visits > 0).sum(0, keepdims=True), (visits > 0).sum(1, keepdims=True), *features.T[:, None, :, None]]
    for axes in [0, 1, 2, (0, 1), (0, 2), (1, 2)]:
        n_links, n_visited = (x.sum(axes, keepdims=True) for x in (links, known & (visits > 0)))
        columns += [np.where(n_visited > 0, n_links / np.maximum(n_visited, 1), np.nan), n_visited]
    return np.stack([np.broadcast_to(column, links.shape) for column in columns], axis=-1)


def boosting(datasets, seed):
    """Gradient boosting. A training cell's features come from other folds, which are cut as the hidden cells are."""
    links, random = datasets["links"], np.random.default_rng([seed, 1])
    observed = ~np.isnan(links)
    fold = np.broadcast_to(
        random.integers(5, size=(len(links), 1, 1) if hides_users(datasets) else links.shape), links.shape
    )
    X = np.concatenate([_features(datasets, observed & (fold != n))[observed & (fold == n)] for n in range(5)])
    y = np.concatenate([links[observed & (fold == n)] for n in range(5)])
    kept = ~np.isnan(X).all(axis=0)
    model = HistGradientBoostingClassifier(
        learning_rate=0.05, l2_regularization=1, early_stopping=False, random_state=seed
    )
    model.fit(X[:, kept], y)
    return model.decision_function(_features(datasets, observed).reshape(links.size, -1)[:, kept]).reshape(links.shape)


BASELINES = {
    "popularity": popularity,
    "popularity, by margins": popularity_by_margins,
    "visited": where_visited(popularity),
    "visited, by margins": where_visited(popularity_by_margins),
    "gradient boosting": boosting,
}


def cell(results, spread=True):
    means, deviations = results.mean(axis=0), results.std(axis=0, ddof=1)
    parts = (f"{m:.3f}" + f" ±{s:.3f}" * spread for m, s in zip(means, deviations, strict=True))
    return " / ".join(parts).replace("0.", ".")
