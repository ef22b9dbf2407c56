"""How wide a factor model may grow. The data's size sets the bounds, and held-out cells decide within them."""

import math
from dataclasses import replace
from typing import TypeVar

from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import NORMAL, QUICK, THOROUGH, Effort
from sklearn_gctf.signals.factors.candidates import MANY_LINKS, POISSON, SOFTMAX, Candidate, affordable_width

AnyCandidate = TypeVar("AnyCandidate", bound=Candidate)

_WIDEST = 256
_MOST_WORK = 2.5e8  # links times the width, in a sweep of the squared loss
_AUTOMATIC_SWEEPS = 40
_CELLS_AN_ENTRY = 1  # observed values for each entry of the factors

# The most work of a softmax fit, which is links times width times sweeps; and the most width, and the sweeps.
_SOFTMAX_BOUNDS = {QUICK: (1.2e8, 64, 6, 20), NORMAL: (9e8, 256, 20, 40), THOROUGH: (4e9, 512, 40, 80)}
_VISITS_AN_ENTITY, _VISITS_IN_ALL = 160, 150_000  # to links, after which a softmax model gains little
_WIDTH_A_SWEEP = 16
_NARROWEST, _FEWEST_SWEEPS = 32, 2


def widened(candidate: AnyCandidate, problem: Problem, effort: Effort) -> AnyCandidate | None:
    """Return the next wider copy, if the data can bear one and the effort can afford it."""
    if effort.level == QUICK or not candidate.has_rows or candidate.loss in (POISSON, SOFTMAX):
        return None
    shape, summary = problem.target.shape, problem.target.box.summary
    wider = replace(candidate, width=min(2 * candidate.width, _WIDEST))
    wider = replace(wider, width=affordable_width(wider, problem))
    has_room = 1.5 * candidate.width < wider.width and candidate.width < math.prod(shape) // max(shape)
    if problem.task.has_links:
        has_data = summary.n_links > MANY_LINKS and candidate.is_solved_in_turn(problem)
    else:
        # A fixed ridge that led a narrow field took what the rank could not hold for noise.
        wider = replace(wider, has_automatic_ridges=True, sweeps=round(_AUTOMATIC_SWEEPS * effort.sweeps))
        has_data = summary.n_observed >= _CELLS_AN_ENTRY * wider.width * sum(shape)
    return wider if has_room and has_data and summary.n_links * wider.width <= _MOST_WORK * effort.sweeps else None


def for_softmax(candidate: AnyCandidate, problem: Problem, effort: Effort, is_trial: bool) -> AnyCandidate:
    """Give a softmax model its width and its sweeps. Any other has its size already.

    A trial is narrow. The final fit starts from it, and grows further components beside those.
    """
    if candidate.loss != SOFTMAX:
        return candidate
    work, widest, fewest_sweeps, most_sweeps = _SOFTMAX_BOUNDS[effort.level]
    n_links, n_entities = max(problem.target.box.summary.n_links, 1), max(problem.target.shape)
    n_visits = effort.sweeps * max(_VISITS_AN_ENTITY * n_entities, _VISITS_IN_ALL)
    sweeps = min(max(n_visits / n_links, fewest_sweeps), most_sweeps)
    # Where the work is the limit, it is spent on width and on sweeps in a fixed proportion.
    width = 2 ** round(math.log2(min(math.sqrt(_WIDTH_A_SWEEP * work / n_links), n_entities / 2, widest)))
    affordable_sweeps = work / n_links / max(width, _NARROWEST)
    sweeps = min(sweeps, affordable_sweeps)
    if is_trial:
        # A model that is cut short already would look useless in a much smaller trial.
        is_cut_short = affordable_sweeps < fewest_sweeps
        width, sweeps = (width // 2, sweeps / 2) if is_cut_short else (width // 4, sweeps / 3)
    width = affordable_width(replace(candidate, width=max(width, _NARROWEST)), problem)
    return replace(candidate, width=width, sweeps=max(round(sweeps), _FEWEST_SWEEPS))
