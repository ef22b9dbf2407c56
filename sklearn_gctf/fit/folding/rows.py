"""Solve for the rows of new entities, all other factors fixed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import unused_name
from sklearn_gctf._typing import Factors
from sklearn_gctf.data.known import Known, described_rows, known_factor
from sklearn_gctf.data.new_entities.one_mode import NewRows
from sklearn_gctf.engines.base import Job
from sklearn_gctf.engines.combined import Total
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit import softmax, support
from sklearn_gctf.fit.folding.few_rows import NewCells, settle_few_rows
from sklearn_gctf.fit.memory import check_fold_in
from sklearn_gctf.fit.parts import Part, formulate, without_engine
from sklearn_gctf.fit.signs import check_known_signs
from sklearn_gctf.losses.softmax import Softmax
from sklearn_gctf.model.lowering import Lowered
from sklearn_gctf.model.structure import Equation
from sklearn_gctf.results.rows import rows_of
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.objective import Objective, State
from sklearn_gctf.solvers.run import choose_solver

LEAST_SWEEPS = 200
"""A fold-in may take this many sweeps, however few the fit had."""


class FoldInEffort(NamedTuple):
    """What a fold-in may spend."""

    max_iter: int
    n_threads: int


class Folded(NamedTuple):
    """The rows that new entities of one mode have in every factor on it."""

    factors: Factors  # fitted and known
    posterior: Factors
    dtype: np.dtype  # in which they are scored


def fold_in(fitted: Fitted, rows: NewRows, effort: FoldInEffort, known: Mapping[str, Known] | None = None) -> Folded:
    """Fit the rows of new entities to their data. `known` has their rows of some known factors, ready made."""
    losses = {name: fitted.loss_of(name) for name in fitted.model.datasets}
    for (name, _), part in rows.parts.items():
        check_known_signs(fitted.model, losses, {name: part})
    dtype = fitted.dtype if rows.dtype is None else rows.dtype
    factors, posterior = _RowSolver(fitted, rows, known or {}).settle(dtype, effort)
    return Folded(factors, posterior, dtype)


class _RowSolver:
    """Minimises the fit's own objective on the cells of some new rows.

    New rows go by their factor's name; the fitted ones, which a repeated factor also needs, by another.
    """

    def __init__(self, fitted: Fitted, rows: NewRows, known: Mapping[str, Known]) -> None:
        self._fitted, self._rows, self._kept = fitted, rows, fitted.kept
        model, target_loss = fitted.model, fitted.loss_of(fitted.schema.target)
        self._solver = choose_solver(fitted.solver, bool(fitted.signed), target_loss)
        self._cubed = softmax.cubed_factors(model, fitted.schema.target, target_loss)
        # A place is a dataset that has an equation, and an axis of it that the new entities are on.
        places = dict.fromkeys([*rows.axes.items(), *rows.parts])
        fitted_places = [(name, axis) for name, axis in places if name in model.datasets]
        self._row_axes = fitted.row_factors(rows.mode) | _row_axes(fitted, fitted_places)

        sizes = {mode: len(entities) for mode, entities in fitted.schema.entities.items()}
        sizes[rows.mode] = len(rows.entities)
        check_fold_in({name: model.shape(name, sizes) for name in self._row_axes}, bool(fitted.signed))

        of_fit = {**fitted.known, **fitted.factors}
        self._as_fitted = {name: unused_name(f"{name} as fitted", of_fit) for name in of_fit}
        self._known = {self._as_fitted[name]: of_fit[name] for name in model.known} | dict(known) | self._new_known()
        self._factors: dict[str, Any] = {self._as_fitted[name]: factor for name, factor in of_fit.items()} | self._known
        # Each new row starts as the average one.
        for name, axis in self._row_axes.items():
            self._factors[name] = self._kept.mean(fitted.factors[name], axis).repeat(len(rows.entities), axis=axis)
        self._equations = {
            (name, axis): self._equation(name, axis) for name, axis in fitted_places if fitted.weights[name] > 0
        }
        self._widen_factors()

    def _new_known(self) -> dict[str, Known]:
        """Return the known factors' rows for the new entities."""
        fitted, rows, schema = self._fitted, self._rows, self._fitted.schema
        known = {}
        for (name, axis), part in rows.parts.items():
            if name in fitted.known and name not in schema.encoders:
                known[self._as_new(name, axis)] = known_factor(part)
        for name in schema.encoders.keys() & rows.axes.keys():
            places = rows.entities.places_in(schema.entities[rows.mode])
            known[name] = described_rows(rows.parts.get((name, 0)), fitted.known[name], places, self._kept.mean)
        return known

    def _widen_factors(self) -> None:
        """Put the factors of the equations in float64, in which solvers work."""
        for equation in self._equations.values():
            for name in equation.factors:
                # A signed model's known factors only build operands, which are kept in float64.
                builds_operands = self._fitted.signed and name in self._known
                if name in self._factors and not builds_operands:
                    self._factors[name] = self._kept.converted(self._factors[name], np.float64)

    def _as_new(self, factor: str, axis: int) -> str:
        """Name a factor's new rows. A known factor may have them on a second axis too."""
        is_elsewhere = factor in self._fitted.known and axis != self._rows.axes[factor]
        return f"{self._as_fitted[factor]}, but on axis {axis}" if is_elsewhere else factor

    def _equation(self, dataset: str, axis: int) -> Equation:
        """Return a dataset's equation with new rows on one axis, and fitted factors elsewhere."""
        equation = self._fitted.model.equation(dataset)
        names = [self._as_fitted[factor] for factor in equation.factors]
        for position, (factor, factor_axis) in equation.on_axis(axis).items():
            names[position] = self._as_new(factor, factor_axis)
        return equation.renamed(names)

    def _objective(
        self, build: Callable[..., Part], dtype: np.dtype, n_threads: int
    ) -> tuple[Objective, list[NewCells], support.Touched]:
        """Return the objective of the new rows, their cells, and the rows that those touch."""
        fitted = self._fitted
        losses, cells, touched = [], [], []
        for (name, axis), equation in self._equations.items():
            dataset = self._rows.parts.get((name, axis))
            loss, weight = fitted.loss_of(name), fitted.weights[name]
            has_free_rows = not self._row_axes.keys().isdisjoint(equation.factors)
            if dataset is None or not dataset.box.summary.n_observed or not has_free_rows:
                # A dataset without cells still counts for the step exponent, or a row's path would depend on its batch.
                losses.append(DatasetLoss(Total([]), Lowered(equation, (), ()), loss, weight))
                continue
            shapes = {factor: rows_of(self._factors, factor, name).shape for factor in equation.factors}
            job = Job(name, loss, n_threads, fitted.link_weight if name == fitted.schema.target else 1.0)
            dataset = replace(dataset, box=dataset.box.with_values(dtype))
            if isinstance(loss, Softmax):
                part = without_engine(equation, dataset, shapes, self._known, job)
                losses.append(softmax.loss_of_new_rows(part, axis, self._known, fitted))
            else:
                part = build(equation, dataset, shapes, self._known, job)
                losses.append(DatasetLoss(part.engine, part.lowered, loss, weight))
            cells.append(NewCells(losses[-1], part.dataset, axis, job))
            touched.append(part.touched)
        signed = frozenset(fitted.signed)
        whole = Objective(
            tuple(losses), (), fitted.scales, fitted.prior, fitted.ridges, signed=signed, cubed=self._cubed
        )
        return whole.restricted(tuple(self._row_axes)), cells, support.union(touched)

    @property
    def _may_take_short_cut(self) -> bool:
        """Whether rows are on first axes, with no posterior and no softmax, and no known zero can hide a cell."""
        fitted = self._fitted
        may_hide_cells = self._known and not fitted.signed
        return not (fitted.posterior or self._solver.is_stochastic or any(self._row_axes.values()) or may_hide_cells)

    def _solve(self, start: State, dtype: np.dtype, effort: FoldInEffort) -> tuple[State, support.Touched]:
        if self._may_take_short_cut:
            objective, cells, touched = self._objective(without_engine, dtype, effort.n_threads)
            rows = settle_few_rows(objective, cells, start.factors, self._kept, effort.max_iter) if cells else {}
            if rows is not None:
                return start._replace(factors=start.factors | rows), touched
        objective, _, touched = self._objective(formulate, dtype, effort.n_threads)
        if not (objective.free and touched):
            return start, touched
        row_axes = {name: self._row_axes[name] for name in objective.free}
        return self._solver.fold_in(objective, start, row_axes, effort.max_iter), touched

    def settle(self, dtype: np.dtype, effort: FoldInEffort) -> tuple[Factors, Factors]:
        """Return the new rows and their posterior shapes. A row that no cell touches stays the average one."""
        fitted, row_axes = self._fitted, self._row_axes
        used = {name for equation in self._equations.values() for name in equation.factors}
        fitted_shapes = {
            self._as_fitted[name]: self._kept.converted(shapes, np.float64)
            for name, shapes in fitted.posterior.items()
            if self._as_fitted[name] in used
        }
        state, touched = self._solve(State(self._factors, np.nan, fitted_shapes), dtype, effort)

        # Begin with the average rows, and take the solved ones only where a cell has touched them.
        factors = {name: self._factors[name] for name in (*row_axes, *fitted.known) if name in self._factors}
        posterior = {}
        for name, axis in row_axes.items():
            if name in fitted.posterior:
                average = self._kept.average_shapes(fitted.factors[name], fitted.posterior[name], axis)
                posterior[name] = np.broadcast_to(average, factors[name].shape)
        for name in touched.keys() & row_axes.keys():
            by_axis = [np.ones_like(flags) for flags in touched[name]]
            by_axis[row_axes[name]] = touched[name][row_axes[name]]
            is_untouched = support.outside(by_axis)
            factors[name] = np.where(is_untouched, factors[name], state.factors[name])
            if name in posterior:
                posterior[name] = np.where(is_untouched, posterior[name], state.memory[name])
        return factors, posterior


def _row_axes(fitted: Fitted, places: Sequence[tuple[str, int]]) -> dict[str, int]:
    """Find the fitted factors on some axes of datasets, and where their rows are."""
    row_axes: dict[str, int] = {}
    for dataset, folded_axis in places:
        for factor, axis in fitted.model.equation(dataset).on_axis(folded_axis).values():
            if factor in fitted.factors and row_axes.setdefault(factor, axis) != axis:
                raise InputError(f'The factor "{factor}" has the folded mode on two axes, so it cannot be folded in.')
    return row_axes
