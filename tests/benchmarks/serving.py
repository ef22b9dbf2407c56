"""One request to a model of 500,000 users and 50,000 items with text ids, at rank 32, with five million links."""

import contextlib
import tracemalloc

import numpy as np
import pandas as pd
import scipy.sparse
import threadpoolctl

from tests.benchmarks.harness import alternating, isolated, median_time, print_table, sweep_time, timed, verdict
from tests.benchmarks.workloads import power_law_links

USERS, ITEMS, RANK, REPEATS = 500_000, 50_000, 32, 101
BATCH = 20_000
MANY_LISTS = f"top ten of {BATCH:,} users"
MODELS = {
    "default": {},
    "as ALS": {
        "model": "seen[user, item] = A[user, r] * B[item, r]",
        "loss": "squared",
        "link_weight": 10,
        "ridge": 10,
    },
}


def _fitted(kind, n_users):
    from sklearn_gctf import LinkPredictor, Table, TensorFactorizer

    links = power_law_links(10 * n_users, n_users, ITEMS)[0]
    labels = {name: pd.Index([f"{name}-{n:06}" for n in range(links[name].max() + 1)]) for name in links}
    table = Table(pd.DataFrame({name: labels[name].take(links[name]) for name in links}), ["user", "item"])
    if kind == "LinkPredictor":
        model = LinkPredictor(effort="quick", random_state=0).fit(table)
        assert model.signals_["signal"].str.contains("through").any()  # a path is in the blend
        return model
    return TensorFactorizer(RANK, init="random", max_iter=3, random_state=0, **MODELS[kind]).fit(table)


def _requests(model):
    from sklearn_gctf import Table, rank_links

    user, items = model.labels_["user"][1234], model.labels_["item"][::2500]
    known, unseen = (pd.DataFrame({"user": [own], "item": items[:1]}) for own in (user, "nobody"))
    new = Table(pd.DataFrame({"user": "newcomer", "item": items}), ["user", "item"])

    def refused():
        with contextlib.suppress(ValueError):
            model.predict_links(cells=unseen)

    return {
        "top ten": lambda: model.top_links(10, per="user", where={"user": [user]}),
        "a known cell": lambda: model.predict_links(cells=known),
        'an unseen id, unknown="average"': lambda: model.predict_links(cells=unseen, unknown="average"),
        "an unseen id, the error": refused,
        "fold in, and top ten": lambda: model.top_links(10, per="user", X=new),
        "`rank_links`, one link": lambda: rank_links(model, known, along="item"),
        "`explain`": lambda: model.explain(known),
    }


def ours(kind, n_users):
    """Return, for each request, the ms of the first call and of a later one, and the MB that a later one takes."""
    found, model = {}, _fitted(kind, n_users)
    for name, request in _requests(model).items():
        first, later = timed(request)[0], median_time(request, REPEATS)
        tracemalloc.start()
        request()
        found[name] = 1e3 * first, 1e3 * later, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    where = {"user": model.labels_["user"][:BATCH]}
    first, later = (timed(model.top_links, 10, per="user", where=where)[0] for _ in range(2))
    return found | {MANY_LISTS: (1e3 * first, 1e3 * later, np.nan)}


def peers():
    from implicit.cpu.als import AlternatingLeastSquares

    random, model = np.random.default_rng(0), AlternatingLeastSquares(RANK, alpha=10, dtype=np.float64)
    model.user_factors, model.item_factors = random.random((USERS, RANK)), random.random((ITEMS, RANK))
    new = scipy.sparse.csr_matrix(1.0 * (np.arange(ITEMS) % 2500 == 0))
    plain = median_time(lambda: np.argpartition(model.item_factors @ model.user_factors[1234], -10)[-10:], REPEATS)
    # It ranks in float32 alone.
    single = AlternatingLeastSquares(RANK, alpha=10)
    single.user_factors, single.item_factors = (np.float32(own) for own in (model.user_factors, model.item_factors))
    times, batch_times = [], []
    seen = scipy.sparse.random(BATCH, ITEMS, 10 / ITEMS, "csr", np.float32, random)
    for n_threads in (1, 2):
        with threadpoolctl.threadpool_limits(n_threads, "blas"):
            times.append(median_time(lambda: single.recommend(0, new, N=10, recalculate_user=True), REPEATS))
            batch_times.append(timed(single.recommend, np.arange(BATCH), seen, N=10)[0])
    return {"top ten": 1e3 * plain, "fold in, and top ten": 1e3 * min(times), MANY_LISTS: 1e3 * min(batch_times)}


def cells():
    from sklearn_gctf import Cells, Table, TensorFactorizer

    table = Table(power_law_links(2 * 10**6, 200_000, ITEMS)[0], ["user", "item"])
    sweep = sweep_time(lambda n: TensorFactorizer(init="random", max_iter=n, tol=0).fit(table), 1, 21)[0]["sweep"]
    return {"sweep": sweep, "cells": median_time(lambda: Cells(table), 3)}


def _limits(theirs, ours):
    known = ours["a known cell"][1]
    return {
        "top ten": 3 * theirs["top ten"],
        MANY_LISTS: 2 * theirs[MANY_LISTS],
        'an unseen id, unknown="average"': 2 * known,
        "an unseen id, the error": 2 * known,
        "fold in, and top ten": 5 * theirs["fold in, and top ten"],
    }


def rows():
    for kind in [*MODELS, "LinkPredictor"]:
        few, many, (theirs,) = isolated(ours, kind, USERS // 10), isolated(ours, kind, USERS), alternating((peers,))
        for name, (first, later, megabytes) in many.items():
            limit = _limits(theirs, many).get(name)
            yield (
                kind,
                name,
                f"{later:.2f}",
                f"{theirs[name]:.2f}" if name in theirs else "",
                f"{limit:.2f}: {verdict(later <= limit)}" if limit else "",
                f"{few[name][1]:.2f}",
                "" if np.isnan(megabytes) else f"{megabytes:.1f}",
                f"{first:.0f}",
            )


def main():
    header = ["model", "request", "ms", "the peer's", "target", "with a tenth of the users", "MB", "ms the first time"]
    print_table(__doc__, header, rows())
    (times,) = alternating((cells,))
    ratio = times["cells"] / times["sweep"]
    print(f"\n`Cells` on two million links: {times['cells']:.2f} s, or {ratio:.0f} sweeps (20: {verdict(ratio < 20)}).")
