"""`LinkPredictor()` beside each field's specialist, on the same splits. `BENCHMARK_TASKS=gpcr,cora` picks some."""

import importlib
import os

import numpy as np

from sklearn_gctf import LinkPredictor
from tests.benchmarks.accuracy_tasks import TASKS
from tests.benchmarks.harness import isolated, print_table, timed

SEED = int(os.environ.get("BENCHMARK_SEED", 0))  # the candidates were chosen on seeds from 1


def chosen_tasks():
    words = os.environ.get("BENCHMARK_TASKS", "").lower().split(",")
    return [name for name in TASKS if any(word in name.lower() for word in words)]


def ours(task, effort):
    """Return the mean figure, and the median seconds of a fit."""
    found = []
    for split in TASKS[task][1](SEED):
        seconds, model = timed(LinkPredictor(effort=effort, random_state=0).fit, split.datasets)
        found.append((split.measure(model), seconds))
    figures, seconds = zip(*found, strict=True)
    return f"{np.mean(figures):.3f}", f"{np.median(seconds):.1f}"


def rival(task):
    """Return the same for the setting that is best on the held-out cells, which flatters it."""
    for package in ("implicit.cpu.als", "myfm"):  # so that no import is timed
        importlib.import_module(package)
    found = np.array([split.rival() for split in TASKS[task][1](SEED) if split.rival])
    if not len(found):
        return "", ""
    figures, seconds = found[:, found[:, :, 0].mean(axis=0).argmax()].T
    return f"{figures.mean():.3f}", f"{np.median(seconds):.2g}"


def main():
    rows = (
        (task, TASKS[task][0], *isolated(ours, task, "normal"), *isolated(rival, task), *isolated(ours, task, "quick"))
        for task in chosen_tasks()
    )
    print_table(
        f"LinkPredictor, seed {SEED}.",
        ["task", "figure", "ours", "s a fit", "rival", "s a fit", '"quick"', "s a fit"],
        rows,
    )
