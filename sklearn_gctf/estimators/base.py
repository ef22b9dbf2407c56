"""The methods of both factorizers. They document themselves, and delegate."""

import os
from collections import Counter
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import sklearn
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from sklearn_gctf._typing import Array
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.errors import InputError
from sklearn_gctf.estimators.scoring import BaseScorer
from sklearn_gctf.evaluation import scorers as metrics
from sklearn_gctf.evaluation.cells import Cells
from sklearn_gctf.fit import memory
from sklearn_gctf.fit.fitting import Fitting
from sklearn_gctf.fit.folding.rows import LEAST_SWEEPS, FoldInEffort, fold_in
from sklearn_gctf.fit.folding.views import fold_in_view
from sklearn_gctf.fit.formulation import Warn, warn_caller
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import read_setup
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.jit.threads import thread_count
from sklearn_gctf.persistence.checkpoints import Checkpoint
from sklearn_gctf.results import explanations
from sklearn_gctf.results.export import as_tensorly
from sklearn_gctf.results.likeness import embed_factors
from sklearn_gctf.results.rows import ModeRows, cell_features, cell_parts
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import View

CHECKPOINT_EVERY = 25

Factorizer = TypeVar("Factorizer", bound="BaseFactorizer")


class BaseFactorizer(TransformerMixin, BaseScorer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The methods of both factorizers.

    It builds the frames of `set_output` itself: scikit-learn's wrapper gives every mode the columns of the first.
    """

    state_: Fitted

    def _check_input(self, X: Any) -> None:
        """Refuse input that this estimator does not take."""

    def _settings(self) -> Settings:
        return Settings(**self._parameters())

    def fit(
        self: Factorizer,
        X: Any,
        y: Any = None,
        *,
        masks: Any = None,
        cell_weights: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: int = CHECKPOINT_EVERY,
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
        cell_weights : dict or array-like, optional
            How many times each cell counts, by dataset, in the containers of `masks`. 0 makes a cell missing.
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
        self._fit(Given(X, masks, cell_weights), y, checkpoint, checkpoint_every, warn_caller)
        return self

    def _fit(
        self, given: Given, y: Any, checkpoint: str | os.PathLike[str] | None, checkpoint_every: int, warn: Warn
    ) -> None:
        settings = self._settings()
        earlier = getattr(self, "state_", None) if settings.warm_start else None
        self._check_input(given.X)
        saves = None if checkpoint is None else Checkpoint(self._as_owner(), checkpoint, checkpoint_every)
        with serial_blas():
            setup = read_setup(given, y, settings, earlier.schema.encoders if earlier else {}, saves)
            memory.check_fit(setup, settings, saves is not None)
            self._adopt(Fitting(setup, settings, saves, warn=warn).fit(earlier))

    def _adopt(self, fitted: Fitted) -> None:
        self._set_fitted(
            fitted.schema,
            state_=fitted,
            factors_=fitted.factors,
            model_=fitted.model,
            weights_=dict(fitted.weights),
            prior_=fitted.prior,
            loss_=fitted.loss,
            loss_curve_=fitted.curve,
            n_iter_=len(fitted.curve),
        )

    def _fold_in_effort(self) -> FoldInEffort:
        settings = self._settings()
        return FoldInEffort(max(settings.max_iter, LEAST_SWEEPS), thread_count(settings.n_threads))

    def _view_of_new(self, given: Given, dataset: str | None, mode: Any, unknown: str, by_label: bool) -> View:
        new = self._read_new(given, mode, unknown, self.state_.folded_axes)
        return fold_in_view(self.state_, new, dataset, by_label, self._fold_in_effort())

    def _embed(self, mode: str) -> Array:
        return self.state_.kept((embed_factors, mode), lambda: embed_factors(self.state_, mode))

    def _check_has_std(self) -> None:
        if not self.state_.posterior:
            raise InputError(
                "`return_std` needs a posterior.",
                in_python='Fit with solver="vb", on non-negative products.',
                option="return_std",
            )

    def _check_output(self, X: Any) -> None:
        output = self._settings().output
        if isinstance(X, Cells) != (output == "cells"):
            raise InputError(
                f'With output="{output}", `transform` takes {"`Cells`" if output == "cells" else "datasets"}, not a '
                f"{type(X).__name__}.",
                in_python='Use output="cells" to turn `Cells` into features, and output="rows" to fold in the rows of '
                "datasets.",
                option="output",
            )

    def transform(
        self,
        X: Any,
        *,
        masks: Any = None,
        cell_weights: Any = None,
        mode: str | int | None = None,
        unknown: str = "error",
    ) -> Any:
        """Fold in new entities (``output="rows"``), or describe cells by their entities (``"cells"``).

        Parameters
        ----------
        X : dict, dataset or Cells
            For "rows", the new entities' part of any datasets on their mode: side data alone will do.
            For "cells", `Cells`, whose values are not read.
        masks, cell_weights : dict or array-like, optional
            As for `fit`.
        mode : str or int, optional
            The mode of the new entities, or an axis of the target. By default, its first axis.
        unknown : {"error", "average"}, default="error"
            For a label never seen on another mode: refuse it, or go on. Fold-in then leaves its cells
            out, and "cells" gives it the average row.

        Returns
        -------
        ndarray of shape (n_rows, n_components)
            The factor rows; under a sum, the rows that it builds, then their bias. Entities of Tables come in sorted
            order; ``set_output(transform="pandas")`` puts their labels in the index.
        """
        self._check_fitted()
        self._check_output(X)
        if isinstance(X, Cells):
            if masks is not None or cell_weights is not None:
                raise InputError(
                    "`Cells` already holds its masks and cell weights.", in_python="Pass them to Cells(...)."
                )
            features = cell_features(self.state_, self.state_.schema.layout().locate(X, unknown))
            return self._in_container(features, self.get_feature_names_out(), None)
        if isinstance(mode, list | tuple):
            if len(mode) != 1:
                raise InputError(
                    "`transform` returns the rows of one mode.", in_python="Call it for each, or use `predict_links`."
                )
            (mode,) = mode
        name = X.mode if mode is None and isinstance(X, Attributes | Similarity) else mode
        of_mode = ModeRows(self.state_, name).checked()
        with serial_blas():
            new = self._read_new(Given(X, masks, cell_weights), mode, unknown, self.state_.folded_axes)
            (new_rows,) = new.by_mode.values()
            folded = fold_in(self.state_, new_rows, self._fold_in_effort())
        rows, entities = of_mode.matrix(folded.factors).astype(folded.dtype), new_rows.entities
        keeps_rows = isinstance(X, pd.DataFrame) and mode is None and not entities.is_merged and len(X) == len(rows)
        return self._in_container(rows, self._row_names(rows.shape[1]), X.index if keeps_rows else entities.labels)

    def _in_container(self, rows: Array, columns: Array, index: pd.Index | None) -> Any:
        container = self._container() or sklearn.get_config()["transform_output"]
        if container == "pandas":
            return pd.DataFrame(rows, index, columns)
        if container == "polars":
            return nw.from_numpy(rows, columns.tolist(), backend="polars").to_native()
        if container != "default":
            raise InputError(f'The output of `transform` must be "default", "pandas" or "polars", not {container!r}.')
        return rows

    def _row_names(self, width: int) -> Array:
        return np.array([f"{type(self).__name__.lower()}{n}" for n in range(width)], object)

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        masks: Any = None,
        cell_weights: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: int = CHECKPOINT_EVERY,
    ) -> Any:
        """Fit, then transform the same input with the same masks and cell weights.

        Parameters
        ----------
        X : dict, dataset or Cells
            As for `fit`.
        y : array-like, optional
            As for `fit`.
        masks, cell_weights, checkpoint, checkpoint_every
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_rows, n_components)
            As from `transform`.
        """
        self._check_output(X)
        reading.check_local(X, "`fit_transform`", "Call `fit`, and read the fitted rows in `factors_`.")
        self.fit(X, y, masks=masks, cell_weights=cell_weights, checkpoint=checkpoint, checkpoint_every=checkpoint_every)
        return self.transform(X, masks=masks, cell_weights=cell_weights)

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
        self._check_fitted()
        if self._settings().output != "rows":
            raise InputError('Only output="rows" has an inverse.')
        rows = sklearn.utils.check_array(X, dtype=[np.float64, np.float32])
        if rows.shape[1] != len(self.get_feature_names_out()):
            raise InputError(
                f"X has {rows.shape[1]} columns, but `transform` gives {len(self.get_feature_names_out())}."
            )
        return ModeRows(self.state_, None).checked().view(rows).predict()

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
        self._check_fitted()
        if input_features is not None:
            if not np.array_equal(input_features, getattr(self, "feature_names_in_", input_features)):
                raise InputError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise InputError(
                    f"input_features should have length equal to number of features ({self.n_features_in_})."
                )
        if self._settings().output == "rows":
            return self._row_names(sum(part[0].size for part in ModeRows(self.state_, None).parts()))
        widths: Counter[str] = Counter()
        for axis, part in cell_parts(self.state_):
            widths[f"{self.state_.view().equation.axes[axis]}_"] += part[0].size
        return np.array([f"{prefix}{n}" for prefix, width in widths.items() for n in range(width)], object)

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
        self._check_fitted()
        return metrics.link_auc_scorer(self, X)

    def top_entities(self, mode: str | int | None = None, k: int = 10) -> pd.DataFrame:
        """List the entities that load most on each component.

        Parameters
        ----------
        mode : str or int, optional
            A mode, or an axis of the target. By default, its first axis.
        k : int, default=10
            How many for each component.

        Returns
        -------
        DataFrame
            `component` (a column of `transform` on that mode), the entity's label, and its `loading`.
        """
        self._check_fitted()
        return explanations.top_entities(self.state_, mode, k)

    def explain(self, link: Any, *, dataset: str | None = None) -> pd.DataFrame:
        """Split one link's score, before any response such as the logistic, into parts.

        Parameters
        ----------
        link : dict, tuple, Series, or frame or Table of one row
            Its labels, by axis name or in the order of the axes. A row of `top_links` will do.
        dataset : str, optional
            By default, the target.

        Returns
        -------
        DataFrame
            A row for each part, largest first, with its `score` and its `share` of the sum of their sizes. The scores
            add up to the link's. A product has a part for each value of its latent indices. A sum has one for each
            `term` and, where a known `dataset` builds it, for each `attribute` in which it is linear.
        """
        self._check_fitted()
        return explanations.explain(self.state_, self.state_.view(dataset), link)

    def component_shares(self, dataset: str | None = None) -> pd.DataFrame:
        """Split the sum of all scores by component, which shows how many of them are alive.

        Parameters
        ----------
        dataset : str, optional
            By default, the target.

        Returns
        -------
        DataFrame
            As from `explain`; for a sum, by `term` and `component`.
        """
        self._check_fitted()
        return explanations.component_shares(self.state_, self.state_.view(dataset))

    def to_tensorly(self, dataset: str | None = None) -> Any:
        """Return a dataset's part of the model as a TensorLy object.

        Parameters
        ----------
        dataset : str, optional
            By default, the target. Its equation must be CP or Tucker; biases become further components.

        Returns
        -------
        CPTensor or TuckerTensor
            It holds copies of the factors, as NumPy arrays.
        """
        self._check_fitted()
        return as_tensorly(self.state_.view(dataset))

    def _takes_negative_values(self) -> bool:
        try:
            return self._settings().may_be_signed and self.loss not in ("logistic", "softmax")
        except ValueError:  # only `fit` may refuse the parameters
            return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = not self._takes_negative_values()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
