"""The methods that score cells, which every estimator has."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf._snapshots import as_it_stands
from sklearn_gctf._typing import Array
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.new_entities import NewEntities, align_entities, read_new
from sklearn_gctf.data.new_entities.one_mode import FoldedAxes, prepare
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read import lookup
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.data.read.table import is_distributed
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError
from sklearn_gctf.evaluation.cells import Cells
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.jit.threads import thread_count
from sklearn_gctf.persistence.records import Owner
from sklearn_gctf.results.likeness import nearest
from sklearn_gctf.results.ranking import top
from sklearn_gctf.results.ranking.candidates import Candidates
from sklearn_gctf.results.view import View


@functools.cache
def _defaults(estimator: type) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(estimator).parameters.items()}


Method = TypeVar("Method", bound=Callable[..., Any])


def on_one_fit(method: Method) -> Method:
    """Let a request see one fit from start to end, even if another thread replaces it meanwhile."""

    @functools.wraps(method)
    def run(self: "BaseScorer", *arguments: Any, **options: Any) -> Any:
        return method(as_it_stands(self), *arguments, **options)

    return cast(Method, run)


class BaseScorer(BaseEstimator, ABC):
    """Scores and ranks the cells of fitted entities, and of new ones."""

    state_: Any

    @abstractmethod
    def _settings(self) -> Settings:
        """Check the parameters."""

    @abstractmethod
    def _view_of_new(self, given: Given, dataset: str | None, mode: Any, unknown: str, by_label: bool) -> View:
        """Fold in new entities, and return a dataset's scores for them."""

    @abstractmethod
    def _check_has_std(self) -> None:
        """Refuse `return_std` without a posterior."""

    @abstractmethod
    def _embed(self, mode: str) -> Array:
        """Return a row of length 1, or of zeros, for each entity of a mode. The caller must not change it."""

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of `__init__`, unchanged."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _parameters(self) -> dict[str, Any]:
        """Return what `get_params` does, which is too slow for each request."""
        return {name: getattr(self, name) for name in _defaults(type(self))}

    def _check_fitted(self) -> None:
        if "state_" not in vars(self):
            check_is_fitted(self)

    def _n_threads(self) -> int:
        return thread_count(self._settings().n_threads)

    def _container(self) -> str | None:
        """Return what `set_output` chose."""
        return getattr(self, "_sklearn_output_config", {}).get("transform")

    def _as_owner(self) -> Owner:
        return Owner(type(self).__name__, self.get_params(deep=False), dict(_defaults(type(self))), self._container())

    def _set_fitted(self, schema: Schema, **attributes: Any) -> None:
        """Set every fitted attribute in one step."""
        attributes["labels_"] = {mode: entities.labels for mode, entities in schema.entities.items()}
        if len(schema.target_modes) > 1:
            columns = schema.layout().entities[1]
            attributes["n_features_in_"] = len(columns)
            if columns.labels.inferred_type == "string":
                attributes["feature_names_in_"] = columns.labels.to_numpy(object)
        stale = ("n_features_in_", "feature_names_in_")
        self.__dict__ = {name: value for name, value in vars(self).items() if name not in stale} | attributes

    def _read_new(self, given: Given, mode: Any, unknown: str, folded_axes: FoldedAxes) -> NewEntities:
        """Read the data of new entities, and align it with the fit."""
        schema = self.state_.schema
        datasets = read_new(schema, given)
        if mode is None and not reading.is_collection(given.X):
            (lone,) = datasets.values()
            if lone.description is not None:
                mode = lone.modes[0]
            else:
                self._check_n_features(prepare(schema, lone))
        new = align_entities(schema, datasets, mode, unknown, folded_axes)
        self._doubt_new(datasets)
        return new

    def _doubt_new(self, datasets: Mapping[str, Dataset]) -> None:
        """Warn of new data that is far outside that of the fit, where the model knows its range."""

    def _check_n_features(self, lone: Dataset) -> None:
        is_positional = lone.labels[1] is None or not self.state_.schema.layout().entities[1].is_labelled
        if is_positional and not lone.is_long and lone.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {lone.shape[1]} features, but {type(self).__name__} is expecting {self.n_features_in_} "
                "features as input.",
                in_python="To fold in entities of another axis, name it with `mode=`.",
                option="mode",
            )

    def _view(self, given: Given, dataset: str | None, mode: Any, unknown: str, by_label: bool = False) -> View:
        self._check_fitted()
        if given.X is None and any(option is not None for option in (given.masks, given.cell_weights, mode)):
            raise InputError(
                "`masks`, `cell_weights` and `mode` describe new entities.", in_python="Pass their data as `X`."
            )
        if isinstance(given.X, Cells):
            raise InputError(
                "`X` is the data of new entities here.",
                in_python="Pass `Cells` as `cells=`, or to `predict`.",
                option="cells",
            )
        if given.X is None:
            return self.state_.view(dataset)
        with serial_blas():
            return self._view_of_new(given, dataset, mode, unknown, by_label)

    @on_one_fit
    def predict_links(
        self,
        X: Any = None,
        *,
        masks: Any = None,
        cell_weights: Any = None,
        cells: Any = None,
        dataset: str | None = None,
        mode: Any = None,
        unknown: str = "error",
        return_std: bool = False,
    ) -> Any:
        """Score cells: the higher, the likelier a link. A logistic model, or a `LinkPredictor`, gives probabilities.

        Parameters
        ----------
        X : dict or dataset, optional
            The data of new entities, which are folded in and scored in place of the fitted ones.
        masks, cell_weights : dict or array-like, optional
            Those of `X`.
        cells : array of shape (n, ndim), frame, Table or Cells, optional
            The cells to score, by position or by label. By default, all. A frame's blank rows get no score.
        dataset : str, optional
            The dataset to score. By default, the target.
        mode : str, int or list, optional
            The mode of the entities in `X`, or an axis of the target; by default, its first. With a list, the new
            entities of each are scored with one another, and labelled `cells` may name fitted ones too.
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
        if isinstance(X, Cells) and cells is None and masks is None and cell_weights is None:
            X, cells = None, X
        view = self._view(Given(X, masks, cell_weights), dataset, mode, unknown, lookup.is_labelled(cells))
        if isinstance(cells, Cells) and cells.target != view.layout.dataset and not cells.is_lone:
            raise InputError(
                f'The target of `Cells` is "{cells.target}", but "{view.layout.dataset}" is being scored.',
                dataset=view.layout.dataset,
            )
        if return_std:
            self._check_has_std()
        lookup.check_unknown(unknown)
        if is_distributed(cells) and lookup.is_labelled(cells):
            with delaying_forks():
                from sklearn_gctf.results.lazy_scores import lazy_scores

            return lazy_scores(view, cells, unknown, return_std)
        at = None if cells is None else view.layout.locate(cells, unknown)
        with serial_blas():
            return (view.predict(at), view.deviations(at)) if return_std else view.predict(at)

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

    @on_one_fit
    def top_links(
        self,
        k: int = 10,
        *,
        per: Any = None,
        where: Any = None,
        among: Any = None,
        over: Any = None,
        lowest: bool = False,
        exclude_known: bool | None = None,
        exclude_self: bool = False,
        known: Any = (),
        X: Any = None,
        masks: Any = None,
        cell_weights: Any = None,
        mode: Any = None,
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
        among : frame, Table or array of positions, optional
            The only cells to rank, so that each list may have candidates of its own. It has a column for each axis
            that remains. Known links are left out of it too.
        over : dict, str or list, optional
            Axes to sum out, each over some labels, as in ``{"week": [51, 52]}``, or over all of them. Under the
            logistic loss, probabilities are summed.
        lowest : bool, default=False
            List the lowest scores first, as for costs or risks. Loops are left out where the data has none.
        exclude_known : bool, optional
            Leave out the links that the fit, or the fold-in of `X`, saw; under ``unlisted="missing"`` or the mask
            "stored", the zeros too. With `over`, a link at any label of a summed axis counts. By default True,
            unless the model was fitted with ``repeats=True``.
        exclude_self : bool, default=False
            Leave out cells that have one entity on two axes of the same mode.
        known : frame, Table or list of them, default=()
            More links to leave out, by label.
        X, masks, cell_weights, mode
            The data of new entities, which are served in place of the fitted ones, as for `predict_links`.
        unknown : {"error", "average"}, default="error"
            For a label never seen, in `where`, `among` or `X`: refuse it, or take it for an average newcomer.

        Returns
        -------
        DataFrame
            A column of labels for each remaining axis, and `score`. Each list is best first, and ties go to
            the entity that comes first in `labels_`. One list holds an undirected pair once.
        """
        with serial_blas():
            view = self._view(Given(X, masks, cell_weights), None, mode, unknown)
            if exclude_known is None:
                exclude_known = not self.state_.schema.repeats
            listing = top.Listing(k, per, exclude_known, known, exclude_self, lowest)
            return top.top_links(Candidates(view, where, over, among, unknown), listing, self._n_threads())

    @on_one_fit
    def similar(self, mode: str | int, labels: Any = None, k: int = 10) -> pd.DataFrame:
        """List the entities that are most like each of some others, by the cosines of their `embeddings`.

        Parameters
        ----------
        mode : str or int
            Any mode, or an axis of the target.
        labels : label or list of labels, optional
            The entities to ask about. By default, all.
        k : int, default=10
            How many for each.

        Returns
        -------
        DataFrame
            A column named as the mode, the `similar` entity, and their `score`, from -1 to 1. Each list is best first,
            and never has the entity itself.
        """
        self._check_fitted()
        name, _ = self.state_.schema.find_mode(mode)
        with serial_blas():
            return nearest(self._embed(name), name, self.state_.schema.entities[name], labels, k, self._n_threads())

    @on_one_fit
    def embeddings(self, mode: str | int) -> pd.DataFrame:
        """Give each entity of a mode a vector, for a nearest-neighbour index or another model.

        Popularity is left out of them, and an entity with few links has lower cosines with all the others. Vectors of
        two modes, or of two fits, cannot be compared.

        Parameters
        ----------
        mode : str or int
            Any mode, or an axis of the target.

        Returns
        -------
        DataFrame
            A row of length 1 for each label, whose cosines are the scores of `similar`. The row of an entity that
            nothing is known of is zeros.
        """
        self._check_fitted()
        name, _ = self.state_.schema.find_mode(mode)
        with serial_blas():
            return pd.DataFrame(self._embed(name), self.state_.schema.entities[name].labels.rename(name), copy=True)
