import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray

from sklearn_gctf import Cells, CoupledTensorFactorizer, Table, TensorFactorizer
from tests import reference
from tests.cases import as_frame, assert_same_factors

RATINGS = pd.DataFrame(
    {"user": ["ann", "ann", "bo", "bo", "cy", "cy"], "film": [7, 8, 7, 9, 8, 9], "stars": [4, 2.5, 5, 1, 3, 4]}
)
GENRES = pd.DataFrame({"film": [7, 8, 9, 10], "genre": ["war", "noir", "noir", "war"]})


def fit(X, masks=None, **options):
    return CoupledTensorFactorizer(2, max_iter=5, tol=0, random_state=0, **options).fit(X, masks=masks)


def films(ratings=RATINGS, genres=GENRES, **options):
    rated = Table(ratings, ["user", "film"], "stars", **{"unlisted": "missing", **options})
    return {"ratings": rated, "genres": Table(genres, ["film", "genre"])}


@pytest.mark.parametrize("unlisted", ["zero", "missing"])
@pytest.mark.parametrize("model", ["cp", "tucker"])
@pytest.mark.interpreted
def test_tables_give_the_fit_of_the_equivalent_arrays(data, model, unlisted):
    arrays = {name: x + (np.random.default_rng(0).random(x.shape) < 0.2) for name, x in data.datasets.items()}
    tables = {
        name: Table(as_frame(x, data.modes[name]), data.modes[name], "value", unlisted) for name, x in arrays.items()
    }
    if unlisted == "missing":
        arrays = {name: np.where(x > 0, x, np.nan) for name, x in arrays.items()}
    assert_same_factors(fit(tables, model=model).factors_, fit(arrays, model=model, modes=data.modes).factors_)


def test_an_entity_that_a_dataset_never_mentions_is_missing_there():
    fitted = fit(films(unlisted="zero"))
    ratings = [[4, 2.5, 0, np.nan], [5, 0, 1, np.nan], [0, 3, 4, np.nan]]
    modes = {"ratings": ("user", "film"), "genres": ("film", "genre")}
    expected = fit({"ratings": ratings, "genres": [[0, 1], [1, 0], [1, 0], [0, 1]]}, modes=modes)
    assert_same_factors(fitted.factors_, expected.factors_)
    assert {mode: list(labels) for mode, labels in fitted.labels_.items()} == {
        "user": ["ann", "bo", "cy"],
        "film": [7, 8, 9, 10],
        "genre": ["noir", "war"],
    }


def test_wide_frames_and_xarray_are_aligned_by_label():
    wide = RATINGS.pivot(index="user", columns="film", values="stars").iloc[::-1, [2, 0, 1]]
    genres = xarray.DataArray(pd.crosstab(GENRES["film"], GENRES["genre"]).iloc[[3, 1, 0, 2]])
    start, cells = fit(films()).factors_, RATINGS[["film", "user"]]
    fitted = fit({"ratings": wide, "genres": genres}, init=start | {"user": start["user"][::-1]})
    np.testing.assert_allclose(fitted.predict_links(cells=cells), fit(films(), init=start).predict_links(cells=cells))


def _from_csv(frame, **options):
    lines = frame.to_csv(index=False).splitlines()
    empty = "," * (frame.shape[1] - 1)
    return pd.read_csv(io.StringIO("\r\n".join([*lines[:2], empty, *lines[2:], empty])), **options)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda f: f.iloc[::-1, ::-1],
        lambda f: f.assign(note="x", when=pd.Timestamp("2020-01-01")),
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype("category"),
        lambda f: f.astype(object),
        lambda f: f.astype({"film": float}),
        lambda f: f.assign(film=pd.Categorical(f["film"], [99, 10, 9, 8, 7])),
        lambda f: f.set_index("film"),
        lambda f: f.set_axis([0] * len(f)),
        _from_csv,
        lambda f: _from_csv(f, dtype_backend="pyarrow"),
        pl.from_pandas,
        lambda f: pl.from_pandas(_from_csv(f).convert_dtypes()),
    ],
)
def test_a_table_as_people_have_it_gives_the_clean_result(spoil):
    expected = fit(films())
    for fitted in (fit(films(spoil(RATINGS))), fit(films(genres=spoil(GENRES)))):
        assert_same_factors(fitted.factors_, expected.factors_, rtol=0)
        assert all(fitted.labels_[mode].equals(labels) for mode, labels in expected.labels_.items())


