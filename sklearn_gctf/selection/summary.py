"""The table of held-out figures, each from cells that did not choose the weights that it measures."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf.blend.plan import CLEARLY, MODEL, Evidence, Gain
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.evaluation.folds import Group
from sklearn_gctf.evaluation.judges import Figures
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.selection.crosswise import Exam
from sklearn_gctf.selection.gains import Comparison
from sklearn_gctf.selection.mixing import BASELINE, FEWEST_LINKS, RIVAL
from sklearn_gctf.signals.rivals import NEIGHBOURS

ByGroup = dict[Group, Figures]


def gather_evidence(comparison: Comparison, leaking: Collection[str]) -> Evidence:
    """Measure the baseline, the model, the model without each side dataset, and the neighbours."""
    exams, problem = comparison.exams, comparison.trials.sample.problem
    baseline = str(comparison.tried.recipes[BASELINE].baseline)
    ablations, verdicts = comparison.judge_sides(leaking)
    by_model = {
        baseline: {group: exam.of_signal(BASELINE) for group, exam in exams.items()},
        MODEL: {group: outcome.figures for group, outcome in comparison.model.items()},
    }
    for side, ablation in ablations.items():
        by_model[f"without {side}"] = {group: outcome.figures for group, outcome in ablation.by_group.items()}
    by_model[NEIGHBOURS] = {group: exam.of_signal(RIVAL) for group, exam in exams.items()}
    by_model = {model: _like_the_missing(problem, exams, by_group) for model, by_group in by_model.items()}

    rivals = {None: baseline} | {side: f"without {side}" for side in ablations}
    gains = [
        Gain(group, side, *exam.lead(by_model[MODEL][group], by_model[rival][group]))
        for group, exam in exams.items()
        for side, rival in rivals.items()
    ]
    _warn_of_gaps(
        problem.schema.target, [group for group, exam in exams.items() if not exam.is_valid(by_model[MODEL][group])]
    )
    _warn_if_no_gain(problem.schema.target, baseline, [gain for gain in gains if gain.without is None])
    return Evidence(_rows(exams, by_model), tuple(gains), verdicts=tuple(verdicts))


def _like_the_missing(problem: Problem, exams: Mapping[Group, Exam], by_group: ByGroup) -> ByGroup:
    """Where most missing values are whole slices of listed labels, count those slices among the known entities."""
    shares: dict[Group, float] = {
        mode: share for mode, share in problem.missing_slices.items() if exams[mode].is_valid(by_group[mode])
    }
    if not shares:
        return by_group
    shares[None] = 1 - sum(shares.values())
    mean_square = sum(share * by_group[group]["RMSE"] ** 2 for group, share in shares.items())
    return by_group | {None: {"RMSE": np.sqrt(mean_square)}}


def _rows(exams: Mapping[Group, Exam], by_model: Mapping[str, ByGroup]) -> list[tuple[Any, ...]]:
    """List the rows of `summary_`."""
    rows = []
    has_several_new_modes = len(exams) > 2
    for group, exam in exams.items():
        entities = "known" if group is None else "new"
        suffix = f", new {group}" if group is not None and has_several_new_modes else ""
        for metric in by_model[MODEL][group]:
            for model, by_group in by_model.items():
                rows.append((entities, model, metric + suffix, *exam.estimate(by_group[group], metric), exam.n_links))
    return rows


def _warn_of_gaps(target: str, unmeasured: Collection[Group]) -> None:
    if unmeasured:
        who = " and ".join(f"new {quoted([mode])}" if mode else "known" for mode in unmeasured)
        cause = (
            f'"{target}" has too few links to measure the model for {who} entities: that takes {FEWEST_LINKS} '
            "held-out ones and, for links, some zeros. Those predictions are a plain average of the candidates."
        )
        warnings.warn(
            InputWarning(cause, in_python="Their figures in `summary_` are NaN.", dataset=target), stacklevel=5
        )


def _warn_if_no_gain(target: str, baseline: str, leads: Collection[Gain]) -> None:
    measured = [lead for lead in leads if np.isfinite(lead.value)]
    if measured and not any(lead.value > CLEARLY * lead.std_error for lead in measured):
        cause = (
            f'Nothing beat the baseline ({baseline}) on held-out cells of "{target}" by more than chance would, so the '
            "predictions may say no more than it does."
        )
        remedy = "More links or other side data may help."
        warnings.warn(InputWarning(cause, remedy, in_python="See `summary_`.", dataset=target), stacklevel=5)
