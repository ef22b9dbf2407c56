import copy
import tracemalloc

import numpy as np
import pytest
import tensorly.datasets
from sklearn.exceptions import ConvergenceWarning

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer
from sklearn_gctf.engines import choice
from tests import reference
from tests.cases import MODELS, PAPER, assert_same_factors, huge_sparse, make_case, paper_fit


def test_tol_stops_the_fit_and_max_iter_warns(data, recwarn):
    estimator = CoupledTensorFactorizer(2, modes=data.modes, tol=1e-3, random_state=0).fit(data.datasets)
    changes = -np.diff(estimator.loss_curve_) / estimator.loss_curve_[:-1]
    assert changes[-1] <= 1e-3 < changes[:-1].min()
    assert (estimator.n_iter_, estimator.loss_) == (len(estimator.loss_curve_), estimator.loss_curve_[-1])
    assert estimator.set_params(tol=0, max_iter=7).fit(data.datasets).n_iter_ == 7
    assert not recwarn
    with pytest.warns(ConvergenceWarning, match="max_iter=7"):
        estimator.set_params(tol=1e-9).fit(data.datasets)


def test_more_starts_keep_the_lowest_objective(data):
    estimator = CoupledTensorFactorizer(5, modes=data.modes, init="random", max_iter=10, random_state=0)
    losses = [estimator.set_params(n_init=n).fit(data.datasets).loss_ for n in (1, 2, 4, 12)]
    assert losses == sorted(losses, reverse=True) and losses[-1] < losses[0]


def test_a_warm_start_goes_on_where_the_fit_stopped(data):
    settings = {"modes": data.modes, "solver": "mu", "tol": 0, "random_state": 0}
    warm = CoupledTensorFactorizer(3, max_iter=5, warm_start=True, **settings).fit(data.datasets).fit(data.datasets)
    assert_same_factors(warm.factors_, CoupledTensorFactorizer(3, max_iter=10, **settings).fit(data.datasets).factors_)
    with pytest.raises(ValueError, match="warm_start=False"):
        warm.set_params(rank=4).fit(data.datasets)


def test_verbose_shows_a_progress_bar(data, capsys):
    TensorFactorizer(2, max_iter=3, tol=0).fit(data.datasets["links"])
    assert capsys.readouterr().err == ""
    TensorFactorizer(2, max_iter=3, tol=0, verbose=1).fit(data.datasets["links"])
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize("init", ["svd", "random"])
def test_one_seed_gives_one_result_and_spares_the_global_state(init):
    x, before = huge_sparse((300, 200, 50), 2000), pickle_of_global_state()
    fits = [
        TensorFactorizer(3, init=init, max_iter=3, random_state=s).fit(x)
        for s in (7, np.int64(7), np.random.RandomState(7), 8, None)
    ]
    assert fits[0].loss_ == fits[1].loss_ == fits[2].loss_ != fits[3].loss_
    assert pickle_of_global_state() == before


def pickle_of_global_state():
    state = np.random.get_state()  # noqa: NPY002
    return state[1].tobytes(), state[2:]


@pytest.mark.parametrize("model", ["cp", "tucker"])
@pytest.mark.parametrize("init", ["svd", "random"])
def test_a_dataset_of_weight_zero_has_no_effect(model, init, data):
    settings = {"model": model, "init": init, "max_iter": 5, "target": "links", "random_state": 0}
    datasets = dict(reversed(data.datasets.items()))
    weighted = CoupledTensorFactorizer(2, modes=data.modes, weights={"features": 0}, p={"features": 0}, **settings).fit(
        datasets
    )
    del datasets["features"], data.modes["features"]
    without = CoupledTensorFactorizer(2, modes=data.modes, weights=1, **settings).fit(datasets)
    np.testing.assert_array_equal(weighted.predict_links(), without.predict_links())


@pytest.mark.parametrize("prior", [0, 0.5])
def test_an_entity_that_no_cell_touches_gets_the_mean_row(prior, route):
    datasets, start, rank = make_case(MODELS["known"])
    datasets["X"][0], datasets["X"][:, :, 1] = np.nan, np.nan
    datasets["V"][3] = datasets["X"][3] = 0
    factors = paper_fit(MODELS["known"], datasets, start, rank, prior=prior).factors_
    np.testing.assert_allclose(factors["A"][[0, 3]], [np.delete(factors["A"], [0, 3], 0).mean(0)] * 2)
    np.testing.assert_allclose(factors["C"][1], np.delete(factors["C"], 1, 0).mean(0))


