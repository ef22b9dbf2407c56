"""`LinkPredictor` beside the release 8f5c4bb at its normal effort, one task after another, by the wall clock."""

import tempfile

import numpy as np
from scipy.stats import gmean

from tests.benchmarks.board import check_out, fit_task
from tests.benchmarks.harness import MORE_RESERVED, ROOT, isolated, print_table, verdict

RELEASE = "8f5c4bb"
TASKS = (
    "uclaf 80% of cells",
    "gpcr new drugs",
    "pharma new rows",
    "synergy values",
    "davis values",
    "ml100k ratings",
    "cora edges",
    "yeast graph",
    "movielens top lists",
    "ml1m lists",
    "umls facts",
    "codex_s facts",
)


def main():
    ratios = []

    def rows(folder):
        for task in TASKS:
            sides = ("normal", folder), ("normal", str(ROOT)), ("quick", str(ROOT))
            results = [isolated(fit_task, task, *side, True, BENCHMARK_MEMORY_CAP=MORE_RESERVED) for side in sides]
            figures, seconds = np.transpose(results)
            is_an_error = task.endswith(("values", "ratings"))
            ratios.append([*seconds[1:] / seconds[0], (figures[2] / figures[0]) ** (-1 if is_an_error else 1)])
            yield task, *(f"{figure:.4g}" for figure in figures), *(f"{one:.1f}" for one in seconds)

    with tempfile.TemporaryDirectory() as folder:
        check_out(RELEASE, folder)
        print_table(__doc__, ["task", "its figure", "normal", "quick", "its s", "normal", "quick"], rows(folder))
    normal, quick, accuracy = gmean(ratios)
    print(f"\nNormal takes {normal:.2f} of its time (0.5: {verdict(normal <= 0.5)}).")
    print(f"Quick takes {quick:.2f} (0.1: {verdict(quick <= 0.1)}).")
    print(f"Quick has {accuracy:.3f} of its accuracy (0.99: {verdict(accuracy >= 0.99)}).")
