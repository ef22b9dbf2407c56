"""Choose one group's mix of the signals: which cells teach it, under which loss, and which signals it keeps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import expit

from sklearn_gctf._typing import Array
from sklearn_gctf.evaluation.folds import N_BLOCKS
from sklearn_gctf.evaluation.judges import Judge, Sheet, TrialScores
from sklearn_gctf.problem.task import COUNTS, Task
from sklearn_gctf.selection.additive import Lesson, Mix, Term, first_guess, fit_mix
from sklearn_gctf.selection.losses import ListLoss, LogisticLoss, SquaredLoss
from sklearn_gctf.signals.base import FACTORS, Entry, Recipe

FEWEST_LINKS = 20
"""Fewer held-out links than this measure nothing, and choose nothing."""

HALVES = np.arange(N_BLOCKS, dtype=np.int64) % 2 == np.arange(2, dtype=np.int64)[:, None]
"""Flags for the blocks of each half. What one half chooses, the other measures."""

BASELINE, RIVAL = 0, -1
"""The number of the simple rule among the recipes, and that of the neighbours, which no mix may use."""

_LEAST_SHARE, _LEAST_FACTOR_SHARE = 0.015, 0.04  # a signal with less is not worth its fit
_LEAST_SLOPE, _LEAST_MEMBER_SLOPE = 0.05, 0.02  # of the calibration, and of the factor model that always stays
_SLOPE_SPREAD, _SHIFT_SPREAD = 0.5, 2.0  # of the priors that keep a map from a few links near the identity
_ZEROS_A_LINK = 4  # that the zeros of a ranking weigh in all, so that the many unlikely cells are ordered too
_WEIGHTS_FOR_GRAPHS, _WEIGHTS_FOR_LISTS = (1.0, 0.2), (0.04, 1.0)  # of the loss across cells, and of that within lists
_SPREADS_IN_TIME = 0.03, 0.1  # of the intercept and the slopes: a period's few users tell little of the next's
_LEAST_NOISE = 1e-9
_MOST_ZEROS = 10_000  # that a mix learns from
_MOST_RIVALS, _MOST_RIVALS_IN_GRAPHS = 200_000, 50_000  # likewise, in all the lists


class Marks(NamedTuple):
    """Some signals' scores at a group's held-out cells, and on the sheet that its judge measures."""

    cells: Sheet
    sheet: Sheet

    @classmethod
    def of(cls, judge: Judge, trials: TrialScores) -> "Marks":
        """Score the cells."""
        cells = judge.cells(trials)
        return cls(cells, judge.lists(trials) or cells)

    def updated(self, judge: Judge, trials: TrialScores) -> "Marks":
        """Score the very same cells by other trials of some signals."""
        cells = self.cells._replace(scores={**self.cells.scores, **judge.cells(trials).scores})
        if self.sheet is self.cells:
            return Marks(cells, cells)
        return Marks(cells, self.sheet._replace(scores={**self.sheet.scores, **judge.scores_on(self.sheet, trials)}))


@dataclass(frozen=True, eq=False)
class Mixer:
    """Fits the mixes of one group."""

    judge: Judge
    task: Task
    is_graph: bool
    is_future: bool = False  # its cells are those of some periods
    effort: float = 1  # times the usual number of cells to learn from

    def choose(self, marks: Marks, recipes: Mapping[int, Recipe], blocks: Array, start: Mix | None = None) -> Mix:
        """Fit a mix of some recipes on the flagged blocks, less those that add little. A factor model always stays.

        A `start` saves most of the steps that a mix of links takes. One of values takes few.
        """
        entries = {number: recipe.entry for number, recipe in recipes.items()}
        guess = first_guess(entries, BASELINE)
        has_zeros = not self.task.has_links or (marks.cells.values[blocks[marks.cells.blocks]] == 0).any()
        if self.judge.link_counts @ blocks < FEWEST_LINKS * blocks.mean() or not has_zeros:
            return guess
        centre, unit = 0.0, 1.0
        if not self.task.has_links:
            # Values are learnt in their own spread and about their mean, so that one prior suits any unit.
            cells = marks.cells.among(blocks)
            centre, unit = float(cells.values.mean()), float(cells.values.std()) or 1.0
            lessons = [self._lesson_of_values(cells, entries, centre, unit)]
        elif marks.sheet.queries is None:
            lessons = [self._lesson_of_chances(marks.cells, blocks, guess)]
        else:
            lessons = self._lessons_of_ranks(marks, blocks)
        mix = fit_mix(lessons, entries, guess, {}, start if start and self.task.has_links else guess)

        kept, member = _worth_keeping(mix, recipes, lessons[0])
        entries = {number: entry for number, entry in entries.items() if number in kept}
        least_slopes = {member: self._least_slope(member, mix, lessons[0])}
        mix = fit_mix(lessons, entries, first_guess(entries, BASELINE), least_slopes, mix)
        total_slope = sum(term.slope for number, term in mix.terms.items() if entries[number] == Entry.ESTIMATE)
        return mix._replace(intercept=unit * mix.intercept + centre * (1 - total_slope))

    def _least_slope(self, member: int, mix: Mix, lesson: Lesson) -> float:
        """Return the slope that the best factor model keeps: less, where its errors are many times the mix's."""
        if self.task.has_links:
            return _LEAST_MEMBER_SLOPE
        ratio = lesson.loss.value(mix.at(lesson.scores)) / max(lesson.loss.value(lesson.scores[member]), _LEAST_NOISE)
        return _LEAST_MEMBER_SLOPE * float(np.clip(4 * ratio, 1e-2, 1))

    def _lesson_of_values(self, cells: Sheet, entries: Mapping[int, Entry], centre: float, unit: float) -> Lesson:
        """Weigh squared errors by those of the best signal alone. Values enter along lines, so no curve has a unit."""
        values = (cells.values - centre) / unit
        origins = {number: centre if entry == Entry.ESTIMATE else 0.0 for number, entry in entries.items()}
        scores = {number: (cells.scores[number] - origin) / unit for number, origin in origins.items()}
        errors = min((of_signal - values for of_signal in scores.values()), key=lambda errors: np.mean(errors**2))
        noise = float(np.mean(errors**2))
        if self.is_future:
            # One user's errors in one period go together, so they teach less than their number says.
            by_block = np.bincount(cells.blocks, errors - errors.mean())
            noise = max(noise, float(by_block @ by_block) / len(errors))
        low, high = (self.task.low - centre) / unit, (self.task.high - centre) / unit
        loss = SquaredLoss(values, cells.weights / max(noise, _LEAST_NOISE), low, high)
        return Lesson(scores, np.ones(len(values), bool), loss, *(_SPREADS_IN_TIME if self.is_future else ()))

    def _lesson_of_chances(self, cells: Sheet, blocks: Array, guess: Mix) -> Lesson:
        """Learn from the links, and from the zeros that look most like them."""
        chances = expit(guess.at(cells.scores)) + 1e-9
        cells = cells._replace(appeals=chances + chances.mean()).among(blocks, self.effort * _MOST_ZEROS)
        shares = cells.values / (cells.values + self.task.unit) if self.task.kind == COUNTS else cells.values
        return Lesson(cells.scores, cells.values != 0, LogisticLoss(shares, cells.weights))

    def _lessons_of_ranks(self, marks: Marks, blocks: Array) -> list[Lesson]:
        """Learn across all the cells, and within lists. The links of a graph are compared more across lists."""
        cells = marks.cells.among(blocks, self.effort * _MOST_ZEROS)
        most_rivals = _MOST_RIVALS_IN_GRAPHS if self.is_graph else _MOST_RIVALS
        lists = marks.sheet.among(blocks, self.effort * most_rivals * blocks.mean())
        assert lists.queries is not None
        of_cells, of_lists = _WEIGHTS_FOR_GRAPHS if self.is_graph else _WEIGHTS_FOR_LISTS
        is_link, is_wanted = cells.values != 0, lists.values != 0
        zero_weight = min(_ZEROS_A_LINK * is_link.sum() / np.count_nonzero(~is_link), cells.weights.max())
        across = LogisticLoss(1.0 * is_link, of_cells * np.where(is_link, 1, zero_weight))
        within = ListLoss(lists.queries, is_wanted, lists.weights, of_lists)
        return [Lesson(cells.scores, is_link, across), Lesson(lists.scores, is_wanted, within)]


