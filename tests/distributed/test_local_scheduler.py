import gc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray

from sklearn_gctf import Attributes, Cells, CoupledTensorFactorizer, Table, load_model, save_model
from sklearn_gctf.data.boxes import zero_sample
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.read import dask_tables as reader
from sklearn_gctf.engines import partitioned as engine
from tests.cases import CONTAINERS, MODELS, SUMS, as_frame, make_case
from tests.distributed.frames import assert_same_fit, fit, partitioned, tables


@pytest.fixture(autouse=True)
def many_pieces(monkeypatch):
    monkeypatch.setattr(reader, "_ROWS_A_PIECE", 60)
    monkeypatch.setattr(cluster, "_FAN_IN", 3)


@pytest.mark.slow
@pytest.mark.parametrize("unlisted", ["zero", "missing"])
@pytest.mark.parametrize(
    "options",
    [
        {"p": 0},
        {"p": 0, "ridge": 1, "link_weight": 3},
        {"p": 1, "model": "tucker"},
        {"p": 1.5},
        {"solver": "vb"},
        {"solver": "mu", "prior": 0, "weights": 1},
    ],
)
def test_a_partitioned_table_equals_the_local_one(data, options, unlisted, monkeypatch):
    monkeypatch.setattr(reader, "_ROWS_A_PIECE", 60 if unlisted == "zero" else 500)
    assert_same_fit(
        fit(tables(data, partitioned, unlisted), **options), fit(tables(data, pd.DataFrame, unlisted), **options)
    )


@pytest.mark.parametrize("rule", ["sum", "mean", "max", "last"])
def test_labels_and_repeats_are_resolved_across_partitions(rule):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": random.choice(list("uvwxyz"), 200), "b": random.integers(20, size=200), "n": random.random(200)}
    )
    frame.loc[5, "n"] = np.nan
    frame.loc[200] = None
    assert_same_fit(*(fit(Table(f, ["a", "b"], "n", "zero", rule)) for f in (partitioned(frame), frame)))
    with pytest.raises(ValueError, match=r"several rows for the cell \('\w', \d+\)"):
        fit(Table(partitioned(frame), ["a", "b"], "n", "zero"))


@pytest.mark.parametrize("kind", ["table", "partitioned table", "series", "stored"])
def test_masks_of_a_partitioned_table(data, kind):
    axes, links = data.modes["links"], data.datasets["links"]
    observed = as_frame(1.0 * (np.random.default_rng(0).random(links.shape) < 0.1), axes)
    local = {"series": pd.Series(np.arange(30) % 3 > 0).rename_axis("user"), "stored": "stored"}.get(
        kind, Table(observed, axes[::-1])
    )
    mask = Table(partitioned(observed), axes) if kind == "partitioned table" else local
    assert_same_fit(fit(tables(data, partitioned), {"links": mask}), fit(tables(data, pd.DataFrame), {"links": local}))


@pytest.mark.slow
@pytest.mark.parametrize("name, p", [("coupled tucker", 0), ("repeated", 1), ("known", 0), ("cp", 2), ("train", 1)])
@pytest.mark.interpreted
def test_a_chunked_array_equals_the_local_one(name, p):
    datasets, start, rank = make_case(MODELS[name], zeros=0.3 * (p < 2), missing=0.2)
    datasets["X"][:4, :4] = np.nan
    chunked = {n: x if n == "V" else da.from_array(x, chunks=4) for n, x in datasets.items()}
    assert_same_fit(*(fit(X, model=MODELS[name], rank=rank, init=start, p=p) for X in (chunked, datasets)))


@pytest.mark.parametrize("kind", ["boolean mask", "sparse mask", "sparse with nan", "sparse, dense mask", "stored"])
def test_masks_of_a_chunked_array(kind):
    x = make_case(MODELS["cp"], missing=0.3)[0]["X"]
    given, mask = CONTAINERS[kind](x)
    assert_same_fit(fit(da.from_array(given, chunks=4, asarray=False), mask), fit(x))


@pytest.mark.parametrize("p", [0, 1])
def test_a_complete_chunked_array_gets_the_same_closed_forms_and_column_updates(p):
    x = make_case(MODELS["cp"], zeros=0)[0]["X"]
    assert_same_fit(fit(da.from_array(x, chunks=(4, 6, 5)), p=p), fit(x, p=p))


