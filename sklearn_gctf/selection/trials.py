"""Fit recipes to the folds, and keep their scores."""

import functools
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sklearn_gctf.evaluation.folds import Fold
from sklearn_gctf.evaluation.judges import Trial, TrialScores
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.sample import Sample
from sklearn_gctf.results.scores import Rescaled, Scores
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.signals.base import Entry, Recipe, Signal
from sklearn_gctf.signals.rivals import NEIGHBOURS, fit_rivals


class Split(NamedTuple):
    """The training side of one fold: among the sampled entities and, for the paths of a graph, among all."""

    of_sample: Problem
    of_whole: Problem

    @classmethod
    def of(cls, fold: Fold, sample: Sample, whole: Problem, random: np.random.Generator) -> "Split":
        """Hide a fold's cells from both, or all that follows its moment."""
        earlier = sample.problem if fold.window is None else sample.problem.before(fold.window)
        of_sample = earlier.split(fold.visible, random)
        # A sample of lists keeps each list whole, and there paths must get no more data than the factor models do.
        if sample.problem is whole or not whole.schema.layout().is_graph:
            return cls(of_sample, of_sample)
        if fold.window is not None:
            if np.ndim(fold.window.start):  # the moments of an order are those of the sample's entities
                return cls(of_sample, of_sample)
            whole = whole.before(fold.window)
        held_out = fold.held_out.moved(sample.entities, whole.target.shape)
        return cls(of_sample, whole.split(held_out.hide_from(whole.target, whole.schema.target_modes), random))

    def for_recipe(self, recipe: Recipe) -> Problem:
        """Return the problem that a recipe is tried on."""
        return self.of_whole if recipe.unwrapped.is_local else self.of_sample


class Change(NamedTuple):
    """Some side datasets to drop or to shuffle, and the recipes to fit again, by their numbers."""

    sides: tuple[str, ...]
    recipes: Mapping[int, Recipe]


class _Job(NamedTuple):
    """One trial, and where its scores go."""

    recipe: Recipe
    problem: Problem
    of_fold: dict[int, Trial]
    number: int


@dataclass(frozen=True, eq=False)
class Trials:
    """The training side of each fold."""

    sample: Sample  # which the folds are splits of
    splits: Sequence[Split]
    seed: int
    runner: Runner
    _first_trials: dict[Recipe, Signal] = field(default_factory=dict)

    def score(self, recipes: Mapping[int, Recipe]) -> TrialScores:
        """Fit some recipes, by their numbers, to every fold."""
        by_fold: list[dict[int, Trial]] = [{} for _ in self.splits]
        jobs = [
            _Job(recipe, split.for_recipe(recipe), of_fold, number)
            for split, of_fold in zip(self.splits, by_fold, strict=True)
            for number, recipe in recipes.items()
        ]
        self._run("trying", jobs)
        return by_fold

    def score_neighbours(self) -> list[Trial]:
        """Fit the rival to every fold."""
        trials = []
        for split in self.splits:
            # Common neighbours need the whole graph, as its paths do. Among many facts, a sample has to do.
            problem = split.of_whole if split.of_whole.target.ndim == 2 else split.of_sample
            neighbours = fit_rivals(problem, self.seed, self.runner.n_threads)[NEIGHBOURS]
            trials.append(Trial(self._on_sample(neighbours.scores)))
        return trials

    def resume(self, tried: Recipe, final: Recipe, problem: Problem) -> Recipe:
        """Let a recipe's final fit go on from its first trial, if that had all the entities."""
        trial = self._first_trials.get(tried)
        is_whole = self.splits[0].for_recipe(tried).target.shape == problem.target.shape
        return final.after_trial(trial) if trial and is_whole and not problem.target.is_distributed else final

    def reads(self, recipe: Recipe, sides: Collection[str]) -> bool:
        """Tell whether a recipe reads any of some side datasets, in any fold."""
        return any(not recipe.sides_read(split.for_recipe(recipe)).isdisjoint(sides) for split in self.splits)

    def score_without(self, changes: Sequence[Change], with_all: TrialScores) -> list[TrialScores]:
        """Fit some recipes again, without some side datasets."""
        return self._score_again("without", changes, with_all, lambda problem, sides, _: problem.without(*sides))

    def score_shuffled(self, changes: Sequence[Change], with_all: TrialScores) -> list[TrialScores]:
        """Fit some recipes again, with the ids of some side datasets shuffled: otherwise in each fold."""

        def shuffle(problem: Problem, sides: tuple[str, ...], fold: int) -> Problem:
            return problem.with_shuffled(sides, np.random.default_rng([self.seed, fold]))

        return self._score_again("shuffling", changes, with_all, shuffle)

    def _score_again(
        self,
        title: str,
        changes: Sequence[Change],
        with_all: TrialScores,
        change: Callable[[Problem, tuple[str, ...], int], Problem],
    ) -> list[TrialScores]:
        """Fit some recipes to changed folds. Where one does not read the datasets, its earlier scores stand."""
        jobs, changed, by_change = [], functools.cache(change), []
        for sides, recipes in changes:
            by_change.append([{number: of_fold[number] for number in recipes} for of_fold in with_all])
            for (fold, split), (number, recipe) in itertools.product(enumerate(self.splits), recipes.items()):
                problem = split.for_recipe(recipe)
                if not recipe.sides_read(problem).isdisjoint(sides):
                    jobs.append(_Job(recipe, changed(problem, sides, fold), by_change[-1][fold], number))
        self.runner.expect(len(jobs) + len(with_all[0]))
        self._run(f"{title} {', '.join(side for sides, _ in changes for side in sides)}", jobs)
        return list(by_change)

    def _run(self, title: str, jobs: Sequence[_Job]) -> None:
        """Put each job's scores in their place. What a trial would warn of, the final fit warns of too."""
        fits = [(job.recipe, job.problem) for job in jobs]
        by_job = self.runner.run(title, fits, self.seed, lambda warning: None, _scores_and_lessons)
        for (recipe, problem, of_fold, number), (scores, signal) in zip(jobs, by_job, strict=True):
            of_fold[number] = Trial(self._comparable(recipe, scores), recipe.singles_out)
            if signal is not None and problem is self.splits[0].for_recipe(recipe):
                self._first_trials[recipe] = signal

    def _on_sample(self, scores: Scores) -> Scores:
        return scores if scores.shape == self.sample.problem.target.shape else scores.take(self.sample.entities)

    def _comparable(self, recipe: Recipe, scores: Scores) -> Scores:
        """Put a trial's scores on the sample's entities, and on the common scale."""
        scores = self._on_sample(scores)
        if recipe.entry != Entry.ESTIMATE:
            return scores
        return Rescaled(scores, *recipe.common_scale(self.sample.problem))


def _scores_and_lessons(signal: Signal) -> tuple[Scores, Signal | None]:
    """Keep a trial's scores, and the rest of it only if the final fit has a use for that."""
    return signal.scores, signal if signal.unwrapped.recipe_type.learns_from_trial else None
