"""The table of held-out figures, each from cells that did not choose the weights that it measures."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.plan import CLEARLY, Evidence, Gain
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.evaluation.folds import Group
from sklearn_gctf.evaluation.judges import Figures, Judge, Sheet
from sklearn_gctf.selection.additive import Mix
from sklearn_gctf.selection.mixing import BASELINE, FEWEST_LINKS, HALVES, Marks, Mixer, alone, draw_weightings
from sklearn_gctf.selection.trials import Trials
from sklearn_gctf.selection.widening import Tried

MODEL = "LinkPredictor"


class Measured(NamedTuple):
    """One group of entities: its judge, and the figures of the baseline, the model, and each ablation of it.

    A figure is an array: its value on all the cells, then one for each resample of them.
    """

    judge: Judge
    by_model: dict[str, Figures]

    @property
    def n_links(self) -> int:
        """The held-out links."""
        return int(self.judge.link_counts.sum())

    @property
    def is_valid(self) -> bool:
        """Whether there are enough of them, and zeros to compare them with."""
        return self.n_links >= FEWEST_LINKS and bool(np.isfinite(self.judge.merit(self.by_model[MODEL])).all())

    def estimate(self, figure: Array) -> tuple[float, float]:
        """Return a figure's value and its standard error, or NaN if they would mean nothing."""
        return (
            (float(figure[0]), self.judge.error_scale * float(figure[1:].std())) if self.is_valid else (np.nan, np.nan)
        )

    def beats(self, rival: str) -> bool:
        """Tell whether the model is clearly ahead of another on the same cells."""
        lead, error = self.estimate(self.judge.merit(self.by_model[MODEL]) - self.judge.merit(self.by_model[rival]))
        return lead > CLEARLY * error

    def gain_over(self, rival: str) -> tuple[float, float]:
        """Return the model's lead in the first metric, and its standard error. Both saw the same resamples."""
        metric, ours = next(iter(self.by_model[MODEL].items()))
        difference = ours - self.by_model[rival][metric]
        return self.estimate(-difference if metric == "RMSE" else difference)


def gather_evidence(
    trials: Trials,
    tried: Tried,
    mixers: Mapping[Group, Mixer],
    marks: Mapping[Group, Marks],
    random: np.random.Generator,
    is_sampled: bool,
) -> Evidence:
    """Measure the baseline, each half's mix, and the mixes that the halves choose without each side dataset."""
    schema, baseline = trials.sample.problem.schema, str(tried.recipes[BASELINE].baseline)
    weightings = draw_weightings(random)
    groups = {group: Measured(mixer.judge, {}) for group, mixer in mixers.items()}

    def choose_and_measure(
        model: str, of_groups: Mapping[Group, Marks], allowed: Sequence[Collection[int]]
    ) -> list[set[int]]:
        """Return the signals that each half has used."""
        used: list[set[int]] = [{BASELINE} for _ in HALVES]
        for group, mixer in mixers.items():
            mixes = []
            for blocks, numbers, of_half in zip(HALVES, allowed, used, strict=True):
                recipes = {
                    number: tried.recipes[number] for number in of_groups[group].cells.scores if number in numbers
                }
                mixes.append(mixer.choose(of_groups[group], recipes, blocks))
                of_half.update(mixes[-1].terms)
            groups[group].by_model[model] = measure_crosswise(mixer.judge, of_groups[group].sheet, mixes, weightings)
        return used

    for group, (judge, by_model) in groups.items():
        by_model[baseline] = measure_crosswise(judge, marks[group].sheet, [alone(BASELINE)] * 2, weightings)
    used = choose_and_measure(MODEL, marks, tried.by_half)
    trials.runner.expect(len(set.union(*used)) * len(trials.splits) * len(schema.sides) + len(tried.recipes))
    rivals: dict[str | None, str] = {None: baseline}
    for side in schema.sides:
        rivals[side] = f"without {side}"
        recipes = {number: tried.recipes[number] for number in sorted(set.union(*used))}
        scores = trials.score_without(side, recipes, tried.scores)
        choose_and_measure(
            rivals[side], {group: Marks.of(mixer.judge, scores) for group, mixer in mixers.items()}, used
        )

    _warn_of_gaps(schema.target, groups)
    _warn_if_no_gain(schema.target, baseline, groups)
    gains = [
        Gain(mode, side, *group.gain_over(rival)) for mode, group in groups.items() for side, rival in rivals.items()
    ]
    return Evidence(_rows(groups), tuple(gains), is_sampled)


def measure_crosswise(judge: Judge, sheet: Sheet, by_half: Sequence[Mix], weightings: Array) -> Figures:
    """Measure each half's mix on the other half, and average the two by their links, under each weighting."""
    on_other_half = [half[:, None] * weightings for half in HALVES[::-1]]
    n_links = judge.link_counts @ np.array(on_other_half)
    shares = n_links / np.maximum(n_links.sum(axis=0), 1e-300)
    of_halves = [
        judge.figures(sheet, mix.at(sheet.scores), weighting)
        for mix, weighting in zip(by_half, on_other_half, strict=True)
    ]
    # A half without links has NaN.
    return {
        metric: np.sum(shares * np.where(shares > 0, [figures[metric] for figures in of_halves], 0), axis=0)
        for metric in of_halves[0]
    }


def _rows(groups: Mapping[Group, Measured]) -> list[tuple[Any, ...]]:
    """List the rows of `summary_`."""
    rows = []
    has_several_new_modes = len(groups) > 2
    for mode, group in groups.items():
        entities = "known" if mode is None else "new"
        suffix = f", new {mode}" if mode is not None and has_several_new_modes else ""
        for metric in group.by_model[MODEL]:
            for model, figures in group.by_model.items():
                rows.append((entities, model, metric + suffix, *group.estimate(figures[metric]), group.n_links))
    return rows


def _warn_of_gaps(target: str, groups: Mapping[Group, Measured]) -> None:
    unmeasured = [f"new {quoted([mode])}" if mode else "known" for mode, group in groups.items() if not group.is_valid]
    if unmeasured:
        cause = (
            f'"{target}" has too few links to measure the model for {" and ".join(unmeasured)} entities: that takes '
            f"{FEWEST_LINKS} held-out ones and, for links, some zeros. Those predictions are a plain average of the "
            "candidates."
        )
        warnings.warn(
            InputWarning(cause, in_python="Their figures in `summary_` are NaN.", dataset=target), stacklevel=5
        )


def _warn_if_no_gain(target: str, baseline: str, groups: Mapping[Group, Measured]) -> None:
    valid = [group for group in groups.values() if group.is_valid]
    if valid and not any(group.beats(baseline) for group in valid):
        cause = (
            f'Nothing beat the baseline ({baseline}) on held-out cells of "{target}" by more than chance would, so the '
            "predictions may say no more than it does."
        )
        remedy = "More links or other side data may help."
        warnings.warn(InputWarning(cause, remedy, in_python="See `summary_`.", dataset=target), stacklevel=5)
