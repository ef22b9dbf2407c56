import dask.array as da
import numpy as np
import pytest
from sklearn.base import clone

from sklearn_gctf import CoupledTensorFactorizer, load_model, save_model
from sklearn_gctf.persistence.checkpoints import Checkpoint
from tests.cases import MODELS, assert_same_factors, make_case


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