def _worth_keeping(mix: Mix, recipes: Mapping[int, Recipe], lesson: Lesson) -> tuple[set[int], int]:
    """Return the signals that earn their fit, and the best factor model, which is always among them."""
    shares = shares_of(mix, recipes, lesson.scores, lesson.is_link)
    members = [number for number, recipe in recipes.items() if recipe.unwrapped.kind == FACTORS]
    members = members or [BASELINE]  # a comparison of side data may have left them all out
    member = max(members, key=lambda number: (shares.get(number, 0), -lesson.loss.value(lesson.scores[number])))
    kept = {member}
    for number, share in shares.items():
        costs_nothing = recipes[number].entry in (Entry.FIXED, Entry.LEVEL)
        if costs_nothing or share >= (_LEAST_FACTOR_SHARE if number in members else _LEAST_SHARE):
            kept.add(number)
    return kept, member


def shares_of(mix: Mix, recipes: Mapping[int, Recipe], scores: Mapping[int, Array], is_link: Array) -> dict[int, float]:
    """Say how much each signal moves the blend, over links and zeros that weigh alike. The shares sum to 1."""
    weights = 1 / np.bincount(is_link, minlength=2).clip(1)[is_link.astype(np.intp)]
    spreads = {}
    for number, term in mix.terms.items():
        moves = term.at(scores[number])
        mean = weights @ moves / (weights.sum() or 1)
        is_weighed = recipes[number].entry != Entry.FIXED
        spreads[number] = float(weights @ np.abs(moves - mean)) * is_weighed
    total = sum(spreads.values())
    return {number: spread / total if total else 1 / len(spreads) for number, spread in spreads.items()}


