"""Fold new entities into a fitted model, which does not change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._text import check_names, quoted, unused_name
from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import AttributeEncoder, SimilarityEncoder, encoded
from sklearn_gctf.data.known import Known, described_rows, known_factor
from sklearn_gctf.data.labels import new_rows
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.links import known_links, listed_links
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read import lookup
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.engines.base import Job
from sklearn_gctf.engines.combined import Total
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit import support
from sklearn_gctf.fit.folding_few import NewCells, settled_rows
from sklearn_gctf.fit.memory import check_fold_in
from sklearn_gctf.fit.parts import Part, formulate, without_engine
from sklearn_gctf.fit.setup import Given
from sklearn_gctf.fit.signs import check_known_signs
from sklearn_gctf.model import Equation
from sklearn_gctf.model.lowering import Lowered
from sklearn_gctf.results.folded import Folded, rows_of
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.objective import Objective, State
from sklearn_gctf.solvers.run import choose_solver


def read_new(fitted: Fitted, given: Given) -> dict[str, Dataset]:
    """Read the datasets of new entities, with their axes in the order of the fit."""
    X, masks, cell_weights = given
    reading.check_local(X, "Folding in", "Compute the new entities' rows first, in batches if need be.")
    if isinstance(X, Attributes | Similarity):
        kind = AttributeEncoder if isinstance(X, Attributes) else SimilarityEncoder
        names = [
            n for n, own in fitted.encoders.items() if isinstance(own, kind) and fitted.model.modes[n][0] == X.mode
        ]
        if len(names) != 1:
            raise InputError(f"Say which dataset {X!r} is: pass it in a dict, under one of {quoted(fitted.encoders)}.")
        X = {names[0]: X}
    datasets = reading.read_collection(X, masks, fitted.target, cell_weights)
    check_names("X", datasets, dict.fromkeys([*fitted.model.modes, *fitted.unused]))
    return {name: dataset for name, dataset in datasets.items() if name in fitted.model.modes}


def prepared(fitted: Fitted, dataset: Dataset) -> Dataset:
    """Encode a description as the fit did, or put a dataset's axes in the order of the fit."""
    if dataset.name in fitted.encoders:
        return encoded(dataset, fitted.encoders[dataset.name], are_new=True)
    if dataset.description is not None:
        raise InputError(
            f'"{dataset.name}" was not fitted as Attributes or a Similarity.',
            "Pass it as it was then.",
            dataset=dataset.name,
        )
    return new_rows.in_fitted_order(dataset, fitted.aliases(dataset.name), fitted.model.modes[dataset.name])


class Effort(NamedTuple):
    """How a fold-in treats unseen labels on its other axes, and what it may spend."""

    unknown: str
    max_iter: int
    n_threads: int


def fold_in(fitted: Fitted, datasets: Mapping[str, Dataset], mode: str | int | None, effort: Effort) -> Folded:
    """Fit the rows of new entities to whichever datasets have their mode, all other factors fixed."""
    lookup.check_unknown(effort.unknown)
    model, asked = fitted.model, mode
    mode, axes = fitted.folded_axes(asked)
    given = {name: prepared(fitted, dataset) for name, dataset in datasets.items() if name in axes}
    if not given:
        raise InputError(
            f'None of {quoted(datasets)} has the mode "{mode}".',
            in_python=f"Pass rows of {quoted(axes)}, or name the mode of the new entities with `mode=`.",
            option="mode",
        )
    check_known_signs(model, {name: fitted.loss_of(name) for name in model.datasets}, given)
    fitted_entities = {name: [fitted.entities[m] for m in model.modes[name]] for name in given}
    on_any_axis = asked == mode and effort.unknown == "error"
    parts = new_rows.split_by_axis(given, axes, fitted_entities, on_any_axis)
    parts, entities = new_rows.align_new(parts, mode, fitted_entities, model.known, effort.unknown)
    dtypes = [dataset.box.dtype for dataset in given.values() if dataset.description is None]
    dtype = np.result_type(*dtypes or [fitted.factors[model.factors[0]].dtype])
    return fold_in_parts(fitted, mode, axes, parts, entities, dtype, effort, {})


def fold_in_parts(
    fitted: Fitted,
    mode: str,
    axes: Mapping[str, int],
    parts: new_rows.Parts,
    entities: Entities,
    dtype: np.dtype,
    effort: Effort,
    known: Mapping[str, Known],
) -> Folded:
    """Fit the rows to data that is aligned already. `known` has the new rows of some known factors, ready made."""
    rows = _NewRows(fitted, mode, axes, parts, entities, known)
    found, posterior = rows.settle(dtype, effort)
    is_at_both_ends = any(axis != axes[name] for name, axis in parts)
    return Folded(
        fitted, mode, axes, entities, found, posterior, _links(fitted, parts, axes), dtype, parts, is_at_both_ends
    )


