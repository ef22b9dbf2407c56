"""Carry out a `Plan`. Nothing is held out here, and nothing is chosen."""

import warnings
from collections.abc import Sequence

import numpy as np

from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.fit_data import FitData
from sklearn_gctf.blend.plan import Plan
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.signals.base import Recipe


def fit_plan(
    plan: Plan, problem: Problem, runner: Runner, resumed: Sequence[Recipe] | None = None
) -> tuple[Blend, FitData]:
    """Fit a plan's signals to all the cells of a problem, and blend them as it says. Return what to keep of it too.

    The `resumed` recipes, if any, are the plan's, made to go on from earlier signals.
    """
    training, recipes = problem.for_training(np.random.default_rng(plan.seed)), resumed or plan.recipes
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
