"""New entities once they are folded in, and the views that score them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, concatenate
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.known import known_factor
from sklearn_gctf.data.labels.alignment import Entities, relabel
from sklearn_gctf.data.labels.ids import exact_index
from sklearn_gctf.data.labels.new_rows import Parts
from sklearn_gctf.data.links import known_links
from sklearn_gctf.errors import InputError
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import View


@dataclass(frozen=True, eq=False)
class Folded:
    """New entities of one mode, with their rows of every factor on it."""

    fitted: Fitted
    mode: str
    axes: Mapping[str, int]  # for each dataset on the mode, the axis that the new entities are on
    entities: Entities
    factors: Factors  # fitted and known
    posterior: Factors
    links: Array | None
    dtype: np.dtype
    parts: Parts  # their data, aligned
    is_at_both_ends: bool = False  # some dataset had new entities on another axis of their mode

    def view(self, dataset: str | None = None, by_label: bool = False) -> View:
        """Return the scores of a dataset for the new entities.

        In cells that are named `by_label`, new entities that came at both ends may be at either.
        """
        fitted = self.fitted.view(dataset)
        equation, name = fitted.equation, fitted.equation.dataset
        if name not in self.axes:
            raise InputError(
                f'"{name}" has no axis of mode "{self.mode}", so it has no scores for its new entities.', dataset=name
            )
        uses = {axis: equation.on_axis(axis) for axis, mode in enumerate(fitted.modes) if mode == self.mode}
        factors = [equation.factors[n] for own in uses.values() for n in own]
        is_by_rows = len(factors) == len(set().union(*uses.values())) and self.factors.keys() >= set(factors)
        if by_label and self.is_at_both_ends and is_by_rows:
            # A fitted entity that is in the new data too has its new row on the folded axis alone.
            axes = {axis: _Axis.beside_fitted(self, replaces=axis == self.axes[name]) for axis in uses}
            return replace(_with_axes(fitted, axes, {}, self.dtype), links=None, origin=fitted)
        view = _with_axes(fitted, {self.axes[name]: _Axis(self, self.entities)}, {}, self.dtype)
        return replace(view, links=self.links if name == self.fitted.target else None, origin=fitted)


@dataclass(frozen=True, eq=False)
class FoldedTogether:
    """New entities of several modes."""

    fitted: Fitted
    each: Mapping[str, Folded]
    target_axes: Sequence[int]  # those that were named; of a mode with none, every axis is meant
    on_several: Mapping[str, Dataset]  # the new data that has several axes of these modes

    def view(self, dataset: str | None = None, by_label: bool = False) -> View:
        """Return the scores of the new entities with one another; `by_label`, with the fitted ones too."""
        fitted = self.fitted.view(dataset)
        name = fitted.equation.dataset
        named = self.target_axes if name == self.fitted.target else ()
        axes = {}
        for axis, mode in enumerate(fitted.modes):
            if (folded := self.each.get(mode)) and (axis in named or all(fitted.modes[n] != mode for n in named)):
                is_mixed = by_label and folded.entities.is_labelled
                axes[axis] = _Axis.beside_fitted(folded, replaces=True) if is_mixed else _Axis(folded, folded.entities)
        if not axes:
            raise InputError(
                f'"{name}" has no axis of the modes {quoted(self.each)}, so it has no scores for their new entities.',
                dataset=name,
            )
        view = _with_axes(fitted, axes, self.on_several, np.result_type(*(own.dtype for own in self.each.values())))
        links = np.empty((len(view.modes), 0), np.int32)
        if name == self.fitted.target and name in self.on_several:
            links = known_links(relabel(self.on_several[name], [own.labels for own in view.entities]))
        return replace(view, links=links)


class _Axis(NamedTuple):
    """The entities of an axis: new ones, or some of them followed by some of the fitted ones."""

    folded: Folded
    entities: Entities
    new: Array | None = None
    kept: Array | None = None

    @classmethod
    def beside_fitted(cls, folded: Folded, replaces: bool) -> "_Axis":
        old = folded.fitted.entities[folded.mode]
        places = folded.entities.places_in(old)
        new = np.flatnonzero(replaces | (places < 0))
        kept = np.setdiff1d(np.arange(len(old)), places[new])
        labels = exact_index([*folded.entities.labels[new], *old.labels[kept]])
        return cls(folded, Entities(labels, is_labelled=True), new, kept)

    def rows(self, new: Any, fitted: Any, axis: int) -> Any:
        return new if self.kept is None else concatenate([new.take(self.new, axis), fitted.take(self.kept, axis)], axis)


def _with_axes(view: View, axes: Mapping[int, _Axis], on_several: Mapping[str, Dataset], dtype: np.dtype) -> View:
    """Give some axes of a fitted view other entities."""
    equation, factors, posterior = view.equation, list(view.factors), list(view.posterior)
    by_index = {equation.axes[axis]: own for axis, own in axes.items()}
    for n, use in enumerate(equation.uses):
        changed = {at: by_index[index] for at, index in enumerate(use.indices) if index in by_index}
        if len(changed) > 1 and use.factor in next(iter(changed.values())).folded.fitted.factors:
            factors[n] = _fitted_across(use.factor, factors[n], changed)
        elif len(changed) > 1:
            factors[n] = _across(use.factor, factors[n], changed, rows_of(on_several, use.factor, equation.dataset))
        for at, own in changed.items() if len(changed) == 1 else ():
            factors[n] = own.rows(rows_of(own.folded.factors, use.factor, equation.dataset), factors[n], at)
            if posterior[n] is not None:
                posterior[n] = own.rows(own.folded.posterior[use.factor], posterior[n], at)
    entities = tuple(axes[axis].entities if axis in axes else own for axis, own in enumerate(view.entities))
    converted = {id(factor): view.kept.converted(factor, dtype) for factor in factors}
    return replace(
        view, factors=tuple(converted[id(f)] for f in factors), posterior=tuple(posterior), entities=entities
    )


def _fitted_across(name: str, fitted: Array, axes: Mapping[int, _Axis]) -> Array:
    """Return a fitted factor that has new entities on several axes. Where they meet, it is the first one's average."""
    (first, leading), *others = axes.items()
    found = leading.rows(leading.folded.factors[name], fitted, first)
    for at, own in others:
        new = found.mean(at, keepdims=True).repeat(len(own.folded.entities), at)
        if leading.kept is not None:
            beside_kept = own.folded.factors[name].take(leading.kept, first)
            new = np.concatenate(
                [new.take(np.arange(len(leading.entities) - len(leading.kept)), first), beside_kept], first
            )
        found = own.rows(new, found, at)
    return found


