"""Measure mixes of signals by where they rank held-out links among all the entities of an axis."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.evaluation import list_metrics
from sklearn_gctf.evaluation.folds import N_BLOCKS, Fold
from sklearn_gctf.evaluation.judges import Figures, Judge, TrialScores, mean_by_block
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import Scores

_K = 10
_N_LEADING, _N_DRAWN = 40, 128  # rivals: the best of each signal, and a sample that stands for the others
_MOST_QUERIES, _FEWEST_QUERIES, _MOST_SCORES = 2000, 200, 2**26
_TILE_CELLS = 2**20


class _Lists(NamedTuple):
    """Some queries of one fold. A query is a cell whose place on the ranked axis is open."""

    fold: int
    axis: int
    points: dict[int, Array]  # the queries' entities on the other axes
    wanted: scipy.sparse.csr_array  # flags each query's held-out links
    linked: scipy.sparse.csr_array  # and all its links
    absent: Array  # flags the entities that the fold has no cell of
    blocks: Array
    drawn: Array  # each query's sample of rivals


class ListJudge(Judge):
    """Known entities, where the links to find are among the zeros."""

    def __init__(self, problem: Problem, folds: Sequence[Fold], random: np.random.Generator) -> None:
        super().__init__([fold.groups[None] for fold in folds])
        layout = problem.schema.layout()
        self._is_matrix = len(layout.shape) == 2
        links, _ = problem.target.local.links()
        self._lists: list[_Lists] = []
        for number, (fold, held) in enumerate(zip(folds, self.by_fold, strict=True)):
            held_links = keys.union(layout.shape, *layout.undirected.images(held.cells[:, held.values != 0]))
            for axis in _ranked_axes(layout):
                self._lists += _draw_lists(number, fold.visible.local, axis, held_links, links, random)

    @property
    def link_counts(self) -> Array:
        """The links in each block of queries."""
        counts = np.zeros(N_BLOCKS)
        for lists in self._lists:
            counts += np.bincount(lists.blocks, np.diff(lists.wanted.indptr), N_BLOCKS)
        return counts

    def figures(self, trials: TrialScores, mixes: Array, weightings: Array) -> Figures:
        """Return the NDCG of a matrix's top lists, or else the filtered MRR; and the AUC within a list."""
        gain_sums, auc_sums = np.zeros((2, len(mixes), N_BLOCKS))
        query_counts = np.zeros(N_BLOCKS)
        for lists in self._lists:
            query_counts += np.bincount(lists.blocks, minlength=N_BLOCKS)
            queries, n_links = lists.wanted.tocoo().row, np.diff(lists.wanted.indptr)
            of_links, of_rivals, rival_weights = _score_with_rivals(lists, trials[lists.fold])
            # From here on, there is a row for each held-out link.
            blocks, rival_weights = lists.blocks[queries], rival_weights[queries]
            n_rivals = np.maximum(rival_weights.sum(axis=1), 1)
            for n, mix in enumerate(mixes.astype(of_links.dtype)):
                link_scores = (mix @ of_links)[:, None]
                rival_scores = np.tensordot(mix, of_rivals, 1)[queries]
                # A rival that beats the link counts twice here, and one that ties with it once.
                defeats = (rival_scores > link_scores) + (rival_scores >= link_scores).astype(np.float32)
                n_above = np.einsum("ij,ij->i", rival_weights, defeats) / 2
                gain_sums[n] += np.bincount(blocks, self._gains(n_above, queries, n_links), N_BLOCKS)
                auc_sums[n] += np.bincount(blocks, 1 - n_above / n_rivals, N_BLOCKS)
        auc = mean_by_block(auc_sums, self.link_counts, weightings)
        if self._is_matrix:
            return {f"NDCG@{_K}": mean_by_block(gain_sums, query_counts, weightings), "AUC": auc}
        return {"MRR": mean_by_block(gain_sums, self.link_counts, weightings), "AUC": auc}

    def _gains(self, n_above: Array, queries: Array, n_links: Array) -> Array:
        """Return each link's reciprocal rank or, in a matrix, its part of its query's NDCG."""
        if not self._is_matrix:
            return list_metrics.GAINS["mrr"](1 + n_above, _K)
        # In a list, the query's other held-out links take places too.
        order = np.lexsort((n_above, queries))
        first_of_query = n_links.cumsum() - n_links
        ranks = np.empty(len(n_above))
        ranks[order] = 1 + n_above[order] + np.arange(len(n_above)) - first_of_query[queries[order]]
        return list_metrics.GAINS["ndcg"](ranks, _K) / list_metrics.divisors("ndcg", _K, n_links)[queries]


