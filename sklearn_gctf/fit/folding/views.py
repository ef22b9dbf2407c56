"""Put the rows of new entities into an equation, so that it scores them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.known import known_factor
from sklearn_gctf.data.labels.alignment import relabel
from sklearn_gctf.data.new_entities import NewEntities
from sklearn_gctf.data.new_entities.placement import NewAxis, Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit.folding.rows import Folded, FoldInEffort, fold_in
from sklearn_gctf.results.rows import rows_of
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import EquationView


def fold_in_view(
    fitted: Fitted, new: NewEntities, dataset: str | None, by_label: bool, effort: FoldInEffort
) -> EquationView:
    """Fold in new entities, and return a dataset's scores for them."""
    view = fitted.view(dataset)
    folded = {mode: fold_in(fitted, rows, effort) for mode, rows in new.by_mode.items()}
    if not new.meet_one_another:
        (mode,) = folded
        by_label = by_label and _has_a_row_for_each_end(view, mode, folded[mode])
    dtype = np.result_type(*(rows.dtype for rows in folded.values()))
    return with_new_rows(fitted, new.place(view.layout.dataset, by_label), folded, dtype)


def _has_a_row_for_each_end(view: EquationView, mode: str, folded: Folded) -> bool:
    """Tell whether new entities can stand on all the axes of their mode: each use has one, and has their rows."""
    uses = [view.equation.on_axis(axis) for axis, its_mode in enumerate(view.layout.modes) if its_mode == mode]
    positions = [position for on_axis in uses for position in on_axis]
    has_rows = all(view.equation.factors[position] in folded.factors for position in positions)
    return has_rows and len(positions) == len(set(positions))


def with_new_rows(fitted: Fitted, placement: Placement, folded: Mapping[str, Folded], dtype: np.dtype) -> EquationView:
    """Give some axes of a dataset's equation the entities of a placement. Their rows are `folded`, by mode."""
    dataset = placement.layout.dataset
    view = fitted.view(dataset)
    factors, posterior = list(view.factors), list(view.posterior)
    by_index = {view.equation.axes[axis]: new_axis for axis, new_axis in placement.axes.items()}
    for n, use in enumerate(view.equation.uses):
        name = use.factor
        changed = {axis: by_index[index] for axis, index in enumerate(use.indices) if index in by_index}
        if len(changed) == 1:
            ((axis, new_axis),) = changed.items()
            rows = folded[new_axis.rows.mode]
            factors[n] = new_axis.join(rows_of(rows.factors, name, dataset), factors[n], axis)
            if posterior[n] is not None:
                posterior[n] = new_axis.join(rows.posterior[name], posterior[n], axis)
        elif changed and name in fitted.factors:
            factors[n] = _fitted_across(
                factors[n], changed, {mode: rows.factors[name] for mode, rows in folded.items() if name in rows.factors}
            )
        elif changed:
            given = rows_of(placement.on_several, name, dataset)
            factors[n] = _known_across(fitted.schema, name, factors[n], changed, given)
    # By identity, so that a factor which is used twice stays one array.
    converted = {id(factor): view.kept.converted(factor, dtype) for factor in factors}
    factors = [converted[id(factor)] for factor in factors]
    return replace(view, layout=placement.layout, factors=tuple(factors), posterior=tuple(posterior))


def _fitted_across(fitted: Array, axes: Mapping[int, NewAxis], new_slices: Mapping[str, Array]) -> Array:
    """Return a fitted factor that has new entities on several axes. Where they meet, it is the first one's average."""
    (first_axis, first), *others = axes.items()
    factor = first.join(new_slices[first.rows.mode], fitted, first_axis)
    for axis, new_axis in others:
        slices = factor.mean(axis, keepdims=True).repeat(len(new_axis.rows.entities), axis)
        if first.kept is not None:
            # Beside the first axis's fitted entities, these slices were folded in, and need no average.
            beside_new = slices.take(np.arange(first.n_new, dtype=np.int64), first_axis)
            beside_fitted = new_slices[new_axis.rows.mode].take(first.kept, first_axis)
            slices = np.concatenate([beside_new, beside_fitted], first_axis)
        factor = new_axis.join(slices, factor, axis)
    return factor


def _known_across(schema: Schema, name: str, fitted: Any, axes: Mapping[int, NewAxis], given: Dataset) -> Any:
    """Return a known factor that has new entities on several axes. Among fitted entities it stays as it was."""
    entities = [schema.entities[mode] for mode in schema.modes[name]]
    for axis, new_axis in axes.items():
        entities[axis] = new_axis.entities
    shape = tuple(map(len, entities))
    moved = relabel(given, [of_axis.labels for of_axis in entities], [np.ones(size, bool) for size in shape])
    if moved.shape != shape:
        raise InputError(f'"{name}" has the shape {given.shape}, but the new entities need {shape}.', dataset=name)
    if all(new_axis.kept is None for new_axis in axes.values()):
        return known_factor(moved)

    # The cells that have a new entity come from the new data, and the others from the fit.
    cells, values = moved.local.links()
    has_new = np.logical_or.reduce([cells[axis] < new_axis.n_new for axis, new_axis in axes.items()])
    old = SparseFactor.of(fitted)
    for axis, new_axis in axes.items():
        old = old.take(np.empty(0, np.int64) if new_axis.kept is None else new_axis.kept, axis)
        old.cells[axis] += new_axis.n_new
    return SparseFactor(shape, np.hstack([cells[:, has_new], old.cells]), np.append(values[has_new], old.values))
