"""The axes of one dataset with their entities, by which its cells are found and named."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._text import choices, quoted, unused_name
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.local import slice_counts
from sklearn_gctf.data.boxes.symmetry import Pair, Undirected, same_mode_pairs
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.links import LinkIndex, listed_links
from sklearn_gctf.data.read import lookup
from sklearn_gctf.errors import InputError


@dataclass(frozen=True, eq=False)
class Layout(PicklesFields):
    """One dataset's axes, the entities on each, and the links that are known among them."""

    dataset: str
    axes: tuple[str, ...]
    modes: tuple[str, ...]
    aliases: tuple[tuple[str, ...], ...]  # the names that each axis answers to
    entities: tuple[Entities, ...]
    links: Array | None  # packed: the links that the fit or the fold-in saw
    undirected: Undirected
    origin: "Layout | None" = None  # the fit's own layout, if new entities have taken an axis

    @property
    def shape(self) -> Shape:
        """The number of entities on each axis."""
        return tuple(map(len, self.entities))

    @property
    def is_graph(self) -> bool:
        """Whether two of its axes have one mode."""
        return len(set(self.modes)) < len(self.modes)

    @property
    def longest_later_axis(self) -> int:
        """The longest axis after the first, which lists usually run along; of a vector, its only one."""
        return max(range(len(self.shape)), key=lambda axis: (axis > 0, self.shape[axis]))

    @cached_property
    def link_index(self) -> LinkIndex:
        """Its links, by entity."""
        assert self.links is not None
        return LinkIndex(self.links, self.shape)

    @cached_property
    def loops(self) -> dict[Pair, Array]:
        """For each two axes of one mode, the links that it holds with one entity on both."""
        links = np.empty((len(self.modes), 0), np.int64) if self.links is None else listed_links(self.links, self.shape)
        return {pair: links[:, links[pair[0]] == links[pair[1]]] for pair in same_mode_pairs(self.modes)}

    def count_links(self) -> dict[str, Array]:
        """Count the links of each entity, by mode. Unless it holds them, there are no counts."""
        if self.links is None:
            return {}
        return self.counts_by_mode(slice_counts(self.shape, listed_links(self.links, self.shape)))

    def counts_by_mode(self, by_axis: Sequence[Array]) -> dict[str, Array]:
        """Add up counts of links over the axes of each mode. An undirected link counts once for each end."""
        by_mode: dict[str, Array] = {}
        mirrored = {second for _, second in self.undirected}
        for axis, (mode, counts) in enumerate(zip(self.modes, by_axis, strict=True)):
            if axis not in mirrored:
                by_mode[mode] = by_mode.get(mode, 0) + counts
        return by_mode

    def without_links(self) -> "Layout":
        """Keep only what finds cells, which is light enough to send to other processes."""
        return replace(self, links=None, origin=None)

    def axis(self, name: str | int) -> int:
        """Return the position of an axis, given by position or by any of its names."""
        for axis, names in enumerate(self.aliases):
            from_the_end = axis - len(self.modes)
            if name in names or name in (axis, from_the_end):
                return axis
        raise InputError(
            f'{name!r} is not an axis of "{self.dataset}".', choices(name, self.axes), dataset=self.dataset
        )

    @property
    def locator(self) -> lookup.Locator:
        """What finds cells on these axes."""
        return lookup.Locator(self.dataset, self.modes, self.aliases, self.entities)

    def locate(self, cells: Any, unknown: str = "error", axes: Sequence[int] | None = None) -> Array:
        """Return an `(ndim, n)` list for positions, labels or `Cells`; -1 stands for a label never seen.

        With `axes`, only those are read and returned.
        """
        if axes is None:
            axes = range(len(self.modes))
        return self.locator.cells(cells, unknown, list(axes))

    def locate_rows(self, cells: Any, unknown: str) -> tuple[Array, pd.Index | None]:
        """Do as `locate` does, and return the index of a frame's rows that are not blank."""
        if not lookup.is_labelled(cells):
            return self.locate(cells, unknown), None
        lookup.check_unknown(unknown)
        return self.locator.rows(cells, unknown, list(range(len(self.modes))))

    def locate_link(self, link: Any) -> Array:
        """Return the `(ndim, 1)` list of one cell, given its labels by axis name or in the order of the axes."""
        if isinstance(link, tuple | list | np.ndarray) and len(link) == len(self.axes):
            link = dict(zip(self.axes, link, strict=True))
        if isinstance(link, Mapping | pd.Series):
            link = {axis: [label] for axis, label in link.items()}
        if lookup.is_labelled(link):
            cell = self.locate(link)
            if cell.shape[1] == 1:
                return cell
        raise InputError(f"`link` must be one cell: a label for each of {quoted(self.axes)}.", option="link")

    def to_frame(self, positions: Mapping[int, Array], **further_columns: Array) -> pd.DataFrame:
        """Return the labels of some positions on some axes, and perhaps further columns."""
        columns = {self.axes[axis]: self.entities[axis].labels.take(rows) for axis, rows in positions.items()}
        for name, values in further_columns.items():
            columns[unused_name(name, columns)] = values
        return pd.DataFrame(columns, copy=False)
