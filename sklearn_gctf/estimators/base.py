"""What both estimators do."""

import math
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf import metrics
from sklearn_gctf._typing import Array
from sklearn_gctf.data import reading
from sklearn_gctf.data.alignment import Entities
from sklearn_gctf.data.cells import Cells
from sklearn_gctf.engines.jit.threads import serial_blas, thread_count
from sklearn_gctf.estimators import folding
from sklearn_gctf.estimators.export import as_tensorly
from sklearn_gctf.estimators.fitted import Fitted
from sklearn_gctf.estimators.fitting import Fitting
from sklearn_gctf.estimators.problem import read_problem
from sklearn_gctf.estimators.settings import Settings
from sklearn_gctf.view import View

_LEAST_FOLD_IN_SWEEPS = 200


class BaseFactorizer(TransformerMixin, BaseEstimator):
    """The shared implementation of the estimators."""

    _fitted: Fitted

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of `__init__`, unchanged."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _check_input(self, X: Any) -> None:
        """Refuse input that this estimator does not take."""

    def _settings(self) -> Settings:
        return Settings(**self.get_params(deep=False))

    def fit(self, X: Any, y: Any = None, *, masks: Any = None) -> "BaseFactorizer":
        """Learn the factors. A fit that fails or is interrupted leaves the earlier one whole.

        Parameters
        ----------
        X : dict, dataset or Cells
            Datasets by name, or one dataset. They are never modified.
        y : array-like, optional
            Ignored. With `Cells` it must equal ``cells.y`` or ``cells.y > 0``.
        masks : dict or mask, optional
            Which cells are observed (1), by dataset.

        Returns
        -------
        self
            The fitted estimator.
        """
        settings = self._settings()
        earlier = getattr(self, "_fitted", None) if settings.warm_start else None
        self._check_input(X)
        problem = read_problem(X, y, masks, settings)
        with serial_blas():
            self._adopt(Fitting(problem, settings).fit(earlier))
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

    def _fold_in(self, X: Any, masks: Any, mode: str | int | None, unknown: str) -> folding.Folded:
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
            return folding.fold_in(fitted, datasets, mode, unknown, max_iter, thread_count(settings.n_threads))

    def _view(
        self, X: Any = None, masks: Any = None, dataset: str | None = None, mode: Any = None, unknown: str = "error"
    ) -> View:
        check_is_fitted(self)
        if X is None and (masks is not None or mode is not None):
            raise ValueError("`masks` and `mode` describe new entities. Pass their data as `X`.")
        if isinstance(X, Cells):
            raise ValueError("`X` is the data of new entities here. Pass `Cells` as `cells=`, or to `predict`.")
        return (self._fitted if X is None else self._fold_in(X, masks, mode, unknown)).view(dataset)

    def _check_output(self, X: Any) -> None:
        output = self._settings().output
        if isinstance(X, Cells) != (output == "cells"):
            raise ValueError(
                f'With output="{output}", `transform` takes {"`Cells`" if output == "cells" else "datasets"}, not '
                f'a {type(X).__name__}. Use output="cells" to turn `Cells` into features, and output="rows" to fold '
                "in the rows of datasets."
            )

    def transform(self, X: Any, *, masks: Any = None, mode: str | int | None = None, unknown: str = "error") -> Any:
        """Fold in new entities (``output="rows"``), or describe cells by their entities (``"cells"``).

        Parameters
        ----------
        X : dict, dataset or Cells
            For "rows", the new entities' part of any datasets on their mode: side data alone will do.
            For "cells", `Cells`, whose values are not read.
        masks : dict or mask, optional
            As for `fit`.
        mode : str or int, optional
            The mode of the new entities, or an axis of the target. By default, its first axis.
        unknown : {"error", "average"}, default="error"
            For a label never seen on another mode: refuse it, or go on. Fold-in then leaves its cells
            out, and "cells" gives it the average row.

        Returns
        -------
        ndarray of shape (n_rows, n_components)
            The factor rows. Entities of Tables come in sorted order; ``set_output(transform="pandas")``
            puts their labels in the index.
        """
        check_is_fitted(self)
        self._check_output(X)
        if isinstance(X, Cells):
            if masks is not None:
                raise ValueError("`Cells` already holds its masks. Pass `masks` to Cells(...).")
            view = self._fitted.view()
            cells = view.locate(X, unknown)
            view = view.with_average_entities(cells)
            blocks = [np.moveaxis(view.operands[n], own, 0)[cells[axis]] for axis, n, own in self._cell_blocks()]
            return np.hstack([block.reshape(len(block), math.prod(block.shape[1:])) for block in blocks])
        folded = self._fold_in(X, masks, mode, unknown)
        rows = folded.rows()
        container = (
            getattr(self, "_sklearn_output_config", {}).get("transform") or sklearn.get_config()["transform_output"]
        )
        if container == "pandas" and (folded.entities.is_merged or not isinstance(X, pd.DataFrame) or mode is not None):
            return pd.DataFrame(rows, index=folded.entities.labels)
        return rows

    def _cell_blocks(self) -> list[tuple[int, int, int]]:
        """List the target's fitted operands that have one axis: that axis, their position, and their own axis."""
        view = self._fitted.view()
        product = view.product
        return [
            (axis, n, own.index(axis))
            for axis in product.axes
            for n, own in enumerate(product.operands)
            if product.axes_in(own) == (axis,) and view.equation.factors[n] in self.factors_
        ]

    def fit_transform(self, X: Any, y: Any = None, *, masks: Any = None) -> Any:
        """Fit, then transform the same input with the same masks.

        Parameters
        ----------
        X : dict, dataset or Cells
            As for `fit`.
        y : array-like, optional
            As for `fit`.
        masks : dict or mask, optional
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_rows, n_components)
            As from `transform`.
        """
        self._check_output(X)
        return self.fit(X, y, masks=masks).transform(X, masks=masks)

    def inverse_transform(self, X: Any) -> Array:
        """Return the scores of the target for rows made by `transform`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_components)
            Factor rows of the target's first axis.

        Returns
        -------
        ndarray
            The target's shape, with `n_rows` on the first axis.
        """
        check_is_fitted(self)
        if self._settings().output != "rows":
            raise ValueError('Only output="rows" has an inverse.')
        fitted, rows = self._fitted, sklearn.utils.check_array(X, dtype=[np.float64, np.float32])
        if rows.shape[1] != len(self.get_feature_names_out()):
            raise ValueError(
                f"X has {rows.shape[1]} columns, but `transform` gives {len(self.get_feature_names_out())}."
            )
        mode, axes = folding.folded_axes(fitted, None)
        factors, start = {}, 0
        for name, axis in fitted.row_factors(mode).items():
            shape = np.moveaxis(fitted.factors[name], axis, 0).shape[1:]
            factors[name] = np.moveaxis(rows[:, start : start + math.prod(shape)].reshape(-1, *shape), 0, axis)
            start += math.prod(shape)
        entities = Entities(pd.RangeIndex(len(rows)))
        return folding.Folded(fitted, mode, axes, entities, factors, {}, None, rows.dtype).view().scores()

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the columns seen in `fit`.

        Returns
        -------
        ndarray of str
            For "rows", the class name and a number. For "cells", the axis and a number.
        """
        check_is_fitted(self)
        if input_features is not None:
            if not np.array_equal(input_features, getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to number of features ({self.n_features_in_})."
                )
        view = self._fitted.view()
        widths: dict[str, int] = {}
        if self._settings().output == "cells":
            for axis, n, _ in self._cell_blocks():
                prefix = f"{view.equation.axes[axis]}_"
                widths[prefix] = widths.get(prefix, 0) + view.operands[n].size // view.shape[axis]
        else:
            sizes = [self.factors_[name].size for name in self._fitted.row_factors(view.modes[0])]
            widths[type(self).__name__.lower()] = sum(sizes) // view.shape[0]
        return np.array([f"{prefix}{n}" for prefix, width in widths.items() for n in range(width)], object)

    def predict_links(
        self,
        X: Any = None,
        *,
        masks: Any = None,
        cells: Any = None,
        dataset: str | None = None,
        mode: str | int | None = None,
        unknown: str = "error",
    ) -> Any:
        """Score cells: the higher, the likelier a link.

        Parameters
        ----------
        X : dict or dataset, optional
            The data of new entities, which are folded in and scored in place of the fitted ones.
        masks : dict or mask, optional
            The masks of `X`.
        cells : array of shape (n, ndim), DataFrame or Cells, optional
            The cells to score, by position or by label. By default, all.
        dataset : str, optional
            The dataset to score. By default, the target.
        mode : str or int, optional
            The mode of the entities in `X`, as for `transform`.
        unknown : {"error", "average"}, default="error"
            For a label never seen: refuse it, or score it as the average entity of its mode.

        Returns
        -------
        ndarray
            Scores in the shape of the dataset, or one for each of `cells`.
        """
        if isinstance(X, Cells) and cells is None and masks is None:
            X, cells = None, X
        view = self._view(X, masks, dataset, mode, unknown)
        if isinstance(cells, Cells) and cells.target != view.equation.dataset and not cells._is_lone:
            raise ValueError(
                f'The target of `Cells` is "{cells.target}", but "{view.equation.dataset}" is being scored.'
            )
        with serial_blas():
            return view.scores(None if cells is None else view.locate(cells, unknown))

    def predict(self, X: Any) -> Array:
        """Score `Cells` from the fitted factors, or fold in the rows of datasets and score those.

        Parameters
        ----------
        X : dict, dataset or Cells
            What to score.

        Returns
        -------
        ndarray
            One score for each sample of `Cells`; otherwise as from `predict_links`.
        """
        return self.predict_links(X)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the link AUC, without reading a value that is scored.

        Parameters
        ----------
        X : dict, dataset or Cells
            `Cells` are scored from the fitted factors. Datasets are new rows: a fixed fifth of the
            target's observed cells is hidden, the rest is folded in, and the hidden cells are scored.
        y : array-like, optional
            Ignored.

        Returns
        -------
        float
            The AUC. Without both a link and a zero it is undefined: NaN, with a warning that says why.
        """
        check_is_fitted(self)
        return metrics.link_auc_scorer(self, X)

    def to_tensorly(self, dataset: str | None = None) -> Any:
        """Return a dataset's part of the model as a TensorLy object.

        Parameters
        ----------
        dataset : str, optional
            By default, the target. Its equation must be CP or Tucker.

        Returns
        -------
        CPTensor or TuckerTensor
            It holds copies of the factors, as NumPy arrays.
        """
        return as_tensorly(self._view(dataset=dataset))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.positive_only = True
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
