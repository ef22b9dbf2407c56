"""The estimator that chooses its own models."""

import itertools
import numbers
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from sklearn_gctf._forks import ForkSafeLock, delaying_forks
from sklearn_gctf._progress import progress_bar
from sklearn_gctf._random import draw_seed
from sklearn_gctf._text import count, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.embeddings import embed
from sklearn_gctf.blend.naming import row_in_words
from sklearn_gctf.blend.plan import SUMMARY_COLUMNS, VERDICTS, Evidence
from sklearn_gctf.blend.profile import profile_of
from sklearn_gctf.blend.reasons import supporting_rows
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.blend.tally import Tally
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read import lookup
from sklearn_gctf.data.read.given import Given, refuse_masks_as_y
from sklearn_gctf.doubts.newcomers import doubts_about_new
from sklearn_gctf.doubts.of_fit import doubts_about
from sklearn_gctf.errors import InputError
from sklearn_gctf.estimators.base import CHECKPOINT_EVERY
from sklearn_gctf.estimators.factorizers import CoupledTensorFactorizer
from sklearn_gctf.estimators.scoring import BaseScorer, on_one_fit
from sklearn_gctf.evaluation import scorers
from sklearn_gctf.fit.formulation import unless_of_convergence, warn_caller
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.problem.timing import Question
from sklearn_gctf.results.ranking.candidates import check_k
from sklearn_gctf.selection.choosing import choose
from sklearn_gctf.selection.fitting import fit_plan
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.signals.base import EFFORTS
from sklearn_gctf.signals.factors.refitting import rewrite_member
from sklearn_gctf.signals.factors.signal import FactorRecipe, FactorSignal
from sklearn_gctf.updating.update import update

_ADOPTING = ForkSafeLock()


class WeightedMember(NamedTuple):
    """One of the factor models that a `LinkPredictor` blends."""

    weight: float
    estimator: CoupledTensorFactorizer


