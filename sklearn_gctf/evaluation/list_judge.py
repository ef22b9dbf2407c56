"""Measure a blend by where it ranks held-out links among all the entities of an axis."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.evaluation import list_metrics
from sklearn_gctf.evaluation.folds import N_BLOCKS, Fold, ScoredCells, blocks_by_hash
from sklearn_gctf.evaluation.judges import Figures, Judge, Sheet, Trial, TrialScores, mean_by_block
from sklearn_gctf.evaluation.list_rivals import weigh_above, weigh_rivals
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.problem.problem import Problem

_K = 10
HIT_RATE = f"hit rate@{_K}"
"""The share of the lists that have a held-out link near their top; with three axes, the share of those links."""

_MOST_QUERIES, _FEWEST_QUERIES, _MOST_SCORES = 4000, 600, 2**27  # over all the folds and axes
_SHARE_OF_GRAPHS = 0.5  # of those queries, since a graph has several times as many signals to score
_MOST_ZEROS = 20_000  # among the held-out cells, over all the folds
_TILE_CELLS = 2**19


class _Lists(NamedTuple):
    """Some queries of one fold. A query is a cell whose place on the ranked axis is open."""

    fold: int
    axis: int
    points: dict[int, Array]  # the queries' entities on the other axes
    wanted: scipy.sparse.csr_array  # each query's held-out links, as 1 more than their blocks
    linked: scipy.sparse.csr_array  # flags all its links
    absent: Array  # flags the entities that the fold has no cell of
    blocks: Array
    n_missed: Array  # each query's links to entities that are yet to come, which no list can hold
    seed: int  # of the sample of rivals


class ListJudge(Judge):
    """Known entities, where the links to find are among the zeros."""

    def __init__(
        self,
        problem: Problem,
        folds: Sequence[Fold],
        random: np.random.Generator,
        n_threads: int = 1,
        effort: float = 1,
    ) -> None:
        layout = problem.schema.layout()
        axes = ranked_axes(layout)
        by_fold = [fold.groups[None].with_few_zeros(effort * _MOST_ZEROS / len(folds)) for fold in folds]
        if layout.is_graph:
            # One half's links are steps to the other's, so the halves err together, as if there were only one.
            self.error_scale = math.sqrt(2)
        else:
            # A query has one block in all folds, so that its links never judge a mix that its other links chose.
            by_fold = [held._replace(blocks=_blocks_of_queries(held.cells, axes[0])) for held in by_fold]
        super().__init__(by_fold, n_threads)
        self._is_matrix = len(layout.shape) == 2
        self._lists: list[_Lists] = []
        for number, (fold, held) in enumerate(zip(folds, by_fold, strict=True)):
            for axis in axes:
                n_queries = np.clip(_MOST_SCORES // layout.shape[axis], _FEWEST_QUERIES, _MOST_QUERIES)
                n_queries = int(effort * n_queries * (_SHARE_OF_GRAPHS if layout.is_graph else 1)) // (
                    len(folds) * len(axes)
                )
                wanted, blocks = _links_to_find(layout, fold, held, axis)
                links = _no_rivals(problem, fold, wanted)
                self._lists += _draw_lists(number, fold.visible.local, axis, wanted, blocks, links, n_queries, random)
        self._firsts = np.cumsum([0, *(len(lists.blocks) for lists in self._lists)])  # of their queries

    @property
    def link_counts(self) -> Array:
        """The links in each block."""
        counts = np.zeros(N_BLOCKS)
        for lists in self._lists:
            counts += np.bincount(lists.wanted.data - 1, minlength=N_BLOCKS)
        return counts

    def lists(self, trials: TrialScores) -> Sheet | None:
        """Score each query's held-out links, and its rivals."""
        if not self._lists:
            return None
        sheets = map_in_order(lambda lists: _score_with_rivals(lists, trials[lists.fold]), self._lists, self.n_threads)
        return Sheet(
            {number: np.concatenate([sheet.scores[number] for sheet in sheets]) for number in trials[0]},
            np.concatenate([sheet.values for sheet in sheets]),
            np.concatenate([sheet.weights for sheet in sheets]),
            np.concatenate([sheet.blocks for sheet in sheets]),
            np.concatenate([first + sheet.queries for first, sheet in zip(self._firsts, sheets, strict=False)]),
            np.concatenate([sheet.entities for sheet in sheets]),
            np.concatenate([sheet.appeals for sheet in sheets]),
        )

    def scores_on(self, sheet: Sheet, trials: TrialScores) -> Mapping[int, Array]:
        """Score the links and the rivals that earlier trials have singled out."""
        queries, entities = np.asarray(sheet.queries), np.asarray(sheet.entities)
        ends = np.searchsorted(queries, self._firsts)

        def score(place: int) -> dict[int, Array]:
            lists, span = self._lists[place], slice(ends[place], ends[place + 1])
            at = queries[span] - self._firsts[place], entities[span]
            places = np.ravel_multi_index(at, lists.wanted.shape)
            return {number: _read(tile, places, *at) for number, tile in _tiles(lists, trials[lists.fold]).items()}

        by_lists = map_in_order(score, range(len(self._lists)), self.n_threads)
        return {number: np.concatenate([scores[number] for scores in by_lists]) for number in trials[0]}

    def figures(self, sheet: Sheet, scores: Array, weightings: Array) -> Figures:
        """Return the NDCG of a matrix's lists, or else the filtered MRR; the AUC within a list; and the hit rate."""
        metric = f"NDCG@{_K}" if self._is_matrix else "MRR"
        if sheet.queries is None:
            return dict.fromkeys([metric, "AUC", HIT_RATE], np.full(weightings.shape[1], np.nan))
        is_link = sheet.values != 0
        queries, blocks = sheet.queries[is_link], sheet.blocks[is_link]
        rival_weights = np.where(is_link, 0, sheet.weights)
        n_rivals = np.maximum(np.bincount(sheet.queries, rival_weights)[queries], 1)
        n_above = weigh_above(scores, rival_weights, sheet.queries, np.flatnonzero(is_link)).round(6)

        n_missed = np.concatenate([lists.n_missed for lists in self._lists])
        n_links = np.bincount(queries, minlength=len(n_missed)) + n_missed
        link_counts = np.bincount(blocks, minlength=N_BLOCKS)
        # In a matrix each query counts once, and otherwise each link. Those that no list can hold gain nothing.
        parts = 1 / n_links.clip(1) if self._is_matrix else np.ones(len(n_links))
        of_missed = np.bincount(np.concatenate([lists.blocks for lists in self._lists]), parts * n_missed, N_BLOCKS)
        counts = np.bincount(blocks, parts[queries], N_BLOCKS) + of_missed
        gains, hits = (np.bincount(blocks, of_links, N_BLOCKS) for of_links in self._gains(n_above, queries, n_links))
        areas = np.bincount(blocks, 1 - n_above / n_rivals, N_BLOCKS)
        return {
            metric: mean_by_block(gains, counts, weightings),
            "AUC": mean_by_block(areas, link_counts, weightings),
            HIT_RATE: mean_by_block(hits, counts, weightings),
        }

    def merit(self, figures: Figures) -> Array:
        """Go by the top of the lists."""
        return next(iter(figures.values()))

    def _gains(self, n_above: Array, queries: Array, n_links: Array) -> tuple[Array, Array]:
        """Return each link's reciprocal rank and its hit or, in a matrix, its part of its query's NDCG and hit."""
        is_hit = list_metrics.GAINS["recall"](1 + n_above, _K)
        if not self._is_matrix:
            return list_metrics.GAINS["mrr"](1 + n_above, _K), 1.0 * is_hit
        # In a list, the query's other held-out links take places too.
        order = np.lexsort((n_above, queries))
        first_of_query = np.searchsorted(queries[order], np.arange(len(n_links), dtype=np.int64))
        ranks = np.empty(len(n_above))
        ranks[order] = 1 + n_above[order] + np.arange(len(n_above), dtype=np.int64) - first_of_query[queries[order]]
        gains = list_metrics.GAINS["ndcg"](ranks, _K) / list_metrics.divisors("ndcg", _K, n_links)[queries]
        return gains, is_hit / np.bincount(queries, is_hit)[queries].clip(1)


