"""The cells that came after a moment, which judge a model that knows only what came before it."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data import cutting
from sklearn_gctf.data.boxes.local import LocalBox, SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.timeline import Window
from sklearn_gctf.evaluation.sampling import Draw, draw_samples
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.windows import says_something_before, windows_of

_MOST_PERIODS, _ENOUGH_CASES = 4, 3000  # a case is a list, or a few links or values
_CELLS_A_CASE = 3
_VALUES_AN_OWNER = 20  # that an entity of the first axis keeps, or as many as the median one has


class Period(NamedTuple):
    """One test of the future."""

    window: Window
    past: Dataset  # the target at its start
    samples: Draw  # of its own cells, less those that are not asked for again


def latest_periods(problem: Problem, effort: float, random: np.random.Generator) -> Iterator[Period]:
    """Go back from the latest period, until there are enough cases to blend on or the effort is spent."""
    schema, n_cases = problem.schema, 0.0
    cut_sides = [side for name, side in problem.sides.items() if schema.is_cut_with_target(name)]
    for window in itertools.islice(windows_of(problem), math.ceil(effort * _MOST_PERIODS)):
        if n_cases >= effort * _ENOUGH_CASES or not all(says_something_before(side, window) for side in cut_sides):
            return
        past = cutting.before(problem.target, window)
        samples = draw_samples(schema.target, _cells_within(problem, window), "auto", schema.undirected, random)
        if not schema.repeats:
            earlier = past.local.lookup(samples.cells)
            samples = _keep(samples, np.isnan(earlier) | ((earlier == 0) & (not past.lists_answers)))
        if not problem.task.has_links:
            samples = _keep(samples, _are_among_the_first_of_their_owner(samples.cells[0]))
        yield Period(window, past, samples)
        n_cases += _count_cases(problem, past, samples)


def _keep(samples: Draw, flags: Array) -> Draw:
    return samples._replace(cells=samples.cells[:, flags], values=samples.values[flags])


def _are_among_the_first_of_their_owner(owners: Array) -> Array:
    """Thin out shuffled values. Someone who rates a thousand films in one night must not decide the blend."""
    by_owner = pd.Series(owners).groupby(owners)
    return by_owner.cumcount().to_numpy() < max(_VALUES_AN_OWNER, by_owner.size().median())


def _cells_within(problem: Problem, window: Window) -> LocalBox:
    events = problem.target.events
    assert events is not None
    box = cutting.with_rows(problem.target, window.are_within(events)).local
    # Entities that side data knows, and that never get a link, are part of what becomes of new ones.
    for axis, mode in enumerate(problem.schema.target_modes):
        if isinstance(box, SparseBox) and mode in problem.described_modes:
            box = box.with_zero_slices(axis, np.ones(box.shape[axis], bool))
    return box


def _count_cases(problem: Problem, past: Dataset, samples: Draw) -> float:
    is_known = np.logical_and.reduce(
        [flags[row] for flags, row in zip(past.box.summary.touched, samples.cells, strict=True)]
    )
    cells: Array = samples.cells[:, is_known & ((samples.values != 0) | (not problem.task.has_links))]
    n_lists = np.unique(cells[:-1], axis=1).shape[1] if problem.task.is_ranking else 0
    return max(n_lists, cells.shape[1] / _CELLS_A_CASE)
