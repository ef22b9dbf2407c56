"""The estimator that chooses its own models."""

import numbers
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags

from sklearn_gctf._random import draw_seed
from sklearn_gctf._text import quoted
from sklearn_gctf.data.labels.display import read_names
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.errors import InputError
from sklearn_gctf.estimators.factorizers import CoupledTensorFactorizer
from sklearn_gctf.estimators.scoring import BaseScorer
from sklearn_gctf.evaluation import scorers
from sklearn_gctf.fit.folding_average import FoldedAverage
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Given
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.results import explanations
from sklearn_gctf.results.average import SUMMARY_COLUMNS, Average
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.selection.candidates import EFFORTS
from sklearn_gctf.selection.fits import Fits, progress_bar
from sklearn_gctf.selection.inputs import member_settings, read_inputs
from sklearn_gctf.selection.profiling import names_in
from sklearn_gctf.selection.refitting import member_for
from sklearn_gctf.selection.search import Search


class WeightedMember(NamedTuple):
    """One of the models that a `LinkPredictor` averages."""

    weight: float
    estimator: CoupledTensorFactorizer


class LinkPredictor(BaseScorer):
    """Predict a target's missing links or values from its side data, with nothing to tune.

    It is to `CoupledTensorFactorizer` what `RidgeCV` is to `Ridge`: it writes equations, tries them on cells that it
    holds out, and refits and averages the best. It predicts probabilities for a target of zeros and ones, expected
    counts for counts, and otherwise values within the observed range.

    Parameters
    ----------
    modes : dict, optional
        For each dataset, the names of its axes, as for `CoupledTensorFactorizer`.
    target : str, optional
        The dataset whose links are predicted. By default that of `Cells`, else the first.
    effort : {"quick", "normal", "thorough"}, default="normal"
        How many candidates, folds and sweeps to spend. It never depends on the clock.
    n_threads : int, optional
        By default every core, within the caps that joblib sets. It never changes the result.
    verbose : int, default=0
        Whether to show a progress bar.
    random_state : int, RandomState or None, default=None
        Seeds the held-out cells and the starts.

    Attributes
    ----------
    summary_ : DataFrame
        Held-out figures for known and new `entities`: a row for each `metric` of each `model`, which is the simple
        baseline, this one, or this one without a side dataset. It has their `value`, `std_error` and `n_links`.
    members_ : list of (weight, estimator)
        The fitted factorizers, the weightiest first. A weight is the mean of those for known and for new entities.
    task_ : str
        What it took the target for.
    labels_ : dict
        For each mode, a `pandas.Index` of its entities.
    state_ : object
        All that the fit left, for the package's own scorers and plots. Its form may change.
    n_features_in_ : int
        The size of the target's second axis.
    feature_names_in_ : ndarray of str
        The labels of that axis, if they are all strings.

    Examples
    --------
    >>> from sklearn_gctf.datasets import make_coupled_links
    >>> data = make_coupled_links((30, 20, 4), density=0.2, random_state=0)
    >>> model = LinkPredictor(modes=data.modes, effort="quick", random_state=0).fit(data.datasets)
    >>> list(model.top_links(3, per="user"))
    ['user', 'location', 'activity', 'score']
    """

    state_: Average

    def __init__(
        self,
        *,
        modes: Any = None,
        target: str | None = None,
        effort: str = "normal",
        n_threads: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def _settings(self) -> Settings:
        parameters = self._parameters()
        if not isinstance(effort := parameters.pop("effort"), str) or effort not in EFFORTS:
            raise InputError(f"`effort` must be one of {quoted(EFFORTS)}, not {effort!r:.200}.", option="effort")
        return member_settings(**parameters)

    @property
    def _layout(self) -> Fitted:
        return self.state_.layout

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        masks: Any = None,
        cell_weights: Any = None,
        names: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "LinkPredictor":
        """Choose and fit the members. A fit that fails or is interrupted leaves the earlier one whole.

        Parameters
        ----------
        X : dict, dataset or Cells
            Datasets by name, or one dataset, in memory. They are never modified.
        y : array-like, optional
            Ignored. With `Cells` it must equal ``cells.y`` or ``cells.y > 0``.
        masks : dict or mask, optional
            Which cells are observed (1), by dataset.
        cell_weights : dict or array-like, optional
            How many times each cell counts in the members' losses, by dataset. 0 makes a cell missing.
        names : dict, optional
            What `report` calls the entities: for some modes, a dict or Series from ids to names. By default, a column
            of `Attributes` that is called a name or a title.
        checkpoint : None
            Refused: only a `CoupledTensorFactorizer` can resume.

        Returns
        -------
        self
            The fitted estimator.
        """
        settings = self._settings()
        if checkpoint is not None:
            raise InputError(
                "LinkPredictor takes no `checkpoint`, since it is many short fits.",
                in_python="Use `save_model` once it is done, or checkpoint a CoupledTensorFactorizer.",
            )
        reading.check_local(
            X,
            "LinkPredictor",
            "Fit a sample of it, and pass all of it to `refit_member`; or use CoupledTensorFactorizer.",
        )
        random = np.random.default_rng(draw_seed(settings.random_state))
        with serial_blas():
            inputs = read_inputs(Given(X, masks, cell_weights), y, settings)
            entities = inputs.layout.entities
            shown = read_names(names_in(inputs), entities) | read_names({} if names is None else names, entities)
            with progress_bar(bool(settings.verbose)) as bar:
                fits = Fits(self._n_threads(), int(random.integers(2**31)), bar)
                average = Search(inputs, self.effort, fits, random).run(shown)
        self._adopt(average)
        return self

    def refit_member(
        self,
        X: Any,
        member: int = 0,
        *,
        masks: Any = None,
        cell_weights: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> CoupledTensorFactorizer:
        """Fit one member to other data of the same kind, such as all the data that a sample came from.

        Its ridges follow the size of the new data. It does without what was derived from the target, such as who rated
        what, and its scores are its own: not calibrated, and for counts a share that rises with them.

        Parameters
        ----------
        X : dict or dataset
            The datasets of the fit, under the same names. The target may be distributed.
        member : int, default=0
            A position in `members_`. By default, the leading one.
        masks, cell_weights : dict or array-like, optional
            As for `fit`.
        checkpoint : path-like, optional
            As for `CoupledTensorFactorizer.fit`.

        Returns
        -------
        CoupledTensorFactorizer
            A new, fitted estimator. This one does not change.
        """
        self._check_fitted()
        if not isinstance(member, numbers.Integral) or not 0 <= member < len(self.members_):
            raise InputError(
                f"`member` must be a whole number from 0 to {len(self.members_) - 1}, not {member!r}.", option="member"
            )
        with serial_blas(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a member's sweeps are part of what was chosen
            parameters, datasets = member_for(self.state_, member, Given(X, masks, cell_weights), self._settings())
            seed = self.members_[member].estimator.random_state
            estimator = CoupledTensorFactorizer(
                **parameters, init="random", n_threads=self.n_threads, verbose=self.verbose, random_state=seed
            )
            return estimator.fit(datasets, checkpoint=checkpoint)

    def _adopt(self, average: Average) -> None:
        members = []
        for share, (parameters, fitted) in zip(average.shares.tolist(), average.members, strict=True):
            members.append(WeightedMember(share, CoupledTensorFactorizer(**parameters)))
            members[-1].estimator._adopt(fitted)
        summary = pd.DataFrame(average.summary, columns=list(SUMMARY_COLUMNS))
        self._set_fitted(average.layout, state_=average, members_=members, summary_=summary, task_=str(average.task))

    def _fold_in(self, given: Given, mode: Any, unknown: str) -> FoldedAverage:
        return FoldedAverage(self.state_, super()._fold_in(given, mode, unknown), self._fold_in_effort(unknown))

    def _check_has_std(self) -> None:
        raise InputError(
            "LinkPredictor has no posterior, so it takes no `return_std`.",
            in_python='Use CoupledTensorFactorizer(solver="vb").',
            option="solver",
            value="vb",
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the link AUC or, for ratings and measurements, the negated RMSE. No scored value is read.

        Parameters
        ----------
        X : dict, dataset or Cells
            `Cells` are scored from the fit. Datasets are new rows: a fixed fifth of the target's observed cells
            is hidden, the rest is folded in, and the hidden cells are scored.
        y : array-like, optional
            Ignored.

        Returns
        -------
        float
            Higher is better.
        """
        self._check_fitted()
        return (scorers.link_auc_scorer if self.state_.task.has_links else scorers.neg_rmse_scorer)(self, X)

    def explain(self, link: Any, *, dataset: str | None = None) -> pd.DataFrame:
        """Split one link's score into parts, before it is made a probability or a count, or held within range.

        Parameters
        ----------
        link : dict, tuple, Series, or frame or Table of one row
            Its labels, by axis name or in the order of the axes. A row of `top_links` will do.
        dataset : str, optional
            The target, if anything.

        Returns
        -------
        DataFrame
            A row for each `term` and, where a `dataset` builds it, for each `attribute` in which it is linear;
            largest first, with its `score` and its `share` of the sum of their sizes.
        """
        self._check_fitted()
        return explanations.explain_average(self.state_, self.state_.view(dataset), link)

    def report(self, path: str | os.PathLike[str], *, per: Any = None, title: str | None = None) -> None:
        """Write one web page, for a reader who knows nothing of the method. It needs no network and no script.

        It says what went in, how good the predictions are, which side data helped and what not to trust, and gives a
        few recommendations with their reasons. If writing fails, a file that was there stays as it was.

        Parameters
        ----------
        path : path-like
            The file to write, such as "report.html".
        per : str or list of str, optional
            The axes that each example list is for: all but one. By default, in a matrix, the first.
        title : str, optional
            The page's heading.
        """
        from sklearn_gctf.report.page import write_report

        self._check_fitted()
        with serial_blas():
            write_report(self.state_, Path(path).expanduser(), per, title)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        if "text/html" in bundle and hasattr(self, "summary_"):
            table = self.summary_.to_html(index=False, float_format="{:.3f}".format)
            bundle["text/html"] += f"<p>Predicts {self.task_}, as an average of {len(self.members_)}.</p>{table}"
        return bundle

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags
