"""Read the data of new entities against a fit's schema. No model has a part in it, so all models share the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._text import check_names, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import AttributeEncoder, SimilarityEncoder
from sklearn_gctf.data.labels.alignment import Entities, relabel
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.links import known_links
from sklearn_gctf.data.new_entities.one_mode import FoldedAxes, NewRows, align_mode, prepare
from sklearn_gctf.data.new_entities.placement import NewAxis, Placement
from sklearn_gctf.data.new_entities.several_modes import align_modes
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read import lookup
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError

__all__ = ["NewAxis", "NewEntities", "NewRows", "Placement", "align_entities", "name_of_description", "read_new"]


@dataclass(frozen=True, eq=False)
class NewEntities:
    """The new entities of one mode or of several, with their data."""

    schema: Schema
    by_mode: Mapping[str, NewRows]
    on_several: Mapping[str, Dataset]  # the new data that has several axes of these modes
    named_axes: Sequence[int] | None  # of the target, if the caller listed several modes or axes; otherwise None

    @property
    def meet_one_another(self) -> bool:
        """Whether they are scored with one another, and not only with fitted entities."""
        return self.named_axes is not None

    def place(self, dataset: str, by_label: bool) -> Placement:
        """Put them on the axes of a dataset. Cells that are named `by_label` may need fitted entities beside them."""
        fitted = self.schema.layout(dataset)
        if self.meet_one_another:
            return self._place_together(fitted, by_label)
        (rows,) = self.by_mode.values()
        if dataset not in rows.axes:
            raise InputError(
                f'"{dataset}" has no axis of mode "{rows.mode}", so it has no scores for its new entities.',
                dataset=dataset,
                option="mode",
            )
        folded_axis = rows.axes[dataset]
        if by_label and rows.is_at_both_ends:
            # A fitted entity that is in the new data too has its new row on the folded axis alone.
            axes = {
                axis: NewAxis.beside_fitted(rows, fitted.entities[axis], replaces=axis == folded_axis)
                for axis, mode in enumerate(fitted.modes)
                if mode == rows.mode
            }
            return self._placement(fitted, axes, links=None, origin=fitted)
        links = rows.known_links(self.schema) if dataset == self.schema.target else None
        return self._placement(fitted, {folded_axis: NewAxis(rows, rows.entities)}, links, origin=fitted)

    def _place_together(self, fitted: Layout, by_label: bool) -> Placement:
        is_target = fitted.dataset == self.schema.target
        named_axes = self.named_axes if is_target and self.named_axes else ()
        modes_with_named_axes = {fitted.modes[axis] for axis in named_axes}
        axes = {}
        for axis, mode in enumerate(fitted.modes):
            # Of a mode that has no named axis, every axis is meant.
            is_meant = axis in named_axes or mode not in modes_with_named_axes
            if mode not in self.by_mode or not is_meant:
                continue
            rows = self.by_mode[mode]
            if by_label and rows.entities.is_labelled:
                axes[axis] = NewAxis.beside_fitted(rows, fitted.entities[axis], replaces=True)
            else:
                axes[axis] = NewAxis(rows, rows.entities)
        if not axes:
            raise InputError(
                f'"{fitted.dataset}" has no axis of the modes {quoted(self.by_mode)}, so it has no scores for their '
                "new entities.",
                dataset=fitted.dataset,
                option="mode",
            )
        links = np.empty((len(fitted.modes), 0), keys.INDEX)
        if is_target and fitted.dataset in self.on_several:
            labels = [entities.labels for entities in _entities_on(fitted, axes)]
            links = known_links(relabel(self.on_several[fitted.dataset], labels))
        return self._placement(fitted, axes, links, origin=None)

    def _placement(
        self, fitted: Layout, axes: Mapping[int, NewAxis], links: Array | None, origin: Layout | None
    ) -> Placement:
        layout = replace(fitted, entities=_entities_on(fitted, axes), links=links, origin=origin)
        return Placement(layout, axes, self.on_several)


def _entities_on(fitted: Layout, axes: Mapping[int, NewAxis]) -> tuple[Entities, ...]:
    return tuple(axes[axis].entities if axis in axes else entities for axis, entities in enumerate(fitted.entities))


def read_new(schema: Schema, given: Given) -> dict[str, Dataset]:
    """Read the datasets of new entities, and drop those that the fit left out."""
    X = given.X
    reading.check_local(X, "Folding in", "Compute the new entities' rows first, in batches if need be.")
    if isinstance(X, Attributes | Similarity):
        X = {name_of_description(schema, X): X}
    datasets = reading.read_collection(X, given.masks, schema.target, given.cell_weights)
    check_names("X", datasets, dict.fromkeys([*schema.modes, *schema.unused]))
    return {name: dataset for name, dataset in datasets.items() if name in schema.modes}


def name_of_description(schema: Schema, description: Attributes | Similarity) -> str:
    """Find the one fitted dataset that a description without a name can be."""
    kind = AttributeEncoder if isinstance(description, Attributes) else SimilarityEncoder
    names = [
        name
        for name, encoder in schema.encoders.items()
        if isinstance(encoder, kind) and schema.modes[name][0] == description.mode
    ]
    if len(names) != 1:
        raise InputError(
            f"Say which dataset {description!r} is: pass it in a dict, under one of {quoted(schema.encoders)}."
        )
    return names[0]


def align_entities(
    schema: Schema, datasets: Mapping[str, Dataset], mode: Any, unknown: str, folded_axes: FoldedAxes
) -> NewEntities:
    """Find the new entities of `mode`: a mode, an axis of the target, or a list of them."""
    lookup.check_unknown(unknown)
    names = list(mode) if isinstance(mode, list | tuple) else [mode]
    if len(names) != 1:
        return NewEntities(schema, *align_modes(schema, datasets, names, unknown, folded_axes))
    rows = align_mode(schema, datasets, names[0], unknown, folded_axes)
    # A dataset that has them at both ends, as a graph does, is needed whole for cells that have two of them.
    on_several = {
        name: prepare(schema, dataset)
        for name, dataset in datasets.items()
        if rows.is_at_both_ends and schema.modes[name].count(rows.mode) > 1
    }
    return NewEntities(schema, {rows.mode: rows}, on_several, None)
