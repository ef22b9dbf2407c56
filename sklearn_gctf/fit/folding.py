"""Fold new entities into a fitted model, which does not change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._text import check_names, quoted, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.known import known_factor
from sklearn_gctf.data.labels import new_rows
from sklearn_gctf.data.links import known_links, listed_links
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read import lookup
from sklearn_gctf.engines.base import Engine
from sklearn_gctf.engines.build import build_engine
from sklearn_gctf.engines.choice import Job
from sklearn_gctf.engines.combined import Total
from sklearn_gctf.fit import support
from sklearn_gctf.fit.memory import check_fold_in
from sklearn_gctf.results.folded import Folded, rows_of
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.variance import average_shapes
from sklearn_gctf.solvers.objective import Objective, State, Term
from sklearn_gctf.solvers.run import SOLVERS, settle_rows


def folded_axes(fitted: Fitted, mode: str | int | None) -> tuple[str, dict[str, int]]:
    """Resolve a mode, or an axis of the target, to the mode and its axis in each dataset that has it."""
    mode, axis = fitted.find_mode(mode)
    model = fitted.model
    axes = {name: names.index(mode) for name, names in model.modes.items() if mode in names}
    axes |= {} if axis is None else {fitted.target: axis}
    # A known factor's new rows lie along the index that the equations fold, the target's before any other's.
    for equation in sorted((e for e in model.equations if e.dataset in axes), key=lambda e: e.dataset == fitted.target):
        uses = equation.on_axis(axes[equation.dataset])
        axes |= {factor: own for factor, own in uses.values() if factor in model.known and factor not in model.datasets}
    return mode, axes


def read_new(fitted: Fitted, X: Any, masks: Any) -> dict[str, Dataset]:
    """Read the datasets of new entities, with their axes in the order of the fit."""
    reading.check_local(X, "Folding in", "Compute the new entities' rows first, in batches if need be.")
    datasets = reading.read_datasets(X, masks, fitted.target)
    check_names("X", datasets, dict.fromkeys([*fitted.model.modes, *fitted.unused]))
    return {
        name: new_rows.in_fitted_order(data, fitted.aliases(name), fitted.model.modes[name])
        for name, data in datasets.items()
        if name in fitted.model.modes
    }


def fold_in(
    fitted: Fitted, datasets: Mapping[str, Dataset], mode: str | int | None, unknown: str, max_iter: int, n_threads: int
) -> Folded:
    """Fit the rows of new entities to whichever datasets have their mode, all other factors fixed."""
    lookup.check_unknown(unknown)
    model, asked = fitted.model, mode
    mode, axes = folded_axes(fitted, asked)
    given = {name: dataset for name, dataset in datasets.items() if name in axes}
    if not given:
        raise ValueError(
            f'None of {quoted(datasets)} has the mode "{mode}". Pass rows of {quoted(axes)}, or name the mode of the '
            "new entities with `mode=`."
        )
    fitted_entities = {name: [fitted.entities[m] for m in model.modes[name]] for name in given}
    parts = new_rows.split_by_axis(given, axes, fitted_entities, on_any_axis=asked == mode and unknown == "error")
    parts, entities = new_rows.align_new(parts, mode, fitted_entities, model.known, unknown)
    dtype = np.result_type(*(dataset.box.dtype for dataset in given.values()))
    places = [(name, axis) for name, axis in dict.fromkeys([*axes.items(), *parts]) if name in model.datasets]
    row_axes = fitted.row_factors(mode) | _row_axes(fitted, places)
    sizes = {name: len(entities if name == mode else own) for name, own in fitted.entities.items()}
    check_fold_in({name: model.shape(name, sizes) for name in row_axes})

    # New rows go by their factor's name; the fitted ones, which a repeated factor also needs, by another.
    everything = {**fitted.known, **fitted.factors}
    fixed = {name: unused_name(f"{name} as fitted", everything) for name in everything}
    factors = {fixed[name]: factor.astype(np.float64, copy=False) for name, factor in everything.items()}

    def as_new(factor: str, axis: int) -> str:
        return f"{fixed[factor]}, but on axis {axis}" if factor in model.known and axis != axes[factor] else factor

    known = {as_new(*place): known_factor(part) for place, part in parts.items() if place[0] in model.known}
    known |= {fixed[name]: factors[fixed[name]] for name in model.known}
    factors |= known
    memory = {fixed[name]: shapes.astype(np.float64) for name, shapes in fitted.posterior.items()}
    for name, axis in row_axes.items():
        average = factors[fixed[name]].mean(axis=axis, keepdims=True)
        factors[name] = average.repeat(len(entities), axis=axis)

    terms, touched = [], []
    for name, axis in (place for place in places if fitted.weights[place[0]] > 0):
        equation, part = model.equation(name), parts.get((name, axis))
        new = equation.on_axis(axis)
        names = tuple(as_new(*new[n]) if n in new else fixed[factor] for n, factor in enumerate(equation.factors))
        # A dataset without cells still counts for the step exponent, or a row's path would depend on its batch.
        engine: Engine = Total([])
        if part is not None and part.box.summary.n_observed and not row_axes.keys().isdisjoint(names):
            product = equation.product([rows_of(factors, factor, name).shape for factor in names])
            dataset = replace(part, box=part.box.with_values(dtype))
            dataset = support.reachable(dataset, product, names, known, fitted.p[name])
            link_weight = fitted.link_weight if name == fitted.target else 1.0
            engine = build_engine(product, dataset.box, Job(name, fitted.p[name], n_threads), link_weight)
            touched.append(support.touched_by(dataset, product, names, known, n_threads))
        else:
            names = tuple(factor for factor in names if factor in row_axes)
        terms.append(Term(engine, names, fitted.p[name], fitted.weights[name]))

    objective = Objective(tuple(terms), (), fitted.scales, fitted.prior, fitted.ridges).restricted(tuple(row_axes))
    state = State(factors, np.nan, memory)
    if objective.free:
        moving = {name: row_axes[name] for name in objective.free}
        state = settle_rows(SOLVERS[fitted.solver].fold_in, objective, state, moving, max_iter)
    found = {name: factors[name] for name in (*row_axes, *model.known) if name in factors}
    posterior = {
        name: np.broadcast_to(average_shapes(factors[fixed[name]], memory[fixed[name]], axis), found[name].shape)
        for name, axis in row_axes.items()
        if name in fitted.posterior
    }
    for name, flags in support.union(touched).items():
        if name in row_axes:
            unseen = support.outside([f if axis == row_axes[name] else np.ones_like(f) for axis, f in enumerate(flags)])
            found[name] = np.where(unseen, found[name], state.factors[name])
            if name in posterior:
                posterior[name] = np.where(unseen, posterior[name], state.memory[name])
    is_at_both_ends = any(axis != axes[name] for name, axis in parts)
    return Folded(fitted, mode, axes, entities, found, posterior, _links(fitted, parts, axes), dtype, is_at_both_ends)


def _links(fitted: Fitted, parts: new_rows.Parts, axes: Mapping[str, int]) -> Array:
    """List what the new entities' top lists leave out. An undirected link counts from either end."""
    folded, lists = axes.get(fitted.target, 0), [np.empty((len(fitted.model.modes[fitted.target]), 0), keys.INDEX)]
    of_target = {axis: part for (name, axis), part in parts.items() if name == fitted.target}
    if list(of_target) == [folded]:
        return known_links(of_target[folded])
    for axis, part in of_target.items():
        if axis == folded or {axis, folded} in map(set, fitted.undirected):
            lists.append(symmetry.mirrored(listed_links(known_links(part), part.shape), (axis, folded)))
    return np.concatenate(lists, axis=1)


def _row_axes(fitted: Fitted, places: Sequence[tuple[str, int]]) -> dict[str, int]:
    """Find the fitted factors on some axes of datasets, and where their rows are."""
    row_axes: dict[str, int] = {}
    for name, folded in places:
        for factor, axis in fitted.model.equation(name).on_axis(folded).values():
            if factor in fitted.factors and row_axes.setdefault(factor, axis) != axis:
                raise ValueError(f'The factor "{factor}" has the folded mode on two axes, so it cannot be folded in.')
    return row_axes
