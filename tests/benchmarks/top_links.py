"""Ten unseen items for each of 20,000 users among 20,000 items, at rank 32, in float32."""

import numpy as np
import scipy.sparse
import threadpoolctl

from tests.benchmarks.harness import alternating, forget_peak, median_time, peak_megabytes, print_table

N, RANK = 20_000, 32


def _model():
    random = np.random.default_rng(0)
    seen = scipy.sparse.csr_matrix((np.ones(50 * N, np.float32), tuple(random.integers(N, size=(2, 50 * N)))), (N, N))
    return seen, *random.gamma(0.5, size=(2, N, RANK)).astype(np.float32)


def _measure(recommend):
    recommend()
    forget_peak()
    before = peak_megabytes()
    seconds = median_time(recommend, 3)
    return {
        "seconds": seconds,
        "added": peak_megabytes() - before,
        "peak": peak_megabytes(),
        "sum": float(recommend().sum(dtype=float)),
    }


def ours():
    from sklearn_gctf import TensorFactorizer

    seen, users, items = _model()
    fitted = TensorFactorizer(RANK, modes=("user", "item"), init={"user": users, "item": items}, max_iter=0).fit(seen)
    return _measure(lambda: fitted.top_links(10, per="user")["score"].to_numpy())


def theirs(blas_threads):
    from implicit.cpu.als import AlternatingLeastSquares

    model = AlternatingLeastSquares(RANK)
    seen, model.user_factors, model.item_factors = _model()
    with threadpoolctl.threadpool_limits(blas_threads, "blas"):
        return _measure(lambda: model.recommend(np.arange(N), seen, N=10)[1])


CALLS = {
    "`top_links`": (ours,),
    "`implicit`'s `recommend`, one BLAS thread": (theirs, 1),
    "`implicit`'s `recommend`, two": (theirs, 2),
}


def main():
    # Without this, glibc keeps the warm-up's freed blocks, which would hide the peak.
    sized = alternating(*CALLS.values(), rounds=1, MALLOC_TRIM_THRESHOLD_="0", MALLOC_MMAP_THRESHOLD_="65536")
    results = alternating(*CALLS.values())
    np.testing.assert_allclose(results[0]["sum"], results[1]["sum"], rtol=1e-6)
    rows = [
        (name, f"{r['seconds']:.2f}", f"{memory['added']:.0f}", f"{r['peak']:.0f}")
        for name, r, memory in zip(CALLS, results, sized, strict=True)
    ]
    print_table(__doc__, ["method", "s", "MB that the call adds", "MB of the whole process"], rows)
