"""What a user waits for before the first sweep."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.harness import DATA, ROOT, alternating, isolated, median_time, print_table, sweep_time, timed
from tests.benchmarks.workloads import WORKS

_IMPORT = """
import time, sklearn.base, sklearn.metrics, sklearn.model_selection
start = time.perf_counter()
import sklearn_gctf
print(time.perf_counter() - start)
"""


def first_fits(model, ranks):
    """Return how much longer default fits to UCLAF take the first time than the second."""
    from sklearn_gctf import CoupledTensorFactorizer
    from sklearn_gctf.datasets import load_uclaf

    data = load_uclaf(DATA)

    def fit():
        for rank in ranks:
            CoupledTensorFactorizer(rank, model=model, modes=data.modes, max_iter=5).fit(data.cells[:25_000])

    return timed(fit)[0] - timed(fit)[0]


def set_up(name):
    work = WORKS[name]()
    sweep = sweep_time(work.fit, 1, 200 if "UCLAF" in name else 60)[0]["sweep"]
    return {init: median_time(lambda init=init: work.fit(1, init=init), 3) / sweep - 1 for init in ("random", "svd")}


def rows():
    imports = [float(subprocess.check_output([sys.executable, "-c", _IMPORT], cwd=ROOT)) for _ in range(5)]
    yield "`import sklearn_gctf`, after scikit-learn", f"{statistics.median(imports):.2f}", "", 0.5
    for model, ranks in [("cp", [10]), ("tucker", [10]), ("cp", list(range(2, 22, 2)))]:
        with tempfile.TemporaryDirectory() as folder:
            cold, *warm = (isolated(first_fits, model, ranks, SKLEARN_GCTF_CACHE=folder) for _ in range(4))
            n_kernels = len(list(Path(folder).glob("*.py")))
        what = f"UCLAF, coupled {model}, " + ("rank 10" if len(ranks) == 1 else "ten ranks from 2 to 20")
        yield f"{what}: compiling", f"{cold:.1f}", n_kernels, 10 if len(ranks) == 1 else "under ten compiles"
        yield f"{what}: a later process", f"{statistics.median(warm):.2f}", n_kernels, 1 if len(ranks) == 1 else ""


def main():
    print_table("Waiting.", ["for", "s", "kernels", "target"], rows())
    costs = ((name, *(f"{n:.0f}" for n in alternating((set_up, name))[0].values())) for name in WORKS)
    print_table(
        "Checking, sorting and starting, in sweeps. Target: under 20.", ["work", "random start", "SVD start"], costs
    )
