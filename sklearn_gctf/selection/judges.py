"""Measure mixes of members on held-out cells, under many weightings of their blocks at once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.selection.holdout import N_BLOCKS, HeldOut

Figures = dict[str, Array]
"""By metric, a row for each mix and a column for each weighting. NaN where a weighting leaves no link."""

Trials = Sequence[Sequence[Scores]]
"""For each fold, the scores of each member."""


def mean_by_block(sums: Array, counts: Array, weightings: Array) -> Array:
    """Divide weighted sums over blocks by weighted counts."""
    top, bottom = sums @ weightings, counts @ weightings
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)


class Judge(ABC):
    """The held-out cells of one group, over all folds."""

    def __init__(self, parts: Sequence[HeldOut]) -> None:
        self.parts = parts
        self.held = HeldOut(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @property
    def link_counts(self) -> Array:
        """The links in each block."""
        return np.bincount(self.held.blocks[self.held.values != 0], minlength=N_BLOCKS)

    def scores(self, trials: Trials) -> Array:
        """Return a row for each member, with its score for each cell."""
        pairs = zip(trials, self.parts, strict=True)
        return np.hstack([[own.at(part.cells) for own in members] for members, part in pairs]).astype(np.float64)

    @abstractmethod
    def figures(self, trials: Trials, mixes: Array, weightings: Array) -> Figures:
        """Measure each row of weights on the members, under each column of weights on the blocks."""

    def merit(self, figures: Figures) -> Array:
        """Sum figures up in one, of which more is better."""
        return np.sum(list(figures.values()), axis=0)


class ValueJudge(Judge):
    """Ratings and measurements. Every cell counts as a link."""

    def __init__(self, parts: Sequence[HeldOut], low: float, high: float) -> None:
        super().__init__(parts)
        self._range = low, high

    @property
    def link_counts(self) -> Array:
        """The cells in each block."""
        return np.bincount(self.held.blocks, minlength=N_BLOCKS)

    def figures(self, trials: Trials, mixes: Array, weightings: Array) -> Figures:
        """Return the root mean squared error."""
        (_, values, weights, blocks), scores = self.held, self.scores(trials)
        errors = (np.clip(mix @ scores, *self._range) - values for mix in mixes)
        sums = np.array([np.bincount(blocks, weights * own**2, N_BLOCKS) for own in errors])
        return {"RMSE": np.sqrt(mean_by_block(sums, np.bincount(blocks, weights, N_BLOCKS), weightings))}

    def merit(self, figures: Figures) -> Array:
        """Negate the error."""
        return -figures["RMSE"]


class LinkJudge(Judge):
    """Links against zeros, all in one list."""

    def figures(self, trials: Trials, mixes: Array, weightings: Array) -> Figures:
        """Return the average precision and the AUC."""
        scores = self.scores(trials)
        precisions, areas = zip(*(self._of(mix @ scores, weightings) for mix in mixes), strict=True)
        return {"average precision": np.array(precisions), "AUC": np.array(areas)}

    def merit(self, figures: Figures) -> Array:
        """Go by the precision. The AUC mostly tells of the many cells that nobody would look at."""
        return figures["average precision"]

    def _of(self, scores: Array, weightings: Array) -> tuple[Array, Array]:
        _, values, weights, blocks = self.held
        is_link = values != 0
        levels = np.unique(-scores[is_link])

        def by_level(flags: Array, side: str) -> Array:
            """Weigh the cells that first reach each link's score or, on the "right", first pass it."""
            slots = np.searchsorted(levels, -scores[flags], side) * N_BLOCKS + blocks[flags]  # type: ignore[call-overload]
            return np.bincount(slots, weights[flags], (len(levels) + 1) * N_BLOCKS).reshape(-1, N_BLOCKS) @ weightings

        links, reaching = by_level(is_link, "left"), by_level(~is_link, "left").cumsum(axis=0)
        above, found = (reaching + by_level(~is_link, "right").cumsum(axis=0)) / 2, links.cumsum(axis=0)
        n_links, n_zeros = (
            np.where((found[-1] > 0) & (reaching[-1] > 0), own[-1], np.nan) for own in (found, reaching)
        )
        precision = (links * found / np.maximum(found + reaching, 1e-300)).sum(axis=0) / n_links
        return precision, 1 - (links * above).sum(axis=0) / n_links / n_zeros