def ranked_axes(layout: Layout) -> Sequence[int]:
    """Return both ends of a directed graph, one of an undirected one, or else the axis that lists run along."""
    pairs = symmetry.same_mode_pairs(layout.modes)
    if not pairs:
        return [layout.longest_later_axis]
    return pairs[0][:1] if pairs[0] in layout.undirected else pairs[0]


def _links_to_find(layout: Layout, fold: Fold, held: ScoredCells, axis: int) -> tuple[Array, Array]:
    """List the held-out links of the lists along an axis, from both ends if undirected, and their blocks."""
    links, blocks = held.cells[:, held.values != 0], held.blocks[held.values != 0]
    images = layout.undirected.images(links)
    links, blocks = np.hstack(images), np.tile(blocks, len(images))
    if fold.out_of_reach is None:
        return links, blocks
    missed = np.hstack(layout.undirected.images(fold.out_of_reach))
    missed = missed[:, ~fold.visible.box.summary.touched[axis][missed[axis]]]
    return np.hstack([links, missed]), np.append(blocks, _blocks_of_queries(missed, axis))


def _no_rivals(problem: Problem, fold: Fold, wanted: Array) -> Array:
    """List the links that do not compete with the wanted ones. Of the future, nothing more is known."""
    if fold.window is None:
        return problem.target.local.links()[0]
    return wanted if problem.schema.repeats else np.hstack([fold.visible.local.links()[0], wanted])


