"""The estimators' methods for seeing what was learnt."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf import limits
from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.data import lookup
from sklearn_gctf.engines.predict import contract_at, predict_cells
from sklearn_gctf.estimators.base import BaseFactorizer
from sklearn_gctf.estimators.export import as_tensorly
from sklearn_gctf.ranking.candidates import check_k
from sklearn_gctf.view import View


class Inspecting(BaseFactorizer):
    """Describe components, and export the factors."""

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
        check_is_fitted(self)
        check_k(k)
        name, rows = self._fitted.loadings(mode)
        best = np.argsort(-rows.T, axis=1, kind="stable")[:, :k]
        components, entities = np.arange(len(best)).repeat(best.shape[1]), best.ravel()
        return pd.DataFrame(
            {
                unused_name("component", [name]): components,
                name: self.labels_[name].take(entities),
                unused_name("loading", [name]): rows[entities, components],
            }
        )

    def explain(self, link: Any, *, dataset: str | None = None) -> pd.DataFrame:
        """Split one link's score by component.

        Parameters
        ----------
        link : dict, tuple, Series, or frame or Table of one row
            Its labels, by axis name or in the order of the axes. A row of `top_links` will do.
        dataset : str, optional
            By default, the target.

        Returns
        -------
        DataFrame
            A row for each value of the latent indices, largest first: those indices, the component's `score`,
            and its `share`. The scores add up to the link's.
        """
        view = self._view(dataset=dataset)
        if isinstance(link, tuple | list | np.ndarray) and len(link) == len(view.shape):
            link = dict(zip(view.equation.axes, link, strict=True))
        if isinstance(link, Mapping | pd.Series):
            link = {axis: [label] for axis, label in link.items()}
        cell = view.locate(link) if lookup.is_labelled(link) else None
        if cell is None or cell.shape[1] != 1:
            raise ValueError(f"`link` must be one cell: a label for each of {quoted(view.equation.axes)}.")
        _check_components(view)
        return _by_component(view, predict_cells(view.product, view.operands, cell, view.product.latent))

    def component_shares(self, dataset: str | None = None) -> pd.DataFrame:
        """Split the sum of all scores by component, which shows how many of them are alive.

        Parameters
        ----------
        dataset : str, optional
            By default, the target.

        Returns
        -------
        DataFrame
            As from `explain`.
        """
        view = self._view(dataset=dataset)
        _check_components(view)
        return _by_component(view, contract_at(view.product, view.operands, keep=view.product.latent))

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


def _check_components(view: View) -> None:
    n_components = math.prod(view.product.shape_of(view.product.latent))
    limits.check_memory(
        n_components * 8 * (4 + len(view.product.latent)), "A row for each component", "Use `factors_`."
    )


def _by_component(view: View, parts: Array) -> pd.DataFrame:
    latent, scores = view.equation.latent, parts.ravel()
    grid = np.indices(view.product.shape_of(view.product.latent)).reshape(len(latent), len(scores))
    columns: dict[str, Array] = dict(zip(latent, grid, strict=True))
    columns |= {unused_name("score", latent): scores, unused_name("share", latent): scores / (scores.sum() or 1)}
    return pd.DataFrame(columns).take(np.argsort(-scores, kind="stable")).reset_index(drop=True)
