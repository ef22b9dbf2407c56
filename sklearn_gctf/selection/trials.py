"""Fit recipes to the folds, and keep nothing of them but their scores."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sklearn_gctf.blend.scores import BlendScores
from sklearn_gctf.evaluation.judges import TrialScores
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.signals.base import Recipe


@dataclass(frozen=True, eq=False)
class Trials:
    """Some recipes, and the training side of each fold."""

    recipes: Sequence[Recipe]
    sample: Problem  # which the folds are splits of
    splits: Sequence[Problem]
    seed: int
    runner: Runner

    def score_all(self) -> TrialScores:
        """Fit every recipe to every fold."""
        jobs = [(recipe, split) for split in self.splits for recipe in self.recipes]
        in_turn = iter(self._score("trying", jobs))
        return [[next(in_turn) for _ in self.recipes] for _ in self.splits]

    def score_without(self, side: str, used: Collection[int], with_all: TrialScores) -> TrialScores:
        """Fit again, without one side dataset, those `used` recipes that read it. The others keep their scores."""
        jobs = {}
        for fold, split in enumerate(self.splits):
            lacking = split.without(side)
            for number, recipe in enumerate(self.recipes):
                if number in used and side in recipe.sides_read(split):
                    jobs[fold, number] = recipe, lacking
        scores = [list(of_fold) for of_fold in with_all]
        for (fold, number), refitted in zip(jobs, self._score(f"without {side}", list(jobs.values())), strict=True):
            scores[fold][number] = refitted
        return scores

    def _score(self, title: str, jobs: Sequence[tuple[Recipe, Problem]]) -> list[Scores]:
        """Return each job's scores on the common scale. What a trial would warn of, the final fit warns of too."""
        signals = self.runner.run(title, jobs, self.seed, warn=lambda warning: None)
        return [
            BlendScores.rescaled(signal.scores, *recipe.common_scale(self.sample))
            for signal, (recipe, _) in zip(signals, jobs, strict=True)
        ]