def test_chunked_xarray_broadcast_masks_and_float32():
    x = make_case(MODELS["cp"])[0]["X"]
    array, keep = xarray.DataArray(x, {"i": list("gfedcba")}, ["i", "j", "k"]), np.arange(7) > 1
    mask = xarray.DataArray(keep[::-1], {"i": list("abcdefg")})
    expected = fit(array, mask)
    assert_same_fit(fit(array.chunk(3), mask), expected)
    assert_same_fit(fit(array.chunk(3), da.from_array(keep[:, None, None], chunks=2)), expected)
    single = fit(da.from_array(sparse.COO(x.astype(np.float32)), chunks=4, asarray=False)).predict_links()
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, fit(x).predict_links(), rtol=1e-3)


def test_two_columns_that_an_equation_makes_one_mode():
    frame = pd.DataFrame(np.random.default_rng(0).integers([0, 10], [20, 35], (150, 2)), columns=["a", "b"])
    model = "X[a, b] = A[a, p] * G[p, q] * A[b, q]"
    assert_same_fit(*(fit(Table(f, ["a", "b"]), model=model) for f in (partitioned(frame), frame)))


def test_a_known_factor_with_zeros():
    datasets, start, rank = make_case(MODELS["known"], zeros=0)
    datasets["V"][2, 3] = datasets["V"][4] = 0
    with pytest.warns(UserWarning, match="zero at 35 non-zero cells"):
        fits = [
            fit(datasets | {"X": x}, model=MODELS["known"], rank=rank, init=start)
            for x in (da.from_array(datasets["X"], 4), datasets["X"])
        ]
    assert_same_fit(*fits)


@pytest.mark.parametrize("p", [0, 1.5])
def test_data_larger_than_memory_waits_on_disk_and_is_cleared_away(data, p, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "_MOST_CELLS_IN_MEMORY", 0)
    loaded, load = [], cluster.joblib.load
    monkeypatch.setattr(cluster.joblib, "load", lambda path, **options: loaded.append(path) or load(path, **options))
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        assert_same_fit(fit(tables(data, partitioned), p=p), fit(tables(data, pd.DataFrame), p=p))
    gc.collect()
    assert loaded and all(path.startswith(str(tmp_path)) for path in loaded)
    assert not list(tmp_path.glob("sklearn_gctf-*"))


