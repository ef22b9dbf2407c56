"""Fit recipes to the folds, and keep their scores."""

import functools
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
from sklearn_gctf.signals.base import FACTORS, Entry, Recipe, Signal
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


@dataclass(frozen=True, eq=False)
class Trials:
    """The training side of each fold."""

    sample: Sample  # which the folds are splits of
    splits: Sequence[Split]
    seed: int
    runner: Runner
    starts: dict[Recipe, Signal] = field(default_factory=dict)  # the factor models of the first fold

    def score(self, recipes: Mapping[int, Recipe]) -> TrialScores:
        """Fit some recipes, by their numbers, to every fold."""
        jobs = {
            (fold, n): (recipe, split.for_recipe(recipe))
            for fold, split in enumerate(self.splits)
            for n, recipe in recipes.items()
        }
        return self._fill("trying", jobs, [{} for _ in self.splits], keeps_starts=True)

    def score_neighbours(self) -> list[Trial]:
        """Fit the rival to every fold."""
        trials = []
        for split in self.splits:
            # Common neighbours need the whole graph, as its paths do. Among many facts, a sample has to do.
            problem = split.of_whole if split.of_whole.target.ndim == 2 else split.of_sample
            neighbours = fit_rivals(problem, self.seed, self.runner.n_threads)[NEIGHBOURS]
            trials.append(Trial(self._on_sample(neighbours.scores)))
        return trials

    def reads(self, recipe: Recipe, sides: Collection[str]) -> bool:
        """Tell whether a recipe reads any of some side datasets, in any fold."""
        return any(not recipe.sides_read(split.for_recipe(recipe)).isdisjoint(sides) for split in self.splits)

    def score_without(
        self, sides: Collection[str], recipes: Mapping[int, Recipe], with_all: TrialScores
    ) -> TrialScores:
        """Fit some recipes again, without some side datasets."""
        return self._score_again("without", sides, recipes, with_all, lambda problem, _: problem.without(*sides))

    def score_shuffled(
        self, sides: Collection[str], recipes: Mapping[int, Recipe], with_all: TrialScores
    ) -> TrialScores:
        """Fit some recipes again, with the ids of some side datasets shuffled: otherwise in each fold."""

        def shuffle(problem: Problem, fold: int) -> Problem:
            return problem.with_shuffled(sides, np.random.default_rng([self.seed, fold]))

        return self._score_again("shuffling", sides, recipes, with_all, shuffle)

    def _score_again(
        self,
        title: str,
        sides: Collection[str],
        recipes: Mapping[int, Recipe],
        with_all: TrialScores,
        change: Callable[[Problem, int], Problem],
    ) -> TrialScores:
        """Fit some recipes to changed folds. Where one does not read the datasets, its earlier scores stand."""
        jobs, changed = {}, functools.cache(change)
        for fold, split in enumerate(self.splits):
            for number, recipe in recipes.items():
                if not recipe.sides_read(split.for_recipe(recipe)).isdisjoint(sides):
                    jobs[fold, number] = recipe, changed(split.for_recipe(recipe), fold)
        self.runner.expect(len(jobs) + len(with_all[0]))
        earlier = [{number: of_fold[number] for number in recipes} for of_fold in with_all]
        return self._fill(f"{title} {', '.join(sides)}", jobs, earlier)

    def _fill(
        self,
        title: str,
        jobs: Mapping[tuple[int, int], tuple[Recipe, Problem]],
        scores: list[dict[int, Trial]],
        keeps_starts: bool = False,
    ) -> TrialScores:
        """Add each job's scores to those of its fold. What a trial would warn of, the final fit warns of too."""

        def keep(signal: Signal) -> tuple[Scores, Signal | None]:
            return signal.scores, signal if keeps_starts and signal.kind == FACTORS else None

        by_job = self.runner.run(title, list(jobs.values()), self.seed, lambda warning: None, keep)
        for ((fold, number), (recipe, _)), (of_job, start) in zip(jobs.items(), by_job, strict=True):
            scores[fold][number] = Trial(self._comparable(recipe, of_job), recipe.singles_out)
            if start is not None:
                self.starts.setdefault(recipe, start)
        return scores

    def _on_sample(self, scores: Scores) -> Scores:
        return scores if scores.shape == self.sample.problem.target.shape else scores.take(self.sample.entities)

    def _comparable(self, recipe: Recipe, scores: Scores) -> Scores:
        """Put a trial's scores on the sample's entities, and on the common scale."""
        scores = self._on_sample(scores)
        if recipe.entry != Entry.ESTIMATE:
            return scores
        return Rescaled(scores, *recipe.common_scale(self.sample.problem))
