"""The best k cells, overall or for each entity.

The box is read as a matrix whose rows run over the `per` axes first. Tiles of it are scored by BLAS and
offered to a heap for each group; most scores only meet a vectorised comparison with the heap's worst.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.engines.predict import Points
from sklearn_gctf.errors import InputError
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.results.ranking.candidates import EXCLUDED, Candidates, as_list, check_k
from sklearn_gctf.results.ranking.rules import Rule, all_loops, second_mentions, unheard_of_loops

_TILE_CELLS, _FEW_CELLS = 2**19, 2**22
_TILE_COLUMNS = 2048
_LEAST_COLUMNS = 512
_MOST_CHUNKS = 256
_LISTED_CELLS = 2**18


class Listing(NamedTuple):
    """What lists are asked for, and what they leave out."""

    k: int
    per: Any
    exclude_known: bool
    known: Any = ()
    exclude_self: bool = False
    lowest: bool = False


def top_links(candidates: Candidates, listing: Listing, n_threads: int) -> pd.DataFrame:
    """Return the best cells of each group, best first. Ties go to the earlier entity."""
    check_k(listing.k)
    if not isinstance(listing.lowest, bool | np.bool_):
        raise InputError(f"`lowest` must be True or False, not {listing.lowest!r:.80}.", option="lowest")
    layout = candidates.layout
    groups = [layout.axis(name) for name in as_list(listing.per)]
    rest = [axis for axis in candidates.axes if axis not in groups]
    if not rest or len(groups) + len(rest) != len(candidates.axes):
        raise InputError(
            "`per` must name distinct axes that `over` does not, and leave at least one to rank.", option="per"
        )
    order = groups + rest
    shape = tuple(candidates.shape[axis] for axis in order)
    sizes = shape if candidates.listed is None else candidates.listed.shape[1:]
    candidates.check_effort(sizes, "Narrow it with where={axis: labels}, or sum an axis out with `over`.", "where")
    rules = second_mentions(candidates, rest)
    if listing.exclude_self:
        rules += all_loops(candidates)
    elif listing.lowest:
        rules += unheard_of_loops(candidates)

    k, sign = int(listing.k), -1 if listing.lowest else 1
    places = [candidates.axes.index(axis) for axis in order]
    if 0 in (*sizes, *candidates.shape):
        cells, merits = np.empty((len(order), 0), keys.INDEX), np.empty(0, candidates.scores.dtype)
    elif candidates.listed is None:
        links = candidates.known_links(listing.known, listing.exclude_known)
        excluded = keys.cell_keys(shape, [links[place] for place in places])
        excluded.sort()
        flat, merits = _Search(candidates, order, len(groups), k, excluded, rules, sign).run(n_threads)
        cells = keys.unravel(flat, shape)
    else:
        allowed = _allowed_of_listed(candidates, candidates.known_links(listing.known, listing.exclude_known), rules)
        cells, merits = allowed[places], sign * _scores_at(candidates, allowed)
        best = _first_of_groups(keys.keys_on(range(len(groups)), shape, cells), keys.cell_keys(shape, cells), merits, k)
        cells, merits = cells[:, best], merits[best]
    positions = {axis: candidates.positions(axis, cells[order.index(axis)]) for axis in candidates.axes}
    return layout.to_frame(positions, score=candidates.predictions(sign * merits))


def _first_of_groups(groups: Array, tie_breakers: Array, merits: Array, k: int) -> Array:
    """Return the positions of the k entries of each group that have the highest merits, in that order."""
    order = np.lexsort((tie_breakers, -merits, groups))
    groups = groups[order]
    return order[np.arange(len(order), dtype=np.int64) - np.searchsorted(groups, groups) < k]


def _allowed_of_listed(candidates: Candidates, known_links: Array, rules: list[Rule]) -> Array:
    """Return the cells of `among` that may compete."""
    cells, shape = candidates.listed, candidates.ranked_shape
    assert cells is not None
    is_out = keys.are_among(shape, cells, known_links)
    for rule in rules:
        is_out |= rule(dict(zip(candidates.axes, cells, strict=True)))
    return cells.compress(~is_out, 1)


def _scores_at(candidates: Candidates, cells: Array) -> Array:
    """Score some cells of the axes that remain, a block at a time."""
    scores = np.empty(cells.shape[1], candidates.scores.dtype)
    for start in range(0, len(scores), _LISTED_CELLS):
        block = np.ascontiguousarray(cells[:, start : start + _LISTED_CELLS])
        if len(candidates.axes) == len(candidates.shape):
            scores[start : start + _LISTED_CELLS] = candidates.scores.at(block)
        else:
            scores[start : start + _LISTED_CELLS] = candidates.scores.tile(
                dict(zip(candidates.axes, block, strict=True))
            )
    return scores


class _Search:
    """One pass over the box. A cell is known by its position in C order, with the axes in `order`.

    It finds the highest scores times `sign`.
    """

    def __init__(
        self,
        candidates: Candidates,
        order: list[int],
        n_group_axes: int,
        k: int,
        excluded: Array,
        rules: list[Rule],
        sign: int,
    ) -> None:
        self._candidates, self._excluded, self._rules, self._sign = candidates, excluded, rules, sign
        sizes = [candidates.shape[axis] for axis in order]
        # The columns take as many of the last axes as make a tile wide enough for BLAS.
        cut = len(order) - 1
        while cut > n_group_axes and math.prod(sizes[cut:]) < _LEAST_COLUMNS:
            cut -= 1
        self._row_axes, self._column_axes = order[:cut], order[cut:]
        self._n_rows, self._n_columns = math.prod(sizes[:cut]), math.prod(sizes[cut:])
        self._rows_a_group = math.prod(sizes[n_group_axes:cut])
        self._k = min(k, self._rows_a_group * self._n_columns)
        n_bytes = self._n_rows // self._rows_a_group * self._k * (48 + 8 * len(order))
        limits.check_memory(
            n_bytes,
            "These top links",
            "Ask for fewer.",
            in_python="Lower `k`, or narrow them with where={axis: labels}.",
            option="where",
        )
        self._width = min(self._n_columns, _TILE_COLUMNS)
        self._height = min(_TILE_CELLS // self._width, 4096)
        # A few lists are scored along a whole axis, so that its factor is read in place.
        are_few = self._n_rows * self._n_columns <= _FEW_CELLS
        self._is_whole = len(self._column_axes) == 1 and (are_few or candidates.scores.takes_whole_rows)
        if self._is_whole:
            self._width, self._height = self._n_columns, max(2 * _TILE_CELLS // self._n_columns, 1)
        self._dtype = candidates.scores.dtype
        self._offer = compiled(f"real = {self._dtype.name}\n{_OFFER}")

    def run(self, n_threads: int) -> tuple[Array, Array]:
        n_blocks = (self._n_rows + self._height - 1) // self._height
        # Chunks that share a group each hold its k best, so a large k gets fewer chunks.
        n_chunks = min(n_blocks, _MOST_CHUNKS, max(2**22 // self._k, 2))
        cuts = [min(n * n_blocks // n_chunks * self._height, self._n_rows) for n in range(n_chunks + 1)]
        parts = map_in_order(lambda span: self._chunk(*span), list(itertools.pairwise(cuts)), n_threads)
        flat, scores = map(np.concatenate, zip(*parts, strict=True))
        if self._rows_a_group == 1:
            return flat, scores
        # A group may span several chunks. Sort what they found, and keep the first k of each group.
        best = _first_of_groups(flat // (self._rows_a_group * self._n_columns), flat, scores, self._k)
        return flat[best], scores[best]

    def _chunk(self, start: int, stop: int) -> tuple[Array, Array]:
        first_group = start // self._rows_a_group
        shape = (stop - 1) // self._rows_a_group - first_group + 1, self._k
        best, cells = np.full(shape, EXCLUDED, self._dtype), np.full(shape, -1, np.int64)
        for top in range(start, stop, self._height):
            rows = np.arange(top, min(top + self._height, stop), dtype=np.int64)
            points, heaps = self._points(self._row_axes, rows), rows // self._rows_a_group - first_group
            low, high = np.searchsorted(self._excluded, np.array([top, rows[-1] + 1]) * self._n_columns)
            for left in range(0, self._n_columns, self._width):
                tile = self._tile(points, range(left, min(left + self._width, self._n_columns)))
                self._offer(best, cells, tile, heaps, self._excluded[low:high], top, left, self._n_columns)
        order = np.lexsort((cells, -best))
        cells, best = np.take_along_axis(cells, order, 1), np.take_along_axis(best, order, 1)
        return cells[cells >= 0], best[cells >= 0]

    def _points(self, axes: list[int], flat: Array) -> Points:
        return dict(zip(axes, keys.unravel(flat, tuple(self._candidates.shape[axis] for axis in axes)), strict=True))

    def _tile(self, rows: Points, span: range) -> Array:
        scores, needs_columns = self._candidates.scores, self._rules or not self._is_whole
        columns = (
            self._points(self._column_axes, np.arange(span.start, span.stop, dtype=np.int64)) if needs_columns else {}
        )
        tile = scores.tile(rows, keep=tuple(self._column_axes)) if self._is_whole else scores.tile(rows, columns)
        # The tile is written to, so it must not be a view of a factor, as a whole row may be.
        tile = np.array(tile, order="C") if self._is_whole and tile.base is not None else np.ascontiguousarray(tile)
        if self._sign < 0:
            tile = -tile
        at = {**columns, **{axis: entities[:, None] for axis, entities in rows.items()}}
        for rule in self._rules:
            np.copyto(tile, EXCLUDED, where=rule(at))
        return tile


# Each heap keeps its worst at the root: the lowest score, and among equals the latest cell.
_OFFER = f"""\
SIGNATURE = (writes(real, 2), writes(int64, 2), writes(real, 2), reads(int64), reads(int64), int64, int64, int64)

