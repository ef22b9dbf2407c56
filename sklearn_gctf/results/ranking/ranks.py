"""Where given links stand among all the entities of an axis."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.errors import InputError
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.jit.cache import kernel
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.results.ranking.candidates import EXCLUDED, Candidates

_TILE_CELLS = 2**19


class Standings(NamedTuple):
    """For each link: its query (the entities on its other axes), and the rivals that beat it or tie with it."""

    query: Array
    above: Array
    tied: Array


def _test_links(layout: Layout, test: Any, axes: list[int], from_both_ends: bool) -> Array:
    if not isinstance(test, Samples):
        return layout.locate(test, "error", axes)
    test = test[test.y > 0]
    links = layout.locate(test)
    # An entity that was held out whole is ranked for, not ranked.
    among_known = Undirected(tuple(pair for pair in test.undirected if set(pair).isdisjoint(test.cold_axes)))
    if from_both_ends and among_known and set(among_known) <= set(layout.undirected):
        links = keys.union(layout.shape, *among_known.images(links))
    return links[axes]


def standings(
    candidates: Candidates,
    test: Any,
    along: str | int,
    known: Any,
    exclude_known: bool,
    n_threads: int,
    as_lists: bool = False,
) -> Standings:
    """Count the rivals of each link.

    With `as_lists`, a test link is a rival even if it is known, and an undirected one is in the lists of both ends.
    """
    layout, axes, axis, shape = candidates.layout, candidates.axes, candidates.layout.axis(along), candidates.shape
    if axis not in axes:
        raise InputError(
            f"`along` and `over` both name {along!r}.", "Rank along an axis that is not summed out.", option="along"
        )
    given = _test_links(layout, test, axes, as_lists)
    links = candidates.narrow(given.copy())
    if (outside := (links < 0).any(axis=0)).any():
        example = layout.to_frame(dict(zip(axes, given[:, outside][:, :1], strict=True))).to_dict("records")[0]
        raise InputError(
            f"{outside.sum():,} test links lie outside `where`, such as {example}.", "Drop them, or widen it."
        )
    # The test links come first, and then the known ones that are to be filtered out. All but the ranked entity of a
    # cell is its query.
    asked = {other: np.unique(row) for other, row in zip(axes, given, strict=True) if other != axis}
    cells = dict(zip(axes, np.hstack([links, candidates.known_links(known, exclude_known, asked)]), strict=True))
    entity, n = cells.pop(axis), links.shape[1]
    key = keys.cell_keys([1, *(shape[other] for other in cells)], [np.zeros_like(entity), *cells.values()])
    distinct, example, query = np.unique(key[:n], return_index=True, return_inverse=True)
    candidates.check_effort([len(distinct), shape[axis]], "Rank fewer links.")
    # Both kinds are sorted by query, so that a tile of queries has a span of each.
    by_query, filtered = np.argsort(query), n + np.flatnonzero(np.isin(key[n:], distinct))
    filtered = filtered[np.argsort(key[filtered])]
    query_of_link, query_of_filtered = query[by_query], np.searchsorted(distinct, key[filtered])
    counts, height = np.zeros((n, 2), np.int64), max(_TILE_CELLS // max(shape[axis], 1), 1)

    def count(top: int) -> None:
        points = {other: rows[example[top : top + height]] for other, rows in cells.items()}
        tile = np.array(candidates.scores.tile(points, keep=(axis,)), float, order="C")
        of_links = slice(*np.searchsorted(query_of_link, [top, top + height]))
        of_filtered = slice(*np.searchsorted(query_of_filtered, [top, top + height]))
        at = query_of_link[of_links] - top, entity[by_query[of_links]]
        scores = tile[at]
        tile[query_of_filtered[of_filtered] - top, entity[filtered[of_filtered]]] = EXCLUDED
        if as_lists:
            tile[at] = scores
        _count_rivals(counts[of_links], tile, at[0].astype(np.int64), scores)
        counts[of_links, 1] -= tile[at] != EXCLUDED  # a link does not tie with itself

    with serial_blas():
        map_in_order(count, range(0, len(distinct), height), n_threads)
    return Standings(query, *counts[np.argsort(by_query)].T)


@kernel("writes(int64, 2), reads(float64, 2), reads(int64), reads(float64)")
def _count_rivals(counts: Array, tile: Array, rows: Array, scores: Array) -> None:
    for n in range(len(scores)):
        row, score, above, tied = tile[rows[n]], scores[n], 0, 0
        for j in range(len(row)):
            above += row[j] > score
            tied += row[j] == score
        counts[n, 0], counts[n, 1] = above, tied