def _blocks_of_queries(cells: Array, axis: int) -> Array:
    return blocks_by_hash(np.delete(cells, axis, axis=0))


def _draw_lists(
    fold: int,
    visible: LocalBox,
    axis: int,
    held_links: Array,
    held_blocks: Array,
    links: Array,
    n_queries: int,
    random: np.random.Generator,
) -> Iterator[_Lists]:
    """Draw queries that have held-out links, and cut them into tiles.

    A link of a graph is in the lists of both its ends, but in one block, or it would pass for two
    independent ones. So each half has queries of its own.
    """
    shape, n_held = visible.shape, held_links.shape[1]
    cells = np.hstack([held_links, links])
    others = [other for other in range(len(shape)) if other != axis]
    _, example, fibre_of_cell = np.unique(keys.keys_on(others, shape, cells), return_index=True, return_inverse=True)

    query_of_held = 2 * fibre_of_cell[:n_held] + held_blocks % 2
    # A loop is its own mirror image, and counts once.
    _, distinct = np.unique(query_of_held.astype(np.int64) * shape[axis] + held_links[axis], return_index=True)
    absent = ~visible.summary.touched[axis]
    is_missed = absent[held_links[axis, distinct]]
    n_missed = np.bincount(query_of_held[distinct[is_missed]], minlength=2 * len(example))
    distinct = distinct[~is_missed]
    at = query_of_held[distinct], held_links[axis, distinct]
    wanted = scipy.sparse.csr_array((held_blocks[distinct].astype(np.int8) + 1, at), (2 * len(example), shape[axis]))
    at = fibre_of_cell[n_held:], links[axis]
    linked = scipy.sparse.csr_array((np.ones(links.shape[1], bool), at), (len(example), shape[axis]))
    chosen = random.permutation(np.unique(query_of_held))[:n_queries]
    height = max(_TILE_CELLS // shape[axis], 1)
    for top in range(0, len(chosen), height):
        queries = chosen[top : top + height]
        examples = cells[:, example[queries // 2]]
        blocks = _blocks_of_queries(examples, axis) // 2 * 2 + queries % 2
        points = {other: examples[other] for other in others}
        seed = int(random.integers(2**31))
        yield _Lists(fold, axis, points, wanted[queries], linked[queries // 2], absent, blocks, n_missed[queries], seed)


def _tiles(lists: _Lists, trials: Mapping[int, Trial]) -> dict[int, Array]:
    """Score every entity for some queries."""
    tiles = {number: trial.scores.tile(lists.points, keep=(lists.axis,)) for number, trial in trials.items()}
    return {number: np.broadcast_to(tile, lists.wanted.shape) for number, tile in tiles.items()}


def _score_with_rivals(lists: _Lists, trials: Mapping[int, Trial]) -> Sheet:
    """Score the links and the rivals of some queries, one query after another."""
    tiles = _tiles(lists, trials)
    is_open = ~(lists.linked.toarray() | lists.absent)
    contenders = [tiles[number] for number, trial in trials.items() if trial.singles_out]
    weights, appeals = weigh_rivals(contenders, is_open, np.random.default_rng(lists.seed))
    wanted = lists.wanted.toarray()
    weights[wanted > 0] = 1
    places = np.flatnonzero(weights > 0)
    queries, entities = np.divmod(places, is_open.shape[1])
    scores = {number: _read(tile, places, queries, entities) for number, tile in tiles.items()}
    of_wanted = wanted.take(places)
    blocks = np.where(of_wanted > 0, of_wanted - 1, lists.blocks[queries])
    values, weights = 1.0 * (of_wanted > 0), weights.take(places).astype(np.float64)
    return Sheet(scores, values, weights, blocks, queries, entities.astype(keys.INDEX), appeals.take(places))


def _read(tile: Array, places: Array, queries: Array, entities: Array) -> Array:
    """Read some cells of a tile: by their places in C order if it has that, which is several times faster."""
    return (tile.take(places) if tile.flags.c_contiguous else tile[queries, entities]).astype(np.float32, copy=False)
