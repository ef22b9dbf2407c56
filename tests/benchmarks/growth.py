"""Time and memory against the non-zeros and the size of the box."""

import numpy as np
import scipy.sparse

from tests.benchmarks.harness import alternating, forget_peak, peak_megabytes, print_table, sweep_time
from tests.benchmarks.workloads import CP, Work

RANK = 16
CASES = [(300_000, 2000), (3_000_000, 2000), (3_000_000, 20_000)]


def _work(n, side):
    cells = np.random.default_rng(0).integers(side, size=(3, n), dtype=np.int32)
    return Work(CP, {"X": scipy.sparse.coo_array((np.ones(n), tuple(cells)), (side,) * 3)}, RANK, 1)


def measure(n, side):
    _work(300_000, 2000).fit(1, init="svd")
    work = _work(n, side)
    forget_peak()
    before = peak_megabytes()
    times = sweep_time(lambda n_sweeps: work.fit(n_sweeps, init="svd"), 1, 50)[0]
    return {**times, "peak": times["peak"] - before}


def main():
    # Without this, glibc keeps freed blocks, and the warm-up's would hide the small case's.
    results = alternating(*((measure, *case) for case in CASES), MALLOC_MMAP_THRESHOLD_="65536")
    rows = [
        (
            f"{n:,}",
            f"{side:,}^3",
            f"{r['sweep'] * 1e3:.1f}",
            f"{r['fit']:.2f}",
            f"{r['peak']:.0f}",
            f"{r['peak'] * 1e6 / n:.0f}",
        )
        for (n, side), r in zip(CASES, results, strict=True)
    ]
    header = ["non-zeros", "box", "ms a sweep", "s a fit of 50", "peak MB beyond the input", "bytes a non-zero"]
    print_table(f"Growth: uniformly random cells, CP, KL, rank {RANK}. Memory includes the factors.", header, rows)
    growth = ", ".join(f"{key} {results[1][key] / results[0][key]:.1f}" for key in results[0])
    print(f"\nTen times the non-zeros multiply: {growth}. Target: at most 13, and under 100 bytes a non-zero.")
