"""Solving factors in turn: the kernel for rows, rows that known factors tie, and factors too large for a history."""

import numpy as np
import pytest
import scipy.sparse

from sklearn_gctf import CoupledTensorFactorizer
from sklearn_gctf.engines import least_squares
from sklearn_gctf.solvers import alternating, quasi_newton
from tests.cases import assert_never_rises, assert_same_factors

BUILT = "X[i, j] = A[i, r] * (B[j, r] + F[j, g] * W[g, r]) + a[i] + b[j] + F[j, g] * w[g] + c[]"


def fit(X, rank=3, masks=None, cell_weights=None, **options):
    settings = {"loss": "squared", "ridge": 0.5, "init": "random", "max_iter": 2, "tol": 0, "random_state": 0} | options
    return CoupledTensorFactorizer(rank, **settings).fit(X, masks=masks, cell_weights=cell_weights)


@pytest.mark.kernels
@pytest.mark.parametrize(
    "shape, rank, dtype", [((40, 30), 3, "f8"), ((40, 30), 37, "f8"), ((14, 12, 10), 5, "f8"), ((40, 30), 6, "f4")]
)
@pytest.mark.parametrize("form", ["links", "links and gaps", "ratings"])
def test_the_kernel_for_rows_takes_the_steps_of_the_plain_solver(form, shape, rank, dtype, monkeypatch):
    random = np.random.default_rng(0)
    x = (random.integers(1, 4, shape) * (random.random(shape) < 0.08)).astype(dtype)
    weights = None if form == "links" else np.where(random.random(shape) < 0.02, 2.5, 1)
    if form == "links and gaps":
        x[random.random(shape) < 0.02] = x[3] = x[:, 5] = np.nan
    elif form == "ratings":
        x[x == 0] = np.nan
    calls, row_steps = [], least_squares.LeastSquares.row_steps
    monkeypatch.setattr(least_squares.LeastSquares, "row_steps", lambda *a: calls.append(1) or row_steps(*a))
    start = fit(x, rank, max_iter=0).factors_
    options = {"cell_weights": weights, "link_weight": 3, "init": start}
    ours = fit(x, rank, **options)
    monkeypatch.setattr(least_squares, "suits", lambda _: False)
    plain, tolerance = fit(x, rank, **options), 1e-8 if dtype == "f8" else 2e-3
    assert calls
    np.testing.assert_allclose(ours.loss_curve_, plain.loss_curve_, rtol=tolerance)
    for name, factor in ours.factors_.items():
        np.testing.assert_allclose(factor, plain.factors_[name], atol=tolerance)


def described():
    random = np.random.default_rng(0)
    F = random.normal(size=(50, 4))
    x = random.normal(size=(60, 2)) @ (F[:, :2] + 0.3 * random.normal(size=(50, 2))).T + F[:, 2] + 3
    return {"X": np.where(random.random(x.shape) < 0.3, x + 0.2 * random.normal(size=x.shape), np.nan), "F": F}


def test_tied_rows_reach_the_quasi_newton_minimum_without_its_history(monkeypatch):
    expected = fit(described(), 2, model=BUILT, ridge=3, max_iter=500, tol=1e-10)
    for name in ("WIDE", "HUGE"):
        monkeypatch.setattr(alternating, name, 0)
    monkeypatch.delattr(quasi_newton, "iterate")
    found = fit(described(), 2, model=BUILT, ridge=3, max_iter=150, tol=1e-8)
    assert_never_rises(found.loss_curve_)
    assert found.loss_ == pytest.approx(expected.loss_, rel=1e-4)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_wide_fit_resumes_exactly_on_either_side_of_the_handover(dtype, tmp_path, monkeypatch):
    monkeypatch.setattr(alternating, "WIDE", 0)
    data = {name: own.astype(dtype) for name, own in described().items()}
    estimator = CoupledTensorFactorizer(2, model=BUILT, loss="squared", ridge=3, tol=0, random_state=0)
    for n_sweeps in (2, 25, 30):
        estimator.set_params(max_iter=n_sweeps).fit(data, checkpoint=tmp_path / "fit")
    assert_same_factors(estimator.factors_, estimator.__sklearn_clone__().fit(data).factors_, rtol=0)


def test_wide_factors_do_not_depend_on_the_threads():
    x = scipy.sparse.random_array((9000, 9000), density=1e-3, rng=0)
    for options in [{"link_weight": 4}, {"loss": "logistic", "max_iter": 3}]:
        assert_same_factors(*(fit(x, 30, n_threads=n, **options).factors_ for n in (1, 2)), rtol=0)
