"""What a fit must not see when some samples of its target are held out."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.local import LocalBox, hide_slices
from sklearn_gctf.data.boxes.symmetry import Modes, axes_of_mode


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The samples of a target, and the subsets that led from all of them to those that a fit may see."""

    shape: Shape
    cells: Array
    subsets: Sequence[Array]
    split_modes: Modes  # as whoever split the samples knew them
    cold_axes: Collection[int]

    def hider(self, box: LocalBox, modes: Modes, as_zeros: bool) -> Callable[[LocalBox], LocalBox]:
        """Return what takes out the samples, their mirror images, and the entities that were held out whole."""
        cells, pairs = self._dropped(self.subsets[0], self.subsets[-1]), symmetry.same_mode_pairs(modes)
        lost = self._lost_entities(cells, {axis for pair in pairs for axis in pair})
        cells = symmetry.with_telling_mirrors(box, modes, cells)
        slices = [(same, flags) for axis, flags in lost for same in axes_of_mode(modes, axis)]
        for axis, flags in slices:
            cells = cells[:, ~flags[cells[axis]]]

        def hide(box: LocalBox) -> LocalBox:
            for axis, flags in slices:
                box = hide_slices(box, axis, flags)
            return box.zero(cells) if as_zeros else box.hide(cells)

        return hide

    def _dropped(self, before: Array, after: Array) -> Array:
        flags = np.zeros(self.cells.shape[1], bool)
        flags[before], flags[after] = True, False
        return self.cells.compress(flags, axis=1)

    def _gone(self, dropped: Array, kept: Array, axis: int, modes: Modes) -> Array:
        """Flag the entities that have a dropped sample on an axis, and no kept one on any axis of its mode."""
        flags = np.zeros(self.shape[axis], bool)
        flags[dropped[axis]] = True
        for same in axes_of_mode(modes, axis):
            flags[self.cells[same, kept]] = False
        return flags

    def _lost_entities(self, dropped: Array, graph_axes: Collection[int]) -> list[tuple[int, Array]]:
        """Flag the entities held out whole, on the cold axes and on those that share their mode."""
        lost = [(n, self._gone(dropped, self.subsets[-1], n, self.split_modes)) for n in self.cold_axes]
        for before, after in itertools.pairwise(self.subsets) if graph_axes else ():
            lost += [(axis, flags) for axis, flags in self._slices_of_split(before, after) if axis in graph_axes]
        return lost

    def _slices_of_split(self, before: Array, after: Array) -> list[tuple[int, Array]]:
        """Recognise a split that dropped whole slices and nothing else, which a split of cells hardly ever does."""
        dropped, axes = self._dropped(before, after), range(len(self.shape))
        by_one_axis = [[(axis, self._gone(dropped, after, axis, [None] * len(axes)))] for axis in axes]
        by_several = [(axis, self._gone(dropped, after, axis, self.split_modes)) for axis in axes]
        for slices in (*by_one_axis, by_several):
            if np.logical_or.reduce([flags[dropped[axis]] for axis, flags in slices]).all():
                return slices
        return []