def alone(number: int) -> Mix:
    """Return the mix of one signal."""
    return Mix(0.0, {number: Term(1.0)})


def calibrate(task: Task, scores: Array, held: Sheet) -> tuple[float, float]:
    """Return the slope and the intercept that make scores log-odds, or the logarithms of counts."""
    if not task.has_links:
        return 1.0, 0.0
    shift = float(np.log(task.unit))
    if not len(scores):
        return 1.0, shift
    # Counts are shares of the largest, and the loss is scaled so that a median count weighs as one link does.
    values, weights = held.values / task.high, held.weights * task.high / task.unit
    offset = shift - np.log(task.high)
    # The map turns about the links' mean score, so that its slope and its shift hardly depend on each other.
    centre = np.average(scores, weights=weights * values) if values.any() else scores.mean()
    inputs = np.array([scores - centre, np.ones(len(scores))])
    spreads = np.array([_SLOPE_SPREAD, _SHIFT_SPREAD])

    def loss_and_gradient(change: Array) -> tuple[float, Array]:
        """Return the logistic loss, with a normal prior on the change from the identity."""
        odds = scores + offset + change @ inputs
        loss = LogisticLoss(values, weights).value(odds) + np.sum((change / spreads) ** 2) / 2
        return loss, inputs @ (weights * (expit(odds) - values)) + change / spreads**2

    bounds = [(_LEAST_SLOPE - 1, None), (None, None)]
    extra_slope, extra_shift = scipy.optimize.minimize(loss_and_gradient, np.zeros(2), jac=True, bounds=bounds).x
    return 1 + extra_slope, shift + extra_shift - extra_slope * centre
