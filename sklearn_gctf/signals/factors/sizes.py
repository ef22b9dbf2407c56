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
_CELLS_AN_ENTRY = 1  # observed values for each entry of the factors

# A softmax fit takes links times width times sweeps. Its pilots only find the ridge, and its trial the blend.
_SOFTMAX_WORK = {QUICK: 1.5e8, NORMAL: 1.1e9, THOROUGH: 4e9}
_PILOT, _TRIAL, _FINAL = 1 / 16, 1 / 4, 1.0
_WIDTH_A_SWEEP = 16
_NARROWEST, _FEWEST_SWEEPS, _MOST_SWEEPS = 32, 2, 40
_PILOT_WIDTH, _PILOT_SWEEPS = 64, 12


def as_pilot(candidate: AnyCandidate, problem: Problem, effort: Effort) -> AnyCandidate:
    """Size a softmax model for its first trial. Any other has its size already."""
    return _sized(candidate, problem, effort, _PILOT) if candidate.loss == SOFTMAX else candidate


def widened(candidate: AnyCandidate, problem: Problem, effort: Effort) -> AnyCandidate | None:
    """Return the next wider copy, if the data can bear one and the effort can afford it."""
    if effort.level == QUICK or not candidate.has_rows or candidate.loss == POISSON:
        return None
    if candidate.loss == SOFTMAX:
        trial = _sized(candidate, problem, effort, _TRIAL)
        return None if trial == candidate else trial
    shape, summary = problem.target.shape, problem.target.box.summary
    wider = replace(candidate, width=min(2 * candidate.width, _WIDEST))
    wider = replace(wider, width=affordable_width(wider, problem))
    has_room = 1.5 * candidate.width < wider.width and candidate.width < math.prod(shape) // max(shape)
    if problem.task.has_links:
        has_data = summary.n_links > MANY_LINKS and candidate.is_solved_in_turn(problem)
    else:
        has_data = summary.n_observed >= _CELLS_AN_ENTRY * wider.width * sum(shape)
    return wider if has_room and has_data and summary.n_links * wider.width <= _MOST_WORK * effort.sweeps else None


def at_full_size(candidate: AnyCandidate, problem: Problem, effort: Effort) -> AnyCandidate:
    """Give the softmax model that led the pilots the width and the sweeps that a trial could not afford."""
    has_led = candidate.loss == SOFTMAX and widened(candidate, problem, effort) is None
    return _sized(candidate, problem, effort, _FINAL) if has_led else candidate


def _sized(candidate: AnyCandidate, problem: Problem, effort: Effort, share: float) -> AnyCandidate:
    """Spend a share of the work on width and on sweeps, in a fixed proportion."""
    work_a_link = share * _SOFTMAX_WORK[effort.level] / max(problem.target.box.summary.n_links, 1)
    is_brief = share == _PILOT or effort.level == QUICK
    width = 2 ** round(math.log2(_WIDTH_A_SWEEP * work_a_link) / 2 - 0.1)
    candidate = replace(candidate, width=min(max(width, _NARROWEST), _PILOT_WIDTH if is_brief else _WIDEST))
    width = affordable_width(candidate, problem)
    sweeps = min(max(round(work_a_link / width), _FEWEST_SWEEPS), _PILOT_SWEEPS if is_brief else _MOST_SWEEPS)
    return replace(candidate, width=width, sweeps=sweeps)