def _across(name: str, fitted: Any, axes: Mapping[int, _Axis], given: Dataset) -> Any:
    """Return a known factor that has new entities on several axes. Among fitted entities it stays as it was."""
    state = next(iter(axes.values())).folded.fitted
    entities = [
        axes[at].entities if at in axes else state.entities[mode] for at, mode in enumerate(state.model.modes[name])
    ]
    moved = relabel(given, [own.labels for own in entities], [np.ones(len(own), bool) for own in entities])
    if moved.shape != tuple(map(len, entities)):
        raise InputError(
            f'"{name}" has the shape {given.shape}, but the new entities need {tuple(map(len, entities))}.',
            dataset=name,
        )
    if all(own.kept is None for own in axes.values()):
        return known_factor(moved)
    (cells, values), old = moved.local.links(), SparseFactor.of(fitted)
    n_new = {at: len(own.entities) - (0 if own.kept is None else len(own.kept)) for at, own in axes.items()}
    has_new = np.logical_or.reduce([cells[at] < n for at, n in n_new.items()])
    for at, own in axes.items():
        old = old.take(np.empty(0, int) if own.kept is None else own.kept, at)
        old.cells[at] += n_new[at]
    return SparseFactor(moved.shape, np.hstack([cells[:, has_new], old.cells]), np.append(values[has_new], old.values))


def rows_of(factors: Mapping[str, Any], factor: str, dataset: str) -> Any:
    """Return a factor that a dataset needs. Only a known one can be lacking."""
    if factor not in factors:
        raise InputError(
            f'"{dataset}" needs the known factor "{factor}" for the new entities.',
            in_python="Add its rows to `X`.",
            dataset=dataset,
        )
    return factors[factor]
