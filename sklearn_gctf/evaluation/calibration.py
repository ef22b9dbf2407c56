"""Link probabilities from scores."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.isotonic import IsotonicRegression
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError, InputTypeError
from sklearn_gctf.evaluation.cells import Cells


class LinkCalibrator(MetaEstimatorMixin, BaseEstimator):
    """Turn a factorizer's scores into the probability that a cell is a link.

    A score is an expected value, not a probability: it can exceed 1, and the fit flatters it. This learns a
    rising map from out-of-fold scores to the share of links, then fits the factorizer on all the samples.

    Parameters
    ----------
    estimator : CoupledTensorFactorizer or TensorFactorizer
        It is cloned, not modified.
    cv : int or splitter, default=5
        The folds. Use `SliceKFold` for the probabilities of entities that only side data knows.
    n_jobs : int, optional
        The folds to fit at once.

    Attributes
    ----------
    estimator_ : estimator
        The factorizer, fitted on all the samples.
    scores_, probabilities_ : ndarray
        The corners of the map, which is an isotonic regression.
    """

    def __init__(self, estimator: Any, *, cv: Any = 5, n_jobs: int | None = None) -> None:
        self.estimator = estimator
        self.cv = cv
        self.n_jobs = n_jobs

    def fit(self, X: Cells, y: Any = None, groups: Any = None) -> "LinkCalibrator":
        """Fit the factorizer and the map.

        Parameters
        ----------
        X : Cells
            The samples, with both links and zeros.
        y : array-like, optional
            Ignored. The splitter is told which samples are links.
        groups : array-like, optional
            The group of each sample, for splitters such as `GroupKFold`.

        Returns
        -------
        self
            The fitted calibrator.
        """
        if not isinstance(X, Cells):
            raise InputTypeError(
                f"LinkCalibrator holds out cells, so it takes Cells(datasets), not a {type(X).__name__}."
            )
        is_link = X.y > 0
        if is_link.all() or not is_link.any() or X.holdout != "missing":
            raise InputError(
                f'Probabilities need both links and observed zeros in "{X.target}", and holdout="missing".',
                dataset=X.target,
            )
        # Not `cross_val_predict`, which wants every sample in exactly one fold.
        folds = list(check_cv(self.cv).split(X, is_link, groups))
        parts = Parallel(self.n_jobs)(delayed(_scores)(self.estimator, X, *fold) for fold in folds)
        scores, tested = np.concatenate(parts).astype(np.float64), np.concatenate([test for _, test in folds])
        weights = X.sample_weight[tested]
        # No run of zeros proves a link impossible, nor a run of links a link certain.
        least = 0.5 / weights.sum()
        unit = np.abs(scores).mean() or 1.0  # the regression merges scores closer than 1e-15, whatever their unit
        curve = IsotonicRegression(y_min=least, y_max=1 - least).fit(scores / unit, is_link[tested], weights)
        self.estimator_ = clone(self.estimator).fit(X)
        self.scores_, self.probabilities_ = curve.X_thresholds_ * unit, curve.y_thresholds_
        return self

    def predict_links(self, X: Any = None, **options: Any) -> Array:
        """Return the probability of each cell that the factorizer's `predict_links` scores.

        Parameters
        ----------
        X : dict, dataset or Cells, optional
            As for the factorizer.
        **options
            `cells`, `masks`, `mode` and `unknown`, as for the factorizer.

        Returns
        -------
        ndarray
            Probabilities, in the shape of the scores.
        """
        check_is_fitted(self)
        scores = self.estimator_.predict_links(X, dataset=None, return_std=False, **options)
        return np.interp(scores, self.scores_, self.probabilities_)

    def predict(self, X: Any) -> Array:
        """Return link probabilities, for the scorers and plots.

        Parameters
        ----------
        X : dict, dataset or Cells
            As for the factorizer's `predict`.

        Returns
        -------
        ndarray
            One probability for each sample of `Cells`; otherwise as from `predict_links`.
        """
        return self.predict_links(X)


def _scores(estimator: Any, cells: Cells, train: Array, test: Array) -> Array:
    return clone(estimator).fit(cells[train]).predict(cells[test])
