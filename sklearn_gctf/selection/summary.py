"""The table of held-out figures, each from cells that did not choose the weights that it measures."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.plan import CLEARLY, Evidence, Gain
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.evaluation.folds import Group
from sklearn_gctf.evaluation.judges import Figures, Judge, TrialScores
from sklearn_gctf.selection.mixing import FEWEST_LINKS, HALVES, Choice, draw_weightings
from sklearn_gctf.selection.trials import Trials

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
        return (float(figure[0]), float(figure[1:].std())) if self.is_valid else (np.nan, np.nan)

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
    scores: TrialScores,
    judges: Mapping[Group, Judge],
    choices: Mapping[Group, Choice],
    random: np.random.Generator,
    is_sampled: bool,
) -> Evidence:
    """Measure the baseline, the chosen mixes, and those mixes again after a refit without each side dataset."""
    schema, baseline = trials.sample.schema, str(trials.recipes[0].baseline)
    chosen = {group: choice.by_half for group, choice in choices.items()}
    used = np.flatnonzero(np.vstack(list(chosen.values())).any(axis=0)).tolist()
    trials.runner.expect(len(used) * len(trials.splits) * len(schema.sides) + len(trials.recipes))
    weightings = draw_weightings(random)
    groups = {group: Measured(judge, {}) for group, judge in judges.items()}

    def measure(model: str, of_signals: TrialScores, by_half: Mapping[Group, Array]) -> None:
        for group, (judge, by_model) in groups.items():
            by_model[model] = measure_crosswise(judge, of_signals, by_half[group], weightings)

    baseline_alone = np.eye(len(trials.recipes))[0]
    measure(baseline, scores, dict.fromkeys(judges, np.array([baseline_alone, baseline_alone])))
    measure(MODEL, scores, chosen)
    rivals: dict[str | None, str] = {None: baseline}
    for side in schema.sides:
        rivals[side] = f"without {side}"
        measure(rivals[side], trials.score_without(side, used, scores), chosen)

    _warn_of_gaps(schema.target, groups)
    _warn_if_no_gain(schema.target, baseline, groups)
    gains = [
        Gain(mode, side, *group.gain_over(rival)) for mode, group in groups.items() for side, rival in rivals.items()
    ]
    return Evidence(_rows(groups), tuple(gains), is_sampled)


def measure_crosswise(judge: Judge, trials: TrialScores, by_half: Array, weightings: Array) -> Figures:
    """Measure each half's mix on the other half, and average the two by their links, under each weighting."""
    used = np.flatnonzero(by_half.any(axis=0)).tolist()
    of_used = [[signals[number] for number in used] for signals in trials]
    # The first mix is measured under the first `n` columns, which have the second half's blocks, and vice versa.
    n = weightings.shape[1]
    on_other_half = np.hstack([half[:, None] * weightings for half in HALVES[::-1]])
    n_links = (judge.link_counts @ on_other_half).reshape(2, n)
    shares = n_links / np.maximum(n_links.sum(axis=0), 1e-300)
    averaged = {}
    for metric, figures in judge.figures(of_used, by_half[:, used], on_other_half).items():
        of_halves = np.where(shares > 0, [figures[0, :n], figures[1, n:]], 0)  # a half without links has NaN
        averaged[metric] = np.sum(shares * of_halves, axis=0)
    return averaged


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
