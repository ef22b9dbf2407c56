"""Every library's frames, in every argument."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

from sklearn_gctf import Cells, Table, TensorFactorizer, load_model, rank_links, save_model
from tests.data.test_tables import fit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AXES = ["user", "item"]
LOG = pd.DataFrame(np.random.default_rng(0).integers(1, [21, 16], (150, 2)), columns=AXES)
OTHER = pd.DataFrame(np.random.default_rng(1).integers(1, [21, 16], (60, 2)), columns=AXES).drop_duplicates()


@pytest.fixture(scope="module")
def fitted():
    return fit(Table(LOG, AXES))


def with_blank_rows(frame):
    frame = frame.reset_index(drop=True)
    return frame.reindex([-1, *frame.index[:1], -2, *frame.index[1:]]).reset_index(drop=True)


def renamed(frame):
    return frame.rename(columns={"user": "uid", "item": "iid"})


FRAMES = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "arrow batch": lambda frame: pa.RecordBatch.from_pandas(frame, preserve_index=False),
    "dask": lambda frame: dd.from_pandas(frame, npartitions=2),
}
TABLES = FRAMES | {
    "dict": lambda frame: {name: pa.array(column) for name, column in frame.items()},
    "mapped": lambda frame: Table(renamed(frame), {"iid": "item", "uid": "user"}),
    "mapped, lazy": lambda frame: Table(FRAMES["lazy"](renamed(frame)), {"uid": "user", "iid": "item"}),
    "mapped, dask": lambda frame: Table(FRAMES["dask"](renamed(frame)), {"iid": "item", "uid": "user"}),
    "crossed": lambda frame: Table(frame.set_axis(AXES[::-1], axis=1), {"user": "item", "item": "user"}),
}


@pytest.mark.parametrize("spoil", [pd.DataFrame, with_blank_rows])
@pytest.mark.parametrize("kind", TABLES)
def test_any_table_names_the_same_cells(fitted, kind, spoil):
    table = TABLES[kind](spoil(OTHER))
    np.testing.assert_array_equal(np.asarray(fitted.predict_links(cells=table)), fitted.predict_links(cells=OTHER))
    pd.testing.assert_frame_equal(fitted.top_links(99, known=table), fitted.top_links(99, known=OTHER))
    np.testing.assert_array_equal(*(rank_links(fitted, t, along="item", known=[t]) for t in (table, OTHER)))
    if kind != "dict":
        pd.testing.assert_frame_equal(fitted.explain(TABLES[kind](spoil(OTHER[:1]))), fitted.explain(OTHER[:1]))


@pytest.mark.parametrize("kind", FRAMES)
def test_any_frame_is_a_dataset(kind):
    expected = fit(Table(LOG, AXES), init="random").predict_links()
    np.testing.assert_allclose(
        fit(Table(FRAMES[kind](with_blank_rows(LOG)), AXES), init="random").predict_links(), expected
    )
    if kind != "dask":
        wide = pd.crosstab(LOG["user"], LOG["item"]).rename(columns=str)
        found = fit(FRAMES[kind](wide), FRAMES[kind](wide < 2))
        np.testing.assert_array_equal(found.predict_links(), fit(wide, wide < 2).predict_links())


def test_a_dask_frame_masks_by_its_index():
    mask = pd.crosstab(LOG["user"], LOG["item"]) < 2
    found = fit(Table(LOG, AXES), FRAMES["dask"](mask))
    np.testing.assert_array_equal(found.predict_links(), fit(Table(LOG, AXES), mask).predict_links())


def test_a_lazy_frame_is_collected_once(fitted):
    calls = []
    lazy = pl.from_pandas(OTHER).lazy().map_batches(lambda f: calls.append(1) or f.sample(fraction=1, shuffle=True))
    pd.testing.assert_frame_equal(fitted.top_links(999, known=lazy), fitted.top_links(999, known=OTHER))
    assert len(calls) == 1


@pytest.mark.parametrize("column", [pl.Series([3, 5]), pa.array([3, 5]), pa.chunked_array([[3], [5]])])
def test_any_column_chooses_entities(fitted, column):
    pd.testing.assert_frame_equal(*(fitted.top_links(where={"user": c}) for c in (column, [3, 5])))


def test_a_dask_frame_is_scored_whatever_made_it(fitted, tmp_path):
    OTHER.to_csv(tmp_path / "cells.csv", index=False)
    frame = dd.from_pandas(OTHER, npartitions=3)
    for cells in (
        frame[frame["user"] > 5],
        dd.read_csv(tmp_path / "cells.csv"),
        frame.sample(frac=0.5, random_state=0),
        frame.random_split([0.5, 0.5], random_state=0)[1],
        frame.set_index("user"),
    ):
        scored = cells.assign(score=fitted.predict_links(cells=cells)).compute()
        np.testing.assert_array_equal(scored["score"], fitted.predict_links(cells=scored))


def test_a_row_that_lacks_one_id_is_still_an_error(fitted):
    with pytest.raises(ValueError, match='column "item" has no id in row 1'):
        fitted.predict_links(cells=pd.DataFrame({"user": [1, 2], "item": [1, None]}))


def test_a_plain_list_that_could_be_labels_gets_a_warning(fitted):
    for call in (
        lambda: fitted.predict_links(cells=[(3, 4)]),
        lambda: fitted.top_links(known=[[(3, 4)]]),
        lambda: rank_links(fitted, [[3, 4]], along=1),
    ):
        with pytest.warns(UserWarning, match=r"read as positions.*\(3, 4\) is taken for the cell labelled \(4, 5\)"):
            call()
    box = fitted.predict_links()
    np.testing.assert_allclose(fitted.predict_links(cells=np.array([(3, 4)])), box[3, 4])
    np.testing.assert_allclose(fitted.predict_links(cells=[(0, 4)]), box[0, 4])
    for same_either_way in (box, Table(LOG - 1, AXES), Table(LOG.astype(str), AXES)):
        assert fit(same_either_way).predict_links(cells=[(3, 4)]).shape == (1,)


def two_tables(first, second):
    return {
        "a": Table(pd.DataFrame({"id": first, "x": 1}), ["id", "x"]),
        "b": Table(pd.DataFrame({"id": second, "y": 1}), ["id", "y"]),
    }


@pytest.mark.parametrize("twin", ["007", "7.00", "+7", "\ufeff7", "7\u200b", "\u20607\u00ad"])
def test_ids_that_look_alike_are_named(twin):
    with pytest.warns(UserWarning, match="leading zeros or invisible characters") as caught:
        assert len(fit(two_tables(["7", "a"], [twin, "a"])).labels_["id"]) == 3
    assert repr(twin) in str(caught[0].message)


@pytest.mark.parametrize("other", [[1.5, 3], [3.0, 4.0], ["x", 3], [-1, 3]])
@pytest.mark.parametrize("large", [2**60, 2**63])
def test_large_ids_stay_apart_beside_any_others(large, other, tmp_path):
    ids = np.array([large + 1, large + 2, 3], np.uint64)
    save_model(fit(two_tables(ids, other)), tmp_path / "model")
    model = load_model(tmp_path / "model")
    assert {large + 1, large + 2} < set(model.labels_["id"].tolist()) and len(model.labels_["id"]) == 4
    found = model.top_links(where={"id": [large + 2, other[0]]}, exclude_known=False)
    assert set(found["id"].tolist()) == {large + 2, other[0]}


NANOSECONDS = pd.to_datetime([1, 2, 3], unit="ns")


@pytest.mark.parametrize("kind", ["polars", "lazy", "arrow"])
@pytest.mark.parametrize("times", [NANOSECONDS, NANOSECONDS.tz_localize("Asia/Tokyo"), NANOSECONDS - NANOSECONDS[0]])
def test_nanoseconds_stay_apart(times, kind):
    frame = FRAMES[kind](with_blank_rows(pd.DataFrame({"when": times, "what": list("aab")})))
    assert fit(Table(frame, ["when", "what"])).labels_["when"].tolist() == times.tolist()


def test_times_of_day_that_would_merge_are_refused():
    frame = pl.DataFrame({"when": pl.Series([1, 2]).cast(pl.Time), "what": 1})
    with pytest.raises(ValueError, match="less than a microsecond apart"):
        fit(Table(frame, ["when", "what"]))


@pytest.mark.parametrize("binned_in", ["UTC", None])
@pytest.mark.parametrize("zone", ["Europe/Paris", "Asia/Kolkata", "America/St_Johns"])
def test_hourly_ids_are_binned_in_any_zone(zone, binned_in):
    hours = pd.date_range("2024-10-24", periods=300, freq="h", tz=binned_in or zone).tz_convert(zone)
    assert len(fit(Table(pd.DataFrame({"hour": hours, "user": 1}), ["hour", "user"])).labels_["hour"]) == 300


CLEAN, BLANKS = "id,x,y\n1,1,2\n2,0,3\n", "id,x,y,\n1,1,2,\n,,,\n2,0,3,\n,,,\n"


@pytest.mark.parametrize("prepare", [pd.DataFrame, lambda frame: frame.fillna(0)])
def test_a_wide_frames_blank_rows_and_columns_are_no_entities(prepare):
    clean, spoilt = (pd.read_csv(io.StringIO(text), index_col=0) for text in (CLEAN, BLANKS))
    found = fit(prepare(spoilt), spoilt.notna()).set_output(transform="pandas")
    assert [labels.tolist() for labels in found.labels_.values()] == [[1, 2], ["x", "y"]]
    pd.testing.assert_frame_equal(
        found.transform(spoilt), fit(clean).set_output(transform="pandas").transform(clean), check_names=False
    )
    with pytest.warns(UserWarning, match='column without a label \\("Unnamed: 3"\\)'):
        fit(spoilt.assign(**{"Unnamed: 3": [1, None, 1, None]}))


def counts(rows):
    frame = pd.read_csv(io.StringIO("user,item,n\n" + rows.replace(" / ", "\n")))
    return Table(frame, AXES, "n", "zero")


@pytest.mark.parametrize(
    "rows",
    [
        "a,1,2 / b,2,3 / Total,146,19",
        "a,x,2 / b,y,3 / Total,-,5",
        "a,x,2 / b,y,3 / -,TOTAL:,5",
        "a,x,2 / b,y,3 / Sum,2,5",
        "a,x,2 / a,y,3 / Subtotal,-,5 / b,y,1",
        "a,x,2 / a,y,3 / a Total,-,5 / b,y,1",
        "a,x,2 / a,y,3 / Total a,-,5 / b,y,1",
        "a,x,2 / a,y,3 / a,Total,5 / b,y,1",
        "a,All,5 / a,x,2 / a,y,3 / b,All,1 / b,y,1",
        "Total,-,5 / a,x,2 / b,y,3",
        "a,x,2 / a,y,3 / Total,-,5 / b,y,1",
    ],
)
def test_totals_get_a_warning(rows):
    with pytest.warns(UserWarning, match="looks like a total"):
        Cells(counts(rows))


def test_totals_get_a_warning_in_wide_and_distributed_frames():
    with pytest.warns(UserWarning, match="one of its rows, 'Total', looks like a total"):
        Cells(pd.DataFrame([[3, 5], [1, 2], [2, 3]], ["Total", "a", "b"]))
    frame = dd.from_pandas(counts("a,x,2 / b,y,3 / Total,-,5").frame, npartitions=2)
    with pytest.warns(UserWarning, match="looks like a total"):
        fit(Table(frame, AXES, "n", "zero"))


def test_names_that_only_contain_such_words_get_no_warning():
    assert len(Cells(counts("a,Total Recall,2 / a,total,4 / a,Sum 41,1 / b,x,9 / b,All,1"))) == 10


def test_a_sparse_frame_keeps_its_zeros_or_says_that_it_has_none():
    x = np.array([[1, 0, np.nan], [0, 2, 3]])
    for fill in (0, np.nan):
        frame = pd.DataFrame(x).astype(pd.SparseDtype(float, fill))
        assert sorted(Cells(frame).y) == [0, 0, 1, 2, 3]
    no_zeros = pd.DataFrame(np.where(x > 0, x, np.nan)).astype(pd.SparseDtype(float, np.nan))
    with pytest.warns(UserWarning, match=r"fill value is NaN.*fillna\(0\)"):
        Cells(no_zeros)
    assert (len(Cells(no_zeros, masks="stored")), len(Cells(no_zeros.fillna(0)))) == (3, 6)


@pytest.mark.parametrize("pad", [lambda x: x.tobsr((2, 2)), lambda x: x.todia()])
def test_padding_is_not_stored_data(pad):
    x = scipy.sparse.csr_array([[1.0, 0, 0, 0], [2, 0, 0, 0], [0, 0, 3, 0], [0, 0, 0, 4]])
    with pytest.warns(UserWarning, match="padding"):
        assert sorted(Cells(pad(x), masks="stored").y) == [1, 2, 3, 4]
    assert len(Cells(pad(x))) == 16


EDGES, ENDS = pd.DataFrame({"a": list("pqrr"), "b": list("qrsr"), "n": [1.0, 2, 3, 4]}), {"a": "node", "b": "node"}
ADJACENCY = np.array([[0, 1, 0, 0], [1, 0, 2, 0], [0, 2, 4, 3], [0, 0, 3, 0]])


@pytest.mark.parametrize("wrap", [pd.DataFrame, FRAMES["dask"]])
@pytest.mark.parametrize("rule, back, merged", [("error", 1, 1), ("sum", 5, 6), ("last", 5, 5), ("max", 0, 1)])
def test_a_symmetric_table_lists_each_edge_once(rule, back, merged, wrap):
    frame = pd.concat([EDGES, pd.DataFrame({"a": ["q"], "b": ["p"], "n": [back]})], ignore_index=True)
    x = ADJACENCY.copy()
    x[0, 1] = x[1, 0] = merged
    found = fit(Table(wrap(frame), ENDS, "n", "zero", rule, symmetric=True), init="random")
    np.testing.assert_allclose(found.predict_links(), fit(x, modes=("node", "node"), init="random").predict_links())
    assert len(found.top_links(99, exclude_known=False)) == 10


def test_a_symmetric_table_refuses_what_it_cannot_mean():
    with pytest.raises(ValueError, match="two columns of one mode"):
        Table(EDGES, ["a", "b"], symmetric=True)
    both_ways = pd.concat([EDGES, pd.DataFrame({"a": ["q"], "b": ["p"], "n": [9]})])
    with pytest.raises(ValueError, match=r"several rows for the cell \('p', 'q'\)"):
        fit(Table(both_ways, ENDS, "n", "zero", symmetric=True))


def test_the_mask_of_a_symmetric_table_covers_both_ends():
    table = Table(EDGES, ENDS, "n", "zero", symmetric=True)
    assert Cells(table, masks=Table(EDGES[:2], ["a", "b"])).whole_target.box.summary.n_observed == 4
    assert "s" not in Cells(table, masks=pd.Series([1, 1, 1, 0], list("pqrs"))).to_frame().to_numpy()
    one_way = pd.DataFrame(True, list("pqrs"), list("pqrs"))
    one_way.loc["p", "q"] = False
    with pytest.warns(UserWarning, match="a pair is hidden if either cell is"):
        assert 1 not in Cells(table, masks=one_way).y


@pytest.mark.parametrize("wrap", [pd.DataFrame, FRAMES["dask"]])
def test_a_mask_covers_the_zeros_that_joining_two_columns_adds(wrap):
    mask = pd.DataFrame(np.random.default_rng(0).random((4, 4)) < 0.7, list("pqrs"), list("pqrs"))
    model = TensorFactorizer(
        2, model="tucker", modes=("node", "node"), init="random", max_iter=3, tol=0, random_state=0
    )
    expected = model.fit(np.triu(ADJACENCY), masks=mask.to_numpy()).predict_links()
    np.testing.assert_allclose(
        model.fit(Table(wrap(EDGES), ["a", "b"], "n", "zero"), masks=mask).predict_links(), expected
    )
