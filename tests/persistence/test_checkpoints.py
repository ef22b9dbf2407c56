import json
import os
import shutil
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sklearn_gctf import CoupledTensorFactorizer, Table, _files, load_model, save_model
from sklearn_gctf.data.fingerprint import fingerprint
from sklearn_gctf.data.read.datasets import read_dataset
from sklearn_gctf.persistence.checkpoints import Checkpoint
from tests.cases import CONTAINERS, MODELS, ROOT, assert_same_factors, described_links, make_case, with_descriptions
from tests.persistence.answers import datasets_of
from tests.persistence.test_models import FIXTURES


def interrupted(estimator, X, path, n_saves, monkeypatch):
    saves, save = [], Checkpoint.save

    def save_then_stop(*arguments):
        saves.append(save(*arguments))
        if len(saves) == n_saves:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_then_stop)
        clone(estimator).fit(X, checkpoint=path, checkpoint_every=3)


@pytest.mark.parametrize("n_saves", [1, 3, 5])
@pytest.mark.parametrize(
    "options, wrap",
    [
        ({"solver": "mu"}, np.asarray),
        ({"solver": "vb"}, np.asarray),
        ({"p": 0}, np.float32),
        ({"loss": "logistic"}, lambda x: np.minimum(x, 1)),
        ({"loss": "squared"}, np.negative),
        ({"random_state": np.random.RandomState(0)}, np.asarray),
        ({}, lambda x: da.from_array(x, chunks=5)),
    ],
)
def test_a_resumed_fit_ends_where_an_uninterrupted_one_does(options, wrap, n_saves, tmp_path, monkeypatch):
    datasets, _, rank = make_case(MODELS["known"], missing=0.1)
    datasets["X"] = wrap(datasets["X"])
    estimator = CoupledTensorFactorizer(
        rank, model=MODELS["known"], n_init=2, max_iter=10, tol=0, **{"random_state": 0, **options}
    )
    expected = clone(estimator).fit(datasets)
    interrupted(estimator, datasets, tmp_path / "fit.npz", n_saves, monkeypatch)
    assert load_model(tmp_path / "fit.npz").n_iter_ in (3, 6, 9, 10)
    for fitted in (estimator.fit(datasets, checkpoint=tmp_path / "fit.npz"), load_model(tmp_path / "fit.npz")):
        assert_same_factors(fitted.factors_, expected.factors_, rtol=0)
        assert fitted.loss_curve_ == expected.loss_curve_


def test_an_unseeded_fit_resumes_and_may_be_given_more_sweeps(data, tmp_path):
    estimator = CoupledTensorFactorizer(3, modes=data.modes, init="random", max_iter=4, tol=0)
    first = estimator.fit(data.datasets, checkpoint=tmp_path / "fit").loss_curve_
    longer = estimator.set_params(max_iter=9).fit(data.datasets, checkpoint=tmp_path / "fit").loss_curve_
    assert len(longer) == 9 and longer[:4] == first


