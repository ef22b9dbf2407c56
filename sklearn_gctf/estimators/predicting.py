"""The estimators as predictors of links."""

from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf import metrics
from sklearn_gctf._typing import Array
from sklearn_gctf.data import lookup
from sklearn_gctf.data.arrays import is_distributed
from sklearn_gctf.data.cells import Cells
from sklearn_gctf.engines.jit.blas import serial_blas
from sklearn_gctf.estimators.base import BaseFactorizer
from sklearn_gctf.ranking import top
from sklearn_gctf.ranking.candidates import Candidates


class Predicting(BaseFactorizer):
    """Score cells, and list the best."""

    def predict_links(
        self,
        X: Any = None,
        *,
        masks: Any = None,
        cells: Any = None,
        dataset: str | None = None,
        mode: str | int | None = None,
        unknown: str = "error",
        return_std: bool = False,
    ) -> Any:
        """Score cells: the higher, the likelier a link.

        Parameters
        ----------
        X : dict or dataset, optional
            The data of new entities, which are folded in and scored in place of the fitted ones.
        masks : dict or mask, optional
            The masks of `X`.
        cells : array of shape (n, ndim), frame, Table or Cells, optional
            The cells to score, by position or by label. By default, all. A frame's blank rows get no score.
        dataset : str, optional
            The dataset to score. By default, the target.
        mode : str or int, optional
            The mode of the entities in `X`, as for `transform`.
        unknown : {"error", "average"}, default="error"
            For a label never seen: refuse it, or score it as the average entity of its mode.
        return_std : bool, default=False
            Also return each score's posterior standard deviation. It needs a fit with ``solver="vb"``.

        Returns
        -------
        scores : ndarray
            In the shape of the dataset, or one for each of `cells`. For a Dask frame of cells, a lazy Series.
        std : ndarray
            Only with `return_std`.
        """
        if isinstance(X, Cells) and cells is None and masks is None:
            X, cells = None, X
        view = self._view(X, masks, dataset, mode, unknown, lookup.is_labelled(cells))
        if isinstance(cells, Cells) and cells.target != view.equation.dataset and not cells._is_lone:
            raise ValueError(
                f'The target of `Cells` is "{cells.target}", but "{view.equation.dataset}" is being scored.'
            )
        if return_std and not self._fitted.posterior:
            raise ValueError('`return_std` needs a posterior. Fit with solver="vb".')
        lookup.check_unknown(unknown)
        if is_distributed(cells) and lookup.is_labelled(cells):
            from sklearn_gctf.estimators.lazy_scores import lazy_scores

            return lazy_scores(view, cells, unknown, return_std)
        at = None if cells is None else view.locate(cells, unknown)
        with serial_blas():
            return (view.scores(at), view.deviations(at)) if return_std else view.scores(at)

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

    def top_links(
        self,
        k: int = 10,
        *,
        per: Any = None,
        where: Any = None,
        over: Any = None,
        exclude_known: bool = True,
        exclude_self: bool = False,
        known: Any = (),
        X: Any = None,
        masks: Any = None,
        mode: str | int | None = None,
        unknown: str = "error",
    ) -> pd.DataFrame:
        """List the target's best links, without building its box.

        Parameters
        ----------
        k : int, default=10
            How many, overall or for each entity of `per`. Fewer are returned if there are fewer candidates.
        per : str or list of str, optional
            The axis, or axes, whose entities each get a list.
        where : dict, optional
            For some axes, the labels to keep: ``{"user": [3, 8]}``.
        over : dict, str or list, optional
            Axes to sum out, each over some labels, as in ``{"week": [51, 52]}``, or over all of them.
        exclude_known : bool, default=True
            Leave out the links that the fit, or the fold-in of `X`, saw; under ``unlisted="missing"`` or the mask
            "stored", the zeros too. With `over`, a link at any label of a summed axis counts.
        exclude_self : bool, default=False
            Leave out cells that have one entity on two axes of the same mode.
        known : frame, Table or list of them, default=()
            More links to leave out, by label.
        X, masks, mode, unknown
            The data of new entities, which are served in place of the fitted ones, as for `predict_links`.

        Returns
        -------
        DataFrame
            A column of labels for each remaining axis, and `score`. Each list is best first, and ties go to
            the entity that comes first in `labels_`. One list holds an undirected pair once.
        """
        candidates = Candidates(self._view(X, masks, None, mode, unknown), where, over)
        with serial_blas():
            return top.top_links(candidates, k, per, exclude_known, known, exclude_self, self._n_threads())
