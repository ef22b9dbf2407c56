"""Users and items with hidden tastes, and side tables of each role that tell of them."""

import functools
from types import SimpleNamespace

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from sklearn_gctf import Attributes, LinkPredictor, Similarity, Table

N_USERS, N_ITEMS, N_FITTED_USERS, N_FITTED_ITEMS = 120, 60, 90, 45


def quick(**options):
    return LinkPredictor(**{"effort": "quick", "random_state": 0} | options)


def long(frame, value="value"):
    return frame.stack().rename(value).reset_index()


@functools.cache
def world(seed=0):
    random = np.random.default_rng(seed)
    users = pd.Index([f"u{n:03}" for n in range(N_USERS)], name="user")
    items = pd.Index([f"i{n:02}" for n in range(N_ITEMS)], name="item")
    groups = random.integers(4, size=N_USERS)
    tastes, traits = 1.5 * np.eye(4)[groups] + random.normal(0, 0.2, (N_USERS, 4)), random.normal(size=(N_ITEMS, 4))
    odds = pd.DataFrame(2 * tastes @ (traits - traits.mean(axis=1, keepdims=True)).T - 2, users, items)
    same = groups[:, None] == groups
    return SimpleNamespace(
        users=users,
        items=items,
        odds=odds,
        links=(odds > random.logistic(size=odds.shape)).astype(float),
        ratings=(3.5 + 0.4 * (odds + 2) + random.normal(0, 0.5, odds.shape)).round().clip(1, 5),
        tastes=pd.DataFrame(tastes, users, ["north", "east", "south", "west"]),
        traits=pd.DataFrame(traits, items),
        tags=pd.DataFrame(
            random.random((N_USERS, 24)) < np.where(np.arange(24) % 4 == groups[:, None], 0.6, 0.03),
            users,
            pd.Index([f"tag {n}" for n in range(24)], name="tag"),
        ),
        friends=pd.DataFrame(np.triu(random.random(same.shape) < np.where(same, 0.3, 0.005), 1), users, users),
    )


def listed(flags, names):
    rows, columns = np.nonzero(flags.to_numpy())
    return pd.DataFrame({names[0]: flags.index[rows], names[1]: flags.columns[columns]})


def about_users(role, users=slice(None), fitted=slice(None), seed=0):
    """Return a side dataset about some users, who are compared with the `fitted` ones."""
    w = world(seed)
    if role == "attributes":
        return Attributes(w.tastes[users], "user")
    if role == "numbers":
        return w.tastes[users].rename_axis(columns="direction")
    if role == "tags":
        return Table(listed(w.tags[users], ["user", "tag"]), ["user", "tag"])
    if role == "graph":
        edges = (w.friends | w.friends.T).iloc[users, fitted]
        return Table(listed(edges, "ab"), {"a": "user", "b": "user"}, symmetric=True)
    alike = pd.DataFrame(np.exp(np.corrcoef(w.tastes) - 1) ** 2, w.users, w.users).iloc[users, fitted]
    return Similarity(alike, "user") if role == "similarity" else alike


ROLES = ["attributes", "numbers", "tags", "graph", "similarity", "square table"]


def hidden_cells(frame, share=0.3, seed=0):
    return np.random.default_rng(seed).random(frame.shape) < share


def auc(truth, scores):
    return roc_auc_score(np.ravel(truth), np.ravel(scores))


def figure(model, entities, name, metric="AUC"):
    (row,) = model.summary_.query("entities == @entities and model == @name and metric == @metric").itertuples()
    return row
