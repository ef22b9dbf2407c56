"""`ridge`, and `link_weight`, which goes with it."""

import numpy as np
import pytest
import scipy.optimize

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer, load_model, save_model
from sklearn_gctf.losses.penalty import Penalty
from tests import reference
from tests.cases import MODELS, assert_never_rises, assert_same_factors, make_case, paper_fit

MATRIX = "X[i, j] = A[i, r] * B[j, r]"


@pytest.mark.parametrize("prior, ridge", [(0.7, 0), (0, 3), (0.7, 3), (1e-9, 1e9)])
def test_the_resting_entry_costs_nothing_and_any_other_more(prior, ridge):
    penalty = Penalty(prior, 0.2, ridge)
    assert penalty.of(np.full(3, penalty.resting)) == pytest.approx(0, abs=1e-14)
    assert all(penalty.of(np.array([z])) > 0 for z in (0.9 * penalty.resting + 1e-3, 1.1 * penalty.resting + 1e-3))


@pytest.mark.slow
@pytest.mark.parametrize("p, prior", [(0, 0), (1, 0), (1, 0.7), (1.5, 0.7)])
@pytest.mark.parametrize("name", ["coupled cp", "repeated"])
def test_they_equal_the_reference(name, p, prior, route):
    model = MODELS[name]
    datasets, start, rank = make_case(model, missing=0.2)
    fitted = paper_fit(model, datasets, start, rank, p=p, prior=prior, ridge=0.5, link_weight=3)
    scales, ridges = fitted.state_.scales, fitted.state_.ridges
    weights = dict.fromkeys(datasets, 1) | {"X": np.where(datasets["X"] > 0, 3, 1)}
    expected = reference.fit(model, datasets, start, 4, p, weights, prior, scales, ridges)
    assert_same_factors(fitted.factors_, expected)

    def charge(z, factor):
        return prior * (z / scales[factor] - np.log(z / scales[factor]) - 1) + ridges[factor] * z**2 / 2

    def least(factor):
        return scipy.optimize.minimize_scalar(charge, bounds=(0, 9), args=(factor,), options={"xatol": 1e-9}).fun

    penalty = sum((charge(z, factor) - least(factor)).sum() for factor, z in expected.items())
    assert fitted.loss_ == pytest.approx(reference.loss(model, datasets, expected, p, weights) + penalty)


@pytest.mark.parametrize("link_weight", [1, 4])
@pytest.mark.compiled
def test_on_zeros_and_ones_the_fit_is_a_minimum_of_the_objective_of_implicit_als(link_weight):
    x = 1.0 * (np.random.default_rng(0).random((30, 20)) < 0.3)
    options = {"p": 0, "prior": 0, "ridge": 1.5, "link_weight": link_weight, "tol": 0, "max_iter": 1500}
    fitted = TensorFactorizer(3, model=MATRIX, random_state=0, **options).fit(x)
    A, B = fitted.factors_.values()
    errors, confidence = A @ B.T - x, np.where(x, link_weight, 1)
    assert fitted.loss_ == pytest.approx(((confidence * errors**2).sum() + 1.5 * (np.vdot(A, A) + np.vdot(B, B))) / 2)
    assert_never_rises(fitted.loss_curve_)
    for factor, gradient in ((A, confidence * errors @ B + 1.5 * A), (B, (confidence * errors).T @ A + 1.5 * B)):
        np.testing.assert_allclose(np.minimum(factor, gradient), 0, atol=1e-3)


@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.parametrize("name, scale", [("links", 1e-6), ("visits", 1000)])
@pytest.mark.compiled
def test_the_unit_of_a_dataset_changes_no_score(data, name, scale, p):
    options = {"ridge": 2, "link_weight": 2, "max_iter": 15, "tol": 0, "random_state": 0}
    estimator = CoupledTensorFactorizer(3, modes=data.modes, p=p, **options)
    expected = estimator.fit(data.datasets).predict_links()
    scores = estimator.fit(data.datasets | {name: scale * data.datasets[name]}).predict_links()
    np.testing.assert_allclose(scores / (scale if name == "links" else 1), expected, rtol=1e-6)


@pytest.mark.parametrize("prior", [0, 0.3])
def test_an_entity_without_a_cell_changes_nothing(prior):
    datasets, start, rank = make_case(MATRIX)
    longer = {"X": np.vstack([datasets["X"], np.full(6, np.nan)])}, start | {"A": np.vstack([start["A"], np.ones(4)])}
    plain, padded = (paper_fit(MATRIX, *case, rank, prior=prior, ridge=1) for case in ((datasets, start), longer))
    np.testing.assert_allclose(padded.loss_curve_, plain.loss_curve_)
    np.testing.assert_allclose(padded.factors_["A"][-1], plain.factors_["A"].mean(axis=0))


def test_fold_in_uses_them_after_saving_too(data, tmp_path):
    options = {"p": 0, "ridge": 3, "link_weight": 5, "tol": 1e-9, "random_state": 0}
    fitted = CoupledTensorFactorizer(3, modes=data.modes, **options).fit(data.datasets)
    save_model(fitted.set_params(ridge=0, link_weight=1), tmp_path / "model")
    rows = fitted.factors_["user"]
    np.testing.assert_allclose(load_model(tmp_path / "model").transform(data.datasets), rows, atol=0.01 * rows.max())


def test_the_ridge_does_not_kill_the_components_of_a_tensors_start():
    x = np.zeros((40, 40, 40))
    for n in range(0, 40, 4):
        x[n : n + 4, n : n + 4, n : n + 4] = 1
    fitted = TensorFactorizer(30, p=0, prior=0, ridge=3, init="random", random_state=0).fit(x)
    assert fitted.predict_links()[x > 0].min() > 0.3


@pytest.mark.parametrize("shape", [(20, 10), (20, 10, 5)])
def test_a_ridge_that_flattens_the_scores_gets_a_warning(shape):
    x = np.random.default_rng(0).random(shape) < 0.2
    with pytest.warns(UserWarning, match=r'ridge=1000 has shrunk the scores of "X" to almost zero'):
        scores = TensorFactorizer(3, p=0, prior=0, ridge=1000, random_state=0).fit(x).predict_links()
    assert np.isfinite(scores).all()


def test_held_out_links_get_no_weight(data):
    links, hidden = data.datasets["links"], np.random.default_rng(0).random(data.datasets["links"].shape) < 0.3
    estimator = TensorFactorizer(3, link_weight=9, max_iter=5, random_state=0)
    scores = [estimator.fit(np.where(hidden, value, links), masks=~hidden).predict_links() for value in (0, 1)]
    np.testing.assert_array_equal(*scores)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"ridge": -1}, "`ridge` must be a number >= 0"),
        ({"link_weight": 0.5}, "`link_weight` must be a number >= 1"),
        ({"ridge": 1, "solver": "vb"}, "takes no `ridge`"),
    ],
)
def test_bad_values_get_a_clear_error(options, message):
    with pytest.raises(ValueError, match=message):
        TensorFactorizer(**options).fit(np.eye(3))
