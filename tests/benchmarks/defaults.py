"""The evidence for the defaults: change one setting at a time, on every task."""

import functools
import warnings
from unittest import mock

import numpy as np

from sklearn_gctf.solvers import balance
from tests.benchmarks.harness import print_table, timed
from tests.benchmarks.tasks import TASKS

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
SEEDS = range(100, 105)  # the other benchmarks use seeds from 0


def row(change):
    constants = {"AUTO_PRIOR": balance.AUTO_PRIOR} | {name: value for name, value in change.items() if name.isupper()}
    settings = {name: value for name, value in change.items() if name.islower()}
    with mock.patch.multiple(balance, **constants):
        seeds = {name: SEEDS[:2] if name.startswith(("MovieLens", "Uber")) else SEEDS for name in TASKS}
        runs = [[timed(functools.partial(task, seed, **settings)) for seed in seeds[n]] for n, task in TASKS.items()]
    means = np.array([np.mean(run, axis=0) for run in runs])
    title = ", ".join(f"`{name}={value!r}`" for name, value in change.items()) or "**the defaults**"
    return title, *(f"{score:#.3g}" for score in means[:, 1]), f"{means[:, 0].sum():.0f}"


def main():
    warnings.simplefilter("ignore")
    for task in TASKS.values():
        task(0, max_iter=1)
    print_table("Held-out scores, one setting changed at a time.", ["setting", *TASKS, "s"], map(row, CHANGES))