def _ranked_axes(layout: Layout) -> Sequence[int]:
    """Return both ends of a directed graph, one of an undirected one, or else the axis that lists run along."""
    pairs = symmetry.same_mode_pairs(layout.modes)
    if not pairs:
        return [layout.longest_later_axis]
    return pairs[0][:1] if pairs[0] in layout.undirected else pairs[0]


def _draw_lists(
    fold: int, visible: LocalBox, axis: int, held_links: Array, links: Array, random: np.random.Generator
) -> Iterator[_Lists]:
    """Draw queries that have held-out links, and cut them into tiles."""
    shape, n_held = visible.shape, held_links.shape[1]
    cells = np.hstack([held_links, links])
    others = [other for other in range(len(shape)) if other != axis]
    query_keys, example, query_of_cell = np.unique(
        keys.keys_on(others, shape, cells), return_index=True, return_inverse=True
    )

    def flag_by_query(span: slice) -> scipy.sparse.csr_array:
        rows, columns = query_of_cell[span], cells[axis, span]
        return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(query_keys), shape[axis]))

    wanted, linked = flag_by_query(slice(n_held)), flag_by_query(slice(n_held, None))
    most_queries = np.clip(_MOST_SCORES // shape[axis], _FEWEST_QUERIES, _MOST_QUERIES)
    chosen = random.permutation(np.unique(query_of_cell[:n_held]))[:most_queries]
    # A query has one block in all folds, so that its links never judge a mix that its other links chose.
    blocks = (keys.mixed(query_keys) % np.uint64(N_BLOCKS)).astype(np.intp)
    absent = ~visible.summary.touched[axis]
    height = max(_TILE_CELLS // shape[axis], 1)
    for top in range(0, len(chosen), height):
        queries = chosen[top : top + height]
        drawn = random.integers(shape[axis], size=(len(queries), _N_DRAWN))
        points = {other: cells[other, example[queries]] for other in others}
        yield _Lists(fold, axis, points, wanted[queries], linked[queries], absent, blocks[queries], drawn)


def _score_with_rivals(lists: _Lists, signals: Sequence[Scores]) -> tuple[Array, Array, Array]:
    """Return each signal's scores for the links and for each query's rivals, and how many each rival stands for."""
    wanted = lists.wanted.tocoo()
    n_queries, n_entities = wanted.shape
    tiles = np.array(
        [np.broadcast_to(signal.tile(lists.points, keep=(lists.axis,)), wanted.shape) for signal in signals]
    )
    of_links = tiles[:, wanted.row, wanted.col]
    is_open = ~(lists.linked.toarray().astype(bool) | lists.absent)
    if n_entities <= _N_LEADING * len(signals) + _N_DRAWN:
        return of_links, tiles, is_open.astype(np.float32)

    # Each signal's leading rivals count once. They are then closed, so that neither the next nor the sample has them.
    rows = np.arange(n_queries)[:, None]
    columns, weights = [], []
    for tile in tiles:
        leading = np.argpartition(np.where(is_open, -tile, np.inf), _N_LEADING)[:, :_N_LEADING]
        columns.append(leading)
        weights.append(is_open[rows, leading])
        is_open[rows, leading] = False
    columns.append(lists.drawn)
    weights.append(is_open[rows, lists.drawn] * n_entities / _N_DRAWN)
    return of_links, tiles[:, rows, np.hstack(columns)], np.hstack(weights).astype(np.float32)
