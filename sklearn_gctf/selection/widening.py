"""Try the recipes, and then wider copies of the leader for as long as held-out cells gain by it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_gctf.evaluation.judges import Judge, TrialScores
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.selection.mixing import FEWEST_LINKS, HALVES
from sklearn_gctf.selection.trials import Trials
from sklearn_gctf.signals.base import Effort, Recipe

_LEAST_GAIN = 0.01  # of its merit, that a wider copy must bring for the next to be tried


class Tried(NamedTuple):
    """Every recipe that was tried, by its number, and its scores."""

    recipes: Mapping[int, Recipe]
    scores: TrialScores
    by_half: Sequence[Collection[int]]  # those that each half would have tried on its own


def try_and_widen(trials: Trials, first: Sequence[Recipe], judge: Judge, problem: Problem, effort: Effort) -> Tried:
    """Let each half of the held-out cells follow its own leader, so that the other half can measure the result."""
    recipes = dict(enumerate(first))
    scores = [dict(of_fold) for of_fold in trials.score(recipes)]
    by_half = [set(recipes) for _ in HALVES]
    contenders = [number for number, recipe in recipes.items() if recipe.wider(problem, effort) is not None]
    if not contenders or judge.link_counts.sum() < FEWEST_LINKS:
        return Tried(recipes, scores, by_half)
    merits: dict[int, np.ndarray] = {}

    def merit_of(number: int, half: int) -> float:
        if number not in merits:
            of_signal = [{number: of_fold[number]} for of_fold in scores]
            sheet = judge.lists(of_signal) or judge.cells(of_signal)
            merits[number] = np.nan_to_num(judge.merit(judge.figures(sheet, sheet.scores[number], 1.0 * HALVES.T)))
        return float(merits[number][half])

    def number_of(recipe: Recipe) -> int:
        """Try a recipe, unless the other half has."""
        if recipe not in recipes.values():
            recipes[len(recipes)] = recipe
            for of_fold, added in zip(scores, trials.score({len(recipes) - 1: recipe}), strict=True):
                of_fold.update(added)
        return list(recipes.values()).index(recipe)

    for half, numbers in enumerate(by_half):
        leader = max(contenders, key=lambda number: merit_of(number, half))
        while (wider := recipes[leader].wider(problem, effort)) is not None:
            earlier, leader = merit_of(leader, half), number_of(wider)
            numbers.add(leader)
            if merit_of(leader, half) - earlier < _LEAST_GAIN * abs(earlier):
                break
    return Tried(recipes, scores, by_half)
