"""Put datasets on common entities: by label where they have labels, else by position."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels import check_distinct, merge_labels, positions_in, sorted_union
from sklearn_gctf.data.partitioned.box import PartitionedBox

Use = tuple[Dataset, int]
"""A dataset and one of its axes."""


@dataclass(frozen=True, eq=False)
class Entities:
    """The entities of one mode."""

    labels: pd.Index
    is_labelled: bool = False  # otherwise `labels` are just positions
    is_merged: bool = False  # their order is ours, so unlabelled data cannot follow it

    def __len__(self) -> int:
        return len(self.labels)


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
    aligned = {}
    for name, names in modes.items():
        dataset, labels = datasets[name], [entities[mode].labels for mode in names]
        mentioned = [np.full(len(index), name in known) for index in labels]
        for axis, mode in enumerate(names):
            for other, own in enumerate(dataset.labels):
                if other != axis and names[other] == mode and own is not None:
                    mentioned[axis][positions_in(labels[axis], own)] = True
        aligned[name] = relabel(dataset, labels, mentioned)
    return aligned, entities


def gather_entities(mode: str, uses: Sequence[Use]) -> Entities:
    """Find the entities of a mode from the axes that have it."""
    labelled = [(dataset, axis, index) for dataset, axis in uses if (index := dataset.labels[axis]) is not None]
    if all(not dataset.is_long and index.equals(labelled[0][2]) for dataset, _, index in labelled):
        (first, first_axis), *others = uses
        size = first.shape[first_axis]
        for dataset, axis in others:
            if dataset.shape[axis] != size:
                raise ValueError(
                    f'"{dataset.name}" has {dataset.shape[axis]} rows on mode "{mode}", but "{first.name}" has '
                    f"{size}. Datasets that share a mode must list the same entities; pass Tables to align "
                    "them by label."
                )
        return Entities(labelled[0][2], is_labelled=True) if labelled else Entities(pd.RangeIndex(size))

    by_dataset = defaultdict(list)
    for dataset, axis in uses:
        check_labelled(mode, dataset, axis)
    for dataset, axis, index in labelled:
        check_distinct(f'"{dataset.name}", on {dataset.axis_name(axis)},', index)
        by_dataset[dataset.name].append(index)
    labels = merge_labels(mode, {name: sorted_union(indexes) for name, indexes in by_dataset.items()})
    return Entities(labels, is_labelled=True, is_merged=True)


def check_labelled(mode: str, dataset: Dataset, axis: int) -> None:
    """Refuse a dataset or mask that goes by position on a mode whose labels were merged or sorted."""
    if dataset.labels[axis] is None or axis in dataset.masked_by_position:
        what = f'"{dataset.name}"' if dataset.labels[axis] is None else f'The mask of "{dataset.name}"'
        raise ValueError(
            f'{what} has no labels on mode "{mode}", whose labels had to be merged or sorted, so its order '
            "cannot be matched. Label it: pandas.DataFrame(array, index=row_ids, columns=column_ids), an "
            "xarray.DataArray with coordinates, or a Table."
        )


def relabel(
    dataset: Dataset, labels: Sequence[pd.Index | None], zeros: Sequence[Array | None] | None = None
) -> Dataset:
    """Move a dataset's labelled axes onto other labels; None leaves an axis alone.

    Entities that are new to it are missing. In a Table whose unlisted cells are zeros, the new entities
    flagged in `zeros` are zeros instead.
    """
    moves: list[Array | None] = [None] * dataset.ndim
    final, shape = list(dataset.labels), list(dataset.shape)
    for axis, (own, wanted) in enumerate(zip(dataset.labels, labels, strict=True)):
        if own is not None and wanted is not None and not own.equals(wanted):
            moves[axis], final[axis], shape[axis] = positions_in(wanted, own), wanted, len(wanted)
    if all(move is None for move in moves):
        return dataset
    box = dataset.box.move(moves, tuple(shape))
    if zeros is not None and dataset.is_long and isinstance(box, SparseBox | PartitionedBox):
        for axis, (move, flags) in enumerate(zip(moves, zeros, strict=True)):
            if move is not None and flags is not None:
                is_new = np.ones(shape[axis], bool)
                is_new[move[move >= 0]] = False
                box = box.with_zero_slices(axis, flags & is_new)
    return replace(dataset, box=box, labels=tuple(final))
