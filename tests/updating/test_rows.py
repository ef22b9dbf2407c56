"""What becomes of the rows of an update. Popularity or biases stand in for a whole plan."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from sklearn_gctf import Attributes, Cells, Similarity, Table
from sklearn_gctf.data.boxes.sparse_factor import as_dense
from sklearn_gctf.data.boxes.weights import weights_at
from sklearn_gctf.errors import AlikeIdsWarning, InputError, InputWarning
from sklearn_gctf.signals.factors.signal import FactorRecipe
from sklearn_gctf.signals.popularity import PopularityRecipe
from tests.distributed.frames import partitioned
from tests.signals.scenes import predictor_of, problem_of

pytestmark = pytest.mark.filterwarnings("error::sklearn_gctf.errors.InputWarning")

ROWS = pd.DataFrame({"u": [1, 1, 2, 2, 3, 4], "i": list("abbcad"), "x": [1.0, 2, 3, 4, 5, 1], "t": range(6), "w": 2.0})
NAN = np.nan


def fitted(datasets, **options):
    has_links = problem_of(datasets, **options).task.has_links
    biases = FactorRecipe("squared", 1, has_rows=False, has_known_factors=False)
    return predictor_of(PopularityRecipe() if has_links else biases, datasets, **options)


def table(rows=ROWS, value="x", unlisted="missing", *more, **options):
    frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(rows, columns=list(ROWS)[: len(rows[0])])
    return Table(frame, ["u", "i"], value, unlisted, *more, **options)


def held(model, name="X"):
    return model.state_.data.all_tables[name].local.to_dense().values


def weight(model, *cell):
    return weights_at(model.state_.data.tables["X"].weights, np.array(cell)[:, None])[0]


@pytest.mark.parametrize("rule, merged", [(None, 6), ("last", 6), ("sum", 8), ("max", 6), ("mean", 4)])
@pytest.mark.parametrize("unlisted, gap", [("missing", NAN), ("zero", 0)])
def test_a_known_cell_is_merged_by_the_rule_of_the_fit_and_new_entities_come_last(rule, merged, unlisted, gap):
    model = fitted(table(ROWS, "x", unlisted, rule)).partial_fit(
        table([(1, "b", 6), (0, "a", 7), (4, "A0", 2)], "x", unlisted)
    )
    assert model.labels_["u"].tolist() == [1, 2, 3, 4, 0] and model.labels_["i"].tolist() == [*"abcd", "A0"]
    np.testing.assert_array_equal(
        held(model)[[0, 3, 4]], [[1, merged, gap, gap, gap], [gap] * 3 + [1, 2], [7] + [gap] * 4]
    )
    assert model.state_.task.high == max(merged, 7)
    assert len(model.top_links(99)) == 25 - 8


def test_an_update_may_have_a_rule_of_its_own_and_a_zero_takes_a_link_away():
    model = fitted(table(ROWS, "x", "zero", "sum")).partial_fit(table([(1, "a", 0), (1, "b", 9)], "x", "zero", "last"))
    assert held(model)[0].tolist() == [0, 9, 0, 0] and "a" in model.top_links(9, where={"u": 1})["i"].tolist()


def test_weights_and_masks_are_those_of_the_new_rows():
    model = fitted(table(weight="w", duplicates="mean")).partial_fit(table([(1, "a", 4, 0, 1)], weight="w"))
    assert (held(model)[0, 0], weight(model, 0, 0), weight(model, 0, 1)) == (2, 3, 2)
    rows = table([(1, "c", 4), (1, "d", 4)])
    model.partial_fit(rows, masks=Table(rows.frame[:1], ["u", "i"]), cell_weights=table([(1, "c", 5)]))
    np.testing.assert_array_equal([*held(model)[0, 2:], weight(model, 0, 2)], [4, NAN, 5])


@pytest.mark.parametrize("clock", ["time", "order"])
@pytest.mark.parametrize("options", [("x", "zero"), ("x", "missing"), (None, None), ("x", "missing", "mean")])
def test_timed_rows_that_are_sent_again_change_nothing_and_are_warned_of(clock, options):
    new = table([(1, "a", 3, 7), (1, "a", 3, 7), (5, "b", 2, 8)], *options, **{clock: "t"})
    model = fitted(table(ROWS, *options, **{clock: "t"})).partial_fit(new)
    whole = fitted(table(pd.concat([ROWS, new.frame]), *options, **{clock: "t"}))
    np.testing.assert_array_equal(held(model), held(whole))
    assert model.state_.schema.timelines == whole.state_.schema.timelines

    blend = model.state_.blend
    with pytest.warns(InputWarning, match=r"Of 3 new rows .* has 3 already, such as \(1, 'a'\) at 7"):
        assert model.partial_fit(new).state_.blend is blend
    with pytest.warns(InputWarning, match="Of 4 new rows .* has 3 already"):
        model.partial_fit(new.over(pd.concat([new.frame, new.frame[:1]])))
    assert len(model.state_.data.tables["X"].events.times) == len(ROWS) + 4


def test_a_rating_that_is_sent_again_with_its_old_time_is_a_correction_and_an_older_one_is_not():
    model = fitted(table(time="t")).partial_fit(table([(1, "b", 5, 1), (2, "b", 1, 0)], time="t"))
    assert (held(model)[0, 1], held(model)[1, 1]) == (5, 3)


def test_a_time_far_from_the_others_does_not_move_the_clock():
    model = fitted(table(pd.concat([ROWS, ROWS.assign(t=ROWS["t"] + 6)]), time="t"))
    with pytest.warns(InputWarning, match="far from the rest"):
        model.partial_fit(table([(1, "c", 5, 9999)], time="t"))
    assert model.state_.schema.timelines["X"].now == 11


def test_positions_that_start_again_are_warned_of():
    with pytest.warns(InputWarning, match="position is before the last"):
        fitted(table(order="t")).partial_fit(table([(2, "d", 5, 0)], order="t"))


@pytest.mark.parametrize("options", [{}, {"time": "t"}])
def test_a_day_without_rows_changes_nothing(options):
    model = fitted(table(**options))
    blend = model.state_.blend
    assert model.partial_fit(table(ROWS[:0], **options)).state_.blend is blend


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("rewrap", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("density", [0.3, 0.9])
def test_the_rows_of_an_array_are_new_entities(wrap, rewrap, density):
    x = 1.0 * (np.random.default_rng(0).random((12, 5)) < density)
    model = fitted(wrap(x[:8])).partial_fit(rewrap(x[8:]))
    np.testing.assert_array_equal(held(model), x)
    np.testing.assert_allclose(model.predict_links(x[:2]), fitted(x).predict_links(x[:2]))
    with pytest.warns(InputWarning, match="taken for as many new entities"):
        model.partial_fit(rewrap(x))
    # A Table names them by position.
    assert held(model.partial_fit(Table(pd.DataFrame({"a": [0], "b": [5]}), ["a", "b"])))[:2, 5].tolist() == [1, 0]


def test_a_wide_frame_goes_by_label_and_says_nothing_of_the_cells_that_it_lacks():
    frame = pd.DataFrame(np.eye(3), list("pqr"), list("abc"))
    model = fitted(frame).partial_fit(pd.DataFrame([[1, NAN], [0, 1]], ["p", "s"], ["c", "a"]))
    np.testing.assert_array_equal(held(model), [[1, 0, 1], [0, 1, 0], [0, 0, 1], [1, NAN, 0]])


def test_a_graph_by_position_has_its_new_nodes_last():
    x = np.ones((6, 6)) - np.eye(6)
    x[0, 1:4] = x[1:4, 0] = 0
    axes = {"a": "node", "b": "node"}
    edges = Table(pd.DataFrame(np.argwhere(x[:5, :5]), columns=list(axes)), axes)
    model = fitted(edges)
    with pytest.raises(InputError, match="both ways, so it is undirected"):
        model.partial_fit(edges.over(pd.DataFrame({"a": [0], "b": [1]})))
    model.partial_fit(Table(pd.DataFrame({"a": range(5), "b": 5}), axes, symmetric=True))
    np.testing.assert_array_equal(held(model), x)


def test_a_changed_row_of_attributes_replaces_its_own_and_no_other():
    items = pd.DataFrame({"i": list("abcd"), "kind": list("xxyy"), "size": [1, 2, 3, 4]})
    model = fitted({"X": table(), "items": Attributes(items, "i")})
    before = as_dense(model.state_.data.encoded_rows["items"])
    model.partial_fit(Attributes(items[2:].assign(i=["a", "e"], title=["Aa", "Ee"]), "i"), names={"u": {1: "Ann"}})
    model.partial_fit(table([(1, "f", 1)]))
    after = as_dense(model.state_.data.encoded_rows["items"])
    np.testing.assert_allclose(after[:5], before[[2, 1, 2, 3, 3]], atol=1e-6)
    profile = model.state_.profile
    assert profile.names["i"].to_dict() == {"a": "Aa", "e": "Ee"} and profile.names["u"].to_dict() == {1: "Ann"}
    assert (profile.datasets["items"].n_observed, profile.n_updates) == (5, 2)


def test_similarities_describe_new_entities_and_partial_pairs_wipe_nothing():
    alike = pd.DataFrame(0.5 * np.eye(4) + np.kron(np.eye(2), np.full((2, 2), 0.5)), list("abcd"), list("abcd"))
    model = fitted({"X": table(), "alike": Similarity(alike, "i")})
    model.partial_fit(Similarity(alike[:1].set_axis(["e"]), "i"))
    pairs = pd.DataFrame({"one": list("fffa"), "other": list("cdec"), "likeness": [1, 0.5, 0.1, 0.9]})
    with pytest.warns(InputWarning, match="keep the similarities that they had"):
        model.partial_fit(Similarity(pairs, "i"))
    rows = as_dense(model.state_.data.encoded_rows["alike"])
    np.testing.assert_allclose(rows[4:], rows[[0, 2]], atol=1e-5)


def test_a_full_table_of_measurements_is_held_and_grows():
    measured = pd.DataFrame(
        np.arange(1.0, 9).reshape(4, 2), pd.Index(list("abcd"), name="i"), pd.Index([7, 8], name="m")
    )
    model = fitted({"X": table(), "measured": measured})
    model.partial_fit({"measured": measured[:2].set_axis(pd.Index(["d", "e"], name="i")).T})
    assert held(model, "measured").tolist() == [[1, 2], [3, 4], [5, 6], [1, 2], [3, 4]]


def test_doubtful_rows_are_warned_of():
    with pytest.warns(AlikeIdsWarning, match="'A' and 'a'"):
        fitted(table()).partial_fit(table([(1, "A", 1)]))
    with pytest.warns(InputWarning, match="far outside"):
        fitted(table()).partial_fit(table([(1, "a", 99)]))
    with pytest.warns(InputWarning, match="now has 36 rows, but the model chose its settings, .* on 6"):
        fitted(table()).partial_fit(table([(n, "a", 1) for n in range(10, 40)]))


@pytest.mark.parametrize(
    "new, message",
    [
        ({"Y": table(time="t")}, '"Y", which is no dataset'),
        ({}, "is empty"),
        (ROWS, "fitted as a Table, but its new rows are a DataFrame"),
        (Table(ROWS, ["u", "w"], "x", "missing", time="t"), 'id columns "u", "w", but the fit had "u", "i"'),
        (Table(ROWS, ["u", "i", "w"], "x", "missing", time="t"), "have the id columns"),
        (table(value="w", time="t"), 'the values "w", but the fit had the values "x"'),
        (table(value=None, time="t"), "no column of values"),
        (table(unlisted="zero", time="t"), 'unlisted="zero", but the fit had "missing"'),
        (table(), "have no `time`, but the fit had a `time`"),
        (table(order="t"), "have an `order`"),
        (table(time="t", duplicates="max"), 'duplicates="max"'),
        (table(ROWS.assign(t=pd.Timestamp("2024-01-01")), time="t"), "share one clock"),
        (table(ROWS.astype({"u": str}), time="t"), "ids of another type"),
        (table(ROWS.assign(x=np.inf), time="t"), "Infinite"),
        (table(time="t").over(partitioned(ROWS)), "in memory"),
        (Cells(table()), "not `Cells`"),
        ({"X": Attributes(ROWS[:1], "i")}, "not fitted as Attributes"),
        ({"items": table()}, "was fitted as Attributes"),
        ({"items": Attributes(ROWS[:1], "u")}, 'has the mode "u"'),
        ({"items": Attributes(ROWS[:1], "i", columns=["t"])}, 'lacks the column "x"'),
    ],
)
def test_rows_that_are_unlike_those_of_the_fit_are_refused(new, message):
    model = fitted({"X": table(time="t"), "items": Attributes(ROWS.drop_duplicates("i"), "i", columns=["x"])})
    state = model.state_
    with pytest.raises(InputError, match=message):
        model.partial_fit(new)
    assert model.state_ is state


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize(
    "values, new, message",
    [(1, 2, "only zeros and ones"), (1, 0.5, "only zeros and ones"), (ROWS["x"], -1, "negative")],
)
def test_values_that_would_make_it_another_task_are_refused(values, new, message):
    with pytest.raises(InputError, match=message):
        fitted(table(ROWS.assign(x=values), "x", "zero")).partial_fit(table([(1, "c", new)], "x", "zero"))