def test_any_other_file_is_refused_and_kept(data, tmp_path):
    x, path = data.datasets["links"], tmp_path / "fit"
    estimator = CoupledTensorFactorizer(2, max_iter=3).fit(x, checkpoint=path)
    before = path.read_bytes()
    for other, X, cause in [
        (clone(estimator).set_params(rank=3), x, '"rank" differs'),
        (estimator, x[::-1], "data differs"),
        (estimator, x[1:], "data differs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            other.fit(X, checkpoint=path)
    assert path.read_bytes() == before
    save_model(estimator, path)
    with pytest.raises(ValueError, match="without a fit's progress"):
        estimator.fit(x, checkpoint=path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        estimator.fit(x, checkpoint=tmp_path / "absent" / "fit")


def films(ratings=None, friends=None, names="u{:02}"):
    """The data of the resumable checkpoints in `formats`. It uses no random numbers, which NumPy may change."""
    n = np.arange(600)
    rated = pd.DataFrame({"user": n % 40, "film": n * n % 29, "stars": 3 + n % 7 % 3}).drop_duplicates(["user", "film"])
    pairs = pd.DataFrame({"a": [0, 7, 3, 20], "b": [7, 0, 20, 3], "n": 1.0})
    rated, pairs = (
        frame if change is None else change(frame) for frame, change in [(rated, ratings), (pairs, friends)]
    )
    pairs = pairs.assign(a=pairs["a"].map(names.format), b=pairs["b"].map(names.format))
    return {
        "ratings": Table(rated.assign(user=rated["user"].map(names.format)), ["user", "film"], "stars", "missing"),
        "friends": Table(pairs, {"a": "user", "b": "user"}, "n", "zero"),
    }


RESUMABLE = {"rank": 2, "p": 0, "ridge": 0.1, "max_iter": 12, "tol": 0, "random_state": 0}


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_checkpoint_resumes_with_its_own_weights(version, tmp_path):
    """The JSON holds the uninterrupted fit of the release that saved the file, whose automatic weights may differ."""
    path = shutil.copy(FIXTURES / f"version_{version}_resumable.npz", tmp_path)
    expected = json.loads((FIXTURES / f"version_{version}_resumable.json").read_text())
    estimator = CoupledTensorFactorizer(**RESUMABLE)
    for other, cause in [
        (films(names="v{:02}"), 'entities of "user"'),
        (films(ratings=lambda f: f[1:]), 'cells of "ratings"'),
        (films(friends=lambda f: f.assign(n=1 + 1e-6)), "data differs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            estimator.fit(other, checkpoint=path)
    with pytest.raises(ValueError, match='"side_share" differs'):
        clone(estimator).set_params(side_share=1).fit(films(), checkpoint=path)
    assert load_model(path).n_iter_ == 3
    for _ in range(2):
        estimator.fit(films(), checkpoint=path)
        assert estimator.weights_ == expected["weights"] and estimator.prior_ == expected["prior"]
        np.testing.assert_allclose(estimator.loss_curve_, expected["curve"], rtol=1e-9)


def test_a_released_checkpoint_of_attributes_in_no_order_resumes(tmp_path):
    path = shutil.copy(FIXTURES / "version_2_shuffled.npz", tmp_path)
    expected = json.loads((FIXTURES / "version_2_shuffled.json").read_text())
    estimator = CoupledTensorFactorizer(max_iter=6, **expected["parameters"])
    assert load_model(path).n_iter_ == 3
    estimator.fit(datasets_of(expected["fit"]), checkpoint=path)
    np.testing.assert_allclose(estimator.loss_curve_, expected["curve"], rtol=1e-7)


def test_data_that_hardly_moves_the_loss_is_still_other_data(data, tmp_path):
    estimator = CoupledTensorFactorizer(2, modes=data.modes, weights={"features": 1e-12}, max_iter=3)
    estimator.fit(data.datasets, checkpoint=tmp_path / "fit")
    with pytest.raises(ValueError, match='data differs in the cells of "features"'):
        estimator.fit(data.datasets | {"features": data.datasets["features"][::-1]}, checkpoint=tmp_path / "fit")


def test_a_fingerprint_follows_the_observed_cells_and_not_their_container():
    x = make_case(MODELS["cp"], missing=0.3)[0]["X"]
    x[2] = np.nan

    def of(*given):
        return fingerprint(read_dataset("X", *given).box)

    assert {of(*wrap(x)) for wrap in CONTAINERS.values()} == {of(da.from_array(x, chunks=3))}
    others = [x, x[::-1], np.nan_to_num(x), np.where(x == 0, np.nan, x), np.where(x > 0, np.nextafter(x, 9), x)]
    assert len(set(map(of, others))) == len(others)


def test_a_refused_rename_does_not_end_the_fit(data, tmp_path, monkeypatch):
    replace, refusals = os.replace, [1, 1, 1, 0, 1]

    def refusing(source, destination):
        if destination.name == "fit" and refusals and refusals.pop(0):
            raise PermissionError("in use")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(_files, "_PAUSES", [0])
    with pytest.warns(UserWarning, match="could not be saved") as caught:
        CoupledTensorFactorizer(2, max_iter=4, tol=0).fit(
            data.datasets["links"], checkpoint=tmp_path / "fit", checkpoint_every=1
        )
    assert len(caught) == 1 and load_model(tmp_path / "fit").n_iter_ == 4 and os.listdir(tmp_path) == ["fit"]


def test_a_killed_writers_partial_file_is_removed_and_a_live_ones_is_not(tmp_path):
    code = """
import pathlib, runpy, sys
with runpy.run_path(sys.argv[1])["replacing"](pathlib.Path(sys.argv[2])):
    print(flush=True)
    input()
"""
    command = [sys.executable, "-c", code, ROOT / "sklearn_gctf" / "_files.py", tmp_path / "fit"]
    estimator = CoupledTensorFactorizer(1, max_iter=1)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        estimator.fit(np.eye(3), checkpoint=tmp_path / "fit")
        writer.kill()
    assert len(list(tmp_path.glob(".*.partial"))) == 1
    estimator.fit(np.eye(3), checkpoint=tmp_path / "fit")
    assert os.listdir(tmp_path) == ["fit"]


@pytest.mark.parametrize("n_saves", [1, 4])
@pytest.mark.parametrize("loss, n_datasets", [("squared", 1), ("logistic", 3)])
def test_a_signed_preset_resumes_exactly(loss, n_datasets, n_saves, tmp_path, monkeypatch):
    datasets = dict(list(with_descriptions(*described_links()).items())[:n_datasets])
    estimator = CoupledTensorFactorizer(2, loss=loss, init="random", max_iter=20, tol=0, random_state=0)
    expected = clone(estimator).fit(datasets)
    interrupted(estimator, datasets, tmp_path / "fit.npz", n_saves, monkeypatch)
    assert_same_factors(estimator.fit(datasets, checkpoint=tmp_path / "fit.npz").factors_, expected.factors_, rtol=0)
    with pytest.raises(ValueError, match='"ridge" differs'):
        estimator.set_params(ridge=0).fit(datasets, checkpoint=tmp_path / "fit.npz")
