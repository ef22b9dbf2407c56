import datetime
import decimal
import json
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from sklearn_gctf import (
    Attributes,
    CoupledTensorFactorizer,
    Similarity,
    Table,
    TensorFactorizer,
    limits,
    load_model,
    save_model,
)
from sklearn_gctf.persistence import archive
from tests.cases import MODELS, make_case, paper_fit, run_python

FIXTURES = Path(__file__).parent / "formats"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.gctf"


def reloaded(estimator, path):
    save_model(estimator, path)
    return load_model(path)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name, solver", [("repeated", "mu"), ("known", "auto"), ("coupled tucker", "vb")])
def test_a_loaded_model_gives_identical_results(name, solver, dtype, path):
    datasets, start, rank = make_case(MODELS[name], missing=0.1)
    datasets = {name: x.astype(dtype) for name, x in datasets.items()}
    fitted = paper_fit(MODELS[name], datasets, start, rank, solver=solver, prior=0.5).set_output(transform="pandas")
    loaded = reloaded(fitted, path)
    np.testing.assert_equal(loaded.get_params(), fitted.get_params())
    assert vars(loaded).keys() == vars(fitted).keys() and loaded.loss_curve_ == fitted.loss_curve_
    np.testing.assert_equal(*(e.predict_links(return_std=solver == "vb") for e in (loaded, fitted)))
    pd.testing.assert_frame_equal(loaded.top_links(), fitted.top_links(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.transform(datasets), fitted.transform(datasets), check_exact=True)


def test_the_links_of_a_dense_target_take_a_bit_each(path):
    x = np.random.default_rng(0).random((301, 299)) < 0.5
    assert len(reloaded(TensorFactorizer(1, max_iter=1).fit(x), path).top_links(x.size)) == (~x).sum()
    assert path.stat().st_size < x.size / 3


def test_it_loads_in_another_process(path):
    fitted = TensorFactorizer(2, random_state=0).fit(np.eye(3))
    save_model(fitted, path)
    code = "import sys, sklearn_gctf; print(sklearn_gctf.load_model(sys.argv[1]).predict_links().tolist())"
    assert json.loads(run_python(code, path)) == fitted.predict_links().tolist()
    assert all(array.dtype != object for array in np.load(path, allow_pickle=False).values())


DAYS = pd.date_range("2024-03-30", periods=3)


@pytest.mark.parametrize(
    "labels",
    [
        ["007", "nul\x00", "é\U0001f600"],
        [1, 2, 2**62 + 1],
        np.array([1, 2, 2**64 - 1], np.uint64),
        [0.1, 2.5, np.inf],
        [7, "seven", 2**70],
        [True, False, True],
        [("a", 1), ("a", 2), ("b", 1)],
        [b"a", b"\xff", b""],
        DAYS.as_unit("s"),
        DAYS.tz_localize("Europe/Paris"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        [datetime.time(n) for n in range(3)],
        pd.interval_range(0, 3),
        [decimal.Decimal(n) / 10 for n in (1, 2, 3)],
        [uuid.UUID(int=n) for n in range(3)],
    ],
)
def test_labels_keep_their_types(labels, path):
    index = pd.Index(labels, object, tupleize_cols=False) if isinstance(labels, list) else labels
    frame = pd.DataFrame({"id": index, "other": [1, 2, 2]})
    fitted = TensorFactorizer(1, max_iter=1).fit(Table(frame, ["id", "other"]))
    loaded = reloaded(fitted, path)
    pd.testing.assert_index_equal(loaded.labels_["id"], fitted.labels_["id"], exact=True)
    assert list(map(type, loaded.labels_["id"])) == list(map(type, fitted.labels_["id"]))
    np.testing.assert_array_equal(loaded.predict_links(cells=frame), fitted.predict_links(cells=frame))


@pytest.mark.parametrize("random_state", [np.int64(3), np.random.RandomState(3), np.random.default_rng(3)])
def test_a_random_state_goes_on_alike(random_state, path):
    fitted = TensorFactorizer(np.int32(2), init="random", max_iter=1, random_state=random_state).fit(np.eye(3))
    assert reloaded(fitted, path).fit(np.eye(3)).loss_ == fitted.fit(np.eye(3)).loss_


@pytest.mark.parametrize("name", ["version_1", "version_1_checkpoint"])
def test_every_released_format_opens_whole(name):
    """These files are never rewritten. The JSON holds what the release that saved them answered."""
    loaded, expected = load_model(FIXTURES / f"{name}.npz"), json.loads((FIXTURES / f"{name}.json").read_text())
    new = Table(pd.DataFrame({"user": ["zoe"], "age": [30]}), ["user", "age"])
    assert str(loaded.model_) == expected["model"] and loaded.get_params()["rank"] == 2
    assert {mode: list(map(str, labels)) for mode, labels in loaded.labels_.items()} == expected["labels"]
    np.testing.assert_allclose(loaded.predict_links(return_std=loaded.solver == "vb"), expected["scores"], rtol=1e-12)
    np.testing.assert_allclose(loaded.top_links(3)["score"], expected["top"], rtol=1e-12)
    np.testing.assert_allclose(loaded.transform({"ages": new}), expected["folded"], rtol=1e-5)


def test_a_saved_signed_model_keeps_its_scores_and_its_encodings():
    """A sum under the logistic loss, with each kind of column, a similarity and a sparse known factor."""
    loaded = load_model(FIXTURES / "version_2_signed.npz")
    expected = json.loads((FIXTURES / "version_2_signed.json").read_text())
    new = {
        "traits": Attributes(pd.DataFrame(expected["traits"], ["new"]).astype({"day": "datetime64[s]"}), "drug"),
        "alike": Similarity(pd.DataFrame([expected["alike"]], ["novel"], loaded.labels_["target"]), "target"),
    }
    assert str(loaded.model_) == expected["model"]
    np.testing.assert_allclose(loaded.predict_links(), expected["scores"], rtol=1e-12)
    np.testing.assert_allclose(loaded.predict_links(new, mode=["drug", "target"]), expected["new"], rtol=1e-9)


def test_a_saved_link_predictor_keeps_its_scores_and_its_side_data():
    """Links of 14 people to 6 clubs, with their ages, their tags, and a table of visits."""
    loaded = load_model(FIXTURES / "version_2_average.npz")
    expected = json.loads((FIXTURES / "version_2_average.json").read_text())
    new = {"ages": Attributes([[30.0]], "person"), "tags": [[1, 0, 1, 0]], "visits": [[0, 2, 0, 0, 1, 0]]}
    np.testing.assert_allclose(loaded.predict_links(), expected["scores"], rtol=1e-5)
    np.testing.assert_allclose(loaded.predict_links(new), expected["new"], rtol=1e-5)
    assert loaded.summary_["n_links"].tolist() == expected["n_links"]


def test_a_saved_link_predictor_keeps_what_its_report_needs(tmp_path):
    """From `sklearn-gctf fit --effort quick` on the manual's sample ratings and films."""
    load_model(FIXTURES / "version_2_profile.npz").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        fact in page for fact in ("716 values", "covers 100% of the films", "helps: ", "Letters in June", "Romance")
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda record: record["plan"]["weights"].update(slopes=record["plan"]["weights"]["slopes"][:0]),
        lambda record: record["plan"]["weights"].update(shares=record["plan"]["weights"]["shares"][:0]),
        lambda record: record["signals"].clear(),
        lambda record: record["is_new"].update({mode: flags[1:] for mode, flags in record["is_new"].items()}),
        lambda record: [signal["sources"].clear() for _, signal in record["signals"]],
        lambda record: record["schema"].update(links=None),
    ],
    ids=["slopes", "shares", "signals", "is_new", "sources", "links"],
)
def test_a_link_predictor_whose_parts_disagree_is_refused(spoil, path):
    content = archive.read(FIXTURES / "version_2_average.npz")
    spoil(content["fitted"])
    archive.write(path, content)
    with pytest.raises(ValueError, match="do not fit the model"):
        load_model(path)


