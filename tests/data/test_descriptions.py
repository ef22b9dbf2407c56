"""`Attributes` and `Similarity`: what they read, and how they encode it."""

import datetime
import io
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

from sklearn_gctf import Attributes, CoupledTensorFactorizer, Similarity, load_model, save_model
from sklearn_gctf.data import encoding
from sklearn_gctf.data.encoding import similarity
from tests.cases import described_links

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::sklearn.exceptions.ConvergenceWarning")

LINKS, DRUGS, TARGETS = described_links()
GROUP = np.arange(60) % 2
NOISE = np.random.default_rng(0).normal(size=(60, 40))
COLUMNS = {
    "numbers": 1e9 * (GROUP + 0.1 * NOISE[:, 0]) - 1e12,
    "gaps": np.where(GROUP, np.nan, 3),
    "booleans": GROUP == 1,
    "nullable": pd.array([None, *(GROUP[1:] == 1)], "boolean"),
    "categories": np.where(GROUP, "NA", "=1+1"),
    "codes": pd.Categorical(GROUP * 7),
    "dates": pd.to_datetime("1990-01-01").tz_localize("Europe/Paris")
    + pd.to_timedelta(GROUP * 900 + np.arange(60) % 9, "D"),
    "days": [datetime.date(1500 + 600 * g, 1, 1 + n % 9) for n, g in enumerate(GROUP)],
    "lists": [[f"x{n % 3}", "yes"] if g else [] for n, g in enumerate(GROUP)],
    "joined": [f"x{n % 3}|{'up' if g else 'down'}" for n, g in enumerate(GROUP)],
    "text": [f"A {'bitter' if g else 'sweet'} pill, number {n}" for n, g in enumerate(GROUP)],
    "vectors": list(NOISE[:, :4] + 4 * GROUP[:, None]),
}


def encode(description, new=None):
    """Return the encoded rows of a description, or of new entities under its encoding."""
    encoder = encoding.learn(description.read("side"))
    found = encoding.encode((new or description).read("side"), encoder, are_new=new is not None)
    return pd.DataFrame(found.local.to_dense().values, found.labels[0])


def assert_same_kernel(actual, expected, atol=1e-9):
    actual, expected = (own.sort_index().to_numpy() for own in (actual, expected))
    np.testing.assert_allclose(actual @ actual.T, expected @ expected.T, atol=atol)


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_any_kind_tells_new_entities_apart_before_and_after_saving(kind, tmp_path):
    frame = pd.DataFrame({"x": COLUMNS[kind]}, DRUGS.index)
    links = pd.DataFrame(np.eye(2)[GROUP], DRUGS.index).rename_axis(columns="target")
    fitted = CoupledTensorFactorizer(1, loss="logistic", random_state=0)
    save_model(fitted.fit({"links": links[:50], "side": Attributes(frame[:50], "drug")}), tmp_path / "model")
    scores = fitted.predict_links(Attributes(frame[50:], "drug"))
    assert scores.argmax(axis=1).tolist() == GROUP[50:].tolist()
    np.testing.assert_allclose(
        load_model(tmp_path / "model").predict_links(Attributes(frame[53:54], "drug")), scores[3:4]
    )


@pytest.mark.parametrize("n_numbers", [2, 40])
def test_units_outliers_constant_columns_and_column_order_change_no_score(n_numbers):
    frame = DRUGS.join(pd.DataFrame(NOISE[:, :n_numbers], DRUGS.index).add_prefix("x"))
    other = frame.assign(size=frame["size"] * 1e-7 + 3, x0=frame.x0.mask(frame.x0 == frame.x0.max(), 1e30))
    other = other.assign(same=4, word="a", empty=np.nan, code=DRUGS.index).iloc[:, ::-1]
    estimator = CoupledTensorFactorizer(2, loss="logistic", max_iter=10, random_state=0)
    expected, actual = (
        estimator.fit({"X": LINKS, "side": Attributes(own, "drug")}).predict_links() for own in (frame, other)
    )
    np.testing.assert_allclose(actual, expected, atol=1e-7)