class _NewRows:
    """The objective of some new rows: the fit's own, on their cells.

    New rows go by their factor's name; the fitted ones, which a repeated factor also needs, by another.
    """

    def __init__(
        self,
        fitted: Fitted,
        mode: str,
        axes: Mapping[str, int],
        parts: new_rows.Parts,
        entities: Entities,
        known: Mapping[str, Known],
    ) -> None:
        self._fitted, self._axes, self._parts, model = fitted, axes, parts, fitted.model
        self._places = [(name, axis) for name, axis in dict.fromkeys([*axes.items(), *parts]) if name in model.datasets]
        self._row_axes = fitted.row_factors(mode) | _row_axes(fitted, self._places)
        sizes = {name: len(entities if name == mode else own) for name, own in fitted.entities.items()}
        check_fold_in({name: model.shape(name, sizes) for name in self._row_axes}, bool(fitted.signed))
        everything = {**fitted.known, **fitted.factors}
        self._fixed = fixed = {name: unused_name(f"{name} as fitted", everything) for name in everything}
        self._factors = {fixed[name]: factor for name, factor in everything.items()}
        self._known = {fixed[name]: self._factors[fixed[name]] for name in model.known} | dict(known)
        self._kept = fitted.kept
        for (name, axis), part in parts.items():
            if name in model.known and name not in fitted.encoders:
                self._known[self._as_new(name, axis)] = known_factor(part)
        for name in fitted.encoders.keys() & axes.keys():
            places = entities.places_in(fitted.entities[mode])
            self._known[name] = described_rows(parts.get((name, 0)), fitted.known[name], places, self._kept.mean)
        self._factors |= self._known
        for name, axis in self._row_axes.items():
            self._factors[name] = self._kept.mean(fitted.factors[name], axis).repeat(len(entities), axis=axis)
        self._equations = {place: self._equation(*place) for place in self._places if fitted.weights[place[0]] > 0}
        for name in (name for own in self._equations.values() for name in own.factors if name in self._factors):
            if not (fitted.signed and name in self._known):  # those only build operands, which are kept in float64
                self._factors[name] = self._kept.converted(self._factors[name], np.float64)

    def _as_new(self, factor: str, axis: int) -> str:
        is_elsewhere = factor in self._fitted.known and axis != self._axes[factor]
        return f"{self._fixed[factor]}, but on axis {axis}" if is_elsewhere else factor

    def _equation(self, name: str, axis: int) -> Equation:
        equation = self._fitted.model.equation(name)
        new, names = equation.on_axis(axis), enumerate(equation.factors)
        return equation.renamed(self._as_new(*new[n]) if n in new else self._fixed[f] for n, f in names)

    def _objective(
        self, build: Callable[..., Part], dtype: np.dtype, n_threads: int
    ) -> tuple[Objective, list[NewCells], support.Touched]:
        fitted, losses, cells, touched = self._fitted, [], [], []
        for (name, axis), equation in self._equations.items():
            dataset, loss, weight = self._parts.get((name, axis)), fitted.loss_of(name), fitted.weights[name]
            if not (dataset and dataset.box.summary.n_observed) or self._row_axes.keys().isdisjoint(equation.factors):
                # A dataset without cells still counts for the step exponent, or a row's path would depend on its batch.
                losses.append(DatasetLoss(Total([]), Lowered(equation, (), ()), loss, weight))
                continue
            shapes = {factor: rows_of(self._factors, factor, name).shape for factor in equation.factors}
            job = Job(name, loss, n_threads, fitted.link_weight if name == fitted.target else 1.0)
            part = build(equation, replace(dataset, box=dataset.box.with_values(dtype)), shapes, self._known, job)
            losses.append(DatasetLoss(part.engine, part.lowered, loss, weight))
            cells.append(NewCells(losses[-1], part.dataset, axis, job))
            touched.append(part.touched)
        whole = Objective(
            tuple(losses), (), fitted.scales, fitted.prior, fitted.ridges, signed=frozenset(fitted.signed)
        )
        return whole.restricted(tuple(self._row_axes)), cells, support.union(touched)

    def _solved(self, start: State, dtype: np.dtype, effort: Effort) -> tuple[State, support.Touched]:
        fitted = self._fitted
        if not (fitted.posterior or any(self._row_axes.values()) or (self._known and not fitted.signed)):
            objective, cells, touched = self._objective(without_engine, dtype, effort.n_threads)
            rows = settled_rows(objective, cells, start.factors, self._kept, effort.max_iter) if cells else {}
            if rows is not None:
                return start._replace(factors=start.factors | rows), touched
        objective, _, touched = self._objective(formulate, dtype, effort.n_threads)
        if not (objective.free and touched):
            return start, touched
        solver, row_axes = choose_solver(fitted.solver, bool(fitted.signed)), self._row_axes
        return solver.fold_in(objective, start, {n: row_axes[n] for n in objective.free}, effort.max_iter), touched

    def settle(self, dtype: np.dtype, effort: Effort) -> tuple[Factors, Factors]:
        """Return the new rows and their posterior shapes. A row that no cell touches stays the average one."""
        fitted, factors, row_axes, fixed = self._fitted, self._factors, self._row_axes, self._fixed
        used = {name for equation in self._equations.values() for name in equation.factors}
        shapes = {fixed[name]: own for name, own in fitted.posterior.items() if fixed[name] in used}
        memory = {name: self._kept.converted(own, np.float64) for name, own in shapes.items()}
        state, touched = self._solved(State(factors, np.nan, memory), dtype, effort)
        found = {name: factors[name] for name in (*row_axes, *fitted.known) if name in factors}
        posterior = {
            name: np.broadcast_to(
                self._kept.average_shapes(fitted.factors[name], fitted.posterior[name], axis), found[name].shape
            )
            for name, axis in row_axes.items()
            if name in fitted.posterior
        }
        for name in touched.keys() & row_axes.keys():
            unseen = support.outside(
                [f if axis == row_axes[name] else np.ones_like(f) for axis, f in enumerate(touched[name])]
            )
            found[name] = np.where(unseen, found[name], state.factors[name])
            if name in posterior:
                posterior[name] = np.where(unseen, posterior[name], state.memory[name])
        return found, posterior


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
                raise InputError(f'The factor "{factor}" has the folded mode on two axes, so it cannot be folded in.')
    return row_axes