@pytest.mark.parametrize(
    "ratings, message",
    [
        (RATINGS.astype({"film": str}), r"share the mode \"film\" but no label.*7 and '7'"),
        (RATINGS.assign(film=RATINGS["film"] + 50), "but no label.*Use the same ids"),
        (RATINGS.assign(user=["ann", "ann", None, "bo", "cy", "cy"]), 'column "user" has no id in row 2'),
        (RATINGS.assign(user=["ann", "ann", "bo", " ", "cy", "cy"]), 'column "user" has no id in row 3'),
        (RATINGS.assign(stars=["4", "3,5", "5", "1", "3", "4"]), "column \"stars\" holds '3,5' in row 1"),
        (RATINGS.assign(stars=-RATINGS["stars"]), r"Negative values.*\('ann', 7\)"),
        (RATINGS.assign(film=RATINGS["film"] * 2.0**60), "stored as floats"),
        (RATINGS.assign(film=[[7]] * 6), "explode"),
        (RATINGS.rename(columns={"film": "film "}), 'no column "film". Did you mean "film "'),
        (pd.concat([RATINGS, RATINGS[2:3]]), r"several rows for the cell \('bo', 7\)"),
        (RATINGS[:0], "no observed cell"),
    ],
)
def test_a_doubtful_table_gets_an_error_that_names_the_cause(ratings, message):
    with pytest.raises(ValueError, match=message):
        fit(films(ratings))


@pytest.mark.parametrize("spelling", ["Ann", "ann ", "\u00a0ann"])
def test_ids_that_differ_in_case_or_spaces_are_named_and_kept_apart(spelling):
    with pytest.warns(UserWarning, match="differ only in type, case or spaces"):
        fitted = fit(films(RATINGS.assign(user=[spelling, *RATINGS["user"][1:]])))
    assert {spelling, "ann"} < set(fitted.labels_["user"])


@pytest.mark.parametrize("rule, merged", [("sum", 7), ("mean", 3.5), ("max", 5), ("last", 2)])
def test_repeated_cells_merge_before_any_split(rule, merged):
    frame = Cells(films(pd.concat([RATINGS, RATINGS[2:3].assign(stars=2)]), duplicates=rule)).to_frame()
    assert len(frame) == 6 and frame.query("user == 'bo' and film == 7")["value"].item() == merged


def test_a_value_needs_unlisted_and_a_repeated_link_is_one_link():
    with pytest.raises(ValueError, match='unlisted="missing"'):
        Table(RATINGS, ["user", "film"], "stars")
    assert Cells(Table(pd.concat([GENRES] * 2), ["film", "genre"])).y.max() == 1


def test_head_and_tail_can_be_one_mode():
    facts = pd.DataFrame({"head": ["a", "a", "b"], "relation": ["r", "s", "r"], "tail": ["b", "c", "d"]})
    fitted = fit(Table(facts, {"head": "entity", "relation": "relation", "tail": "entity"}), model="tucker")
    x = np.zeros((4, 2, 4))
    x[[0, 0, 1], [0, 1, 0], [1, 2, 3]] = 1
    assert_same_factors(fitted.factors_, fit(x, model="tucker", modes=("entity", "relation", "entity")).factors_)
    np.testing.assert_allclose(fitted.predict_links(cells=facts), fitted.predict_links()[x > 0])


def test_times_are_labels_and_unbinned_ones_get_a_warning():
    times = pd.Timestamp("2024-01-01", tz="Europe/Paris") + pd.to_timedelta(np.arange(300) * 4001, "s")
    events = pd.DataFrame({"user": np.arange(300) % 7, "time": times})
    with pytest.warns(UserWarning, match="Bin them"):
        fit(Table(events, ["user", "time"]))
    days = events.assign(time=times.floor("D"))
    fitted = fit(Table(days, ["user", "time"]))
    assert fitted.labels_["time"].equals(times.floor("D").unique())
    in_utc = days.assign(time=days["time"].dt.tz_convert("UTC").dt.as_unit("s"))
    np.testing.assert_array_equal(fitted.predict_links(cells=in_utc), fitted.predict_links(cells=days))


