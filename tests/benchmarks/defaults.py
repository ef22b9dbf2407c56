"""The evidence for the defaults: change one setting at a time, on every task."""

import functools
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from sklearn_gctf import Cells, CoupledTensorFactorizer, Table, neg_rmse_scorer
from sklearn_gctf.fit import weights
from tests.benchmarks.harness import print_table, timed
from tests.benchmarks.tasks import TASKS, movie_tables

# Upper-case names are the constants behind "auto".
CHANGES = [
    {},
    *({"rank": rank} for rank in (4, 8, 32)),
    *({"prior": prior} for prior in (0, 0.03, 1)),
    *({"AUTO_PRIOR": prior} for prior in (0.02, 0.08)),
    {"weights": 1},
    *({"side_share": share} for share in (0.03, 0.3, 1)),
    {"init": "random"},
    *({"tol": tol} for tol in (1e-3, 1e-4, 1e-6)),
    *({"max_iter": n} for n in (50, 2000)),
]
USELESS = [
    ("none",),
    *((f"{n:,} friendships", n) for n in (100, 700, 5000, 100_000)),
    *((f"{n:,} rows of {n_tags} tags", n, n_tags) for n, n_tags in ((2000, 500), (20_000, 50))),
]
SEEDS = range(100, 105)  # the other benchmarks use seeds from 0


def row(change):
    constants = {"AUTO_PRIOR": weights.AUTO_PRIOR} | {name: value for name, value in change.items() if name.isupper()}
    settings = {name: value for name, value in change.items() if name.islower()}
    with mock.patch.multiple(weights, **constants):
        seeds = {name: SEEDS[:2] if name.startswith(("MovieLens", "Uber")) else SEEDS for name in TASKS}
        runs = [[timed(functools.partial(task, seed, **settings)) for seed in seeds[n]] for n, task in TASKS.items()]
    means = np.array([np.mean(run, axis=0) for run in runs])
    title = ", ".join(f"`{name}={value!r}`" for name, value in change.items()) or "**the defaults**"
    return title, *(f"{score:#.3g}" for score in means[:, 1]), f"{means[:, 0].sum():.0f}"


def with_useless_side_data(title, n_rows=0, n_tags=None):
    """MovieLens' ratings beside random friendships, or random tags of the users."""
    rated, errors = movie_tables(value="rating", unlisted="missing")["rated"], []
    for seed in SEEDS[:2]:
        random = np.random.default_rng(seed)
        pairs = pd.DataFrame(random.choice(rated.frame["userId"].unique(), (n_rows, 2)), columns=["userId", "other"])
        if n_tags:
            side = Table(pairs.assign(other=random.integers(n_tags, size=n_rows)), ["userId", "other"])
        else:
            side = Table(pairs, dict.fromkeys(pairs, "userId"), symmetric=True)
        cells = Cells({"rated": rated, **({"side": side} if n_rows else {})})
        train, test = train_test_split(cells, test_size=0.2, random_state=seed)
        errors.append(
            [-neg_rmse_scorer(CoupledTensorFactorizer(p=p, random_state=seed).fit(train), test) for p in (0, 1)]
        )
    return title, *(f"{error:.3f}" for error in np.mean(errors, axis=0))


def main():
    warnings.simplefilter("ignore")
    for task in TASKS.values():
        task(0, max_iter=1)
    print_table("Held-out scores, one setting changed at a time.", ["setting", *TASKS, "s"], map(row, CHANGES))
    rows = (with_useless_side_data(*side) for side in USELESS)
    print_table("MovieLens, RMSE beside useless side data.", ["side data", "`p=0`", "`p=1`"], rows)
