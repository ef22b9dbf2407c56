"""A dataset as the rest of the package sees it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, Moves
from sklearn_gctf.data.boxes.symmetry import Modes, Pair, Undirected
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.errors import Subject

Box: TypeAlias = LocalBox | PartitionedBox


class Masking(NamedTuple):
    """A Table's cells before its mask, which may cover entities that the Table has yet to be given zeros for."""

    box: Box
    apply: Callable[["Dataset"], "Dataset"]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Checked cells, with whatever names and labels their container carried for each axis."""

    name: str
    box: Box
    axes: tuple[str | None, ...]
    modes: tuple[str | None, ...]
    labels: tuple[pd.Index | None, ...]
    unlisted: str | None = None  # "zero" or "missing", if the container lists cells
    is_long: bool = False  # a long table: its entities have no order of their own
    listed_labels: tuple[pd.Index, ...] | None = None  # of each column, if some share a mode and so their labels
    masked_by_position: tuple[int, ...] = ()  # the axes along which an unlabelled mask varied
    masking: Masking | None = None
    undirected: Undirected = field(default_factory=Undirected)  # as its container declared
    lists_answers: bool = False  # a listed zero is a vote or a rating, and so no candidate for a top list
    value_name: str | None = None  # a Table's column of values, and how it merged repeated rows
    duplicates: str | None = None
    weights: ListBox | None = None  # of the cells that do not count once; a distributed box holds its own
    events: Events | None = None  # the rows of a Table that has a `time` or an `order`
    is_derived: bool = False  # no array of the user's holds its values, so a model may keep them without a copy
    description: Any = None  # of `Attributes` or a `Similarity`, the table as it came; the box is then a stand-in

    @classmethod
    def unnamed(cls, name: str, box: Box, unlisted: str | None = None) -> "Dataset":
        """Wrap cells that came with no names and no labels."""
        nothing = (None,) * len(box.shape)
        return cls(name, box, nothing, nothing, nothing, unlisted)

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.box.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.box.shape)

    @property
    def is_distributed(self) -> bool:
        """Whether the cells are on Dask's workers."""
        return isinstance(self.box, PartitionedBox)

    @property
    def local(self) -> LocalBox:
        """The cells, for work that has refused distributed data at its start."""
        assert not isinstance(self.box, PartitionedBox)
        return self.box

    def has_cells(self, mode: str) -> Array:
        """Flag the entities of a mode that it has an observed cell of, on any axis."""
        by_axis = zip(self.modes, self.box.summary.touched, strict=True)
        return np.logical_or.reduce([flags for its_mode, flags in by_axis if its_mode == mode])

    def measure_undirected(self, modes: Modes, presumed: Collection[Pair] = (), least_share: float = 0.5) -> Undirected:
        """Find the pairs of axes, among those of one mode, in which it is undirected.

        No link may differ from its mirror image. Beyond that, a pair must have been declared or be `presumed`, or else
        at least some share of the links must have a mirror image that is observed. Distributed cells are not looked at.
        """
        pairs = []
        for pair in symmetry.same_mode_pairs(modes):
            share = 0.0 if self.is_distributed else symmetry.mirrored_share(self.local, pair)
            if share is not None and (pair in self.undirected or pair in presumed or share >= least_share):
                pairs.append(pair)
        return Undirected(tuple(pairs))

    def axis_name(self, axis: int) -> str:
        """Name an axis for a message."""
        return f"axis {axis}" if self.axes[axis] is None else f'"{self.axes[axis]}"'

    def axis_subject(self, axis: int) -> Subject:
        """Make one axis the subject of a message."""
        return Subject(f'"{self.name}", on {self.axis_name(axis)},', self.name, self.axes[axis])

    def cell_name(self, cell: Array) -> str:
        """Name a cell for a message, by label where there is one."""
        pairs = zip(self.labels, cell.tolist(), strict=True)
        return str(tuple(n if labels is None else labels[n : n + 1].tolist()[0] for labels, n in pairs))

    def with_cells(self, change: Callable[[Any], Any], **fields: Any) -> "Dataset":
        """Change the box, and alike what it was before its mask."""
        box, masking = change(self.box), self.masking
        if masking is not None:
            masking = masking._replace(box=box if masking.box is self.box else change(masking.box))
        return replace(self, box=box, masking=masking, **fields)

    def moved(self, moves: Moves, shape: Shape) -> "Dataset":
        """Move the local cells, with their weights and events, into a box of another shape. It keeps its labels."""
        weights, events = (
            self.weights and self.weights.move(moves, shape),
            self.events and self.events.move(moves, shape),
        )
        return replace(self, box=self.local.move(moves, shape), weights=weights, events=events, masking=None)

    def transpose(self, order: Sequence[int]) -> "Dataset":
        """Reorder the axes."""
        if list(order) == list(range(self.ndim)):
            return self
        return self.with_cells(
            lambda box: box.transpose(order),
            weights=self.weights and self.weights.transpose(order),
            events=self.events and self.events.transpose(order),
            axes=tuple(self.axes[axis] for axis in order),
            modes=tuple(self.modes[axis] for axis in order),
            labels=tuple(self.labels[axis] for axis in order),
            undirected=self.undirected.on_axes(order),
            listed_labels=self.listed_labels and tuple(self.listed_labels[axis] for axis in order),
            masked_by_position=tuple(list(order).index(axis) for axis in self.masked_by_position),
        )
