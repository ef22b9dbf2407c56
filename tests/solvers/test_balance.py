import numpy as np
import pytest
from sklearn.model_selection import train_test_split

from sklearn_gctf import Cells, CoupledTensorFactorizer, TensorFactorizer
from tests import reference
from tests.cases import MODELS, assert_same_factors, make_case, paper_fit


@pytest.mark.slow
@pytest.mark.parametrize("p", [0, 0.5, 1, 2])
@pytest.mark.parametrize("name", ["coupled tucker", "repeated"])
def test_the_prior_equals_the_reference(name, p):
    datasets, start, rank = make_case(MODELS[name], zeros=0.3 * (p < 2), missing=0.2)
    fitted = paper_fit(MODELS[name], datasets, start, rank, p=p, prior=0.7)
    scales = fitted._fitted.scales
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
