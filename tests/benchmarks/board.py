"""Fit and measure the tasks of `scoreboard.py` and `published.py`, with this checkout or an earlier one."""

import importlib
import subprocess
import sys
import tarfile
from io import BytesIO

import numpy as np

from tests.benchmarks.harness import DATA, ROOT, timed


def check_out(commit, folder):
    """Write out the package as it was at a commit."""
    archive = subprocess.run(["git", "archive", commit, "sklearn_gctf"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def fit_task(task, effort, checkout=str(ROOT), is_warm=False):
    """Return the mean figure over a task's splits, and the mean seconds of a fit. It needs a process of its own."""
    sys.path[:0] = checkout, str(DATA.parent)
    package = importlib.import_module("sklearn_gctf")
    assert package.__file__.startswith(checkout)
    tasks = importlib.import_module("scoreboard").TASKS | importlib.import_module("published").TASKS
    results = []
    for split in tasks[task]():
        datasets = split.datasets()
        if is_warm and not results:  # which imports the compiler, and loads most of the kernels
            package.LinkPredictor(effort="quick", random_state=0, **split.task).fit(datasets)
        seconds, model = timed(package.LinkPredictor(effort=effort, random_state=0, **split.task).fit, datasets)
        results.append((split.measure(model), seconds))
    return np.mean(results, axis=0).tolist()
