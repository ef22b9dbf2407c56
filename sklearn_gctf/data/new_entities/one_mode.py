"""The new entities of one mode, each with its cells among the fitted entities of the other axes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import encode
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.links import known_links, listed_links
from sklearn_gctf.data.new_entities import alignment
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError

FoldedAxes: TypeAlias = Callable[[str | int | None], tuple[str, dict[str, int]]]
"""`Schema.folded_axes`, or a model's own, whose equations may put a known factor's new rows on another axis."""


@dataclass(frozen=True, eq=False)
class NewRows:
    """New entities of one mode, and their aligned data."""

    mode: str
    axes: Mapping[str, int]  # for each dataset on the mode, the axis that the new entities are on
    entities: Entities
    parts: alignment.Parts
    dtype: np.dtype | None  # of their data; None if only descriptions came

    @property
    def is_at_both_ends(self) -> bool:
        """Whether some dataset had them on another axis of their mode."""
        return any(axis != self.axes[name] for name, axis in self.parts)

    def parts_of(self, dataset: str) -> dict[int, Dataset]:
        """Return their cells of one dataset, by the axis that they are on."""
        return {axis: part for (name, axis), part in self.parts.items() if name == dataset}

    def known_links(self, schema: Schema) -> Array:
        """List what their top lists leave out. An undirected link counts from either end."""
        folded_axis = self.axes[schema.target]
        parts = self.parts_of(schema.target)
        if list(parts) == [folded_axis]:
            return known_links(parts[folded_axis])
        lists = [np.empty((len(schema.target_modes), 0), keys.INDEX)]
        for axis, part in parts.items():
            pair = min(axis, folded_axis), max(axis, folded_axis)
            if axis == folded_axis or pair in schema.undirected:
                lists.append(symmetry.mirrored(listed_links(known_links(part), part.shape), pair))
        return np.concatenate(lists, axis=1)


def prepare(schema: Schema, dataset: Dataset) -> Dataset:
    """Encode a description as the fit did, or put a dataset's axes in the order of the fit."""
    name = dataset.name
    if name in schema.encoders:
        return encode(dataset, schema.encoders[name], are_new=True)
    if dataset.description is not None:
        raise InputError(
            f'"{name}" was not fitted as Attributes or a Similarity.', "Pass it as it was then.", dataset=name
        )
    return alignment.in_fitted_order(dataset, schema.aliases(name), schema.modes[name])


def align_mode(
    schema: Schema, datasets: Mapping[str, Dataset], name: str | int | None, unknown: str, folded_axes: FoldedAxes
) -> NewRows:
    """Find the new entities of a mode, or of an axis of the target, in whichever datasets have it."""
    mode, axes = folded_axes(name)
    on_mode = {dataset.name: prepare(schema, dataset) for dataset in datasets.values() if dataset.name in axes}
    if not on_mode:
        raise InputError(
            f'None of {quoted(datasets)} has the mode "{mode}".',
            in_python=f"Pass rows of {quoted(axes)}, or name the mode of the new entities with `mode=`.",
            option="mode",
        )
    fitted = {dataset: [schema.entities[its_mode] for its_mode in schema.modes[dataset]] for dataset in on_mode}
    # By its mode's own name, an unseen label is new on any axis, unless unseen labels are to be ignored.
    on_any_axis = name == mode and unknown == "error"
    parts = alignment.split_by_axis(on_mode, axes, fitted, on_any_axis)
    parts, entities = alignment.align_new(parts, mode, fitted, schema.known, unknown)
    dtypes = [dataset.box.dtype for dataset in on_mode.values() if dataset.description is None]
    return NewRows(mode, axes, entities, parts, np.result_type(*dtypes) if dtypes else None)
