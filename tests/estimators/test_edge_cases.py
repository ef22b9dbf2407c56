"""Inputs on which other factorisation libraries have failed their users."""

import copy

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer
from sklearn_gctf.engines.choice import ROUTES
from sklearn_gctf.estimators import base
from sklearn_gctf.solvers import run
from tests.cases import assert_same_factors, huge_sparse

ONE_LINK = np.zeros((5, 4, 3))
ONE_LINK[1, 2, 0] = 1
RANDOM = np.random.default_rng(0).random((10, 3, 4))
SOLVERS = [
    {"solver": "vb"},
    *({"solver": s, "p": p, "prior": a} for s in ("mu", "auto") for p in (0, 1, 1.5) for a in (0, "auto")),
]


@pytest.mark.parametrize(
    "model, dtype, route",
    [
        *(("cp", np.float32, route) for route in ROUTES),
        *(pytest.param("tucker", np.float64, route, marks=pytest.mark.long) for route in ("dense", "sparse")),
    ],
    indirect=["route"],
)
@pytest.mark.parametrize(
    "x, rank",
    [
        (RANDOM[:, :, 0], 5),
        (RANDOM[:, :1], 5),
        (RANDOM[:1, :1, :1], 2),
        (ONE_LINK, 3),
        (0 * ONE_LINK, 3),
        (0 * ONE_LINK + 7, 3),
        (RANDOM * (np.arange(3) > 0)[:, None], 3),
    ],
    ids=["rank above size", "mode of one", "one cell", "one link", "zeros", "constant", "empty slice"],
)
@pytest.mark.slow
def test_degenerate_data_gives_finite_results(x, rank, model, dtype, route, monkeypatch):
    monkeypatch.setattr(base, "LEAST_SWEEPS", 0)
    for options in SOLVERS:
        fitted = TensorFactorizer(rank, model=model, init="svd", max_iter=30, random_state=0, **options).fit(
            x.astype(dtype)
        )
        scores = fitted.predict_links()
        for result in (*fitted.factors_.values(), scores, fitted.loss_curve_, fitted.transform(x.astype(dtype))):
            assert np.isfinite(result).all() and np.min(result) >= 0, options
        if options.get("prior") == 0:
            assert np.abs(scores - x).mean() <= 0.5 * x.mean() + 1e-6, options


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [1, 1e-20, 1e20])
@pytest.mark.parametrize(
    "options", [{"p": 0}, {"p": 1}, {"p": 0, "model": "tucker", "prior": 0}, {"p": 0.5, "solver": "mu"}]
)
def test_any_scale_gives_the_relative_fit_of_unit_scale(options, scale, dtype):
    x = np.arange(24_000).reshape(30, 40, 20)
    estimator = TensorFactorizer(3, max_iter=10, tol=0, random_state=0, **options)
    expected = estimator.fit(x / 24_000).predict_links()
    scores = estimator.fit((x * float(scale)).astype(dtype)).predict_links().astype(float) / (24_000.0 * scale)
    np.testing.assert_allclose(scores, expected, atol=1e-3 if dtype == np.float32 else 1e-8)


@pytest.mark.parametrize("warm_start", [False, True])
@pytest.mark.parametrize("fault", [KeyboardInterrupt, MemoryError])
def test_a_failed_or_interrupted_fit_leaves_the_earlier_one_whole(fault, warm_start, monkeypatch):
    fitted = TensorFactorizer(2, max_iter=5, tol=0, warm_start=warm_start, random_state=0).fit(RANDOM)
    before, attributes, finite = copy.deepcopy(fitted.factors_), dict(vars(fitted)), run._finite

    def failing(states):
        yield from (state for _, state in zip(range(3), finite(states), strict=False))
        raise fault

    with pytest.raises(ValueError, match="Negative"):
        fitted.fit(-np.ones((3, 9)))
    monkeypatch.setattr(run, "_finite", failing)
    with pytest.raises(fault):
        fitted.fit(2 * RANDOM)
    assert vars(fitted).keys() == attributes.keys() and all(vars(fitted)[n] is v for n, v in attributes.items())
    assert_same_factors(fitted.factors_, before, rtol=0)


@pytest.mark.kernels
@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1)])
def test_a_single_row_or_column_is_fitted_exactly(shape, route):
    x = np.random.default_rng(0).random(shape) + 1
    np.testing.assert_allclose(TensorFactorizer(3, p=0, prior=0, random_state=0).fit(x).predict_links(), x, rtol=1e-4)


def test_the_unit_of_an_init_does_not_overflow_float32():
    fitted = TensorFactorizer(2, max_iter=3, tol=0, prior=0, random_state=0).fit(RANDOM)
    lopsided = dict(
        zip(
            fitted.factors_,
            (z * s for z, s in zip(fitted.factors_.values(), (1e25, 1e-25, 1), strict=True)),
            strict=True,
        )
    )
    plain, skewed = (
        clone(fitted).set_params(init=z, solver="mu").fit(np.float32(RANDOM)) for z in (fitted.factors_, lopsided)
    )
    np.testing.assert_allclose(skewed.predict_links(), plain.predict_links(), rtol=1e-4)


@pytest.mark.parametrize("scale", [1e-150, 1e-90, 1e150])
@pytest.mark.parametrize("p", [0, 0.5, 1, 1.5, 2, 3])
def test_extreme_scales_are_fitted_rightly_or_refused(p, scale):
    x, side = RANDOM[:, :, 0] + 0.1, RANDOM[:, 0] + 0.1
    estimator = CoupledTensorFactorizer(2, p=p, max_iter=10, tol=0, random_state=0)
    for given in ({"x": x}, {"x": x, "side": side}):
        expected = estimator.fit(given).predict_links()
        for name in given:
            scaled = given | {name: given[name] * scale}
            if p == 0 and name == "x" and len(given) > 1 and scale != 1e-90:
                with pytest.raises(ValueError, match='"x" are about.*nearer to 1'):
                    estimator.fit(scaled)
            else:
                scores = estimator.fit(scaled).predict_links() / (scale if name == "x" else 1)
                np.testing.assert_allclose(scores, expected, rtol=1e-6)
    with pytest.raises(ValueError, match='"side" are about.*nearer to 1'):
        estimator.fit({"x": x, "side": side * 1e-305})


def test_tol_does_not_stop_a_fit_that_has_yet_to_leave_zero():
    x = huge_sparse((3000,) * 3, 30_000)
    of_zeros = (x.data**2).sum() / 2
    estimator = TensorFactorizer(4, p=0, prior=0, solver="mu", init="random", random_state=0)
    with pytest.warns(ConvergenceWarning, match='"X" within 1% of that of all-zero scores'):
        gain = of_zeros - estimator.fit(x).loss_
    assert gain > 0.8 * (of_zeros - estimator.set_params(tol=0, max_iter=100).fit(x).loss_) > 1
