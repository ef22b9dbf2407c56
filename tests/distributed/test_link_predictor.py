"""`LinkPredictor` on a distributed target, under Dask's local scheduler."""

import functools

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Table, evaluate, load_model, rank_links, save_model
from sklearn_gctf.data.boxes.weights import weights_at
from sklearn_gctf.data.gathering import fetch
from sklearn_gctf.data.read.datasets import read_dataset
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.problem import task
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.results.ranking import on_cluster
from sklearn_gctf.signals.base import EFFORTS
from tests.cli.shop import run
from tests.distributed.frames import assert_same_as_local, partitioned
from tests.logs import DAY, purchases, timed
from tests.selection.planted import auc, quick, world
from tests.selection.test_large import tables
from tests.signals.scenes import scene

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:.*(too few links|Nothing beat)")]


@pytest.fixture(autouse=True)
def _without_threads():
    with dask.config.set(scheduler="synchronous"):
        yield


@functools.cache
def fitted(kind):
    return quick().fit(tables(kind, partitioned))


@pytest.mark.parametrize("kind", ["links", "counts", "ratings"])
def test_it_is_the_local_fit_of_its_plan_and_a_whole_predictor(kind, tmp_path):
    model, rows = fitted(kind), tables(kind)["target"].frame
    local = assert_same_as_local(model, tables(kind))
    assert model.task_ == str(read_problem(Given(tables(kind))).task)
    assert set(model.gains_["dataset"]) == {"tags", "traits"} and model.summary_["value"].notna().all()
    if kind == "links":  # it is calibrated
        assert model.predict_links().mean() == pytest.approx(world().links.to_numpy().mean(), abs=0.12)

    save_model(model, tmp_path / "model")
    loaded, new = (
        load_model(tmp_path / "model"),
        {"traits": Attributes(world().traits[:2].rename(index=str.upper), "item")},
    )
    np.testing.assert_array_equal(loaded.predict_links(new, mode="item"), model.predict_links(new, mode="item"))
    np.testing.assert_allclose(
        *(one.embeddings("item") @ one.embeddings("item").T for one in (loaded, local)), atol=0.05
    )
    if kind != "links":
        np.testing.assert_allclose(
            loaded.predict_interval(rows), local.predict_interval(rows), atol=1 if kind == "counts" else 0.05
        )
    assert len(loaded.explain(rows[:1])) > 1
    loaded.report(tmp_path / "report.html")
    assert "The data stayed on a cluster" in (tmp_path / "report.html").read_text("utf-8")
    assert all(array.shape[-1:] != (len(rows),) for array in np.load(tmp_path / "model").values())


@pytest.mark.long
@pytest.mark.parametrize("name", ["undirected", "directed", "facts", "outings", "log", "sequences", "growing"])
def test_each_kind_of_target_is_the_local_fit_of_its_plan(name):
    datasets = scene(name)
    target = datasets["X"].over(partitioned(datasets["X"].frame))
    target.symmetric = name in ("undirected", "growing")  # which is not looked for in distributed cells
    model = quick().fit(datasets | {"X": target})
    local = assert_same_as_local(model, datasets)
    assert model.state_.schema.timelines == local.state_.schema.timelines


def test_it_chooses_on_a_sample_and_serves_everyone(monkeypatch):
    monkeypatch.setitem(EFFORTS, "quick", EFFORTS["quick"]._replace(most_links=3000))
    links = world().links.to_numpy()
    problem = read_problem(Given(da.from_array(links, chunks=(50, 25))), most_links=3000)
    assert 50 <= problem.sample.target.shape[0] < 90
    model = quick().fit(da.from_array(links, chunks=(50, 25)))
    assert model.state_.plan.evidence.is_sampled and auc(links, model.predict_links()) > 0.9


