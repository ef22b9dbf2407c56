"""Carry out a `Plan`. Nothing is held out here, and nothing is chosen."""

import warnings
from collections.abc import Mapping

import numpy as np

from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.fit_data import FitData
from sklearn_gctf.blend.plan import Plan
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.signals.base import Signal

_HELD_OUT_SHARE = 0.1  # of the data, that a trial has not seen


def fit_plan(
    plan: Plan,
    problem: Problem,
    runner: Runner,
    starts: Mapping[int, Signal] | None = None,
    changed_share: float = _HELD_OUT_SHARE,
) -> tuple[Blend, FitData]:
    """Fit a plan's signals to all the cells of a problem, and blend them as it says. Return what to keep of it too.

    Some recipes, by their positions, go on from the signals in `starts`, since whose fits a share of the data is new.
    """
    training = problem.for_training(np.random.default_rng(plan.seed))
    recipes = list(plan.recipes)
    for place, start in (starts or {}).items():
        recipes[place] = recipes[place].going_on_from(start, changed_share)
    runner.expect(len(recipes))
    noted: list[Warning] = []
    signals = runner.run("refitting", [(recipe, training) for recipe in recipes], plan.seed, noted.append)
    _pass_on(noted)
    layout = problem.schema.layout()
    is_new = [~problem.has_cells(mode) if mode in plan.weights.new_modes else None for mode in layout.modes]
    return Blend(layout, tuple(signals), plan.weights, problem.task, tuple(is_new)), FitData.of(problem, training)


def _pass_on(noted: list[Warning]) -> None:
    """Issue each of the signals' warnings once, in an order that does not depend on the threads."""
    by_message = {str(warning): warning for warning in noted}
    for message in sorted(by_message):
        warnings.warn(by_message[message], stacklevel=4)
