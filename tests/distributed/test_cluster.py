import os
import signal
import time

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from sklearn_gctf import CoupledTensorFactorizer
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.signals.base import EFFORTS
from tests.cases import as_frame
from tests.distributed.frames import assert_same_as_local, assert_same_fit, fit, partitioned, tables
from tests.logs import purchases, timed
from tests.selection.planted import quick

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(memory_limit="1.5GB", **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def n_tasks(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.parametrize("model", ["cp", pytest.param("tucker", marks=pytest.mark.long)])
def test_a_cluster_gives_the_local_factors(client, data, model, p):
    assert_same_fit(fit(tables(data, partitioned), model=model, p=p), fit(tables(data, pd.DataFrame), model=model, p=p))


def test_a_cluster_gives_the_local_logistic_fit(client, data):
    assert_same_fit(*(fit(tables(data, wrap), loss="logistic", rank=2) for wrap in (partitioned, pd.DataFrame)))


def test_a_quasi_newton_step_is_one_round_trip_for_all_the_factors(client, data, monkeypatch):
    trips, reduce = [], cluster.Rounds.reduce
    monkeypatch.setattr(cluster.Rounds, "reduce", lambda *a: trips.append(1) or reduce(*a))
    fit(
        tables(data, partitioned),
        loss="logistic",
        rank=2,
        init=fit(tables(data, pd.DataFrame), loss="logistic", rank=2).factors_,
        max_iter=16,
    )
    assert 16 + 6 <= len(trips) < 2 * 16  # beyond the steps: the start, five curvatures, and any step that is cut back


def test_chunked_arrays_and_lazy_scores_on_a_cluster(client, data):
    chunked = data.datasets | {"visits": da.from_array(data.datasets["visits"], chunks=7)}
    fitted = fit(chunked, modes=data.modes, solver="vb")
    assert_same_fit(fitted, fit(data.datasets, modes=data.modes, solver="vb"))
    frame = as_frame(data.datasets["links"], data.modes["links"])
    np.testing.assert_allclose(
        fitted.predict_links(cells=partitioned(frame)).compute(), fitted.predict_links(cells=frame)
    )


def test_the_graph_does_not_grow_and_is_released(client, data, monkeypatch):
    counts, reduce = [], cluster.Rounds.reduce
    monkeypatch.setattr(cluster.Rounds, "reduce", lambda *a: counts.append(n_tasks(client)) or reduce(*a))
    fit(tables(data, partitioned), max_iter=25)
    assert max(counts[-20:]) <= max(counts[10:30]) + 6
    deadline = time.monotonic() + 20
    while n_tasks(client) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert n_tasks(client) == 0


def test_a_search_spreads_over_the_cluster(client, data):
    search = GridSearchCV(
        CoupledTensorFactorizer(modes=data.modes, max_iter=10, random_state=0), {"rank": [2, 3]}, cv=2
    )
    expected = search.fit(data.cells).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        search.set_params(
            n_jobs=-1, scoring={"auc": lambda e, X: e.score(X), "pid": lambda e, X: os.getpid()}, refit=False
        )
        results = search.fit(data.cells).cv_results_
    np.testing.assert_array_equal(results["mean_test_auc"], expected)
    assert set(results["split0_test_pid"]) <= set(client.run(os.getpid).values())


def with_a_worker_killed(client, monkeypatch, function):
    """Call a function, and kill a worker that holds a piece at its tenth round of sums."""
    pids, calls, reduce = client.run(os.getpid), [], cluster.Rounds.reduce

    def kill_once(*arguments):
        calls.append(None)
        if len(calls) == 10:
            holder = next(workers[0] for key, workers in client.who_has().items() if "_Part" in str(key) and workers)
            os.kill(pids[holder], getattr(signal, "SIGKILL", signal.SIGTERM))
        return reduce(*arguments)

    monkeypatch.setattr(cluster.Rounds, "reduce", kill_once)
    result = function()
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != set(pids.values())
    return result


@pytest.mark.long
def test_a_worker_killed_in_mid_fit_changes_nothing(client, data, monkeypatch):
    fitted = with_a_worker_killed(client, monkeypatch, lambda: fit(tables(data, partitioned), max_iter=8))
    assert_same_fit(fitted, fit(tables(data, pd.DataFrame), max_iter=8))


@pytest.mark.long
def test_a_link_predictor_loses_a_worker_and_gives_the_local_fit_of_its_plan(client, monkeypatch, tmp_path):
    log = purchases(n_users=400)
    log.to_parquet(tmp_path / "log.parquet", row_group_size=1000)
    frame = dd.read_parquet(tmp_path / "log.parquet", split_row_groups=True)
    monkeypatch.setitem(EFFORTS, "quick", EFFORTS["quick"]._replace(most_links=2000))
    model = with_a_worker_killed(client, monkeypatch, lambda: quick().fit(timed(frame)))
    assert model.state_.plan.evidence.is_sampled
    assert_same_as_local(model, timed(log))
    assert model.top_links(per="user", where={"user": [1, 2]}, known=frame).merge(log).empty
