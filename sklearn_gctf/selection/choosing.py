"""Choose a `Plan` on held-out cells."""

from collections.abc import Sequence

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.plan import Plan, Weights
from sklearn_gctf.evaluation.folds import Fold, Group, split_like_the_task
from sklearn_gctf.evaluation.judges import Judge, LinkJudge, ValueJudge
from sklearn_gctf.evaluation.list_judge import ListJudge
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.sample import sample_of
from sklearn_gctf.selection import mixing
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.selection.summary import gather_evidence
from sklearn_gctf.selection.trials import Trials
from sklearn_gctf.signals import kinds
from sklearn_gctf.signals.base import FACTORS, Effort, Recipe


def choose(problem: Problem, effort: Effort, runner: Runner, random: np.random.Generator) -> Plan:
    """Try every suitable signal on held-out cells, and keep those that the blend has a use for."""
    seed = int(random.integers(2**31))
    recipes = recipes_for(problem, effort)
    sample = sample_of(problem, effort.most_links, random)
    folds = split_like_the_task(sample, effort.folds, random)

    # A signal is scored only on cells that it did not see, or the blend would trust it too much.
    trials = Trials(recipes, sample, [sample.split(fold.visible, random) for fold in folds], seed, runner)
    n_rounds = 1 + len(problem.schema.sides)
    runner.expect(len(recipes) * (len(folds) * n_rounds + 1))
    scores = trials.score_all()

    # Cells of known entities get a mix of their own, and so do those of each mode's new ones.
    judges = {group: _judge_for(group, sample, folds, random) for group in (None, *problem.described_modes)}
    is_member = np.array([recipe.kind == FACTORS for recipe in recipes])  # `members_` is never empty
    choices = {group: mixing.choose_mix(judge, scores, is_member, random) for group, judge in judges.items()}
    shares = np.array([choice.shares for choice in choices.values()])
    calibrations = [
        mixing.calibrate(problem.task, choices[group].shares @ judge.scores(scores), judge.held)
        for group, judge in judges.items()
    ]
    evidence = gather_evidence(trials, scores, judges, choices, random, is_sampled=sample is not problem)

    by_share = np.argsort(-shares.mean(axis=0), kind="stable")
    kept = [number for number in by_share if shares[:, number].any()]
    chosen = tuple(recipes[number] for number in kept)
    return Plan(chosen, _weights_of(chosen, shares[:, kept], calibrations, problem), seed, evidence)


def recipes_for(problem: Problem, effort: Effort) -> list[Recipe]:
    """List the candidates of every kind of signal, the baseline first."""
    recipes = [recipe for signal in kinds.SIGNALS for recipe in signal.recipe_type.candidates(problem, effort)]
    return sorted(recipes, key=lambda recipe: recipe.baseline is None)


def _judge_for(group: Group, problem: Problem, folds: Sequence[Fold], random: np.random.Generator) -> Judge:
    task = problem.task
    if group is None and task.is_ranking:
        return ListJudge(problem, folds, random)
    by_fold = [fold.groups[group] for fold in folds]
    return LinkJudge(by_fold) if task.has_links else ValueJudge(by_fold, task.low, task.high)


def _weights_of(
    recipes: Sequence[Recipe], shares: Array, calibrations: Sequence[tuple[float, float]], problem: Problem
) -> Weights:
    """Join three linear steps into one: each signal's to the common scale, each group's mix, and its calibration."""
    to_common_slopes, to_common_intercepts = np.array([recipe.common_scale(problem) for recipe in recipes]).T
    slopes, intercepts = np.array(calibrations).T
    return Weights(
        new_modes=problem.described_modes,
        slopes=slopes[:, None] * shares * to_common_slopes,
        intercepts=intercepts + slopes * (shares @ to_common_intercepts),
        shares=shares.mean(axis=0),
    )