@pytest.mark.parametrize(
    "given",
    [
        Attributes(DRUGS.reset_index()[::-1], "drug"),
        Attributes(DRUGS.reset_index(names=" Drug"), "drug"),
        Attributes(DRUGS.reset_index(names="code").assign(more=range(60)), "drug", id="code", columns=list(DRUGS)),
        Attributes(pl.from_pandas(DRUGS.reset_index()).lazy(), "drug"),
        Attributes(
            DRUGS.astype(object).assign(family=DRUGS.family.mask(GROUP == 1, DRUGS.family.str.upper() + " ")), "drug"
        ),
        Attributes(pd.read_csv(io.StringIO(DRUGS.to_csv() + ",,,\n")), "drug"),
    ],
)
def test_the_same_attributes_in_another_form_are_encoded_alike(given):
    assert_same_kernel(encode(given), encode(Attributes(DRUGS, "drug")))


def test_new_entities_get_the_fitted_encoding():
    fitted, first = Attributes(DRUGS, "drug"), DRUGS[:1]
    np.testing.assert_allclose(
        encode(fitted, Attributes(first.assign(more=1).iloc[:, ::-1], "drug")), encode(fitted)[:1]
    )
    unseen, blank = (encode(fitted, Attributes(first.assign(family=value), "drug")) for value in ("ester", None))
    pd.testing.assert_frame_equal(unseen, blank)
    with pytest.raises(ValueError, match='"side" lacks the column "size"'):
        encode(fitted, Attributes(first.drop(columns="size"), "drug"))
    with pytest.raises(ValueError, match="column \"size\" holds 'big' in row d000"):
        encode(fitted, Attributes(first.assign(size="big"), "drug"))


def test_an_entity_without_a_description_is_an_average_one():
    fitted = CoupledTensorFactorizer(2, loss="logistic", max_iter=3)
    rows = fitted.fit({"X": LINKS, "side": Similarity(TARGETS.iloc[1:, 1:], "target")}).state_.known["side"]
    np.testing.assert_allclose(rows[0], rows[1:].mean(axis=0))
    new = LINKS[["t000"]].set_axis(pd.Index(["new"], name="target"), axis=1)
    np.testing.assert_allclose(*(fitted.transform(own, mode="target") for own in (new, LINKS[["t000"]])))


