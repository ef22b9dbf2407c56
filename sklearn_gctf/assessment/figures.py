"""The figures of `evaluate`, each with its standard error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.assessment.cases import Cases
from sklearn_gctf.assessment.contestants import Contestant, along
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.evaluation import list_metrics
from sklearn_gctf.evaluation.folds import ScoredCells, blocks_by_hash
from sklearn_gctf.evaluation.judges import LinkJudge, Sheet, draw_weightings
from sklearn_gctf.results.ranking.candidates import EXCLUDED
from sklearn_gctf.signals.listed import Finder, listed

Measures = dict[str, tuple[float, float]]

_TILE_CELLS = 2**20
_N_HALVES = 32


def _mean(samples: Array) -> tuple[float, float]:
    """Return a mean and its standard error. One sample says nothing of that, so it may be as large as the mean."""
    if not len(samples):
        return np.nan, np.nan
    mean = float(samples.mean())
    return mean, float(samples.std(ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else mean


def of_values(contestant: Contestant, cases: Cases) -> Measures:
    """Measure the errors."""
    errors = np.abs(contestant.predict(cases.cells) - cases.values)
    mean_square, its_error = _mean(errors**2)
    root = float(np.sqrt(mean_square))
    return {"RMSE": (root, its_error / (2 * root) if root else 0.0), "MAE": _mean(errors)}


def of_probabilities(contestant: Contestant, cases: Cases) -> Measures:
    """Measure how far links are ahead of zeros. The errors come from resampling blocks of the rows."""
    held = ScoredCells(cases.cells, cases.values, np.ones(len(cases.values)), blocks_by_hash(cases.cells))
    weightings = draw_weightings(np.random.default_rng(0))
    figures = LinkJudge([held]).figures(Sheet({}, *held[1:]), contestant.predict(cases.cells), weightings)
    return {name: (float(figures[name][0]), float(figures[name][1:].std())) for name in ("AUC", "average precision")}


@dataclass(frozen=True, eq=False)
class Lists:
    """The distinct links to find, and the known ones that no list may hold."""

    shape: Shape  # with the unseen entities
    n_fitted: Shape
    links: Array
    known: Array

    @cached_property
    def _finders(self) -> list[Finder]:
        return [Finder(listed(self.shape, [(cells, np.ones(cells.shape[1]))])) for cells in (self.links, self.known)]

    def _tiles(self, contestant: Contestant, axis: int) -> Iterator[tuple[Array, Array]]:
        """Yield the scores of some lists along an axis, and flags for their links."""
        queries = self.links.copy()
        queries[axis] = 0
        queries, width = keys.union(self.shape, queries), self.shape[axis]
        height = max(_TILE_CELLS // width, 1)
        for top in range(0, queries.shape[1], height):
            some = queries[:, top : top + height]
            is_link, is_known = (finder.values_at(along(some, axis, width)) > 0 for finder in self._finders)
            yield np.where(is_known, EXCLUDED, contestant.tile(some, axis, width)), is_link

    def of_top(self, contestant: Contestant, k: int) -> Measures:
        """Measure the first `k` of each row's list, over the rows that have a link to find."""
        length = min(k, self.shape[1])
        tops, hits, counts = [np.empty((0, length), np.intp)], [np.empty((0, length), bool)], [np.empty(0, np.intp)]
        for tile, is_link in self._tiles(contestant, 1):
            best = _best(tile, length)
            is_listed = np.take_along_axis(tile, best, 1) > EXCLUDED
            tops.append(np.where(is_listed, best, self.shape[1]))
            hits.append(np.take_along_axis(is_link, best, 1) & is_listed)
            counts.append(is_link.sum(axis=1))
        is_hit, n_links = np.vstack(hits), np.concatenate(counts)
        n_hits = is_hit.sum(axis=1)
        gains = is_hit @ list_metrics.GAINS["ndcg"](np.arange(1, length + 1, dtype=np.int64), k)
        return {
            f"NDCG@{k}": _mean(gains / list_metrics.divisors("ndcg", k, n_links)),
            f"hit rate@{k}": _mean(n_hits > 0),
            f"recall@{k}": _mean(n_hits / n_links),
            "coverage": _coverage(np.vstack(tops), self.n_fitted[1]),
        }

    def of_ranks(self, contestant: Contestant, axes: Sequence[int]) -> Measures:
        """Measure each link's reciprocal rank along some axes. No other link competes, and ties share their places."""
        reciprocals = []
        for axis in axes:
            for tile, is_link in self._tiles(contestant, axis):
                for scores, flags in zip(tile, is_link, strict=True):
                    rivals, ours = np.sort(scores[~flags]), scores[flags]
                    n_above = len(rivals) - (np.searchsorted(rivals, ours) + np.searchsorted(rivals, ours, "right")) / 2
                    reciprocals.append((ours > EXCLUDED) / (1 + n_above))
        return {"MRR": _mean(np.concatenate([np.empty(0), *reciprocals]))}


def _best(tile: Array, k: int) -> Array:
    """Return the columns of each row's highest scores, best first. Ties go to the earlier one, as in `top_links`."""
    last = np.partition(tile, -k, axis=1)[:, [-k]]
    is_above, is_tied = tile > last, tile == last
    n_left = k - is_above.sum(axis=1, keepdims=True)
    columns = np.nonzero(is_above | (is_tied & (is_tied.cumsum(axis=1) <= n_left)))[1].reshape(-1, k)
    return np.take_along_axis(columns, np.argsort(-np.take_along_axis(tile, columns, 1), axis=1, kind="stable"), 1)


def _coverage(tops: Array, n_entities: int) -> tuple[float, float]:
    """Return the share of the fitted entities that are in any list, and its spread over random halves of the lists."""
    if not len(tops):
        return np.nan, np.nan

    def share(lists: Array) -> float:
        return np.count_nonzero(np.bincount(lists[lists < n_entities])) / n_entities

    random = np.random.default_rng(0)
    return share(tops), float(np.std([share(tops[random.random(len(tops)) < 0.5]) for _ in range(_N_HALVES)]))
