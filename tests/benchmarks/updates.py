"""Fit the retail log, add one day at a time for four weeks, and compare with a fresh fit."""

import contextlib
import ctypes
import gc
import os
import statistics
import tempfile
from pathlib import Path

import pandas as pd

from tests.benchmarks.harness import DATA, MORE_RESERVED, isolated, print_table, timed, verdict

SEED = int(os.environ.get("BENCHMARK_SEED", 0))
N_DAYS, DAY = 28, pd.Timedelta(days=1)
END = pd.Timestamp("2011-11-01") - 30 * SEED * DAY  # of the updates, which the test follows


def _purchases():
    rows = pd.read_csv(DATA / "online_retail.csv.gz", parse_dates=["InvoiceDate"]).dropna(subset="CustomerID")
    rows = rows[(rows["Quantity"] > 0) & rows["StockCode"].str.match(r"\d")]
    columns = {"user": rows["CustomerID"].astype(int), "item": rows["StockCode"], "time": rows["InvoiceDate"]}
    return pd.DataFrame(columns).drop_duplicates()


def _megabytes(model):
    """Return the memory that the process holds, and the size of the saved model."""
    import psutil

    from sklearn_gctf import save_model

    gc.collect()
    with contextlib.suppress(AttributeError):  # glibc keeps freed blocks, which would hide what the model holds
        ctypes.CDLL(None).malloc_trim(0)
    in_memory = psutil.Process().memory_info().rss / 1e6
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, path := Path(folder) / "model.npz")
        return in_memory, path.stat().st_size / 1e6


def measure(repeats):
    from sklearn_gctf import LinkPredictor, Table, evaluate

    log, start = _purchases(), END - N_DAYS * DAY

    def between(first, last):
        return Table(log[log["time"].between(first, last, "left")], ["user", "item"], time="time")

    def fit(last):
        model = LinkPredictor(horizon="28D", repeats=repeats, random_state=SEED)
        return timed(model.fit, between(log["time"].min(), last))

    # Every model is tested on the same rows: those of the users known at the end, and unless repeats count, new links.
    test, past = between(END, END + 28 * DAY).frame, between(log["time"].min(), END).frame
    test = test[test["user"].isin(past["user"])]
    if not repeats:
        test = test[
            ~pd.MultiIndex.from_frame(test[["user", "item"]]).isin(pd.MultiIndex.from_frame(past[["user", "item"]]))
        ]

    def ndcg(model):
        return evaluate(model, test)["value"][0]

    fit_time, model = fit(start)
    stale, times, sizes = ndcg(model), [], []
    for day in pd.date_range(start, periods=N_DAYS):
        rows = between(day, day + DAY)
        seconds, _ = timed(model.partial_fit, rows)
        times += [seconds] * bool(len(rows.frame))  # a day when the shop was shut takes no time
        sizes.append((*_megabytes(model), int((log["time"] < day + DAY).sum())))
    updated, (fresh_time, fresh) = ndcg(model), fit(END)
    return {"fits": [fit_time, fresh_time], "times": times, "ndcg": [stale, updated, ndcg(fresh)], "sizes": sizes}


def main():
    speed, growth = [], []
    for name, repeats in [("first purchases", False), ("all purchases", True)]:
        result = isolated(measure, repeats, BENCHMARK_MEMORY_CAP=MORE_RESERVED)
        fit_time, times, (stale, updated, fresh) = min(result["fits"]), result["times"], result["ndcg"]
        typical, share = statistics.median(times), updated / fresh
        speed.append(
            (
                name,
                f"{fit_time:.1f}",
                f"{typical:.1f}, {max(times):.1f}",
                f"{typical / fit_time:.3f} ({verdict(typical <= fit_time / 10)}), {max(times) / fit_time:.3f}",
                f"{stale:.4f}, {updated:.4f}, {fresh:.4f}",
                f"{share:.1%} ({verdict(share >= 0.95)})",
            )
        )
        growth.append((name, *(", ".join(f"{result['sizes'][day][n]:,.0f}" for day in (0, 13, 27)) for n in (2, 0, 1))))
    header = [
        "",
        "s a fit",
        "s an update: median, most",
        "of a fit (0.1)",
        "NDCG@10: stale, updated, fresh",
        "of fresh",
    ]
    print_table("The faster of the two fits counts.", header, speed)
    print_table("After 1, 14 and 28 updates.", ["", "rows", "MB in memory", "MB saved"], growth)
