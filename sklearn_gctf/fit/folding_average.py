"""Fold new entities into each member of an average, once its layout has read and aligned their data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import LocalBox, SparseBox
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.checks import check_range
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import as_box
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.known import Known, described_rows
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.fit.folding import Effort, fold_in_parts
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.results.average import Average, AverageView
from sklearn_gctf.results.folded import Folded, FoldedTogether
from sklearn_gctf.results.state import Fitted


@dataclass(frozen=True, eq=False)
class FoldedAverage:
    """New entities of one mode or several, as the layout has aligned them."""

    average: Average
    folded: Folded | FoldedTogether
    effort: Effort

    @property
    def _each(self) -> Mapping[str, Folded]:
        return self.folded.each if isinstance(self.folded, FoldedTogether) else {self.folded.mode: self.folded}

    def view(self, dataset: str | None = None, by_label: bool = False) -> AverageView:
        """Return the target's scores for the new entities."""
        self.average.check_dataset(dataset)
        view = self.folded.view(None, by_label)
        with serial_blas():
            members = [self._into(own.fitted).view(None, by_label) for own in self.average.members]
        return self.average.view_of(view, members, list(map(self._is_new, view.modes, view.entities)))

    def _is_new(self, mode: str, entities: Entities) -> Array | None:
        layout, of_fitted = self.average.layout, self.average.is_new.get(mode)
        if of_fitted is None or entities is layout.entities[mode]:
            return of_fitted
        folded = self._each[mode]
        has_cells = np.zeros(len(folded.entities), bool)
        for (name, axis), part in folded.parts.items():
            has_cells |= part.box.summary.touched[axis] & (name == layout.target)
        places = entities.places_in(folded.entities)
        return np.where(places >= 0, ~has_cells[places], of_fitted[entities.places_in(layout.entities[mode])])

    def _into(self, member: Fitted) -> Folded | FoldedTogether:
        if not isinstance(self.folded, FoldedTogether):
            return self._rows(member, self.folded)
        each = {mode: self._rows(member, own) for mode, own in self._each.items() if mode in member.entities}
        across = {term.name: self._across(term, self.folded) for term in self.average.terms}
        return FoldedTogether(member, each, self.folded.target_axes, across)

    def _rows(self, member: Fitted, new: Folded) -> Folded:
        average, target = self.average, self.average.layout.target
        axes = member.folded_axes(new.axes.get(target, new.mode))[1]
        places = new.entities.places_in(average.layout.entities[new.mode])
        parts = {place: part for place, part in new.parts.items() if place[0] in member.model.datasets}
        for place, part in parts.items():
            if place[0] == target:
                if average.task.kind == "links":
                    check_range(part, 0, 1, "The fit had only zeros and ones", "Make each link 1.")
                parts[place] = replace(part, box=average.task.as_learnt(part.local))
        known = {
            own.name: _source_rows(own, new, member, places)
            for own in average.sources
            if own.name in member.known and own.mode == new.mode
        }
        for term in (own for own in average.terms if own.name in member.known):
            for axis, mode in enumerate(average.layout.model.modes[term.dataset]):
                if mode == new.mode:
                    box = _term_slices(term, new, axis, SparseFactor.of(member.known[term.name]), places)
                    parts[term.name, axis] = Dataset.unnamed(term.name, box)
        folded = fold_in_parts(member, new.mode, axes, parts, new.entities, np.dtype(np.float64), self.effort, known)
        return replace(folded, dtype=member.view().factors[0].dtype, is_at_both_ends=new.is_at_both_ends)

    def _across(self, term: Term, new: FoldedTogether) -> Dataset:
        """Return a term among the new entities of several modes. Without its table, it has no cell there."""
        if (given := new.on_several.get(term.dataset)) is not None:
            return replace(given, box=term.of(given.local), is_long=True, masking=None, weights=None)
        layout = self.average.layout
        entities = [
            new.each[m].entities if m in new.each else layout.entities[m] for m in layout.model.modes[term.dataset]
        ]
        labels = tuple(own.labels for own in entities)
        return replace(Dataset.unnamed(term.name, _zeros(tuple(map(len, labels)))), labels=labels, is_long=True)


def _zeros(shape: tuple[int, ...]) -> SparseBox:
    return SparseBox.of(shape, np.empty((len(shape), 0), keys.INDEX), np.empty(0))


def _source_rows(source: Source, new: Folded, member: Fitted, places: Array) -> Known:
    """Encode the new entities as the fit did. A fitted one that the new data does not describe keeps its row."""
    fitted = member.known[source.name]
    if source.kind == "description":
        return described_rows(new.parts.get((source.dataset, 0)), fitted, places, member.kept.mean)
    boxes = {axis: part.local for (name, axis), part in new.parts.items() if name == source.dataset}
    rows, flags = source.encode(boxes, len(places), fitted.shape[1])
    box: LocalBox = as_box(rows).move([np.flatnonzero(flags), None], (len(places), fitted.shape[1]))
    return described_rows(Dataset.unnamed(source.name, box), fitted, places, member.kept.mean)


def _term_slices(term: Term, new: Folded, axis: int, fitted: SparseFactor, places: Array) -> SparseBox:
    """Return a term for the new entities of one axis. A fitted one that the new data lacks keeps its slice."""
    shape, part = (*fitted.shape[:axis], len(places), *fitted.shape[axis + 1 :]), new.parts.get((term.dataset, axis))
    cells, values = (_zeros(shape) if part is None else term.of(part.local)).links()
    lacking = np.flatnonzero((places >= 0) & (True if part is None else ~part.box.summary.touched[axis]))
    kept = fitted.take(places[lacking], axis)
    kept.cells[axis] = lacking[kept.cells[axis]]
    return SparseBox.of(shape, *keys.in_order(shape, np.hstack([cells, kept.cells]), np.append(values, kept.values)))
