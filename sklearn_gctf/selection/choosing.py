"""Choose a `Plan` on held-out cells."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.curves import Curve
from sklearn_gctf.blend.plan import Plan, Weights
from sklearn_gctf.evaluation.folds import N_BLOCKS, Fold, Group, split_like_the_task
from sklearn_gctf.evaluation.judges import Judge, LinkJudge, ValueJudge, draw_weightings
from sklearn_gctf.evaluation.list_judge import ListJudge
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.sample import sample_of
from sklearn_gctf.selection import mixing
from sklearn_gctf.selection.additive import Mix, Term
from sklearn_gctf.selection.crosswise import Exam
from sklearn_gctf.selection.gains import Comparison
from sklearn_gctf.selection.held_errors import learn_widths
from sklearn_gctf.selection.mixing import RIVAL, Marks, Mixer
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.selection.summary import gather_evidence
from sklearn_gctf.selection.trials import Split, Trials
from sklearn_gctf.selection.widening import try_and_widen
from sklearn_gctf.signals import kinds
from sklearn_gctf.signals.base import Effort, Entry, Recipe

_MOST_ZEROS = 100_000  # that judge one group, over all the folds
_LEAST_SHARE = 1e-4  # of a signal that the blend uses, even if it moved no held-out cell


class Choice(NamedTuple):
    """A plan, and its recipes as they go on from their trials: which holds only for the data that it was chosen on."""

    plan: Plan
    resumed: Sequence[Recipe]


def choose(
    problem: Problem, effort: Effort, runner: Runner, random: np.random.Generator, leaking: Collection[str] = ()
) -> Choice:
    """Try every suitable signal on held-out cells, and keep those that the blend has a use for.

    The side datasets that are `leaking` are used as any others, but get no other verdict.
    """
    seed = int(random.integers(2**31))
    recipes = recipes_for(problem, effort)
    # Of a distributed target, a sample has been drawn already.
    sample = sample_of(problem.in_memory, math.inf if problem.sample else effort.most_links, random)
    folds = split_like_the_task(sample.problem, effort.folds, random)

    # A signal is scored only on cells that it did not see, or the blend would trust it too much.
    trials = Trials(sample, [Split.of(fold, sample, problem.in_memory, random) for fold in folds], seed, runner)
    runner.expect(len(recipes) * (len(folds) + 1))

    # Cells of known entities get a mix of their own, and so do those of each mode's new ones.
    is_plain_graph = problem.target.ndim == 2 and problem.schema.layout().is_graph
    mixers = {}
    for group in (None, *sample.problem.new_modes):
        judge = _judge_for(group, sample.problem, folds, random, runner.n_threads, effort.folds)
        mixers[group] = Mixer(judge, problem.task, is_plain_graph, folds[0].window is not None, effort.folds)
    tried = try_and_widen(trials, recipes, mixers[None].judge, problem, effort)
    neighbours = trials.score_neighbours()
    with_rival = [{**of_fold, RIVAL: rival} for of_fold, rival in zip(tried.scores, neighbours, strict=True)]
    weightings = draw_weightings(random)
    exams = {group: Exam(mixer, Marks.of(mixer.judge, with_rival), weightings) for group, mixer in mixers.items()}

    outcomes = {group: exam.of_mixes(tried.recipes, tried.by_half) for group, exam in exams.items()}
    comparison = Comparison(trials, tried, exams, outcomes, effort)
    evidence = gather_evidence(comparison, leaking)._replace(
        is_sampled=sample.problem.target.shape != problem.target.shape,
        period=_tested_period(folds),
        widths=learn_widths(comparison, random),
    )

    mixes, shares = [], np.zeros((len(mixers), len(tried.recipes)))
    for row, (group, exam) in enumerate(exams.items()):
        cells, of_one_half = exam.marks.cells, outcomes[group].mixes[0]
        mix = exam.mixer.choose(exam.marks, tried.recipes, np.ones(N_BLOCKS, bool), start=of_one_half)
        is_link = (cells.values != 0) | (not problem.task.has_links)
        for number, share in mixing.shares_of(mix, tried.recipes, cells.scores, is_link).items():
            shares[row, number] = max(share, _LEAST_SHARE)
        mixes.append(mix.rescaled(*mixing.calibrate(problem.task, mix.at(cells.scores), cells)))
    mean_shares = shares.sum(axis=0) / shares.sum()
    kept = {int(n): tried.recipes[n] for n in np.argsort(-mean_shares, kind="stable") if mean_shares[n]}
    weights = _weights_of(kept, mixes, mean_shares[list(kept)], sample.problem)
    plan = Plan(tuple(recipe.for_final_fit(problem, effort) for recipe in kept.values()), weights, seed, evidence)
    pairs = zip(kept.values(), plan.recipes, strict=True)
    return Choice(plan, [trials.resume(recipe, final, problem) for recipe, final in pairs])


def recipes_for(problem: Problem, effort: Effort) -> list[Recipe]:
    """List the candidates of every kind of signal, the baseline first."""
    types = [signal.recipe_type for signal in kinds.SIGNALS]
    if problem.target.is_distributed:
        types = [recipe_type for recipe_type in types if recipe_type.runs_on_clusters]
    recipes = [recipe for recipe_type in types for recipe in recipe_type.candidates(problem, effort)]
    return sorted(recipes, key=lambda recipe: recipe.baseline is None)


def _tested_period(folds: Sequence[Fold]) -> tuple[float, float] | None:
    """Return the moments between which the folds' cells came, if they are on a clock."""
    latest, earliest = folds[0].window, folds[-1].window
    if latest is None or earliest is None or np.ndim(latest.end):
        return None
    return float(earliest.start), float(latest.end)


def _judge_for(
    group: Group, problem: Problem, folds: Sequence[Fold], random: np.random.Generator, n_threads: int, effort: float
) -> Judge:
    task = problem.task
    if group is None and task.is_ranking:
        return ListJudge(problem, folds, random, n_threads, effort)
    by_fold = [fold.groups[group] for fold in folds]
    if not task.has_links:
        return ValueJudge(by_fold, task.low, task.high, n_threads)
    return LinkJudge([held.with_few_zeros(effort * _MOST_ZEROS / len(folds)) for held in by_fold], n_threads)


def _weights_of(recipes: Mapping[int, Recipe], mixes: Sequence[Mix], shares: Array, problem: Problem) -> Weights:
    """Put the groups' mixes side by side, as functions of the signals' own scores and not of the common scale."""
    slopes = np.zeros((len(mixes), len(recipes)))
    intercepts = np.array([mix.intercept for mix in mixes])
    curves = []
    for column, (number, recipe) in enumerate(recipes.items()):
        terms = [mix.terms.get(number, Term(0.0)) for mix in mixes]
        on_common_scale = np.array([term.slope for term in terms])
        slope, intercept = recipe.common_scale(problem) if recipe.entry == Entry.ESTIMATE else (1.0, 0.0)
        slopes[:, column] = on_common_scale * slope
        intercepts += on_common_scale * intercept
        # Each group has steps of its own, whose heights are zero for the others.
        scales = np.concatenate([term.scales for term in terms])
        heights = scipy.linalg.block_diag(*(term.heights[None] for term in terms))
        curves.append(Curve(scales, heights) if len(scales) else None)
    return Weights(problem.new_modes, slopes, intercepts, shares, tuple(curves))
