import numpy as np
import pytest
import scipy.sparse
import sparse
from joblib.externals.loky import get_reusable_executor
from sklearn.metrics import average_precision_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    StratifiedKFold,
    cross_val_predict,
    cross_val_score,
    train_test_split,
)

from sklearn_gctf import (
    Cells,
    CoupledTensorFactorizer,
    SliceKFold,
    TensorFactorizer,
    link_auc_scorer,
    link_average_precision_scorer,
    make_link_scorer,
)
from tests.cases import CONTAINERS, assert_same_factors, huge_sparse


@pytest.fixture
def estimator(data):
    return CoupledTensorFactorizer(3, modes=data.modes, max_iter=20, random_state=0)


@pytest.mark.slow
@pytest.mark.long
def test_a_search_over_rank_p_and_model_is_the_same_in_parallel(data, estimator):
    grid = {"rank": [1, 3], "p": [0, 1], "model": ["cp", "tucker"]}
    one, two = (GridSearchCV(estimator, grid, scoring=link_auc_scorer, cv=2, n_jobs=n).fit(data.cells) for n in (1, 2))
    get_reusable_executor().shutdown()  # idle workers would hold 600 MB through the later tests
    np.testing.assert_array_equal(one.cv_results_["mean_test_score"], two.cv_results_["mean_test_score"])
    assert one.best_params_["rank"] == 3 and one.best_score_ > 0.75


def test_other_splitters_take_cells(data, estimator):
    train, test = train_test_split(data.cells, test_size=0.25, random_state=0, stratify=data.cells.y)
    assert (len(train), len(test)) == (1800, 600)
    assert estimator.fit(train).score(test) > 0.75
    assert cross_val_score(estimator, data.cells, data.cells.y > 0, cv=StratifiedKFold(3)).min() > 0.75
    assert cross_val_predict(estimator, data.cells, cv=3).shape == (2400,)


@pytest.mark.parametrize("cv, error", [(5, ValueError), (3, KeyError), (2, KeyError)])
def test_a_plain_dict_yields_no_scores(data, estimator, cv, error):
    """The manual quotes the messages, and its examples are run."""
    search = GridSearchCV(estimator, {"rank": [2]}, scoring=link_auc_scorer, cv=cv)
    with pytest.raises(error):
        search.fit(data.datasets)
    assert not hasattr(search, "cv_results_")


def test_cells_are_the_observed_cells_shuffled(data):
    links = data.datasets["links"]
    mask = np.random.default_rng(0).random(links.shape) < 0.5
    cells = Cells(data.datasets, masks={"links": mask})
    assert sorted(map(tuple, cells.indices)) == list(map(tuple, np.argwhere(mask)))
    np.testing.assert_array_equal(cells.y, links[tuple(cells.indices.T)])
    np.testing.assert_array_equal(cells.to_frame(), np.column_stack([cells.indices, cells.y]))
    assert len(set(cells[:100].indices[:, 0])) > 20
    assert cells["visits"] is data.datasets["visits"]
    with pytest.raises(TypeError, match='output="cells"'):
        np.asarray(cells)


@pytest.mark.parametrize("holdout", ["missing", "unlisted"])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.COO])
def test_changing_a_held_out_value_changes_no_prediction(data, estimator, wrap, holdout):
    held_out = np.random.default_rng(0).random(data.datasets["links"].shape) < 0.3
    scores = []
    for links in (data.datasets["links"], np.where(held_out, 7 * (1 - data.datasets["links"]), data.datasets["links"])):
        cells = Cells({**data.datasets, "links": wrap(links)}, holdout=holdout)
        scores.append(estimator.fit(cells[~held_out[tuple(cells.indices.T)]]).predict_links())
    np.testing.assert_array_equal(*scores)
    visible = np.where(held_out, np.nan if holdout == "missing" else 0, links)
    np.testing.assert_allclose(scores[0], estimator.fit({**data.datasets, "links": visible}).predict_links(), rtol=1e-7)


