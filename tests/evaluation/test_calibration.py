import numpy as np
import pytest
from sklearn.model_selection import GroupKFold, StratifiedKFold, train_test_split

from sklearn_gctf import Cells, LinkCalibrator, SliceKFold, TensorFactorizer


@pytest.mark.parametrize("n_negatives", ["all", 10_000])
def test_probabilities_are_close_to_the_planted_ones(n_negatives):
    random = np.random.default_rng(0)
    rates = random.gamma(0.5, size=(250, 2)) @ random.gamma(0.5, size=(2, 200))
    x = random.poisson(rates)
    train, test = train_test_split(Cells(x, n_negatives=n_negatives), test_size=0.1, random_state=0)
    calibrator = LinkCalibrator(TensorFactorizer(2, random_state=0), cv=10).fit(train)
    probabilities = calibrator.predict_links()
    assert 0 < probabilities.min() < probabilities.max() < 1 < calibrator.estimator_.predict_links().max()
    assert np.abs(probabilities + np.expm1(-rates)).mean() < 0.04
    np.testing.assert_allclose(calibrator.predict(test), probabilities[tuple(test.indices.T)])


def test_it_needs_cells_with_links_and_zeros():
    with pytest.raises(TypeError, match="Cells"):
        LinkCalibrator(TensorFactorizer()).fit(np.eye(3))
    with pytest.raises(ValueError, match="both links and observed zeros"):
        LinkCalibrator(TensorFactorizer()).fit(Cells(np.ones((3, 3))))


@pytest.mark.parametrize("cv", [StratifiedKFold(3), GroupKFold(3), SliceKFold(2, [0, 1])])
def test_any_splitter_gives_the_share_of_links(data, cv):
    cells = Cells(data.datasets["links"])
    groups = np.arange(len(cells)) % 7 if isinstance(cv, GroupKFold) else None
    calibrator = LinkCalibrator(TensorFactorizer(1, max_iter=9, random_state=0), cv=cv).fit(cells, groups=groups)
    assert calibrator.predict(cells).mean() == pytest.approx(cells.y.mean(), rel=0.4)