@pytest.mark.parametrize("p", [0, 1, 1.5])
def test_links_where_a_known_factor_is_zero_are_counted_and_left_out(p, route):
    datasets, start, rank = make_case(MODELS["known"], zeros=0)
    datasets["V"][2, 3] = 0
    with pytest.warns(UserWarning, match='zero at 5 non-zero cells of "X"'):
        fitted = paper_fit(MODELS["known"], datasets, start, rank, p=p)
    datasets["X"][2, 3] = np.nan
    assert_same_factors(fitted.factors_, reference.fit(MODELS["known"], datasets, start, 4, p))


def test_inputs_and_init_are_left_as_they_were(route):
    case = make_case(MODELS["known"], missing=0.2)
    before = copy.deepcopy(case)
    fitted = paper_fit(MODELS["known"], *case)
    np.testing.assert_equal(case, before)
    scores = fitted.predict_links()
    case[0]["V"][:] = 0
    np.testing.assert_array_equal(fitted.predict_links(), scores)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cp", "tucker"])
@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.long
def test_a_box_of_10_to_the_18_cells_costs_only_its_factors(p, model):
    x = huge_sparse((10**6,) * 3, 10**5)
    estimator = TensorFactorizer(2, model=model, p=p, max_iter=2, tol=0, random_state=0)
    tracemalloc.start()
    fitted = estimator.fit(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 700e6
    assert fitted.loss_curve_[1] < fitted.loss_curve_[0]
    assert (fitted.predict_links(cells=np.column_stack(x.coords)) > 0).all()
    with pytest.raises(ValueError, match="top_links"):
        fitted.predict_links()


def test_a_loss_that_needs_every_cell_of_a_huge_box_is_refused():
    x = huge_sparse((10**6,) * 3, 1000)
    with pytest.raises(ValueError, match='cells of "X".*Use p=0 or p=1'):
        TensorFactorizer(2, p=0.5).fit(x)
    assert TensorFactorizer(2, p=0.5, max_iter=2).fit(x, masks="stored").n_iter_ == 2


@pytest.mark.parametrize(
    "zeros, missing, p, expected",
    [(0, 0, 0, "dense"), (0, 0.1, 1, "dense"), (0, 0.9, 0, "list"), (0.99, 0, 0, "sparse"), (0.99, 0.2, 1, "sparse")],
)
def test_the_engine_follows_the_information_not_the_container(zeros, missing, p, expected, monkeypatch):
    routes, choose = [], choice.choose_route
    monkeypatch.setattr(choice, "choose_route", lambda *a: routes.append(choose(*a)) or routes[-1])
    paper_fit(
        MODELS["cp"],
        *make_case(MODELS["cp"], zeros=zeros, missing=missing, sizes={"i": 20, "j": 20, "k": 20, "r": 2}),
        p=p,
    )
    assert routes == [expected]


def test_real_measurements_with_missing_values_are_predicted():
    x = np.asarray(tensorly.datasets.load_IL2data().tensor)
    hidden = (np.random.default_rng(0).random(x.shape) < 0.2) & ~np.isnan(x)
    scores = TensorFactorizer(4, p=0, random_state=0).fit(x, masks=~hidden).predict_links()
    assert np.mean((scores - x)[hidden] ** 2) < 0.2 * x[hidden].var()


def test_tensor_factorizer_refuses_several_datasets(data):
    with pytest.raises(ValueError, match="Use CoupledTensorFactorizer"):
        TensorFactorizer().fit(data.datasets)


def test_a_masked_fits_loss_counts_observed_cells_only():
    x, mask = np.array([[1.0, 2.0], [0.0, 50.0]]), np.array([[1, 1], [1, 0]])
    start = {"A": [[1.0], [2.0]], "B": [[1.0], [1.0]]}
    estimator = CoupledTensorFactorizer(1, model="X[i, j] = A[i, r] * B[j, r]", init=start, max_iter=0, **PAPER)
    assert estimator.set_params(p=0).fit(x, masks=mask).loss_ == pytest.approx((0 + 1 + 4) / 2)
    assert estimator.set_params(p=1).fit(x, masks=mask).loss_ == pytest.approx(0 + (2 * np.log(2) - 1) + 2)
