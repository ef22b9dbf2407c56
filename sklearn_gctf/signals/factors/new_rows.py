"""Derive a member's known factors for new entities from the user's data, as the fit did, and fold them in."""

from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import SparseBox
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.new_entities.one_mode import NewRows
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.fit.folding.rows import LEAST_SWEEPS, Folded, FoldInEffort, fold_in
from sklearn_gctf.fit.folding.views import with_new_rows
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import EquationView
from sklearn_gctf.signals.described import source_rows, term_slices


def fold_in_member(schema: Schema, member: Fitted, roles: Roles, placement: Placement, n_threads: int) -> EquationView:
    """Return a member's scores for new entities. `schema` is that of the user's data."""
    effort = FoldInEffort(LEAST_SWEEPS, n_threads)
    folded = {mode: _fold_in_mode(schema, member, roles, rows, effort) for mode, rows in placement.rows_by_mode.items()}
    terms = {}
    if len(placement.axes) > 1:
        terms = {term.name: _term_across(schema, term, placement) for term in roles.terms}
    return with_new_rows(member, replace(placement, on_several=terms), folded, member.dtype)


def _fold_in_mode(schema: Schema, member: Fitted, roles: Roles, rows: NewRows, effort: FoldInEffort) -> Folded:
    places = rows.entities.places_in(schema.entities[rows.mode])
    known = {
        source.name: source_rows(source, rows, member.known[source.name], places, member.kept.mean)
        for source in roles.sources
        if source.mode == rows.mode
    }
    parts = {(name, axis): part for (name, axis), part in rows.parts.items() if name in member.model.datasets}
    for term in roles.terms:
        for axis, mode in enumerate(schema.modes[term.dataset]):
            if mode == rows.mode:
                box = term_slices(term, rows, axis, SparseFactor.of(member.known[term.name]), places)
                parts[term.name, axis] = Dataset.unnamed(term.name, box)
    _, axes = member.folded_axes(rows.axes[schema.target])
    return fold_in(member, NewRows(rows.mode, axes, rows.entities, parts, np.dtype(np.float64)), effort, known)


def _term_across(schema: Schema, term: Term, placement: Placement) -> Dataset:
    """Return a term among the new entities of several axes. Without its table, it has no cell there."""
    given = placement.on_several.get(term.dataset)
    if given is not None:
        return replace(given, box=term.of(given.local), is_long=True, masking=None, weights=None)
    entities = {**schema.entities, **{mode: rows.entities for mode, rows in placement.rows_by_mode.items()}}
    labels = tuple(entities[mode].labels for mode in schema.modes[term.dataset])
    return replace(Dataset.unnamed(term.name, _zeros(tuple(map(len, labels)))), labels=labels, is_long=True)


def _zeros(shape: Shape) -> SparseBox:
    return SparseBox.of(shape, np.empty((len(shape), 0), keys.INDEX), np.empty(0))