def test_a_piece_answers_only_for_the_rows_that_it_touches(monkeypatch):
    frame = pd.DataFrame({"a": np.arange(600), "b": np.arange(600) // 2})
    shapes, sums = [], engine._Part.sums
    monkeypatch.setattr(engine._Part, "sums", lambda *a: shapes.append((r := sums(*a)).sums.numerator.shape) or r)
    fit(Table(partitioned(frame), ["a", "b"]), max_iter=1)
    assert shapes and max(rows for rows, _ in shapes) <= 61


def test_a_dask_frame_of_cells_is_scored_lazily(data):
    fitted, frame = fit(tables(data, partitioned), solver="vb"), as_frame(data.datasets["links"], data.modes["links"])
    lazy = fitted.predict_links(cells=partitioned(frame), unknown="average", return_std=True)
    assert isinstance(lazy[0], dd.Series)
    np.testing.assert_allclose(
        dask.compute(*lazy), fitted.predict_links(cells=frame, unknown="average", return_std=True)
    )
    with pytest.raises(ValueError, match='no column "user"'):
        fitted.predict_links(cells=partitioned(frame.drop(columns="user")))


def test_the_model_holds_no_links_and_says_so(data, tmp_path):
    save_model(fit(tables(data, partitioned)), tmp_path / "model")
    fitted, local = load_model(tmp_path / "model"), tables(data, pd.DataFrame)
    with pytest.raises(ValueError, match="exclude_known=False"):
        fitted.top_links()
    pd.testing.assert_frame_equal(fitted.top_links(known=local["links"].frame), fit(local).top_links())


def test_what_cannot_work_is_refused_before_anything_is_read(data):
    def unreadable():
        raise AssertionError("the data was read")

    array = da.from_delayed(dask.delayed(unreadable)(), (30, 20, 4), float)
    fitted = fit(data.datasets["links"])
    for call, message in [
        (lambda: Cells(array), "`Cells` needs its data in memory"),
        (lambda: fit(array, init="svd"), 'init="svd" needs'),
        (lambda: fit({"X": array, "V": array[:, :, 0]}, model=MODELS["known"]), 'known factor needs.*"V"'),
        (lambda: fitted.transform(array), "Folding in needs"),
        (lambda: fitted.score(array), "in memory"),
        (lambda: CoupledTensorFactorizer().fit_transform(array), "`fit_transform` needs"),
        (lambda: fit(dd.from_dask_array(array[:, :, 0])), r"Table\(frame"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_bad_cells_are_named_by_their_place_in_the_whole():
    x = np.ones((6, 6))
    x[4, 5] = -1
    with pytest.raises(ValueError, match=r"Negative values.*\(4, 5\)"):
        fit(da.from_array(x, chunks=3))
    frame = pd.DataFrame({"a": [1, 2, 3, 4, None, 6, 7, 8], "b": 1})
    with pytest.raises(ValueError, match='partition 4: column "a" has no id in row 4'):
        fit(Table(partitioned(frame), ["a", "b"]))
    with pytest.raises(ValueError, match="no observed cell"):
        fit(Table(partitioned(frame.iloc[:0]), ["a", "b"]))


def test_a_frame_that_draws_its_rows_at_random_is_computed_once():
    drawn = []

    def draw(partition):
        drawn.append(partition.sample(frac=0.5))
        return drawn[-1]

    frame = pd.DataFrame({"a": np.arange(200), "b": np.arange(200) % 9})
    fitted = fit(Table(partitioned(frame).map_partitions(draw, meta=frame[:0]), ["a", "b"]))
    assert len(drawn) == 5
    assert_same_fit(fitted, fit(Table(pd.concat(drawn), ["a", "b"])))


def test_a_fitted_entity_in_new_data_is_told_that_its_past_is_not_held(data):
    fitted, new = fit(tables(data, partitioned)), tables(data, pd.DataFrame)["links"]
    with pytest.warns(UserWarning, match="may hold their earlier links.*known=frame"):
        fitted.top_links(X=new)


@pytest.mark.parametrize(
    "unlisted, options, is_sampled",
    [
        ("zero", {"loss": "logistic", "link_weight": 2}, False),
        ("zero", {"loss": "logistic"}, True),
        ("missing", {"loss": "logistic"}, False),
        ("zero", {"loss": "squared", "ridge": 1}, False),
    ],
)
def test_a_signed_fit_equals_the_local_one(data, unlisted, options, is_sampled, monkeypatch):
    monkeypatch.setattr(reader, "_ROWS_A_PIECE", 150 if unlisted == "zero" else 900)
    for name, value in {"_SMALL_BOX": 0, "_FEWEST": 0, "_A_LINK": 1, "_DRAW_COST": 0}.items() if is_sampled else ():
        monkeypatch.setattr(zero_sample, name, value)
    model = """links[user, location, activity] = A[user, r] * (B[location, r] + side[location, g] * W[g, r]) \
               + seen[user, location] * w[activity] + c[]"""
    side = {
        "side": Attributes(pd.DataFrame(data.datasets["features"]), "location"),
        "seen": Table(as_frame(np.eye(31, 20), ["user", "location"]), ["user", "location"]),
    }
    remote, local = (
        fit({"links": tables(data, wrap, unlisted)["links"], **side}, model=model, **options)
        for wrap in (partitioned, pd.DataFrame)
    )
    assert_same_fit(remote, local)
    cells = as_frame(data.datasets["links"][:2], data.modes["links"])
    np.testing.assert_allclose(
        remote.predict_links(cells=partitioned(cells)).compute(), local.predict_links(cells=cells)
    )


def test_a_non_negative_sum_and_row_updates_equal_the_local_ones():
    datasets, _, rank = make_case(SUMS["offset"])
    chunked = {"X": da.from_array(datasets["X"], 4)}
    assert_same_fit(*(fit(datasets | own, rank=rank, model=SUMS["offset"]) for own in (chunked, {})))
    assert_same_fit(*(fit(x[:, :, 0] - 1, loss="squared", rank=4) for x in (chunked["X"], datasets["X"])))
    with pytest.raises(ValueError, match=r'from 0 to 1.*"X" has 1, such as 2.0 at \(5, 4\)'):
        fit(da.from_array(2.0 * (np.arange(42) == 34).reshape(7, 6), 3), loss="logistic")
