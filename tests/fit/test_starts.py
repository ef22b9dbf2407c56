import sys

import numpy as np
import pytest
import tensorly
from tensorly.decomposition import _cp, _tucker

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer, _tensorly
from tests.cases import MODELS, huge_sparse, make_case, paper_fit


@pytest.mark.parametrize(
    "model, module, name", [("cp", _cp, "initialize_cp"), ("tucker", _tucker, "initialize_tucker")]
)
def test_presets_start_from_tensorlys_initialisers(model, module, name, data, monkeypatch):
    """This fails if TensorLy moves them."""
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a[0].shape) or original(*a, **k))
    CoupledTensorFactorizer(2, model=model, modes=data.modes, max_iter=0).fit(data.datasets)
    assert calls == [(30, 20, 4)]


def test_our_svd_gives_the_start_that_tensorlys_own_does():
    x = make_case(MODELS["cp"])[0]["X"]
    expected = _cp.initialize_cp(x, 3, non_negative=True).factors
    for ours, theirs in zip(_tensorly.cp_start(x, 3, np.random.default_rng(0)), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cp", "tucker"])
def test_the_start_is_finite_and_positive_on_sparse_binary_tensors(model):
    for seed in range(100):
        x = np.random.default_rng(seed).random((6, 5, 4)) < 0.03
        for factor in TensorFactorizer(5, model=model, max_iter=0, random_state=0).fit(x).factors_.values():
            assert np.isfinite(factor).all() and factor.min() > 0


@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_a_large_start_finds_the_blocks(form):
    shape = (900, 800)
    x = huge_sparse(shape, 300_000 if form == "sparse" else 10**6).toarray()
    x[:300, 400:] = x[300:, :400] = 0
    x *= np.random.default_rng(0).random(shape) < (0.5 if form == "sparse" else 1)
    rows = TensorFactorizer(2, max_iter=0, random_state=0).fit(x).factors_["row"].argmax(axis=1)
    assert np.mean(rows[:300] == rows[0]) > 0.95 and np.mean(rows[300:] != rows[0]) > 0.95


def test_side_data_informs_the_start_of_rows_that_the_target_does_not_see(data):
    data.datasets["visits"][:2] = data.datasets["visits"][[5, 9]] + 1
    data.datasets["visits"][2] = data.datasets["visits"][0]
    data.datasets["links"][:3] = np.nan
    users = CoupledTensorFactorizer(3, modes=data.modes, max_iter=0, random_state=0).fit(data.datasets).factors_["user"]
    np.testing.assert_allclose(users[0], users[2])
    assert not np.allclose(users[0], users[1], rtol=0.05)


@pytest.mark.parametrize(
    "model",
    [
        MODELS["cp"],
        MODELS["coupled tucker"],
        "X[i, j, k] = G[r, p, q] * B[q, j] * A[i, p] * C[k, r]",
        "X[i, h] = A[i, r] * A[h, r]",
    ],
)
def test_tensorly_rebuilds_our_scores(model):
    fitted = paper_fit(model, *make_case(model))
    for name in fitted.model_.datasets:
        np.testing.assert_allclose(fitted.to_tensorly(name).to_tensor(), fitted.predict_links(dataset=name))
    assert not any(np.shares_memory(fitted.to_tensorly().factors[0], z) for z in fitted.factors_.values())


def test_an_equation_that_tensorly_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="neither"):
        paper_fit(MODELS["train"], *make_case(MODELS["train"])).to_tensorly()


def test_the_users_tensorly_backend_has_no_effect_and_is_left_alone(data):
    class Broken(tensorly.backend.core.Backend, backend_name="broken"):
        """Every operation raises NotImplementedError."""

    estimator = TensorFactorizer(2, max_iter=3, random_state=0)
    expected = estimator.fit(data.datasets["links"]).predict_links()
    tensorly.set_backend(Broken())
    try:
        np.testing.assert_array_equal(estimator.fit(data.datasets["links"]).predict_links(), expected)
        assert isinstance(estimator.to_tensorly().factors[0], np.ndarray)
        assert tensorly.get_backend() == "broken"
    finally:
        tensorly.set_backend("numpy")


@pytest.mark.parametrize("model", ["cp", "tucker"])
@pytest.mark.parametrize("moved", [["decomposition._cp", "decomposition._tucker"], ["tenalg.svd"], None])
def test_the_fit_goes_on_if_tensorlys_initialisers_move(moved, model, data, monkeypatch):
    estimator = TensorFactorizer(3, model=model, max_iter=50, random_state=0)
    expected = estimator.fit(data.datasets["links"]).loss_
    for name in [*moved, "decomposition._cp"] if moved else ():
        monkeypatch.setitem(sys.modules, f"tensorly.{name}", None)
    for module, name in [] if moved else [(_cp, "initialize_cp"), (_tucker, "initialize_tucker")]:
        monkeypatch.setattr(module, name, lambda renamed: None)
    assert estimator.fit(data.datasets["links"]).loss_ == pytest.approx(expected, rel=0.1)
    assert np.isfinite(estimator.set_params(max_iter=1).fit(huge_sparse((900, 800), 3000)).loss_)