@pytest.mark.parametrize("rank", [1, 4, 16])
@pytest.mark.parametrize("kind", CONTAINERS)
def test_pure_noise_scores_as_chance(kind, rank):
    random = np.random.default_rng(0)
    x = np.where(random.random((40, 30, 5)) < 0.1, np.nan, random.random((40, 30, 5)) < 0.2)
    given, mask = CONTAINERS[kind](x)
    estimator = TensorFactorizer(rank, max_iter=30, random_state=0)
    for n_negatives in ("auto", 1000):
        assert cross_val_score(
            estimator, Cells(given, masks=mask, n_negatives=n_negatives), cv=3
        ).mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array])
def test_scoring_new_rows_hides_what_it_scores(wrap):
    x = (np.random.default_rng(0).random((400, 20)) < 0.3) * 1.0
    scores = cross_val_score(TensorFactorizer(16, max_iter=30, random_state=0), wrap(x), cv=3)
    assert scores.mean() == pytest.approx(0.5, abs=0.05)


def test_average_precision_does_not_depend_on_the_sampling_of_zeros():
    random = np.random.default_rng(0)
    x = random.poisson(0.1 * random.gamma(0.4, size=(300, 2)) @ random.gamma(0.4, size=(2, 300)))
    fitted = TensorFactorizer(2, random_state=0).fit(x)
    exact = average_precision_score(x.ravel() > 0, fitted.predict_links().ravel())
    sampled = Cells(scipy.sparse.csr_array(x), n_negatives=15_000)
    assert (sampled.y == 0).sum() == 15_000
    assert link_average_precision_scorer(fitted, sampled) == pytest.approx(exact, rel=0.08)
    with pytest.raises(ValueError, match="sample_weight"):
        make_link_scorer(lambda truth, scores: 0)(fitted, sampled)


@pytest.mark.parametrize("holdout", ["missing", "unlisted"])
@pytest.mark.parametrize("axis", [0, 1])
def test_slice_folds_with_few_sampled_zeros_equal_masked_slices(data, estimator, axis, holdout):
    datasets = {**data.datasets, "links": sparse.COO(data.datasets["links"])}
    cells = Cells(datasets, n_negatives=20, cold_axis=axis, holdout=holdout)
    for train, test in SliceKFold(3, axis).split(cells):
        mask = np.ones(datasets["links"].shape, bool)
        np.moveaxis(mask, axis, 0)[cells.indices[test, axis]] = False
        expected = estimator.fit(data.datasets, masks={"links": mask}).factors_
        assert_same_factors(estimator.fit(cells[train]).factors_, expected, rtol=1e-7)
    with pytest.raises(ValueError, match=f"cold_axis={axis}"):
        next(SliceKFold(3, axis).split(Cells(datasets, n_negatives=20)))


def test_in_ordinary_folds_an_entity_without_samples_keeps_its_zeros(data):
    x = data.datasets["visits"]
    cells = Cells(x, n_negatives=5)
    lost = cells.indices[:, 0] == cells.indices[0, 0]
    mask = np.ones(x.shape, bool)
    mask[tuple(cells.indices[lost].T)] = False
    estimator = TensorFactorizer(2, max_iter=5, random_state=0)
    assert_same_factors(estimator.fit(cells[~lost]).factors_, estimator.fit(x, masks=mask).factors_)


def test_groups_of_entities_stay_together(data):
    groups = np.arange(30) // 5
    folds = [set(groups[data.cells.indices[test, 0]]) for _, test in SliceKFold(3, groups=groups).split(data.cells)]
    assert sorted(group for fold in folds for group in fold) == list(range(6))


def test_cells_refuse_arguments_that_contradict_them(data, estimator):
    with pytest.raises(ValueError, match="Pass `masks` to Cells"):
        estimator.fit(data.cells, masks={"links": True})
    with pytest.raises(ValueError, match="`y` must be"):
        estimator.fit(data.cells, data.cells.y[::-1])
    with pytest.raises(ValueError, match="same `target`"):
        estimator.set_params(target="visits").fit(data.cells)


@pytest.mark.long
def test_a_box_of_more_than_2_to_the_63_cells_cross_validates():
    x = huge_sparse((70_000,) * 4, 3000)
    cells = Cells(x, n_negatives=3000)
    assert len(cells) == 6000
    scores = cross_val_score(TensorFactorizer(2, max_iter=2, random_state=0), cells, cv=KFold(2), error_score="raise")
    assert scores.mean() == pytest.approx(0.5, abs=0.05)