def test_the_sample_has_all_that_is_known_of_its_entities():
    rows = purchases(20, 9).assign(
        x=lambda rows: np.where(rows.index % 7, 1.0, np.nan), w=lambda rows: 1 + rows["item"] % 2
    )
    table, kept = timed(rows, value="x", unlisted="zero", weight="w"), np.array([0, 3, 19])
    whole, sample = read_dataset("X", table), fetch(read_dataset("X", table.over(partitioned(rows))), [kept, None])
    expected = np.where(np.isin(np.arange(20), kept)[:, None], whole.local.to_dense().values, np.nan)
    np.testing.assert_array_equal(sample.local.to_dense().values, expected)
    events = whole.events.take(np.isin(whole.events.cells[0], kept))
    np.testing.assert_array_equal(sample.events.times, events.times)
    np.testing.assert_array_equal(*(weights_at(one.weights, events.cells) for one in (sample, whole)))


@pytest.mark.parametrize("rare", [0.5, 7, -1])
def test_one_rare_value_decides_the_task_as_it_does_in_memory(rare, monkeypatch):
    monkeypatch.setattr(task, "_MOST_FETCHED", 20)
    rows = tables("links")["target"].frame.copy()
    rows.iloc[501, -1] = rare
    table = Table(rows, ["user", "item"], "value", "zero")
    assert read_problem(Given(table.over(partitioned(rows)))).task == read_problem(Given(table)).task


def test_the_clock_ends_at_the_last_row_of_all_that_is_no_outlier():
    rows = purchases(n_users=300)
    in_sample = read_problem(Given(timed(partitioned(rows))), most_links=500).sample.schema.entities["user"].labels
    late = rows[~rows["user"].isin(in_sample)].index[:2]
    rows.loc[late, "time"] = rows["time"].max() + np.array([5, 5000]) * DAY
    with pytest.warns(InputWarning, match="has 1 rows? with a time far from the rest"):
        problem = read_problem(Given(timed(partitioned(rows))), most_links=500)
    assert problem.schema.timelines["X"].now == rows.loc[late[0], "time"].timestamp()


def test_lists_leave_out_the_links_that_are_passed_and_fetch_only_those_that_they_need(monkeypatch):
    model, target = fitted("links"), tables("links", partitioned)["target"]
    rows, request = target.frame.compute(), {"per": "user", "where": {"user": ["u001", "u002"]}}
    with pytest.raises(InputError, match="distributed, so the model does not hold them.*known=frame"):
        model.top_links(**request)
    fetched, find = [], on_cluster.cells_of_partitions
    monkeypatch.setattr(on_cluster, "cells_of_partitions", lambda *given: fetched.append(find(*given)) or fetched[-1])
    for given in (target, target.frame):
        pd.testing.assert_frame_equal(model.top_links(**request, known=given), model.top_links(**request, known=rows))
    assert fetched[0].shape[1] == rows["user"].isin(request["where"]["user"]).sum()
    best = model.top_links(1, **request, known=rows)
    assert rank_links(model, best, along="item", known=target).tolist() == [1, 1]
    assert len(model.top_links(where={"user": "nobody"}, unknown="average")) == 10


def test_the_command_line_says_how_to_get_lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(fitted("links"), "model.npz")
    assert "Add --include-known" in run("recommend model.npz").err
    assert run("recommend model.npz --include-known").status == 0


def test_what_needs_the_rows_is_refused_in_words():
    model, rows = fitted("links"), tables("links")["target"].frame
    for message, call in {
        "does not hold them, which an update needs": lambda: model.partial_fit(tables("links")),
        "does not hold them, which a reason needs": lambda: model.reasons(rows[:1]),
        "Use `rank_links`": lambda: evaluate(model, rows),
        "`ordered` needs each cell": lambda: quick(ordered="item").fit(tables("links", partitioned)),
    }.items():
        with pytest.raises(InputError, match=message):
            call()
    assert list(evaluate(fitted("ratings"), tables("ratings")["target"])["metric"]) == ["RMSE", "MAE"]
