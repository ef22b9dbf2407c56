"""What both estimators stand on: fitting, the fitted state, and folding in."""

import os
from typing import Any, TypeVar

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf.data import reading
from sklearn_gctf.data.cells import Cells
from sklearn_gctf.engines.jit.blas import serial_blas
from sklearn_gctf.engines.jit.threads import thread_count
from sklearn_gctf.estimators import folding, memory
from sklearn_gctf.estimators.fitting import Fitting
from sklearn_gctf.estimators.folded import Folded
from sklearn_gctf.estimators.problem import read_problem
from sklearn_gctf.estimators.settings import Settings
from sklearn_gctf.fitted import Fitted
from sklearn_gctf.persistence.checkpoints import Checkpoint
from sklearn_gctf.view import View

Factorizer = TypeVar("Factorizer", bound="BaseFactorizer")

_LEAST_FOLD_IN_SWEEPS = 200


class BaseFactorizer(BaseEstimator):
    """The shared implementation of the estimators."""

    _fitted: Fitted

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of `__init__`, unchanged."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _check_input(self, X: Any) -> None:
        """Refuse input that this estimator does not take."""

    def _settings(self) -> Settings:
        return Settings(**self.get_params(deep=False))

    def _n_threads(self) -> int:
        return thread_count(self._settings().n_threads)

    def _container(self) -> str | None:
        """Return what `set_output` chose."""
        return getattr(self, "_sklearn_output_config", {}).get("transform")

    def fit(
        self: Factorizer,
        X: Any,
        y: Any = None,
        *,
        masks: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: int = 25,
    ) -> Factorizer:
        """Learn the factors. A fit that fails or is interrupted leaves the earlier one whole.

        Parameters
        ----------
        X : dict, dataset or Cells
            Datasets by name, or one dataset. They are never modified.
        y : array-like, optional
            Ignored. With `Cells` it must equal ``cells.y`` or ``cells.y > 0``.
        masks : dict or mask, optional
            Which cells are observed (1), by dataset.
        checkpoint : path-like, optional
            A file to save the fit to as it goes, which `load_model` opens. If it exists, the fit resumes from
            it, and ends where an uninterrupted one would. The checkpoint of another fit is refused. A save
            that fails gives a warning, and the fit goes on.
        checkpoint_every : int, default=25
            The sweeps between two saves.

        Returns
        -------
        self
            The fitted estimator.
        """
        settings = self._settings()
        earlier = getattr(self, "_fitted", None) if settings.warm_start else None
        self._check_input(X)
        saves = None if checkpoint is None else Checkpoint(self, checkpoint, checkpoint_every)
        problem = read_problem(X, y, masks, settings)
        memory.check_fit(problem, settings, saves is not None)
        with serial_blas():
            self._adopt(Fitting(problem, settings, saves).fit(earlier))
        return self

    def _adopt(self, fitted: Fitted) -> None:
        """Set every fitted attribute in one step."""
        attributes = {
            "_fitted": fitted,
            "factors_": fitted.factors,
            "model_": fitted.model,
            "labels_": {mode: entities.labels for mode, entities in fitted.entities.items()},
            "weights_": dict(fitted.weights),
            "prior_": fitted.prior,
            "loss_": fitted.loss,
            "loss_curve_": fitted.curve,
            "n_iter_": len(fitted.curve),
        }
        for columns in fitted.view().entities[1:2]:
            attributes["n_features_in_"] = len(columns)
            if columns.labels.inferred_type == "string":
                attributes["feature_names_in_"] = columns.labels.to_numpy(object)
        stale = ("n_features_in_", "feature_names_in_")
        self.__dict__ = {name: value for name, value in vars(self).items() if name not in stale} | attributes

    def _fold_in(self, X: Any, masks: Any, mode: str | int | None, unknown: str) -> Folded:
        fitted, settings = self._fitted, self._settings()
        datasets = folding.read_new(fitted, X, masks)
        if mode is None and not reading.is_collection(X):
            (lone,) = datasets.values()
            is_positional = lone.labels[1] is None or not fitted.view().entities[1].is_labelled
            if is_positional and not lone.is_long and lone.shape[1] != self.n_features_in_:
                raise ValueError(
                    f"X has {lone.shape[1]} features, but {type(self).__name__} is expecting {self.n_features_in_} "
                    "features as input. To fold in entities of another axis, name it with `mode=`."
                )
        max_iter = max(settings.max_iter, _LEAST_FOLD_IN_SWEEPS)
        with serial_blas():
            return folding.fold_in(fitted, datasets, mode, unknown, max_iter, self._n_threads())

    def _view(
        self,
        X: Any = None,
        masks: Any = None,
        dataset: str | None = None,
        mode: Any = None,
        unknown: str = "error",
        by_label: bool = False,
    ) -> View:
        check_is_fitted(self)
        if X is None and (masks is not None or mode is not None):
            raise ValueError("`masks` and `mode` describe new entities. Pass their data as `X`.")
        if isinstance(X, Cells):
            raise ValueError("`X` is the data of new entities here. Pass `Cells` as `cells=`, or to `predict`.")
        if X is None:
            return self._fitted.view(dataset)
        folded = self._fold_in(X, masks, mode, unknown)
        return folded.view_by_label(dataset) if by_label else folded.view(dataset)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.positive_only = True
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags
