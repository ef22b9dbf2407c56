"""Put datasets on common entities: by label where they have labels, else by position."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import SparseBox
from sklearn_gctf.data.boxes.symmetry import axes_of_mode
from sklearn_gctf.data.dataset import Box, Dataset
from sklearn_gctf.data.labels.ids import (
    SPELL_ALIKE,
    Spellings,
    can_be_aligned,
    check_distinct,
    exact_index,
    merge_labels,
    positions_in,
    sorted_union,
)
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.errors import AlikeIdsWarning, InputError, Subject

DatasetAxis = tuple[Dataset, int]
"""A dataset and one of its axes."""


@dataclass(frozen=True, eq=False)
class Entities:
    """The entities of one mode."""

    labels: pd.Index
    is_labelled: bool = False  # otherwise `labels` are just positions
    is_merged: bool = False  # their order is ours, so unlabelled data cannot follow it

    def __len__(self) -> int:
        return len(self.labels)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # hashes hold in one process alone

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.labels)

    def find(self, subject: Subject, wanted: pd.Index, advice: str, unknown: str = "error") -> Array:
        """Return the position of each wanted label; one never seen is an error unless `unknown="average"`."""
        positions = positions_in(self.labels, wanted)
        is_unseen = positions < 0
        if not is_unseen.any():
            return positions
        unseen = wanted if is_unseen.all() else wanted[is_unseen]
        if len(unseen) > 1:
            unseen = unseen.unique()
        alike = self._spellings.hint(unseen)
        if unknown == "error":
            cause = f"{subject} has labels that the fit never saw: {quoted(unseen, 5)}."
            if alike:
                raise InputError(f"{cause} {alike}", SPELL_ALIKE, about=subject)
            raise InputError(cause, in_python=advice, about=subject)
        if alike:
            warnings.warn(AlikeIdsWarning(f"{subject}: {alike}", SPELL_ALIKE, about=subject), stacklevel=2)
        return positions

    def check_spelling(self, subject: Subject, labels: pd.Index) -> None:
        """Warn of new labels that are spelt like some of these. Refuse them if they are of another type throughout."""
        unseen = labels[positions_in(self.labels, labels) < 0]
        alike = self._spellings.hint(unseen) if len(unseen) else ""
        if alike and len(unseen) == len(labels) and labels.dtype.kind != self.labels.dtype.kind:
            raise InputError(f"{subject} has ids of another type than the fit's. {alike}", SPELL_ALIKE, about=subject)
        if alike:
            warnings.warn(AlikeIdsWarning(f"{subject}: {alike}", SPELL_ALIKE, about=subject), stacklevel=2)

    def followed_by(self, lists: Sequence[pd.Index]) -> "Entities":
        """Add the labels of some lists that it lacks, sorted. Those that it has keep their positions."""
        listed = sorted_union(lists)
        added = listed[positions_in(self.labels, listed) < 0]
        if not len(added):
            return self
        if added.dtype == self.labels.dtype != object:
            labels = self.labels.append(added)
        else:  # `append` would round large integers that it joins to floats
            labels = exact_index(np.concatenate([self.labels.to_numpy(object), added.to_numpy(object)]).tolist())
        return Entities(labels, is_labelled=True, is_merged=True)

    def places_in(self, other: "Entities") -> Array:
        """Return where each of these is among some others, or -1. New entities without labels are none of them."""
        if self is other:
            return np.arange(len(self), dtype=np.int64)
        if not self.is_labelled or not can_be_aligned(other.labels):
            return np.full(len(self), -1, np.int64)
        return positions_in(other.labels, self.labels)


def align(
    datasets: Mapping[str, Dataset], modes: Mapping[str, Sequence[str]], known: Collection[str] = ()
) -> tuple[dict[str, Dataset], dict[str, Entities]]:
    """Give each dataset in `modes` all the entities of its modes.

    An entity that a dataset never mentions is missing there; in a `known` factor it is zero.
    """
    uses = defaultdict(list)
    for name, names in modes.items():
        for axis, mode in enumerate(names):
            uses[mode].append((datasets[name], axis))
    entities = {mode: gather_entities(mode, axes) for mode, axes in uses.items()}
    aligned = {
        name: onto(datasets[name], names, [entities[mode].labels for mode in names], name in known)
        for name, names in modes.items()
    }
    return aligned, entities


def onto(
    dataset: Dataset, modes: Sequence[str | None], labels: Sequence[pd.Index | None], is_known: bool = False
) -> Dataset:
    """Move a dataset onto the labels of its modes. An entity that one axis of a mode mentions is present on all."""
    mentioned = [None if index is None else np.full(len(index), is_known) for index in labels]
    for axis, (index, flags) in enumerate(zip(labels, mentioned, strict=True)):
        for other in axes_of_mode(modes, axis):
            if flags is not None and other != axis and (of_other := dataset.labels[other]) is not None:
                flags[positions_in(index, of_other)] = True
    return relabel(dataset, labels, mentioned)


def gather_entities(mode: str, uses: Sequence[DatasetAxis]) -> Entities:
    """Find the entities of a mode from the axes that have it."""
    labelled = [(dataset, axis, index) for dataset, axis in uses if (index := dataset.labels[axis]) is not None]
    if all(not dataset.is_long and index.equals(labelled[0][2]) for dataset, _, index in labelled):
        (first, first_axis), *others = uses
        size = first.shape[first_axis]
        for dataset, axis in others:
            if dataset.shape[axis] != size:
                raise InputError(
                    f'"{dataset.name}" has {dataset.shape[axis]} rows on mode "{mode}", but "{first.name}" has {size}.',
                    in_python="Datasets that share a mode must list the same entities; pass Tables to align them by "
                    "label.",
                    dataset=dataset.name,
                )
        return Entities(labelled[0][2], is_labelled=True) if labelled else Entities(pd.RangeIndex(size))

    by_dataset = defaultdict(list)
    for dataset, axis in uses:
        check_labelled(mode, dataset, axis)
    for dataset, axis, index in labelled:
        check_distinct(dataset.axis_subject(axis), index)
        by_dataset[dataset.name].append(index)
    labels = merge_labels(mode, {name: sorted_union(indexes) for name, indexes in by_dataset.items()})
    return Entities(labels, is_labelled=True, is_merged=True)


def check_labelled(mode: str, dataset: Dataset, axis: int) -> None:
    """Refuse a dataset or mask that goes by position on a mode whose labels were merged or sorted."""
    if dataset.labels[axis] is None or axis in dataset.masked_by_position:
        subject = Subject.of(dataset.name, "" if dataset.labels[axis] is None else "The mask of")
        raise InputError(
            f'{subject} has no labels on mode "{mode}", whose labels had to be merged or sorted, so its order cannot '
            "be matched.",
            in_python="Label it: pandas.DataFrame(array, index=row_ids, columns=column_ids), an xarray.DataArray with "
            "coordinates, or a Table.",
            about=subject,
        )


def relabel(
    dataset: Dataset, labels: Sequence[pd.Index | None], zeros: Sequence[Array | None] | None = None
) -> Dataset:
    """Move a dataset's labelled axes onto other labels; None leaves an axis alone.

    Entities that are new to it are missing. In a Table whose unlisted cells are zeros, the new entities
    flagged in `zeros` are zeros instead, except where its mask hides them.
    """
    moves: list[Array | None] = [None] * dataset.ndim
    final, shape = list(dataset.labels), list(dataset.shape)
    for axis, (before, wanted) in enumerate(zip(dataset.labels, labels, strict=True)):
        if before is not None and wanted is not None and not before.equals(wanted):
            moves[axis], final[axis], shape[axis] = positions_in(wanted, before), wanted, len(wanted)
    if all(move is None for move in moves):
        return dataset
    added = []
    for axis, (move, flags) in enumerate(zip(moves, zeros, strict=True) if zeros and dataset.is_long else ()):
        if move is not None and flags is not None:
            is_new = np.ones(shape[axis], bool)
            is_new[move[move >= 0]] = False
            added += [(axis, flags & is_new)] if (flags & is_new).any() else []

    def moved(box: Box) -> Box:
        box = box.move(moves, tuple(shape))
        for axis, flags in added:
            box = box.with_zero_slices(axis, flags) if isinstance(box, SparseBox | PartitionedBox) else box
        return box

    dataset = dataset.with_cells(
        moved,
        labels=tuple(final),
        weights=dataset.weights and dataset.weights.move(moves, tuple(shape)),
        events=dataset.events and dataset.events.move(moves, tuple(shape)),
    )
    return dataset.masking.apply(replace(dataset, box=dataset.masking.box)) if added and dataset.masking else dataset
