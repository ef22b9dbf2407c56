import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from sklearn.model_selection import GridSearchCV, train_test_split

from sklearn_gctf import Cells, CoupledTensorFactorizer, SliceKFold, TensorFactorizer
from tests import reference
from tests.cases import MODELS, assert_same_factors, make_case, paper_fit, ratings_with_friends


@pytest.mark.slow
@pytest.mark.parametrize("p", [0, 0.5, 1, 2])
@pytest.mark.parametrize("name", ["coupled tucker", "repeated"])
def test_the_prior_equals_the_reference(name, p):
    datasets, start, rank = make_case(MODELS[name], zeros=0.3 * (p < 2), missing=0.2)
    fitted = paper_fit(MODELS[name], datasets, start, rank, p=p, prior=0.7)
    scales = fitted.state_.scales
    expected = reference.fit(MODELS[name], datasets, start, 4, p, prior=0.7, scales=scales)
    assert_same_factors(fitted.factors_, expected)
    penalty = sum((z / scales[n] - np.log(z / scales[n]) - 1).sum() for n, z in expected.items())
    assert fitted.loss_ == pytest.approx(reference.loss(MODELS[name], datasets, expected, p) + 0.7 * penalty)


@pytest.mark.parametrize("prior", ["auto", 0.3])
@pytest.mark.parametrize("p", [0, 1, {"visits": 0, "features": 1.5}])
@pytest.mark.parametrize("name, scale", [("links", 1e-6), ("visits", 1000)])
def test_the_unit_of_a_dataset_changes_no_score(data, name, scale, p, prior):
    estimator = CoupledTensorFactorizer(3, modes=data.modes, p=p, prior=prior, max_iter=15, tol=0, random_state=0)
    expected = estimator.fit(data.datasets).predict_links()
    scores = estimator.fit(data.datasets | {name: scale * data.datasets[name]}).predict_links()
    np.testing.assert_allclose(scores / (scale if name == "links" else 1), expected, rtol=1e-6)


def test_a_large_table_of_noise_drowns_the_target_only_under_equal_weights(data):
    noisy = data.datasets | {"noise": np.random.default_rng(0).exponential(1000, (30, 500))}

    def auc(datasets, **options):
        train, test = train_test_split(Cells(datasets), test_size=0.5, random_state=0)
        modes = {name: data.modes.get(name, ("user", "column")) for name in datasets}
        return CoupledTensorFactorizer(3, modes=modes, random_state=0, **options).fit(train).score(test)

    assert auc(noisy) == pytest.approx(auc(data.datasets), abs=0.02)
    assert auc(noisy, weights=1) < auc(noisy) - 0.03


def test_the_automatic_prior_grows_with_missing_cells_and_spares_plentiful_data():
    random = np.random.default_rng(0)
    x = random.random((200, 3)) @ random.random((3, 100))
    fits = [
        TensorFactorizer(3, random_state=0).fit(x, masks=random.random(x.shape) < share) for share in (1, 0.3, 0.05)
    ]
    assert fits[0].prior_ < fits[1].prior_ < fits[2].prior_
    assert np.linalg.norm(fits[0].predict_links() - x) < 0.01 * np.linalg.norm(x)


@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.parametrize("side_modes", [("user", "user"), ("user", "tag")])
@pytest.mark.parametrize("density", [0.0005, 0.003, 0.02, 0.2])
def test_useless_side_data_of_any_density_costs_next_to_nothing(density, side_modes, p):
    ratings, full, friends = ratings_with_friends(density)

    def error(**side):
        modes = {"ratings": ("user", "film"), **dict.fromkeys(side, side_modes)}
        fitted = CoupledTensorFactorizer(p=p, modes=modes, random_state=0).fit({"ratings": ratings, **side})
        return np.sqrt(np.mean((fitted.predict_links() - full)[np.isnan(ratings)] ** 2))

    assert error(friends=friends) < error() + 0.015


@pytest.mark.parametrize("p", [0, 1])
def test_ordinary_side_data_counts_for_a_share_of_the_targets_links(data, p):
    def fit(**options):
        return CoupledTensorFactorizer(2, modes=data.modes, p=p, max_iter=0, **options).fit(data.datasets)

    links, visits = data.datasets["links"], data.datasets["visits"]
    precisions = [x.mean() ** (p - 1) / x[x > 0].mean() for x in (links, visits)]
    whole = precisions[1] / precisions[0] * np.count_nonzero(links) / np.count_nonzero(visits)
    for options, share in [({}, 0.1), ({"side_share": 0.3}, 0.3), ({"side_share": 0}, 0)]:
        assert fit(**options).weights_["visits"] == pytest.approx(share * whole)
    automatic = fit().weights_
    assert fit(weights=dict.fromkeys(data.datasets, "auto")).weights_ == automatic
    mixed = fit(weights={"links": 2, "visits": "auto"}).weights_
    assert mixed == pytest.approx({"links": 2, "visits": 2 * automatic["visits"], "features": 1})


def test_side_share_can_be_searched(data):
    estimator = CoupledTensorFactorizer(3, modes=data.modes, max_iter=30, random_state=0)
    search = GridSearchCV(estimator, {"side_share": [0, 1]}, cv=SliceKFold(3)).fit(data.cells)
    assert search.best_params_ == {"side_share": 1}


def test_distributed_data_gets_the_same_automatic_values():
    ratings, _, friends = ratings_with_friends()
    ratings[0, 0] = 1e9
    estimator = CoupledTensorFactorizer(2, p=0, modes={"r": ("u", "f"), "f": ("u", "u")}, init="random", max_iter=0)
    with pytest.warns(UserWarning, match="huge values"):
        found = [
            (*estimator.fit({"r": wrap(ratings), "f": wrap(friends)}).weights_.values(), estimator.prior_)
            for wrap in (np.asarray, lambda x: da.from_array(x, chunks=150))
        ]
    np.testing.assert_allclose(*found)
    assert found[0][1] < 100


@pytest.mark.parametrize("options", [{}, {"p": 0}, {"p": 0, "prior": 0, "ridge": 1}])
@pytest.mark.parametrize("huge", [[1e5], [9_999_999], [9_999_999, 1e6, 1e8]])
def test_a_few_huge_values_leave_the_top_links_right(huge, options):
    random = np.random.default_rng(0)
    users = random.integers(2000, size=20_000)
    x = (
        scipy.sparse.csr_array((np.ones(20_000), (users, random.integers(125, size=20_000) * 8 + users % 8))) > 0
    ) * 1.0
    x.data[random.choice(x.nnz, len(huge))] = huge
    with pytest.warns(UserWarning, match=f'"X" has {len(huge)} huge values'):
        fitted = TensorFactorizer(modes=("user", "item"), random_state=0, **options).fit(x)
    best = fitted.top_links(5, per="user")
    assert fitted.prior_ <= 0.04 and np.mean(best["user"] % 8 == best["item"] % 8) > 0.95


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_heavy_tail_is_no_outlier():
    x = np.random.default_rng(0).lognormal(0, 2, (100, 100))
    assert TensorFactorizer(2, max_iter=0).fit(x).prior_ == pytest.approx(0.04 * 400 / x.size * x.mean())
