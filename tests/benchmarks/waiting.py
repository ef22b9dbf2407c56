"""What a user waits for before the first sweep."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.accuracy_tasks import drugs
from tests.benchmarks.harness import (
    ROOT,
    alternating,
    isolated,
    median_time,
    print_table,
    sweep_time,
    timed,
    verdict,
)
from tests.benchmarks.workloads import WORKS

_IMPORT = """
import time, sklearn.base, sklearn.metrics, sklearn.model_selection
start = time.perf_counter()
import sklearn_gctf
print(time.perf_counter() - start)
"""


FIRST = {
    "CP": {},
    "Tucker, Euclidean": {"model": "tucker", "p": 0},
    "variational Bayes": {"solver": "vb"},
    "logistic": {"loss": "logistic"},
    "squared, signed": {"loss": "squared"},
}


def first_fit(name):
    """Return the seconds of a process's first fit, and of its second."""
    from sklearn_gctf import CoupledTensorFactorizer, LinkPredictor
    from sklearn_gctf.datasets import make_coupled_links

    if name in FIRST:
        data = make_coupled_links((40, 25, 5), density=0.1)
        estimator, cells = CoupledTensorFactorizer(modes=data.modes, random_state=0, **FIRST[name]), data.cells[:4000]
    else:
        estimator, cells = LinkPredictor(random_state=0), next(drugs("gpcr", "pairs", 0)).datasets
    return [timed(estimator.fit, cells)[0] for _ in range(2)]


def set_up(name):
    work = WORKS[name]()
    sweep = sweep_time(work.fit, 1, 200 if "UCLAF" in name else 60)[0]["sweep"]
    return {init: median_time(lambda init=init: work.fit(1, init=init), 3) / sweep - 1 for init in ("random", "svd")}


def rows():
    for name in [*FIRST, "`LinkPredictor` on GPCR"]:
        with tempfile.TemporaryDirectory() as folder:
            (cold, _), (warm, again) = (isolated(first_fit, name, SKLEARN_GCTF_CACHE=folder) for _ in range(2))
            n_kernels, target = len(list(Path(folder).glob("*.py"))), 2 if name in FIRST else 20
        yield name, f"{cold:.2f} ({target}: {verdict(cold <= target)})", n_kernels, f"{warm:.2f}", f"{again:.2f}"


def main():
    imports = [float(subprocess.check_output([sys.executable, "-c", _IMPORT], cwd=ROOT)) for _ in range(5)]
    print(f"\n`import sklearn_gctf` takes {statistics.median(imports):.2f} s after scikit-learn. Target: 0.5.")
    header = ["fit", "s with an empty cache (target)", "kernels", "s in a later process", "s the second time"]
    print_table("The first fit: coupled models of 4,000 cells, and one `LinkPredictor`.", header, rows())
    costs = ((name, *(f"{n:.0f}" for n in alternating((set_up, name))[0].values())) for name in WORKS)
    print_table(
        "Checking, sorting and starting, in sweeps. Target: under 20.", ["work", "random start", "SVD start"], costs
    )
