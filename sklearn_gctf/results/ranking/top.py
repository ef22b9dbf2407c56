"""The best k cells, overall or for each entity.

The box is read as a matrix whose rows run over the `per` axes first. Tiles of it are scored by BLAS and
offered to a heap for each group; most scores only meet a vectorised comparison with the heap's worst.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.engines.predict import Points
from sklearn_gctf.errors import InputError
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.results.ranking.candidates import EXCLUDED, Candidates, as_list, check_k

_TILE_CELLS, _FEW_CELLS = 2**19, 2**22
_TILE_COLUMNS = 2048
_LEAST_COLUMNS = 512
_MOST_CHUNKS = 256

Rule = Callable[[Points], Array]
"""Flags the cells of a tile that may not compete, given their entities on each axis."""


def top_links(
    candidates: Candidates, k: int, per: Any, exclude_known: bool, known: Any, exclude_self: bool, n_threads: int
) -> pd.DataFrame:
    """Return the best cells of each group, best first. Ties go to the earlier entity."""
    check_k(k)
    layout = candidates.layout
    groups = [layout.axis(name) for name in as_list(per)]
    rest = [axis for axis in candidates.axes if axis not in groups]
    if not rest or len(groups) + len(rest) != len(candidates.axes):
        raise InputError(
            "`per` must name distinct axes that `over` does not, and leave at least one to rank.", option="per"
        )
    order = groups + rest
    shape = tuple(candidates.shape[axis] for axis in order)
    candidates.check_effort(shape, "Narrow it with where={axis: labels}, or sum an axis out with `over`.", "where")
    rules = _self_links(candidates) if exclude_self else []
    rules += [_second_mention(candidates, a, b) for a, b in layout.undirected if a in rest and b in rest]
    if 0 in candidates.shape:
        flat, scores = np.empty(0, np.int64), np.empty(0, candidates.scores.dtype)
    else:
        links = candidates.known_links(known, exclude_known)
        excluded = keys.cell_keys(shape, [links[candidates.axes.index(axis)] for axis in order])
        excluded.sort()
        flat, scores = _Search(candidates, order, len(groups), int(k), excluded, rules).run(n_threads)
    by_axis = dict(zip(order, keys.unravel(flat, shape), strict=True))
    positions = {axis: candidates.positions(axis, by_axis[axis]) for axis in candidates.axes}
    return layout.to_frame(positions, score=candidates.predictions(scores))


def _self_links(candidates: Candidates) -> list[Rule]:
    """Rule out the cells that have one entity on two axes."""

    def rule(a: int, b: int) -> Rule:
        on_second = candidates.places(a, b)
        return lambda at: on_second[at[a]] == at[b]

    modes = candidates.layout.modes
    rules = [rule(*pair) for pair in symmetry.same_mode_pairs(modes) if set(pair) <= set(candidates.axes)]
    if not rules:
        raise InputError(
            f"`exclude_self` needs two axes of one mode, but the modes are {modes}.", option="exclude_self"
        )
    return rules


def _second_mention(candidates: Candidates, a: int, b: int) -> Rule:
    """Rule out a cell whose mirror image is a candidate too, and comes first."""
    on_second, on_first = candidates.places(a, b), candidates.places(b, a)
    return lambda at: (on_second[at[a]] >= 0) & (on_first[at[b]] >= 0) & (on_first[at[b]] < at[a])


class _Search:
    """One pass over the box. A cell is known by its position in C order, with the axes in `order`."""

    def __init__(
        self,
        candidates: Candidates,
        order: list[int],
        n_group_axes: int,
        k: int,
        excluded: Array,
        rules: list[Rule],
    ) -> None:
        self._candidates, self._excluded, self._rules = candidates, excluded, rules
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
        group = flat // (self._rows_a_group * self._n_columns)
        order = np.lexsort((flat, -scores, group))
        group = group[order]
        order = order[np.arange(len(order)) - np.searchsorted(group, group) < self._k]
        return flat[order], scores[order]

    def _chunk(self, start: int, stop: int) -> tuple[Array, Array]:
        first_group = start // self._rows_a_group
        shape = (stop - 1) // self._rows_a_group - first_group + 1, self._k
        best, cells = np.full(shape, EXCLUDED, self._dtype), np.full(shape, -1, np.int64)
        for top in range(start, stop, self._height):
            rows = np.arange(top, min(top + self._height, stop))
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
        columns = self._points(self._column_axes, np.arange(span.start, span.stop)) if needs_columns else {}
        tile = scores.tile(rows, keep=tuple(self._column_axes)) if self._is_whole else scores.tile(rows, columns)
        tile = np.array(tile, order="C") if self._is_whole else np.ascontiguousarray(tile)  # never a factor itself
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
