"""The time from data in memory to a good answer, beside the peer that sets its standard."""

import functools
import os

import numpy as np
import scipy.sparse
import threadpoolctl
from sklearn.metrics import ndcg_score, root_mean_squared_error
from sklearn.preprocessing import normalize

from tests.benchmarks import rivals
from tests.benchmarks.accuracy_tasks import MovieLens, ratings
from tests.benchmarks.harness import alternating, isolated, print_table, race_row, timed
from tests.benchmarks.workloads import CP

SEED = int(os.environ.get("BENCHMARK_SEED", 0))  # our settings were chosen on seed 1

LISTS = {"rank": 128, "model": "seen[u, i] = A[u, r] * B[i, r]", "link_weight": 5, "ridge": 35}
RATINGS = {
    "rank": 14,
    "model": """ratings[u, i] = (A[u, r] + rated[u, j] * Y[j, r]) * (B[i, r] + raters[i, v] * Z[v, r]
        + genres[i, g] * W[g, r]) + a[u] + b[i] + raters[i, v] * z[v] + genres[i, g] * w[g] + c[]""".replace("\n", ""),
    "ridge": {"A": 18, "B": 18, "Y": 24, "Z": 24, "W": 24, "a": 4, "b": 4, "z": 10, "w": 10},
}


def _signed(settings, data, n_sweeps, **options):
    from sklearn_gctf import CoupledTensorFactorizer

    estimator = CoupledTensorFactorizer(loss="squared", max_iter=n_sweeps, tol=0, random_state=0, **settings)
    return estimator.fit(data, **options)


def _soonest(fit, figure, is_good, counts):
    """Time the fit with the fewest sweeps whose figure is good enough, or else that with the most."""
    n_sweeps = next((n for n in counts if is_good(figure(fit(n)))), counts[-1])
    seconds, model = timed(fit, n_sweeps)
    return {"seconds": seconds, "sweeps": n_sweeps, "figure": figure(model)}


def _lists():
    data = MovieLens()
    seen, wanted = (data.matrix(rows).astype(np.float32) for rows in data.split(SEED))
    judged, is_seen = (wanted.getnnz(axis=1) > 0) & (seen.getnnz(axis=1) > 0), seen.toarray() > 0
    return seen, lambda scores: ndcg_score(
        wanted[judged].toarray(), np.where(is_seen, -1e9, scores)[judged], k=10, ignore_ties=True
    )


def als(ridge, goal=None):
    """Run the 15 iterations that are its default or, given their figure, as few as reach it."""
    from implicit.cpu.als import AlternatingLeastSquares

    seen, ndcg = _lists()

    def fit(n):
        model = AlternatingLeastSquares(factors=256, regularization=ridge, alpha=10, iterations=n, random_state=0)
        model.fit(seen, show_progress=False)
        return model

    with threadpoolctl.threadpool_limits(1, "blas"):  # as it advises
        counts = range(1, 16) if goal else [15]
        return _soonest(fit, lambda m: ndcg(m.user_factors @ m.item_factors.T), lambda own: own >= (goal or 0), counts)


def our_lists(goal):
    seen, ndcg = _lists()
    fit = functools.partial(_signed, LISTS, {"seen": seen})
    return _soonest(fit, lambda model: ndcg(model.predict_links()), lambda own: own >= goal, range(1, 16))


def myfm():
    data = MovieLens()
    train, test = data.split(SEED)
    seconds, scores = timed(next, rivals.factorisation_machine(data, train, test))
    return {"seconds": seconds, "sweeps": 200, "figure": root_mean_squared_error(test["rating"], scores)}


def our_ratings(goal):
    data = MovieLens()
    train, test = data.split(SEED)

    def fit(n):
        rated, values = data.matrix(train), scipy.sparse.coo_array((train["rating"], data.at(train)))
        known = {"rated": normalize(rated), "raters": normalize(rated.T), "genres": normalize(data.tags[0])}
        values.resize(rated.shape)
        return _signed(RATINGS, {"ratings": values, **known}, n, masks={"ratings": "stored"})

    def rmse(model):
        return root_mean_squared_error(test["rating"], model.predict_links(cells=np.column_stack(data.at(test))))

    return _soonest(fit, rmse, lambda own: own <= goal, range(1, 31))


