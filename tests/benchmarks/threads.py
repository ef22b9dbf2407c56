"""What a second thread, float32 and a second process give."""

import numpy as np

from tests.benchmarks.harness import DATA, alternating, isolated, print_table, sweep_time, timed
from tests.benchmarks.workloads import UBER_CP, Work, uber


def uber_sweep(n_threads, dtype):
    work = Work(UBER_CP, {"X": uber().astype(np.dtype(dtype))}, 16, 1)
    return sweep_time(lambda n: work.fit(n, n_threads=n_threads), 1, 300)[0]


def search(name, n_jobs):
    """Time a search twice: the first also starts the workers, which import the package and load its kernels."""
    from sklearn.model_selection import GridSearchCV

    from sklearn_gctf import Cells, CoupledTensorFactorizer
    from sklearn_gctf.datasets import load_uclaf

    data = load_uclaf(DATA)
    cells, modes = (data.cells, data.modes) if name == "UCLAF" else (Cells(uber()), None)
    grid = {"rank": [4, 8, 16], "p": [0, 1]}
    estimator = CoupledTensorFactorizer(modes=modes, max_iter=200 if name == "UCLAF" else 30, tol=0, random_state=0)
    searcher = GridSearchCV(estimator, grid, cv=5 if name == "UCLAF" else 2, n_jobs=n_jobs, refit=False)
    return {"first": timed(searcher.fit, cells)[0], "later": timed(searcher.fit, cells)[0]}


def rows():
    calls = (uber_sweep, 1, "float64"), (uber_sweep, 2, "float64"), (uber_sweep, 2, "float32")
    one, two, single = (times["sweep"] * 1e3 for times in alternating(*calls))
    yield "Uber, a sweep: 1 thread, 2 threads", f"{one:.2f} ms, {two:.2f} ms", f"{one / two:.2f}", 1.7
    yield "Uber, a sweep: float64, float32", f"{two:.2f} ms, {single:.2f} ms", f"{two / single:.2f}", ""
    for name in ("UCLAF", "Uber"):
        isolated(search, name, 1)  # so that neither side compiles
        serial, parallel = alternating((search, name, 1), (search, name, 2))
        for which in ("first", "later"):
            a, b = serial[which], parallel[which]
            yield f"{name}, a process's {which} search: `n_jobs` 1, 2", f"{a:.1f} s, {b:.1f} s", f"{a / b:.2f}", 1


def main():
    print_table("Threads, float32 and processes.", ["work", "time", "times faster", "target"], rows())
