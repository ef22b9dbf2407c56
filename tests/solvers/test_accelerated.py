import numpy as np
import pytest

from sklearn_gctf import CoupledTensorFactorizer
from sklearn_gctf.solvers import least_squares
from tests import reference
from tests.cases import MODELS, assert_never_rises, assert_same_factors, make_case, paper_fit


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("p", [0, 1, 1.5])
@pytest.mark.parametrize("name", MODELS)
def test_it_ends_on_the_lowest_loss_it_reached_and_reports_it(name, p, missing):
    datasets, start, rank = make_case(MODELS[name], zeros=0.3 * (p <= 1), missing=missing)
    fitted = paper_fit(MODELS[name], datasets, start, rank, 40, p=p, solver="auto")
    assert_never_rises(fitted.loss_curve_)
    assert fitted.loss_ == pytest.approx(reference.loss(MODELS[name], datasets, fitted.factors_, p))


@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.parametrize("model", ["cp", "tucker"])
@pytest.mark.compiled
def test_it_needs_far_fewer_sweeps_than_the_papers_rule(data, model, p):
    settings = {"model": model, "modes": data.modes, "p": p, "prior": 0, "weights": 1, "tol": 0, "random_state": 0}
    plain, fast = (
        CoupledTensorFactorizer(3, solver=solver, max_iter=60, **settings).fit(data.datasets)
        for solver in ("mu", "auto")
    )
    assert np.argmax(np.append(fast.loss_curve_, 0) <= plain.loss_) < 30


@pytest.mark.parametrize("prior", [0, 0.3])
def test_columns_solved_in_blocks_equal_those_solved_together(prior, monkeypatch):
    def fit():
        return paper_fit(MODELS["cp"], *make_case(MODELS["cp"]), 3, p=0, solver="auto", prior=prior, ridge=0.1).factors_

    together = fit()
    monkeypatch.setattr(least_squares, "_BLOCK", 3)
    assert_same_factors(fit(), together)


@pytest.mark.parametrize("options", [{"p": 0}, {"solver": "vb"}])
def test_long_factors_are_updated_alike_on_any_number_of_threads(options):
    x = np.random.default_rng(0).poisson(1, (9000, 20))
    one, three = (CoupledTensorFactorizer(4, max_iter=5, n_threads=n, random_state=0, **options).fit(x) for n in (1, 3))
    assert_never_rises(one.loss_curve_)
    assert one.loss_curve_ == three.loss_curve_
    np.testing.assert_array_equal(one.predict_links(), three.predict_links())
