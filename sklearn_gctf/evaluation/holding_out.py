"""What a fit must not see of its target, and how that is hidden. Searches and the self-test both come through here."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.local import LocalBox, hide_slices
from sklearn_gctf.data.boxes.symmetry import Modes, axes_of_mode
from sklearn_gctf.data.dataset import Dataset


class HeldOut(NamedTuple):
    """Some cells of a target, and some of its entities."""

    cells: Array
    entities: Sequence[tuple[int, Array]]  # an axis, with flags for those that are held out whole
    as_zeros: bool  # the cells are to look like any others that are not listed, and not like missing ones

    def moved(self, kept: Sequence[Array | None], shape: Shape) -> "HeldOut":
        """Carry it from a sample, which `kept` some entities of each axis, to the box that the sample came from."""
        places = [
            np.arange(size, dtype=np.int64) if entities is None else entities
            for entities, size in zip(kept, shape, strict=True)
        ]
        cells = np.array([of_axis[row] for of_axis, row in zip(places, self.cells, strict=True)], self.cells.dtype)
        entities = [
            (axis, np.isin(np.arange(shape[axis], dtype=np.int64), places[axis][flags]))
            for axis, flags in self.entities
        ]
        return HeldOut(cells, entities, self.as_zeros)

    def hide_from(self, target: Dataset, modes: Modes) -> Dataset:
        """Take out the cells, the mirror images that would give them away, and the entities on every axis of theirs."""
        cells = symmetry.with_telling_mirrors(target.local, modes, self.cells)
        slices = [(same, flags) for axis, flags in self.entities for same in axes_of_mode(modes, axis)]
        for axis, flags in slices:
            cells = cells[:, ~flags[cells[axis]]]

        def hide(box: LocalBox) -> LocalBox:
            for axis, flags in slices:
                box = hide_slices(box, axis, flags)
            return box.zero(cells) if self.as_zeros else box.hide(cells)

        # A held-out cell that kept its weight would stand out among the zeros.
        weights = None
        if target.weights is not None:
            weights = hide(target.weights).to_list()
            weights = weights.keep(weights.values > 0)
        visible = target.with_cells(hide, weights=weights)
        if target.events is None:
            return visible
        return replace(visible, events=target.events.without(cells).observed_in(visible.local))


class EntityFolds(NamedTuple):
    """The entities of a mode, dealt in a random order into folds that each hold theirs out whole."""

    turns: Array  # at which each entity was dealt; -1 for one that takes no part
    n_folds: int

    @classmethod
    def deal(
        cls, size: int, entities: Array, n_folds: int, random: np.random.Generator, groups: Array | None = None
    ) -> "EntityFolds":
        """Deal some entities of a mode. Those that have the same number in `groups` share a turn."""
        if groups is None:
            groups = np.arange(len(entities), dtype=np.int64)
        turns = np.full(size, -1, np.int64)
        turns[entities] = random.permutation(groups.max(initial=-1) + 1)[groups]
        return cls(turns, n_folds)

    def held_out(self, fold: int) -> Array:
        """Flag the entities that one fold holds out."""
        return (self.turns >= 0) & (self.turns % self.n_folds == fold)


@dataclass(frozen=True, eq=False)
class Subsets:
    """The samples of a target, and the subsets that led from all of them to those that a fit may see.

    A splitter hands over nothing but those subsets, so whether it held out whole entities has to be worked out.
    """

    shape: Shape
    cells: Array
    steps: Sequence[Array]
    split_modes: Modes  # as whoever split the samples knew them
    cold_axes: Collection[int]

    def held_out(self, modes: Modes, as_zeros: bool) -> HeldOut:
        """Return the samples that the last subset lacks, and the entities lost on the cold axes or those of a graph."""
        dropped = self._find_dropped(self.steps[0], self.steps[-1])
        entities = [(axis, self._gone(dropped, self.steps[-1], axis, self.split_modes)) for axis in self.cold_axes]
        graph_axes = {axis for pair in symmetry.same_mode_pairs(modes) for axis in pair}
        if graph_axes:
            for before, after in itertools.pairwise(self.steps):
                entities += [
                    (axis, flags) for axis, flags in self._slices_of_split(before, after) if axis in graph_axes
                ]
        return HeldOut(dropped, entities, as_zeros)

    def _find_dropped(self, before: Array, after: Array) -> Array:
        """List the cells of the samples that one subset has, and the next lacks."""
        is_dropped = np.zeros(self.cells.shape[1], bool)
        is_dropped[before] = True
        is_dropped[after] = False
        return self.cells.compress(is_dropped, axis=1)

    def _gone(self, dropped: Array, kept: Array, axis: int, modes: Modes) -> Array:
        """Flag the entities that have a dropped sample on an axis, and no kept one on any axis of its mode."""
        flags = np.zeros(self.shape[axis], bool)
        flags[dropped[axis]] = True
        for same in axes_of_mode(modes, axis):
            flags[self.cells[same, kept]] = False
        return flags

    def _slices_of_split(self, before: Array, after: Array) -> list[tuple[int, Array]]:
        """Recognise a split that dropped whole slices and nothing else, which a split of cells hardly ever does."""
        dropped, axes = self._find_dropped(before, after), range(len(self.shape))
        no_modes = [None] * len(axes)
        by_one_axis = [[(axis, self._gone(dropped, after, axis, no_modes))] for axis in axes]
        by_several = [(axis, self._gone(dropped, after, axis, self.split_modes)) for axis in axes]
        for slices in (*by_one_axis, by_several):
            is_in_a_slice = np.logical_or.reduce([flags[dropped[axis]] for axis, flags in slices])
            if is_in_a_slice.all():
                return slices
        return []
