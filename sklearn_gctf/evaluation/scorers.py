"""Scorers for searches. None of them lets the model read a value that it scores."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.base import is_classifier
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf._typing import Array
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.errors import InputError, InputTypeError, InputWarning
from sklearn_gctf.evaluation.cells import Cells

NO_LINK = "none of the {:,} scored cells is a link. Use fewer folds, or stratify by `cells.y > 0`."

_HIDDEN_SHARE = 0.2


def final_step(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the last estimator inside searches and pipelines, and `X` as it arrives there."""
    while True:
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 and X is not None else X
            estimator = estimator[-1]
        else:
            return estimator, X


def final_factorizer(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the fitted factorizer that ends searches and pipelines, and `X` as it arrives there."""
    estimator, X = final_step(estimator, X)
    check_is_fitted(estimator)
    if not hasattr(estimator, "top_links"):
        raise InputTypeError(
            f"This needs a factorizer, or a search or pipeline that ends in one, not {estimator!r:.80}."
        )
    return estimator, X


def undefined(cause: str) -> float:
    """Warn that a score has no value, and return NaN, as scikit-learn's metrics do."""
    warnings.warn(f"The score is undefined, and set to NaN: {cause}", UndefinedMetricWarning, stacklevel=3)
    return float("nan")


def scored_cells(estimator: Any, X: Any, y: Any = None) -> tuple[Array, Array, Array]:
    """Return the values, scores and weights of the cells to score."""
    if is_classifier(estimator):
        has_margin = hasattr(estimator, "decision_function")
        scores = estimator.decision_function(X) if has_margin else estimator.predict_proba(X)[:, -1]
        if isinstance(X, Cells):
            return X.y, scores, X.sample_weight
        if y is None:
            raise InputError("A classifier is scored on `Cells`, or on samples with their `y`.")
        return np.asarray(y), scores, np.ones(len(scores))
    if isinstance(X, Cells):
        return X.y, estimator.predict(X), X.sample_weight

    estimator, X = final_factorizer(estimator, X)
    target = estimator.state_.schema.target
    if reading.is_collection(X) and target not in X:
        raise InputError(
            f'Scoring new rows needs their part of the target "{target}".', in_python="Add it to `X`.", dataset=target
        )
    if estimator.state_.schema.took_masks:
        warnings.warn(
            InputWarning(
                "The fit was given `masks`, but a search does not pass them on to the scorer, so this score reads the "
                "values under them.",
                in_python="Mark missing cells as NaN in the data, or search over Cells(X, masks=...).",
                option="masks",
            ),
            stacklevel=2,
        )
    cells = Cells(X, target=target)
    n_hidden = max(round(_HIDDEN_SHARE * len(cells)), 1)
    hidden, visible = cells[:n_hidden], cells.checked | {target: cells[n_hidden:].visible_target()}
    scores = estimator.predict_links(visible if reading.is_collection(X) else visible[target], cells=hidden)
    return hidden.y, scores, hidden.sample_weight


@dataclass(frozen=True, eq=False)
class _LinkScorer:
    metric: Callable[..., float]
    binary: bool
    sign: int
    options: dict[str, Any] = field(default_factory=dict)

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        values, scores, weights = scored_cells(estimator, X, y)
        is_link = values > 0
        if self.binary and not is_link.any():
            return undefined(NO_LINK.format(len(values)))
        if self.binary and is_link.all():
            return undefined(
                f"all {len(values):,} scored cells are non-zero, so AUC and the like have no non-link to compare them "
                "with. For ratings, use neg_rmse_scorer, neg_mae_scorer or a ranking scorer."
            )
        options = dict(self.options)
        if (weights != 1).any():
            parameters = inspect.signature(self.metric).parameters.values()
            if not any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters):
                raise InputError(
                    f"The zeros of `Cells` are sampled, so the metric of {self} needs a `sample_weight` parameter.",
                    in_python='Add one, or pass n_negatives="all".',
                    option="n_negatives",
                )
            options["sample_weight"] = weights
        return self.sign * float(self.metric(is_link.astype(np.int64) if self.binary else values, scores, **options))

    def __repr__(self) -> str:
        return f"make_link_scorer({getattr(self.metric, '__name__', self.metric)})"


def make_link_scorer(
    metric: Callable[..., float], *, binary: bool = True, greater_is_better: bool = True, **options: Any
) -> Callable[..., float]:
    """Turn a metric into a scorer of held-out cells.

    `Cells` are scored from the fitted factors, with sampled zeros weighted by the inverse of their rate.
    Datasets are new rows, of which a fixed fifth of the observed cells is hidden and scored. A pipeline
    that ends in a classifier is scored by its `decision_function` or `predict_proba`.

    Parameters
    ----------
    metric : callable
        ``metric(y_true, y_score)``, with a `sample_weight` parameter if zeros are sampled.
    binary : bool, default=True
        Whether `y_true` is 1 for a link and 0 otherwise, rather than the cell's value.
    greater_is_better : bool, default=True
        If False the metric is negated, since searches maximise.
    **options
        Passed on to the metric.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None)``, for the `scoring` parameter of scikit-learn.
    """
    if not callable(metric):
        raise InputTypeError(
            f"`metric` must be a function such as sklearn.metrics.roc_auc_score, not {metric!r}.", option="metric"
        )
    return _LinkScorer(metric, binary, 1 if greater_is_better else -1, options)


link_auc_scorer = make_link_scorer(metrics.roc_auc_score)
"""The area under the ROC curve of held-out cells."""

link_average_precision_scorer = make_link_scorer(metrics.average_precision_score)
"""The average precision of held-out cells."""

neg_rmse_scorer = make_link_scorer(metrics.root_mean_squared_error, binary=False, greater_is_better=False)
"""The root mean squared error of held-out values, negated."""

neg_mae_scorer = make_link_scorer(metrics.mean_absolute_error, binary=False, greater_is_better=False)
"""The mean absolute error of held-out values, negated."""