@pytest.mark.parametrize("version, n_listed", [(1, 7), (2, 3)])
def test_a_saved_graph_keeps_the_top_lists_of_its_release(version, n_listed):
    """Undirected votes on three nodes: 1 on a pair, and 0 on another pair and on the diagonal of one node."""
    assert len(load_model(FIXTURES / f"version_{version}_votes.npz").top_links(99)) == n_listed


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    fitted = TensorFactorizer(1).fit(np.eye(2))
    save_model(fitted, path)
    before = path.read_bytes()
    with pytest.raises(TypeError, match="cannot be saved.*frozenset"):
        save_model(TensorFactorizer(1).fit(pd.DataFrame(np.eye(2), [frozenset("a"), frozenset("b")])), path)
    with pytest.raises(NotFittedError):
        save_model(TensorFactorizer(), path)
    with pytest.raises(TypeError, match="best_estimator_"):
        save_model(GridSearchCV(fitted, {}), path)

    def disk_full(stream, **arrays):
        stream.write(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="no space"):
        save_model(fitted, path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def rewrite(path, change):
    members = dict(np.load(path))
    header = json.loads(members["header"].tobytes())
    change(header, members)
    with path.open("wb") as stream:
        np.savez(stream, **members | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated or damaged"),
        (lambda path: path.write_bytes(b""), "not a model saved by"),
        (lambda path: path.write_text("user,film\n1,2\n"), "not a model saved by"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "no header"),
        (lambda path: rewrite(path, lambda h, _: h.update(version=99)), "format version 99.*Upgrade"),
        (lambda path: rewrite(path, lambda _, m: m.update({"0": np.array([print], object)})), "damaged"),
        (lambda path: rewrite(path, lambda _, m: m.update({"0": m["0"][:1]})), "the factors do not fit"),
        (lambda path: rewrite(path, lambda _, m: m.update({"0": m["0"] * np.nan})), "the factors do not fit"),
        (lambda path: rewrite(path, lambda _, m: m.update({"2": np.array([[0], [3]])})), "the links do not fit"),
    ],
)
def test_a_bad_file_gets_a_clear_error(spoil, message, path):
    save_model(CoupledTensorFactorizer(2).fit(np.eye(3)), path)
    spoil(path)
    with pytest.raises(ValueError, match=message):
        load_model(path)


def test_a_file_is_sized_before_it_is_unpacked(path, monkeypatch):
    with path.open("wb") as stream:
        np.savez_compressed(stream, header=np.zeros(2, np.uint8), padding=np.zeros(10**6))
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="Unpacking.*MAX_BYTES"):
        load_model(path)