def predictor():
    from sklearn_gctf import LinkPredictor

    (split,) = ratings(SEED)
    seconds, model = timed(LinkPredictor(random_state=0).fit, split.datasets)
    return {"seconds": seconds, "sweeps": 0, "figure": split.measure(model)}


def _cube(has_gaps):
    """A signed 200^3 tensor of rank 16 with 10% noise, which cells are observed, and one start for both sides."""
    random = np.random.default_rng(0)
    truth, start = random.standard_normal((2, 3, 200, 16))
    x = np.einsum("ir,jr,kr->ijk", *truth, optimize=True) / 4 + 0.1 * random.standard_normal((200,) * 3)
    observed = random.random(x.shape, np.float32) < 0.1 if has_gaps else np.broadcast_to(True, x.shape)

    def loss(factors):
        return float(np.sum((x - np.einsum("ir,jr,kr->ijk", *factors, optimize=True))[observed] ** 2) / 2)

    return x * observed, observed, start / 2, loss


def parafac(has_gaps, n_sweeps):
    import tensorly.decomposition

    x, observed, start, loss = _cube(has_gaps)

    def fit(n):
        init, mask = tensorly.cp_tensor.CPTensor((None, list(start.copy()))), observed * 1.0 if has_gaps else None
        return tensorly.decomposition.parafac(x, 16, n, init=init, tol=0, mask=mask)

    fit(1)
    seconds, (weights, (first, *others)) = timed(fit, n_sweeps)
    return {"seconds": seconds, "sweeps": n_sweeps, "figure": loss([first * weights, *others])}


def our_cp(has_gaps, goal):
    x, observed, start, loss = _cube(has_gaps)
    settings = {"rank": 16, "model": CP, "ridge": 0, "init": dict(zip("ABC", start, strict=True))}
    fit = functools.partial(_signed, settings, np.where(observed, x, np.nan))
    goal *= 1 + 1e-6  # where both have converged, rounding decides
    reached = np.flatnonzero(np.array(fit(60).loss_curve_) <= goal)
    counts = [int(reached[0]) + 1 if len(reached) else 60]
    return _soonest(fit, lambda model: loss(model.factors_.values()), lambda own: own <= goal, counts)


def _row(work, peer, ours, theirs, target, is_good):
    figures = f"{ours['figure']:.6g} / {theirs['figure']:.6g}" + ("" if is_good else " (MISSED)")
    sweeps = f"{ours['sweeps'] or ''} / {theirs['sweeps']}"
    return work, peer, figures, sweeps, *race_row(ours["seconds"], theirs["seconds"], target)


def rows():
    goal, ridge = max((isolated(als, ridge)["figure"], ridge) for ridge in (30, 70))
    ours, *theirs = alternating((our_lists, goal), (als, ridge), (als, ridge, goal))
    for peer, own in zip(["`implicit` ALS, rank 256", "the same, stopped as early"], theirs, strict=True):
        yield _row("MovieLens top lists: NDCG@10", peer, ours, own, 1.5, ours["figure"] >= goal)
    theirs, whole = alternating((myfm,), (predictor,))
    (one,) = alternating((our_ratings, goal := theirs["figure"] + 0.01))
    yield _row("MovieLens ratings, one fit: RMSE", "myFM", one, theirs, 10, one["figure"] <= goal)
    yield _row("the whole of `LinkPredictor.fit`", "myFM", whole, theirs, 1, whole["figure"] <= goal)
    for has_gaps, n_sweeps, target in (False, 20, 2), (True, 20, 30):
        goal = isolated(parafac, has_gaps, n_sweeps)["figure"]
        while isolated(parafac, has_gaps, n_sweeps - 1)["figure"] <= goal * (1 + 1e-6):  # it may have converged
            n_sweeps -= 1
        ours, theirs = alternating((our_cp, has_gaps, goal), (parafac, has_gaps, n_sweeps))
        work = f"signed CP, 200^3{', 90% missing' * has_gaps}: loss"
        yield _row(work, "TensorLy `parafac`", ours, theirs, target, ours["figure"] <= goal * (1 + 1e-6))


def main():
    header = ["work", "peer", "figure", "sweeps", "s", "times faster (target)"]
    print_table("Time to a good answer: ours / the peer's.", header, rows())
