"""Tell directed relations from undirected ones, in which a cell and its mirror image are one fact."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import LocalBox

Modes: TypeAlias = Sequence[str | None]
Pair: TypeAlias = tuple[int, int]
"""Two axes with the same entities."""

_ROUNDING = 1e-5
_NEARLY, _MOST = 0.01, 0.95  # a few stray edges, or a rounded similarity, do not make a graph directed


@dataclass(frozen=True)
class Undirected:
    """The pairs of axes in which a cell and its mirror image are one link. A directed relation has none."""

    pairs: tuple[Pair, ...] = ()

    @classmethod
    def declared(cls, modes: Modes, is_symmetric: bool) -> "Undirected":
        """Return what `Table(symmetric=)` says of some modes."""
        return cls(tuple(same_mode_pairs(modes))) if is_symmetric else cls()

    def __iter__(self) -> Iterator[Pair]:
        return iter(self.pairs)

    def __len__(self) -> int:
        return len(self.pairs)

    def orders(self, ndim: int) -> list[Array]:
        """Return every order of the axes that swapping its pairs can reach, the plain one first."""
        orders = [np.arange(ndim, dtype=np.int64)]
        for order in orders:  # which grows meanwhile
            for pair in self.pairs:
                swapped = mirrored(order, pair)
                if not any(np.array_equal(swapped, earlier) for earlier in orders):
                    orders.append(swapped)
        return orders

    def images(self, cells: Array) -> list[Array]:
        """Return some cells in each of those orders, as they are first."""
        return [cells, *(cells[order] for order in self.orders(len(cells))[1:])]

    def on_axes(self, axes: Sequence[int]) -> "Undirected":
        """Return what holds among some axes, which are numbered anew in the order given."""
        places = {axis: place for place, axis in enumerate(axes)}
        kept = [(places[first], places[second]) for first, second in self.pairs if {first, second} <= places.keys()]
        return Undirected(tuple((min(pair), max(pair)) for pair in kept))


def axes_of_mode(modes: Modes, axis: int) -> list[int]:
    """List the axes that have the mode of this one."""
    return [n for n, mode in enumerate(modes) if n == axis or (mode is not None and mode == modes[axis])]


def same_mode_pairs(modes: Modes) -> list[Pair]:
    """List the pairs of axes that have one mode."""
    return [(a, b) for a, b in itertools.combinations(range(len(modes)), 2) if modes[a] and modes[a] == modes[b]]


def mirrored(cells: Array, pair: Pair) -> Array:
    """Swap two axes of a list of cells."""
    images = cells.copy()
    images[list(pair)] = cells[list(pair[::-1])]
    return images


def _gaps(box: LocalBox, pair: Pair) -> tuple[Array, Array]:
    """Return the links off the diagonal, and how far each is from its mirror image: NaN if that is missing."""
    cells, values = box.links()
    off = cells[pair[0]] != cells[pair[1]]
    cells, values = cells[:, off], values[off]
    return cells, np.abs(box.lookup(mirrored(cells, pair)) - values) / np.abs(values)


def mirrored_share(box: LocalBox, pair: Pair) -> float | None:
    """Return the share of the links whose mirror image is observed, or None if one of them differs from it."""
    gaps = _gaps(box, pair)[1]
    return None if (gaps > _ROUNDING).any() else np.count_nonzero(gaps <= _ROUNDING) / max(len(gaps), 1)


def with_telling_mirrors(box: LocalBox, modes: Modes, cells: Array) -> Array:
    """Return the observed cells among some, and among the mirror images that would give them away."""
    pairs = same_mode_pairs(modes)
    n_rounds = 2 if len(pairs) > 1 else 1  # with three axes on one mode, an image may be two swaps away
    for pair in pairs * n_rounds:
        cells = keys.union(box.shape, cells, _telling_mirrors(box, pair, cells))
    return cells[:, ~np.isnan(box.lookup(cells))] if pairs else cells


def _telling_mirrors(box: LocalBox, pair: Pair, cells: Array) -> Array:
    """Return the mirror images that would give these cells away.

    They do if nearly all the links equal theirs, or all those in a cell's slice of the other axes, as in one
    undirected relation among directed ones.
    """
    links, gaps = _gaps(box, pair)
    links, agrees = links[:, ~np.isnan(gaps)], gaps[~np.isnan(gaps)] <= _NEARLY
    if len(agrees) and agrees.mean() >= _MOST:
        return mirrored(cells, pair)
    # Number the slices of the other axes, for the links and the cells alike.
    both = np.concatenate([links, cells], axis=1)
    both[list(pair)] = 0
    slices, of_cell = np.unique(keys.cell_keys(box.shape, both), return_inverse=True)
    n_agreeing, n_links = (np.bincount(of_cell[: len(agrees)], weights, len(slices)) for weights in (agrees, None))
    is_undirected = n_agreeing >= np.maximum(n_links, 1)
    return mirrored(cells[:, is_undirected[of_cell[len(agrees) :]]], pair)


def stands_for_images(box: LocalBox, undirected: Undirected, cells: Array) -> Array:
    """Flag one cell of each set of observed mirror images. Which one is arbitrary, and favours no entity."""
    hashes = keys.scrambled(cells)
    flags = np.ones(cells.shape[1], bool)
    for image in undirected.images(cells)[1:]:
        flags &= (hashes <= keys.scrambled(image)) | np.isnan(box.lookup(image))
    return flags


def with_mirrored_rows(cells: Array, values: Array, pair: Pair) -> tuple[Array, Array]:
    """Follow each row of a table by its mirror image, unless it is on the diagonal."""
    n_copies = 1 + (cells[pair[0]] != cells[pair[1]])
    doubled = cells.repeat(n_copies, axis=1)
    doubled[:, np.cumsum(n_copies) - 1] = mirrored(cells, pair)
    return doubled, values.repeat(n_copies)
