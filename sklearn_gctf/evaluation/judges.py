"""Measure a blend on held-out cells, under many weightings of their blocks at once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.evaluation.folds import N_BLOCKS, ScoredCells
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.results.scores import Scores

Figures = dict[str, Array]
"""By metric, a figure for each weighting. NaN where a weighting leaves no link."""

LOWER_IS_BETTER = "RMSE", "MAE"

_N_RESAMPLES = 96
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def draw_weightings(random: np.random.Generator) -> Array:
    """Return weights on the blocks: equal ones in the first column, then those of the Bayesian bootstrap."""
    return np.column_stack([np.ones(N_BLOCKS), random.exponential(size=(N_BLOCKS, _N_RESAMPLES))])


class Trial(NamedTuple):
    """One signal, fitted to one fold."""

    scores: Scores
    singles_out: bool = True  # its highest scores are rivals to reckon with


TrialScores = Sequence[Mapping[int, Trial]]
"""For each fold, the trial of each signal, by its number."""


class Sheet(NamedTuple):
    """Some cells, with each signal's scores. Each stands for `weights` of its kind."""

    scores: Mapping[int, Array]
    values: Array
    weights: Array
    blocks: Array
    queries: Array | None = None  # in rising order, if the cells compete in lists
    entities: Array | None = None  # and the entity of each on the axis that those run along
    appeals: Array | None = None  # how much each has to teach a blend, if it is a zero

    def among(self, blocks: Array, most_zeros: float = math.inf) -> "Sheet":
        """Keep the cells of the flagged blocks, but only so many zeros. Each is drawn by its appeal."""
        kept = np.flatnonzero(blocks[self.blocks])
        weights, is_zero = self.weights[kept], self.values[kept] == 0
        if np.count_nonzero(is_zero) > most_zeros:
            appeals = np.ones(len(kept)) if self.appeals is None else self.appeals[kept].astype(np.float64)
            chances = np.where(is_zero, np.minimum(appeals * (most_zeros / (appeals @ is_zero)), 1), 1)
            # A cell's luck is always the same, so that the mixes that are compared learn from the same ones.
            turns = kept * _GOLDEN_RATIO
            is_drawn = turns - np.floor(turns) < chances
            kept, weights = kept[is_drawn], weights[is_drawn] / chances[is_drawn]
        scores = {number: of_signal[kept] for number, of_signal in self.scores.items()}
        queries = None if self.queries is None else self.queries[kept]
        return Sheet(scores, self.values[kept], weights, self.blocks[kept], queries)


def mean_by_block(sums: Array, counts: Array, weightings: Array) -> Array:
    """Divide weighted sums over blocks by weighted counts."""
    weighted_sums, weighted_counts = sums @ weightings, counts @ weightings
    undefined = np.full(weighted_sums.shape, np.nan)
    return np.divide(weighted_sums, weighted_counts, out=undefined, where=weighted_counts > 0)


class Judge(ABC):
    """The held-out cells of one group, over all folds."""

    error_scale = 1.0  # times the spread of a figure over resamples of the blocks

    def __init__(self, by_fold: Sequence[ScoredCells], n_threads: int = 1) -> None:
        self.by_fold, self.n_threads = by_fold, n_threads
        self.held = ScoredCells(*(np.concatenate(arrays, axis=-1) for arrays in zip(*by_fold, strict=True)))

    @property
    def link_counts(self) -> Array:
        """The links in each block."""
        return np.bincount(self.held.blocks[self.held.values != 0], minlength=N_BLOCKS)

    def cells(self, trials: TrialScores) -> Sheet:
        """Score the held-out cells."""

        def score(number: int) -> Array:
            pairs = zip(trials, self.by_fold, strict=True)
            return np.concatenate([of_fold[number].scores.at(held.cells) for of_fold, held in pairs], dtype=np.float64)

        numbers = list(trials[0])
        return Sheet(dict(zip(numbers, map_in_order(score, numbers, self.n_threads), strict=True)), *self.held[1:])

    def lists(self, trials: TrialScores) -> Sheet | None:
        """Score the lists that it measures, if it measures those in place of the cells."""
        return None

    def scores_on(self, sheet: Sheet, trials: TrialScores) -> Mapping[int, Array]:
        """Score the cells of the sheet that it measures by further trials."""
        return self.cells(trials).scores

    @abstractmethod
    def figures(self, sheet: Sheet, scores: Array, weightings: Array) -> Figures:
        """Measure some scores of a sheet's cells, under each column of weights on the blocks."""

    @abstractmethod
    def merit(self, figures: Figures) -> Array:
        """Sum figures up in one, of which more is better."""