def test_sparse_attributes_ignore_their_units_and_large_modes_get_no_square_matrix():
    tags = scipy.sparse.random_array((60, 9), density=0.3, rng=0).tocsr()
    assert_same_kernel(encode(Attributes(tags * np.geomspace(1e-9, 1e9, 9), "drug")), encode(Attributes(tags, "drug")))
    n, random = 30_000, np.random.default_rng(0)
    graph = scipy.sparse.coo_array((np.ones(3 * n), tuple(random.integers(n, size=(2, 3 * n)))), (n, n))
    datasets = {"X": random.random((n, 3)) < 0.5, "tags": Attributes(graph, "i"), "graph": Similarity(graph, "i")}
    tracemalloc.start()
    CoupledTensorFactorizer(1, loss="logistic", modes={"X": ("i", "j")}, max_iter=1).fit(datasets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8  # where one square matrix has 7e9 bytes


PAIRS = TARGETS.rename_axis(index="a", columns="b").stack().rename("value").reset_index()


@pytest.mark.parametrize(
    "matrix",
    [
        100 * TARGETS.iloc[::-1],
        TARGETS.where(np.tri(40, dtype=bool)),
        TARGETS * np.tri(40),
        TARGETS * (1 + 0.1 * (np.tri(40) - np.tri(40).T)),
        PAIRS,
        pl.from_pandas(PAIRS.query("a <= b")),
        pd.read_csv(io.StringIO(TARGETS.to_csv())),
        pl.from_pandas(TARGETS),
    ],
)
def test_the_same_similarities_in_another_form_are_encoded_alike(matrix):
    found = encode(Similarity(matrix, "target"))
    assert set(found.index) == set(TARGETS.index)
    assert_same_kernel(found, encode(Similarity(TARGETS, "target")), atol=1e-7)


def test_new_entities_bring_their_similarities_in_any_form():
    fitted, new = Similarity(TARGETS.iloc[:30, :30], "target"), TARGETS.iloc[30:, :30]
    expected = encode(fitted, Similarity(new, "target"))
    pairs = PAIRS.query("a < 't030' <= b")
    for matrix in (new.T, TARGETS[30:].iloc[:, ::-1], pairs, PAIRS, new.to_numpy(), scipy.sparse.csr_array(new)):
        np.testing.assert_allclose(encode(fitted, Similarity(matrix, "target")), expected, atol=1e-9)
    np.testing.assert_allclose(encode(fitted, Similarity(TARGETS, "target"))[:30], encode(fitted), atol=1e-9)
    with pytest.raises(ValueError, match='lacks a column for "t000"'):
        encode(fitted, Similarity(new.iloc[:, 1:], "target"))


def test_landmarks_and_sparse_rows_keep_alike_entities_close(monkeypatch):
    monkeypatch.setattr(similarity, "_MOST_LANDMARKS", 15)
    for matrix in (TARGETS.to_numpy(), scipy.sparse.csr_array(TARGETS * (TARGETS > 0.3))):
        rows = encode(Similarity(matrix, "target")).to_numpy()
        assert np.corrcoef((rows @ rows.T).ravel(), TARGETS.to_numpy().ravel())[0, 1] > 0.85
    assert encode(Similarity(TARGETS, "target")).shape == (40, 15)
    assert np.isfinite(encode(Similarity(np.eye(40) + NOISE[:40] / 3, "target"))).all().all()


@pytest.mark.parametrize(
    "given, message",
    [
        (Similarity(1 - TARGETS, "target"), "looks like distances"),
        (Similarity(scipy.sparse.csr_array(1 - TARGETS), "target"), "looks like distances"),
        (Similarity(PAIRS.assign(value=1 - PAIRS.value), "target"), "looks like distances"),
        (Similarity(PAIRS.query("a < b").rename(columns={"value": "Distance"}), "target"), "looks like distances"),
        (Similarity(TARGETS[:9], "target"), "square Similarity"),
        (Similarity(TARGETS.replace(1, np.inf), "target"), "infinite"),
        (Similarity(np.zeros((3, 3)), "target"), "no similarity above zero"),
        (Attributes(pd.concat([DRUGS, DRUGS[:1]]), "drug"), 'repeats the label "d000"'),
        (Attributes(DRUGS.reset_index().replace("d003", None), "drug"), "has no id in row 3"),
        (Attributes(DRUGS, "drug", id="code"), 'no column "code"'),
        (Attributes(DRUGS, "drug", columns=["sise"]), 'Did you mean "size"'),
        (Attributes(DRUGS.assign(size=["n/a", *DRUGS["size"][1:]]), "drug"), "holds 'n/a' in row d000"),
        (Attributes(np.ones((2, 2, 2)), "drug"), "Pass a matrix"),
    ],
)
def test_a_bad_description_is_refused_in_words(given, message):
    with pytest.raises(ValueError, match=f'"side".*{message}'):
        encode(given)


@pytest.mark.parametrize(
    "frame, message",
    [
        (DRUGS.assign(size=DRUGS["size"].map("{:.1f}".format).str.replace(".", ",")), "read as categories"),
        (DRUGS.assign(day=[f"2020-01-{1 + n % 9:02}" for n in range(60)]), "pandas.to_datetime"),
        (DRUGS.reset_index(names="drug_id"), "name it with `id=`"),
    ],
)
def test_a_likely_misreading_gets_a_warning(frame, message):
    with pytest.warns(UserWarning, match=message):
        encode(Attributes(frame, "drug"))


def test_attributes_that_say_nothing_do_nothing(tmp_path):
    side, estimator = (
        Attributes(DRUGS.assign(size=1), "drug", columns="size"),
        CoupledTensorFactorizer(2, loss="logistic", random_state=0),
    )
    with pytest.warns(UserWarning, match='"side" tells no two entities apart'):
        save_model(estimator.fit({"X": LINKS, "side": side}), tmp_path / "model")
    assert np.ptp(load_model(tmp_path / "model").predict_links(side), axis=0).max() < 1e-12


def test_kinds_overrule_what_a_column_looks_like():
    codes = pd.DataFrame({"code": np.arange(60) % 3})
    as_text = encode(Attributes(codes.map("code {}".format), "drug"))
    assert_same_kernel(encode(Attributes(codes, "drug", kinds={"code": "categories"})), as_text)
    assert encode(Attributes(codes, "drug")).shape != as_text.shape
    for kinds, message in ({"code": "colour"}, "one of"), ({"cod": "text"}, "cod"):
        with pytest.raises(ValueError, match=message):
            encode(Attributes(codes, "drug", kinds=kinds))
