import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer, link_auc_scorer, load_model

EXPECTED_FAILURES = dict.fromkeys(
    ["check_estimator_sparse_array", "check_estimator_sparse_matrix"],
    "they want one prediction for each row, and `predict` gives one for each cell",
)
ESTIMATORS = [kind(2, max_iter=20) for kind in (TensorFactorizer, CoupledTensorFactorizer)]
SIGNED = TensorFactorizer(2, p=0, signed=True, max_iter=20)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@estimator_checks.parametrize_with_checks([*ESTIMATORS, SIGNED], expected_failed_checks=lambda _: EXPECTED_FAILURES)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
    ],
)
def test_output_and_feature_name_checks(estimator, check):
    check(type(estimator).__name__, estimator)


def test_a_fitted_estimator_pickles_and_clones(data):
    fitted = CoupledTensorFactorizer(2, modes=data.modes, max_iter=10, random_state=0).fit(data.datasets)
    for twin in (pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(data.datasets)):
        np.testing.assert_array_equal(twin.predict_links(), fitted.predict_links())
        np.testing.assert_array_equal(twin.transform(data.datasets), fitted.transform(data.datasets))


@pytest.mark.parametrize("shape", [(-1, 64), (-1, 8, 8)])
def test_factor_rows_feed_a_classifier(shape):
    X, y = load_digits(return_X_y=True)
    steps = TensorFactorizer(16, max_iter=50, random_state=0), StandardScaler(), LogisticRegression()
    assert cross_val_score(make_pipeline(*steps), X[:600].reshape(shape), y[:600], cv=2).mean() > 0.75


def test_the_coupled_estimator_ends_a_pipeline(data):
    pipeline = make_pipeline(FunctionTransformer(), CoupledTensorFactorizer(modes=data.modes, random_state=0))
    search = GridSearchCV(pipeline, {"coupledtensorfactorizer__rank": [1, 3]}, scoring=link_auc_scorer, cv=3)
    assert search.fit(data.cells).best_params_ == {"coupledtensorfactorizer__rank": 3}
    assert search.predict(data.cells).shape == data.cells.shape
    assert link_auc_scorer(search, data.datasets) == search.best_estimator_[-1].score(data.datasets) > 0.7


def test_cells_become_features_for_a_classifier_in_a_search(data):
    features = CoupledTensorFactorizer(modes=data.modes, output="cells", random_state=0)
    pipeline = make_pipeline(features, StandardScaler(), LogisticRegression())
    search = GridSearchCV(pipeline, {"coupledtensorfactorizer__rank": [2, 3]}, scoring=link_auc_scorer, cv=3)
    assert search.fit(data.cells, data.cells.y > 0).best_score_ > 0.65


def test_cell_features_are_the_entities_rows_side_by_side(data):
    estimator = CoupledTensorFactorizer(2, modes=data.modes, output="cells", max_iter=5).set_output(transform="pandas")
    frame = estimator.fit_transform(data.cells)
    assert list(frame) == [f"{mode}_{n}" for mode in data.modes["links"] for n in range(2)]
    np.testing.assert_array_equal(
        frame[["location_0", "location_1"]], estimator.factors_["location"][data.cells.indices[:, 1]]
    )
    assert isinstance(frame, pd.DataFrame)


def test_the_wrong_kind_of_input_names_output(data):
    fitted = CoupledTensorFactorizer(2, modes=data.modes, max_iter=2).fit(data.cells)
    with pytest.raises(ValueError, match='output="cells"'):
        fitted.transform(data.cells)
    with pytest.raises(ValueError, match='output="rows"'):
        fitted.set_params(output="cells").transform(data.datasets)


def test_a_pipeline_passes_a_checkpoint_to_its_step(data, tmp_path):
    pipeline = make_pipeline(TensorFactorizer(2, max_iter=4, tol=0), StandardScaler())
    pipeline.fit(
        data.datasets["visits"], tensorfactorizer__checkpoint=tmp_path / "fit", tensorfactorizer__checkpoint_every=2
    )
    assert load_model(tmp_path / "fit").loss_curve_ == pipeline[0].loss_curve_


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_each_mode_has_output_columns_of_its_own(data, container):
    x, rank = data.datasets["links"], {"user": 2, "location": 3, "activity": 2}
    fitted = TensorFactorizer(rank, model="tucker", modes=data.modes["links"], max_iter=3).fit(x)
    rows = fitted.transform(x[:, :4], mode="location")
    frame = fitted.set_output(transform=container).transform(x[:, :4], mode="location")
    assert list(frame.columns) == [f"tensorfactorizer{n}" for n in range(3)] and container in type(frame).__module__
    np.testing.assert_array_equal(frame.to_numpy(), rows)
