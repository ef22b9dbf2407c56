"""Measure mixes of the signals, each on the half of the held-out cells that did not choose it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.evaluation.judges import LOWER_IS_BETTER, Figures, Judge, Sheet
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.selection.additive import Mix
from sklearn_gctf.selection.mixing import FEWEST_LINKS, HALVES, Marks, Mixer, alone
from sklearn_gctf.signals.base import Recipe

_MANY_CELLS = 20_000  # with fewer, a mix is mostly Python, which threads only slow down


class Outcome(NamedTuple):
    """Each half's mix, and their figures. A figure is its value on all the cells, then one for each resample."""

    mixes: Sequence[Mix]
    figures: Figures

    @property
    def used(self) -> set[int]:
        """The signals in either mix."""
        return {number for mix in self.mixes for number in mix.terms}


class Estimate(NamedTuple):
    """A figure, and how far chance could move it."""

    value: float
    std_error: float


@dataclass(frozen=True, eq=False)
class Exam:
    """One group's held-out cells, with every signal's scores. All models are measured on the same resamples."""

    mixer: Mixer
    marks: Marks
    weightings: Array

    @property
    def judge(self) -> Judge:
        """What measures scores."""
        return self.mixer.judge

    @property
    def n_links(self) -> int:
        """The held-out links."""
        return int(self.judge.link_counts.sum())

    def of_signal(self, number: int) -> Figures:
        """Measure one signal alone."""
        return measure_crosswise(self.judge, self.marks.sheet, [alone(number)] * 2, self.weightings)

    def of_mixes(
        self,
        recipes: Mapping[int, Recipe],
        by_half: Sequence[Collection[int]],
        marks: Marks | None = None,
        like: Outcome | None = None,
    ) -> Outcome:
        """Let each half mix those of some recipes that it may use; by default, as they were first tried.

        Each starts from its own mix in an outcome that this will be `like`.
        """
        of_recipes = marks or self.marks

        def choose(half: int) -> Mix:
            allowed = {number: recipe for number, recipe in recipes.items() if number in by_half[half]}
            return self.mixer.choose(of_recipes, allowed, HALVES[half], like and like.mixes[half])

        n_threads = self.judge.n_threads if len(of_recipes.sheet.values) > _MANY_CELLS else 1
        mixes = map_in_order(choose, range(len(HALVES)), n_threads)
        return Outcome(mixes, measure_crosswise(self.judge, of_recipes.sheet, mixes, self.weightings))

    def is_valid(self, figures: Figures) -> bool:
        """Tell whether there are enough links, and zeros to compare them with."""
        return self.n_links >= FEWEST_LINKS and bool(np.isfinite(self.judge.merit(figures)).all())

    def estimate(self, figures: Figures, metric: str) -> Estimate:
        """Return a figure, or NaN if it would mean nothing."""
        if not self.is_valid(figures):
            return Estimate(np.nan, np.nan)
        return Estimate(float(figures[metric][0]), self.judge.error_scale * float(figures[metric][1:].std()))

    def lead(self, ours: Figures, theirs: Figures, metric: str | None = None) -> Estimate:
        """Return how far one model is ahead of another, by default in the first metric."""
        metric = metric or next(iter(ours))
        sign = -1 if metric in LOWER_IS_BETTER else 1
        return self.estimate({name: sign * (ours[name] - theirs[name]) for name in ours}, metric)


def measure_crosswise(judge: Judge, sheet: Sheet, by_half: Sequence[Mix], weightings: Array) -> Figures:
    """Measure each half's mix on the other half, and average the two by their links, under each weighting."""
    on_other_half = [half[:, None] * weightings for half in HALVES[::-1]]
    n_links = judge.link_counts @ np.array(on_other_half)
    shares = n_links / np.maximum(n_links.sum(axis=0), 1e-300)

    def measure(half: int) -> Figures:
        return judge.figures(sheet, by_half[half].at(sheet.scores), on_other_half[half])

    of_halves = map_in_order(measure, range(len(HALVES)), judge.n_threads if len(sheet.values) > _MANY_CELLS else 1)
    # A half without links has NaN.
    return {
        metric: np.sum(shares * np.where(shares > 0, [figures[metric] for figures in of_halves], 0), axis=0)
        for metric in of_halves[0]
    }
