"""Let the weights of a blend follow the seasons.

No signal has seen the links of an update, so they test the blend as well as any held-out period does. Each update moves
the weights a part of the way to those that would have ranked its links best.
"""

from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.plan import Weights
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import Events
from sklearn_gctf.data.timeline import Window
from sklearn_gctf.evaluation.folds import Fold, ScoredCells
from sklearn_gctf.evaluation.holding_out import HeldOut
from sklearn_gctf.evaluation.judges import Sheet, Trial
from sklearn_gctf.evaluation.list_judge import ListJudge
from sklearn_gctf.selection.additive import Lesson, Mix, Term, step_from
from sklearn_gctf.selection.losses import ListLoss

_LISTS_TO_FORGET = 500  # after about this many, the weights owe more to the updates than to the fit
_FEWEST_LISTS = 10


def reweighed(earlier: FittedPredictor, events: Events | None, n_threads: int) -> Weights:
    """Return the weights for known entities, once a target of lists on a clock has all these events."""
    schema, weights = earlier.schema, earlier.plan.weights
    layout = schema.layout()
    has_lists = earlier.task.is_ranking and len(layout.shape) == 2 and not layout.is_graph
    if events is None or schema.horizon is None or not has_lists:
        return weights
    sheet = _score_lists(earlier, events, n_threads)
    return weights if sheet is None else _moved_by(earlier, sheet)


def _moved_by(earlier: FittedPredictor, sheet: Sheet) -> Weights:
    """Take one step on some lists."""
    weights = earlier.plan.weights
    assert sheet.queries is not None
    n_lists, is_link = len(np.unique(sheet.queries)), sheet.values != 0
    if n_lists < _FEWEST_LISTS:
        return weights
    before = _mix_of_known(weights, list(sheet.scores))
    lesson = Lesson(sheet.scores, is_link, ListLoss(sheet.queries, is_link, sheet.weights, 1.0))
    entries = {number: earlier.plan.recipes[number].entry for number in sheet.scores}
    after = step_from(before, lesson, entries, n_lists / (n_lists + _LISTS_TO_FORGET))
    # Lists say nothing of the level, which keeps the expected number of links what it was.
    n_before, n_after = (sheet.weights @ earlier.task.respond(mix.at(sheet.scores)) for mix in (before, after))
    return _with_mix_of_known(weights, after.rescaled(1, float(np.log(n_before / n_after))))


def _score_lists(earlier: FittedPredictor, events: Events, n_threads: int) -> Sheet | None:
    """Score the links that came after the earlier model among its known entities, and their rivals."""
    schema, weights = earlier.schema, earlier.plan.weights
    problem = earlier.data_for("an update").problem(schema, earlier.task)
    past, window = problem.target, Window(schema.timelines[schema.target].now, np.inf)
    cells = events.cells[:, window.are_within(events) & (events.values > 0)]
    links = keys.union(past.shape, cells[:, (cells < np.array(past.shape)[:, None]).all(axis=0)])
    before = past.local.lookup(links)
    links = links[:, before >= 0 if schema.repeats else before == 0]
    held = ScoredCells(links, np.ones(links.shape[1]), np.ones(links.shape[1]), np.zeros(links.shape[1], np.intp))
    fold = Fold(past, {None: held}, HeldOut(links[:, :0], (), True), window)

    trials = {}
    for number, (recipe, signal) in enumerate(zip(earlier.plan.recipes, earlier.blend.signals, strict=True)):
        curve = weights.curves[number]
        if weights.slopes[0, number] or (curve is not None and curve.heights[0].any()):
            trials[number] = Trial(signal.scores, recipe.singles_out)
    random = np.random.default_rng([earlier.plan.seed, len(events.times)])
    return ListJudge(problem, [fold], random, n_threads).lists([trials])


def _mix_of_known(weights: Weights, numbers: list[int]) -> Mix:
    terms = {}
    for number in numbers:
        slope, curve = float(weights.slopes[0, number]), weights.curves[number]
        terms[number] = Term(slope) if curve is None else Term(slope, curve.scales, curve.heights[0])
    return Mix(float(weights.intercepts[0]), terms)


def _with_mix_of_known(weights: Weights, mix: Mix) -> Weights:
    slopes, curves = weights.slopes.copy(), list(weights.curves)
    for number, term in mix.terms.items():
        slopes[0, number] = term.slope
        if (curve := curves[number]) is not None:
            curves[number] = curve._replace(heights=_with_first(curve.heights, term.heights))
    return replace(
        weights, slopes=slopes, intercepts=_with_first(weights.intercepts, mix.intercept), curves=tuple(curves)
    )


def _with_first(rows: Array, first: Array | float) -> Array:
    rows = rows.copy()
    rows[0] = first
    return rows