class ValueJudge(Judge):
    """Ratings and measurements. Every cell counts as a link."""

    def __init__(self, by_fold: Sequence[ScoredCells], low: float, high: float, n_threads: int = 1) -> None:
        super().__init__(by_fold, n_threads)
        self._low, self._high = low, high

    @property
    def link_counts(self) -> Array:
        """The cells in each block."""
        return np.bincount(self.held.blocks, minlength=N_BLOCKS)

    def figures(self, sheet: Sheet, scores: Array, weightings: Array) -> Figures:
        """Return the root mean squared error."""
        errors = np.clip(scores, self._low, self._high) - sheet.values
        squares = np.bincount(sheet.blocks, sheet.weights * errors**2, N_BLOCKS)
        counts = np.bincount(sheet.blocks, sheet.weights, N_BLOCKS)
        return {"RMSE": np.sqrt(mean_by_block(squares, counts, weightings))}

    def merit(self, figures: Figures) -> Array:
        """Negate the error."""
        return -figures["RMSE"]


class LinkJudge(Judge):
    """Links against zeros, all in one list."""

    def figures(self, sheet: Sheet, scores: Array, weightings: Array) -> Figures:
        """Return the average precision and the AUC."""
        precision, area = self._measure(scores, weightings)
        return {"average precision": precision, "AUC": area}

    def merit(self, figures: Figures) -> Array:
        """Go by the precision. The AUC mostly tells of the many cells that nobody would look at."""
        return figures["average precision"]

    def _measure(self, scores: Array, weightings: Array) -> tuple[Array, Array]:
        """Return the average precision and the AUC of some scores, under each weighting."""
        _, values, weights, blocks = self.held
        is_link = values != 0
        # Both figures change only at the score of a link. These levels go down the ranking, and one more ends it.
        levels = np.unique(-scores[is_link])

        def weigh_by_level(flags: Array, side: Literal["left", "right"]) -> Array:
            """Weigh the cells that first reach each level or, on the "right", first pass it."""
            slots = np.searchsorted(levels, -scores[flags], side) * N_BLOCKS + blocks[flags]
            by_level_and_block = np.bincount(slots, weights[flags], (len(levels) + 1) * N_BLOCKS)
            return by_level_and_block.reshape(-1, N_BLOCKS) @ weightings

        links_at = weigh_by_level(is_link, "left")
        links_reaching = links_at.cumsum(axis=0)
        zeros_reaching = weigh_by_level(~is_link, "left").cumsum(axis=0)
        zeros_passing = weigh_by_level(~is_link, "right").cumsum(axis=0)
        has_both = (links_reaching[-1] > 0) & (zeros_reaching[-1] > 0)
        n_links = np.where(has_both, links_reaching[-1], np.nan)
        n_zeros = np.where(has_both, zeros_reaching[-1], np.nan)

        all_reaching = np.maximum(links_reaching + zeros_reaching, 1e-300)
        precision = (links_at * links_reaching / all_reaching).sum(axis=0) / n_links
        zeros_above = (zeros_reaching + zeros_passing) / 2  # a tie counts half
        return precision, 1 - (links_at * zeros_above).sum(axis=0) / n_links / n_zeros
