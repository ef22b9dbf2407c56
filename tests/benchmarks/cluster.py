"""Two one-thread Dask workers beside two local threads, on cells read from Parquet."""

import statistics
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from tests.benchmarks.harness import alternating, forget_peak, peak_megabytes, print_table

SIZES = {"user": 20_000, "item": 5_000, "hour": 168}
N_SWEEPS = 30


def _write(folder, n):
    random = np.random.default_rng(0)
    for part in range(n // 500_000):
        frame = pd.DataFrame({name: random.integers(size, size=500_000) for name, size in SIZES.items()})
        count = 1.0 + random.poisson(1, len(frame))
        frame.assign(count=count, link=1.0 * (count > 2)).to_parquet(Path(folder) / f"{part}.parquet")


def _fit(frame, rank, loss, after_sweep=lambda n: None):
    """Return the mean time between sweeps, once the first five are over; the time of the whole fit; and its loss."""
    from sklearn_gctf import Table, TensorFactorizer
    from sklearn_gctf.solvers import multiplicative, quasi_newton

    module, name = (quasi_newton, "_search") if loss else (multiplicative, "sweep")
    starts, ends, sweep = [], [], getattr(module, name)

    def watched(*arguments):
        result = sweep(*arguments)
        ends.append(time.perf_counter())
        after_sweep(len(ends))
        starts.append(time.perf_counter())
        return result

    options = {"loss": loss} if loss else {"solver": "mu", "prior": 0}
    estimator = TensorFactorizer(rank, init="random", max_iter=N_SWEEPS, tol=0, random_state=0, **options)
    table = Table(frame, list(SIZES), *(("link", "missing", "max") if loss else ("count", "zero", "sum")))
    start = time.perf_counter()
    with mock.patch.object(module, name, watched):
        estimator.fit(table)
    sweeps = np.subtract(ends[5:], starts[4:-1])
    return {"sweep": sweeps.mean(), "fit": time.perf_counter() - start, "loss": estimator.loss_}


def local(folder, rank, loss):
    return _fit(pd.read_parquet(folder), rank, loss)


def distributed(folder, rank, loss):
    import dask.dataframe as dd
    import psutil
    from distributed import Client, LocalCluster

    from sklearn_gctf.data.partitioned import cluster

    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "memory_limit": "1.5GB",
    }
    with LocalCluster(n_workers=2, **options) as workers, Client(workers, direct_to_workers=True) as client:
        seen, rounds = {}, cluster.Rounds()

        def look(n):
            if n in (5, N_SWEEPS):
                memory = sum(client.run(lambda: psutil.Process().memory_info().rss).values()) / 1e6
                n_tasks = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
                seen[n] = memory, n_tasks, psutil.net_io_counters(pernic=True)["lo"].bytes_sent / 1e6

        def round_trip():
            start, zero = time.perf_counter(), cluster.Shared(0)
            rounds.reduce(max, [cluster.task(id, zero.handle) for _ in range(2)], [zero])
            return time.perf_counter() - start

        forget_peak()
        times = _fit(dd.read_parquet(folder), rank, loss, look)
        early, late = seen.values()
        return times | {
            "driver": peak_megabytes(),
            "workers": early[0],
            "workers later": late[0],
            "tasks": early[1],
            "tasks later": late[1],
            "moved": (late[2] - early[2]) / (N_SWEEPS - 5),
            "round trip": statistics.median(round_trip() for _ in range(30)),
        }


def main():
    speed, growth = [], []
    for n, cases in [(10**6, [(16, None)]), (5 * 10**6, [(16, None), (64, None), (16, "logistic")])]:
        with tempfile.TemporaryDirectory() as folder:
            _write(folder, n)
            for rank, loss in cases:
                far, near = alternating((distributed, folder, rank, loss), (local, folder, rank, loss))
                np.testing.assert_allclose(far["loss"], near["loss"], rtol=1e-8)
                sweeps, fits = (
                    f"{far['sweep'] * 1e3:.0f} / {near['sweep'] * 1e3:.0f}",
                    f"{far['fit']:.1f} / {near['fit']:.1f}",
                )
                speed.append(
                    (
                        f"{n:,}",
                        f"{rank}, {loss or 'KL'}",
                        sweeps,
                        f"{far['sweep'] / near['sweep']:.2f}",
                        fits,
                        f"{far['round trip'] * 1e3:.0f}",
                    )
                )
                pairs = (f"{far[key]:.0f}, {far[key + ' later']:.0f}" for key in ("workers", "tasks"))
                growth.append((*speed[-1][:2], f"{far['driver']:.0f}", *pairs, f"{far['moved']:.1f}"))
    header = [
        "rows",
        "rank, loss",
        "ms a sweep",
        "ratio (target: 1.5)",
        f"s a fit of {N_SWEEPS}",
        "ms an empty round trip",
    ]
    print_table("Two workers / two local threads.", header, speed)
    header = [
        "rows",
        "rank, loss",
        "driver's peak MB",
        f"workers' MB at sweeps 5, {N_SWEEPS}",
        "tasks then",
        "MB moved a sweep",
    ]
    print_table("Memory and traffic.", header, growth)
