"""`LinkPredictor(effort="quick")` on links in Parquet files: on two one-thread Dask workers, and in memory."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.harness import forget_peak, isolated, peak_megabytes, print_table, timed
from tests.benchmarks.workloads import power_law_links

N_USERS, N_ITEMS, N_JUDGED = 50_000, 10_000, 2000  # the same for any number of links, and so are the factors


def write(folder, n_links):
    links = power_law_links(n_links, N_USERS, N_ITEMS)[0]
    test = links[links.duplicated("user")].sample(2 * N_JUDGED, random_state=0).drop_duplicates("user")[:N_JUDGED]
    test.to_parquet(Path(folder) / "test.parquet")
    train = links.drop(test.index)
    (Path(folder) / "train").mkdir()
    for start in range(0, len(train), 500_000):
        train[start : start + 500_000].to_parquet(Path(folder) / "train" / f"{start}.parquet", index=False)


def _fit_and_rank(folder, read):
    from sklearn_gctf import LinkPredictor, Table

    test, model = pd.read_parquet(Path(folder) / "test.parquet"), LinkPredictor(effort="quick", random_state=0)
    forget_peak()
    frame = read(Path(folder) / "train")
    seconds, _ = timed(model.fit, Table(frame, ["user", "item"]))
    request = {
        "per": "user",
        "where": {"user": test["user"]},
        "known": () if isinstance(frame, pd.DataFrame) else frame,
    }
    of_lists, lists = timed(model.top_links, 10, **request)
    return {"fit": seconds, "lists": of_lists, "peak": peak_megabytes(), "recall": len(lists.merge(test)) / len(test)}


def local(folder):
    return _fit_and_rank(folder, pd.read_parquet)


def distributed(folder):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with LocalCluster(n_workers=2, **options) as workers, Client(workers, direct_to_workers=True) as client:
        return _fit_and_rank(folder, dd.read_parquet) | {"workers": np.max([*client.run(peak_megabytes).values()])}


def main():
    rows = []
    for n_links in (10**6, 4 * 10**6):
        with tempfile.TemporaryDirectory() as folder:
            isolated(write, folder, n_links)
            for where, measure in [("cluster", distributed), ("memory", local)]:
                result = isolated(measure, folder)
                of_worker = f"{result['workers']:,.0f}" if "workers" in result else ""
                figures = f"{result['fit']:.0f}", f"{result['peak']:,.0f}", of_worker, f"{result['lists']:.1f}"
                rows.append((f"{n_links:,}", where, *figures, f"{result['recall']:.3f}"))
    header = ["links", "", "s a fit", "driver's peak MB", "a worker's", f"s for {N_JUDGED:,} lists", "recall@10"]
    print_table(__doc__, header, rows)