def kernel(best, cells, tile, heaps, excluded, top, left, n_columns):
    k, width, skipped = best.shape[1], tile.shape[1], 0
    for i in range(tile.shape[0]):
        row, scores, ids = tile[i], best[heaps[i]], cells[heaps[i]]
        first = (top + i) * n_columns + left
        # Find the row's first excluded cell by bisection, then strike out those in this tile.
        high = len(excluded)
        while skipped < high:
            middle = (skipped + high) // 2
            if excluded[middle] < first:
                skipped = middle + 1
            else:
                high = middle
        while skipped < len(excluded) and excluded[skipped] < first + width:
            row[excluded[skipped] - first] = {EXCLUDED}
            skipped += 1
        for start in range(0, width, 64):
            span, worst, any_better = row[start : start + 64], scores[0], False
            for j in range(len(span)):
                any_better |= span[j] >= worst
            for j in range(len(span) if any_better else 0):
                score, cell = span[j], first + start + j
                if score > scores[0] or (score == scores[0] and cell < ids[0]):
                    # The new cell replaces the root, and sinks below whichever child is worse than it.
                    node, child = 0, 1
                    while child < k:
                        other = min(child + 1, k - 1)
                        is_tied = scores[other] == scores[child]
                        if scores[other] < scores[child] or (is_tied and ids[other] > ids[child]):
                            child = other
                        if scores[child] > score or (scores[child] == score and ids[child] < cell):
                            break
                        scores[node], ids[node] = scores[child], ids[child]
                        node, child = child, 2 * child + 1
                    scores[node], ids[node] = score, cell
"""
