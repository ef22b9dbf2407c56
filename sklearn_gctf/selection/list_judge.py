"""Measure mixes of members by where they rank held-out links among all the entities of an axis."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.selection.holdout import N_BLOCKS, Fold
from sklearn_gctf.selection.inputs import Inputs
from sklearn_gctf.selection.judges import Figures, Judge, Trials, mean_by_block

_K = 10
_N_LEADING, _N_DRAWN = 40, 128  # rivals: the best of each member, and a sample that stands for the others
_MOST_QUERIES, _FEWEST_QUERIES, _MOST_SCORES = 2000, 200, 2**26
_TILE_CELLS = 2**20


class _Lists(NamedTuple):
    """Some queries of one fold, with flags for their held-out links and for all their links."""

    fold: int
    axis: int
    points: dict[int, Array]
    wanted: scipy.sparse.csr_array
    linked: scipy.sparse.csr_array
    absent: Array  # flags the entities that the fold has no cell of
    blocks: Array
    drawn: Array


class ListJudge(Judge):
    """Known entities, where the links to find are among the zeros."""

    def __init__(self, inputs: Inputs, folds: Sequence[Fold], random: np.random.Generator) -> None:
        super().__init__([fold.groups[None] for fold in folds])
        modes, shape = inputs.layout.model.modes[inputs.layout.target], inputs.target.shape
        pairs = symmetry.same_mode_pairs(modes)
        axes = pairs[0] if pairs else [max(range(len(shape)), key=lambda axis: (axis > 0, shape[axis]))]
        self._is_matrix, links = len(shape) == 2, inputs.target.local.links()[0]
        self._lists: list[_Lists] = []
        for number, (fold, part) in enumerate(zip(folds, self.parts, strict=True)):
            held = keys.union(shape, *symmetry.images(part.cells[:, part.values != 0], inputs.layout.undirected))
            for axis in axes[:1] if pairs and pairs[0] in inputs.layout.undirected else axes:
                self._lists += _lists(number, fold, axis, held, links, random)

    @property
    def link_counts(self) -> Array:
        """The links in each block of queries."""
        counts = (np.bincount(own.blocks, np.diff(own.wanted.indptr), N_BLOCKS) for own in self._lists)
        return sum(counts, np.zeros(N_BLOCKS))

    def figures(self, trials: Trials, mixes: Array, weightings: Array) -> Figures:
        """Return the NDCG of a matrix's top lists, or else the filtered MRR; and the AUC within a list."""
        sums, counts = np.zeros((2, len(mixes), N_BLOCKS)), np.zeros((2, N_BLOCKS))
        for lists in self._lists:
            queries, n_links = lists.wanted.tocoo().row, np.diff(lists.wanted.indptr)
            of_links, of_rivals, weights = _with_rivals(lists, trials[lists.fold])
            blocks, weights = lists.blocks[queries], weights[queries]
            for n, mix in enumerate(mixes.astype(of_links.dtype)):
                own, rivals = (mix @ of_links)[:, None], np.tensordot(mix, of_rivals, 1)[queries]
                above = np.einsum("ij,ij->i", weights, (rivals > own) + (rivals >= own).astype(np.float32)) / 2
                gains = _ndcg(above, queries, n_links) if self._is_matrix else 1 / (1 + above)
                for total, gain in zip(sums, (gains, 1 - above / np.maximum(weights.sum(axis=1), 1)), strict=True):
                    total[n] += np.bincount(blocks, gain, N_BLOCKS)
            counts += [
                np.bincount(own, minlength=N_BLOCKS) for own in (lists.blocks if self._is_matrix else blocks, blocks)
            ]
        names = f"NDCG@{_K}" if self._is_matrix else "MRR", "AUC"
        return {name: mean_by_block(sums[n], counts[n], weightings) for n, name in enumerate(names)}


def _lists(
    number: int, fold: Fold, axis: int, held: Array, links: Array, random: np.random.Generator
) -> Iterator[_Lists]:
    """Draw queries that have held-out links, and cut them into tiles."""
    shape, n_held, both = fold.box.shape, held.shape[1], np.hstack([held, links])
    others = [n for n in range(len(shape)) if n != axis]
    distinct, example, query = np.unique(
        keys.cell_keys([1, *(shape[n] for n in others)], [np.zeros_like(both[0]), *both[others]]),
        return_index=True,
        return_inverse=True,
    )
    wanted, linked = (
        scipy.sparse.csr_array(
            (np.ones(len(query[span])), (query[span], both[axis, span])), (len(distinct), shape[axis])
        )
        for span in (slice(n_held), slice(n_held, None))
    )
    most = np.clip(_MOST_SCORES // shape[axis], _FEWEST_QUERIES, _MOST_QUERIES)
    chosen, height = random.permutation(np.unique(query[:n_held]))[:most], max(_TILE_CELLS // shape[axis], 1)
    # A query has one block in all folds, so that its links never judge a mix that its other links chose.
    blocks = (keys.mixed(distinct) % np.uint64(N_BLOCKS)).astype(np.intp)
    absent = ~fold.box.summary.touched[axis]
    for rows in (chosen[top : top + height] for top in range(0, len(chosen), height)):
        drawn = random.integers(shape[axis], size=(len(rows), _N_DRAWN))
        points = {n: both[n, example[rows]] for n in others}
        yield _Lists(number, axis, points, wanted[rows], linked[rows], absent, blocks[rows], drawn)


def _with_rivals(lists: _Lists, members: Sequence[Scores]) -> tuple[Array, Array, Array]:
    """Return each member's scores for the links and for each query's rivals, and how many each rival stands for."""
    (n_queries, size), wanted = lists.wanted.shape, lists.wanted.tocoo()
    tiles = np.array([np.broadcast_to(own.tile(lists.points, keep=(lists.axis,)), wanted.shape) for own in members])
    is_open = ~(lists.linked.toarray().astype(bool) | lists.absent)
    if size <= _N_LEADING * len(members) + _N_DRAWN:
        return tiles[:, wanted.row, wanted.col], tiles, is_open.astype(np.float32)
    rows, columns, weights = np.arange(n_queries)[:, None], [], []
    for tile in tiles:
        columns.append(np.argpartition(np.where(is_open, -tile, np.inf), _N_LEADING)[:, :_N_LEADING])
        weights.append(is_open[rows, columns[-1]])
        is_open[rows, columns[-1]] = False
    weights.append(is_open[rows, lists.drawn] * size / _N_DRAWN)
    rivals = tiles[:, rows, np.hstack([*columns, lists.drawn])]
    return tiles[:, wanted.row, wanted.col], rivals, np.hstack(weights).astype(np.float32)


def _ndcg(above: Array, queries: Array, n_links: Array) -> Array:
    """Return each link's part of its query's NDCG. The query's other held-out links take places too."""
    order = np.lexsort((above, queries))
    places = np.empty(len(above))
    places[order] = above[order] + np.arange(len(above)) - (n_links.cumsum() - n_links)[queries[order]]
    ideal = np.cumsum(1 / np.log2(np.arange(2, _K + 2)))[np.minimum(n_links, _K) - 1]
    return (places < _K) / np.log2(places + 2) / ideal[queries]