def test_a_table_stays_sparse():
    ids = pd.DataFrame(np.random.default_rng(0).integers(10**12, size=(20_000, 3)), columns=list("abc"))
    fitted = fit(Cells(Table(ids, list("abc")), n_negatives=100)[100:])
    assert fitted.factors_["a"].shape == (20_000, 2) and fitted.predict_links(cells=ids).min() > 0


def test_unlabelled_data_cannot_follow_sorted_labels():
    with pytest.raises(ValueError, match="has no labels on mode.*Label it"):
        fit(films() | {"ages": np.ones((3, 2))}, modes={"ages": ("user", "age")})
    with pytest.raises(ValueError, match="in a Table too"):
        fit(films(), {"ratings": np.ones((3, 3), bool)})
    with pytest.warns(UserWarning, match="looks like a long table"):
        fit(pd.DataFrame({"userId": [1, 2], "movieId": [3, 4], "rating": [5, 4]}))


def test_a_table_masks_a_table_by_label():
    fitted = fit(films(), {"ratings": Table(RATINGS[:5][::-1], ["film", "user"])})
    assert_same_factors(fitted.factors_, fit(films(RATINGS[:5])).factors_)


def test_a_new_user_has_zeros_for_the_films_that_they_do_not_list():
    fitted = TensorFactorizer(2, random_state=0).fit(Table(RATINGS, ["user", "film"]))
    new = Table(pd.DataFrame({"film": [9.0, 7.0], "user": ["zoe", "dee"]}), ["user", "film"])
    wide = pd.DataFrame([[0, 0, 1], [1, 0, 0]], ["dee", "zoe"], [9, 8, 7])
    rows = fitted.set_output(transform="pandas").transform(new)
    pd.testing.assert_frame_equal(rows, fitted.transform(wide))


def test_a_label_never_seen_is_an_error_or_an_average():
    fitted, cells = fit(films()), pd.DataFrame({"user": ["Ann", "bo", "zed"], "film": [7, 7, 99]})
    with pytest.raises(ValueError, match="never saw.*'Ann' and 'ann'"):
        fitted.predict_links(cells=cells)
    with pytest.warns(UserWarning, match="differ only"):
        scores = fitted.predict_links(cells=cells, unknown="average")
    box = fitted.predict_links()
    np.testing.assert_allclose(scores, [box[:, 0].mean(), box[1, 0], box.mean()])
    new = films(cells.assign(stars=3)[1:])["ratings"]
    with pytest.raises(ValueError, match="never saw: 99"):
        fitted.transform(new)
    np.testing.assert_allclose(fitted.transform(new, unknown="average")[1], fitted.factors_["user"].mean(axis=0))


@pytest.mark.parametrize("solver", ["auto", "vb"])
def test_a_warm_start_matches_labels_and_folds_in_new_ones(solver):
    estimator = fit(films(), warm_start=True, solver=solver)
    before = estimator.factors_
    later = pd.concat([RATINGS[2:], RATINGS[2:4].assign(user="al")])
    after = estimator.set_params(max_iter=0).fit(films(later)).factors_
    assert list(estimator.labels_["user"]) == ["al", "bo", "cy"]
    np.testing.assert_array_equal(after["user"][1:], before["user"][1:])
    np.testing.assert_array_equal(after["film"], before["film"])
    folded, average = (row @ before["film"][[0, 2]].T for row in (after["user"][0], before["user"][1:].mean(axis=0)))
    assert (
        reference.divergence(np.array([5, 1]), folded, 1).sum()
        < reference.divergence(np.array([5, 1]), average, 1).sum()
    )


def test_a_row_or_column_of_totals_gets_a_warning():
    frame = pd.DataFrame({"user": ["ann", "bo", "bo"], "film": ["x", "x", "All"], "n": [1, 2, 3]})
    estimator = CoupledTensorFactorizer(1, max_iter=1, tol=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        estimator.fit(Table(frame, ["user", "film"]))
    with pytest.warns(UserWarning, match="its last (row|column), 'All', looks like a total") as caught:
        estimator.fit(frame[:2].pivot_table("n", "user", "film", aggfunc="sum", margins=True))
    assert len(caught) == 2
    frame.loc[3], frame.loc[4] = ["Total ", "Total ", 6], None
    with pytest.warns(UserWarning, match="its last row, 'Total ', looks like a total"):
        estimator.fit(Table(frame, ["user", "film"], "n", "zero"))
