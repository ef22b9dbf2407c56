"""The estimators as scikit-learn transformers."""

import math
import os
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import sklearn
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf._typing import Array
from sklearn_gctf.data import reading
from sklearn_gctf.data.alignment import Entities
from sklearn_gctf.data.cells import Cells
from sklearn_gctf.estimators import folding
from sklearn_gctf.estimators.base import BaseFactorizer
from sklearn_gctf.estimators.folded import Folded


class Transforming(TransformerMixin, BaseFactorizer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn entities or cells into features.

    It builds the frames of `set_output` itself: scikit-learn's wrapper gives every mode the columns of the first.
    """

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
            rows = np.hstack([block.reshape(len(block), math.prod(block.shape[1:])) for block in blocks])
            return self._in_container(rows, self.get_feature_names_out(), None)
        self._fitted.mode_with_rows(mode)
        folded = self._fold_in(X, masks, mode, unknown)
        rows, entities = folded.rows(), folded.entities
        keeps_rows = isinstance(X, pd.DataFrame) and mode is None and not entities.is_merged and len(X) == len(rows)
        return self._in_container(rows, self._row_names(rows.shape[1]), X.index if keeps_rows else entities.labels)

    def _in_container(self, rows: Array, columns: Array, index: pd.Index | None) -> Any:
        container = self._container() or sklearn.get_config()["transform_output"]
        if container == "pandas":
            return pd.DataFrame(rows, index, columns)
        if container == "polars":
            return nw.from_numpy(rows, columns.tolist(), backend="polars").to_native()
        if container != "default":
            raise ValueError(f'The output of `transform` must be "default", "pandas" or "polars", not {container!r}.')
        return rows

    def _row_names(self, width: int) -> Array:
        return np.array([f"{type(self).__name__.lower()}{n}" for n in range(width)], object)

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

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        masks: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: int = 25,
    ) -> Any:
        """Fit, then transform the same input with the same masks.

        Parameters
        ----------
        X : dict, dataset or Cells
            As for `fit`.
        y : array-like, optional
            As for `fit`.
        masks, checkpoint, checkpoint_every
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_rows, n_components)
            As from `transform`.
        """
        self._check_output(X)
        reading.check_local(X, "`fit_transform`", "Call `fit`, and read the fitted rows in `factors_`.")
        self.fit(X, y, masks=masks, checkpoint=checkpoint, checkpoint_every=checkpoint_every)
        return self.transform(X, masks=masks)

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
        fitted.mode_with_rows(mode)
        factors, start = {}, 0
        for name, axis in fitted.row_factors(mode).items():
            shape = np.moveaxis(fitted.factors[name], axis, 0).shape[1:]
            factors[name] = np.moveaxis(rows[:, start : start + math.prod(shape)].reshape(-1, *shape), 0, axis)
            start += math.prod(shape)
        entities = Entities(pd.RangeIndex(len(rows)))
        return Folded(fitted, mode, axes, entities, factors, {}, None, rows.dtype).view().scores()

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
        if self._settings().output == "rows":
            sizes = [self.factors_[name].size for name in self._fitted.row_factors(view.modes[0])]
            return self._row_names(sum(sizes) // view.shape[0])
        widths: dict[str, int] = {}
        for axis, n, _ in self._cell_blocks():
            prefix = f"{view.equation.axes[axis]}_"
            widths[prefix] = widths.get(prefix, 0) + view.operands[n].size // view.shape[axis]
        return np.array([f"{prefix}{n}" for prefix, width in widths.items() for n in range(width)], object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