class LinkPredictor(BaseScorer):
    """Predict a target's missing links or values from its side data, with nothing to tune.

    It is to `CoupledTensorFactorizer` what `RidgeCV` is to `Ridge`: it tries signals, such as factor models and paths,
    on cells that it holds out, and refits and blends the best. It predicts probabilities for a target of zeros and
    ones, expected counts for counts, and otherwise values within the observed range.

    Parameters
    ----------
    modes : dict, optional
        For each dataset, the names of its axes, as for `CoupledTensorFactorizer`.
    target : str, optional
        The dataset whose links are predicted. By default that of `Cells`, else the first.
    horizon : str, timedelta or number, optional
        For a target with a `time`, how far ahead to predict: a duration such as "28D" or, if the times are numbers, a
        number. By default, the span of about the last tenth of the events.
    repeats : bool, default=False
        For a target with a `time` or an `order`, whether a link that comes again is one to predict. Top lists then
        keep the known links.
    ordered : str or list of str, optional
        The target's modes whose sorted labels are neighbours, at their distance if they are numbers or dates. Labels
        that are dates or periods are ordered without asking.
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
        baseline, this one, this one without a side dataset, or nearest "neighbours". It has their `value`, `std_error`
        and `n_links`.
    gains_ : DataFrame
        For known and new `entities`, each side `dataset`'s `gain` in the first metric of `summary_`, its `std_error`,
        and a `verdict`: "helps", "no clear effect", "hurts", "redundant" or "leaks".
    signals_ : DataFrame
        What it blends, the weightiest first: each `signal` in words, its `kind` ("factors", "path" or "trees"), the
        `datasets` that it read, and its `share`, which is the mean of those for known and for new entities.
    members_ : list of (weight, estimator)
        The fitted factorizers of the factor models, in the same order. Their weights are their shares among themselves.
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

    state_: FittedPredictor

    def __init__(
        self,
        *,
        modes: Any = None,
        target: str | None = None,
        horizon: Any = None,
        repeats: bool = False,
        ordered: Any = None,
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
        Question(parameters.pop("horizon"), parameters.pop("repeats"), parameters.pop("ordered")).check()
        return Settings(**parameters)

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
        """Choose and fit the signals. A fit that fails or is interrupted leaves the earlier one whole.

        Parameters
        ----------
        X : dict, dataset or Cells
            Datasets by name, or one dataset. They are never modified. The target may be a Dask table or array: then
            the signals are chosen on a sample, and fitted on the cluster.
        y : array-like, optional
            Ignored. With `Cells` it must equal ``cells.y`` or ``cells.y > 0``.
        masks : dict or mask, optional
            Which cells are observed (1), by dataset.
        cell_weights : dict or array-like, optional
            How many times each cell counts in the signals' fits, by dataset. 0 makes a cell missing.
        names : dict, optional
            What `report` calls the entities: for some modes, a dict or Series from ids to names. By default, those
            that `read_datasets` found, or a column of `Attributes` that is called a name or a title.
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
        random = np.random.default_rng(draw_seed(settings.random_state))
        with serial_blas():
            question = Question(self.horizon, self.repeats, self.ordered)
            given, effort = Given(X, masks, cell_weights), EFFORTS[self.effort]
            problem = read_problem(given, y, settings.target, settings.modes, question, effort.most_links, random)
            doubts = doubts_about(problem.in_memory)
            profile = profile_of(problem, names, doubts.warnings, X)
            for doubt in doubts.warnings:
                warnings.warn(doubt, stacklevel=2)
            with progress_bar(bool(settings.verbose), desc="preparing", unit="fit") as bar:
                runner = Runner(self._n_threads(), bar)
                plan, resumed = choose(problem, effort, runner, random, doubts.leaking)
                blend, data = fit_plan(plan, problem, runner, resumed)
            tally = Tally.of(problem.target, blend) if problem.target.is_distributed else None
        self._adopt(FittedPredictor(problem.schema, plan, blend, profile, data, tally))
        return self

    def partial_fit(
        self, X: Any, y: Any = None, *, masks: Any = None, cell_weights: Any = None, names: Any = None
    ) -> "LinkPredictor":
        """Add rows to some of the fit's datasets, new entities included. On an unfitted model, this is `fit`.

        It keeps the signals that the fit chose, and goes on from the fitted state, so `summary_` and `gains_` still
        describe the last full fit. The signals' weights stay too, except that for lists on a clock they follow the new
        links. An update that fails or is interrupted leaves the earlier model whole, and a request from another thread
        sees one of the two.

        Parameters
        ----------
        X : dict or dataset
            The new rows, by dataset and in the form of the fit; on their own, those of the target. A new value of a
            known cell replaces the old one, unless `duplicates` says otherwise. A row with a time that the model has
            already is left out, with a warning. A row of `Attributes` replaces its entity's. The rows of an array
            without labels are new entities.
        y : None
            Ignored.
        masks, cell_weights : dict or array-like, optional
            Those of the new rows, as for `fit`.
        names : dict, optional
            More names of entities, as for `fit`.

        Returns
        -------
        self
            The updated estimator. In `labels_`, new entities follow the earlier ones.
        """
        if "state_" not in vars(self):
            return self.fit(X, y, masks=masks, cell_weights=cell_weights, names=names)
        refuse_masks_as_y(y)
        while True:
            earlier = self.state_
            with serial_blas(), progress_bar(bool(self.verbose), desc="updating", unit="fit") as bar:
                updated = update(earlier, Given(X, masks, cell_weights), names, Runner(self._n_threads(), bar))
            with _ADOPTING:
                # If another thread has changed the model meanwhile, these rows are added to that one.
                if self.state_ is earlier:
                    self._adopt(updated)
                    return self

    @on_one_fit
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
        what, and its scores are its own: not calibrated, and for counts a share that rises with them. No row
        fades with age. On a distributed target, a logistic model stands in for a softmax one.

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
        plan = self.state_.plan
        if not plan.recipes:
            raise InputError("This model was saved without the recipes of its members.", "Fit it again.")
        number, signal = list(_factor_signals(self.state_.blend).items())[member]
        recipe = plan.recipes[number].unwrapped
        assert isinstance(recipe, FactorRecipe)
        with serial_blas():
            given = Given(X, masks, cell_weights)
            parameters, datasets = rewrite_member(signal, recipe, self.state_.task, given, self._settings().modes)
        estimator = CoupledTensorFactorizer(
            **parameters, n_threads=self.n_threads, verbose=self.verbose, random_state=plan.seed
        )
        estimator._fit(Given(datasets), None, checkpoint, CHECKPOINT_EVERY, unless_of_convergence(warn_caller))
        return estimator

    def _adopt(self, predictor: FittedPredictor) -> None:
        with _ADOPTING:
            self._set_fitted(
                predictor.schema,
                state_=predictor,
                signals_=_table_of_signals(predictor.blend),
                members_=_members_of(predictor.blend),
                summary_=pd.DataFrame(predictor.plan.evidence.summary, columns=list(SUMMARY_COLUMNS)),
                task_=str(predictor.task),
            )

    def _view_of_new(self, given: Given, dataset: str | None, mode: Any, unknown: str, by_label: bool) -> Blend:
        blend = self.state_.view(dataset)
        new = self._read_new(given, mode, unknown, self.state_.schema.folded_axes)
        return blend.fold_in(new, by_label, self._n_threads())

    def _doubt_new(self, datasets: Mapping[str, Dataset]) -> None:
        for dataset in datasets.values():
            for doubt in doubts_about_new(dataset, self.state_.schema, self.state_.task):
                warnings.warn(doubt, stacklevel=7)

    def _embed(self, mode: str) -> Array:
        return embed(self.state_, mode)

    def _check_has_std(self) -> None:
        raise InputError(
            "LinkPredictor has no posterior, so it takes no `return_std`.",
            in_python='Use CoupledTensorFactorizer(solver="vb").',
            option="solver",
            value="vb",
        )

    @on_one_fit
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

    @property
    def gains_(self) -> pd.DataFrame:
        """What each side dataset is worth, for known and for new entities.

        :meta private:
        """
        self._check_fitted()
        evidence = self.state_.plan.evidence
        if evidence.verdicts is None:
            raise NotFittedError(
                "This model was saved by an earlier release, without the tests that `gains_` needs. Fit it again."
            )
        return _table_of_gains(evidence)

    @on_one_fit
    def predict_interval(
        self,
        cells: Any,
        *,
        level: float = 0.9,
        X: Any = None,
        masks: Any = None,
        cell_weights: Any = None,
        mode: Any = None,
        unknown: str = "error",
    ) -> pd.DataFrame:
        """Give the range that a cell's value or count lies in, with some chance.

        It comes from the errors at held-out cells. It is wider for entities that are noisy, little known or new, and it
        stays within the range of the fitted values.

        Parameters
        ----------
        cells : array of shape (n, ndim), frame, Table or Cells
            The cells, by position or by label, as for `predict_links`.
        level : float, default=0.9
            The share of such cells whose value should lie within their interval.
        X, masks, cell_weights, mode, unknown
            The data of new entities, and what to do about labels never seen, as for `predict_links`.

        Returns
        -------
        DataFrame
            The `lower` and the `upper` end for each cell, under the index of a pandas frame of `cells`.
        """
        self._check_fitted()
        if not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise InputError(f"`level` must be between 0 and 1, such as 0.9, not {level!r:.80}.", option="level")
        reading.check_local({"cells": cells}, "An interval", "Compute the cells first, in batches if need be.")
        with serial_blas():
            intervals = self.state_.intervals
            blend = self._view(Given(X, masks, cell_weights), None, mode, unknown, lookup.is_labelled(cells))
            assert isinstance(blend, Blend)
            at, index = blend.layout.locate_rows(cells, unknown)
            lower, upper = intervals.at(blend, at, float(level))
        return pd.DataFrame({"lower": lower, "upper": upper}, index)

    def reasons(self, link: Any, k: int = 3) -> pd.DataFrame:
        """List the rows of the data that most support a link, such as earlier purchases, or a like drug's links.

        Each of the link's entities is folded in again, without one of its rows at a time. The rows whose loss lowers
        the score most come first. `explain` says what the columns of `Attributes` add.

        Parameters
        ----------
        link : dict, tuple, Series, or frame or Table of one row
            Its labels, as for `explain`.
        k : int, default=3
            How many rows. Fewer are returned if fewer support it.

        Returns
        -------
        DataFrame
            For each row, its `dataset`; its ids in words, or their names where known, as `because`; and its `share`
            of the support of all the rows that were weighed.
        """
        self._check_fitted()
        check_k(k)
        predictor = self.state_
        with serial_blas():
            (supports,) = supporting_rows(predictor, predictor.blend.layout.locate_link(link), self._n_threads())
        rows = [(row.dataset, row_in_words(predictor, row.dataset, row.cell), row.share) for row in supports[:k]]
        return pd.DataFrame(rows, columns=["dataset", "because", "share"]).astype({"share": float})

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
        return self.state_.view(dataset).explain(link)

    def report(self, path: str | os.PathLike[str], *, per: Any = None, title: str | None = None) -> None:
        """Write one web page, for a reader who knows nothing of the method. It needs no network and no script.

        It says how good the predictions are, which side data helped and what not to trust, gives a few recommendations
        with their reasons, and says what went in. If writing fails, a file that was there stays as it was.

        Parameters
        ----------
        path : path-like
            The file to write, such as "report.html".
        per : str or list of str, optional
            The axes that each example list is for: all but one. By default, in a matrix, the first.
        title : str, optional
            The page's heading.
        """
        with delaying_forks():
            from sklearn_gctf.report.page import write_report

        self._check_fitted()
        with serial_blas():
            write_report(self.state_, Path(path).expanduser(), per, title, self._n_threads())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        if "text/html" in bundle and hasattr(self, "summary_"):
            table = self.summary_.to_html(index=False, float_format="{:.3f}".format)
            bundle["text/html"] += f"<p>Predicts {self.task_}, from {count(len(self.signals_), 'signal')}.</p>{table}"
        return bundle

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags


def _table_of_signals(blend: Blend) -> pd.DataFrame:
    rows = [
        (signal.words, signal.kind, ", ".join([blend.layout.dataset, *signal.sides]), share)
        for signal, share in zip(blend.signals, blend.weights.shares.tolist(), strict=True)
    ]
    return pd.DataFrame(rows, columns=["signal", "kind", "datasets", "share"])


def _table_of_gains(evidence: Evidence) -> pd.DataFrame:
    """Give each side dataset one row for new entities: if it describes several modes, its weightiest verdict."""
    gains = {(gain.mode, gain.without): gain for gain in evidence.gains}
    rows: dict[tuple[str, str], tuple[float, float, str]] = {}
    verdicts = evidence.verdicts or ()
    for mode, dataset, word in sorted(verdicts, key=lambda verdict: VERDICTS.index(verdict.word)):
        gain = gains[mode, dataset]
        rows.setdefault(("known" if mode is None else "new", dataset), (gain.value, gain.std_error, word))
    datasets = dict.fromkeys(verdict.dataset for verdict in verdicts)
    in_order = [(*key, *rows[key]) for key in itertools.product(["known", "new"], datasets) if key in rows]
    table = pd.DataFrame(in_order, columns=["entities", "dataset", "gain", "std_error", "verdict"])
    return table.astype({"gain": float, "std_error": float})


def _factor_signals(blend: Blend) -> dict[int, FactorSignal]:
    """Return the factor models, by their position among the signals."""
    signals = (signal.unwrapped for signal in blend.signals)
    return {number: signal for number, signal in enumerate(signals) if isinstance(signal, FactorSignal)}


def _members_of(blend: Blend) -> list[WeightedMember]:
    """Give each factor model a factorizer that holds it."""
    signals = _factor_signals(blend)
    share_of_others = np.delete(blend.weights.shares, list(signals)).sum()
    members = []
    for number, signal in signals.items():
        estimator = CoupledTensorFactorizer(**signal.parameters)
        estimator._adopt(signal.fitted)
        members.append(WeightedMember(float(blend.weights.shares[number] / (1 - share_of_others)), estimator))
    return members
