"""A weighted sample that stands for the zeros of a box too large to visit."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, Summary

_A_LINK, _FEWEST, _PLENTY = 40, 2**19, 2**23  # draws; past plenty, there are two for each link
_SMALL_BOX = 2**22
_DRAW_COST = 4  # cells of a dense tile
_BLOCK = 2**20


def sample_size(summary: Summary) -> int | None:
    """Return how many cells to draw, or None if visiting every zero costs little more."""
    n_entities = max(int(flags.sum()) for flags in summary.touched)
    size = max(min(_A_LINK * summary.n_links, _PLENTY), 2 * summary.n_links, 4 * n_entities, _FEWEST)
    is_cheaper = summary.n_observed > max(_SMALL_BOX, _DRAW_COST * size)
    return size if is_cheaper and 4 * summary.n_observed > summary.n_spanned else None


@dataclass(frozen=True, eq=False)
class ZeroSample:
    """A rule for drawing cells, which gives the same ones however the box is cut up.

    Each entity of the longest axis has a number of draws, and a hash of the two picks the other entities. Half of an
    axis's chances are spread evenly and half by links, since the zeros of popular entities carry most of the loss.
    """

    seed: int
    anchor: int
    n_draws: Array
    chances: tuple[Array, ...]

    @classmethod
    def of(cls, summary: Summary, link_counts: Sequence[Array], size: int, seed: int) -> "ZeroSample":
        """Plan a sample of about `size` cells."""
        shares = [
            (counts + max(summary.n_links, 1) / flags.sum()) * flags
            for counts, flags in zip(link_counts, summary.touched, strict=True)
        ]
        chances = tuple(of_axis / of_axis.sum() for of_axis in shares)
        anchor = int(np.argmax([flags.sum() for flags in summary.touched]))
        return cls(seed, anchor, np.ceil(size * chances[anchor]).astype(np.int64), chances)

    def with_links(self, box: LocalBox, entities: Sequence[Array]) -> tuple[ListBox, Array]:
        """List the links and the sampled zeros of a part of the box, whose entities are given, with their weights."""
        places = [np.full(len(chances), -1, keys.INDEX) for chances in self.chances]
        for place_of, rows in zip(places, entities, strict=True):
            place_of[rows] = np.arange(len(rows), dtype=np.int64)
        anchors, (links, values) = entities[self.anchor], box.links()
        # Draw in blocks of anchors, so that memory does not grow with the sample.
        cuts = np.flatnonzero(np.diff(self.n_draws[anchors].cumsum() // _BLOCK, prepend=-1, append=-1))
        parts_drawn = [(links, np.ones(len(values)))]
        for start, stop in itertools.pairwise(cuts):
            drawn, weights = self._draw(anchors[start:stop])
            cells = np.array([place_of[row] for place_of, row in zip(places, drawn, strict=True)])
            inside = (cells >= 0).all(axis=0)
            cells, weights = keys.summed(box.shape, cells[:, inside], weights[inside])
            is_zero = box.lookup(cells) == 0
            parts_drawn.append((cells[:, is_zero], weights[is_zero]))
        cells, weights = (np.concatenate(parts, axis=-1) for parts in zip(*parts_drawn, strict=True))
        values = np.concatenate([values, np.zeros(len(weights) - len(values), box.dtype)])
        cells, values, weights = keys.in_order(box.shape, cells, values, weights)
        return ListBox(box.shape, cells, values), weights

    def _draw(self, anchors: Array) -> tuple[list[Array], Array]:
        """Return the cells of some entities of the longest axis, and the inverse of the rate of each."""
        counts = self.n_draws[anchors]
        # A draw's hash depends on its anchor and its number there, and not on the block or the piece.
        numbers = np.arange(counts.sum(), dtype=np.int64) - (counts.cumsum() - counts).repeat(counts)
        hashes = keys.mixed(anchors.astype(np.uint64) ^ np.uint64(self.seed)).repeat(counts) + numbers.astype(np.uint64)
        cells, rates = [], counts.repeat(counts).astype(np.float64)
        for axis, chances in enumerate(self.chances):
            if axis == self.anchor:
                cells.append(anchors.repeat(counts))
                continue
            hashes, bounds = keys.mixed(hashes), chances.cumsum()
            # The top 52 bits are a uniform number, which picks an entity by its chance.
            cells.append(np.searchsorted(bounds, (hashes >> np.uint64(12)) * (bounds[-1] / 2**52), "right"))
            rates *= chances[cells[-1]]
        return cells, 1 / rates
